"""Checked arguments, ready to dilate and erode any block of an image."""

import copy
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from .._engine import running
from .._engine.recipe import GRAY, Recipe
from .._errors import RefusedValueError
from .._layout.window import Window
from .._options import Options
from . import checks
from .footprints import cross, parse_element

Image = NDArray[Any]

_EXACT_WHEN_LIFTED = 2**36  # 65535 times a sum of two such integers fits a float64


def empty_like(image: Image) -> Image:
    """Keep the order of the axes, unless one is broadcast: NumPy would make that the fastest."""
    return np.empty_like(image, order="C" if 0 in image.strides else "K")


def can_write_directly(image: Image, out: Image | None) -> bool:
    """Return whether the kernels can fill `out` while they read `image`."""
    return (
        out is not None
        and (out.dtype.kind, out.itemsize) == (image.dtype.kind, image.itemsize)
        and not np.may_share_memory(image, out)
    )


def deliver(result: Image, out: Image | None) -> Image:
    if out is None or out is result:
        return result
    with np.errstate(invalid="ignore", over="ignore"):
        np.copyto(out, result, casting="unsafe")
    return out


class Request:
    """What to do to images of one dtype and one layout of axes.

    `dilate` and `erode` take images as `arrange` returns them.
    """

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], options: Options) -> None:
        options.check_choices()
        checks.check_dtype(dtype, "image")
        dtype = dtype.newbyteorder("=")
        element = parse_element(options.footprint, options.structure, len(shape))
        self.channel_axis = checks.find_channel_axis(shape, element, options)
        self._spatial_axes = [axis for axis in range(len(shape)) if axis != self.channel_axis]
        self.element = element or cross(len(self._spatial_axes))
        checks.check_structure(self.element, dtype)
        self.is_color = self.channel_axis is not None and options.method != "channelwise"

        method, reference = options.method if self.is_color else GRAY, ()
        if options.method == "reference":
            reference = checks.parse_reference(options.reference, dtype)
            # With white at the top of the dtype, the order of grays is the usual one.
            if options.reference is not None or dtype.kind == "f":
                method = "reference"
        # Checking each tile saves a pass over the image, where no step makes infinities itself.
        stays_finite = self.element.is_flat and options.mode not in ("min", "max", "ignore")
        rejects_infinity = self.is_color and dtype.kind == "f" and stays_finite
        self.recipe = Recipe(
            method, options.mode, b"", str(options.distance), reference, rejects_infinity
        )
        self._fill = None
        if options.mode == "constant":
            channels = 1 if self.channel_axis is None else shape[self.channel_axis]
            self._fill = checks.parse_cval(options.cval, dtype, channels, self.is_color)

    def radius(self, axis: int) -> int:
        """Return how far one dilation reaches along an axis of the caller's image."""
        by_axis = zip(reversed(self._spatial_axes), reversed(self.element.radius), strict=False)
        return dict(by_axis).get(axis, 0)

    def repeated(self, times: int) -> "Request":
        """Return this request with its footprint grown `times` as large."""
        grown = copy.copy(self)
        grown.element = self.element.repeated(times)
        return grown

    def arrange(self, image: Image) -> Image:
        """Put color channels last, and channels that never meet first, as a batch."""
        place = image.ndim - 1 if self.is_color else 0
        if self.channel_axis is not None and self.channel_axis != place:
            image = np.moveaxis(image, self.channel_axis, place)
        return image if self._spatial_axes else np.expand_dims(image, -1 - self.is_color)

    def check_values(self, image: Image, protects_out: bool) -> None:
        """Refuse values that have no right result, unless the kernels will and may do that."""
        if self.is_color and image.dtype.kind == "f":
            if image.itemsize == 2 and np.isinf(image[..., :3]).any():
                raise RefusedValueError(running.INFINITE_COLOR)
            if image.itemsize > 2 and (protects_out or not self.recipe.rejects_infinity):
                running.reject_infinite_colors(image)
        is_lifted_color = self.recipe.method != GRAY and not self.element.is_flat
        is_wide = is_lifted_color and image.dtype.kind != "f" and image.itemsize == 8
        if is_wide and max(-int(image.min()), int(image.max())) > _EXACT_WHEN_LIFTED:
            raise RefusedValueError(
                "structure is exact for integer colors only up to 2**36; "
                "subtract an offset from the image, or convert it to floats"
            )

    def dilate(self, image: Image, out: Image | None = None, mirrored: bool = False) -> Image:
        return self._filter(image, out, mirrored, erodes=False)

    def erode(self, image: Image, out: Image | None = None, mirrored: bool = False) -> Image:
        return self._filter(image, out, mirrored, erodes=True)

    def _filter(self, image: Image, out: Image | None, mirrored: bool, erodes: bool) -> Image:
        steps = (
            self.element.applied_steps if self.recipe.method == GRAY else [(self.element.window, 1)]
        )
        target = out if out is not None and can_write_directly(image, out) else empty_like(image)
        remaining = sum(count for _, count in steps)
        spare = empty_like(image) if remaining > 1 else target
        for window, count in steps:
            for _ in range(count):
                result = target if remaining % 2 else spare
                self._apply(image, result, window.mirrored if mirrored else window, erodes)
                image, remaining = result, remaining - 1
        return deliver(target, out)

    def _apply(self, image: Image, out: Image, window: Window, erodes: bool) -> None:
        recipe, fill = self.recipe, self._fill
        if recipe.method != GRAY and not self.is_color:
            image, out = (as_strided(a, (*a.shape, 3), (*a.strides, 0)) for a in (image, out))
        if fill is not None and recipe.method == GRAY and len(set(fill.tolist())) > 1:
            for channel, value in enumerate(fill):
                _apply_converted(image[channel], out[channel], window, recipe, value, erodes)
        else:
            fill = fill[:1] if fill is not None and recipe.method == GRAY else fill
            _apply_converted(image, out, window, recipe, fill, erodes)


def _apply_converted(
    image: Image, out: Image, window: Window, recipe: Recipe, fill: Any, erodes: bool
) -> None:
    """Convert the dtypes that the kernels can only compare, if they must do more."""
    target, computes = out, recipe.method != GRAY or window.lifts is not None
    if computes and (image.dtype.kind, image.itemsize) in (("b", 1), ("f", 2)):
        scale = np.uint8(255) if image.dtype.kind == "b" else np.float32(1)
        image, fill = image * scale, None if fill is None else fill * scale
        recipe = recipe._replace(
            reference=tuple(value * scale.item() for value in recipe.reference)
        )
        target = empty_like(image)
    if fill is not None:
        recipe = recipe._replace(fill=fill.tobytes())
    running.apply(image, target, window, recipe, erodes)
    deliver(target, out)

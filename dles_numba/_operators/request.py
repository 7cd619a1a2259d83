"""The options of an operator, checked against an image: its axes, its dtype and its values."""

import copy
from numbers import Integral
from typing import Any

import numpy as np

from .._engine import running
from .._engine.element import Element
from .._engine.recipe import CARRIED, GRAY, LABELS, SHAPE, WITHOUT_COLOR, Recipe
from .._errors import RefusedTypeError, RefusedValueError
from .._options import Options, distance_name, is_given
from . import arguments
from .arguments import cross, parse_element
from .images import Image as Image

COLOR_CHANNELS = (3, 4)


def _is_color_shaped(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 3 and shape[-1] in COLOR_CHANNELS


def _ways_out(shape: tuple[int, ...], footprint_axes: int, method: str) -> str:
    ways = [
        f"if axis {axis} holds RGB(A), pass channel_axis={axis}"
        for axis, length in enumerate(shape)
        if length in COLOR_CHANNELS
    ][:1]
    if len(shape) >= 3:
        method = method if method == "projected" else "channelwise"
        ways.append(f"if the last axis holds bands, pass channel_axis=-1, method={method!r}")
    filtered = "x".join(map(str, shape[-footprint_axes:]))
    return "; ".join([*ways, f"if it is a stack of gray {filtered} images, pass channel_axis=None"])


def _guess(
    shape: tuple[int, ...], dtype: np.dtype[Any], element: Element | None, options: Options
) -> int | None:
    last = len(shape) - 1
    if element is None:
        # A volume of booleans is often cropped to a few columns, and is hardly ever a color image.
        may_be_color = dtype.kind != "b" or options.asks_for_color
        is_asked = options.method == "projected" and is_given(options.method)
        if is_asked and len(shape) >= 3 and not _is_color_shaped(shape):
            raise RefusedValueError(
                f"method 'projected' needs to know the bands of the image of shape {shape}; "
                "pass their axis as channel_axis, or for a gray volume channel_axis=None"
            )
        return last if may_be_color and _is_color_shaped(shape) else None
    if element.ndim < len(shape):
        if _is_color_shaped(shape):
            return last
        raise RefusedValueError(
            f"the image of shape {shape} has more axes than the {element.ndim}-D footprint, and "
            "is not a color image with its channels last: "
            + _ways_out(shape, element.ndim, options.method)
        )
    if element.ndim == len(shape) and options.asks_for_color and _is_color_shaped(shape):
        if not element.radius[last]:
            return last
        if options.method != "channelwise":
            raise RefusedValueError(
                f"an option asks for color, but the footprint spans the last axis of the image of "
                f"shape {shape}; for color pass a footprint with one axis fewer, "
                "for a gray volume pass channel_axis=None"
            )
    return None


def _checked(shape: tuple[int, ...], options: Options) -> int:
    given = options.channel_axis
    if not isinstance(given, Integral) or isinstance(given, bool):
        error = RefusedValueError if isinstance(given, str) else RefusedTypeError
        raise error(f"channel_axis must be 'auto', None or an integer, not {given!r}")
    if not -len(shape) <= int(given) < len(shape):
        raise RefusedValueError(
            f"channel_axis={given} is out of range for an image of shape {shape}"
        )
    axis = int(given) % len(shape)
    if shape[axis] not in COLOR_CHANNELS and options.method not in ("channelwise", "projected"):
        raise RefusedValueError(
            f"channel_axis={given} has {shape[axis]} channels, but color needs 3 (RGB) or "
            "4 (RGBA); pass method='channelwise' or 'projected' for others, "
            "or channel_axis=None for gray"
        )
    return axis


def _refuse_color(shape: tuple[int, ...], element: Element | None, given: Any) -> None:
    is_guessed = isinstance(given, str) and given == "auto"
    if given is not None and not is_guessed:
        raise RefusedValueError(
            f"a label image has no channels, so channel_axis must be None, not {given!r}"
        )
    if is_guessed and element and element.ndim < len(shape) and _is_color_shaped(shape):
        raise RefusedValueError(
            f"the image of shape {shape} looks like color, which a label image never is; give each "
            "color a number first, or for a stack of label images pass channel_axis=None"
        )


def find_axes(
    shape: tuple[int, ...], dtype: np.dtype[Any], element: Element | None, options: Options
) -> tuple[int | None, Element]:
    """Return the channel axis, and the element over the other axes."""
    given = options.channel_axis
    if options.method == LABELS:
        axis = None
        _refuse_color(shape, element, given)
    elif isinstance(given, str) and given == "auto":
        axis = _guess(shape, dtype, element, options)
    else:
        axis = None if given is None else _checked(shape, options)
    spatial = len(shape) - (axis is not None)
    if element is None:
        return axis, cross(spatial)
    if axis is not None and element.ndim == len(shape) > 1 and not element.radius[axis]:
        return axis, element.without_axis(axis)
    if element.ndim > max(spatial, 1):
        raise RefusedValueError(
            f"the footprint has {element.ndim} axes, but the image of shape {shape} has only "
            f"{spatial} spatial ones; pass a footprint with at most {spatial}"
        )
    return axis, element


def find_channel_axis(image: Image, options: Options, footprint_axes: int | None = None) -> Any:
    """Settle "auto" as `dilation` does, for a function that only has neighbors."""
    if not (isinstance(options.channel_axis, str) and options.channel_axis == "auto"):
        return options.channel_axis
    element = None if footprint_axes is None else cross(footprint_axes)
    return (
        _guess(image.shape, image.dtype, element, options)
        if _is_color_shaped(image.shape)
        else None
    )


class Request:
    """What to do to images of one dtype and one layout of axes."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], options: Options) -> None:
        options.check_choices()
        arguments.check_dtype(dtype, "image")
        self.dtype = dtype = dtype if dtype.isnative else dtype.newbyteorder("=")
        element = parse_element(options.footprint, options.structure, len(shape))
        self.channel_axis, self.element = find_axes(shape, dtype, element, options)
        self._spatial_axes = [axis for axis in range(len(shape)) if axis != self.channel_axis]
        arguments.check_structure(self.element, dtype)
        self.is_color = self.channel_axis is not None and options.method != "channelwise"
        channels = 1 if self.channel_axis is None else shape[self.channel_axis]
        self.channels_per_pixel = channels
        self.alpha = str(options.alpha) if channels == 4 else "carry"
        has_alpha = self.is_color and channels == 4 and self.alpha != "band"
        self.colors = channels - has_alpha
        """The number of channels, not counting alpha."""
        self.is_projected = self.is_color and options.method == "projected"

        self.is_labels = options.method == LABELS
        if self.is_labels:
            arguments.check_center(self.element)
            self.spacing = arguments.parse_spacing(options.spacing, self.element.ndim, len(shape))

        method, reference = str(options.method) if self.is_color or self.is_labels else GRAY, ()
        self.assumes_white = options.method == "reference" and options.reference is None
        if options.method == "reference":
            reference = arguments.parse_reference(options.reference, dtype)
            # With white at the top of the dtype, the order of grays is the usual one.
            if not self.assumes_white or (dtype.kind == "f" and is_given(options.method)):
                method = "reference"
        self.fill = None
        """For `mode="constant"`, the value of each channel."""
        mode = str(options.mode)
        if mode == "constant":
            self.fill = arguments.parse_cval(
                options.cval, dtype, channels, self.is_color, has_alpha
            )
            is_transparent = self.alpha == "mask" and self.fill[3] == 0
            if is_transparent or (self.is_labels and np.isnan(self.fill[0])):
                mode, self.fill = "ignore", None
        # Infinite colors are refused. The kernels can check each tile for them, which saves a pass
        # over the image, but only if no step makes infinities of its own.
        stays_finite = self.element.is_flat and mode not in ("min", "max", "ignore")
        rejects_infinity = (
            self.is_color and dtype.kind == "f" and stays_finite and not self.is_projected
        )
        distance = distance_name(options.distance)
        self.recipe = Recipe(
            method,
            mode,
            b"",
            distance,
            reference,
            rejects_infinity,
            SHAPE if self.alpha == "shape" else CARRIED if has_alpha else None,
        )

    @property
    def footprint_axes(self) -> list[int]:
        """The axes of the caller's image that the footprint spans."""
        return self._spatial_axes[-self.element.ndim :]

    def radius(self, axis: int) -> int:
        """Return how far one dilation reaches along an axis of the caller's image."""
        return dict(zip(self.footprint_axes, self.element.radius, strict=False)).get(axis, 0)

    def repeated(self, times: int) -> "Request":
        """Return this request with its footprint grown `times` as large."""
        grown = copy.copy(self)
        grown.element = self.element.repeated(times)
        return grown

    def arrange(self, image: Image) -> Image:
        """Move the channel axis: last for color, first if each channel is filtered alone."""
        place = image.ndim - 1 if self.is_color else 0
        if self.channel_axis is not None and self.channel_axis != place:
            image = np.moveaxis(image, self.channel_axis, place)
        return image if self._spatial_axes else np.expand_dims(image, -1 - self.is_color)

    def channels(self, start: int, stop: int) -> tuple[Any, ...]:
        """Return the index of some channels in an arranged image."""
        return (..., slice(start, stop)) if self.is_color else (slice(start, stop),)

    def for_colors(self) -> "Request":
        """Return the request for the first three channels alone."""
        part = copy.copy(self)
        part.alpha, part.fill = "carry", None if self.fill is None else self.fill[:3]
        part.colors = part.channels_per_pixel = 3
        part.recipe = self.recipe._replace(alpha=None)
        return part

    def per_channel(self) -> "Request":
        """Return the request for "channelwise", with the channels moved to the front."""
        part = copy.copy(self)
        part.is_color = part.is_projected = False
        alpha = SHAPE if self.alpha == "shape" else None
        part.recipe = Recipe(GRAY, self.recipe.mode, alpha=alpha, statistic=self.recipe.statistic)
        return part

    def for_fourth_channel(self) -> "Request":
        """Return the request that filters the fourth channel alone, as a gray image."""
        part = self.per_channel()
        part.alpha, part.fill = "carry", None if self.fill is None else self.fill[3:]
        part.channels_per_pixel = 1
        return part


_EXACT_WHEN_WEIGHTED = 2**36  # 65535 times a sum of two such integers fits a float64


def _largest(image: Image, mask: Image | None, sign: int = 1) -> Any:
    extreme = np.fmax if sign > 0 else np.fmin
    is_valid = True if mask is None else ~mask
    return sign * extreme.reduce(image, None, initial=0, where=is_valid).item()


def largest_finite(image: Image, absent: Image | None) -> Any:
    """Return at least 0."""
    largest = _largest(image, absent)
    if largest < np.inf:
        return largest
    return _largest(image, np.isinf(image) if absent is None else np.isinf(image) | absent)


def with_white(request: Request, images: list[Image], mask: Image | None, is_part: bool) -> Request:
    """Floats have no top, so where they exceed 1, the default reference is the largest of them."""
    if not (request.assumes_white and request.dtype.kind == "f") or request.recipe.method == GRAY:
        return request
    colors, top = np.s_[..., : request.colors] if request.is_color else ..., 1
    for image in images:
        absent = with_transparent(request, image, mask) if request.alpha == "shape" else mask
        top = max(top, largest_finite(image[colors], None if absent is None else absent[colors]))
    if top > 1 and is_part:
        raise RefusedValueError(
            "its floats exceed 1, so white is its largest value, which is not known while it is "
            "filtered in parts; pass its white as reference, such as 255"
        )
    whitened = copy.copy(request)
    whitened.recipe = request.recipe._replace(reference=(top,) * 3)
    return whitened


def with_transparent(request: Request, image: Image, mask: Image | None) -> Image:
    """Add all samples of the pixels with alpha 0 to a mask."""
    is_transparent = image[request.channels(3, 4)] == 0
    return np.broadcast_to(is_transparent if mask is None else is_transparent | mask, image.shape)


def check_values(request: Request, image: Image, mask: Image | None, protects_out: bool) -> None:
    """Refuse values that have no right result, such as infinite colors.

    With `protects_out` that must happen before anything is written. Otherwise the kernels may do
    the check as they go.
    """
    recipe, is_float = request.recipe, image.dtype.kind == "f"
    if recipe.method in WITHOUT_COLOR:
        return
    if request.is_color and is_float:
        colors = image[..., : request.colors]
        colors_mask = None if mask is None else mask[..., : request.colors]
        if image.itemsize == 2 or request.is_projected:
            is_absent = False if colors_mask is None else colors_mask.any(-1, keepdims=True)
            # Quicker than testing each value.
            is_finite = np.isfinite([image.min(), image.max()]).all()
            if not is_finite and (np.isinf(colors) > is_absent).any():
                raise RefusedValueError(running.INFINITE_COLOR)
        elif protects_out or not recipe.rejects_infinity:
            running.reject_infinite_colors(image, mask)
    is_wide = not request.element.is_flat and not is_float and image.itemsize == 8
    if is_wide and max(_largest(image, mask), _largest(image, mask, -1)) > _EXACT_WHEN_WEIGHTED:
        raise RefusedValueError(
            "structure is exact for integer colors only up to 2**36; "
            "subtract an offset from the image, or convert it to floats"
        )

"""The checked arguments of an operator."""

import copy
from typing import Any

import numpy as np

from .._engine.recipe import GRAY, Recipe
from .._options import Options, distance_name, is_given
from . import checks
from .axes import find_axes
from .footprints import parse_element
from .images import Image as Image


class Request:
    """What to do to images of one dtype and one layout of axes."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], options: Options) -> None:
        options.check_choices()
        checks.check_dtype(dtype, "image")
        dtype = dtype.newbyteorder("=")
        element = parse_element(options.footprint, options.structure, len(shape))
        self.channel_axis, self.element = find_axes(shape, dtype, element, options)
        self._spatial_axes = [axis for axis in range(len(shape)) if axis != self.channel_axis]
        checks.check_structure(self.element, dtype)
        self.is_color = self.channel_axis is not None and options.method != "channelwise"
        channels = 1 if self.channel_axis is None else shape[self.channel_axis]
        self.alpha = str(options.alpha) if channels == 4 else "carry"
        has_alpha = self.is_color and channels == 4 and self.alpha != "band"
        self.colors = channels - has_alpha
        """The number of channels, not counting alpha."""
        self.is_projected = self.is_color and options.method == "projected"

        method, reference = str(options.method) if self.is_color else GRAY, ()
        self.assumes_white = options.method == "reference" and options.reference is None
        if options.method == "reference":
            reference = checks.parse_reference(options.reference, dtype)
            # With white at the top of the dtype, the order of grays is the usual one.
            if not self.assumes_white or (dtype.kind == "f" and is_given(options.method)):
                method = "reference"
        self.fill = None
        """For `mode="constant"`, the value of each channel."""
        mode = options.mode
        if mode == "constant":
            self.fill = checks.parse_cval(options.cval, dtype, channels, self.is_color, has_alpha)
            if self.alpha == "mask" and self.fill[3] == 0:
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
            self.alpha if has_alpha and self.is_projected else None,
        )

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
        """Move the channel axis: last for color, and first if each channel is
        filtered on its own.
        """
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
        part.colors = 3
        return part

    def per_channel(self) -> "Request":
        """Return the request for "channelwise", with the channels moved to the front."""
        part = copy.copy(self)
        part.is_color = part.is_projected = False
        part.recipe = Recipe(GRAY, self.recipe.mode)
        return part

    def for_fourth_channel(self) -> "Request":
        """Return the request that filters the fourth channel alone, as a gray image."""
        part = self.per_channel()
        part.alpha, part.fill = "carry", None if self.fill is None else self.fill[3:]
        return part

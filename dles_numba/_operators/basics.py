"""What all operators with a footprint are made of: dilation, erosion, opening and closing."""

import copy
import functools
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._engine import running
from .._engine.recipe import GRAY, Recipe, guess_codes
from .._engine.running import Images, recode
from .._engine.window import Window
from .images import deliver, empty_like, writable
from .request import Image, Request


class Basics:
    """Filters images as `Request.arrange` returns them. All have the same `mask`, if any."""

    def __init__(self, request: Request, mask: Image | None = None) -> None:
        self.request, self.mask = request, mask

    def repeated(self, times: int) -> "Basics":
        return type(self)(self.request.repeated(times), self.mask)

    def dilate(self, image: Image, out: Image | None = None) -> Image:
        return self.filter(image, out, erodes=False)

    def erode(self, image: Image, out: Image | None = None) -> Image:
        return self.filter(image, out, erodes=True)

    def open(self, image: Image, out: Image | None = None) -> Image:
        return self.there_and_back(image, out, erodes_first=True)

    def close(self, image: Image, out: Image | None = None) -> Image:
        return self.there_and_back(image, out, erodes_first=False)

    def there_and_back(self, image: Image, out: Image | None, erodes_first: bool) -> Image:
        halfway = self.filter(image, None, erodes_first)
        return self.filter(halfway, out, not erodes_first, mirrored=True)

    def absent(self, part: Any = ...) -> Image:
        """Flag the samples that stay as they are, in a part that has whole pixels."""
        assert self.mask is not None
        mask: Image = self.mask[part]
        if self.request.is_color and mask.strides[-1]:
            return functools.reduce(
                np.logical_or, np.split(mask, mask.shape[-1], -1)[: self.request.colors]
            )
        return mask

    def filter(
        self, image: Image, out: Image | None, erodes: bool, mirrored: bool = False
    ) -> Image:
        request, element = self.request, self.request.element
        # Applying small windows in turn is cheaper than applying their sum, but gives the same
        # result only for a plain gray maximum.
        recipe = request.recipe
        is_plain = recipe.method == GRAY and recipe.statistic is None and self.mask is None
        windows = element.applied_steps if is_plain else [(element.window, 1)]
        target = writable(image, out)
        remaining = sum([count for _, count in windows])
        spare = empty_like(image) if remaining > 1 else target
        for window, count in windows:
            for _ in range(count):
                result = target if remaining % 2 else spare
                self.apply(
                    Images(image, result, self.mask),
                    window.mirrored if mirrored else window,
                    erodes,
                )
                image, remaining = result, remaining - 1
        return deliver(target, out)

    def apply(self, images: Images, window: Window, erodes: bool) -> None:
        recipe, fill = self.request.recipe, self.request.fill
        if recipe.method != GRAY and not self.request.is_color:
            images = images.each(lambda a: as_strided(a, (*a.shape, 3), (*a.strides, 0)))
        elif recipe.method == GRAY and recipe.has_channels:
            images = images.each(lambda image: np.moveaxis(image, 0, -1))
        if fill is None or recipe.has_channels:
            _run_converted(images, window, recipe, fill, erodes)
        elif len(set(fill.tolist())) == 1:
            _run_converted(images, window, recipe, fill[:1], erodes)
        else:
            for channel, value in enumerate(fill):
                _run_converted(images.each(itemgetter(channel)), window, recipe, value, erodes)


def _run_converted(images: Images, window: Window, recipe: Recipe, fill: Any, erodes: bool) -> None:
    """Run the kernels, on a wider copy if they would have to compute with bool or float16."""
    out, dtype = images.target, images.source.dtype
    computes = recipe.method != GRAY or window.weights is not None
    if computes and (dtype.kind, dtype.itemsize) in (("b", 1), ("f", 2)):
        scale: Any = np.uint8(255) if dtype.kind == "b" else np.float32(1)
        wide = images._replace(target=None, mask=None).each(lambda each: each * scale)  # type: ignore[arg-type]
        images = wide._replace(target=empty_like(wide.source), mask=images.mask)
        fill = None if fill is None else fill * scale
        recipe = recipe._replace(reference=tuple(v * scale.item() for v in recipe.reference))
    if fill is not None:
        recipe = recipe._replace(fill=fill.tobytes())
    running.apply(images, window, recipe, erodes)
    deliver(images.target, out)


_MOST_CODED_CHANNELS = 32  # with more, the distances between the samples could be rounded


def _channels_first(image: Image) -> Image:
    return np.moveaxis(image, -1, 0)


def _whole_nans(image: Image) -> Image:
    """Spread a NaN to all channels of its pixel, so that none counts in the marginal result."""
    if image.dtype.kind != "f" or not np.isnan(image.max()):
        return image
    return np.where(np.isnan(image).any(-1, keepdims=True), image.dtype.type(np.nan), image)


class ProjectedBasics(Basics):
    def __init__(self, request: Request, mask: Image | None = None) -> None:
        super().__init__(request, mask)
        if mask is not None:  # all channels of a pixel get the same flag
            self.mask = self.absent()[..., :1].repeat(mask.shape[-1], -1)
        gray = request.per_channel()
        if gray.fill is not None:
            self.request = copy.copy(request)
            self.request.fill = gray.fill = _whole_nans(gray.fill)
        self._per_channel = Basics(gray, None if self.mask is None else _channels_first(self.mask))

    def _marginal(self, image: Image, marginal: Image, window: Window, erodes: bool) -> None:
        self._per_channel.apply(
            Images(image, marginal, self.mask).each(_channels_first), window, erodes
        )

    def _project(
        self, image: Image, marginal: Image, out: Image, window: Window, erodes: bool
    ) -> None:
        """Fill `marginal` with the per-channel result, and `out` with the nearest pixels."""
        self._marginal(image, marginal, window, erodes)
        self.apply(Images(image, out, self.mask, marginal=marginal), window, erodes)

    def _finish(self, image: Image, whole: Image, target: Image, out: Image | None) -> Image:
        if whole is not image and self.mask is not None:
            np.copyto(target, image, where=self.mask)
        return deliver(target, out)

    def _on_codes(
        self, step: Callable[["ProjectedBasics", Image], Image], image: Image, out: Image | None
    ) -> Image | None:
        """Filter an 8-bit picture in a wider dtype as uint8. For any other, return None."""
        request, dtype = self.request, image.dtype
        mode = request.recipe.mode
        # These can give the dtype's extremes, which have no codes.
        if mode in ("min", "max") or (mode == "ignore" and not request.element.window.has_center):
            return None
        if dtype.itemsize <= 1 + (dtype.kind == "f") or image.shape[-1] > _MOST_CODED_CHANNELS:
            return None
        for code in guess_codes(image, None):
            coded, codes = copy.copy(request), empty_like(image, np.uint8)
            pairs = [(image, codes)]
            if request.fill is not None:
                coded.fill = empty_like(request.fill, np.uint8)
                pairs.insert(0, (request.fill, coded.fill))
            if code.bits == 8 and all(recode(*pair, code) for pair in pairs):
                target = writable(image, out)
                recode(step(ProjectedBasics(coded, self.mask), codes), target, code)
                return deliver(target, out)
        return None

    def filter(
        self, image: Image, out: Image | None, erodes: bool, mirrored: bool = False
    ) -> Image:
        step = functools.partial(ProjectedBasics.filter, out=None, erodes=erodes, mirrored=mirrored)
        if (result := self._on_codes(step, image, out)) is not None:
            return result
        window = self.request.element.window
        whole = _whole_nans(image)
        target = writable(image, out)
        self._project(
            whole, empty_like(image), target, window.mirrored if mirrored else window, erodes
        )
        return self._finish(image, whole, target, out)

    def there_and_back(self, image: Image, out: Image | None, erodes_first: bool) -> Image:
        step = functools.partial(
            ProjectedBasics.there_and_back, out=None, erodes_first=erodes_first
        )
        if (result := self._on_codes(step, image, out)) is not None:
            return result
        window = self.request.element.window
        whole = _whole_nans(image)
        target = writable(image, out)
        halfway, marginal = empty_like(image), empty_like(image)
        # Until the last step, the target can hold the first marginal.
        self._project(whole, target, halfway, window, erodes_first)
        self._marginal(target, marginal, window.mirrored, not erodes_first)
        self.apply(
            Images(halfway, target, self.mask, marginal=marginal, own=whole),
            window.mirrored,
            not erodes_first,
        )
        return self._finish(image, whole, target, out)

"""The two steps that all operators are made of: dilation and erosion."""

import copy
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._arguments.request import Image, Request
from .._engine import running
from .._engine.recipe import GRAY, Recipe
from .._layout.window import Window
from .outputs import can_write_directly, deliver, empty_like


class Steps:
    """Filters images as `Request.arrange` returns them. All have the same `mask`, if any."""

    def __init__(self, request: Request, mask: Image | None = None) -> None:
        self.request, self.mask = request, mask

    def repeated(self, times: int) -> "Steps":
        return Steps(self.request.repeated(times), self.mask)

    def dilate(self, image: Image, out: Image | None = None, mirrored: bool = False) -> Image:
        return self._filter(image, out, mirrored, erodes=False)

    def erode(self, image: Image, out: Image | None = None, mirrored: bool = False) -> Image:
        return self._filter(image, out, mirrored, erodes=True)

    def absent(self, part: Any = ...) -> Image:
        """Flag the samples that stay as they are, in a part that has whole pixels."""
        assert self.mask is not None
        mask: Image = self.mask[part]
        if self.request.is_color and mask.strides[-1]:
            return np.asarray(mask[..., :1] | mask[..., 1:2] | mask[..., 2:3])
        return mask

    def _filter(self, image: Image, out: Image | None, mirrored: bool, erodes: bool) -> Image:
        request, element = self.request, self.request.element
        # Only a plain maximum gives the same with small windows in turn as with their sum.
        is_plain = request.recipe.method == GRAY and self.mask is None and request.alpha != "shape"
        windows = element.applied_steps if is_plain else [(element.window, 1)]
        apply = self._apply_to_shape if request.alpha == "shape" else self._apply
        target = out if out is not None and can_write_directly(image, out) else empty_like(image)
        remaining = sum(count for _, count in windows)
        spare = empty_like(image) if remaining > 1 else target
        for window, count in windows:
            for _ in range(count):
                result = target if remaining % 2 else spare
                apply(image, result, window.mirrored if mirrored else window, erodes)
                image, remaining = result, remaining - 1
        return deliver(target, out)

    def _is_passed_over(self, image: Image, erodes: bool) -> Image:
        """Flag what a dilation or an erosion of a shape takes only if it has nothing else."""
        alpha = image[self.request.channels(3, 4)]
        flags: Image = (alpha == 0) != erodes
        if image.dtype.kind == "f":
            flags = flags | np.isnan(alpha) | np.isnan(image)
        return flags if self.mask is None else flags | self.mask

    def _apply_to_shape(self, image: Image, out: Image, window: Window, erodes: bool) -> None:
        """Choose among the visible pixels, or in an erosion the transparent ones, if any."""
        self._apply(image, among_all := empty_like(image), window, erodes)
        request, passed_over = copy.copy(self.request), self._is_passed_over(image, erodes)
        if request.fill is not None and Steps(request)._is_passed_over(request.fill, erodes).any():
            request.recipe, request.fill = request.recipe._replace(mode="ignore"), None
        mask = np.broadcast_to(passed_over, image.shape)
        Steps(request, mask)._apply(image, out, window, erodes, among_all)
        if request.recipe.method == "les":  # it chooses no pixel whose alpha could come along
            absent = None if self.mask is None else self.absent()[..., 0]
            alpha = Steps(self.request.for_fourth_channel(), absent)
            alpha._apply(image[..., 3], out[..., 3], Window(window.cells, window.reach), erodes)
        if self.mask is not None:
            np.copyto(out, image, where=self.absent())

    def _apply(
        self, image: Image, out: Image, window: Window, erodes: bool, fallback: Image | None = None
    ) -> None:
        recipe, fill = self.request.recipe, self.request.fill
        images = [image, out, self.mask, fallback]
        if recipe.method != GRAY and not self.request.is_color:
            images = _each(images, lambda a: as_strided(a, (*a.shape, 3), (*a.strides, 0)))
        if fill is not None and recipe.method == GRAY and len(set(fill.tolist())) > 1:
            for channel, value in enumerate(fill):
                _apply_converted(_each(images, itemgetter(channel)), window, recipe, value, erodes)
        else:
            fill = fill[:1] if fill is not None and recipe.method == GRAY else fill
            _apply_converted(images, window, recipe, fill, erodes)


def _each(images: list[Any], view: Callable[[Image], Image]) -> list[Any]:
    return [None if image is None else view(image) for image in images]


def _apply_converted(
    images: list[Any], window: Window, recipe: Recipe, fill: Any, erodes: bool
) -> None:
    """Convert the dtypes that the kernels can only compare, if they must do more."""
    image, out, mask, fallback = images
    target, computes = out, recipe.method != GRAY or window.lifts is not None
    if computes and (image.dtype.kind, image.itemsize) in (("b", 1), ("f", 2)):
        scale: Any = np.uint8(255) if image.dtype.kind == "b" else np.float32(1)
        image, fallback, fill = _each(
            [image, fallback, fill], lambda a: a.astype(scale.dtype) * scale
        )
        recipe = recipe._replace(reference=tuple(v * scale.item() for v in recipe.reference))
        target = empty_like(image)
    if fill is not None:
        recipe = recipe._replace(fill=fill.tobytes())
    running.apply(image, target, window, recipe, erodes, mask, fallback)
    deliver(target, out)

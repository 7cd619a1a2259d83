"""A step: an operator with checked arguments, bound to images of one dtype and layout.

It says its result's dtype, its halo and its memory, and it runs on one array, where it settles the
mask and the fourth channel.
"""

import functools
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._engine.recipe import GRAY, WITHOUT_COLOR
from .._errors import RefusedValueError
from .._table import Call, Takes
from .arguments import white
from .basics import Basics, ProjectedBasics
from .images import (
    Image,
    absent_pixels,
    deliver,
    empty_like,
    empty_with_mask,
    may_overlap,
    values_and_mask,
    with_mask,
)
from .labels import LabelBasics, parts
from .request import Request, check_values, with_transparent, with_white

WHOLE = sys.maxsize
"""The halo along an axis that a step needs whole."""

Compose = TypeVar("Compose", bound=Callable[..., Image])


class Composition(NamedTuple):
    """How an operator computes."""

    compose: Callable[..., Image]
    """Takes `Basics`, the image, `out`, and the operator's own arguments by name."""
    radii: int | Callable[..., int | None] | None
    """How many radii of the footprint a value can travel, or a function of the own arguments that
    says so. In a connected filter it is None: a value can travel any distance along its axes.
    """
    copies: int = 2
    """How many images of the block's size a filter that is not connected holds at once."""
    tree_bytes: int = 0
    """The bytes for each sample that a connected filter needs beyond those of a reconstruction."""
    sample_bytes: int = 0
    """With this it needs only its `copies`, and so many bytes for each sample."""


_COMPOSITIONS: dict[str, Composition] = {}


def composes(name: str, radii: Any, **memory: int) -> Callable[[Compose], Compose]:
    """Make a function the `Composition` of a row in the table of operators."""

    def register(compose: Compose) -> Compose:
        _COMPOSITIONS[name] = Composition(compose, radii, **memory)
        return compose

    return register


def radii_of(call: Call) -> int | None:
    radii = _COMPOSITIONS[call.operator.name].radii
    return radii(**call.arguments) if callable(radii) else radii


def takes_no_color(call: Call) -> RefusedValueError:
    what = "a label image" if call.names_labels else call.operator.takes.value
    return RefusedValueError(
        f"{call.operator.name} takes {what}, but gets color or alpha; put a threshold before it, "
        "or for the stored values of a palette pass --indices"
    )


def step_for(call: Call, shape: tuple[int, ...], dtype: np.dtype[Any]) -> "Step":
    composition = _COMPOSITIONS[call.operator.name]
    if callable(composition.radii):
        composition = composition._replace(radii=radii_of(call))
    request, operator = Request(shape, dtype, call.options), call.operator
    if request.channel_axis is not None and operator.takes not in (Takes.IMAGE, Takes.ANYTHING):
        raise takes_no_color(call)
    return Step(composition, request, call.arguments, operator.result_dtype)


class Step:
    def __init__(
        self,
        composition: Composition,
        request: Request,
        arguments: Mapping[str, Any],
        result_dtype: str | None = None,
    ) -> None:
        self._composition, self.request, self._result_dtype = composition, request, result_dtype
        self.compose = functools.partial(composition.compose, **arguments)
        self.is_connected = composition.radii is None

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the result."""
        return np.dtype(self._result_dtype or self.request.dtype)

    def halo(self, axis: int) -> int:
        """Return how far beyond a block the input can affect its output."""
        radii = self._composition.radii
        if isinstance(radii, int):
            return min(radii * self.request.radius(axis), WHOLE)
        return WHOLE if axis in self.request.footprint_axes else 0

    def bytes_per_pixel(self, is_masked: bool) -> int:
        """Bound the memory of `on_samples`, with the image and the result."""
        request = self.request
        channels, item_bytes = request.channels_per_pixel, request.dtype.itemsize
        further = channels * self.dtype.itemsize if self._result_dtype else 0
        if sample_bytes := self._composition.sample_bytes:
            copies = self._composition.copies * item_bytes
            return further + channels * (copies + sample_bytes + 2 * is_masked)
        if self.is_connected:
            return (
                further + _reconstruction_bytes(request) + channels * self._composition.tree_bytes
            )
        copies, flags = self._composition.copies + _further_copies(request), 0
        if is_masked or request.alpha == "mask":
            flags = 3
        return further + channels * (copies * item_bytes + flags)

    def on_block(self, image: Image, out: Image | None = None, is_part: bool = False) -> Image:
        """Run on a plain or masked array."""
        values, mask = values_and_mask(image)
        new_mask = None
        if out is not None:
            result, new_mask = np.asarray(out), None if mask is None else mask.copy()
        elif mask is None:
            result = empty_like(values, self._result_dtype)
        else:
            result, new_mask = empty_with_mask(values, np.dtype(self._result_dtype or values.dtype))
            new_mask[...] = mask
        # Threads read the original mask faster than a copy that another core has just written.
        self.on_samples(values, mask, result, out is not None, is_part)
        return with_mask(result if out is None else out, new_mask, image)

    def on_samples(
        self,
        image: Image,
        mask: Image | None,
        out: Image,
        protects_out: bool = False,
        is_part: bool = False,
        notices: list[str] | None = None,
    ) -> None:
        """Fill `out`. With `protects_out`, an image that is refused leaves it untouched.

        `is_part` says that the image is a block of a larger one.
        """
        if not image.size:
            return

        def run(request: Request, image: Image, absent: Image | None, out: Image) -> None:
            check_values(request, image, absent, protects_out)
            kind = ProjectedBasics if request.is_projected else Basics
            basics = kind(with_white(request, [image], absent, is_part), absent)
            self.compose(basics, image, out)
            if notices is not None:
                notices.extend(basics.notices)

        request = self.request
        image, out = request.arrange(image), request.arrange(out)
        mask = None if mask is None else request.arrange(mask)
        if request.is_labels:
            return self._on_labels(image, absent_pixels([image], mask), out)
        if request.alpha == "band" and request.is_color and not request.is_projected:
            image = image.copy() if may_overlap(image, out) else image
            for index, part in (
                (np.s_[..., :3], request.for_colors()),
                (np.s_[..., 3], request.for_fourth_channel()),
            ):
                part_mask = None if mask is None else mask[index]
                run(part, image[index], part_mask, out[index])
            return

        alpha, stored_alpha = request.channels(3, 4), None
        if (opaque := with_opaque_hidden_alpha(request, image, mask)) is not image:
            image, stored_alpha = opaque, image[alpha].copy()
        absent = with_transparent(request, image, mask) if request.alpha == "mask" else mask
        run(request, image, absent, out)
        if mask is not None and stored_alpha is not None:
            np.copyto(out[alpha], stored_alpha, "unsafe", mask[alpha])

    def _on_labels(self, image: Image, absent: Image | None, out: Image) -> None:
        """What needs images between its passes goes part by part, so that those stay small."""
        request = self.request
        if (self._composition.radii, self._composition.copies) == (1, 2):
            self.compose(LabelBasics(request, absent), image, out)
            return
        image = image.copy() if may_overlap(image, out) else image
        halos = [self.halo(axis) for axis in range(image.ndim)]
        for own, outer, inner in parts(image.shape, halos, request.recipe.mode == "wrap"):
            basics = LabelBasics(request, None if absent is None else absent[outer])
            deliver(self.compose(basics, image[outer], None)[inner], out[own])


def _reconstruction_bytes(request: Request) -> int:
    """Bound the memory for a pixel: the image, the marker, their keys, and a queue of them."""
    channels, dtype = request.channels_per_pixel, request.dtype
    is_gray, pixel_bytes = request.recipe.method == GRAY, max(channels, 3) * dtype.itemsize
    if is_gray and request.alpha != "shape":
        return 6 * channels * dtype.itemsize + 8
    copies = 6 if is_gray else 3  # a channel with its alpha is filtered as a color
    return copies * pixel_bytes + (32 if dtype == np.uint8 else 128 + 8 * pixel_bytes)


def _further_copies(request: Request) -> int:
    """Count the images that the options add to those of a composition."""
    dtype, element = request.dtype, request.element
    copies = 0
    if request.is_projected:  # the marginal results, and a copy with whole NaNs or with codes
        copies += 3
    if request.is_labels:  # a copy of the image, and flags
        copies += 2
    if request.alpha in ("mask", "band"):
        copies += 2
    if sum(count for _, count in element.applied_steps) > 1:
        copies += 1
    computes = request.recipe.method not in WITHOUT_COLOR or not element.is_flat
    if computes and dtype in (bool, np.float16):  # the kernels work on converted copies
        copies += 10 if request.is_projected else 4
    return copies


def _hides_alpha_alone(request: Request, mask: Image) -> bool:
    """Tell whether some pixel has its alpha masked, but not its colors.

    Under "channelwise" that matters only if alpha decides which pixels take part.
    """
    if not request.is_color:
        return request.alpha in ("shape", "mask") and bool(mask[3].any())
    if mask.shape[-1] == request.colors or not mask.strides[-1]:
        return False
    if mask.flags.c_contiguous:  # a pixel's four flags are one word
        alone = np.array([0, 0, 0, 1], bool).view(np.uint32)
        return bool((mask.view(np.uint32) == alone).any())
    return bool((mask[..., 3] > mask[..., :3].any(-1)).any())


def with_opaque_hidden_alpha(request: Request, image: Image, mask: Image | None) -> Image:
    """Make alpha opaque where only it is masked, so that its hidden value cannot spread."""
    if mask is None or not _hides_alpha_alone(request, mask):
        return image
    image, alpha = image.copy(), request.channels(3, 4)
    image[alpha][mask[alpha]] = white(image.dtype)
    return image

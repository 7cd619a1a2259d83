"""A step: an operator with checked arguments, bound to images of one dtype and layout.

It says its result's dtype, its halo and its memory, and it runs on one array, where it settles the
mask and the fourth channel.
"""

import copy
import functools
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._calls import Call
from .._engine.recipe import WITHOUT_COLOR
from .._engine.regions import touching
from .._errors import RefusedTypeError, RefusedValueError
from .._image.info import white
from .._image.values import Change, Values
from .._options import Kind
from .._table import Gives, Takes
from .arguments import centered_as_in_scipy, parse_element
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
from .labels import LabelBasics
from .parts import in_parts
from .request import Request, check_values, with_transparent, with_white
from .surveys import Survey, concluded

WHOLE = sys.maxsize
"""The halo along an axis that a step needs whole."""

_MARK = np.uint8(255)
_SURVEYED_AT_ONCE = 2**19
_BYTES_PER_CELL, _BYTES_PER_CELL_FOR_LABELS = 8, 56  # of a footprint, for the engine's plans

Compose = TypeVar("Compose", bound=Callable[..., Image])


class Composition(NamedTuple):
    """How an operator computes."""

    compose: Callable[..., Image]
    """Takes `Basics`, the image, `out`, and the operator's own arguments by name, and returns the
    result. It may build that in `out`, which is None if the values are of a new kind.
    """
    radii: int | Callable[..., int | None] | None
    """How many radii of the footprint a value can travel, or a function of the own arguments that
    says so. In a connected filter it is None: a value can travel any distance along its axes.
    """
    copies: int = 3
    """How many further images it holds at once, beside the image and `out`."""
    sample_bytes: int = 0
    """What it needs for each sample beyond those copies, such as flags or a queue."""
    pixel_bytes: Callable[[Request], int] | None = None
    """The same for each pixel, where that depends on the options."""
    survey: Callable[..., Survey | None] | None = None
    """Takes the dtype, whether pixels may be absent, and the own arguments. It returns what must
    be known of the whole image first, if anything.
    """
    rule: Callable[..., Any] | None = None
    """If a connected filter can go tile by tile, this takes its own arguments and says how."""


_COMPOSITIONS: dict[str, Composition] = {}


def composes(name: str, radii: Any, **details: Any) -> Callable[[Compose], Compose]:
    """Make a function the `Composition` of a row in the table of operators."""

    def register(compose: Compose) -> Compose:
        _COMPOSITIONS[name] = Composition(compose, radii, **details)
        return compose

    return register


def radii_of(call: Call) -> int | None:
    radii = _COMPOSITIONS[call.operator.name].radii
    return radii(**call.arguments) if callable(radii) else radii


def rule_of(call: Call) -> Callable[..., Any] | None:
    return _COMPOSITIONS[call.operator.name].rule


def needs_color(call: Call) -> RefusedValueError:
    return RefusedValueError(
        f"{call.operator.name} takes {call.takes} and no further bands; "
        "if three gray channels are its red, green and blue, pass --rgb"
    )


def takes_no_color(call: Call) -> RefusedValueError:
    return RefusedValueError(
        f"{call.operator.name} takes {call.takes}, but gets color or alpha; put a threshold "
        "before it, or for the stored values of a palette pass --indices"
    )


def default_footprint(call: Call, axes: int) -> Image:
    return touching(axes, axes if call.operator.has_neighbors or call.operator.has_box else 1)


def step_for(call: Call, shape: tuple[int, ...], dtype: np.dtype[Any]) -> "Step":
    operator, composition = call.operator, _COMPOSITIONS[call.operator.name]
    for each in operator.own:
        if each.kind is Kind.AREA and isinstance(size := call.arguments[each.name], str):
            raise RefusedTypeError(f"an array has no unit, so {each.name} cannot be {size!r}")
    if callable(composition.radii):
        composition = composition._replace(radii=radii_of(call))
    has_box, has_footprint = operator.has_box, call.options.footprint is not None
    if has_box and has_footprint:
        call = call.with_options(footprint=centered_as_in_scipy(call.options.footprint, len(shape)))
    request = Request(shape, dtype, call.options)
    if request.channel_axis is not None and Takes.COLOR not in operator.takes:
        raise takes_no_color(call)
    if operator.takes is Takes.COLOR and not request.is_color:
        raise needs_color(call)
    if not has_footprint and (has_box or (operator.joined_axes and not operator.has_shape)):
        # Any further axes are a batch.
        axes = min(request.element.ndim, operator.joined_axes or WHOLE)
        request.element = (
            parse_element(default_footprint(call, axes), None, axes) or request.element
        )
    return Step(composition, request, call.arguments, operator.gives)


class Step:
    def __init__(
        self,
        composition: Composition,
        request: Request,
        arguments: Mapping[str, Any],
        gives: Gives = Gives(),  # noqa: B008
    ) -> None:
        self._composition, self.request, self._gives = composition, request, gives
        self._arguments = arguments
        self.is_connected = composition.radii is None
        self.joins_color = gives.joins_color and request.channel_axis is not None
        """Whether the result lacks the axis of the channels."""

    def with_arguments(self, arguments: Mapping[str, Any]) -> "Step":
        step = copy.copy(self)
        step._arguments = {**self._arguments, **arguments}
        return step

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the result."""
        return np.dtype(self._gives.dtype or self.request.dtype)

    def result_shape(self, shape: Sequence[int]) -> tuple[int, ...]:
        lost = self.request.channel_axis if self.joins_color else None
        return tuple(length for axis, length in enumerate(shape) if axis != lost)

    def halo(self, axis: int) -> int:
        """Return how far beyond a block the input can affect its output, once it is surveyed."""
        radii = self._composition.radii
        if isinstance(radii, int):
            return min(radii * self.request.radius(axis), WHOLE)
        return WHOLE if axis in self.request.footprint_axes else 0

    def work_bytes(self, pixels: int, is_masked: bool) -> int:
        """Estimate the memory of `on_samples` for so many pixels, beside the image and `out`."""
        request, composition = self.request, self._composition
        copies = composition.copies + (_further_copies(request) if composition.radii else 0)
        sample_bytes = copies * request.dtype.itemsize + composition.sample_bytes
        if is_masked or request.alpha == "mask":
            sample_bytes += 2
        if self._gives.change is Change.NEW:  # it is not built in `out`
            sample_bytes += self.dtype.itemsize
        pixel_bytes = request.channels_per_pixel * sample_bytes
        if composition.pixel_bytes:
            pixel_bytes += composition.pixel_bytes(request)
        cells = math.prod(2 * radius + 1 for radius in request.element.radius)
        cell_bytes = _BYTES_PER_CELL_FOR_LABELS if request.is_labels else _BYTES_PER_CELL
        return pixels * pixel_bytes + cells * cell_bytes

    def survey(self, is_masked: bool) -> Survey | None:
        """Return what it must know of the whole image, if anything."""
        make, dtype = self._composition.survey, self.request.dtype
        return make(dtype, is_masked or dtype.kind == "f", **self._arguments) if make else None

    def surveyed_values(self, image: Image, mask: Image | None) -> Iterator[Image]:
        """Yield the valid, finite values in parts. A color counts as its largest channel."""
        request, image, mask = _visible_colors(self.request, *self._arranged(image, mask))
        colors = request.colors if request.is_color else 0
        axis = int(np.argmax(image.shape[: image.ndim - bool(colors)]))
        count = -(-image.size // _SURVEYED_AT_ONCE) or 1
        masks = [None] * count if mask is None else np.array_split(mask, count, axis)
        for values, flags in zip(np.array_split(image, count, axis), masks, strict=True):
            absent = absent_pixels([values], flags, colors)
            if colors:
                values = functools.reduce(np.maximum, np.moveaxis(values, -1, 0))
            values = values.ravel() if absent is None else values[~absent]
            values = values.astype(request.dtype, copy=False)
            if values.dtype.kind == "f":
                values = values[np.isfinite(values)]
            yield values.view(np.uint8) if values.dtype == bool else values

    def surveyed(self, blocks: Callable[[], Iterator[Image]], is_masked: bool) -> "Step":
        """Return the step with what its survey finds in these plain or masked arrays."""
        if (survey := self.survey(is_masked)) is None:
            return self

        def values() -> Iterator[Image]:
            for block in blocks():
                yield from self.surveyed_values(*values_and_mask(block))

        return self.with_arguments({survey.argument: concluded(survey, values)})

    def on_block(self, image: Image, out: Image | None = None, is_part: bool = False) -> Image:
        """Run on a plain or masked array."""
        values, mask = values_and_mask(image)
        like, own_mask, dtype = values, mask, self._gives.dtype
        if self.joins_color:
            like = np.moveaxis(values, self.request.channel_axis or 0, 0)[0]
            if mask is not None:
                own_mask = np.asarray(
                    np.moveaxis(mask, self.request.channel_axis or 0, 0)[:3].any(0)
                )
        new_mask = None
        if out is not None:
            result, new_mask = np.asarray(out), None if own_mask is None else own_mask.copy()
        elif own_mask is None:
            result = empty_like(like, dtype)
        else:
            result, new_mask = empty_with_mask(like, np.dtype(dtype or values.dtype))
            new_mask[...] = own_mask
        # Threads read the original mask faster than a copy that another core has just written.
        self.on_samples(values, mask, result, out is not None, is_part)
        return with_mask(result if out is None else out, new_mask, image)

    def _arranged(self, image: Image, mask: Image | None) -> tuple[Image, Image | None]:
        return self.request.arrange(image), None if mask is None else self.request.arrange(mask)

    def _result(self, basics: Basics, image: Image, out: Image | None) -> Image:
        """Run the composition. New values are 0 where the image is masked."""
        compose, mask = self._composition.compose, basics.mask
        if self._gives.change is not Change.NEW:
            return compose(basics, image, out, **self._arguments)
        result = compose(basics, image, None, **self._arguments)
        if self.joins_color:
            axis = -1 if basics.request.is_color else 0
            if result.ndim == image.ndim:
                result = functools.reduce(np.maximum, np.moveaxis(result, axis, 0))
            if mask is not None:
                mask = functools.reduce(np.logical_or, np.moveaxis(mask, axis, 0))
        if self._gives.values is Values.MASK and result.dtype == bool:
            result = result * _MARK
        return result if mask is None else np.where(mask, result.dtype.type(0), result)

    def on_samples(
        self,
        image: Image,
        mask: Image | None,
        out: Image,
        protects_out: bool = False,
        is_part: bool = False,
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
            deliver(self._result(basics, image, out), out)

        request, (image, mask) = self.request, self._arranged(image, mask)
        if self.joins_color:
            return run(*_visible_colors(request, image, mask), out)
        out = request.arrange(out)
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
        """An operator that holds further images goes part by part, so that those stay small."""
        basics, radii = LabelBasics(self.request, absent), self._composition.radii
        if self._composition.copies and isinstance(radii, int):
            in_parts(self._result, basics, image, out, radii)
        else:
            deliver(self._result(basics, image, out), out)


def _visible_colors(
    request: Request, image: Image, mask: Image | None
) -> tuple[Request, Image, Image | None]:
    """Drop a fourth channel. What it hides as alpha is masked, unless alpha is only carried."""
    if request.channels_per_pixel != 4:
        return request, image, mask
    if request.alpha in ("shape", "mask"):
        mask = with_transparent(request, image, mask)
    colors = request.channels(0, 3)
    return request.for_colors(), image[colors], None if mask is None else mask[colors]


def _further_copies(request: Request) -> int:
    """Count the images that the options add to those of an operator with a footprint."""
    dtype, element = request.dtype, request.element
    copies = 0
    if request.is_projected:  # the marginal results, and a copy with whole NaNs or with codes
        copies += 3
    if request.alpha in ("mask", "band"):
        copies += 1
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

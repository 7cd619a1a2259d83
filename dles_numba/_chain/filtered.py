"""A step's result as a lazy image, which computes a box from its input's box and a halo."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._calls import Call
from .._image.info import ImageInfo, is_transposed, upright
from .._image.lazy import (
    Allowance,
    Block,
    Box,
    LazyImage,
    Memory,
    Pixels,
    Read,
    Spans,
    block_bytes,
    with_halo,
    within,
)
from .._image.nodata import by_pixel
from .._operators.step import WHOLE, radii_of
from .._operators.surveys import Survey
from .._run.source import covered
from .binding import Bound
from .calibration import ShownValues
from .samples import Group, SampleFilter


class Subject(NamedTuple):
    """The pixels for which a survey reaches one conclusion."""

    channels: tuple[int, ...]
    """Their indices along the image's `channel_axis`."""
    place: tuple[int, ...]
    """Their index along any other axis of channels, and with --planes along every outer axis."""


class Tally(NamedTuple):
    """What a survey has seen of one subject so far."""

    pixels: int
    summary: Any

    def joined(self, other: "Tally | None", survey: Survey) -> "Tally":
        if other is None:
            return self
        return Tally(self.pixels + other.pixels, survey.merge(self.summary, other.summary))


class BlockStep:
    """A bound step on the blocks of one image, whose axes may lie in any order."""

    def __init__(self, given: Call, bound: Bound, info: ImageInfo) -> None:
        self.given, self.bound, self.info = given, bound, info
        self.values = ShownValues(bound.call, info)
        call = self.values.with_border(bound.call)
        self._samples = SampleFilter(call, info, bound.channels, self.values.is_reversed)
        self._inner = bound.depth, info.axes.index("Y"), info.axes.index("X"), info.channels.axis
        self._outer = [axis for axis in range(len(info.shape)) if axis not in self._inner]
        self.is_by_planes = call.is_volume is False and any(
            info.axes[n] != "C" and info.shape[n] > 1 for n in self._outer
        )
        """Whether each plane of a stack is surveyed alone."""

        step = self._samples.groups[0].step  # all have its halo and its survey
        self.survey = step.survey(info.is_masked or bound.channels.is_coverage)
        self.findings: dict[Subject, Any] = {}
        """The conclusions of the survey, which must be here before any block is filtered."""
        depth, rows, columns, samples = self._inner
        shown = (
            (depth, columns, rows) if is_transposed(info.orientation) else (depth, rows, columns)
        )
        halos = {axis: step.halo(number) for number, axis in enumerate(shown)} | {samples: WHOLE}
        self.halos = [halos.get(axis, 0) for axis in range(len(info.shape))]
        self.connected_axes = [n for n in shown if n is not None and step.is_connected and halos[n]]

        # Converting the levels now refuses a bad one before any work.
        positions = range(
            info.shape[info.channel_axis or 0] if info.channel_axis in self._outer else 1
        )
        self._levels = {
            channels: self.values.arguments(channels)
            for position, group in itertools.product(positions, self._samples.groups)
            for channels in [self._channels(group, position)]
        }

    @property
    def joins_planes(self) -> bool:
        """Whether it follows connected pixels through a stack."""
        is_connected = self.given.operator.joined_axes and radii_of(self.bound.call) != 0
        return bool(is_connected and self.bound.depth is not None)

    def _channels(self, group: Group, position: int) -> tuple[int, ...]:
        if self.info.channels.axis is None:
            return (position,)
        return tuple(n for n in group.samples if n != self.bound.channels.alpha)

    def _subject(self, group: Group, position: Mapping[int, int]) -> Subject:
        axes, of_channels = self.info.axes, self.info.channel_axis
        place = (n for axis, n in position.items() if self.is_by_planes or axes[axis] == "C")
        index = 0 if of_channels is None else position.get(of_channels, 0)
        return Subject(self._channels(group, index), tuple(place))

    def _arranged(self, array: Pixels) -> Pixels:
        """Return a view whose last axes are planes, rows, columns and samples, turned upright."""
        depth, rows, columns, samples = self._inner
        # Two new axes stand in for a depth and for samples that the image may not have.
        depth = array.ndim if depth is None else depth
        samples = array.ndim + 1 if samples is None else samples
        view = array[..., np.newaxis, np.newaxis]
        others = [axis for axis in (array.ndim, array.ndim + 1) if axis not in (depth, samples)]
        view = view.transpose(*others, *self._outer, depth, rows, columns, samples)
        return upright(view[(0,) * len(others)], self.info.orientation)

    def _images(self, box: Box, block: Block) -> Iterator[tuple[Any, dict[int, int], Block]]:
        """Yield each plane or volume, with its index in the block and its position in the image."""
        pixels, invalid = self._arranged(block.pixels), block.invalid
        arranged = Block(pixels, None if invalid is None else self._arranged(invalid))
        for index in itertools.product(*map(range, pixels.shape[:-4])):
            position = {axis: box[axis][n] for axis, n in zip(self._outer, index, strict=True)}
            yield index, position, arranged.cut(index)

    def _by_pixel(self, block: Block) -> Block:
        if block.invalid is None or not self.info.nodata:
            return block
        return block._replace(invalid=by_pixel(block.invalid, self.bound.channels))

    def measure(
        self, surveys: Mapping[Subject, Survey] | None, box: Box, block: Block
    ) -> dict[Subject, Tally]:
        """In the first pass there are no `surveys` yet, and each subject gets the step's own."""
        tallies: dict[Subject, Tally] = {}
        for _, position, image in self._images(box, self._by_pixel(block)):
            for group, pixels, mask in self._samples.inputs(*image):
                subject = self._subject(group, position)
                if survey := self.survey if surveys is None else surveys.get(subject):
                    summary = survey.summary(group.step.surveyed_values(pixels, mask))
                    tally = Tally(math.prod(pixels.shape[:3]), summary)
                    tallies[subject] = tally.joined(tallies.get(subject), survey)
        return tallies

    def _arguments(self, subject: Subject) -> Mapping[str, Any]:
        found = {self.survey.argument: self.findings[subject]} if self.survey else {}
        return self._levels[subject.channels] | found

    def shown_levels(self, position: Mapping[int | None, int]) -> list[float]:
        """Return the levels of a threshold as the user would give them, at a place in its result.

        `position` has the index along each outer axis that has several.
        """
        group = self._samples.groups[position.get(self.info.channels.axis, 0)]
        subject = self._subject(group, {axis: position.get(axis, 0) for axis in self._outer})
        return [
            float(self.values.as_text(self.findings[subject], subject.channels))
            if isinstance(level, str)
            else level
            for level in self.bound.call.arguments.values()
            if level is not None
        ]

    def _result_shape(self, shape: Sequence[int]) -> list[int]:
        result, samples = self.bound.result, self.info.channels.axis
        return [result.sample_count if axis == samples else n for axis, n in enumerate(shape)]

    def filter(self, box: Box, block: Block) -> Block:
        """Only the outer axes of `box` count, so those with a halo may run past the image."""
        block, shape = self._by_pixel(block), block.pixels.shape
        result = np.empty(self._result_shape(shape), self.bound.result.dtype)
        is_part = any(shape[n] != self.info.shape[n] for n in self._inner if n is not None)
        results = self._arranged(result)
        for index, position, image in self._images(box, block):
            arguments = [self._arguments(self._subject(g, position)) for g in self._samples.groups]
            self._samples.filter(*image, results[index], arguments, is_part)
        if (axis := self.info.channels.axis) is None:
            return Block(result, block.invalid)
        samples_last = (None if each is None else np.moveaxis(each, axis, -1) for each in block)
        invalid = self._samples.invalid_in_result(*samples_last)  # type: ignore[arg-type]
        return Block(result, None if invalid is None else np.moveaxis(invalid, -1, axis))

    def bytes_for(self, shape: Sequence[int]) -> tuple[int, int]:
        """Return the memory for the result of a block, and for the work on one of its images."""
        pixels = math.prod(shape[axis] for axis in self._inner[:3] if axis is not None)
        work = self._samples.work_bytes(pixels, self.info.is_masked)
        return block_bytes(self.bound.result, self._result_shape(shape)), work


class Filtered(LazyImage):
    def __init__(self, image: LazyImage, step: BlockStep) -> None:
        self._image, self._step, self.info = image, step, step.bound.result
        self.halos = tuple(min(a + b, WHOLE) for a, b in zip(image.halos, step.halos, strict=True))
        self.unit, self.held_axes = image.unit, image.held_axes

    def memory(self, sides: Sequence[int], allowance: Allowance) -> Memory:
        shape = covered(self._image.info, sides, self._step.halos)
        need, (result, work) = self._image.memory(shape, allowance), self._step.bytes_for(shape)
        return need._replace(peak=max(need.peak, need.block + result + work), block=result)

    def _reach(self, axis: int, span: range) -> range:
        halo, length = self._step.halos[axis], self._image.info.shape[axis]
        return with_halo(span, halo, length, self._step.bound.call.options.mode == "wrap")

    def _pieces(self, axis: int, reach: range) -> list[tuple[range, slice]]:
        """Return the spans of the input that make up a reach, and where in it each lies."""
        length = self._image.info.shape[axis]
        pieces = []
        for shift in (-length, 0, length):
            if span := range(max(reach.start - shift, 0), min(reach.stop - shift, length)):
                start = span.start + shift - reach.start
                pieces.append((span, slice(start, start + len(span))))
        return pieces

    def reader(self, spans: Spans, allowance: Allowance) -> Read:
        needed = [
            [piece for span in along for piece, _ in self._pieces(axis, self._reach(axis, span))]
            for axis, along in enumerate(spans)
        ]
        read_input = self._image.reader([list(dict.fromkeys(each)) for each in needed], allowance)

        def gathered(reach: Box) -> Block:
            pieces = list(itertools.product(*itertools.starmap(self._pieces, enumerate(reach))))
            if len(pieces) == 1:
                return read_input(tuple(span for span, _ in pieces[0]))
            block = Block.empty(self._image.info, [len(span) for span in reach])
            for each in pieces:
                box, part = zip(*each, strict=True)
                block.paste(part, read_input(box))
            return block

        def read(box: Box) -> Block:
            reach = tuple(itertools.starmap(self._reach, enumerate(box)))
            return self._step.filter(reach, gathered(reach)).cut(within(box, reach))

        return read

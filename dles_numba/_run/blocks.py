"""How an image is cut into boxes that fit the memory. Here is the one estimate of a run's memory.

A box begins as the smallest that its sink can take. Its sides are then doubled, as long as that
fits the limit and is worthwhile.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from .._image.lazy import Allowance, Block, Box, LazyImage, Read, block_bytes, cut
from .._workers import lazy
from .memory import check_memory, release_freed_memory, room_within
from .source import covered

BLOCK_BYTES = 2**24
"""A box grows to this size, and further while that saves work on its halo."""

_WORTH_GROWING = 0.87  # so that a side ends at about six times its halo
_MOST_WORK = 1.5  # beyond this, one large box at a time is quicker than several small ones
_WEIGHT_OF_DECODING = 0.25
_COPIES = 16  # the work on a box of the usual size may take so many times its bytes
_BOXES_FOR_A_FILE = 3  # one is read, one filtered and one written
_BYTES_PER_CHUNK = 700  # for the list of the chunks that a box is written to


def are_small(images: Sequence[LazyImage], max_memory: int) -> bool:
    """Tell whether they can be computed in one piece each, and all be kept, at little cost."""
    if sum(image.info.size for image in images) > BLOCK_BYTES:
        return False
    needs = (image.memory(image.info.shape, Allowance(0)) for image in images)
    return all(2 * (need.peak + need.retained) <= room_within(max_memory) for need in needs)


class Sink(NamedTuple):
    """What the sizing must know of where the blocks go."""

    unit: Sequence[int]
    """The shape of what is written at once. No two boxes share one."""
    way_out: str = "use smaller chunks or shards"
    """What the user can do if that is too large."""
    is_in_order: bool = False
    """Whether it takes one box after the other, in this process, as a file does."""
    threads: int = 0
    """How many units it can encode at once, if it takes them one by one."""
    retained_bytes: int = 0
    pixel_bytes: int = 0
    """What its own work takes for each pixel of a box."""


class Limits(NamedTuple):
    """What a run allows for the boxes of an image. A sink that is in order sets its own pace."""

    max_memory: int
    at_once: int = 1
    """How many boxes are in work, if the memory allows."""
    least_boxes: int = 1
    """So many are needed to keep all workers busy."""


class _Sizing:
    """Chooses the `sides` of the boxes, and how many are in work `at_once`."""

    def __init__(self, image: LazyImage, sink: Sink, limits: Limits) -> None:
        self._image, self._sink = image, sink
        self._lengths = [max(length, 1) for length in image.info.shape]
        self._room = room_within(limits.max_memory)
        self.allowance = Allowance(self._room // 8)
        self._unit_bytes = block_bytes(image.info, sink.unit)
        self.sink_threads = self.allowance.threads(sink.threads, self._unit_bytes)
        if sink.is_in_order:
            limits = Limits(limits.max_memory, _BOXES_FOR_A_FILE)
        if image.held_axes:  # a second box would make the step drop the plane that it holds
            limits = limits._replace(at_once=1)

        self.sides, self.at_once = self._lengths, 1
        is_one_box = image.info.size <= BLOCK_BYTES and limits.least_boxes == 1
        if not (is_one_box and self._fits(self.sides)):
            self._check(limits.max_memory)
            self._grow(limits.at_once, limits.least_boxes)
            if self._work(self.sides) > _MOST_WORK and self.at_once > 1:
                self._grow(1, limits.least_boxes)
            if self._work(self.sides) > _MOST_WORK and self._fits(self._lengths):
                self.sides = self._lengths  # as one box it has no halo at all
        self.total_bytes = self._bytes(self.sides, self.at_once)
        if self._count(self.sides) > 1:
            reusable = image.memory(self.sides, self.allowance).reusable
            kept = max(min(self._room - self.total_bytes, reusable), 1)
            self.allowance = self.allowance._replace(kept=kept)
            self.total_bytes += kept

    def _count(self, sides: Sequence[int]) -> int:
        return math.prod(-(-n // side) for n, side in zip(self._lengths, sides, strict=True))

    def _bytes(self, sides: Sequence[int], at_once: int) -> int:
        """Return all memory that the run takes for this image, with so many boxes in work."""
        sink, count = self._sink, self._count(sides)
        need = self._image.memory(sides, self.allowance)
        computing, writing = need.peak, need.block + sink.pixel_bytes * math.prod(sides)
        if sink.is_in_order and count > 1:  # a file's writer still holds the last block
            computing += need.block
        if sink.threads:
            writing += 2 * self.sink_threads * self._unit_bytes
            writing += _BYTES_PER_CHUNK * math.prod(sides) // math.prod(sink.unit)
        return min(at_once, count) * max(computing, writing) + need.retained + sink.retained_bytes

    def _fits(self, sides: Sequence[int]) -> bool:
        return self._bytes(sides, self.at_once) <= self._room

    def _fitted(self, sides: Sequence[int]) -> list[int]:
        """Take an axis whole where a box and its halo would cover it anyway."""
        axes = zip(sides, self._image.halos, self._lengths, strict=True)
        return [length if side + 2 * halo >= length else side for side, halo, length in axes]

    def _check(self, max_memory: int) -> None:
        """Refuse an image whose smallest box takes too much."""
        sides, sink = self._fitted(self._sink.unit), self._sink
        if not self._fits(sides):
            need, size = self._image.memory(sides, self.allowance), self._bytes(sides, 1)
            is_sinks_fault = not need.way_out or sink.retained_bytes > need.peak + need.retained
            way_out = sink.way_out if is_sinks_fault else need.way_out
            check_memory(size, max_memory, way_out)

    def _work(self, sides: Sequence[int]) -> float:
        """Return how many pixels are filtered for each that is written."""
        return math.prod(covered(self._image.info, sides, self._image.halos)) / math.prod(sides)

    def _cost(self, sides: Sequence[int]) -> float:
        """Whole units are decoded for a halo. That counts less, since much of it is kept."""
        image = self._image
        decoded = math.prod(covered(image.info, sides, image.halos, image.unit))
        excess = decoded / math.prod(covered(image.info, sides, image.halos))
        return self._work(sides) * math.pow(excess, _WEIGHT_OF_DECODING)

    def _doubled(self) -> Iterator[list[int]]:
        """Yield the sides with one of them doubled. The last axis comes first, and wins a tie."""
        for axis, side in reversed(list(enumerate(self.sides))):
            if side < self._lengths[axis]:
                yield self._fitted([*self.sides[:axis], 2 * side, *self.sides[axis + 1 :]])

    def _grow(self, at_once: int, least_boxes: int) -> None:
        self.sides, self.at_once = self._fitted(self._sink.unit), at_once
        while self.at_once > 1 and not self._fits(self.sides):
            self.at_once -= 1
        # A store's boxes are larger, since a halo takes the chunks all around.
        wanted = BLOCK_BYTES if self._sink.is_in_order else 2 * BLOCK_BYTES
        while candidates := list(filter(self._fits, self._doubled())):
            if self._work(self.sides) <= _MOST_WORK:
                candidates = [each for each in candidates if self._count(each) >= least_boxes]
            best = min(candidates, key=self._cost, default=self.sides)
            saves_work = self._work(best) < _WORTH_GROWING * self._work(self.sides)
            pixel_bytes = max(self._image.info.dtype.itemsize, self._sink.pixel_bytes // _COPIES)
            is_large = pixel_bytes * math.prod(self.sides) >= wanted
            if best is self.sides or (is_large and not saves_work):
                break
            self.sides = best


class Blocks:
    """The boxes of one image for one sink."""

    def __init__(self, image: LazyImage, sink: Sink, limits: Limits) -> None:
        """Raise if not even the smallest box fits the memory."""
        sizing = _Sizing(image, sink, limits)
        self.image, self._allowance = image, sizing.allowance
        self.at_once, self.sink_threads = sizing.at_once, sizing.sink_threads
        self.memory = sizing.total_bytes
        self._is_near_limit = self.memory > max(room_within(limits.max_memory) // 2, BLOCK_BYTES)
        self._spans = list(map(cut, image.info.shape, sizing.sides))

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker gets one group of boxes, so it keeps nothing for the others."""
        state = vars(self) | {"_allowance": self._allowance._replace(kept=0)}
        state.pop("_reader", None)
        return state

    @lazy
    def _reader(self) -> Read:
        return self.image.reader(self._spans, self._allowance)

    def groups(self) -> list[list[Box]]:
        """Return all boxes. Those of one group share a held plane, and are to be read in turn."""
        free = [axis for axis in range(len(self._spans)) if axis not in self.image.held_axes]
        groups: dict[Box, list[Box]] = {}
        for box in itertools.product(*self._spans):
            groups.setdefault(tuple(box[axis] for axis in free), []).append(box)
        return list(groups.values())

    def read(self, box: Box) -> Block:
        if self._is_near_limit:
            release_freed_memory()
        return self._reader(box)

    def forget(self) -> None:
        """Drop what is kept between boxes, after a pass that may have ended early."""
        vars(self).pop("_reader", None)

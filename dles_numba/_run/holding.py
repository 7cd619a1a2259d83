"""Lazy images that hold more than a box, so that the steps around them need not.

A step that follows connected pixels needs a whole plane or volume. `InParts` streams that in from
the steps before it, and `Held` hands the result to the steps after it box by box.
"""

import threading
from collections.abc import Sequence
from typing import Any

from .._engine.tiling import round_up
from .._image.lazy import (
    Allowance,
    Block,
    Box,
    LazyImage,
    Memory,
    Read,
    Spans,
    block_bytes,
    cut,
    within,
)
from . import blocks

_HALOS_PER_SIDE = 6


def _replaced(values: Sequence[Any], axes: Sequence[int], others: Sequence[Any]) -> tuple[Any, ...]:
    """Return the values, with the `others` along some axes."""
    return tuple(others[axis] if axis in axes else value for axis, value in enumerate(values))


class InParts(LazyImage):
    """Puts a box that is whole along some axes together from slabs of the usual size."""

    def __init__(self, image: LazyImage, axes: Sequence[int]) -> None:
        self._image, self.info = image, image.info
        self.halos, self.unit, self.held_axes = image.halos, image.unit, image.held_axes
        shape = image.info.shape
        least = {n: max(image.unit[n], _HALOS_PER_SIDE * image.halos[n]) for n in axes}
        self._axis = axis = max(axes, key=lambda n: shape[n] / least[n])
        whole = block_bytes(image.info, [shape[n] for n in axes]) * image.info.sample_count
        side = max(least[axis], blocks.BLOCK_BYTES * shape[axis] // max(whole, 1))
        side = round_up(side, image.unit[axis])
        self._slabs = cut(shape[axis], side)

    def memory(self, sides: Sequence[int], allowance: Allowance) -> Memory:
        if len(self._slabs) < 2:
            return self._image.memory(sides, allowance)
        slab = [*sides[: self._axis], len(self._slabs[0]), *sides[self._axis + 1 :]]
        need, whole = self._image.memory(slab, allowance), block_bytes(self.info, sides)
        return need._replace(peak=whole + need.peak, block=whole)

    def reader(self, spans: Spans, allowance: Allowance) -> Read:
        axis = self._axis
        read = self._image.reader([*spans[:axis], self._slabs, *spans[axis + 1 :]], allowance)

        def read_slabs(box: Box) -> Block:
            block = Block.empty(self.info, [len(span) for span in box])
            for span in self._slabs:
                slab = (*box[:axis], span, *box[axis + 1 :])
                block.paste(within(slab, box), read(slab))
            return block

        return read_slabs if len(self._slabs) > 1 else read


class Held(LazyImage):
    """Computes an image whole along some axes, and keeps that until its last box is read."""

    def __init__(self, image: LazyImage, axes: Sequence[int], way_out: str) -> None:
        self._image, self.info, self._axes, self._way_out = image, image.info, axes, way_out
        rank = len(image.unit)
        self.halos = _replaced(image.halos, axes, [0] * rank)
        self.unit = _replaced(image.unit, axes, [1] * rank)
        self.held_axes = tuple({*axes, *image.held_axes})

    def memory(self, sides: Sequence[int], allowance: Allowance) -> Memory:
        whole = _replaced(sides, self._axes, self.info.shape)
        need = self._image.memory(whole, allowance)._replace(way_out=self._way_out)
        if whole == tuple(sides):
            return need
        block = block_bytes(self.info, sides)
        # The peak of computing the plane includes the result, which is then retained.
        peak, retained = max(need.peak - need.block, block), need.retained + need.block
        return need._replace(peak=peak, block=block, retained=retained)

    def reader(self, spans: Spans, allowance: Allowance) -> Read:
        everything = [range(length) for length in self.info.shape]
        whole_spans = _replaced(spans, self._axes, [[each] for each in everything])
        read, held = self._image.reader(whole_spans, allowance), dict[Box, Block]()

        def read_held(box: Box) -> Block:
            whole = _replaced(box, self._axes, everything)
            if whole == box:
                return read(box)
            if whole not in held:
                held.clear()
                held[whole] = read(whole)
            is_last = all(box[axis] == spans[axis][-1] for axis in self._axes)
            block = held.pop(whole) if is_last else held[whole]
            # A view would keep this plane in memory while the next is computed.
            return block.cut(within(box, whole)).copy()

        return read_held


class InMemory(LazyImage):
    """A small image that is read more than once, as for a survey, but computed only once."""

    def __init__(self, image: LazyImage) -> None:
        self._image, self.info = image, image.info
        self.halos, self.unit = (0,) * len(image.unit), (1,) * len(image.unit)
        self._lock, self._block = threading.Lock(), list[Block]()

    def __reduce__(self) -> Any:
        """Each task on a cluster would compute all of it, so a worker gets the lazy image."""
        return _itself, (self._image,)

    def memory(self, sides: Sequence[int], allowance: Allowance) -> Memory:
        need = self._image.memory([max(length, 1) for length in self.info.shape], allowance)
        return Memory(need.peak - need.block, 0, need.retained + need.block, 0, need.way_out)

    def reader(self, spans: Spans, allowance: Allowance) -> Read:
        whole = tuple(range(length) for length in self.info.shape)

        def read(box: Box) -> Block:
            with self._lock:
                if not self._block:
                    self._block.append(self._image.reader([[n] for n in whole], allowance)(whole))
            return self._block[0].cut(within(box, whole))

        return read


def _itself(image: LazyImage) -> LazyImage:
    return image

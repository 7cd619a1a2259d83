"""The shape of the tiles, and the layout of their planes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._simd import MAX_LANES
from . import thresholds
from .window import flat_offsets


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


class Layout(NamedTuple):
    """A tile: `extents` output pixels, read from `spans`, in planes of `pitches`."""

    extents: tuple[int, ...]
    spans: tuple[int, ...]
    pitches: tuple[int, ...]

    @classmethod
    def around(
        cls, extents: Sequence[int], window: Sequence[int], multiples: Sequence[int], row: int
    ) -> "Layout":
        """Add the halo. Spans are multiples of `multiples`, and the row pitch one of `row`."""
        spans = [round_up(e + w - 1, m) for e, w, m in zip(extents, window, multiples, strict=True)]
        box = [*spans[:-1], round_up(spans[-1], row)]
        pitches = [math.prod(box[axis + 1 :]) for axis in range(len(box))]
        return cls(tuple(extents), tuple(spans), tuple(pitches))

    @property
    def size(self) -> int:
        return self.spans[0] * self.pitches[0]

    @property
    def slot(self) -> int:
        """Room for `size` values, and for the vectors that run past their end."""
        return round_up(self.size, 64) + MAX_LANES

    @property
    def output_size(self) -> int:
        """How much of a plane holds output pixels."""
        return self.offset([extent - 1 for extent in self.extents]) + 1

    def offset(self, position: Sequence[int]) -> int:
        return sum(index * pitch for index, pitch in zip(position, self.pitches, strict=True))

    def row_starts(self, step: int = 1) -> NDArray[np.int64]:
        """Return where every `step`th output row begins."""
        rows = np.zeros(self.extents[:-1], bool)
        rows[..., ::step] = True
        return flat_offsets(rows, self.pitches[:-1])


def choose_extents(
    shape: Sequence[int],
    window: Sequence[int],
    multiples: Sequence[int],
    budget: int,
    row_cost: int,
    least_tiles: int,
) -> list[int]:
    """Choose how many output pixels a tile has along each axis.

    A tile with its halo should have at most `budget` pixels, to stay in the cache, unless
    the halo would then cost more than that gains. Starting a row costs as much as
    `row_cost` pixels. The axis whose split adds the least work is split until the tile fits.
    """
    halos = [length - 1 for length in window]
    costs = [*halos[:-1], halos[-1] + row_cost]
    extents = [round_up(*pair) for pair in zip(shape, multiples, strict=True)]
    counts = [1] * len(shape)
    while True:
        size = math.prod(extent + halo for extent, halo in zip(extents, halos, strict=True))
        overhead = size / math.prod(extents)
        too_few = math.prod(counts) < least_tiles
        if size <= budget and not too_few:
            return extents
        splits = []
        for axis, (extent, cost) in enumerate(zip(extents, costs, strict=True)):
            shorter = max(extent * 3 // 4 // multiples[axis], 1) * multiples[axis]
            count = -(-shape[axis] // shorter)
            shorter = round_up(-(-shape[axis] // count), multiples[axis])
            if shorter < extent and extent > halos[axis] // 2:
                splits.append((cost / extent, axis, count, shorter))
        is_affordable = size <= budget * thresholds.MOST_TILE_GROWTH and not too_few
        if not splits or (is_affordable and overhead > thresholds.MOST_HALO_OVERHEAD):
            return extents
        _, axis, counts[axis], extents[axis] = min(splits)

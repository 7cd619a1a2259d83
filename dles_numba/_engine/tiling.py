"""The shape of the tiles, the layout of their planes, and a window as passes of the fold.

A window is a set of runs along an axis. The fold of a run grows from that of a shorter
one, so all runs share one plane, which is lengthened in place from the
shortest run to the longest. If all runs are equally long, as in a box, their starts form
a smaller window, and the next axis treats that in the same way.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit.simd import MAX_LANES
from .._kernels.tiles.fold import PASS
from . import thresholds
from .window import Cells, flat_offsets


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


Offsets = NDArray[np.int64]


class Fold(NamedTuple):
    """Passes over a plane that has `slots` slots for a tile each, the input in the first."""

    passes: NDArray[np.void]
    sources: Offsets
    slots: int
    result: int
    """Where in the plane the result begins."""


def _runs(cells: Cells, axis: int) -> tuple[Cells, Offsets]:
    """Return the starts of the runs along `axis`, and their lengths with that axis last."""
    lines = np.moveaxis(cells, axis, -1)
    starts, ends = lines.copy(), lines.copy()
    starts[..., 1:] &= ~lines[..., :-1]
    ends[..., :-1] &= ~lines[..., 1:]
    return starts, np.flatnonzero(ends) - np.flatnonzero(starts) + 1


def count_runs(cells: Cells) -> int:
    return int(np.count_nonzero(cells[..., 1:] > cells[..., :-1]) + np.count_nonzero(cells[..., 0]))


class _Builder:
    def __init__(self, size: int, output_size: int, slot: int, keeps_input: bool) -> None:
        self.passes: list[tuple[int, int, Offsets]] = []
        self.runs = 0
        self.runs_size = size
        self.output_size = output_size
        self.slot = slot
        self.writable = slot if keeps_input else 0
        """Where in the plane the runs are written when they are lengthened."""

    def lengthen(self, length: int, goal: int, pitch: int) -> None:
        """Turn the runs of `length` into runs of `goal`."""
        while length < goal:
            passes = math.ceil(math.log(goal / length, thresholds.PASS_SOURCES) - 1e-9)
            count = math.ceil((goal / length) ** (1 / passes) - 1e-9)
            longer = min(goal, length * count)
            shifts = np.minimum(np.arange(count) * length, longer - length) * pitch
            self.runs_size -= int(shifts[-1])
            self.passes.append((self.writable, self.runs_size, self.runs + shifts))
            self.runs, length = self.writable, longer

    def collect(self, starts: Offsets) -> int:
        """Merge the runs at `starts`, and return where the result is."""
        if len(starts) == 1:
            return self.runs + int(starts[0])
        self.passes.append((self.writable, self.output_size, self.runs + starts))
        return self.writable

    def collect_runs(self, starts: Offsets, lengths: Offsets, pitch: int) -> int:
        """Like `collect`, for runs of different lengths."""
        total = self.writable + self.slot
        pending: list[Offsets] = []
        length = 1
        order = np.argsort(lengths, kind="stable")
        goals, firsts = np.unique(lengths[order], return_index=True)
        for goal, group in zip(goals.tolist(), np.split(starts[order], firsts[1:]), strict=True):
            # A few runs are cheaper to cover with two overlapping ones than with two more passes.
            if goal > 2 * length or (goal > length and len(group) > thresholds.PASS_SOURCES):
                # Lengthening overwrites the shorter runs, unless they are the input that is kept.
                if pending and self.runs == self.writable:
                    self.passes.append((total, self.output_size, np.concatenate(pending)))
                    pending = [np.array([total])]
                self.lengthen(length, goal, pitch)
                length = goal
            pending.append(self.runs + group)
            if goal > length:
                pending.append(self.runs + group + (goal - length) * pitch)
        self.passes.append((total, self.output_size, np.concatenate(pending)))
        return total

    def fold(self, cells: Cells, pitches: Sequence[int]) -> int:
        for axis in reversed(range(cells.ndim)):
            if np.count_nonzero(cells) <= thresholds.DIRECT_TAPS:
                break
            starts, lengths = _runs(cells, axis)
            if lengths.min() != lengths.max():
                moved = [*pitches[:axis], *pitches[axis + 1 :], pitches[axis]]
                return self.collect_runs(flat_offsets(starts, moved), lengths, pitches[axis])
            self.lengthen(1, int(lengths[0]), pitches[axis])
            cells = np.moveaxis(starts, -1, axis)
        return self.collect(flat_offsets(cells, pitches))


def plan_fold(
    cells: Cells, pitches: Sequence[int], size: int, output_size: int, slot: int, keeps_input: bool
) -> Fold:
    """Plan the fold of a flattened tile of `size` values, in slots `slot` apart.

    Only the first `output_size` values of the result are computed.
    """
    # Runs down the columns are quicker: their loads are aligned, and each pass has fewer rows.
    if cells.ndim > 1 and count_runs(cells.swapaxes(-1, -2)) <= count_runs(cells):
        cells, pitches = cells.swapaxes(-1, -2), [*pitches[:-2], pitches[-1], pitches[-2]]
    builder = _Builder(size, output_size, slot, keeps_input)
    result = builder.fold(cells, pitches)
    rows, end = [], 0
    for target, pass_size, sources in builder.passes:
        rows.append((target, pass_size, end, end + len(sources)))
        end += len(sources)
    sources = np.concatenate([np.empty(0, np.int64), *(each[2] for each in builder.passes)])
    slots = max((row[0] for row in rows), default=0) // slot + 1
    return Fold(np.array(rows, PASS), sources, slots, result)

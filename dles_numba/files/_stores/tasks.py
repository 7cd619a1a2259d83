"""The kinds of task: filtering a region, subsampling one for a lower level, and checking one."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._formats.document import Pixels, check_memory
from .._streaming.arrays import ArrayFilter
from .._streaming.blocks import spans, within
from .._streaming.facts import Facts, facts_of
from .._streaming.levels import subsampling
from .._streaming.settings import Settings
from .._streaming.stream import COLLISIONS
from .arrays import open_array, unit_of
from .chunks import Chunks
from .regions import Region, pieces, region_sides
from .sources import Source


class Done(NamedTuple):
    sizes: dict[str, int]
    """Of the files that a task wrote. A chunk of nothing but the fill value has none."""
    notices: list[str]


def _write(target: Path, region: Region, pixels: Pixels) -> dict[str, int]:
    return Chunks(target, "r+").write(region, pixels)


class Filtering:
    """Pairs of a region and the same with its halo are its items."""

    def __init__(
        self,
        source: Source,
        target: Path,
        unit: Sequence[int],
        settings: Settings,
        notices: list[str],
    ) -> None:
        self.source, self._target, self._unit, self._settings = source, target, unit, settings
        self._filter = ArrayFilter(source.axes, source.shape, settings, notices)

    def facts(self, name: str, scale: Mapping[str, tuple[float, str]]) -> Facts:
        source, page = self.source, self.source.page()
        apply = self._filter.for_blocks(page, [])
        return facts_of(name, source.axes, source.shape, page, apply, scale)

    def items(self, least_count: int) -> list[tuple[Region, Region]]:
        page, shape, axes = self.source.page(), self.source.shape, self._filter.block_axes
        apply, item_bytes = self._filter.for_blocks(page, []), page.samples.dtype.itemsize
        halos = dict(zip(axes, (apply.plane_halo, apply.row_halo, apply.column_halo), strict=False))
        whole = [axis for axis in axes[3 * (not apply.is_global) :] if axis is not None]
        if apply.is_global:
            apply.check_whole(math.prod(shape[axis] for axis in halos if axis is not None))
        sides = region_sides(shape, self._unit, whole, axes[1:3], item_bytes, least_count)
        size = item_bytes * math.prod(map(min, sides, shape))
        check_memory(size, self._settings.max_memory, "use smaller chunks or shards")
        wraps = self._settings.options.mode == "wrap"
        parts = (spans(n, sides[axis], halos.get(axis, 0), wraps) for axis, n in enumerate(shape))
        return [tuple(zip(*each, strict=True)) for each in itertools.product(*parts)]  # type: ignore[misc]

    def result(self, item: tuple[Region, Region], notices: list[str]) -> Pixels:
        own, with_halo = item
        pixels, invalid = self.source.read(with_halo)
        if self._filter(pixels, invalid, self.source.page(), notices):
            notices.append(f"{COLLISIONS}, and a Zarr has no mask to tell them apart")
        return pixels[tuple(map(within, own, with_halo))]

    def __call__(self, item: tuple[Region, Region]) -> Done:
        notices: list[str] = []
        return Done(_write(self._target, item[0], self.result(item, notices)), notices)


def _regions(path: Path, cost: int, least_count: int) -> list[Region]:
    """Split an array whose items each take `cost` times their size to make."""
    array = open_array(path)
    cost *= array.dtype.itemsize
    sides = region_sides(array.shape, unit_of(array), (), (), cost, least_count)
    parts = (
        [own for own, _ in spans(length, side, 0, False)]
        for length, side in zip(array.shape, sides, strict=True)
    )
    return list(itertools.product(*parts))


class Checking(NamedTuple):
    """Decodes an array that is only copied, so that no damage passes into the output unseen."""

    path: Path

    def items(self, least_count: int) -> list[Region]:
        return _regions(self.path, 1, least_count)

    def __call__(self, region: Region) -> Done:
        Chunks(self.path).read(region)
        return Done({}, [])


class Subsampling(NamedTuple):
    """Regions of the level are its items."""

    base: Path
    target: Path
    steps: tuple[int | None, ...]  # where the sizes do not tell

    def items(self, least_count: int) -> list[Region]:
        base, level = open_array(self.base), open_array(self.target)
        return _regions(self.target, max(base.size // max(level.size, 1), 1), least_count)

    def __call__(self, region: Region) -> Done:
        base, shape = Chunks(self.base), open_array(self.target).shape
        picks = [
            subsampling(length, smaller, step)[span.start : span.stop]
            for length, smaller, step, span in zip(
                base.shape, shape, self.steps, region, strict=True
            )
        ]
        pixels = np.empty(tuple(map(len, region)), base.dtype)
        covered = tuple(range(each[0], each[-1] + 1) for each in picks)
        for in_base, _ in pieces(covered, base.shape, base.unit):
            place = tuple(
                slice(*np.searchsorted(each, (part.start, part.stop)))
                for each, part in zip(picks, in_base, strict=True)
            )
            if pixels[place].size:
                taken = base.read_part(in_base)
                for axis, (each, own, part) in enumerate(zip(picks, place, in_base, strict=True)):
                    taken = taken.take(each[own] - part.start, axis)
                pixels[place] = taken
        return Done(_write(self.target, region, pixels), [])


Round = Filtering | Subsampling | Checking
"""The tasks of one array. A round begins when the one before it is done."""


class StorePlan(NamedTuple):
    """All that is known of a Zarr output before anything is written."""

    kind: str
    """Of the input."""
    images: list[Facts]
    create: Callable[[], None]
    """Writes all but the chunks that the rounds fill in."""
    rounds: list[Round]

"""The two kinds of task: filtering a region, and subsampling one for a lower level."""

import contextlib
import itertools
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._errors import RefusedValueError
from .._formats.document import Pixels, check_memory, is_nodata
from .._streaming.blocks import spans, within
from .._streaming.filtering import BlockFilter
from .._streaming.grouping import NO_STACK, check_channels, joined_axes
from .._streaming.levels import subsampling
from .._streaming.settings import Settings
from .._streaming.stream import COLLISIONS
from .arrays import open_array, unit_of, unit_path
from .regions import Region, pieces, region_sides
from .sources import Source


class Done(NamedTuple):
    sizes: dict[str, int]
    """Of the files that a task wrote. A chunk of nothing but the fill value has none."""
    notices: list[str]


def _write(target: Path, region: Region, pixels: Pixels) -> dict[str, int]:
    array, sizes = open_array(target, "r+"), {}
    for in_array, in_region in pieces(region, array.shape, unit_of(array)):
        array[in_array] = pixels[in_region]
        with contextlib.suppress(FileNotFoundError):
            path = unit_path(target, array, in_array)
            sizes[path] = os.stat(path).st_size
    return sizes


class Filtering:
    """Pairs of a region and the same with its halo are its items."""

    def __init__(
        self, source: Source, target: Path, settings: Settings, notices: list[str]
    ) -> None:
        self._source, self._target, self._settings = source, target, settings
        axes, shape = source.axes, source.shape
        outer = [axis for axis, name in enumerate(axes) if name not in "YXS"]
        joined = joined_axes(
            "".join(axes[n] for n in outer), [shape[n] for n in outer], settings, notices
        )
        depth, channel = (None if n is None else outer[n] for n in joined)
        if settings.is_volume and depth is None:
            raise RefusedValueError(NO_STACK)
        if "S" in axes:
            channel = axes.index("S")
        elif channel is not None:
            check_channels(shape[channel], 1, settings)
        self._block_axes = depth, axes.index("Y"), axes.index("X"), channel
        self._count = 1 if channel is None else shape[channel]

    def _filter(self, notices: list[str]) -> BlockFilter:
        return BlockFilter(self._source.page(), self._count, self._settings, notices)

    def items(self, least_count: int) -> list[tuple[Region, Region]]:
        apply, shape, array = self._filter([]), self._source.shape, open_array(self._target)
        halos = dict(
            zip(
                self._block_axes,
                (apply.plane_halo, apply.row_halo, apply.column_halo),
                strict=False,
            )
        )
        whole = [axis for axis in self._block_axes[3 * (not apply.is_global) :] if axis is not None]
        if apply.is_global:
            apply.check_whole(math.prod(shape[axis] for axis in halos if axis is not None))
        in_plane, item_bytes = self._block_axes[1:3], array.dtype.itemsize
        sides = region_sides(shape, unit_of(array), whole, in_plane, item_bytes, least_count)
        size = item_bytes * math.prod(map(min, sides, shape))
        check_memory(size, self._settings.max_memory, "use smaller chunks or shards")
        wraps = self._settings.options.mode == "wrap"
        parts = (spans(n, sides[axis], halos.get(axis, 0), wraps) for axis, n in enumerate(shape))
        return [tuple(zip(*each, strict=True)) for each in itertools.product(*parts)]  # type: ignore[misc]

    def _blocks(self, array: Pixels) -> Iterator[Pixels]:
        """Yield views of planes, rows, columns and samples."""
        axes = [
            array.ndim + (n == 3) if axis is None else axis
            for n, axis in enumerate(self._block_axes)
        ]
        arranged = np.moveaxis(array[..., np.newaxis, np.newaxis], axes, range(-4, 0))
        return (arranged[index] for index in np.ndindex(arranged.shape[:-4]))

    def __call__(self, item: tuple[Region, Region]) -> Done:
        (own, with_halo), notices = item, list[str]()
        apply, nodata = self._filter(notices), self._source.page().nodata
        pixels, invalid = self._source.read(with_halo)
        all_flags = itertools.repeat(None) if invalid is None else self._blocks(invalid)
        for block, flags in zip(self._blocks(pixels), all_flags, strict=False):
            flags = flags if flags is None or nodata is None else apply.by_pixel(flags)
            apply(block, flags)
            if (
                nodata is not None
                and flags is not None
                and (apply.by_pixel(is_nodata(block, nodata)) > flags).any()
            ):
                notices.append(f"{COLLISIONS}, and a Zarr has no mask to tell them apart")
        return Done(_write(self._target, own, pixels[tuple(map(within, own, with_halo))]), notices)


class Subsampling(NamedTuple):
    """Regions of the level are its items."""

    base: Path
    target: Path
    steps: tuple[int | None, ...]  # where the sizes do not tell

    def items(self, least_count: int) -> list[Region]:
        base, level = open_array(self.base), open_array(self.target)
        cost = level.dtype.itemsize * max(base.size // max(level.size, 1), 1)
        sides = region_sides(level.shape, unit_of(level), (), (), cost, least_count)
        parts = (
            [own for own, _ in spans(n, side, 0, False)]
            for n, side in zip(level.shape, sides, strict=True)
        )
        return list(itertools.product(*parts))

    def __call__(self, region: Region) -> Done:
        base, shape = open_array(self.base), open_array(self.target).shape
        picks = [
            subsampling(length, smaller, step)[span.start : span.stop]
            for length, smaller, step, span in zip(
                base.shape, shape, self.steps, region, strict=True
            )
        ]
        pixels = np.empty(tuple(map(len, region)), base.dtype)
        covered = tuple(range(each[0], each[-1] + 1) for each in picks)
        for in_base, _ in pieces(covered, base.shape, unit_of(base)):
            place = tuple(
                slice(*np.searchsorted(each, (part.start, part.stop)))
                for each, part in zip(picks, in_base, strict=True)
            )
            if pixels[place].size:
                taken = base[in_base]
                for axis, (each, own, part) in enumerate(zip(picks, place, in_base, strict=True)):
                    taken = taken.take(each[own] - part.start, axis)
                pixels[place] = taken
        return Done(_write(self.target, region, pixels), [])


Round = Filtering | Subsampling
"""The tasks of one array. A round begins when the one before it is done."""

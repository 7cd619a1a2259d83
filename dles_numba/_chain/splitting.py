"""`split` on an image beyond the memory. Each object must be whole to be split.

A tile reads a little further, for the objects that cross its seams. An object that reaches further
than that is split alone beforehand. The parts get names, and `label` then numbers them.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engine.regions.components import Components
from .._errors import RefusedValueError
from .._image.info import ImageInfo
from .._image.lazy import Block, Box, LazyImage, Pixels, read_alone, within
from .._operators.connected.rules import Joins, Tile, pieces_of, sizes_of
from .._operators.connected.splitting import BYTES_AROUND, BYTES_WITHIN, Split, name_dtype
from .._run.driver import Driver
from .._run.memory import check_memory, hold
from .._run.scratch import ScratchImage
from .._storage.places import Place
from .streaming import Corner, TileWork, as_tile

_REACH = 1 / 8
"""How far a tile reads beyond each face, as a share of its side."""
_NAME_BYTES = 16  # a tile's own result, and the names of all that it has read


def _extents(tile: Tile, found: Components) -> tuple[Pixels, Pixels]:
    """Return for each number its first index along each axis of the image, and its last plus 1."""
    starts, ends = found.places()
    lows = np.full((len(tile.own), found.count + 1), max(tile.whole))
    highs = np.zeros_like(lows)
    for bounds, places, merge in ((lows, starts, np.minimum), (highs, ends - 1, np.maximum)):
        for axis, indices in enumerate(np.unravel_index(places, found.shape)):
            merge.at(bounds[axis], found.numbers, indices + tile.origin[axis])
    return lows.T, highs.T + 1


class _Objects(NamedTuple):
    """Each array has a row for each."""

    seeds: Pixels
    """The flat place of its first pixel in the image."""
    lows: Pixels
    highs: Pixels

    def among(self, index: Any) -> "_Objects":
        return _Objects(*(each[index] for each in self))

    def box(self, whole: Sequence[int]) -> Box:
        """Return one around them all. With its margin, no object seems to end at the border."""
        starts, stops = (self.lows.min(0) - 1).clip(0), np.minimum(self.highs.max(0) + 1, whole)
        return tuple(map(range, starts.tolist(), stops.tolist()))


def _overlap(first: Box, second: Box) -> Box:
    pairs = zip(first, second, strict=True)
    return tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


class NamedParts(TileWork):
    def __init__(
        self, split: Split, image: LazyImage, inner_axes: int, folder: Place, max_memory: int
    ) -> None:
        info = image.info._replace(dtype=name_dtype(image.info.shape[-inner_axes:]))
        super().__init__(ScratchImage(info, inner_axes, folder), inner_axes)
        self._split, self._image, self._folder, self._limit = split, image, folder, max_memory
        grown = (1 + 2 * _REACH) ** inner_axes
        self.pixel_bytes = int(grown * (BYTES_AROUND + BYTES_WITHIN)) + _NAME_BYTES

    def components(self, tile: Tile) -> Components:
        return pieces_of(tile, None)

    def summary(self, tile: Tile, found: Components, cut: Pixels) -> Any:
        pieces = _Objects(tile.in_image(found.firsts()), *_extents(tile, found)).among(cut)
        margin = np.multiply(tile.own, _REACH) + 1
        reach = tile.origin - margin, np.add(tile.origin, tile.own) + margin
        return pieces, sizes_of(tile, found)[cut], reach

    def _named(self, plane: Corner, objects: _Objects) -> Pixels:
        box = objects.box(self.whole)
        block = read_alone(self._image, (*(range(n, n + 1) for n in plane), *box))
        tile = as_tile(block.cut((0,) * len(plane)), box, self.whole)
        return self._split.named_parts(tile, objects.seeds)

    def _stored(self, plane: Corner, alone: _Objects) -> ScratchImage:
        """Return the image for the parts of an object that is split alone."""
        shape = tuple(map(len, alone.box(self.whole)))
        info = ImageInfo(shape, self.result.info.dtype, "ZYX"[-len(shape) :])
        name = "-".join(map(str, ("object", *plane, *alone.seeds)))
        return ScratchImage(info, len(shape), self._folder / name)

    def split_alone(self, plane: Corner, alone: _Objects) -> None:
        names = self._named(plane, alone)
        self._stored(plane, alone).write(tuple(map(range, names.shape)), Block(names))

    def _check(self, alone: _Objects, size: int) -> int:
        """Return the memory that it takes."""
        box = alone.box(self.whole)
        need = math.prod(map(len, box)) * BYTES_AROUND + size * BYTES_WITHIN
        try:
            check_memory(need, self._limit, "make a mask in which less is joined")
        except RefusedValueError as error:
            spans = zip("zyx"[-len(box) :], alone.lows[0], alone.highs[0], strict=True)
            place = ", ".join(f"{axis} {low} to {high - 1}" for axis, low, high in spans)
            raise RefusedValueError(
                f"its object of {size:,} pixels at {place} is too large to split: {error}"
            ) from None
        return need

    def conclude(
        self, driver: Driver, plane: Corner, summaries: Sequence[Any], joins: Joins
    ) -> Sequence[Any]:
        pieces, sizes, reaches = zip(*summaries, strict=True)
        merges = np.minimum, np.minimum, np.maximum
        objects = _Objects(*map(joins.merged, merges, zip(*pieces, strict=True)))
        is_far, totals = np.zeros(joins.total, bool), joins.merged(np.add, sizes)
        for own, (low, high) in zip(joins.objects, reaches, strict=True):
            is_far[own] |= ((objects.lows[own] < low) | (objects.highs[own] > high)).any(-1)
        far = np.flatnonzero(is_far).tolist()
        need = max((self._check(objects.among([n]), int(totals[n])) for n in far), default=1)
        hold(need)
        tasks = [functools.partial(self.split_alone, plane, objects.among([n])) for n in far]
        driver.run(tasks, 1, lambda _: False)
        return [(objects.among(own), is_far[own]) for own in joins.objects]

    def pixels(self, plane: Corner, tile: Tile, found: Components, *known: Any) -> Pixels:
        cut, (joined, is_far) = known
        objects = _Objects(tile.in_image(found.firsts()), *_extents(tile, found))
        for own, whole in zip(objects, joined, strict=True):
            own[cut] = whole
        near = objects.among(np.delete(np.arange(found.count + 1), np.append(cut[is_far], 0)))
        box = tuple(range(at, at + n) for at, n in zip(tile.origin, found.shape, strict=True))
        names = np.zeros(found.shape, self.result.info.dtype)
        if len(near.seeds):
            shared = _overlap(box, reach := near.box(self.whole))
            names[within(shared, box)] = self._named(plane, near)[within(shared, reach)]
        far = joined.among(is_far)
        for number in np.unique(far.seeds, return_index=True)[1]:
            alone = far.among([number])
            shared = _overlap(box, reach := alone.box(self.whole))
            part = tuple(range(each.start, each.stop) for each in within(shared, reach))
            names[within(shared, box)] |= read_alone(self._stored(plane, alone), part).pixels
        return names

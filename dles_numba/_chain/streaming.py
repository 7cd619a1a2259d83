"""Connected steps on an image beyond the memory. They go tile by tile, in two passes.

The first pass joins the pieces that meet at the seams, and keeps only their summaries. The second
writes each tile's result into the scratch folder, from where any box of it can be read.
`_operators/connected/rules.py` has what each step makes of its pieces.
"""

import abc
import collections
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engine.regions.components import Components
from .._image.lazy import Block, Box, LazyImage, Pixels, as_part
from .._operators.connected.rules import Joins, Rule, Tile
from .._operators.images import absent_pixels
from .._run.blocks import Blocks, Limits, Sink
from .._run.driver import Driver
from .._run.scratch import ScratchImage
from .._run.views import WithMargin

Corner = tuple[int, ...]
"""The index of a tile's first pixel, after that of its plane or volume in a stack."""


class Seams(NamedTuple):
    """The pieces of a tile that lie on its seams."""

    cut: Pixels
    """Their numbers, in rising order."""
    faces: Mapping[tuple[Corner, int], Pixels]
    """For each run on a seam, the index of its piece in `cut`. A seam goes by the later of its two
    tiles, and by the axis along which they meet.
    """


def _seams(corner: Corner, tile: Tile, found: Components) -> Seams:
    faces, outer = {}, len(corner) - len(tile.own)
    for axis, length in enumerate(tile.own):
        following = list(corner)
        following[outer + axis] += length
        sides = [(corner, 0)] if tile.origin[axis] else []
        sides += [(tuple(following), length)] if length < tile.pixels.shape[axis] else []
        for later, index in sides:
            # Both tiles see the same pixels there, and so find the same runs.
            numbers = found.across(axis, index)
            faces[later, axis] = numbers[(np.diff(numbers, prepend=0) != 0) & (numbers != 0)]
    cut = np.unique(np.concatenate([np.empty(0, np.int64), *faces.values()]))
    return Seams(cut, {key: np.searchsorted(cut, each) for key, each in faces.items()})


def _joins(tiles: Sequence[Seams]) -> Joins:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    starts = np.cumsum([0, *(len(each.cut) for each in tiles)])
    sides = collections.defaultdict(list)
    for start, each in zip(starts, tiles, strict=False):
        for seam, pieces in each.faces.items():
            sides[seam].append(start + pieces)
    pairs = np.concatenate([np.empty((2, 0), np.int64), *sides.values()], axis=1)
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(starts[-1],) * 2)
    total, objects = connected_components(graph, directed=False)
    return Joins(np.split(objects, starts[1:-1]), total)


def as_tile(block: Block, box: Box, whole: tuple[int, ...]) -> Tile:
    """The block begins with the box, and may have one more layer along each axis."""
    absent = absent_pixels([block.pixels], block.invalid)
    return Tile(block.pixels, absent, tuple(n.start for n in box), tuple(map(len, box)), whole)


class TileWork(abc.ABC):
    """What is done to each tile. It can be sent to a cluster's worker."""

    def __init__(self, result: ScratchImage, inner_axes: int) -> None:
        self.result, self.whole = result, result.info.shape[-inner_axes:]

    @abc.abstractmethod
    def components(self, tile: Tile) -> Components: ...

    @abc.abstractmethod
    def summary(self, tile: Tile, found: Components, cut: Pixels) -> Any: ...

    @abc.abstractmethod
    def conclude(
        self, driver: Driver, plane: Corner, summaries: Sequence[Any], joins: Joins
    ) -> Sequence[Any]:
        """Return for each tile of one plane or volume what it must know of the others."""

    @abc.abstractmethod
    def pixels(self, plane: Corner, tile: Tile, found: Components, *known: Any) -> Pixels:
        """Return a tile's result. `known` is the `cut` of its seams, and its conclusion."""

    def _tiles(self, box: Box, block: Block) -> Iterator[tuple[Corner, Tile, Block]]:
        outer, inner = box[: -len(self.whole)], box[-len(self.whole) :]
        for index in np.ndindex(*map(len, outer)):
            plane = tuple(span[n] for span, n in zip(outer, index, strict=True))
            yield plane, as_tile(block.cut(index), inner, self.whole), block.cut(index)

    def survey(self, box: Box, block: Block) -> list[tuple[Box, Corner, Seams, Any]]:
        found = []
        for plane, tile, _ in self._tiles(box, block):
            pieces = self.components(tile)
            seams = _seams((*plane, *tile.origin), tile, pieces)
            found.append((box, plane, seams, self.summary(tile, pieces, seams.cut)))
        return found

    def write(self, blocks: Blocks, box: Box, known: Mapping[Corner, tuple[Pixels, Any]]) -> None:
        for plane, tile, (_, invalid) in self._tiles(box, blocks.read(box)):
            pixels = self.pixels(plane, tile, self.components(tile), *known[plane])
            own: Any = (*[np.newaxis] * len(plane), *as_part(tuple(map(range, tile.own))))
            result = Block(pixels, invalid).cut(own)
            self.result.write((*(range(n, n + 1) for n in plane), *box[len(plane) :]), result)


class ByRule(TileWork):
    def __init__(self, rule: Rule, result: ScratchImage, inner_axes: int) -> None:
        super().__init__(result, inner_axes)
        self._rule = rule

    def components(self, tile: Tile) -> Components:
        return self._rule.components(tile)

    def summary(self, tile: Tile, found: Components, cut: Pixels) -> Any:
        return self._rule.summary(tile, found, cut)

    def conclude(
        self, driver: Driver, plane: Corner, summaries: Sequence[Any], joins: Joins
    ) -> Sequence[Any]:
        return self._rule.conclude(summaries, joins)

    def pixels(self, plane: Corner, tile: Tile, found: Components, *known: Any) -> Pixels:
        return self._rule.result(tile, found, *known)


class TiledPasses:
    """Takes an upright view of an image that is stored, since it reads that twice."""

    def __init__(self, image: LazyImage, work: TileWork, pixel_bytes: int, limits: Limits) -> None:
        rank, self._work = len(image.unit), work
        seams = [int(axis >= rank - len(work.whole)) for axis in range(rank)]
        sink = Sink(work.result.unit, "save it in smaller tiles", pixel_bytes=pixel_bytes)
        self.blocks = [Blocks(WithMargin(image, [0] * rank, seams), sink, limits)]

    def run(self, driver: Driver) -> list[str]:
        (blocks,), work, driver = self.blocks, self._work, driver.for_share(1 / 2)
        planes: dict[Corner, list[tuple[Box, Seams, Any]]] = collections.defaultdict(list)

        def take(tiles: list[tuple[Box, Corner, Seams, Any]]) -> bool:
            for box, plane, seams, summary in tiles:
                planes[plane].append((box, seams, summary))
            return False

        driver.survey(blocks, work.survey, take)
        known: dict[Box, dict[Corner, Any]] = {box: {} for each in blocks.groups() for box in each}
        for plane in sorted(planes):
            boxes, seams, summaries = zip(*planes.pop(plane), strict=True)
            conclusions = work.conclude(driver, plane, summaries, _joins(seams))
            for box, own, conclusion in zip(boxes, seams, conclusions, strict=True):
                known[box][plane] = own.cut, conclusion
        tasks = [functools.partial(work.write, blocks, *each) for each in known.items()]
        driver.run(tasks, blocks.at_once, lambda _: driver.report(1 / len(tasks)))
        blocks.forget()
        return []

"""Connected steps as rules for one tile, so that they can also take an image beyond the memory.

Each tile finds its own components. Neighboring tiles share one layer of pixels, their seam, and the
pieces that meet there are joined into objects. A rule sums up a tile's pieces, draws a conclusion
from the summaries of all tiles, and then gives each tile's result. An image in memory is one tile.
"""

import abc
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._engine.regions.components import Components
from ..._errors import RefusedValueError
from ..images import Image

NAME_A_METHOD = (
    "pass --method labels if each value is an object, or --method mask if they all count as one, "
    "or threshold it first"
)
_NO_PIECES = np.empty(0, np.int64)


class Tile(NamedTuple):
    pixels: Image
    absent: Image | None
    origin: tuple[int, ...]
    """The index of its first pixel in the image."""
    own: tuple[int, ...]
    """Its shape without the last layers, which belong to the next tiles."""
    whole: tuple[int, ...]
    """The shape of the image."""

    @classmethod
    def of_all(cls, image: Image, absent: Image | None) -> "Tile":
        return cls(image, absent, (0,) * image.ndim, image.shape, image.shape)

    def borders(self) -> Iterator[tuple[int, int]]:
        """Yield the axis and the index of each of its faces that lies on the image's border."""
        for axis, length in enumerate(self.pixels.shape):
            if not self.origin[axis]:
                yield axis, 0
            if self.origin[axis] + length == self.whole[axis]:
                yield axis, length - 1

    def in_image(self, places: Image) -> Image:
        """Turn flat places in the tile into those in the image."""
        indices = np.unravel_index(places, self.pixels.shape)
        moved = tuple(each + start for each, start in zip(indices, self.origin, strict=True))
        return np.asarray(np.ravel_multi_index(moved, self.whole))

    def objects(self, background: int = 0) -> Image:
        is_object = self.pixels != background
        return np.asarray(is_object if self.absent is None else is_object & ~self.absent)

    def keeping(self, stays: Image) -> Image:
        """Return its pixels, with the others cleared."""
        image, stays = self.pixels, stays if self.absent is None else stays | self.absent
        return np.asarray(np.where(stays, image, 0) if image.dtype.kind == "f" else image * stays)


class Joins(NamedTuple):
    """Which pieces on the seams are one object."""

    objects: Sequence[Image]
    """For each tile, the object of each such piece. They count from 0."""
    total: int

    def merged(self, merge: np.ufunc, facts: Sequence[Image]) -> Image:
        """Take a fact about the pieces of each tile, and return it for each object."""
        objects, values = np.concatenate(self.objects), np.concatenate(facts)
        order = np.argsort(objects, kind="stable")
        starts = np.searchsorted(objects[order], np.arange(self.total))
        return np.asarray(merge.reduceat(values[order], starts, dtype=values.dtype))


def as_integers(labels: Image) -> Image:
    """Only equality counts, so the bits serve. Adding 0 turns -0.0 into 0.0."""
    return (labels + 0 if labels.dtype.kind == "f" else labels).view(f"u{labels.itemsize}")


def pieces_of(tile: Tile, connectivity: int | None, background: int = 0) -> Components:
    """Return the connected sets of one value. By default all neighbors that touch count."""
    reach = connectivity or tile.pixels.ndim
    if tile.absent is None and not background:
        return Components(as_integers(tile.pixels), reach)
    return Components(as_integers(tile.pixels), reach, None, ~tile.objects(background))


def values_of(tile: Tile, found: Components) -> Image:
    """Return the value of each piece, from the number 1 on."""
    return np.asarray(tile.pixels[np.unravel_index(found.firsts()[1:], tile.pixels.shape)])


def sizes_of(tile: Tile, found: Components) -> Image:
    """Count the pixels for each number. Those of a seam count in the later tile."""
    sizes = found.sizes().astype(np.int64)
    for axis, length in enumerate(tile.own):
        if length < tile.pixels.shape[axis]:
            face = found.across(axis, length)[tuple(map(slice, tile.own[:axis]))]
            sizes -= np.bincount(face.ravel(), minlength=len(sizes))
    return sizes


def extremes(values: Image) -> Image:
    return np.array([values.min(), values.max()]) if values.size else values.copy()


def require_one_value(values: Image, ways_out: str = NAME_A_METHOD) -> None:
    if values.size and values.min() < values.max():
        raise RefusedValueError(
            f"it has several values beside the background, so it is no plain mask; {ways_out}"
        )


class Rule(abc.ABC):
    """`cut` lists the numbers of a tile's pieces that lie on a seam, in rising order."""

    @abc.abstractmethod
    def components(self, tile: Tile) -> Components: ...

    @abc.abstractmethod
    def summary(self, tile: Tile, found: Components, cut: Image) -> Any:
        """Return what the other tiles must know of this one. It is small."""

    @abc.abstractmethod
    def conclude(self, summaries: Sequence[Any], joins: Joins) -> Sequence[Any]:
        """Return for each tile what it must know of the others."""

    @abc.abstractmethod
    def result(self, tile: Tile, found: Components, cut: Image, conclusion: Any) -> Image: ...

    def on_whole(self, image: Image, absent: Image | None) -> Image:
        found = self.components(tile := Tile.of_all(image, absent))
        summary = self.summary(tile, found, _NO_PIECES)
        (conclusion,) = self.conclude([summary], Joins([_NO_PIECES], 0))
        return self.result(tile, found, _NO_PIECES, conclusion)


class RuleByFacts(Rule):
    """It decides on each object by a few facts, which follow from those of its pieces."""

    MERGES: ClassVar[tuple[np.ufunc, ...]]

    @abc.abstractmethod
    def facts(self, tile: Tile, found: Components) -> tuple[Image, ...]:
        """Each has an entry for each number."""

    @abc.abstractmethod
    def decide(self, tile: Tile, found: Components, *facts: Image) -> Image: ...

    def summary(self, tile: Tile, found: Components, cut: Image) -> Any:
        return [each[cut] for each in self.facts(tile, found)]

    def conclude(self, summaries: Sequence[Any], joins: Joins) -> Sequence[Any]:
        facts = list(map(joins.merged, self.MERGES, zip(*summaries, strict=True)))
        return [[each[objects] for each in facts] for objects in joins.objects]

    def result(self, tile: Tile, found: Components, cut: Image, conclusion: Any) -> Image:
        facts = self.facts(tile, found)
        for own, joined in zip(facts, conclusion, strict=True):
            own[cut] = joined
        return self.decide(tile, found, *facts)

    def on_whole(self, image: Image, absent: Image | None) -> Image:
        found = self.components(tile := Tile.of_all(image, absent))
        return self.decide(tile, found, *self.facts(tile, found))

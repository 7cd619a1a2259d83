"""The rules that clean a mask or a label image: of holes, of small objects, and at its border."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._engine.regions.components import Components
from ..images import Image
from .rules import (
    Joins,
    Rule,
    RuleByFacts,
    Tile,
    extremes,
    pieces_of,
    require_one_value,
    sizes_of,
    values_of,
)


class ClearBorder(RuleByFacts):
    MERGES = (np.logical_or,)

    def components(self, tile: Tile) -> Components:
        return pieces_of(tile, None)

    def facts(self, tile: Tile, found: Components) -> tuple[Image, ...]:
        return (found.touch(tile.borders()),)

    def decide(self, tile: Tile, found: Components, *facts: Image) -> Image:
        (touches_border,) = facts
        return tile.keeping(found.painted(~touches_border[found.numbers]))


@dataclasses.dataclass
class FillHoles(RuleByFacts):
    """Its pieces are those of the background. A hole has only one value around it."""

    connectivity: int
    MERGES = np.logical_or, np.minimum, np.maximum

    def components(self, tile: Tile) -> Components:
        is_wall = tile.pixels != 0 if tile.absent is None else (tile.pixels != 0) | tile.absent
        return Components(is_wall, self.connectivity, 1)

    def facts(self, tile: Tile, found: Components) -> tuple[Image, ...]:
        is_open = found.touch(tile.borders())
        if tile.absent is not None:
            is_open |= found.walls(tile.absent, ~is_open, self.connectivity)[1] != 0
        return is_open, *found.walls(tile.pixels, ~is_open, self.connectivity)

    def decide(self, tile: Tile, found: Components, *facts: Image) -> Image:
        is_open, lowest, highest = facts
        is_hole = ~is_open & (lowest == highest)
        result = found.painted((highest * is_hole)[found.numbers]).view(tile.pixels.dtype)
        np.copyto(result, tile.pixels, where=tile.pixels != 0)
        return result


@dataclasses.dataclass
class RemoveSmallObjects(Rule):
    """The objects of a mask are its components. A label is one object, also in several places."""

    max_size: int
    connectivity: int
    method: str | None

    def components(self, tile: Tile) -> Components:
        if self.method == "mask":
            return Components(tile.objects(), self.connectivity)
        return pieces_of(tile, self.connectivity)

    def summary(self, tile: Tile, found: Components, cut: Image) -> Any:
        sizes, values = sizes_of(tile, found), values_of(tile, found)
        if self.method != "labels":
            return extremes(values), sizes[cut]
        labels, of_pieces = np.unique(values, return_inverse=True)
        return labels, np.bincount(of_pieces, sizes[1:])

    def conclude(self, summaries: Sequence[Any], joins: Joins) -> Sequence[Any]:
        """Return the whole size for each entry of a summary."""
        values, sizes = zip(*summaries, strict=True)
        if self.method is None:
            require_one_value(np.concatenate(values))
        if self.method == "labels":
            labels = np.unique(np.concatenate(values))
            joins = Joins([np.searchsorted(labels, each) for each in values], len(labels))
        totals = joins.merged(np.add, sizes)
        return [totals[objects] for objects in joins.objects]

    def result(self, tile: Tile, found: Components, cut: Image, conclusion: Any) -> Image:
        sizes = sizes_of(tile, found)
        if self.method == "labels":
            sizes[1:] = conclusion[np.unique(values_of(tile, found), return_inverse=True)[1]]
        else:
            sizes[cut] = conclusion
        return tile.keeping(found.painted((sizes > self.max_size)[found.numbers]))

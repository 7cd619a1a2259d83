"""The rules that number objects, in the order of their first pixels in the whole image."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._engine.regions.components import Components
from ..._errors import RefusedValueError
from ..._image.info import white
from ..images import Image
from .rules import (
    NAME_A_METHOD,
    Joins,
    Rule,
    Tile,
    extremes,
    pieces_of,
    require_one_value,
    values_of,
)

_MOST = np.iinfo(np.uint32).max
_PIECES_PER_LABEL = 2


def check_count(count: int) -> None:
    if count > _MOST:
        raise RefusedValueError(f"its {count:,} objects are too many for uint32")


class _Streaks(NamedTuple):
    """A streak is a piece on a seam, or else the pieces that begin between such ones in one row.

    No object of another tile can begin within a streak, so its numbers follow each other. There are
    few streaks, however many objects a tile has.
    """

    places: Image
    """Of their first pixels, in the image."""
    counts: Image
    of_cut: Image
    """The streak of each piece on a seam."""


def _streaks(tile: Tile, found: Components, cut: Image) -> _Streaks:
    firsts = found.firsts()[1:]
    is_head = np.append(np.diff(firsts // found.shape[-1], prepend=-1) > 0, True)
    is_head[cut - 1] = is_head[cut] = True
    heads = np.flatnonzero(is_head)
    places = tile.in_image(firsts[heads[:-1]])
    return _Streaks(places, np.diff(heads), np.searchsorted(heads, cut - 1))


def _first_numbers(tiles: Sequence[_Streaks], joins: Joins) -> list[Image]:
    """Return the number with which each streak begins."""
    firsts = joins.merged(np.minimum, [each.places[each.of_cut] for each in tiles])
    places, counts = [firsts], [np.ones_like(firsts)]
    for each in tiles:  # a joined object counts once, at its own first pixel
        places.append(np.delete(each.places, each.of_cut))
        counts.append(np.delete(each.counts, each.of_cut))
    all_places, all_counts = np.concatenate(places), np.concatenate(counts)
    check_count(int(all_counts.sum()))
    order, numbers = np.argsort(all_places), np.empty_like(all_counts)
    numbers[order] = np.cumsum(all_counts[order]) - all_counts[order] + 1
    of_joined, *of_inner = np.split(numbers, np.cumsum([len(each) for each in places[:-1]]))
    return [
        np.insert(inner, each.of_cut - np.arange(len(objects)), of_joined[objects])
        for each, inner, objects in zip(tiles, of_inner, joins.objects, strict=True)
    ]


@dataclasses.dataclass
class Label(Rule):
    connectivity: int | None = None
    background: int = 0
    method: str | None = None

    def components(self, tile: Tile) -> Components:
        if self.method == "mask":
            return Components(tile.objects(self.background), self.connectivity or len(tile.own))
        return pieces_of(tile, self.connectivity, self.background)

    def summary(self, tile: Tile, found: Components, cut: Image) -> Any:
        return _streaks(tile, found, cut), extremes(values_of(tile, found))

    def conclude(self, summaries: Sequence[Any], joins: Joins) -> Sequence[Any]:
        streaks, values = zip(*summaries, strict=True)
        if self.method is None:
            require_one_value(np.concatenate(values))
        return _first_numbers(streaks, joins)

    def result(self, tile: Tile, found: Components, cut: Image, conclusion: Any) -> Image:
        counts = _streaks(tile, found, cut).counts
        shifts = np.repeat(conclusion - (np.cumsum(counts) - counts), counts)
        numbers = (np.arange(found.count) + shifts).astype(np.uint32)
        return found.painted(numbers[found.numbers - 1])


class LabelIfMask(Label):
    """For measuring an image that does not say whether it is a mask. Labels stay as they are.

    A mask has one value. Labels are whole numbers, and unlike gray levels, most are in one piece.
    """

    def summary(self, tile: Tile, found: Components, cut: Image) -> Any:
        return _streaks(tile, found, cut), np.unique(values_of(tile, found))

    def conclude(self, summaries: Sequence[Any], joins: Joins) -> Sequence[Any]:
        values = np.unique(np.concatenate([each for _, each in summaries]))
        pieces = joins.total + sum(each.counts.sum() - len(each.of_cut) for each, _ in summaries)
        are_names = np.all((values > 0) & (values <= float(_MOST)) & (values % 1 == 0))
        is_one_label = pieces == 1 and are_names and values[0] not in (255, white(values.dtype))
        if self.method == "mask" or (len(values) < 2 and not is_one_label):
            return super().conclude(summaries, joins)
        if not are_names or pieces > _PIECES_PER_LABEL * len(values):
            raise RefusedValueError(f"it looks like neither a mask nor labels; {NAME_A_METHOD}")
        return [None] * len(summaries)

    def result(self, tile: Tile, found: Components, cut: Image, conclusion: Any) -> Image:
        if conclusion is None:
            return found.painted(values_of(tile, found).astype(np.uint32)[found.numbers - 1])
        return super().result(tile, found, cut, conclusion)

"""The "projected" method: the pixel of each window that is nearest to a given color, its aim."""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._simd import (
    LANES,
    Lanes,
    any_lane,
    convert,
    full,
    load,
    mask_of,
    maximum,
    minimum,
    squared_byte_distance,
    store,
    where,
    zeros,
)
from ..definition.levels import INFINITE_LEVEL, difference, level
from ..tiles.keys import Plane, key_to_float


class ChannelPlanes(NamedTuple):
    """A plane for each channel. Up to four 8-bit channels are packed into one, for both fields."""

    keys: Plane  # all channels, which break ties
    levels: Plane  # the channels that count in the distance


GROUP = 16
"""Taps are looked at for ties only if their group has one."""


class Scores(NamedTuple):
    by_tap: Plane  # a vector for each
    by_group: Plane  # the least
    tied: Plane  # the first taps of groups


class Comparison(NamedTuple):
    aim: ChannelPlanes
    center: int  # where in its window's box a pixel lies
    alpha_bits: int  # of the last key; 0 unless the own pixel must be as visible as the winner
    transparent: int  # those bits where alpha is 0
    also_transparent: int  # where it is -0.0


@inline_cases
def _aim(levels: Plane, comparison: Comparison, origin: int) -> Any:
    return comparison.aim.levels, origin + comparison.center


@case(_aim, types.uint32)
def _packed_aim(levels: Plane, comparison: Comparison, origin: int) -> Any:
    return load(comparison.aim.levels[0], origin + comparison.center)


@inline_cases
def _distance(levels: Plane, at: int, aim: Any) -> Lanes:
    """The channels are summed in their order, with no fused steps, so all processors agree."""
    total, (aim_levels, center) = full(0.0, np.float64), aim
    for channel in range(len(levels)):
        gap = difference(load(levels[channel], at), load(aim_levels[channel], center))
        total += gap * gap
    return total


@case(_distance, types.uint32)
def _packed_distance(levels: Plane, at: int, aim: Any) -> Lanes:
    return convert(squared_byte_distance(load(levels[0], at), aim), np.float32)


@kernel
def without_alpha(words: Plane, size: int, colors: Plane) -> None:
    for index in range(0, size, LANES):
        store(colors[0], index, load(words[0], index) >> 8)


@inline
def _is_transparent(keys: Plane, at: int, comparison: Comparison) -> Lanes:
    alpha = load(keys[len(keys) - 1], at) & comparison.alpha_bits
    return (alpha == comparison.transparent) | (alpha == comparison.also_transparent)


@inline
def _list_tied_groups(scoring: Scores, taps: int, best: Lanes) -> int:
    count = 0
    for first in range(0, taps, GROUP):
        scoring.tied[np.uint64(count)] = first
        count += any_lane(load(scoring.by_group, first // GROUP * LANES) == best)
    return count


@inline
def _break_ties(
    keys: Plane, origin: int, offsets: Plane, scoring: Scores, best: Lanes, winners: Plane
) -> None:
    """Take the largest key of the tied pixels, drop those that lack it, and go on to the next."""
    scores, tied = scoring.by_tap, scoring.tied[: _list_tied_groups(scoring, len(offsets), best)]
    for channel in range(len(keys)):
        plane = keys[channel]
        top = zeros(plane)
        for first in tied:
            for tap in range(first, min(first + GROUP, len(offsets))):
                key = load(plane, origin + offsets[np.uint64(tap)])
                top = where(load(scores, tap * LANES) == best, maximum(top, key), top)
        store(winners[channel], origin, top)
        for first in tied[: len(tied) * (channel + 1 < len(keys))]:
            for tap in range(first, min(first + GROUP, len(offsets))):
                is_top = load(plane, origin + offsets[np.uint64(tap)]) == top
                store(scores, tap * LANES, where(is_top, load(scores, tap * LANES), np.nan))


@inline
def _replace(winners: Plane, origin: int, is_replaced: Lanes, keys: Plane, at: int) -> None:
    for channel in range(len(keys)):
        key = where(is_replaced, load(keys[channel], at), load(winners[channel], origin))
        store(winners[channel], origin, key)


@kernel
def select_nearest(
    candidates: ChannelPlanes,
    own: ChannelPlanes,
    comparison: Comparison,
    is_present: Plane,
    rows: Plane,
    width: int,
    offsets: Plane,
    scoring: Scores,
    winners: Plane,
    stop: Plane,
) -> None:
    """`own` and `is_present` may be empty. A pixel that is no candidate scores NaN."""
    for row in rows:
        for origin in range(row, row + width, LANES):
            best, has_some = full(np.inf, scoring.by_tap), mask_of(0)
            aim = _aim(candidates.levels, comparison, origin)
            for first in range(0, len(offsets), GROUP):
                least = full(np.inf, best)
                for tap in range(first, min(first + GROUP, len(offsets))):
                    at = origin + offsets[np.uint64(tap)]
                    score = _distance(candidates.levels, at, aim)
                    if len(is_present):
                        score = where(load(is_present, at) != 0, score, np.nan)
                        has_some |= score == score
                    store(scoring.by_tap, tap * LANES, score)
                    least = minimum(score, least)
                store(scoring.by_group, first // GROUP * LANES, least)
                best = minimum(least, best)
            _break_ties(candidates.keys, origin, offsets, scoring, best, winners)

            center = origin + comparison.center
            if len(is_present):  # there the aim is NaN, or the dtype's neutral extreme
                _replace(winners, origin, ~has_some, comparison.aim.keys, center)
            if len(own.keys):
                is_alike = ~(
                    _is_transparent(own.keys, center, comparison)
                    ^ _is_transparent(winners, origin, comparison)
                )
                is_as_near = _distance(own.levels, center, aim) <= best
                _replace(winners, origin, is_as_near & is_alike, own.keys, center)
            if stop[0]:
                return


@inline_cases
def _key_level(like: Plane, keys: Lanes, levels: Plane) -> Lanes:
    return convert(keys, levels)


@case(_key_level, types.Float)
def _float_key_level(like: Plane, keys: Lanes, levels: Plane) -> Lanes:
    values = key_to_float(keys, like)
    infinite = convert(where(values > 0.0, full(1.0, like), -1.0), levels) * INFINITE_LEVEL
    return where(abs(values) == np.inf, infinite, level(values, levels))


@kernel
def split_channels(interleaved: Plane, size: int, planes: Plane) -> None:
    """Fill as many planes as there are, from pixels of `len(interleaved[0])` channels."""
    for channel in range(len(planes)):
        for index in range(size):
            planes[channel, index] = interleaved[index, channel]


@kernel
def join_channels(planes: Plane, size: int, interleaved: Plane) -> None:
    for channel in range(len(planes)):
        for index in range(size):
            interleaved[index, channel] = planes[channel, index]


@kernel
def find_levels(pixels: ChannelPlanes, size: int, like: Plane) -> None:
    """`like` has the dtype of the samples."""
    for channel in range(len(pixels.levels)):
        for index in range(0, size, LANES):
            keys = load(pixels.keys[channel], index)
            store(pixels.levels[channel], index, _key_level(like, keys, pixels.levels))

"""The screen of "projected": distances in float32, for samples that fit that.

The candidates that come within the error of the best one contend. Mostly they are copies of one
pixel, which then wins. Only the other windows are redone exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import case, inline
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    Lanes,
    any_lane,
    full,
    highest,
    load,
    maximum,
    minimum,
    multiply_add,
    reinterpret,
    sqrt,
    store,
    where,
    zeros,
)
from ..dles.shortlists import (
    fetch,
    hide_absent,
    hide_faint,
    load_windows,
    store_windows,
    top_opacity,
)
from ..tiles.keys import Plane, key_to_float
from .projection import (
    Projection,
    Scratch,
    color_planes,
    find_winners,
    list_within,
    or_own,
    own_is_candidate,
    score_limit,
    select,
)

# Bounds on the error of the difference of two distances, each with a reserve.
_ROUNDING = 2.0**-23  # relative to the distance, for each channel and 16 further steps
_SNAPPING = 1.25 * 2.0**-20  # relative to the marginal; each of four colors moves by up to 2 ulps
_UNDERFLOW = 2.0**-60

# Beyond these, squares overflow or underflow, so that all candidates would contend.
_HUGE, _TINY = 2.0**50, 2.0**-36
_MOST_TINY_SHARE = 1 / 64


@kernel
def refuse_extremes(planes: Plane, size: int) -> None:
    """Give the tile up, by raising, if it has a huge value or many tiny ones."""
    top, tiny = zeros(planes), full(0, np.int32)
    for channel in range(len(planes)):
        for index in range(0, size, LANES):
            values = abs(load(planes[channel], index))
            top = maximum(values, top)
            tiny += where(where(values < _TINY, values, 0.0) > 0.0, full(1, tiny), 0)
    if highest(top) > _HUGE or highest(tiny) > len(planes) * size // LANES * _MOST_TINY_SHARE:
        raise ValueError


class Screen(NamedTuple):
    """The scratch for one vector of windows."""

    marginals: Plane  # a vector for each plane of levels
    scores: Plane  # a vector for each candidate; NaN in the windows that do not hold it
    contenders: Plane
    winners: Plane  # a vector for each plane; right where all contenders are alike
    exact: Scratch


class Chosen(NamedTuple):
    """Some of the candidates of `taps`."""

    taps: Any
    numbers: Plane


@case(load_windows, Chosen)
def _load_chosen(chosen: Chosen, planes: Any, origin: int) -> Lanes:
    return load_windows(chosen.taps, planes, origin)


@case(fetch, Chosen)
def _fetch_chosen(chosen: Chosen, planes: Any, origin: int, tap: Any) -> Lanes:
    return fetch(chosen.taps, planes, origin, chosen.numbers[tap])


@case(hide_absent, Chosen)
def _hide_from_chosen(chosen: Chosen, tap: Any, distances: Lanes, far: float) -> Lanes:
    return hide_absent(chosen.taps, chosen.numbers[tap], distances, far)


@case(score_limit, Screen)
def _score_limit(screen: Screen, tile: Projection, taps: Any, origin: int, score: Lanes) -> Lanes:
    colors, size = color_planes(tile.known_colors, tile.marginal.levels), full(0.0, score)
    if tile.has_floats:
        for channel in range(colors):
            size += abs(load_windows(taps, tile.marginal.levels[channel], origin))
    reach = sqrt(score) * (1.0 + (colors + 16) * _ROUNDING) + (size * _SNAPPING + _UNDERFLOW)
    return reach * reach


@inline
def _score_all(
    screen: Screen, tile: Projection, taps: Any, origin: int, count: int
) -> tuple[Lanes, Lanes]:
    """Score the candidates. Return the best score, and that of the window's own pixel or NaN."""
    levels, has_own = tile.candidates.levels, len(tile.own.keys)
    colors, top = color_planes(tile.known_colors, levels), top_opacity(tile.opacity, taps, origin)
    own = where(own_is_candidate(tile, taps, origin), zeros(levels), np.nan)
    for channel in range(colors):
        marginal = load_windows(taps, tile.marginal.levels[channel], origin)
        store(screen.marginals, channel * LANES, marginal)
        if has_own:
            gap = load_windows(taps, tile.own.levels[channel], origin) - marginal
            own = multiply_add(gap, gap, own)

    best = minimum(own, np.inf)
    for tap in range(np.uint64(count)):
        score = hide_absent(taps, tap, full(0.0, best), np.nan)
        score = hide_faint(tile.opacity, top, taps, origin, tap, score, np.nan)
        for channel in range(colors):
            marginal = load(screen.marginals, channel * LANES)
            gap = fetch(taps, levels[channel], origin, tap) - marginal
            score = multiply_add(gap, gap, score)
        if len(tile.is_present):
            score = where(fetch(taps, tile.is_present, origin, tap) != 0, score, np.nan)
        store(screen.scores, np.int64(tap) * LANES, score)
        best = minimum(score, best)
    return best, own


@case(select, Screen)
def _select(screen: Screen, tile: Projection, taps: Any, origin: int, count: int) -> None:
    best, own = _score_all(screen, tile, taps, origin, count)
    limit = score_limit(screen, tile, taps, origin, best)
    contenders = screen.contenders[: list_within(screen.scores, count, limit, screen.contenders)]

    # A bit is in doubt if one contender has it set and another has it clear.
    doubts = where(best < np.inf, zeros(tile.winners), 1)
    for channel in range(len(tile.winners)):
        set_bits = clear_bits = zeros(tile.winners)
        if len(tile.own.keys):
            pixel = load_windows(taps, tile.own.keys[channel], origin)
            set_bits, clear_bits = where(own <= limit, (pixel, ~pixel), (set_bits, clear_bits))
        plane = tile.candidates.keys[channel]
        for tap in contenders:
            contends = load(screen.scores, np.int64(tap) * LANES) <= limit
            pixel = fetch(taps, plane, origin, tap)
            set_bits |= where(contends, pixel, 0)
            clear_bits |= where(contends, ~pixel, 0)
        store(screen.winners, channel * LANES, set_bits)
        store_windows(taps, tile.winners[channel], origin, set_bits)
        doubts |= set_bits & clear_bits
    if not any_lane(doubts != 0):
        return

    count = list_within(screen.scores, count, where(doubts != 0, limit, -1.0), screen.contenders)
    own_wins = find_winners(tile, Chosen(taps, screen.contenders), origin, count, screen.exact)
    for channel in range(len(tile.winners)):
        exact = key_to_float(load(screen.exact.winners, channel * LANES), best)
        exact = or_own(tile, taps, origin, channel, own_wins, reinterpret(exact, doubts))
        plain = load(screen.winners, channel * LANES)
        store_windows(taps, tile.winners[channel], origin, where(doubts != 0, exact, plain))

"""DLES proper: the pixel of each window that is nearest to the window's LES.

A vector of windows scores its candidates on the float32 screen. Where another pixel comes
within the error bound of the best, float64 and the tie rules decide.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit.compiling import inline
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    Lanes,
    any_lane,
    bits,
    comes_after,
    differs,
    full,
    load,
    mask_of,
    maximum,
    minimum,
    store,
    where,
    zeros,
)
from ..definition.bounds import Point, level_part
from ..definition.cascade import outranks, tie_limit
from ..definition.eigen import Eigen, with_gray_hue
from ..definition.formulas import by_distance, formula, gaps_between
from ..definition.levels import difference, power_of_two_below
from ..tiles.keys import Plane
from .champion_keys import exact_pixel, exact_supremum
from .screen import Planes, Scratch, Words, make_scoring, score, score_limit
from .shortlists import (
    fetch,
    fetch_point,
    hide_absent,
    hide_faint,
    load_windows,
    store_windows,
    top_opacity,
    weight_color,
    weight_words,
)


@inline
def _list_contenders(scratch: Scratch, tap_count: int, limit: Lanes) -> int:
    count = 0
    for tap in range(tap_count):
        windows = bits(load(scratch.scores, tap * LANES) < limit)
        scratch.contenders[np.uint64(count)], scratch.windows[np.uint64(count)] = tap, windows
        count += windows != 0
    return count


@inline
def _settle_plainly(
    planes: Planes, origin: int, reference: Eigen, taps: Any, scratch: Scratch, count: int
) -> tuple[Words, Lanes]:
    """Return each window's contender with the highest lo, then hi, and where that may not win.

    It does win if all contenders have one color, as when only alpha differs. It also wins if it has
    the hi and the hue of a colored supremum, as in areas with a clipped channel.
    """
    best = last = zeros(planes.colors)
    winners, has_some, has_other_colors = zeros(planes.words), mask_of(0), mask_of(0)
    for each in range(np.uint64(count)):
        tap, contends = scratch.contenders[each], mask_of(scratch.windows[each])
        color = weight_color(taps, tap, fetch(taps, planes.colors, origin, tap))
        words = weight_words(taps, tap, fetch(taps, planes.words, origin, tap))
        is_higher = comes_after((color.lo, color.hi, *words), (best.lo, best.hi, *winners))
        wins = contends & (is_higher | ~has_some)
        best, winners = where(wins, color, best), where(wins, words, winners)
        has_other_colors |= contends & has_some & differs(color, last)
        last, has_some = where(contends, color, last), has_some | contends
    is_top = (best.hi == reference.hi) & (reference.hi != reference.lo)
    is_top &= mask_of(-planes.distance.traits.is_bounded)
    return winners, has_other_colors & ~is_top


@inline
def _color(planes: Planes, origin: int, taps: Any, tap: Any) -> Eigen:
    return weight_color(taps, tap, exact_pixel(fetch(taps, planes.colors, origin, tap)))


@inline
def _safe_scale(
    planes: Planes, origin: int, reference: Eigen, taps: Any, scratch: Scratch, count: int
) -> Lanes:
    """Return a power of two that brings the smallest distance of each window near 1."""
    size = full(np.inf, np.float64)
    for each in range(np.uint64(count)):
        lo = _color(planes, origin, taps, scratch.contenders[each]).lo
        reach = difference(reference.hi, lo)  # the distance is at most a few times this
        size = where(mask_of(scratch.windows[each]), minimum(size, reach), size)
    return 1.0 / power_of_two_below(maximum(size, 2.0**-1000))


@inline
def _settle(
    planes: Planes, origin: int, reference: Eigen, taps: Any, scratch: Scratch, count: int
) -> Words:
    """Return the winners among the contenders, exactly as the ordering defines them."""
    scale = _safe_scale(planes, origin, reference, taps, scratch, count)
    nearest = full(np.inf, np.float64)
    for each in range(np.uint64(count)):
        color = _color(planes, origin, taps, scratch.contenders[each])
        distances = formula(planes.distance, gaps_between(reference, color, scale))
        distances = where(mask_of(scratch.windows[each]), distances, np.inf)
        store(scratch.distances, np.int64(each) * LANES, distances)
        nearest = minimum(distances, nearest)

    limit = tie_limit(nearest, difference(reference.hi, reference.lo) * scale)
    best, winners, has_best = reference, zeros(planes.words), mask_of(0)
    for each in range(np.uint64(count)):
        tap = scratch.contenders[each]
        color = _color(planes, origin, taps, tap)
        words = weight_words(taps, tap, fetch(taps, planes.words, origin, tap))
        is_tied = load(scratch.distances, np.int64(each) * LANES) <= limit
        has_larger_values = comes_after(words, winners)
        wins = is_tied & (~has_best | outranks(color, best, reference.hue, has_larger_values))
        best, winners = where(wins, color, best), where(wins, words, winners)
        has_best |= is_tied
    return winners  # type: ignore[no-any-return]


@inline
def _take_contenders(
    planes: Planes, origin: int, taps: Any, scratch: Scratch, count: int
) -> tuple[Words, int]:
    """Return a contender of each window, and a bit for each window that has another one."""
    taken, has_some, has_others = zeros(planes.words), np.int64(0), 0
    for each in range(np.uint64(count)):
        tap, windows = scratch.contenders[each], np.int64(scratch.windows[each])
        words = weight_words(taps, tap, fetch(taps, planes.words, origin, tap))
        has_others |= bits(differs(words, taken)) & windows & has_some
        taken, has_some = where(mask_of(windows), words, taken), has_some | windows
    return taken, has_others


@inline
def _settle_close_windows(
    planes: Planes, origin: int, taps: Any, tap_count: int, scratch: Scratch, limit: Lanes
) -> Words:
    """Return the true winners among the candidates whose score is below `limit`."""
    reference = with_gray_hue(load_windows(taps, planes.suprema, origin))
    count = _list_contenders(scratch, tap_count, limit)
    winners, is_open = _settle_plainly(planes, origin, reference, taps, scratch, count)
    if any_lane(is_open):
        count = _list_contenders(scratch, tap_count, where(is_open, limit, -np.inf))
        reference = exact_supremum(reference, planes.denominators)
        winners = where(is_open, _settle(planes, origin, reference, taps, scratch, count), winners)
    return winners


class Search(NamedTuple):
    """The search for the winners of one vector of windows."""

    origin: int
    reference: Point
    guess: Lanes  # the level part of a good candidate of each
    tap_count: int


@by_distance  # so that the choice of a distance stays out of the loop
def _screen(distance: Any, planes: Planes, search: Search, taps: Any, scores: Plane) -> Lanes:
    """Score the candidates, and return the score below which one contends."""
    origin, reference, guess, tap_count = search
    scale, scoring = planes.gauge.scale[0], make_scoring(reference, guess, planes.gauge, distance)
    least = best = full(np.inf, np.float32)
    top = top_opacity(planes.opacity, taps, origin)
    for tap in range(np.uint64(tap_count)):
        point = fetch_point(taps, planes.points, origin, tap, scale)
        levels = hide_absent(taps, tap, level_part(distance, reference, point), np.inf)
        levels = hide_faint(planes.opacity, top, taps, origin, tap, levels, np.inf)
        current = score(scoring, levels, point, distance)
        store(scores, np.int64(tap) * LANES, current)
        best, least = minimum(current, best), minimum(levels, least)
    return score_limit(scoring, best, least, planes.largest_weight * scale, distance)


@inline
def select(planes: Planes, search: Search, taps: Any, scratch: Scratch) -> None:
    """Store the winners of one vector of windows."""
    origin, tap_count = search.origin, search.tap_count
    limit = _screen(planes.distance, planes, search, taps, scratch.scores)
    count = _list_contenders(scratch, tap_count, limit)
    winners, close = _take_contenders(planes, origin, taps, scratch, count)
    if close:
        limit = where(mask_of(close), limit, -np.inf)
        settled = _settle_close_windows(planes, origin, taps, tap_count, scratch, limit)
        winners = where(mask_of(close), settled, winners)
    store_windows(taps, planes.winners, origin, winners)


@kernel
def select_by_scan(
    planes: Planes, rows: NDArray[np.int64], width: int, taps: Any, scratch: Scratch, stop: Plane
) -> None:
    """Try every pixel of every window."""
    scale, tap_count = planes.gauge.scale[0], len(taps.offsets)
    for row in rows:
        for origin in range(row, row + width, LANES):
            reference, least = load(planes.references, origin), full(np.inf, np.float32)
            top = top_opacity(planes.opacity, taps, origin)
            for tap in range(np.uint64(tap_count)):
                point = fetch_point(taps, planes.points, origin, tap, scale)
                levels = level_part(planes.distance, reference, point)
                levels = hide_faint(planes.opacity, top, taps, origin, tap, levels, np.inf)
                least = minimum(levels, least)
            select(planes, Search(origin, reference, least, tap_count), taps, scratch)
            if stop[0]:
                return

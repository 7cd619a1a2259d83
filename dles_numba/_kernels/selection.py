"""DLES proper: the pixel of each window that is nearest to the window's LES.

A vector of windows scores its candidates on the float32 screen. Where another pixel comes
within the error bound of the best, the contenders get float64 distances and the cascade.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit.compiling import inline
from .._jit.linking import kernel
from .._simd import (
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
from .cascade import outranks, tie_limit
from .distance import MHYAB, ONE_H, POLAR, color_distance
from .eigen import Eigen, difference, power_of_two_below
from .gauge import Gauge
from .keys import Plane
from .screen import Point, level_part, make_scoring, score, score_limit
from .short_hues import exact_pixel, exact_supremum
from .supremum import with_gray_hue
from .taps import (
    fetch,
    fetch_point,
    hide_absent,
    lift_color,
    lift_words,
    load_windows,
    store_windows,
)

Words = tuple[Lanes, ...]


class Tile(NamedTuple):
    """The planes of a tile. A window's values stand at the first corner of its box."""

    colors: Eigen
    points: Point
    words: tuple[Plane, ...]
    suprema: Eigen
    targets: Point  # the suprema again
    winners: tuple[Plane, ...]  # words
    denominators: Plane
    gauge: Gauge
    largest_lift: float
    distance: int
    has_alpha: int


class Scratch(NamedTuple):
    scores: NDArray[np.float32]  # a vector for each tap
    contenders: NDArray[np.uint32]  # taps
    windows: NDArray[np.uint16]  # for each contender, a bit for each window where it contends
    distances: NDArray[np.float64]  # a vector for each contender


class Windows(NamedTuple):
    """One vector of windows."""

    origin: int
    target: Point
    guess: Lanes  # the level part of a good candidate of each
    tap_count: int


@inline
def _screen(
    tile: Tile, windows: Windows, taps: Any, scores: Plane, distance: int
) -> tuple[Words, Lanes, Lanes]:
    """Return the best pixels, which windows have a close second, and the limit for close."""
    origin, target, guess, tap_count = windows
    scale, scoring = tile.gauge.scale[0], make_scoring(target, guess, tile.gauge, distance)
    least = best = second = full(np.inf, np.float32)
    winners = zeros(tile.words)
    for tap in range(np.uint64(tap_count)):
        point = fetch_point(taps, tile.points, origin, tap, scale)
        words = lift_words(taps, tap, fetch(taps, tile.words, origin, tap))
        levels = hide_absent(taps, tap, level_part(target, point, distance))
        current = score(scoring, levels, point, distance)
        store(scores, np.int64(tap) * LANES, current)
        second = where(differs(words, winners), minimum(maximum(current, best), second), second)
        winners = where(current < best, words, winners)
        best, least = minimum(current, best), minimum(levels, least)
    limit = score_limit(scoring, best, least, tile.largest_lift * scale, distance)
    return winners, second < limit, limit


@inline
def _list_contenders(scratch: Scratch, tap_count: int, limit: Lanes) -> int:
    count = 0
    for tap in range(tap_count):
        windows = bits(load(scratch.scores, tap * LANES) < limit)
        scratch.contenders[np.uint64(count)], scratch.windows[np.uint64(count)] = tap, windows
        count += windows != 0
    return count


@inline
def _settle_one_color(
    tile: Tile, origin: int, taps: Any, scratch: Scratch, count: int
) -> tuple[Words, Lanes]:
    """Apply rule 5 alone, and return where that is not enough because the colors differ.

    Contenders often differ only in alpha.
    """
    winners, has_some, has_other_colors = zeros(tile.words), mask_of(0), mask_of(0)
    last = zeros(tile.colors)
    for each in range(np.uint64(count)):
        tap, contends = scratch.contenders[each], mask_of(scratch.windows[each])
        color = lift_color(taps, tap, fetch(taps, tile.colors, origin, tap))
        has_other_colors |= contends & has_some & differs(color, last)
        last, has_some = where(contends, color, last), has_some | contends
        words = lift_words(taps, tap, fetch(taps, tile.words, origin, tap))
        winners = where(contends & comes_after(words, winners), words, winners)
    return winners, has_other_colors


@inline
def _color(tile: Tile, origin: int, taps: Any, tap: Any) -> Eigen:
    return lift_color(taps, tap, exact_pixel(fetch(taps, tile.colors, origin, tap)))


@inline
def _safe_scale(
    tile: Tile, origin: int, reference: Eigen, taps: Any, scratch: Scratch, count: int
) -> Lanes:
    """Return a power of two that brings the smallest distance of each window near 1."""
    size = full(np.inf, np.float64)
    for each in range(np.uint64(count)):
        lo = _color(tile, origin, taps, scratch.contenders[each]).lo
        reach = difference(reference.hi, lo)  # the distance is at most a few times this
        size = where(mask_of(scratch.windows[each]), minimum(size, reach), size)
    return 1.0 / power_of_two_below(maximum(size, 2.0**-1000))


@inline
def _settle(
    tile: Tile, origin: int, reference: Eigen, taps: Any, scratch: Scratch, count: int
) -> Words:
    """Return the winners among the contenders, exactly as the ordering defines them."""
    scale = _safe_scale(tile, origin, reference, taps, scratch, count)
    nearest = full(np.inf, np.float64)
    for each in range(np.uint64(count)):
        color = _color(tile, origin, taps, scratch.contenders[each])
        distances = color_distance(reference, color, tile.distance, scale)
        distances = where(mask_of(scratch.windows[each]), distances, np.inf)
        store(scratch.distances, np.int64(each) * LANES, distances)
        nearest = minimum(distances, nearest)

    limit = tie_limit(nearest, difference(reference.hi, reference.lo) * scale)
    best, winners, has_best = reference, zeros(tile.words), mask_of(0)
    for each in range(np.uint64(count)):
        tap = scratch.contenders[each]
        color = _color(tile, origin, taps, tap)
        words = lift_words(taps, tap, fetch(taps, tile.words, origin, tap))
        is_tied = load(scratch.distances, np.int64(each) * LANES) <= limit
        has_larger_values = comes_after(words, winners)
        wins = is_tied & (~has_best | outranks(color, best, reference.hue, has_larger_values))
        best, winners = where(wins, color, best), where(wins, words, winners)
        has_best |= is_tied
    return winners  # type: ignore[no-any-return]


@inline
def select(tile: Tile, windows: Windows, taps: Any, scratch: Scratch) -> None:
    """Store the winners of one vector of windows."""
    # A constant distance takes its branches out of the loop.
    if tile.distance == MHYAB:
        winners, is_close, limit = _screen(tile, windows, taps, scratch.scores, MHYAB)
    elif tile.distance == POLAR:
        winners, is_close, limit = _screen(tile, windows, taps, scratch.scores, POLAR)
    else:
        winners, is_close, limit = _screen(tile, windows, taps, scratch.scores, ONE_H)
    if any_lane(is_close) and tile.has_alpha:
        count = _list_contenders(scratch, windows.tap_count, where(is_close, limit, -np.inf))
        settled, has_other_colors = _settle_one_color(tile, windows.origin, taps, scratch, count)
        winners, is_close = where(is_close, settled, winners), has_other_colors
    if any_lane(is_close):
        reference = with_gray_hue(load_windows(taps, tile.suprema, windows.origin))
        reference = exact_supremum(reference, tile.denominators)
        count = _list_contenders(scratch, windows.tap_count, where(is_close, limit, -np.inf))
        settled = _settle(tile, windows.origin, reference, taps, scratch, count)
        winners = where(is_close, settled, winners)
    store_windows(taps, tile.winners, windows.origin, winners)


@kernel
def select_by_scan(
    tile: Tile, rows: NDArray[np.int64], width: int, taps: Any, scratch: Scratch, stop: Plane
) -> None:
    """Try every pixel of every window."""
    scale, tap_count = tile.gauge.scale[0], len(taps.offsets)
    for row in rows:
        for origin in range(row, row + width, LANES):
            target, least = load(tile.targets, origin), full(np.inf, np.float32)
            for tap in range(np.uint64(tap_count)):
                point = fetch_point(taps, tile.points, origin, tap, scale)
                least = minimum(level_part(target, point, tile.distance), least)
            select(tile, Windows(origin, target, least, tap_count), taps, scratch)
            if stop[0]:
                return

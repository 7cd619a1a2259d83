"""DLES proper: the pixel of each window that is nearest to the window's LES.

A vector of windows scores its candidates on the float32 screen. Where another pixel comes
within the error bound of the best, `ties.py` decides exactly.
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
    differs,
    full,
    load,
    maximum,
    minimum,
    store,
    where,
    zeros,
)
from .distance import MHYAB, ONE_H, POLAR
from .keys import Plane
from .screen import Point, level_part, make_scoring, score, score_limit
from .taps import (
    fetch,
    fetch_point,
    hide_absent,
    lift_words,
    store_windows,
)
from .ties import settle_close_windows
from .tile import Scratch, Tile, Words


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
def select(tile: Tile, windows: Windows, taps: Any, scratch: Scratch) -> None:
    """Store the winners of one vector of windows."""
    # A constant distance takes its branches out of the loop.
    if tile.distance == MHYAB:
        winners, is_close, limit = _screen(tile, windows, taps, scratch.scores, MHYAB)
    elif tile.distance == POLAR:
        winners, is_close, limit = _screen(tile, windows, taps, scratch.scores, POLAR)
    else:
        winners, is_close, limit = _screen(tile, windows, taps, scratch.scores, ONE_H)
    if any_lane(is_close):
        limit = where(is_close, limit, -np.inf)
        settled = settle_close_windows(
            tile, windows.origin, taps, windows.tap_count, scratch, limit
        )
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

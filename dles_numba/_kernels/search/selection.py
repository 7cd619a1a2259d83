"""DLES proper: the pixel of each window that is nearest to the window's LES.

A vector of windows scores its candidates on the float32 screen. Where another pixel comes
within the error bound of the best, `ties.py` decides exactly.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit.compiling import inline
from ..._jit.linking import kernel
from ..._simd import (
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
from ..definition.distances.bounds import Point, level_part
from ..definition.distances.formulas import by_distance
from ..tiles.keys import Plane
from .planes import Planes, Scratch, Words
from .screen import make_scoring, score, score_limit
from .taps import (
    fetch,
    fetch_point,
    hide_absent,
    store_windows,
    weight_words,
)
from .ties import settle_close_windows


class Search(NamedTuple):
    """The search for the winners of one vector of windows."""

    origin: int
    reference: Point
    guess: Lanes  # the level part of a good candidate of each
    tap_count: int


@by_distance  # so that the choice of a distance stays out of the loop
def _screen(
    distance: Any, planes: Planes, search: Search, taps: Any, scores: Plane
) -> tuple[Words, Lanes, Lanes]:
    """Return the best pixels, which windows have a close second, and the score that counts as
    close.
    """
    origin, reference, guess, tap_count = search
    scale, scoring = planes.gauge.scale[0], make_scoring(reference, guess, planes.gauge, distance)
    least = best = second = full(np.inf, np.float32)
    winners = zeros(planes.words)
    for tap in range(np.uint64(tap_count)):
        point = fetch_point(taps, planes.points, origin, tap, scale)
        words = weight_words(taps, tap, fetch(taps, planes.words, origin, tap))
        levels = hide_absent(taps, tap, level_part(distance, reference, point), np.inf)
        current = score(scoring, levels, point, distance)
        store(scores, np.int64(tap) * LANES, current)
        second = where(differs(words, winners), minimum(maximum(current, best), second), second)
        winners = where(current < best, words, winners)
        best, least = minimum(current, best), minimum(levels, least)
    limit = score_limit(scoring, best, least, planes.largest_weight * scale, distance)
    return winners, second < limit, limit


@inline
def select(planes: Planes, search: Search, taps: Any, scratch: Scratch) -> None:
    """Store the winners of one vector of windows."""
    winners, is_close, limit = _screen(planes.distance, planes, search, taps, scratch.scores)
    if any_lane(is_close):
        limit = where(is_close, limit, -np.inf)
        settled = settle_close_windows(
            planes, search.origin, taps, search.tap_count, scratch, limit
        )
        winners = where(is_close, settled, winners)
    store_windows(taps, planes.winners, search.origin, winners)


@kernel
def select_by_scan(
    planes: Planes, rows: NDArray[np.int64], width: int, taps: Any, scratch: Scratch, stop: Plane
) -> None:
    """Try every pixel of every window."""
    scale, tap_count = planes.gauge.scale[0], len(taps.offsets)
    for row in rows:
        for origin in range(row, row + width, LANES):
            reference, least = load(planes.references, origin), full(np.inf, np.float32)
            for tap in range(np.uint64(tap_count)):
                point = fetch_point(taps, planes.points, origin, tap, scale)
                least = minimum(level_part(planes.distance, reference, point), least)
            select(planes, Search(origin, reference, least, tap_count), taps, scratch)
            if stop[0]:
                return

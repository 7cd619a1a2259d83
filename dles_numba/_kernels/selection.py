"""DLES proper: the pixel of each window that is nearest to the window's LES.

A vector of windows goes through three steps. The float32 screen finds the contenders:
candidates that may be nearest. Where all contenders of a window are one stored pixel,
that is the result. The other windows get float64 distances and the cascade.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit.compiling import inline
from .._jit.linking import kernel
from .._simd import LANES, Lanes, bits, full, load, mask_of, maximum, minimum, store, where
from .cascade import outranks, tie_limit
from .distance import color_distance
from .eigen import Eigen, difference, power_of_two_below
from .keys import Plane
from .screen import Gauge, Point, rough_distance, rough_limit, scaled, to_point
from .supremum import with_gray_hue
from .taps import fetch, hide_absent, lift_color, lift_point, lift_word, load_windows, store_windows


class Tile(NamedTuple):
    """The planes of a tile. A window's values stand at the first corner of its box."""

    colors: Eigen
    points: Point
    words: Plane
    suprema: Eigen
    winners: Plane  # words
    gauge: Gauge
    distance: int


class Contenders(NamedTuple):
    taps: NDArray[np.uint32]
    windows: NDArray[np.uint16]  # a bit for each window in which the tap still contends
    rough: NDArray[np.float32]  # a vector of distances for each tap
    exact: NDArray[np.float64]  # and for each contender


@inline
def _screen(
    tile: Tile, origin: int, reference: Eigen, taps: Any, tap_count: int, contenders: Contenders
) -> int:
    """List the contenders, and return how many there are."""
    base, scale = tile.gauge.base[0], tile.gauge.scale[0]
    target = to_point(reference, base, scale, tile.distance)
    nearest = full(np.inf, np.float32)
    for tap in range(np.uint64(tap_count)):
        point = lift_point(taps, tap, fetch(taps, tile.points, origin, tap), scale)
        distances = hide_absent(taps, tap, rough_distance(target, point, tile.distance))
        store(contenders.rough, np.int64(tap) * LANES, distances)
        nearest = minimum(distances, nearest)

    limit = rough_limit(nearest, target, scaled(reference.hi - reference.lo, 0, scale), tile.gauge)
    count = 0
    for tap in range(tap_count):
        windows = bits(load(contenders.rough, tap * LANES) < limit)
        contenders.taps[np.uint64(count)], contenders.windows[np.uint64(count)] = tap, windows
        count += windows != 0
    return count


@inline
def _contender_word(tile: Tile, origin: int, taps: Any, tap: Any, number: int) -> Lanes:
    return lift_word(taps, tap, fetch(taps, tile.words[np.uint64(number)], origin, tap), number)


@inline
def _store_unanimous(tile: Tile, origin: int, taps: Any, contenders: Contenders, count: int) -> int:
    """Store the winners, and return a bit for each window whose contenders differ."""
    disputed = 0
    for number in range(len(tile.words)):
        largest, smallest = full(0, tile.words), full(-1, tile.words)
        for each in range(np.uint64(count)):
            word = _contender_word(tile, origin, taps, contenders.taps[each], number)
            contends = mask_of(contenders.windows[each])
            largest = where(contends, maximum(largest, word), largest)
            smallest = where(contends, minimum(smallest, word), smallest)
        store_windows(taps, tile.winners[number], origin, largest)
        disputed |= bits(largest > smallest)
    return disputed


@inline
def _keep_windows(contenders: Contenders, count: int, windows: int) -> int:
    kept = 0
    for each in range(np.uint64(count)):
        tap, remaining = contenders.taps[each], contenders.windows[each] & windows
        contenders.taps[np.uint64(kept)], contenders.windows[np.uint64(kept)] = tap, remaining
        kept += remaining != 0
    return kept


@inline
def _contender_color(tile: Tile, origin: int, taps: Any, tap: Any) -> Eigen:
    return lift_color(taps, tap, fetch(taps, tile.colors, origin, tap))


@inline
def _safe_scale(
    tile: Tile, origin: int, reference: Eigen, taps: Any, contenders: Contenders, count: int
) -> Lanes:
    """Return a power of two that brings the smallest distance of each window near 1."""
    if tile.gauge.level_margin == 0.0:
        return full(1.0, np.float64)
    size = full(np.inf, np.float64)
    for each in range(np.uint64(count)):
        color = _contender_color(tile, origin, taps, contenders.taps[each])
        reach = difference(reference.hi, color.lo)  # d is at most a few times this
        size = where(mask_of(contenders.windows[each]), minimum(size, reach), size)
    return 1.0 / power_of_two_below(maximum(size, 2.0**-1000))


@inline
def _keep_nearest(
    tile: Tile, origin: int, reference: Eigen, taps: Any, contenders: Contenders, count: int
) -> None:
    """Drop the contenders that lose by their distance or by rules 1 to 4."""
    scale = _safe_scale(tile, origin, reference, taps, contenders, count)
    nearest = full(np.inf, np.float64)
    for each in range(np.uint64(count)):
        color = _contender_color(tile, origin, taps, contenders.taps[each])
        distances = color_distance(reference, color, tile.distance, scale)
        distances = where(mask_of(contenders.windows[each]), distances, np.inf)
        store(contenders.exact, np.int64(each) * LANES, distances)
        nearest = minimum(distances, nearest)

    limit = tie_limit(nearest, difference(reference.hi, reference.lo) * scale)
    best, has_best = reference, mask_of(0)
    for each in range(np.uint64(count)):
        color = _contender_color(tile, origin, taps, contenders.taps[each])
        is_tied = load(contenders.exact, np.int64(each) * LANES) <= limit
        best = where(is_tied & (~has_best | outranks(color, best, reference.hue)), color, best)
        has_best |= is_tied

    for each in range(np.uint64(count)):
        color = _contender_color(tile, origin, taps, contenders.taps[each])
        is_best = (color.hi == best.hi) & (color.lo == best.lo) & (color.hue == best.hue)
        contenders.windows[each] &= bits(is_best)


@inline
def _store_largest(
    tile: Tile, origin: int, taps: Any, contenders: Contenders, count: int, disputed: int
) -> None:
    """Rule 5: of the remaining contenders, store the lexicographically largest."""
    for number in range(len(tile.words)):
        largest = full(0, tile.words)
        for each in range(np.uint64(count)):
            word = _contender_word(tile, origin, taps, contenders.taps[each], number)
            largest = where(mask_of(contenders.windows[each]), maximum(largest, word), largest)
        settled = load_windows(taps, tile.winners[number], origin)
        store_windows(
            taps, tile.winners[number], origin, where(mask_of(disputed), largest, settled)
        )
        if number + 1 < len(tile.words):
            for each in range(np.uint64(count)):
                word = _contender_word(tile, origin, taps, contenders.taps[each], number)
                contenders.windows[each] &= bits(word == largest)


@inline
def select(
    tile: Tile, origin: int, reference: Eigen, taps: Any, tap_count: int, contenders: Contenders
) -> None:
    """Store the winners of one vector of windows."""
    count = _screen(tile, origin, reference, taps, tap_count, contenders)
    disputed = _store_unanimous(tile, origin, taps, contenders, count)
    if disputed:
        count = _keep_windows(contenders, count, disputed)
        _keep_nearest(tile, origin, reference, taps, contenders, count)
        _store_largest(tile, origin, taps, contenders, count, disputed)


@kernel
def select_by_scan(
    tile: Tile, rows: NDArray[np.int64], width: int, taps: Any, contenders: Contenders
) -> None:
    """Try every pixel of every window."""
    for row in rows:
        for origin in range(row, row + width, LANES):
            reference = with_gray_hue(load(tile.suprema, origin))
            select(tile, origin, reference, taps, len(taps.offsets), contenders)

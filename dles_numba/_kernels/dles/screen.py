"""The screen: distances in float32, with a bound on their error.

They settle nearly every window; what they cannot tell apart is redone in float64. With a good
guess's level part taken off, float32 has its full precision left for the hue part.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    Lanes,
    any_lane,
    convert,
    full,
    highest,
    load,
    lowest,
    mask_of,
    maximum,
    minimum,
    multiply_add,
    rint,
    sqrt,
    store,
    where,
)
from ..definition.bounds import (
    LARGEST,
    Contention,
    Point,
    add_hue_part,
    as_distance,
    gray_tint,
    hue_coordinates,
    parts_margin,
)
from ..definition.eigen import TURN, Eigen, with_gray_hue
from ..definition.levels import INFINITE_LEVEL, difference, power_of_two_below
from ..tiles.keys import Plane
from .shortlists import Opacity

_MOST_WHOLE = 2.0**21  # sums of a few such whole numbers are exact in float32
_TOP = 2.0**48  # other levels are scaled to about this, so that their squares fit


class Gauge(NamedTuple):
    """A level becomes `(level - base) * scale`. Each field is an array of one number."""

    base: Plane
    scale: Plane
    is_whole: Plane  # the results are small whole numbers, so nothing was rounded


@inline_cases
def _finite_range(lo: Plane, hi: Plane, size: int) -> tuple[Any, Any, float]:
    """Return an origin, the least of it and the levels, and their largest distance from it."""
    bottom, top = load(lo, 0), load(hi, 0)
    for index in range(0, size, LANES):
        bottom, top = minimum(bottom, load(lo, index)), maximum(top, load(hi, index))
    return lowest(bottom), lowest(bottom), float(highest(top) - lowest(bottom))


@case(_finite_range, types.Float)
def _finite_float_range(lo: Plane, hi: Plane, size: int) -> tuple[Any, Any, float]:
    bottom = top = full(0.0, lo)
    for index in range(0, size, LANES):
        is_finite = abs(load(lo, index)) < INFINITE_LEVEL
        bottom = where(is_finite, minimum(bottom, load(lo, index)), bottom)
        top = where(is_finite, maximum(top, load(hi, index)), top)
    return 0.0, lowest(bottom), highest(top) - lowest(bottom)


@inline
def _are_multiples(levels: Plane, size: int, base: Any, step: float) -> bool:
    for index in range(0, size, LANES):
        values = difference(load(levels, index), full(base, levels))
        if any_lane(
            (rint(values * (1.0 / step)) * step != values) & (abs(values) < INFINITE_LEVEL)
        ):
            return False
    return True


@kernel
def calibrate(colors: Eigen, size: int, steps: Plane, largest_weight: float, gauge: Gauge) -> None:
    """Choose the gauge. If all levels are small multiples of one of `steps`, it is exact."""
    origin, bottom, reach = _finite_range(colors.lo, colors.hi, size)
    for step in steps:
        is_whole = reach < step * _MOST_WHOLE and _are_multiples(colors.lo, size, origin, step)
        if is_whole and _are_multiples(colors.hi, size, origin, step):
            gauge.base[0], gauge.scale[0], gauge.is_whole[0] = bottom, 1.0 / step, 1
            return
    gauge.base[0] = origin  # floats near zero keep their precision
    farthest = full(max(reach + largest_weight, 2.0**-900), np.float64)
    gauge.scale[0], gauge.is_whole[0] = highest(_TOP / power_of_two_below(farthest)), 0


@inline_cases
def _gauged(levels: Lanes, base: Any, scale: float) -> Lanes:
    return convert(convert(maximum(levels, base) - base, np.float64) * scale, np.float32)


@case(_gauged, types.Float)
def _floats_gauged(levels: Lanes, base: Any, scale: float) -> Lanes:
    return convert((levels - base) * scale, np.float32)


@case(_gauged, types.int32)
def _small_integers_gauged(levels: Lanes, base: Any, scale: float) -> Lanes:
    return rint(convert(levels - base, np.float32) * scale)


@inline_cases
def _with_special_z(hi: Lanes, z: Lanes) -> Lanes:
    return z


@case(_with_special_z, types.Float)
def _with_special_float_z(hi: Lanes, z: Lanes) -> Lanes:
    """The special levels are grays, and too large for a float32. NaN is the lowest."""
    if not any_lane(abs(z) > LARGEST):
        return z
    least = where(hi < -INFINITE_LEVEL, full(-3.0 * LARGEST, z), -2.0 * LARGEST)
    return maximum(minimum(z, 2.0 * LARGEST), least)


ABSENT_Z = -4.0 * LARGEST

# Bounds on the error of the difference of two scores, each with a reserve.
_ROUNDING = 2.0**-20  # relative to a sum of rounded terms
_SCORE_ROUNDING = 2.0**-21
_LEVEL_ROUNDING = 2.0**-21  # relative to the luminance, if the levels are rounded
_TIE_ALLOWANCE = 2.0**-38  # relative to the distance; more than the cascade's tolerance
_UNDERFLOW = 2.0**-60

_EXACT_BELOW = 2.0**23
_TIE_BREAK = 2.0**-24  # times any chroma, this is less than a step of whole levels


@kernel
def place_on_screen(colors: Eigen, size: int, gauge: Gauge, distance: Any, points: Point) -> None:
    base, scale = gauge.base[0], gauge.scale[0]
    for index in range(0, size, LANES):
        color = with_gray_hue(load(colors, index))
        z = _gauged(color.hi, base, scale) + _gauged(color.lo, base, scale)
        z, chroma = _with_special_z(color.hi, z), _gauged(color.hi - color.lo, 0, scale)
        # Turning all hues alike changes no distance, and keeps the series short.
        x, y = hue_coordinates(distance, convert(color.hue - TURN / 2.0, np.float32), chroma)
        store(points, index, Point(z, chroma, x, y))


class Scoring(NamedTuple):
    """How a vector of windows scores its candidates."""

    reference: Point
    guess: Lanes  # the level part of one candidate of each window
    is_exact: Lanes  # whether the level parts that matter are exact
    hue_chroma: Lanes  # the chroma that the reference's x and y stand for
    chroma_bonus: Lanes


@inline
def make_scoring(reference: Point, guess: Lanes, gauge: Gauge, distance: Any) -> Scoring:
    """Most ties are with a gray reference. Where its distances are exact, break them here.

    Among equal distances from a gray, rules 1 and 2 pick the higher chroma, so chroma earns
    a tiny bonus. Rule 3 picks the redder hue, so the reference gets a yet tinier red tint.
    """
    is_exact = (guess < _EXACT_BELOW) & mask_of(
        -(gauge.is_whole[0] & distance.traits.is_exact_from_gray)
    )
    breaks_ties = is_exact & (reference.chroma == 0.0)
    tint = gray_tint(distance, full(_TIE_BREAK / 4.0, guess), guess)
    tinted = Point(
        reference.z, reference.chroma, reference.x, where(breaks_ties, -sqrt(tint), reference.y)
    )
    bonus = where(breaks_ties, full(_TIE_BREAK, guess), 0.0)
    return Scoring(tinted, guess, is_exact, where(breaks_ties, tint, reference.chroma), bonus)


@inline
def score(scoring: Scoring, levels: Lanes, point: Point, distance: Any) -> Lanes:
    """Return a number that is smaller for better candidates; `levels` is the `level_part`."""
    rest = multiply_add(point.chroma, -scoring.chroma_bonus, levels - scoring.guess)
    return add_hue_part(distance, rest, scoring.reference, point)


@inline
def rounding_margin(reference: Point, distances: Lanes, weight: float) -> Lanes:
    """Bound the error that rounded levels bring to the difference of two distances."""
    size = _ROUNDING * (distances + 2.0 * reference.chroma)
    return size + _LEVEL_ROUNDING * (abs(reference.z) + 4.0 * weight) + _UNDERFLOW


@inline
def score_limit(scoring: Scoring, best: Lanes, least: Lanes, weight: float, distance: Any) -> Lanes:
    """Return a score that no candidate reaches unless it truly loses to the one with `best`.

    `least` is the smallest level part of the candidates.
    """
    # The largest distance that a contending candidate can have.
    hue_part = abs(best + (scoring.guess - least))
    nearest = as_distance(distance, abs(least) + hue_part)
    tied = where(scoring.chroma_bonus == 0.0, _TIE_ALLOWANCE * nearest, 0.0)
    margin = where(scoring.is_exact, tied, rounding_margin(scoring.reference, nearest, weight))
    contention = Contention(
        hue_part, nearest, margin, scoring.hue_chroma, scoring.chroma_bonus != 0.0
    )
    margin = parts_margin(distance, contention)
    return best + (margin + _SCORE_ROUNDING * abs(best) + _UNDERFLOW)


Words = tuple[Lanes, ...]


class Planes(NamedTuple):
    """The planes of a tile. A window's values stand at the first corner of its box."""

    colors: Eigen
    points: Point
    words: tuple[Plane, ...]
    opacity: Opacity
    suprema: Eigen
    references: Point  # the suprema again
    winners: tuple[Plane, ...]  # words
    denominators: Plane
    gauge: Gauge
    largest_weight: float
    distance: Any


class Scratch(NamedTuple):
    scores: NDArray[np.float32]  # a vector for each tap
    contenders: NDArray[np.uint32]  # taps
    windows: NDArray[np.uint16]  # for each contender, a bit for each window where it contends
    distances: NDArray[np.float64]  # a vector for each contender

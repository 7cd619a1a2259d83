"""Distances in float32, with a bound on their error.

They settle nearly every window; what they cannot tell apart is redone in float64. Each
distance (for "polar", its square) is split in two. The part from the levels is large, but
exact if they are whole numbers. The part from the hue is rounded, but small. With a
good guess's level part taken off, float32 has its full precision left for the hue.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import kernel
from ..._simd import (
    ESTIMATE_ERROR,
    LANES,
    Lanes,
    convert,
    estimate_reciprocal,
    estimate_reciprocal_root,
    full,
    load,
    mask_of,
    minimum,
    multiply_add,
    sqrt,
    store,
    where,
)
from ..definition.distance import ONE_H, POLAR, RADIANS_PER_HUE
from ..definition.eigen import TURN, Eigen
from ..definition.supremum import with_gray_hue
from .gauge import LARGEST, Gauge, gauged

ABSENT_Z = -4.0 * LARGEST

# Bounds on the error of the difference of two scores, each with a reserve.
_CHORD_ERROR = 8e-7  # of the sine in `_chord`
_ROUNDING = 2.0**-20  # relative to a sum of rounded terms
_SCORE_ROUNDING = 2.0**-21
HUE_PART_ERROR = 4.5 * ESTIMATE_ERROR  # relative, for "mhyab"
_LEVEL_ROUNDING = 2.0**-21  # relative to the luminance, if the levels are rounded
_TIE_ALLOWANCE = 2.0**-38  # relative to the distance; more than the cascade's tolerance
_UNDERFLOW = 2.0**-60

_EXACT_BELOW = 2.0**23
_TIE_BREAK = 2.0**-24  # times any chroma, this is less than a step of whole levels

_HALF_ANGLE = RADIANS_PER_HUE / 2.0
_SINE_TERMS, _COSINE_TERMS = (
    tuple(
        (-1.0) ** n * _HALF_ANGLE ** (2 * n + odd) / math.factorial(2 * n + odd)
        for n in range(6, -1, -1)
    )
    for odd in (1, 0)
)


class Point(NamedTuple):
    """Colors as the screen sees them.

    (x, y) has the length sqrt(chroma) and half the hue's angle. For "1h", x is the hue.
    """

    z: Lanes  # hi + lo
    chroma: Lanes
    x: Lanes
    y: Lanes


@inline
def _polynomial(square: Lanes, terms: tuple[float, ...]) -> Lanes:
    series = full(terms[0], square)
    for term in terms[1:]:
        series = multiply_add(series, square, term)
    return series


@inline
def to_point(color: Eigen, base: Any, scale: float, distance: int) -> Point:
    z = gauged(color.hi, base, scale) + gauged(color.lo, base, scale)
    chroma = gauged(color.hi - color.lo, 0, scale)
    # Turning all hues alike changes no distance, and keeps the series short.
    hue = convert(color.hue - TURN / 2.0, np.float32)
    if distance == ONE_H:
        return Point(z, chroma, hue, hue)
    root, square = sqrt(chroma), hue * hue
    x, y = root * _polynomial(square, _COSINE_TERMS), root * hue * _polynomial(square, _SINE_TERMS)
    return Point(z, chroma, x, y)


@kernel
def project(colors: Eigen, size: int, gauge: Gauge, distance: int, points: Point) -> None:
    base, scale = gauge.base[0], gauge.scale[0]
    for index in range(0, size, LANES):
        store(points, index, to_point(with_gray_hue(load(colors, index)), base, scale, distance))


@inline
def level_part(reference: Point, point: Point, distance: int) -> Lanes:
    """Return the distance from the LES of a window to one of its points, were their hues equal."""
    dz, chroma_gap = reference.z - point.z, reference.chroma - point.chroma
    if distance == POLAR:
        return multiply_add(dz, dz, chroma_gap * chroma_gap)
    return dz + abs(chroma_gap)


@inline
def _chord(reference: Point, point: Point) -> Lanes:
    """Return 2 sqrt(C_S C) sin(theta / 2), with either sign."""
    return multiply_add(point.x, 2.0 * reference.y, point.y * (-2.0 * reference.x))


@inline
def add_hue_part(levels: Lanes, reference: Point, point: Point, distance: int) -> Lanes:
    """Add what the difference in hue adds to a `level_part`."""
    chroma_gap = abs(reference.chroma - point.chroma)
    if distance == ONE_H:
        gap = abs(reference.x - point.x)
        return multiply_add(chroma_gap * _HALF_ANGLE, minimum(gap, TURN - gap), levels)
    chord = _chord(reference, point)
    if distance == POLAR:
        return multiply_add(chord, chord, levels)
    # rho - chroma_gap, as chord² / (rho + chroma_gap), which does not cancel.
    chord_square = multiply_add(chord, chord, 2.0**-126)
    rho_square = multiply_add(chroma_gap, chroma_gap, chord_square)
    divisor = multiply_add(rho_square, estimate_reciprocal_root(rho_square), chroma_gap)
    return multiply_add(chord_square, estimate_reciprocal(divisor), levels)


class Scoring(NamedTuple):
    """How a vector of windows scores its candidates."""

    reference: Point
    guess: Lanes  # the level part of one of its candidates
    is_exact: Lanes  # whether the level parts that matter are
    hue_chroma: Lanes  # the chroma that the reference's x and y stand for
    chroma_bonus: Lanes


@inline
def make_scoring(reference: Point, guess: Lanes, gauge: Gauge, distance: int) -> Scoring:
    """Most ties are with a gray reference. Where its distances are exact, break them here.

    Among equal distances from a gray, rules 1 and 2 pick the higher chroma, so chroma earns
    a tiny bonus. Rule 3 picks the redder hue, so the reference gets a yet tinier red tint.
    """
    is_exact = (guess < _EXACT_BELOW) & mask_of(-gauge.is_whole[0] if distance != ONE_H else 0)
    breaks_ties = is_exact & (reference.chroma == 0.0)
    tint = full(_TIE_BREAK / 4.0, guess)
    if distance == POLAR:
        tint = tint / (2.0 * sqrt(guess) + 2.0)
    tinted = Point(
        reference.z, reference.chroma, reference.x, where(breaks_ties, -sqrt(tint), reference.y)
    )
    bonus = where(breaks_ties, full(_TIE_BREAK, guess), 0.0)
    return Scoring(tinted, guess, is_exact, where(breaks_ties, tint, reference.chroma), bonus)


@inline
def score(scoring: Scoring, levels: Lanes, point: Point, distance: int) -> Lanes:
    """Return a number that is smaller for better candidates; `levels` is the `level_part`."""
    rest = multiply_add(point.chroma, -scoring.chroma_bonus, levels - scoring.guess)
    return add_hue_part(rest, scoring.reference, point, distance)


@inline
def rounding_margin(reference: Point, distances: Lanes, lift: float) -> Lanes:
    """Bound the error that rounded levels bring to the difference of two distances."""
    size = _ROUNDING * (distances + 2.0 * reference.chroma)
    return size + _LEVEL_ROUNDING * (abs(reference.z) + 4.0 * lift) + _UNDERFLOW


@inline
def score_limit(scoring: Scoring, best: Lanes, least: Lanes, lift: float, distance: int) -> Lanes:
    """Return a score that no candidate reaches unless it truly loses to the one with `best`.

    `least` is the smallest level part of the candidates.
    """
    hue_part = abs(best + (scoring.guess - least))  # at most, of a candidate that contends
    nearest = abs(least) + hue_part
    if distance == POLAR:
        nearest = sqrt(nearest)
    tied = where(scoring.chroma_bonus == 0.0, _TIE_ALLOWANCE * nearest, 0.0)
    margin = where(scoring.is_exact, tied, rounding_margin(scoring.reference, nearest, lift))
    if distance == POLAR:
        chromas = scoring.hue_chroma * (scoring.hue_chroma + nearest)
        chord_error = 2.0 * _CHORD_ERROR * sqrt(chromas)
        # The square of a chord that contends is at most this; the bonus hides part of it.
        chord = sqrt(where(scoring.chroma_bonus == 0.0, hue_part, 4.0 * chromas))
        margin = margin * (2.0 * nearest + margin) + 4.0 * chord_error * (chord + 2.0 * chord_error)
    else:
        hue_part = minimum(hue_part, 2.0 * scoring.hue_chroma)
        margin += 8.0 * _CHORD_ERROR * scoring.hue_chroma + HUE_PART_ERROR * hue_part
    return best + (margin + _SCORE_ROUNDING * abs(best) + _UNDERFLOW)

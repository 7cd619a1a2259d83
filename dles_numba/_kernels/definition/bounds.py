"""What a distance may say about itself to make the search fast. The defaults skip nothing.

The screen works in float32. There a distance, or any increasing function of it, is split in two.
The part from the levels is large, but exact if they are whole numbers. The part from the hue is
rounded, but small.
"""

import math
from typing import Any, NamedTuple

from ..._jit.compiling import inline
from ..._jit.simd import ESTIMATE_ERROR, Lanes, full, multiply_add, sqrt, where
from .eigen import Eigen
from .formulas import RADIANS_PER_HUE, by_distance

LARGEST = 2.0**60
"""On the screen, this stands for every special level."""

HALF_ANGLE = RADIANS_PER_HUE / 2.0
CHORD_ERROR = 8e-7  # of the sine in `chord`, with a reserve
HUE_PART_ERROR = 4.5 * ESTIMATE_ERROR  # relative, for a hue part made of estimates

_SINE_TERMS, _COSINE_TERMS = (
    tuple(
        (-1.0) ** n * HALF_ANGLE ** (2 * n + odd) / math.factorial(2 * n + odd)
        for n in range(6, -1, -1)
    )
    for odd in (1, 0)
)


class Traits(NamedTuple):
    """Facts about a distance, as 0 or 1."""

    is_bounded: int = 0
    """It has `level_reach`, and a color with the hi and the hue of a colored supremum beats
    every pixel that has no higher lo."""
    is_exact_from_gray: int = 0
    """From a gray it ignores the hue, and grows as either level falls."""
    has_gray_merit: int = 0
    has_champions: int = 0
    """It is 2 (hi_S - lo) from a gray, never below 2 (lo_S - lo), and has `beats_lower`."""
    hi_weight: float = 1.0 / 64.0
    """What hi counts beside lo in a first guess at the winner."""


class Point(NamedTuple):
    """Colors as the screen sees them."""

    z: Lanes  # hi + lo
    chroma: Lanes
    x: Lanes  # see `hue_coordinates`
    y: Lanes


class Contention(NamedTuple):
    """What is known of the candidates that come close to the best one."""

    hue_part: Lanes  # at most
    nearest: Lanes  # the best distance, at most
    margin: Lanes  # the error that rounded levels cause in the difference of two distances
    hue_chroma: Lanes  # the chroma that the reference's x and y stand for
    is_tinted: Lanes  # whether a gray reference was tinted to break ties


@inline
def _polynomial(square: Lanes, terms: tuple[float, ...]) -> Lanes:
    series = full(terms[0], square)
    for term in terms[1:]:
        series = multiply_add(series, square, term)
    return series


@by_distance
def hue_coordinates(distance: Any, hue: Lanes, chroma: Lanes) -> tuple[Lanes, Lanes]:
    """By default of length sqrt(chroma) and half the angle. `hue` is from -3 to 3."""
    root, square = sqrt(chroma), hue * hue
    return root * _polynomial(square, _COSINE_TERMS), root * hue * _polynomial(square, _SINE_TERMS)


@inline
def chord(reference: Point, point: Point) -> Lanes:
    """Return 2 sqrt(C_S C) sin(theta / 2), with either sign, from the default coordinates."""
    return multiply_add(point.x, 2.0 * reference.y, point.y * (-2.0 * reference.x))


@by_distance
def level_part(distance: Any, reference: Point, point: Point) -> Lanes:
    """Return the part from a window's supremum to one of its points, were their hues equal."""
    dz = reference.z - point.z
    return where(dz < LARGEST / 2.0, 0.0, dz)


@by_distance
def add_hue_part(distance: Any, levels: Lanes, reference: Point, point: Point) -> Lanes:
    """Add what the difference in hue adds to a `level_part`."""
    return levels


@by_distance
def as_distance(distance: Any, parts: Lanes) -> Lanes:
    """Return the distance whose two parts have this sum."""
    return parts


@by_distance
def parts_margin(distance: Any, contention: Contention) -> Lanes:
    """Bound the error of the difference of two sums of parts."""
    return contention.margin + 1.0


@by_distance
def gray_tint(distance: Any, tint: Lanes, guess: Lanes) -> Lanes:
    """Return a chroma for a gray reference that changes sums near `guess` by about `tint`."""
    return tint


@by_distance
def level_reach(distance: Any, nearest: Lanes) -> Lanes:
    """Bound 2 (hi_S - hi) and 2 (lo_S - lo) of the pixels that are at most `nearest` away."""
    return nearest


@by_distance
def gray_merit(distance: Any, point: Point) -> Lanes:
    """Return a number that, plus the distance from a gray, is the same for all points."""
    return point.z


@by_distance
def beats_lower(distance: Any, reference: Eigen, color: Eigen, rival_lo: Lanes) -> Lanes:
    """Tell where a color is clearly nearer than any whose lo is at most `rival_lo`.

    The levels are signed integers. So is the color's hue, which comes multiplied by its chroma.
    The reference's hue is a float32, and up to 2**-13 off.
    """
    return rival_lo < 0

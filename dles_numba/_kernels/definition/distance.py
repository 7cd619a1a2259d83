"""The paper's three distances, in float64.

Only correctly rounded operations are used, so every processor gives the same bits.
"""

import math

from ..._jit.compiling import inline
from ..._simd import Lanes, any_lane, minimum, sqrt
from .eigen import TURN, Eigen
from .levels import difference

MHYAB, POLAR, ONE_H = range(3)
"""In the order of `_options.DISTANCES`."""

RADIANS_PER_HUE = 2.0 * math.pi / TURN

# Taylor's series for sin(x)/x in x², highest term first; good to 2e-18 up to pi/2.
_SINE_TERMS = tuple((-1.0) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


@inline
def _sine(angle: Lanes) -> Lanes:
    square = angle * angle
    series = square * _SINE_TERMS[0]
    for term in _SINE_TERMS[1:-1]:
        series = (series + term) * square
    return (series + 1.0) * angle


@inline
def hue_gap(left: Lanes, right: Lanes) -> Lanes:
    """Return the angle between two hues, from 0 to half a `TURN`."""
    gap = abs(left - right)
    return minimum(gap, TURN - gap)


@inline
def color_distance(reference: Eigen, color: Eigen, distance: int, scale: Lanes) -> Lanes:
    """Return the distance times `scale`, a power of two that keeps the squares in range."""
    hi_gap = difference(reference.hi, color.hi) * scale
    lo_gap = difference(reference.lo, color.lo) * scale
    luminance_gap, chroma_gap = abs(hi_gap + lo_gap), abs(hi_gap - lo_gap)
    half_angle = hue_gap(reference.hue, color.hue) * (RADIANS_PER_HUE / 2.0)
    if distance == ONE_H:
        return luminance_gap + chroma_gap + chroma_gap * half_angle

    # The law of cosines, in the form that does not cancel for close colors.
    radial_square = chroma_gap * chroma_gap
    if any_lane(reference.hi != reference.lo):
        chromas = difference(reference.hi, reference.lo) * scale
        chromas = chromas * (difference(color.hi, color.lo) * scale)
        sine = _sine(half_angle)
        radial_square = radial_square + 4.0 * chromas * (sine * sine)
    if distance == POLAR:
        return sqrt(radial_square + luminance_gap * luminance_gap)
    return sqrt(radial_square) + luminance_gap

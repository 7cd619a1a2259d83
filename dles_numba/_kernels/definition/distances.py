"""The paper's three distances.

A distance is a named tuple class with a `formula`. That is enough for a right result. The
functions in `bounds.py` are optional, and let the search skip the pixels that cannot win.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import case
from ..._jit.simd import (
    Lanes,
    convert,
    estimate_quotient,
    estimate_root,
    maximum,
    minimum,
    multiply_add,
    sqrt,
    where,
)
from . import bounds
from .bounds import CHORD_ERROR, HALF_ANGLE, HUE_PART_ERROR, Contention, Point, Traits, chord
from .eigen import TURN, Eigen
from .formulas import Either, Gaps, formula, hue_gap, radial_square


class Mhyab(NamedTuple):
    """The distance in the chroma plane, plus that in luminance."""

    traits: Traits = Traits(is_bounded=1, is_exact_from_gray=1, has_champions=1)


@case(formula, Mhyab)
def _mhyab(distance: Mhyab, gaps: Gaps) -> Lanes:
    return sqrt(radial_square(gaps)) + gaps.luminance


@case(bounds.level_part, Mhyab)
def _city_block(distance: Any, reference: Point, point: Point) -> Lanes:
    return reference.z - point.z + abs(reference.chroma - point.chroma)


@case(bounds.add_hue_part, Mhyab)
def _mhyab_add_hue_part(distance: Mhyab, levels: Lanes, reference: Point, point: Point) -> Lanes:
    # rho - chroma_gap, as chord² / (rho + chroma_gap), which does not cancel.
    chroma_gap, across = abs(reference.chroma - point.chroma), chord(reference, point)
    chord_square = multiply_add(across, across, 2.0**-126)
    rho_square = multiply_add(chroma_gap, chroma_gap, chord_square)
    return levels + estimate_quotient(chord_square, estimate_root(rho_square) + chroma_gap)


@case(bounds.parts_margin, Mhyab)
def _linear_margin(distance: Any, contention: Contention) -> Lanes:
    hue_part = minimum(contention.hue_part, 2.0 * contention.hue_chroma)
    return contention.margin + (
        8.0 * CHORD_ERROR * contention.hue_chroma + HUE_PART_ERROR * hue_part
    )


@case(bounds.beats_lower, Mhyab)
def _mhyab_beats_lower(distance: Mhyab, reference: Eigen, color: Eigen, rival_lo: Lanes) -> Lanes:
    """Square rho + dz < 2 (lo_S - rival_lo), to get C_S C sin² < near far."""
    lead = color.lo - rival_lo
    excess = (color.hi - color.lo) - (reference.hi - reference.lo)
    near, far = lead + minimum(excess, 0), lead + maximum(excess, 0)
    # Both sides are multiplied by C, which spares dividing by it.
    chroma = convert(color.hi - color.lo, np.float32)
    arc = abs(reference.hue * chroma - convert(color.hue, np.float32))
    angle = minimum(arc, TURN * chroma - arc) * HALF_ANGLE
    # The sine lies under its tangents at 0, 0.9 and pi / 2, here raised for the hue's error.
    sine = minimum(multiply_add(chroma, 1e-4, angle), multiply_add(chroma, 0.224, 0.6217 * angle))
    sine = minimum(sine, chroma)
    room = convert(near, np.float32) * convert(far, np.float32) * (0.999 * chroma)
    return (near > 0) & (convert(reference.hi - reference.lo, np.float32) * (sine * sine) <= room)


class Polar(NamedTuple):
    """The Euclidean distance in the bi-cone. The screen works with its square."""

    traits: Traits = Traits(is_bounded=1, is_exact_from_gray=1, hi_weight=0.4)


@case(formula, Polar)
def _polar(distance: Polar, gaps: Gaps) -> Lanes:
    return sqrt(radial_square(gaps) + gaps.luminance * gaps.luminance)


@case(bounds.level_part, Polar)
def _polar_level_part(distance: Polar, reference: Point, point: Point) -> Lanes:
    dz, chroma_gap = reference.z - point.z, reference.chroma - point.chroma
    return multiply_add(dz, dz, chroma_gap * chroma_gap)


@case(bounds.add_hue_part, Polar)
def _polar_add_hue_part(distance: Polar, levels: Lanes, reference: Point, point: Point) -> Lanes:
    across = chord(reference, point)
    return multiply_add(across, across, levels)


@case(bounds.as_distance, Polar)
def _polar_as_distance(distance: Polar, parts: Lanes) -> Lanes:
    return sqrt(parts)


@case(bounds.parts_margin, Polar)
def _polar_parts_margin(distance: Polar, contention: Contention) -> Lanes:
    hue_part, nearest, margin, hue_chroma, is_tinted = contention
    chromas = hue_chroma * (hue_chroma + nearest)
    chord_error = 2.0 * CHORD_ERROR * sqrt(chromas)
    # The square of a chord that contends is at most this; the tint's bonus hides part of it.
    across = sqrt(where(is_tinted, 4.0 * chromas, hue_part))
    return margin * (2.0 * nearest + margin) + 4.0 * chord_error * (across + 2.0 * chord_error)


@case(bounds.gray_tint, Polar)
def _polar_gray_tint(distance: Polar, tint: Lanes, guess: Lanes) -> Lanes:
    return tint / (2.0 * sqrt(guess) + 2.0)


@case(bounds.level_reach, Polar)
def _polar_level_reach(distance: Polar, nearest: Lanes) -> Lanes:
    return nearest * 2.0**0.5


class OneH(NamedTuple):
    """The gaps in luminance and chroma, plus an arc of half the latter."""

    traits: Traits = Traits(is_bounded=1, has_gray_merit=1)


@case(formula, OneH)
def _one_h(distance: OneH, gaps: Gaps) -> Lanes:
    return gaps.luminance + gaps.chroma + gaps.chroma * gaps.half_angle


case(bounds.level_part, OneH)(_city_block)
case(bounds.parts_margin, OneH)(_linear_margin)


@case(bounds.hue_coordinates, OneH)
def _one_h_hue_coordinates(distance: OneH, hue: Lanes, chroma: Lanes) -> tuple[Lanes, Lanes]:
    return hue, hue


@case(bounds.add_hue_part, OneH)
def _one_h_add_hue_part(distance: OneH, levels: Lanes, reference: Point, point: Point) -> Lanes:
    radius = abs(reference.chroma - point.chroma)
    return multiply_add(radius * HALF_ANGLE, hue_gap(reference.x, point.x), levels)


@case(bounds.gray_merit, OneH)
def _one_h_gray_merit(distance: OneH, point: Point) -> Lanes:
    from_red = TURN / 2.0 - abs(point.x)
    return point.z - point.chroma * multiply_add(from_red, HALF_ANGLE, 1.0)


BY_NAME: dict[str, Any] = {"mhyab": Mhyab(), "polar": Polar(), "1h": OneH()}


def chosen(name: str) -> Any:
    """Return a distance for the kernels. The default is compiled alone, the others together."""
    (default, _), *rest = BY_NAME.items()
    if name == default:
        return BY_NAME[name]
    *others, (_, choice) = rest
    for other, distance in reversed(others):
        choice = Either(BY_NAME[name].traits, int(other == name), distance, choice)
    return choice

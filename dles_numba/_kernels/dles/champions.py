"""DLES with no search for most windows.

A window's champion is its largest key. It wins if the supremum is gray, if it has the supremum's
hi, or if it is nearer than any pixel with the runner-up's lo could be. That settles nine in ten
windows of a photograph. The others are open: they try their colors from the largest key down, in
float64, until no lower key can be as near as the best. `challengers.py` finds those colors.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.simd import Lanes, any_lane, convert, full, maximum, minimum, where
from ..definition.bounds import beats_lower, level_reach
from ..definition.cascade import outranks, tie_limit
from ..definition.eigen import Eigen
from ..definition.formulas import formula, gaps_between
from ..definition.levels import difference
from ..tiles.keys import Plane, sign_bit
from .champion_keys import (
    ByteEigen,
    KeyFormat,
    Leaders,
    above_all_keys,
    as_eigen,
    exact_supremum,
    hi_shift,
    hue_of,
    hue_times_chroma,
    key_fields,
    lo_shift,
    opacity_shift,
    rough_hue,
)


class Rules(NamedTuple):
    form: KeyFormat
    distance: Any
    denominators: Plane


class Standing(NamedTuple):
    """How far open windows have come."""

    tried: Lanes  # the last key, or 0 once none is left
    winner: Lanes
    winning_distance: Lanes
    nearest: Lanes  # which may be a little less, in a tie
    least_key: Lanes  # that a further challenger must have
    least_hi: Lanes  # the same, shifted to its place in a key


@inline
def champion_wins(rules: Rules, leaders: Leaders, supremum: Eigen | ByteEigen) -> Lanes:
    fields, rival_lo = (
        key_fields(leaders.first, rules.form),
        key_fields(leaders.second, rules.form).lo,
    )
    champion = Eigen(fields.hi, fields.lo, hue_times_chroma(fields))
    reference = Eigen(
        convert(supremum.hi, rival_lo), convert(supremum.lo, rival_lo), rough_hue(supremum)
    )
    wins = (reference.hi == reference.lo) | (reference.hi == champion.hi)
    return wins | beats_lower(rules.distance, reference, champion, rival_lo)


@inline
def exact_reference(rules: Rules, supremum: Eigen | ByteEigen) -> Eigen:
    hi, lo, hue = as_eigen(supremum)
    return exact_supremum(
        Eigen(convert(hi, np.int32), convert(lo, np.int32), hue), rules.denominators
    )


@inline
def _color(keys: Lanes, form: KeyFormat) -> Eigen:
    fields = key_fields(keys, form)
    return Eigen(
        convert(fields.hi, np.int32), convert(fields.lo, np.int32), hue_of(fields, np.float64)
    )


@inline
def at_start(champion: Lanes, is_open: Lanes) -> Standing:
    far = where(is_open, full(np.inf, np.float64), 0.0)
    return Standing(champion, champion, far, far, champion, champion)


@inline
def after_trying(rules: Rules, reference: Eigen, standing: Standing, key: Lanes) -> Standing:
    """Try a key in each window, or none where it is 0."""
    form, color = rules.form, _color(key, rules.form)
    distance = where(key == 0, np.inf, formula(rules.distance, gaps_between(reference, color, 1.0)))
    nearest = minimum(distance, standing.nearest)
    limit = tie_limit(nearest, difference(reference.hi, reference.lo))
    wins = standing.winning_distance > limit
    is_tied = ~wins & (distance <= limit)
    # If a nearer color pushes the winner out of the tie, a color that lost the tie-break to it may
    # still be tied. So all keys are tried again.
    tried = where(wins & (standing.nearest <= limit), above_all_keys(form), key)
    if any_lane(is_tied):
        rival = _color(standing.winner, form)
        wins |= is_tied & outranks(color, rival, reference.hue, key > standing.winner)
    winner, distance = where(wins, (key, distance), (standing.winner, standing.winning_distance))

    reach = convert(level_reach(rules.distance, limit) * 0.5 + 1e-9, np.int32)
    least_lo = convert(maximum(reference.lo - reach, 0), key) << lo_shift(form)
    if form.opacity_bits:  # a fainter pixel is no candidate
        least_lo |= winner >> opacity_shift(form) << opacity_shift(form)
    least_hi = convert(maximum(reference.hi - reach, 0), key) << hi_shift(form)
    # A color with the supremum's hi beats all lower keys.
    is_top = color.hi == reference.hi
    least_key = maximum(where(is_top, key, least_lo), 1)
    return Standing(tried, winner, distance, nearest, least_key, least_hi)


@inline
def turn_for(tried: Lanes) -> Lanes:
    """Return what to add to keys, so that just those below `tried` wrap around to be positive."""
    return sign_bit(tried) - tried


@inline
def untried(keys: Lanes, hi_bits: Lanes, turn: Lanes, least_hi: Lanes) -> Lanes:
    """Return the turned keys, or 0 for those whose hi is too low. The largest is the next to try.

    `hi_bits` covers a key from its hi down, or is 0 for a pixel that is not in the window. A key
    has a set bit under its hi, so it passes if the two his are equal.
    """
    return where(keys & hi_bits > least_hi, keys + turn, 0)

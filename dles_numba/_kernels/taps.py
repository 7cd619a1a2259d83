"""The three ways in which a vector of windows meets its candidates."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit.compiling import case, inline_cases
from .._simd import Lanes, load, load_block, load_each, mask_of, store, store_block, where
from .eigen import Eigen
from .keys import Plane, float_to_key, key_to_float
from .screen import Point


class Taps(NamedTuple):
    """A row of windows. Each cell of the footprint gives every window another candidate."""

    offsets: NDArray[np.int64]


class LiftedTaps(NamedTuple):
    """Like `Taps`, for a non-flat structuring element."""

    offsets: NDArray[np.int64]
    lifts: NDArray[np.float64]  # its values as levels
    shifts: Plane  # and as samples


class Shortlist(NamedTuple):
    """A square of windows. Each listed pixel is a candidate in some of them."""

    offsets: NDArray[np.uint32]
    windows: NDArray[np.uint16]  # by offset: a bit for each window that holds the pixel
    pitch: int


@inline_cases
def load_windows(taps: Any, planes: Any, origin: int) -> Lanes:
    """Load one value for each window."""
    return load(planes, origin)


@case(load_windows, Shortlist)
def _load_square(taps: Shortlist, planes: Any, origin: int) -> Lanes:
    return load_block(planes, origin, taps.pitch)


@inline_cases
def store_windows(taps: Any, plane: Plane, origin: int, values: Lanes) -> None:
    store(plane, origin, values)


@case(store_windows, Shortlist)
def _store_square(taps: Shortlist, plane: Plane, origin: int, values: Lanes) -> None:
    store_block(plane, origin, taps.pitch, values)


@inline_cases
def fetch(taps: Any, planes: Any, origin: int, tap: Any) -> Lanes:
    """Load each window's candidate number `tap`."""
    return load(planes, origin + taps.offsets[tap])


@case(fetch, Shortlist)
def _fetch_listed(taps: Shortlist, planes: Any, origin: int, tap: Any) -> Lanes:
    return load_each(planes, origin + np.int64(taps.offsets[tap]))


@inline_cases
def hide_absent(taps: Any, tap: Any, distances: Lanes) -> Lanes:
    """Make a candidate infinitely far from the windows that do not hold it."""
    return distances


@case(hide_absent, Shortlist)
def _hide_unlisted(taps: Shortlist, tap: Any, distances: Lanes) -> Lanes:
    return where(mask_of(taps.windows[taps.offsets[tap]]), distances, np.inf)


@inline_cases
def lift_point(taps: Any, tap: Any, point: Point, scale: float) -> Point:
    return point


@case(lift_point, LiftedTaps)
def _lift_point(taps: LiftedTaps, tap: Any, point: Point, scale: float) -> Point:
    return Point(point.x, point.y, point.z + 2.0 * scale * taps.lifts[tap])


@inline_cases
def lift_color(taps: Any, tap: Any, color: Eigen) -> Eigen:
    return color


@case(lift_color, LiftedTaps)
def _lift_color(taps: LiftedTaps, tap: Any, color: Eigen) -> Eigen:
    return Eigen(color.hi + taps.lifts[tap], color.lo + taps.lifts[tap], color.hue)


@inline_cases
def lift_word(taps: Any, tap: Any, word: Lanes, channel: int) -> Lanes:
    return word


@case(lift_word, LiftedTaps)
def _lift_word(taps: LiftedTaps, tap: Any, word: Lanes, channel: int) -> Lanes:
    if channel == 3:
        return word
    return float_to_key(key_to_float(word, taps.shifts) + taps.shifts[tap], word)

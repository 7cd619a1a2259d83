"""The three ways in which a vector of windows meets its candidates."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit.compiling import case, inline_cases
from ..._simd import Lanes, full, load, load_each, load_patch, mask_of, store, store_patch, where
from ..definition.distances.bounds import Point
from ..definition.eigen import Eigen
from ..tiles.keys import Channels, Plane, shifted_key


class Taps(NamedTuple):
    """A row of windows. Each cell of the footprint gives every window another candidate."""

    offsets: NDArray[np.int64]


class WeightedTaps(NamedTuple):
    """Like `Taps`, for a non-flat structuring element."""

    offsets: NDArray[np.int64]
    weights: NDArray[np.float64]  # its values as levels
    shifts: Plane  # and as samples


class Shortlist(NamedTuple):
    """A patch of windows. Each listed pixel is a candidate in some of them."""

    listed: NDArray[np.uint32]  # indices into the next two
    offsets: NDArray[np.uint32]
    windows: NDArray[np.uint16]  # a bit for each window that holds the pixel
    pitch: int


@inline_cases
def load_windows(taps: Any, planes: Any, origin: int) -> Lanes:
    """Load one value for each window."""
    return load(planes, origin)


@case(load_windows, Shortlist)
def _load_listed(taps: Shortlist, planes: Any, origin: int) -> Lanes:
    return load_patch(planes, origin, taps.pitch)


@inline_cases
def store_windows(taps: Any, planes: Any, origin: int, values: Lanes) -> None:
    store(planes, origin, values)


@case(store_windows, Shortlist)
def _store_listed(taps: Shortlist, planes: Any, origin: int, values: Lanes) -> None:
    store_patch(planes, origin, taps.pitch, values)


@inline_cases
def fetch(taps: Any, planes: Any, origin: int, tap: Any) -> Lanes:
    """Load each window's candidate number `tap`."""
    return load(planes, origin + taps.offsets[tap])


@case(fetch, Shortlist)
def _fetch_listed(taps: Shortlist, planes: Any, origin: int, tap: Any) -> Lanes:
    return load_each(planes, origin + np.int64(taps.offsets[taps.listed[tap]]))


@inline_cases
def fetch_point(taps: Any, points: Point, origin: int, tap: Any, scale: float) -> Point:
    return fetch(taps, points, origin, tap)  # type: ignore[no-any-return]


@case(fetch_point, WeightedTaps)
def _fetch_weighted_point(
    taps: WeightedTaps, points: Point, origin: int, tap: Any, scale: float
) -> Point:
    z, chroma, x, y = fetch(taps, points, origin, tap)
    return Point(z + 2.0 * scale * taps.weights[tap], chroma, x, y)


@inline_cases
def hide_absent(taps: Any, tap: Any, distances: Lanes, far: float) -> Lanes:
    """Make a candidate `far` from the windows that do not hold it."""
    return distances


@case(hide_absent, Shortlist)
def _hide_unlisted(taps: Shortlist, tap: Any, distances: Lanes, far: float) -> Lanes:
    return where(mask_of(taps.windows[taps.listed[tap]]), distances, far)


@inline_cases
def weight_color(taps: Any, tap: Any, color: Eigen) -> Eigen:
    return color


@case(weight_color, WeightedTaps)
def _weight_color(taps: WeightedTaps, tap: Any, color: Eigen) -> Eigen:
    return Eigen(color.hi + taps.weights[tap], color.lo + taps.weights[tap], color.hue)


@inline_cases
def weight_words(taps: Any, tap: Any, words: Any) -> Any:
    return words


@case(weight_words, WeightedTaps)
def _weight_words(taps: WeightedTaps, tap: Any, words: Channels) -> Channels:
    red, green, blue, alpha = words
    shift = full(taps.shifts[tap], taps.shifts)
    return shifted_key(red, shift), shifted_key(green, shift), shifted_key(blue, shift), alpha

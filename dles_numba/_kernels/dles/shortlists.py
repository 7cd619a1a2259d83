"""The candidates of a vector of windows: every tap, or a shortlist of those that can win.

The tile is cut into square patches. The windows of one patch share a shortlist of the pixels that
pass a method's bounds and do not merely repeat a neighbor. Whole patches are ruled out first.
The bounds come from one good guess for each window, its nominee.

Sixteen patches of windows side by side, the members, take each step together, so that the
processor can overlap them: one alone is a long chain of dependent instructions.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    PATCH,
    Lanes,
    bits,
    convert,
    count_bits,
    full,
    highest,
    lane_numbers,
    load,
    load_each,
    load_patch,
    lowest,
    lowest_bit,
    mask_of,
    set_bits,
    store,
    store_patch,
    where,
    zeros,
)
from ..definition.bounds import Point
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


class Opacity(NamedTuple):
    """Planes that are empty unless alpha ranks first. See `tiles/opacity.py`."""

    pixels: Plane
    tops: Plane  # of each window


@inline
def top_opacity(opacity: Opacity, taps: Any, origin: int) -> Lanes:
    return load_windows(taps, opacity.tops, origin) if len(opacity.tops) else zeros(opacity.tops)


@inline
def hide_faint(
    opacity: Opacity, top: Lanes, taps: Any, origin: int, tap: Any, distances: Lanes, far: float
) -> Lanes:
    """Make a pixel `far` from the windows that hold a more opaque one."""
    if not len(opacity.tops):
        return distances
    return where(fetch(taps, opacity.pixels, origin, tap) == top, distances, far)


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


@inline
def append_lanes(found: Plane, count: int, mask: Any, first: Any) -> int:
    """Append `first` plus the number of each set bit of `mask`."""
    store(found, count, set_bits(mask & 255) + first)
    store(found, count + count_bits(mask & 255), set_bits(mask >> 8) + (first + 8))
    return count + count_bits(mask)  # type: ignore[no-any-return]


class Sides(NamedTuple):
    """Masks with a bit for each pixel of a patch, about each of its four neighbors."""

    left: NDArray[np.uint16]
    above: NDArray[np.uint16]
    right: NDArray[np.uint16]
    below: NDArray[np.uint16]


class Reach(NamedTuple):
    """The patches that the windows of one patch touch. Masks have a bit for each pixel."""

    patches: NDArray[np.int64]  # their offsets, in patches
    touched: NDArray[np.uint16]
    served: Sides  # that neighbor can stand in for the pixel, if the two are equal


class OpacityBounds(NamedTuple):
    """If alpha ranks first, a member's floor is the lowest top opacity among its windows.

    A pixel below the floor is no candidate anywhere. One above it lies outside some window, so
    there are few of those, and all are listed. A method's bounds decide only on the floor itself.
    """

    pixels: Plane
    tops: Plane  # of each window; empty unless alpha ranks first
    patch_tops: Plane  # of each patch of pixels
    floors: Plane  # of each member


class Listing(NamedTuple):
    """The tables and the scratch for making the shortlists of one group of members."""

    reach: Reach
    repeats: Sides  # for each patch of the tile, a bit for each pixel that equals that neighbor
    opacity: OpacityBounds
    entries: NDArray[np.uint32]  # `LANES` times a place in `Reach`, plus a member
    fresh: NDArray[np.uint16]  # for each entry, the pixels that do not repeat a neighbor
    masks: NDArray[np.uint16]  # the members that pass by place, then the pixels by listed entry
    ends: NDArray[np.int64]  # of each member's shortlist
    lists: Shortlist  # the shortlists of all members, each with the same room


@inline_cases
def patches_can_win(bounds: Any, patch: int) -> Lanes:
    """For each member, tell whether the patch that many after `patch` may hold a winner."""
    raise NotImplementedError


@inline_cases
def pixels_can_win(bounds: Any, patch: int, corner: int, member: int) -> Lanes:
    """Tell which pixels of a patch may win in one of a member's windows."""
    raise NotImplementedError


@kernel
def mirror_repeats(repeats: Sides, count: int, per_row: int) -> None:
    """Fill in the right and the lower side from the left and the upper one."""
    left, above, right, below = repeats
    for first in range(0, count, LANES):
        store(right, first, load(left, first) >> 1 & 0x7777 | load(left, first + 1) << 3 & 0x8888)
        store(below, first, load(above, first) >> 4 | load(above, first + per_row) << 12)


@kernel
def summarize_opacity(opacity: Plane, size: int, pitch: int, patch_tops: Plane) -> None:
    patch = np.uint64(0)
    for row in range(0, size, PATCH * pitch):
        for corner in range(row, row + pitch, PATCH):
            patch_tops[patch] = highest(load_patch(opacity, corner, pitch))
            patch += np.uint64(1)


@inline
def set_opacity_floor(listing: Listing, origin: int, member: int) -> Lanes:
    """Return the windows of a member for which a method's bounds must hold."""
    if not len(listing.opacity.tops):
        return mask_of(-1)
    tops = load_patch(listing.opacity.tops, origin, listing.lists.pitch)
    listing.opacity.floors[np.uint64(member)] = floor = lowest(tops)
    return tops == floor


@inline
def _passes_floor(passes: Lanes, opacity: Lanes, floor: Lanes) -> Lanes:
    return (opacity > floor) | (passes & (opacity == floor))


@kernel
def find_nominees(keys: Plane, size: int, place_mask: int, nominees: Plane) -> None:
    """Turn each window's largest key into a place.

    A key ends in the last bits of its pixel's place; `place_mask` covers a window's offsets.
    """
    for index in range(0, size, LANES):
        origins = lane_numbers(nominees) + index
        offsets = (convert(load(keys, index), nominees) - origins) & place_mask
        store(nominees, index, origins + offsets)


@inline
def _list_patches(bounds: Any, first_patch: int, members: int, listing: Listing) -> int:
    """Fill in the entries whose patch passes the bounds and has a fresh pixel."""
    reach, opacity, masks, count = listing.reach, listing.opacity, listing.masks, 0
    for place in range(np.uint64(len(reach.patches))):
        patch = first_patch + reach.patches[place]
        passes = patches_can_win(bounds, patch)
        if len(opacity.tops):
            passes = _passes_floor(passes, load(opacity.patch_tops, patch), load(opacity.floors, 0))
        masks[place] = bits(passes)
    store(masks, len(reach.patches), zeros(masks))

    for first in range(0, len(reach.patches), LANES):
        pending, kept = bits(load(masks, first) & (1 << members) - 1 != 0), 0
        while pending:
            lane, pending = lowest_bit(pending), pending & pending - 1
            at, served = np.uint64(first + lane), reach.served
            same = load(listing.repeats, first_patch + reach.patches[at])
            stale = same.left & served.left[at] | same.above & served.above[at]
            stale |= same.right & served.right[at] | same.below & served.below[at]
            fresh = ~stale & reach.touched[at]
            store(listing.fresh, (first + lane) * LANES, fresh)
            masks[at] = passing = masks[at] & bits(fresh != 0) & (1 << members) - 1
            kept |= int(passing != 0) << lane
        # The list is filled in a loop of its own. Within the other loop, each load would have to
        # wait until the address of the list's end is known.
        while kept:
            found, kept = first + lowest_bit(kept), kept & kept - 1
            mask = np.int64(masks[np.uint64(found)])
            count = append_lanes(listing.entries, count, mask, found * LANES)
    return count


@inline
def make_shortlists(bounds: Any, row: int, column: int, members: int, listing: Listing) -> None:
    reach, _, opacity, entries, fresh, masks, ends, lists = listing
    first_patch: Any = row // LANES + column // PATCH
    count = _list_patches(bounds, first_patch, members, listing)
    for index in range(np.uint64(count)):
        place, lane = divmod(np.uint64(entries[index]), np.uint64(LANES))
        member: Any = np.int64(lane)
        corner = row + column + member * PATCH + lists.offsets[place * np.uint64(LANES)]
        passes = pixels_can_win(bounds, first_patch + member + reach.patches[place], corner, member)
        if len(opacity.tops):
            pixels = load_patch(opacity.pixels, corner, lists.pitch)
            passes = _passes_floor(passes, pixels, load_each(opacity.floors, member))
        masks[index] = bits(passes) & fresh[entries[index]]

    store(ends, 0, lane_numbers(ends) * (len(lists.listed) // LANES))
    for index in range(np.uint64(count)):
        place, lane = divmod(np.uint64(entries[index]), np.uint64(LANES))
        mask, start = np.int64(masks[index]), np.int64(place) * LANES
        ends[lane] = append_lanes(lists.listed, ends[lane], mask, start)


@inline
def shortlist_of(listing: Listing, member: Any) -> tuple[Shortlist, int]:
    """Return a member's shortlist and its length."""
    listed, offsets, windows, pitch = listing.lists
    start = member * (len(listed) // LANES)
    return Shortlist(listed[start:], offsets, windows, pitch), listing.ends[member] - start

"""The kernels that look at all of a window, for a vector of windows at a time."""

from typing import Any

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    Lanes,
    any_lane,
    convert,
    full,
    load,
    load_alongside,
    load_each,
    load_ranked,
    maximum,
    minimum,
    register_lanes,
    store,
    where,
    wide_lanes,
    zeros,
)
from ..dles.shortlists import Opacity
from ..tiles.keys import NAN_KEY, Plane, sign_bit


@kernel
def select_by_network(
    keys: Plane, groups: Any, lower: Any, pitch: int, size: int, result: Plane
) -> None:
    """Take two rows at a time, as their windows share most cells. There must be two."""
    for row in range(0, size, 2 * pitch):
        start = min(row, size - 2 * pitch)
        for index in range(start, start + pitch, register_lanes(keys)):
            upper, below = load_ranked(keys, index, groups, lower)
            store(result, index, upper)
            store(result, index + pitch, below)


@kernel
def exclude_nan(keys: Plane, size: int, is_present: Plane) -> None:
    for index in range(0, size, LANES):
        store(is_present, index, where(load(keys, index) == NAN_KEY, 0, load(is_present, index)))


@kernel
def require_all(is_present: Plane, size: int) -> None:
    """Give the tile up, by raising, if any of its samples is absent."""
    all_flags = np.uint8(1)
    for index in range(np.uint64(size)):
        all_flags &= is_present[index]
    if not all_flags:
        raise ValueError


@kernel
def hide_absent(is_present: Plane, size: int, value: int, plane: Plane) -> None:
    for index in range(0, size, LANES):
        store(plane, index, where(load(is_present, index) == 0, value, load(plane, index)))


@kernel
def count_candidates(
    is_present: Plane, opacity: Opacity, offsets: Plane, size: int, table: Plane, wanted: Plane
) -> None:
    """Give each window the entry of `table` for its count of candidates."""
    for index in range(0, size, LANES):
        count = zeros(wanted)
        for offset in offsets:
            flags = convert(load(is_present, index + offset), wanted)
            if len(opacity.tops):
                is_alike = load(opacity.pixels, index + offset) == load(opacity.tops, index)
                flags = where(is_alike, flags, 0)
            count += flags
        store(wanted, index, load_each(table, minimum(count, len(offsets))))


@kernel
def make_signed(keys: Plane, size: int, signed: Plane) -> None:
    """AVX2 compares only signed numbers. These may also be wider, to hold a window's counts."""
    for index in range(0, size, LANES):
        wide = convert(load(keys, index), signed)
        store(signed, index, wide ^ sign_bit(wide))


@inline
def _load(plane: Plane, index: int, signed: Plane) -> Lanes:
    """Load so many lanes that two vectors of them fit half of the registers."""
    return load_alongside(plane, index, (signed, signed))


@inline
def _count_below(
    signed: Plane, opacity: Opacity, offsets: Plane, index: int, limit: Lanes
) -> Lanes:
    count = full(0, limit)
    if len(opacity.tops):
        top = _load(opacity.tops, index, signed)
        for offset in offsets:
            is_alike = _load(opacity.pixels, index + offset, signed) == top
            key = where(is_alike, _load(signed, index + offset, signed), limit)
            count -= where(key < limit, full(-1, limit), 0)
    else:
        for offset in offsets:
            count -= where(_load(signed, index + offset, signed) < limit, full(-1, limit), 0)
    return count


@inline
def _common_bits(signed: Plane, size: int) -> tuple[Any, Any]:
    """Return the first key, and the bits in which some other differs from it."""
    first, varying = signed[0], signed[0] ^ signed[0]
    for index in range(np.uint64(size)):
        varying |= signed[index] ^ first
    return np.int64(first), np.int64(varying)


@kernel
def select_by_counting(
    signed: Plane,
    sizes: tuple[int, int],
    opacity: Opacity,
    offsets: Plane,
    places: Plane,
    result: Plane,
    stop: Plane,
) -> None:
    """Set each bit from the top on, if fewer keys than the wanted place then lie below.

    `places` count from 1, and are 0 for a window with no candidate. Absent keys are the highest.
    """
    input_size, output_size = sizes
    first, varying = _common_bits(signed, input_size)
    for index in range(0, output_size, wide_lanes((signed, signed))):
        place, like = _load(places, index, signed), _load(signed, index, signed)
        sign = sign_bit(like)
        found = (full(first, like) ^ sign) & ~varying
        for bit in range(8 * signed.itemsize - 1, -1, -1):
            if varying >> bit & 1:
                trial = found | 1 << bit
                below = _count_below(signed, opacity, offsets, index, trial ^ sign)
                found = where(convert(below, place) < place, trial, found)
        store(result, index, convert(where(place == 0, NAN_KEY, found), result))
        if stop[0]:
            return


@kernel
def select_most_frequent(
    signed: Plane, size: int, offsets: Plane, center: int, counts: Plane, result: Plane, stop: Plane
) -> None:
    """Count the values of each window in ascending order, until no later one can win.

    `counts` are those of the candidates. Absent keys are the highest, so they are never reached.
    """
    for index in range(0, size, wide_lanes((signed, signed))):
        uncounted, own = _load(counts, index, signed), _load(signed, index + center, signed)
        lowest, highest = sign_bit(own), ~sign_bit(own)
        value, winner, most = lowest, lowest | NAN_KEY, full(0, uncounted)
        for _ in range(len(offsets) + 1):
            count, following = full(0, uncounted), highest
            for offset in offsets:
                key = _load(signed, index + offset, signed)
                count -= where(key == value, full(-1, count), 0)
                following = minimum(following, where(key > value, key, highest))
            count = minimum(count, uncounted)
            wins = (count > most) | ((count == most) & (count != 0) & (value == own))
            winner, most = where(wins, value, winner), maximum(most, count)
            value, uncounted = following, uncounted - count
            if stop[0] or not any_lane(uncounted >= maximum(most, 1)):
                break
        store(result, index, convert(winner ^ lowest, result))

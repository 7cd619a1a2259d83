"""A stable radix sort of places by their keys."""

import numpy as np

from ..._jit.linking import routine
from ..._simd import lowest_bit, prefetch
from ..tiles.keys import Plane

_AHEAD = 16


@routine
def sort_places(
    part: Plane, parts: Plane, keys: Plane, places: Plane, spare: Plane, counts: Plane, stop: Plane
) -> None:
    """Sort by each digit from the lowest on, but only by the bits in which some keys differ.

    `counts` has, for each part, an entry for each value of a digit.
    """
    start, end, heads = np.uint64(parts[part[0]]), np.uint64(parts[part[0] + 1]), counts[part[0]]
    varying, digit_bits = np.uint64(0), np.uint64(lowest_bit(len(heads)))
    for place in range(start, end):
        places[place] = place
        varying |= np.uint64(keys[place] ^ keys[start])
    source, target, shift, is_swapped = places, spare, np.uint64(0), False
    while varying:
        if not varying & np.uint64(1):
            varying, shift = varying >> np.uint64(1), shift + np.uint64(1)
            continue
        mask = varying & np.uint64(len(heads) - 1)
        for digit in range(mask + np.uint64(1)):
            heads[digit] = 0
        for place in range(start, end):
            heads[keys[place] >> shift & mask] += 1
        total = np.int64(start)
        for digit in range(mask + np.uint64(1)):
            heads[digit], total = total, total + heads[digit]
        for index in range(start, end):
            prefetch(keys, source[min(index + np.uint64(_AHEAD), end - np.uint64(1))])
            digit = keys[np.uint64(source[index])] >> shift & mask
            target[np.uint64(heads[digit])] = source[index]
            heads[digit] += 1
            if stop[0]:
                return
        source, target, is_swapped = target, source, not is_swapped
        varying, shift = varying >> digit_bits, shift + digit_bits
    for index in range(start, end if is_swapped else start):
        places[index] = spare[index]

"""A percentile from a histogram that slides along each row.

For any footprint, the samples at the window's edges enter and leave one by one (Huang, Yang and
Tang, 1979). For a box on 8-bit keys, whole columns do (Perreault and Hébert, 2007).

An 8-bit key is its own bin. Deeper keys are sorted first, and each bin holds the same count of a
tile's samples. The histogram then finds the bin, and the result is looked up among its members.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import kernel
from ..._jit.simd import LANES, Lanes, bits, convert, count_bits, highest, load, store, where, zeros
from ..tiles.keys import NAN_KEY, Plane

MEMBERS = 32
"""Of a bin of sorted keys."""


@kernel
def bins_of_bytes(keys: Plane, size: int, bins: Plane) -> None:
    for index in range(0, size, LANES):
        store(bins, index, convert(load(keys, index), bins))


@kernel
def bins_of_sorted(places: Plane, bins: Plane) -> None:
    for number in range(np.uint64(len(places))):
        bins[np.uint64(places[number])] = number // np.uint64(MEMBERS)


class Cells(NamedTuple):
    """A window, as offsets from its first corner."""

    offsets: Plane
    entering: Plane  # the samples that a step to the right brings in
    leaving: Plane  # and those that it drops
    flags: Plane  # for each offset, whether it is a cell; the last is not


class Bins(NamedTuple):
    of_samples: Plane  # the last bin is that of the absent samples
    places: Plane  # of the samples in ascending order; empty for 8-bit keys
    entered: Plane
    left: Plane
    """A bin's count is the difference of these two, so that fewer updates wait for each other."""


@inline
def _count(bins: Bins, number: int) -> Any:
    return np.int64(np.int32(bins.entered[np.uint64(number)] - bins.left[np.uint64(number)]))


@inline
def _member(keys: Plane, bins: Bins, cells: Cells, origin: int, number: int, place: Any) -> Any:
    """Return the key that is the `place`th, from 1, among a bin's members within the window."""
    outside, index = np.uint64(len(cells.flags) - 1), np.uint64(number * MEMBERS)
    while True:
        sample = np.uint64(bins.places[index])
        is_inside = cells.flags[min(sample - np.uint64(origin), outside)]
        place -= np.int64(is_inside & (bins.of_samples[sample] == number))
        if not place:
            return keys[sample]
        index += np.uint64(1)


@inline
def _step(bins: Bins, cells: Cells, origin: int, channels: int, number: int) -> Any:
    """Move the window on to `origin`. Return how many more samples now lie below a bin."""
    before, gained = bins.of_samples[origin - channels :], np.int64(0)
    for edge in range(np.uint64(len(cells.entering))):
        entering, leaving = before[cells.entering[edge]], before[cells.leaving[edge]]
        bins.entered[entering] += 1
        bins.left[leaving] += 1
        # The shift gives -1 for a negative difference, and 0 for any other.
        gained += (np.int64(leaving) - number >> 63) - (np.int64(entering) - number >> 63)
    return gained


@kernel
def select_by_histogram(
    keys: Plane,
    bins: Bins,
    cells: Cells,
    starts: Plane,
    row: tuple[int, int],
    table: Plane,
    result: Plane,
    stop: Plane,
) -> None:
    """A row begins at each of the `starts`. `table` has the wanted place for each count."""
    (width, channels), absent = row, len(bins.entered) - 1
    for start in starts:
        for each in range(np.uint64(len(bins.entered))):
            bins.entered[each] = bins.left[each] = 0
        for offset in cells.offsets:
            bins.entered[bins.of_samples[start + offset]] += 1
        number = below = 0  # the bin of the last result, and the count of all below it
        for origin in range(start, start + width * channels, channels):
            if origin > start:
                below += _step(bins, cells, origin, channels, number)
            place = np.int64(table[np.uint64(len(cells.offsets) - _count(bins, absent))])
            if not place:
                result[np.uint64(origin)] = NAN_KEY
                continue
            while below >= place:
                number -= 1
                below -= _count(bins, number)
            while below + _count(bins, number) < place:
                below += _count(bins, number)
                number += 1
            if len(bins.places):
                found = _member(keys, bins, cells, origin, number, place - below)
                result[np.uint64(origin)] = found
            else:
                result[np.uint64(origin)] = number
        if stop[0]:
            return


BYTE_VALUES = 256
_COARSE = BYTE_VALUES + LANES  # after the fine counts, and those of the absent samples
COLUMN_BYTES = _COARSE + LANES
_ONES_FROM = np.repeat([0, 1], LANES).astype(np.uint8)


class Columns(NamedTuple):
    """The cumulative counts of each column of a box, in vectors of 16.

    The coarse vector counts the samples by their upper four bits. For each value of those, a fine
    vector counts them by their lower four.
    """

    counts: Plane
    height: int
    width: int
    pitch: int
    ones_from: Plane = _ONES_FROM


@inline
def _tally(columns: Columns, column: int, sample: Any, sign: int) -> None:
    upper, lower = np.int64(sample) >> 4, np.int64(sample) & 15
    for part, first in ((_COARSE, upper), (upper * LANES, lower)):
        at, ones = column * COLUMN_BYTES + part, load(columns.ones_from, LANES - first)
        store(columns.counts, at, load(columns.counts, at) + ones * sign)


@inline
def _move_columns(bins: Plane, columns: Columns, row: int, is_next: bool) -> None:
    """Have the columns begin at `row`. If that follows their last one, little changes."""
    pitch, count = columns.pitch, len(columns.counts) // COLUMN_BYTES
    if is_next:
        above, last = bins[row - pitch :], bins[row + (columns.height - 1) * pitch :]
        for column in range(count):
            _tally(columns, column, above[np.uint64(column)], -1)
            _tally(columns, column, last[np.uint64(column)], 1)
        return
    for index in range(0, len(columns.counts), LANES):
        store(columns.counts, index, zeros(columns.counts))
    for start in range(row, row + columns.height * pitch, pitch):
        for column in range(count):
            _tally(columns, column, bins[np.uint64(start + column)], 1)


@inline
def _of_column(columns: Columns, column: int, part: Any) -> Lanes:
    return convert(load(columns.counts, column * COLUMN_BYTES + part), np.uint16)


@inline
def _of_window(columns: Columns, first: int, channels: int, part: Any) -> Lanes:
    counts = _of_column(columns, first, part)
    for number in range(1, columns.width):
        counts += _of_column(columns, first + number * channels, part)
    return counts


@kernel
def select_by_columns(
    bins: Plane, columns: Columns, rows: Plane, row: tuple[int, int], table: Plane, result: Plane
) -> None:
    """A window keeps only the fine counts that held its last result, since those seldom change."""
    (width, channels), reach = row, columns.width * row[1]
    for number, start in enumerate(rows):
        _move_columns(
            bins, columns, start, number > 0 and start == rows[number - 1] + columns.pitch
        )
        for channel in range(channels):
            coarse = fine = _of_window(columns, channel, channels, _COARSE)
            part = np.int64(_COARSE)
            for column in range(channel, width * channels, channels):
                place = table[highest(coarse)]
                is_below = coarse < place
                wanted = count_bits(bits(is_below)) * LANES
                if wanted != part:
                    fine, part = _of_window(columns, column, channels, wanted), wanted
                below = highest(where(is_below, coarse, 0))
                result[np.uint64(start + column)] = part + count_bits(bits(fine + below < place))
                entering = min(column + reach, len(columns.counts) // COLUMN_BYTES - 1)
                coarse += _of_column(columns, entering, _COARSE) - _of_column(
                    columns, column, _COARSE
                )
                fine += _of_column(columns, entering, part) - _of_column(columns, column, part)

"""Connected components, as runs along the rows that union-find joins, and their convex hulls.

A row is described by words with a bit for each of 64 pixels. Vectors find the few places where
two runs first meet, and counting bits turns such a place into the number of its run.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import routine
from ..._jit.simd import LANES, any_lane, bits, count_bits, full, load, lowest_bit, store
from ..tiles.keys import Plane

WORD = 64


class Rows(NamedTuple):
    """An image as bit masks.

    Each of the last three arrays has a word for `WORD` pixels of a row.
    """

    width: int
    bands: Plane  # the first row of each part of the work, and the end of the last
    inside: Plane  # the pixels that belong to a component
    changes: Plane  # those that differ from their left neighbor
    earlier_runs: Plane  # how many runs begin before the word; a last entry holds the total


@inline
def _words_per_row(rows: Rows) -> int:
    return (rows.width + WORD - 1) // WORD


@inline
def _shifted(words: Plane, word: int, column: int) -> Any:
    """Return for each pixel of a word the bit of its left neighbor."""
    return words[word] << 1 | (words[word - 1] >> WORD - 1 & 1 if column else 0)


@inline
def _run_at(rows: Rows, word: int, bit: int) -> Any:
    """Return the number of the last run that begins no later than this bit, which may be -1."""
    starts = rows.inside[word] & rows.changes[word]
    return rows.earlier_runs[word] - 1 + (count_bits(starts << WORD - 1 - bit) if bit >= 0 else 0)


@inline
def _unlike_value(pixels: Plane, at: int, count: int, value: Any) -> int:
    word = 0
    for first in range(0, count, LANES):
        if at + first + LANES <= len(pixels):
            word |= bits(load(pixels, at + first) != value) << first
        else:
            for bit in range(first, count):
                word |= int(pixels[at + bit] != value) << bit
    return word & ~(-2 << count - 1)


@inline
def _unlike_others(pixels: Plane, at: int, count: int, other: int) -> int:
    """Return a bit for each pixel that differs from its partner, counted from `other`.

    One of the two starting indices may be -1.
    """
    word = 0
    for first in range(0, count, LANES):
        if min(at, other) + first >= 0 and max(at, other) + first + LANES <= len(pixels):
            word |= bits(load(pixels, at + first) != load(pixels, other + first)) << first
        else:
            for bit in range(first, min(first + LANES, count)):
                word |= int(pixels[at + bit] != pixels[other + bit]) << bit
    return word & ~(-2 << count - 1)


@routine
def find_runs(part: Plane, rows: Rows, pixels: Plane, background: Plane, absent: Plane) -> None:
    """Leave each word's count of runs in the next entry. The last two arguments may be empty."""
    for row in range(rows.bands[part[0]], rows.bands[part[0] + 1]):
        for column in range(0, rows.width, WORD):
            word, at = row * _words_per_row(rows) + column // WORD, row * rows.width + column
            count = min(rows.width - column, WORD)
            inside = every = ~(-2 << count - 1)
            if len(background):
                inside = _unlike_value(pixels, at, count, background[0])
            if len(absent):
                inside &= ~_unlike_value(absent, at, count, 0)
            rows.inside[word] = inside
            changes = inside ^ _shifted(rows.inside, word, column) | int(column == 0)
            rows.changes[word] = changes = changes & every | _unlike_others(
                pixels, at, count, at - 1
            )
            rows.earlier_runs[word + 1] = count_bits(inside & changes)


@inline
def _root(links: Plane, run: Any) -> Any:
    """Find the root of a run's set, with path halving.

    A link counts the runs back to the parent.
    """
    while links[np.uint64(run)]:
        links[np.uint64(run)] += links[np.uint64(run - links[np.uint64(run)])]
        run -= links[np.uint64(run)]
    return run


@inline
def _join_rows(
    rows: Rows, pixels: Plane, links: Plane, row: int, earlier: int, has_corners: int
) -> None:
    inside, changes = rows.inside, rows.changes
    for column in range(0, rows.width, WORD):
        own = row * _words_per_row(rows) + column // WORD
        other = earlier * _words_per_row(rows) + column // WORD
        for way in range(1 + 2 * has_corners):
            # Runs that meet at a corner alone both have a change there, one on each side of it.
            own_step, other_step = way >> 1, way & 1
            meets = changes[own] & changes[other] if way else changes[own] | changes[other]
            meets &= _shifted(inside, own, column) if own_step else inside[own]
            meets &= _shifted(inside, other, column) if other_step else inside[other]
            if meets and len(pixels):
                at, there = row * rows.width + column, earlier * rows.width + column
                count = min(rows.width - column, WORD)
                meets &= ~_unlike_others(pixels, at - own_step, count, there - other_step)
            while meets:
                bit, meets = lowest_bit(meets), meets & meets - 1
                first = _root(links, _run_at(rows, own, bit - own_step))
                second = _root(links, _run_at(rows, other, bit - other_step))
                links[np.uint64(max(first, second))] = abs(first - second)


@routine
def join_runs(
    part: Plane,
    rows: Rows,
    pixels: Plane,
    links: Plane,
    shape: Plane,
    neighbors: Plane,
    seam_rows: int,
    stop: Plane,
) -> None:
    """Join the runs that touch within one band of rows.

    With `seam_rows`, join so many first rows of each band to the earlier bands instead. `neighbors`
    has an entry for each earlier row that can touch a row: the steps to it, and 1 if corners count.
    `pixels` is empty if all runs have the same value.
    """
    for band in range(part[0], len(rows.bands) - 1 if seam_rows else part[0] + 1):
        first, end = rows.bands[band], rows.bands[band + 1]
        for row in range(first, min(first + seam_rows, end) if seam_rows else end):
            for neighbor in range(len(neighbors)):
                earlier, rest, pitch, exists = row, row, 1, True
                for axis in range(len(shape) - 1, -1, -1):
                    rest, position = divmod(rest, shape[axis])
                    exists &= 0 <= position + neighbors[neighbor, axis] < shape[axis]
                    earlier = earlier + pitch * neighbors[neighbor, axis]
                    pitch = pitch * shape[axis]
                if exists and (earlier < first) == (seam_rows > 0):
                    _join_rows(rows, pixels, links, row, earlier, neighbors[neighbor, len(shape)])
            if stop[0]:
                return


@routine
def count_pixels(rows: Rows, numbers: Plane, sizes: Plane) -> None:
    """Add the length of each run to the size of its component."""
    run = -1
    for row in range(rows.bands[-1]):
        for word in range(row * _words_per_row(rows), (row + 1) * _words_per_row(rows)):
            rest, starts = rows.inside[word], rows.changes[word] & rows.inside[word]
            while rest:
                # What lies below the next start belongs to the last run that began.
                own = rest & (starts & -starts) - 1
                if own:
                    sizes[np.uint64(numbers[np.uint64(run)])] += count_bits(own)
                run, rest, starts = run + (starts != 0), rest ^ own, starts & starts - 1


@routine
def number_components(links: Plane) -> int:
    """Replace each link by its component's number, from 1 on. Parents come first."""
    count = 0
    for run in range(len(links)):
        link = links[run]
        inherited = links[np.uint64(run - link)]
        count += link == 0
        links[run] = inherited + (link == 0) * count
    return count


@routine
def paint_runs(part: Plane, rows: Rows, values: Plane, outside: int, out: Plane) -> None:
    """Give each pixel the value of its run. There is at least one."""
    for row in range(rows.bands[part[0]], rows.bands[part[0] + 1]):
        for column in range(0, rows.width, LANES):
            word, first = row * _words_per_row(rows) + column // WORD, column % WORD
            inside, changes = rows.inside[word] >> first, rows.changes[word] >> first
            at, count = row * rows.width + column, min(rows.width - column, LANES)
            if count == LANES and not changes & (1 << LANES) - 2:
                value = values[_run_at(rows, word, first)] if inside & 1 else outside
                store(out, at, full(value, out))
                continue
            run = _run_at(rows, word, first - 1)
            for bit in range(count):
                run += (inside & changes) >> bit & 1
                is_inside = -(inside >> bit & 1)
                out[np.uint64(at + bit)] = values[max(run, 0)] & is_inside | outside & ~is_inside


@routine
def list_runs(rows: Rows, starts: Plane, ends: Plane) -> None:
    """Give each run the flat place of its first pixel, and of the one after its last."""
    started = ended = np.uint64(0)
    for row in range(rows.bands[-1]):
        for column in range(0, rows.width, WORD):
            word, at = row * _words_per_row(rows) + column // WORD, row * rows.width + column
            found = rows.changes[word] & rows.inside[word]
            while found:
                starts[started] = at + lowest_bit(found)
                started, found = started + np.uint64(1), found & found - 1
            found = rows.changes[word] & _shifted(rows.inside, word, column)
            while found:
                ends[ended] = at + lowest_bit(found)
                ended, found = ended + np.uint64(1), found & found - 1
        if ended < started:
            ends[ended], ended = (row + 1) * rows.width, started


@routine
def find_runs_at(rows: Rows, places: Plane) -> None:
    """Replace the flat places of some pixels by the numbers of their runs, or else by -1."""
    for index in range(len(places)):
        row, column = divmod(places[index], rows.width)
        word, bit = row * _words_per_row(rows) + column // WORD, column % WORD
        places[index] = _run_at(rows, word, bit) if rows.inside[word] >> bit & 1 else -1


@routine
def find_walls(
    runs: tuple[Plane, Plane, Plane],
    steps: Plane,
    values: Plane,
    is_hole: Plane,
    lowest: Plane,
    highest: Plane,
) -> None:
    """Note the lowest and the highest value around each hole, apart from 0.

    `runs` has their starts, ends and numbers. The values have a border, so the flat `steps` to a
    pixel's neighbors stay inside.
    """
    starts, ends, numbers = runs
    for run in range(len(numbers)):
        hole = numbers[run]
        if not is_hole[hole]:
            continue
        for step in steps:
            for place in range(starts[run] + step, ends[run] + step):
                if values[place]:
                    lowest[hole] = min(lowest[hole], values[place])
                    highest[hole] = max(highest[hole], values[place])


@routine
def clear_small_labels(labels: Plane, sizes: Plane, most: int) -> None:
    """Set the small labels to 0. A vector that holds one label, as most do, is counted at once."""
    for is_counting in (True, False):
        for start in range(0, len(labels), LANES):
            end, label = min(start + LANES, len(labels)), labels[start]
            if end - start == LANES and not any_lane(load(labels, start) != label):
                if is_counting:
                    sizes[label] += LANES
                    continue
                if sizes[label] > most:
                    continue
            for index in range(np.uint64(start), np.uint64(end)):
                if is_counting:
                    sizes[labels[index]] += 1
                elif sizes[labels[index]] <= most:
                    labels[index] = 0


# For the hulls, coordinates are doubled, so that the middles of a pixel's sides are whole, and all
# is exact. The right side of a hull is the left side of its mirror image.
class Objects(NamedTuple):
    """Runs, sorted by their object's number and then by their place."""

    numbers: Plane
    starts: Plane
    ends: Plane
    margin: int  # 1 if the hull goes through the middles of the pixels' sides, 0 for their centers
    has_border: int  # whether a pixel on the outline belongs to the hull


@inline
def _extend(chain: Plane, count: int, y: int, x: int) -> int:
    """Add a point to a left side, and drop the corners that it hides (Andrew, 1979)."""
    if count and chain[count - 1, 0] == y:
        count, x = count - 1, min(x, chain[count - 1, 1])
    while count > 1:
        base_y, base_x = chain[count - 2, 0], chain[count - 2, 1]
        if (chain[count - 1, 1] - base_x) * (y - base_y) < (x - base_x) * (
            chain[count - 1, 0] - base_y
        ):
            break
        count -= 1
    chain[count, 0], chain[count, 1] = y, x
    return count + 1


@inline
def _trace(objects: Objects, first: int, end: int, width: int, sign: int, chain: Plane) -> None:
    count, last_row = 0, -1
    for run in range(first, end):
        row = objects.starts[run] // width
        # Only the outermost run of a row counts.
        is_inner = (
            row == last_row
            if sign > 0
            else run + 1 < end and objects.starts[run + 1] < (row + 1) * width
        )
        if not is_inner:
            column = (objects.starts[run] if sign > 0 else objects.ends[run] - 1) - row * width
            for step in range(-objects.margin, objects.margin + 1):
                count = _extend(
                    chain, count, 2 * row + step, 2 * sign * column - objects.margin + abs(step)
                )
        last_row = row


@inline
def _first_column(chain: Plane, corner: int, row: int, has_border: int) -> Any:
    rise, drift = chain[corner + 1, 0] - chain[corner, 0], chain[corner + 1, 1] - chain[corner, 1]
    crossing = chain[corner, 1] * rise + drift * (2 * row - chain[corner, 0])
    return (crossing - has_border) // (2 * rise) + 1


@routine
def fill_hulls(objects: Objects, chains: Plane, out: Plane, stop: Plane) -> None:
    """Fill the hull of each object. With a margin of 0, each must span at least two rows."""
    first, width = 0, out.shape[1]
    while first < len(objects.numbers) and not stop[0]:
        end = first + 1
        while end < len(objects.numbers) and objects.numbers[end] == objects.numbers[first]:
            end += 1
        for side in range(2):
            _trace(objects, first, end, width, 1 - 2 * side, chains[side])
        inset, left, right = int(not (objects.margin or objects.has_border)), 0, 0
        for row in range(
            objects.starts[first] // width + inset, objects.starts[end - 1] // width + 1 - inset
        ):
            while chains[0, left + 1, 0] < 2 * row:
                left += 1
            while chains[1, right + 1, 0] < 2 * row:
                right += 1
            start = _first_column(chains[0], left, row, objects.has_border)
            last = -_first_column(chains[1], right, row, objects.has_border)
            for column in range(np.uint64(start), np.uint64(max(last + 1, start))):
                out[row, column] = 1
        first = end

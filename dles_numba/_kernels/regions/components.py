"""Connected components of a boolean image, as runs along its rows joined by union-find."""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import kernel
from ..._simd import LANES, any_lane, bits, count_bits, load, lowest_bit
from ..tiles.keys import Plane

_WORD = 3 * LANES  # pixels whose bits are looked at together; one more bit must fit


class Rows(NamedTuple):
    pixels: Plane  # flat bytes
    width: int
    value: int  # 1 for objects, 0 for holes
    first_runs: Plane  # for each row, and one more


class Runs(NamedTuple):
    edges: Plane  # for each run, its first column and the one after its last
    parents: Plane  # an earlier run of its component, or for the first minus its size


@inline
def _edges(rows: Rows, row: int, column: int, previous: int) -> tuple[int, int]:
    """Return a bit for each column where a run begins or has ended, and the last pixel's bit."""
    at, count = row * rows.width + column, min(rows.width - column, _WORD)
    word = 0
    if at + _WORD <= len(rows.pixels):
        for part in range(0, _WORD, LANES):
            word |= bits(load(rows.pixels, at + part) != 0) << part
    else:
        for part in range(count):
            word |= (rows.pixels[at + part] != 0) << part
    word = (word if rows.value else ~word) & (1 << count) - 1
    return (word ^ (word << 1 | previous)) & (1 << _WORD) - 1, word >> _WORD - 1


@kernel
def count_runs_by_row(rows: Rows) -> None:
    edges = 0
    for row in range(len(rows.first_runs) - 1):
        previous = 0
        for column in range(0, rows.width + 1, _WORD):
            found, previous = _edges(rows, row, column, previous)
            edges += count_bits(found)
        rows.first_runs[row + 1] = edges // 2


@inline
def _root(parents: Plane, run: Any) -> Any:
    """Halve the path on the way."""
    while parents[np.uint64(run)] >= 0:
        parent = parents[np.uint64(run)]
        if parents[np.uint64(parent)] >= 0:
            parent = parents[np.uint64(run)] = parents[np.uint64(parent)]
        run = parent
    return run


@inline
def _join_rows(rows: Rows, runs: Runs, row: int, earlier: int, slack: int) -> None:
    edges, parents = runs
    run, other = rows.first_runs[row], rows.first_runs[earlier]
    while run < rows.first_runs[row + 1] and other < rows.first_runs[earlier + 1]:
        own, theirs = np.uint64(2 * run), np.uint64(2 * other)
        end, their_end = edges[own + np.uint64(1)], edges[theirs + np.uint64(1)]
        if edges[own] < their_end + slack and edges[theirs] < end + slack:
            first, second = _root(parents, run), _root(parents, other)
            first, second = np.uint64(min(first, second)), np.uint64(max(first, second))
            if first != second:
                parents[first] += parents[second]
                parents[second] = first
        run, other = run + (end <= their_end), other + (end > their_end)


@kernel
def find_components(rows: Rows, runs: Runs, shape: Plane, neighbors: Plane, stop: Plane) -> None:
    """`neighbors` has, for each earlier row that can touch, its steps, and 1 if corners count."""
    count = np.uint64(0)
    for row in range(len(rows.first_runs) - 1):
        previous = 0
        for column in range(0, rows.width + 1, _WORD):
            found, previous = _edges(rows, row, column, previous)
            while found:
                runs.edges[count] = column + lowest_bit(found)
                count, found = count + np.uint64(1), found & found - 1
        for run in range(rows.first_runs[row], rows.first_runs[row + 1]):
            runs.parents[run] = runs.edges[2 * run] - runs.edges[2 * run + 1]
        for neighbor in range(len(neighbors)):
            earlier, rest, pitch, is_inside = row, row, 1, True
            for axis in range(len(shape) - 1, -1, -1):
                rest, position = divmod(rest, shape[axis])
                is_inside &= 0 <= position + neighbors[neighbor, axis] < shape[axis]
                earlier, pitch = earlier + pitch * neighbors[neighbor, axis], pitch * shape[axis]
            if is_inside:
                _join_rows(rows, runs, row, earlier, neighbors[neighbor, len(shape)])
        if stop[0]:
            return


@kernel
def clear_small_components(rows: Rows, runs: Runs, most: int) -> None:
    """Parents come first, so one pass gives every run the size of its component."""
    edges, parents = runs
    for row in range(len(rows.first_runs) - 1):
        for run in range(rows.first_runs[row], rows.first_runs[row + 1]):
            if parents[run] >= 0:
                parents[run] = parents[parents[run]]
            if -parents[run] <= most:
                for column in range(edges[2 * run], edges[2 * run + 1]):
                    rows.pixels[np.uint64(row * rows.width + column)] = 1 - rows.value


@kernel
def clear_small_labels(labels: Plane, sizes: Plane, most: int) -> None:
    """A vector of one label, the usual case, is counted at once."""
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

"""Sums over the runs of objects, from which their measures follow.

A sum is kept as two floats, of which the second collects the rounding errors of the first (Ogita,
Rump and Oishi, 2005). That is twice the precision. So a variance loses nothing to cancellation,
and a result does not depend on how the image was cut into blocks.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import routine
from ..tiles.keys import Plane

MARGIN = 2
"""How far around a pixel the labels decide its share of the perimeter."""
SHARES = 6
"""A perimeter is counted in so many parts of a step, which makes all shares whole numbers."""

_SPLITTER = 2.0**27 + 1.0


@inline
def exact_sum(left: Any, right: Any) -> tuple[Any, Any]:
    """Return the rounded sum and its error. Like the next two, it also takes NumPy's arrays."""
    total = left + right
    moved = total - left
    return total, (left - (total - moved)) + (right - moved)


@inline
def _halves(value: Any) -> tuple[Any, Any]:
    """Split a float into two of 26 bits, whose products are exact."""
    scaled = _SPLITTER * value
    high = scaled - (scaled - value)
    return high, value - high


@inline
def exact_product(left: Any, right: Any) -> tuple[Any, Any]:
    """Return the rounded product and its error (Dekker, 1971)."""
    product, (high, low), (other_high, other_low) = left * right, _halves(left), _halves(right)
    error = high * other_high - product + high * other_low + low * other_high + low * other_low
    return product, error


@inline
def _plus(total: tuple[float, float], term: tuple[float, float]) -> tuple[float, float]:
    rounded, error = exact_sum(total[0], term[0])
    return rounded, total[1] + (error + term[1])


@inline
def _add(sums: Plane, row: Any, column: int, term: tuple[float, float]) -> None:
    total = sums[row, column, 0], sums[row, column, 1]
    sums[row, column, 0], sums[row, column, 1] = _plus(total, term)


class ObjectRuns(NamedTuple):
    starts: Plane  # flat places
    ends: Plane
    rows: Plane  # that of each run's object, in the arrays of results


@routine
def add_moments(
    runs: ObjectRuns, shape: Plane, origin: Plane, sums: Plane, lows: Plane, highs: Plane, at: Plane
) -> None:
    """Sum each product of two among 1 and the coordinates, and find the extremes of those.

    The products go by the lower triangle of their matrix, row by row. `at` has room for one side.
    """
    last = len(shape) - 1
    for run in range(len(runs.rows)):
        row, rest = runs.rows[run], np.int64(runs.starts[run])
        length = np.int64(runs.ends[run]) - rest
        for axis in range(last, -1, -1):
            rest, index = divmod(rest, shape[axis])
            low = origin[axis] + index
            high = low + (length - 1) * (axis == last)
            lows[row, axis], highs[row, axis] = (
                min(lows[row, axis], low),
                max(highs[row, axis], high),
            )
            at[1 + axis] = (low + high) / 2
        at[0], column = 1.0, 0
        for first in range(len(at)):
            for second in range(first + 1):
                _add(sums, row, column, exact_product(length * at[first], at[second]))
                column += 1
        # So far the whole run has counted as lying at its middle.
        spread = (length - 1.0) * length * (length + 1.0) / 12
        _add(sums, row, column - 1, (spread, 0.0))


@routine
def add_values(
    runs: ObjectRuns, values: Plane, channel: int, sums: Plane, lows: Plane, highs: Plane
) -> None:
    """Give a channel three sums: of 1, of its values, and of their squares. NaN is left out."""
    for run in range(len(runs.rows)):
        row, count, total, squares = runs.rows[run], 0.0, (0.0, 0.0), (0.0, 0.0)
        low, high = lows[row, channel], highs[row, channel]
        for place in range(np.uint64(runs.starts[run]), np.uint64(runs.ends[run])):
            value = values[place]
            if value == value:
                count, low, high = count + 1.0, min(low, value), max(high, value)
                total = _plus(total, (value, 0.0))
                squares = _plus(squares, exact_product(value, value))
        lows[row, channel], highs[row, channel] = low, high
        _add(sums, row, 3 * channel, (count, 0.0))
        _add(sums, row, 3 * channel + 1, total)
        _add(sums, row, 3 * channel + 2, squares)


@inline
def _is_rim(labels: Plane, place: int, pitch: int, label: Any) -> int:
    """Tell whether a pixel has the label, and another one beyond any of its sides."""
    is_inner = (labels[np.uint64(place - 1)] == label) & (labels[np.uint64(place + 1)] == label)
    is_inner &= labels[np.uint64(place - pitch)] == label
    is_inner &= labels[np.uint64(place + pitch)] == label
    return int((labels[np.uint64(place)] == label) & ~is_inner)


@inline
def _rims_across(labels: Plane, place: int, step: int, pitch: int, label: Any) -> int:
    return _is_rim(labels, place - step, pitch, label) + _is_rim(labels, place + step, pitch, label)


@routine
def add_outlines(runs: ObjectRuns, width: int, labels: Plane, steps: Plane) -> None:
    """Count each outline's steps down, across and diagonally. `labels` has a `MARGIN`.

    The cases are those of Benkrid and Crookes (2000), which scikit-image's `perimeter` has too.
    """
    pitch = width + 2 * MARGIN
    for run in range(len(runs.rows)):
        row, line = runs.rows[run], runs.starts[run] // width
        shift = 2 * MARGIN * line + MARGIN * pitch + MARGIN
        label = labels[runs.starts[run] + shift]
        for place in range(runs.starts[run] + shift, runs.ends[run] + shift):
            if not _is_rim(labels, place, pitch, label):
                continue
            down = _rims_across(labels, place, pitch, pitch, label)
            across = _rims_across(labels, place, 1, pitch, label)
            corners = _rims_across(labels, place, pitch - 1, pitch, label)
            corners += _rims_across(labels, place, pitch + 1, pitch, label)
            sides, straight, diagonal = down + across, 0, 0
            if 2 <= sides <= 3 and corners <= 2:
                straight = SHARES // sides
            elif sides == 1 and 1 <= corners <= 2:
                straight = diagonal = SHARES // 2
            elif sides <= 1 and corners == sides + 2:
                diagonal = SHARES
            steps[row, 0] += straight * down
            steps[row, 1] += straight * across
            steps[row, 2] += diagonal

"""Convex hulls of objects that are given as runs, filled row by row.

Coordinates are doubled, so that the middles of a pixel's sides are whole, and all is exact.
The right side of a hull is the left side of its mirror image.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import routine
from ..tiles.keys import Plane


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

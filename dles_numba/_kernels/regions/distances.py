"""Squared Euclidean distances to the nearest zero, an axis at a time (Maurer et al., 2003).

Every sum is rounded as in SciPy, so that of two equal distances the same one is taken.
Each pixel also gets that one's value in `carried`, such as its label, unless that array is empty.
"""

from typing import NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import routine
from ..tiles.keys import Plane


class Sites(NamedTuple):
    """The parabolas that make up a lower envelope along a line, each by its lowest point."""

    places: Plane
    heights: Plane


@inline
def _is_hidden(sites: Sites, last: int, at: int, height: float, step: float) -> bool:
    """Return whether the last site is nowhere nearer than both the one before it and a new one."""
    places, heights = sites
    before: float = (places[last] - places[last - 1]) * step
    after: float = (at - places[last]) * step
    span = before + after
    excess: float = span * heights[last] - after * heights[last - 1] - before * height
    return excess - before * after * span > 0.0


@inline
def add_site(sites: Sites, count: int, at: int, height: float, step: float) -> int:
    """Append a site in place of those that it hides, and return the new count."""
    while count > 1 and _is_hidden(sites, count - 1, at, height, step):
        count -= 1
    sites.places[count], sites.heights[count] = at, height
    return count + 1


@inline
def _square_to(sites: Sites, site: int, at: int, step: float) -> float:
    offset: float = (sites.places[site] - at) * step
    height: float = sites.heights[site]
    return height + offset * offset


@inline
def nearest_site(sites: Sites, count: int, site: int, at: int, step: float) -> tuple[int, float]:
    """Go on from the site of an earlier place. Return the nearest, and its squared distance."""
    square = _square_to(sites, site, at, step)
    while site + 1 < count:
        following = _square_to(sites, site + 1, at, step)
        if following >= square:
            break
        site, square = site + 1, following
    return site, square


@routine
def square_along_first_axis(
    is_near: Plane, step: float, squares: Plane, carried: Plane, first: int, counts: Plane
) -> None:
    """Count the steps to the nearest set pixel in a column, downwards and then upwards.

    That is done for as many columns as there are `counts`, from `first` on.
    """
    counts[:] = np.inf
    for row in range(len(squares)):
        flags, line = is_near[row, first:], squares[row, first:]
        for column in range(len(counts)):
            counts[column] = 0.0 if flags[column] else counts[column] + 1.0
            line[column] = counts[column]
        if len(carried) and row:
            own, above = carried[row, first:], carried[row - 1, first:]
            for column in range(len(counts)):
                own[column] = own[column] if flags[column] else above[column]
    for row in range(len(squares) - 1, -1, -1):
        line = squares[row, first:]
        if row + 1 < len(carried):
            own, below = carried[row, first:], carried[row + 1, first:]
            for column in range(len(counts)):
                own[column] = below[column] if counts[column] + 1.0 < line[column] else own[column]
        for column in range(len(counts)):
            counts[column] = min(counts[column] + 1.0, line[column])
            line[column] = (counts[column] * step) * (counts[column] * step)


@routine
def spread_squares(
    squares: Plane,
    carried: Plane,
    lines: tuple[int, int],
    step: float,
    sites: Sites,
    values: Plane,
) -> None:
    """Along the middle axis, take the lower envelope of a parabola for each finite value.

    `lines` is the range of positions on the other two axes. The last two have room for a line.
    """
    for line in range(lines[0], lines[1]):
        outer, inner = divmod(line, squares.shape[2])
        count = 0
        for at in range(squares.shape[1]):
            height = squares[outer, at, inner]
            if height == np.inf:
                continue
            count = add_site(sites, count, at, height, step)
            if len(carried):
                values[count - 1] = carried[outer, at, inner]
        site = 0
        for at in range(squares.shape[1] if count else 0):
            site, squares[outer, at, inner] = nearest_site(sites, count, site, at, step)
            if len(carried):
                carried[outer, at, inner] = values[site]

"""Squared Euclidean distances to the nearest zero, an axis at a time."""

import numpy as np

from ..._jit.linking import kernel
from ..tiles.keys import Plane


@kernel
def spread_squares(squares: Plane, lines: tuple[int, int], step: float, scratch: Plane) -> None:
    """Along the middle axis, take the lower envelope of a parabola for each finite value.

    `lines` is the range of positions on the other two axes.
    """
    apexes, heights, takeovers = scratch[0], scratch[1], scratch[2]
    for line in range(lines[0], lines[1]):
        outer, inner = divmod(line, squares.shape[2])
        count = 0
        for at in range(squares.shape[1]):
            height, apex, takeover = squares[outer, at, inner], at * step, -np.inf
            if height == np.inf:
                continue
            while count:
                gap = apex - apexes[count - 1]
                takeover = (height - heights[count - 1]) / (2.0 * gap) + apex - gap / 2.0
                if takeover > takeovers[count - 1]:
                    break
                count, takeover = count - 1, -np.inf
            apexes[count], heights[count], takeovers[count] = apex, height, takeover
            count += 1
        lowest = 0
        for at in range(squares.shape[1] if count else 0):
            while lowest + 1 < count and takeovers[lowest + 1] < at * step:
                lowest += 1
            squares[outer, at, inner] = heights[lowest] + (at * step - apexes[lowest]) ** 2

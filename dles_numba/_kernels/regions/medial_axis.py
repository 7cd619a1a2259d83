"""The medial axis: pixels go one by one, from the border inwards, unless they are needed.

The image is flat bytes with an empty border, and its rows lie `pitch` apart.
"""

from typing import Any

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import routine
from ..._simd import count_bits
from ..tiles.keys import Plane

CROWD_BITS = 4


@inline
def _code(pixels: Plane, place: int, pitch: int) -> Any:
    code = 0
    for cell in range(9):
        code |= pixels[np.uint64(place + (cell // 3 - 1) * pitch + cell % 3 - 1)] << cell
    return code


@routine
def line_up(
    pixels: Plane, squares: Plane, lots: Plane, keys: Plane, places: Plane, stop: Plane
) -> None:
    """List each pixel's place and sort key, in the given random order.

    The keys put the pixels nearest to the background first, and of those the ones with the most
    neighbors.
    """
    count, pitch = 0, squares.shape[1] + 2
    for row in range(len(squares)):
        for column in range(squares.shape[1]):
            place = (row + 1) * pitch + column + 1
            if pixels[place]:
                lot, crowd = np.uint64(lots[count]), count_bits(_code(pixels, place, pitch))
                keys[lot] = np.int64(squares[row, column]) << CROWD_BITS | 9 - crowd
                places[lot], count = place, count + 1
        if stop[0]:
            return


@routine
def peel(pixels: Plane, pitch: int, places: Plane, is_needed: Plane, stop: Plane) -> None:
    for place in places:
        pixels[np.uint64(place)] = is_needed[np.uint64(_code(pixels, place, pitch))]
        if stop[0]:
            return

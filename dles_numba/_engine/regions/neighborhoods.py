"""Which pixels touch."""

import functools

import numpy as np
from numpy.typing import NDArray


@functools.lru_cache(32)
def touching(ndim: int, connectivity: int) -> NDArray[np.bool_]:
    """Flag the cells of a box of side 3 that leave its middle along at most so many axes."""
    cells: NDArray[np.bool_] = np.abs(np.indices((3,) * ndim) - 1).sum(0) <= connectivity
    cells.flags.writeable = False
    return cells


def connectivity_of(cells: NDArray[np.bool_]) -> int | None:
    """Undo `touching`, whether or not the middle is set. Return None for any other cells."""
    if cells.shape != (3,) * cells.ndim:
        return None
    around = ~touching(cells.ndim, 0)
    matches = (
        n
        for n in range(1, cells.ndim + 1)
        if not (around & (cells ^ touching(cells.ndim, n))).any()
    )
    return next(matches, None)

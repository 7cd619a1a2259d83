"""The lower levels of a pyramid. They are picked from the result, so they have no new colors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_SMALLEST_SIDE = 512


class Level(NamedTuple):
    height: int
    width: int
    step: int | None = None
    """How many times smaller it is than the image, if padding hides that from its size."""


def halvings(height: int, width: int) -> list[Level]:
    """Return the levels for an image that has none."""
    levels = []
    while max(height, width) > _SMALLEST_SIDE:
        height, width = -(-height // 2), -(-width // 2)
        levels.append(Level(height, width))
    return levels


def picked(length: int, smaller: int, step: int | None = None) -> NDArray[np.int64]:
    """Return which indices along an axis of some `length` make a level's `smaller` one."""
    if step is None:
        step = max(round(length / smaller), 1)
        powers = [2**n for n in range(length.bit_length()) if abs(length / 2**n - smaller) < 1]
        step = powers[0] if powers else step
        if abs(length / step - smaller) >= 1:
            return np.arange(smaller) * length // smaller
    return np.minimum(np.arange(smaller) * step, length - 1)


def factor(length: int, smaller: int, step: int | None) -> float:
    """Return how many pixels of the image lie between two of a level."""
    last = picked(length, smaller, step)[-1]
    return step or float(last / (smaller - 1) if smaller > 1 else length)


def subsampled(
    pixels: NDArray[Any], corner: Sequence[int], picks: Sequence[NDArray[np.int64]]
) -> tuple[tuple[slice, ...], NDArray[Any]]:
    """Take what a level has of some pixels, whose first lies at `corner` in the image.

    `picks` has a result of `picked` for each leading axis. Return where those pixels lie in the
    level, and the pixels themselves, which may be none.
    """
    where = []
    for axis, (start, indices) in enumerate(zip(corner, picks, strict=True)):
        first, end = np.searchsorted(indices, (start, start + pixels.shape[axis])).tolist()
        pixels = pixels.take(indices[first:end] - start, axis)
        where.append(slice(first, end))
    return tuple(where), pixels

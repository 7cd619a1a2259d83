"""The levels of pyramids are subsampled from the result, which makes no new colors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._formats.document import Page, Pixels, Role


class Band(NamedTuple):
    page: Page
    top: int
    pixels: Pixels


def subsampling(length: int, smaller: int, step: int | None = None) -> NDArray[np.int64]:
    """Return which rows or columns make a level."""
    if step is None:
        step = max(round(length / smaller), 1)
        powers = [2**n for n in range(length.bit_length()) if abs(length / 2**n - smaller) < 1]
        step = powers[0] if powers else step
        if abs(length / step - smaller) >= 1:
            return np.arange(smaller) * length // smaller
    return np.minimum(np.arange(smaller) * step, length - 1)


def reduced(band: Band, level: Page) -> Band:
    """Return the part of a level that lies in a band of its base, which may be no rows."""
    rows = subsampling(band.page.height, level.height, level.step) - band.top
    top, end = np.searchsorted(rows, [0, len(band.pixels)])
    columns = subsampling(band.page.width, level.width, level.step)
    return Band(level, int(top), band.pixels[rows[top:end]].take(columns, 1))


def with_levels(bands: Iterator[Band], pages: list[Page]) -> Iterator[Band]:
    levels: dict[Page | None, list[Page]] = {}
    for page in pages:
        if page.role is Role.LEVEL:
            levels.setdefault(page.base, []).append(page)
    for band in bands:
        yield band
        parts = (reduced(band, level) for level in levels.get(band.page, ()))
        yield from (part for part in parts if len(part.pixels))

"""An operator on an array whose axes lie in any order."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..._errors import RefusedValueError
from .._formats.document import ALPHA, Flags, Page, Pixels, Rows, Samples, is_nodata
from .filtering import BlockFilter
from .grouping import NO_STACK, check_channels, joined_axes
from .settings import Settings


def page_for(axes: str, shape: Sequence[int], dtype: np.dtype[np.generic]) -> Page:
    """Return a page of one pixel that says what the array's samples mean."""
    count = shape[axes.index("S")] if "S" in axes else 1
    samples = Samples(dtype, min(count, 3), (ALPHA,) * (count == 4))
    return Page(1, 1, samples, lambda *_: Rows(np.zeros((1, 1, count), dtype)))


class ArrayFilter:
    """Filters an array as blocks of planes, rows, columns and samples. It can be pickled."""

    def __init__(
        self, axes: str, shape: Sequence[int], settings: Settings, notices: list[str]
    ) -> None:
        outer = [axis for axis, name in enumerate(axes) if name not in "YXS"]
        joined = joined_axes(
            "".join(axes[n] for n in outer), [shape[n] for n in outer], settings, notices
        )
        depth, channel = (None if n is None else outer[n] for n in joined)
        if settings.is_volume and depth is None:
            raise RefusedValueError(NO_STACK)
        if "S" in axes:
            channel = axes.index("S")
        elif channel is not None:
            check_channels(shape[channel], 1, settings)
        self.block_axes = depth, axes.index("Y"), axes.index("X"), channel
        self._settings, self._count = settings, 1 if channel is None else shape[channel]

    def for_blocks(self, page: Page, notices: list[str]) -> BlockFilter:
        return BlockFilter(page, self._count, self._settings, notices)

    def _blocks(self, array: Pixels) -> Iterator[Pixels]:
        axes = [
            array.ndim + (n == 3) if axis is None else axis
            for n, axis in enumerate(self.block_axes)
        ]
        arranged = np.moveaxis(array[..., np.newaxis, np.newaxis], axes, range(-4, 0))
        return (arranged[index] for index in np.ndindex(arranged.shape[:-4]))

    def __call__(
        self, pixels: Pixels, invalid: Flags | None, page: Page, notices: list[str]
    ) -> bool:
        """Filter in place. Return whether a valid result equals the nodata value."""
        apply, nodata, collides = self.for_blocks(page, notices), page.nodata, False
        all_flags = itertools.repeat(None) if invalid is None else self._blocks(invalid)
        for block, flags in zip(self._blocks(pixels), all_flags, strict=False):
            flags = flags if flags is None or nodata is None else apply.by_pixel(flags)
            apply(block, flags)
            if nodata is not None and flags is not None and not collides:
                collides = bool((apply.by_pixel(is_nodata(block, nodata)) > flags).any())
        return collides

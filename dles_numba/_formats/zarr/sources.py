"""Arrays of a store as lazy images."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._image.info import ImageInfo
from ..._image.lazy import Block, Part
from ..._image.levels import picked, subsampled
from ..._image.nodata import is_nodata
from ..._operators.images import with_plain_booleans
from ..._run.source import Source
from .chunks import Chunks

_BYTES_PER_FILE = 700  # for its name, its size and its digest, which the record needs at the end


def bookkeeping_bytes(chunks: Chunks) -> int:
    counts = (-(-length // side) for length, side in zip(chunks.shape, chunks.unit, strict=True))
    return _BYTES_PER_FILE * math.prod(counts)


def bare_info(shape: Sequence[int], dtype: np.dtype[Any]) -> ImageInfo:
    """Describe an array that is only copied or subsampled, so that its meaning does not matter."""
    return ImageInfo(tuple(shape), dtype, "Q" * len(shape))


class ArraySource(Source):
    def __init__(self, chunks: Chunks, info: ImageInfo, missing: Sequence[Any] = ()) -> None:
        """Each of the `missing` values makes a sample invalid."""
        super().__init__(info, chunks.unit)
        self.chunks, self._missing, self.reads_parts = chunks, missing, chunks.is_sharded
        self.retained_bytes = bookkeeping_bytes(chunks)

    @property
    def threads(self) -> int:
        return self.chunks.place.threads

    def read(self, part: Part) -> Block:
        pixels = with_plain_booleans(self.chunks.read(part))
        if self.info.dtype != self.chunks.dtype:  # signed integers that stand for unsigned ones
            pixels = pixels.astype(self.info.dtype)
        flags = [is_nodata(pixels, [value]) for value in self._missing]
        return Block(pixels, functools.reduce(np.logical_or, flags) if flags else None)


class StackedSource(Source):
    """Variables of one kind as the channels of one image."""

    def __init__(self, sources: Sequence[Source]) -> None:
        infos = [each.info for each in sources]
        info = infos[0]._replace(
            shape=(len(infos), *infos[0].shape),
            axes=f"C{infos[0].axes}",
            channels=infos[0].channels._replace(names=tuple(each.quantity for each in infos)),
            calibrations=tuple(each.calibrations[0] for each in infos),
            name="",
            quantity="",
        )
        super().__init__(info, (1, *sources[0].unit))
        self._sources, self.retained_bytes = sources, sum(each.retained_bytes for each in sources)

    @property
    def threads(self) -> int:
        return self._sources[0].threads

    def read(self, part: Part) -> Block:
        pixels, invalid = self._sources[part[0].start].read(part[1:])
        return Block(pixels[np.newaxis], None if invalid is None else invalid[np.newaxis])


class LevelSource(Source):
    """A level of a pyramid, picked from the array before it."""

    def __init__(self, base: Chunks, shape: tuple[int, ...], steps: Sequence[int | None]) -> None:
        """The `steps` are for where the sizes do not tell."""
        axes = zip(base.unit, shape, base.shape, strict=True)
        unit = [max(round(side * own / max(length, 1)), 1) for side, own, length in axes]
        super().__init__(bare_info(shape, base.dtype), unit)
        self._base, self._steps, self.reads_parts = base, steps, base.is_sharded
        self.unit_bytes = math.prod(base.unit) * base.dtype.itemsize

    @property
    def threads(self) -> int:
        return self._base.place.threads

    def read(self, part: Part) -> Block:
        base = self._base
        axes = zip(base.shape, self.info.shape, self._steps, part, strict=True)
        picks = [picked(length, own, step)[span] for length, own, step, span in axes]
        pixels = np.empty([len(each) for each in picks], base.dtype)
        for in_base in base.parts([range(each[0], each[-1] + 1) for each in picks]):
            spans = zip(picks, in_base, strict=True)
            if all(((span.start <= each) & (each < span.stop)).any() for each, span in spans):
                where, taken = subsampled(base.read(in_base), [n.start for n in in_base], picks)
                pixels[where] = taken
        return Block(pixels)

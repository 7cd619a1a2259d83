"""What the pipelines of the color methods share."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._jit.linking import Buffer, Pipeline
from .._kernels.definition.eigen import Eigen
from .._kernels.definition.levels import ABSENT_LEVEL, float_levels
from .._kernels.methods.supremum_output import StoredEigen
from .._kernels.methods.weighting import narrow, widen
from .._kernels.tiles.colors import reject_infinity
from .._kernels.tiles.keys import unpack
from .builder import Builder, Task
from .dtypes import extreme, is_small_integer, unsigned, word_planes

Colors = TypeVar("Colors", bound=tuple[Any, ...])


class ColorBuilder(Builder):
    """A builder whose pipeline begins by loading the tile into `pixels`."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.is_weighted = self.window.weights is not None
        self._is_widened = self.is_weighted and self.dtype.kind != "f"
        self.pixels = self._loaded = self.load_colors()
        if self.recipe.rejects_infinity:
            self.add(reject_infinity, self.pixels, self.channels, self.layout.size)
        if self._is_widened:
            self.pixels = self.allocate_pixels(np.float64)
            self.add(widen, self._loaded, self.layout.size * self.channels, self.pixels)
        if self.outside_wins:
            self.paint(self.pixels, extreme(self.pixels.dtype, not self.erodes), self.channels)

        self.is_float = self.pixels.dtype.kind == "f"
        self.is_small_integer = is_small_integer(self.pixels.dtype)
        if not self.is_float:
            self.pixels = self.pixels.view(unsigned(self.dtype))
        self.flip = (-1.0 if self.erodes else 1.0) if self.is_float else self.bit_flip
        self.samples = (self.pixels, self.channels, self.layout.size, self.flip)
        """The first arguments of the kernels that read pixels."""

    def allocate_colors(self, kind: type[Colors], slots: int = 1, hue: DTypeLike = float) -> Colors:
        level = np.float64 if self.is_float else np.int32 if self.is_small_integer else np.uint64
        size = slots * self.layout.slot
        return kind(*(self.allocate(dtype, size) for dtype in (level, level, hue)))

    def allocate_words(self, slots: int = 1, count: int | None = None) -> Buffer:
        dtype, usual_count = word_planes(self.pixels.dtype, self.channels)
        return self.pipeline.allocate(dtype, count or usual_count, slots * self.layout.slot)

    def as_levels(self, values: ArrayLike) -> NDArray[np.float64]:
        """Return the levels that numbers would have as samples of this float tile."""
        return float_levels(np.asarray(values, self.pixels.dtype))

    def hide_colors(self, colors: Eigen | StoredEigen) -> None:
        for levels in (colors.hi, colors.lo):
            self.hide(levels, ABSENT_LEVEL if self.is_float else 0)

    def store_words(self, words: Buffer, start: int = 0, green_first: bool = False) -> Pipeline:
        size = self.layout.output_size
        self.add(unpack, words, start, size, green_first, self.flip, self.channels, self.pixels)
        return self.store_pixels()

    def store_pixels(self) -> Pipeline:
        if self._is_widened:
            limits = np.array([np.iinfo(self.dtype).min, np.iinfo(self.dtype).max], self.dtype)
            size = self.layout.output_size * self.channels
            self.add(narrow, self.pixels, size, self.flip, limits, self._loaded)
        return self.store(self._loaded)


def tails(colors: Colors, start: int) -> Colors:
    return type(colors)(*(plane.tail(start) for plane in colors))

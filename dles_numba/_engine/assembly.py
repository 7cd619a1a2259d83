"""What all pipelines share: loading a tile, its borders, folding, and storing it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._jit.linking import STOP, Buffer, Pipeline, Region
from .._kernels.methods.lifting import fill_ones, fold_lifted
from .._kernels.tiles import transfer
from .._kernels.tiles.fold import fold
from .._layout.folding import Fold, plan_fold
from .._layout.tiling import Layout
from .._layout.window import Window, flat_offsets
from .._simd import MAX_LANES
from .recipe import Recipe

_BYTE = np.dtype(np.uint8)
_SOURCE, _TARGET = Buffer(Region.SOURCE, _BYTE), Buffer(Region.TARGET, _BYTE)
_AXES = Buffer(Region.AXES, transfer.AXIS)
_BORDERS = {"reflect": transfer.REFLECT, "mirror": transfer.MIRROR, "wrap": transfer.WRAP}


class Task(NamedTuple):
    """All that a pipeline depends on."""

    window: Window
    layout: Layout
    recipe: Recipe
    erodes: bool
    source_dtype: np.dtype[Any]
    target_dtype: np.dtype[Any]  # differs at most in its byte order
    channels: int


def extreme(dtype: np.dtype[Any], largest: bool) -> Any:
    """Return the largest or the smallest value of a dtype."""
    if dtype.kind == "f":
        return np.inf if largest else -np.inf
    if dtype.kind == "b":
        return largest
    return np.iinfo(dtype).max if largest else np.iinfo(dtype).min


def unsigned(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(f"u{dtype.itemsize}")


class Assembly:
    """A pipeline under construction."""

    def __init__(self, task: Task) -> None:
        self.window, self.layout, self.recipe, self.erodes = task[:4]
        self.channels = task.channels
        self.dtype = task.source_dtype.newbyteorder("=")
        self._task = task
        self.pipeline = Pipeline()
        self.add = self.pipeline.add
        self.allocate: Callable[..., Any] = self.pipeline.allocate  # buffers pass as arrays
        self._corner = self.allocate(np.int64, len(self.layout.extents))
        self.add(transfer.locate, self.pipeline.tile_number, _AXES, self._corner)

    @property
    def ignores_outside(self) -> bool:
        return self.recipe.mode in ("ignore", "max" if self.erodes else "min")

    @property
    def outside_wins(self) -> bool:
        return self.recipe.mode == ("min" if self.erodes else "max")

    @property
    def bit_flip(self) -> int:
        """What to XOR with a sample's bits: it inverts for erosion, and makes integers unsigned."""
        sign = 1 << 8 * self.dtype.itemsize - 1
        if self.dtype.kind == "f":
            return sign * self.erodes
        return (2 * sign - 1) * self.erodes ^ sign * (self.dtype.kind == "i")

    def tap_offsets(self, channels: int = 1) -> NDArray[np.int64]:
        return flat_offsets(self.window.mask, self.layout.pitches) * channels

    def tap_lifts(self) -> NDArray[np.float64]:
        assert self.window.lifts is not None
        return self.window.lifts[self.window.mask]

    def allocate_pixels(self, dtype: DTypeLike, slots: int = 1) -> Buffer:
        return self.pipeline.allocate(dtype, slots * self.layout.slot * self.channels + MAX_LANES)

    def load(self, pixels: Buffer) -> None:
        """Fill `pixels` from the source, with the border unless that is to be ignored or to win."""
        size, border = self.dtype.itemsize, _BORDERS.get(self.recipe.mode, transfer.NEAREST)
        self.add(transfer.gather, _SOURCE, _AXES, self._corner, border, size, pixels.view(_BYTE))
        if not self._task.source_dtype.isnative:
            self._swap(pixels, self.layout.size)
        if self.recipe.mode == "constant":
            self.paint(
                pixels.view(self.dtype), np.frombuffer(self.recipe.fill, self.dtype), self.channels
            )

    def paint_extreme(self, pixels: Buffer, dtype: np.dtype[Any], wins: bool) -> None:
        self.paint(pixels.view(dtype), extreme(dtype, wins != self.erodes), self.channels)

    def paint(self, plane: Buffer, value: Any, channels: int = 1) -> None:
        """Set what lies outside the image to `value`."""
        pixel = np.full(channels, value, plane.dtype).view(_BYTE)
        self.add(transfer.paint_outside, _AXES, self._corner, pixel, plane.view(_BYTE))

    def mark_inside(self, has_outside: bool, channels: int = 1) -> Buffer:
        """Return a plane of ones, with zeros outside the image if `has_outside`."""
        is_inside = self.allocate_pixels(np.uint8)
        self.add(fill_ones, is_inside)
        if has_outside:
            self.paint(is_inside, 0, channels)
        return is_inside

    def plan_fold(self, keeps_input: bool = False, channels: int = 1) -> Fold:
        layout = self.layout
        size, used, slot = (channels * n for n in (layout.size, layout.output_size, layout.slot))
        pitches = [channels * pitch for pitch in layout.pitches]
        return plan_fold(self.window.mask, pitches, size, used, slot, keeps_input)

    def fold(self, planes: Any, plan: Fold) -> None:
        self.add(fold, planes, plan.passes, plan.sources, STOP)

    def fold_lifted(self, source: Any, target: Any, channels: int = 1) -> None:
        size = self.layout.output_size * channels
        self.add(fold_lifted, source, self.tap_offsets(channels), size, target, STOP)

    def store(self, pixels: Buffer) -> Pipeline:
        if not self._task.target_dtype.isnative:
            self._swap(pixels, self.layout.output_size)
        size = self.dtype.itemsize
        self.add(transfer.scatter, _TARGET, _AXES, self._corner, size, pixels.view(_BYTE))
        return self.pipeline

    def _swap(self, pixels: Buffer, count: int) -> None:
        used = pixels.view(self.dtype)._replace(shape=(count * self.channels,))
        self.add(transfer.swap_bytes, used.view(_BYTE), self.dtype.itemsize)

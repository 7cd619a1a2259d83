"""What all pipelines share: loading a tile, its borders, folding, and storing it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._jit.linking import MOST_IMAGES, STOP, Arena, Buffer, Pipeline
from .._kernels.methods.weighting import fold_weighted
from .._kernels.tiles import transfer
from .._kernels.tiles.absence import fill_ones, put_back, replace_flagged, spread_flags
from .._kernels.tiles.fold import fold
from .._layout.folding import Fold, plan_fold
from .._layout.tiling import Layout
from .._layout.window import Window, flat_offsets
from .._simd import MAX_LANES
from .dtypes import bit_flip, unsigned
from .recipe import GRAY, Recipe

_BYTE = np.dtype(np.uint8)
SOURCE, TARGET, MASK, FALLBACK, MARGINAL, OWN = range(MOST_IMAGES)
"""The arenas of the arrays in `running.Images`, in the order of its fields."""
_BORDERS = {"reflect": transfer.REFLECT, "mirror": transfer.MIRROR, "wrap": transfer.WRAP}


class Pixel(NamedTuple):
    dtype: np.dtype[Any]
    channels: int


class Task(NamedTuple):
    """All that a pipeline depends on."""

    window: Window
    layout: Layout
    recipe: Recipe
    erodes: bool
    pixels: tuple[Pixel | None, ...]  # of each image


class Builder:
    """A pipeline under construction."""

    def __init__(self, task: Task) -> None:
        self.window, self.layout, self.recipe, self.erodes = task[:4]
        self._images = {number: pixel for number, pixel in enumerate(task.pixels) if pixel}
        self.channels = self._images[SOURCE].channels
        self.dtype = self._images[SOURCE].dtype.newbyteorder("=")
        self.target_dtype = self._images[TARGET].dtype.newbyteorder("=")
        self.pipeline = Pipeline()
        self.add = self.pipeline.add
        # A `Buffer` stands for an array while the pipeline is built.
        self.allocate: Callable[..., Any] = self.pipeline.allocate
        self._corner = self.allocate(np.int64, len(self.layout.extents))
        self.add(transfer.locate, self.pipeline.tile_number, self._axes(SOURCE), self._corner)
        self.is_masked = MASK in self._images
        self._absent: dict[int, Buffer] = {}  # planes of flags, by their number of channels
        if self.is_masked:
            self._load_mask()

    def _axes(self, image: int) -> Buffer:
        count = len(self.layout.extents) + 1
        offset = list(self._images).index(image) * count * transfer.AXIS.itemsize
        return Buffer(Arena.AXES, transfer.AXIS, offset, (count,))

    def _memory(self, image: int) -> Buffer:
        return Buffer(Arena.IMAGES + list(self._images).index(image), _BYTE)

    def has(self, image: int) -> bool:
        return image in self._images

    @property
    def ignores_outside(self) -> bool:
        return self.recipe.mode in ("ignore", "max" if self.erodes else "min")

    @property
    def outside_wins(self) -> bool:
        return self.recipe.mode == ("min" if self.erodes else "max")

    @property
    def bit_flip(self) -> int:
        return bit_flip(self.dtype, self.erodes)

    def tap_offsets(self, channels: int = 1) -> NDArray[np.int64]:
        return flat_offsets(self.window.cells, self.layout.pitches) * channels

    def tap_weights(self) -> NDArray[np.float64]:
        assert self.window.weights is not None
        return self.window.weights[self.window.cells]

    def allocate_pixels(self, dtype: DTypeLike, slots: int = 1) -> Buffer:
        return self.pipeline.allocate(dtype, slots * self.layout.slot * self.channels + MAX_LANES)

    def gather(self, image: int, pixels: Buffer) -> None:
        dtype, border = self._images[image].dtype, _BORDERS.get(self.recipe.mode, transfer.NEAREST)
        memory, axes = self._memory(image), self._axes(image)
        self.add(
            transfer.gather, memory, axes, self._corner, border, dtype.itemsize, pixels.view(_BYTE)
        )
        if not dtype.isnative:
            self._swap(pixels, self.layout.size, dtype)

    def _load_mask(self) -> None:
        mask, channels = self.allocate_pixels(np.uint8), self._images[MASK].channels
        self.gather(MASK, mask)
        if self.recipe.mode in ("constant", "ignore", "min", "max"):
            self.paint(mask, self.ignores_outside, channels)
        if self.recipe.method in (GRAY, "projected"):  # they have a flag for each sample
            self._absent = {channels: mask}
        else:
            self._absent = {n: self.allocate_pixels(np.uint8) for n in (1, self.channels)}
            flags = self._absent.values()
            self.add(spread_flags, mask, channels, self.layout.size, self.channels, *flags)

    def load(self, spare: Buffer) -> Buffer:
        """Add the steps that copy a tile of the source, and return its buffer.

        The border is filled in too, unless the mode ignores it or gives it the winning value.
        Without a mask the buffer is `spare`, and later steps may overwrite it.
        """
        self._own = self.allocate_pixels(spare.dtype) if self.is_masked else spare
        self.gather(SOURCE, self._own)
        if self.recipe.mode == "constant":
            fill = np.frombuffer(self.recipe.fill, self.dtype)
            self.paint(self._own.view(self.dtype), fill, self.channels)
        return self._own

    def load_colors(self) -> Buffer:
        """Like `load`, into a buffer that may be overwritten, with zeros under the mask."""
        pixels = self.allocate_pixels(self.dtype)
        samples = self.load(pixels)
        if self.is_masked:  # masked values must neither raise an error nor slow the search
            self.hide(pixels, 0, self.channels, samples)
        return pixels

    def paint(self, plane: Buffer, value: Any, channels: int = 1) -> None:
        """Set what lies outside the image to `value`."""
        pixel = np.full(channels, value, plane.dtype).view(_BYTE)
        self.add(transfer.paint_outside, self._axes(SOURCE), self._corner, pixel, plane.view(_BYTE))

    def hide(
        self, plane: Buffer, value: Any, channels: int = 1, source: Buffer | None = None
    ) -> None:
        """Set the absent pixels of a plane to `value`, and the others to those of `source`."""
        if self.is_masked:
            raw, size = unsigned(plane.dtype), self.layout.size * channels
            bits, flags = int(np.array(value, plane.dtype).view(raw)), self._absent[channels]
            self.add(
                replace_flagged, (source or plane).view(raw), flags, size, bits, plane.view(raw)
            )
        elif self.ignores_outside:
            self.paint(plane, value, channels)

    def mark_present(self, channels: int = 1, slots: int = 1) -> Buffer:
        """Return a plane of ones, with zeros for the absent pixels."""
        is_present = self.allocate_pixels(np.uint8, slots)
        self.add(fill_ones, is_present)
        self.hide(is_present, 0, channels)
        return is_present

    def plan_fold(self, keeps_input: bool = False, channels: int = 1) -> Fold:
        layout = self.layout
        size, used, slot = (channels * n for n in (layout.size, layout.output_size, layout.slot))
        pitches = [channels * pitch for pitch in layout.pitches]
        return plan_fold(self.window.cells, pitches, size, used, slot, keeps_input)

    def fold(self, planes: Any, plan: Fold) -> None:
        self.add(fold, planes, plan.passes, plan.sources, STOP)

    def fold_weighted(self, source: Any, target: Any, channels: int = 1) -> None:
        size = self.layout.output_size * channels
        self.add(fold_weighted, source, self.tap_offsets(channels), size, target, STOP)

    def _keep_unfiltered(self, result: Buffer) -> None:
        """Put back the pixels that are masked, and those whose window has no candidate."""
        raw, channels, kept = unsigned(self.dtype), self.channels, self._own
        center, size = (
            channels * self.layout.offset(self.window.reach),
            channels * self.layout.output_size,
        )

        def keep(flags: Buffer, where_set: bool) -> None:
            self.add(
                put_back, kept.view(raw).tail(center), flags, where_set, size, result.view(raw)
            )

        if has_fallback := FALLBACK in self._images:
            self.gather(FALLBACK, kept)
        else:
            if self.has(OWN):
                self.gather(OWN, kept)
            keep(self._absent[channels].tail(center), where_set=True)
        if has_fallback or not self.window.has_center:
            plan = self.plan_fold(channels=channels)
            has_candidate = self.mark_present(channels, plan.slots)
            self.fold(has_candidate, plan)
            keep(has_candidate.tail(plan.result), where_set=False)

    def store(self, pixels: Buffer) -> Pipeline:
        if self.is_masked:
            self._keep_unfiltered(pixels)
        if not self._images[TARGET].dtype.isnative:
            self._swap(pixels, self.layout.output_size, self.target_dtype)
        memory, size = self._memory(TARGET), self.target_dtype.itemsize
        self.add(
            transfer.scatter, memory, self._axes(TARGET), self._corner, size, pixels.view(_BYTE)
        )
        return self.pipeline

    def _swap(self, pixels: Buffer, count: int, dtype: np.dtype[Any]) -> None:
        used = pixels.view(dtype)._replace(shape=(count * self.channels,))
        self.add(transfer.swap_bytes, used.view(_BYTE), dtype.itemsize)

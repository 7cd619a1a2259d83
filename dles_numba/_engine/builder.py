"""What all pipelines share: loading a tile, its borders and colors, folding, and storing it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._jit.linking import MOST_IMAGES, STOP, Arena, Buffer, Pipeline
from .._jit.simd import MAX_LANES
from .._kernels.definition.eigen import Eigen
from .._kernels.definition.levels import ABSENT_LEVEL, float_levels
from .._kernels.dles.shortlists import Opacity
from .._kernels.methods.folded import StoredEigen
from .._kernels.methods.weighting import fold_weighted, narrow, widen
from .._kernels.tiles import transfer
from .._kernels.tiles.colors import reject_infinity
from .._kernels.tiles.fold import fold
from .._kernels.tiles.keys import decode, unpack
from .._kernels.tiles.opacity import ByOpacity, find_opacity, replace_alpha, require_even_alpha
from .._kernels.tiles.transfer import fill_plane, put_back, replace_flagged, spread_flags
from .arrays import bit_flip, extreme, infinity_bits, is_small_integer, unsigned, word_planes
from .recipe import EVEN, SHAPE, WITHOUT_COLOR, Recipe
from .tiling import Fold, Layout, plan_fold
from .window import Window, flat_offsets

_BYTE = np.dtype(np.uint8)
SOURCE, TARGET, MASK, MARGINAL, OWN = range(MOST_IMAGES)
"""The arenas of the arrays in `running.Images`, in the order of its fields."""
WITH_HALO = SOURCE, MASK
"""Of the other images a tile has only its output pixels, which begin where its planes do."""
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
        self.is_masked, self.ranks_alpha = MASK in self._images, self.recipe.alpha == SHAPE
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

    def size_of(self, image: int) -> int:
        return self.layout.size if image in WITH_HALO else self.layout.output_size

    def rows_of(self, image: int) -> tuple[NDArray[np.int64], int]:
        """Return where an image's rows begin in a tile, and their length."""
        if image in WITH_HALO:
            return np.zeros(1, np.int64), self.layout.size
        return self.layout.row_starts(), self.layout.extents[-1]

    def gather(self, image: int, pixels: Buffer) -> None:
        dtype, border = self._images[image].dtype, _BORDERS.get(self.recipe.mode, transfer.NEAREST)
        memory, axes = self._memory(image), self._axes(image)
        self.add(
            transfer.gather, memory, axes, self._corner, border, dtype.itemsize, pixels.view(_BYTE)
        )
        if not dtype.isnative:
            self._swap(pixels, self.size_of(image), dtype)

    def _load_mask(self) -> None:
        mask, channels = self.allocate_pixels(np.uint8), self._images[MASK].channels
        self.gather(MASK, mask)
        if self.recipe.mode in ("constant", "ignore", "min", "max"):
            self.paint(mask, self.ignores_outside, channels)
        is_plainly_projected = self.recipe.method == "projected" and not self.ranks_alpha
        if self.recipe.method in WITHOUT_COLOR or is_plainly_projected:  # they flag only samples
            self._absent = {channels: mask}
        else:
            self._absent = {n: self.allocate_pixels(np.uint8) for n in (1, self.channels)}
            flags = self._absent.values()
            self.add(spread_flags, mask, channels, self.layout.size, self.channels, *flags)

    def load(self, spare: Buffer) -> Buffer:
        """Add the steps that copy a tile of the source, and return its buffer.

        The border is filled in too, unless the mode ignores it.
        Without a mask the buffer is `spare`, and later steps may overwrite it.
        """
        self._own = self.allocate_pixels(spare.dtype) if self.is_masked else spare
        self.gather(SOURCE, self._own)
        if self.recipe.mode == "constant":
            fill = np.frombuffer(self.recipe.fill, self.dtype)
            self.paint(self._own.view(self.dtype), fill, self.channels)
        elif self.outside_wins:
            winning = extreme(self.dtype, not self.erodes)
            self.paint(self._own.view(self.dtype), winning, self.channels)
        self.require_even_alpha(SOURCE, self._own)
        return self._own

    def load_colors(self) -> Buffer:
        """Like `load`, into a buffer that may be overwritten, with zeros under the mask."""
        pixels = self.allocate_pixels(self.dtype)
        samples = self.load(pixels)
        if self.is_masked:  # masked values must neither raise an error nor slow the search
            self.hide(pixels, 0, self.channels, samples)
            self.require_even_alpha(SOURCE, pixels)
        return pixels

    def require_even_alpha(self, image: int, samples: Buffer) -> None:
        """If the recipe counts on it, give the tile up unless alpha is that of its first pixel."""
        if self.recipe.alpha == EVEN:
            raw = unsigned(self.dtype)
            self.add(
                require_even_alpha, samples.view(raw), *self.rows_of(image), self._own.view(raw)
            )

    def find_opacity(self, image: int, samples: Buffer, opacity: Buffer, channels: int = 1) -> None:
        raw, infinity = samples.view(unsigned(self.dtype)), infinity_bits(self.dtype)
        self.add(find_opacity, raw, self.size_of(image), self.bit_flip, infinity, channels, opacity)

    def rank_alpha(self, samples: Buffer, dtype: DTypeLike, channels: int = 1) -> Opacity:
        """If alpha ranks first, have `fold_candidates` and `fold_weighted` heed it from now on.

        The first of them fills in the tops. With any other alpha, both planes are empty.
        """
        nothing = self.allocate(dtype, 0)
        if not self.ranks_alpha:
            return Opacity(nothing, nothing)
        room = self.layout.slot * channels
        plan = self.plan_fold(channels=channels) if self.window.weights is None else None
        pixels = self.allocate(dtype, room * (plan.slots if plan else 2) + MAX_LANES)
        self.find_opacity(SOURCE, samples, pixels, channels)
        self.hide(pixels, 0, channels)
        self._opacity = Opacity(pixels, pixels.tail(plan.result if plan else room))
        return self._opacity

    def give_top_alpha(self, samples: Buffer, channels: int = 1) -> None:
        """Give computed colors the alpha of their windows' candidates."""
        if self.ranks_alpha:
            tops, size = self._opacity.tops, self.layout.output_size
            self.add(decode, tops, size * channels, self.bit_flip, infinity_bits(self.dtype))
            self.add(replace_alpha, tops, size, channels, samples.view(tops.dtype))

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
        self.add(fill_plane, 1, is_present)
        self.hide(is_present, 0, channels)
        return is_present

    def plan_fold(self, keeps_input: bool = False, channels: int = 1) -> Fold:
        layout, keeps_input = self.layout, keeps_input or self.ranks_alpha
        size, used, slot = (channels * n for n in (layout.size, layout.output_size, layout.slot))
        pitches = [channels * pitch for pitch in layout.pitches]
        return plan_fold(self.window.cells, pitches, size, used, slot, keeps_input)

    def fold(self, planes: Any, plan: Fold) -> None:
        self.add(fold, planes, plan.passes, plan.sources, STOP)

    def fold_candidates(self, planes: Any, plan: Fold) -> None:
        """Like `fold`, over the most opaque pixels of each window if alpha ranks first."""
        self.fold(ByOpacity(self._opacity.pixels, planes) if self.ranks_alpha else planes, plan)

    def fold_weighted(self, source: Any, target: Any, channels: int = 1) -> None:
        if self.ranks_alpha:
            source, target = map(ByOpacity, self._opacity, (source, target))
        size = self.layout.output_size * channels
        self.add(fold_weighted, source, self.tap_offsets(channels), size, target, STOP)

    def _keep_unfiltered(self, result: Buffer) -> None:
        """Put back the pixels that are masked, and those whose window has no candidate."""
        raw, channels = unsigned(self.dtype), self.channels
        center = channels * self.layout.offset(self.window.reach)
        kept, size = self._own.view(raw).tail(center), channels * self.layout.output_size

        def keep(flags: Buffer, where_set: bool) -> None:
            self.add(put_back, kept, flags, where_set, size, result.view(raw))

        if self.has(OWN):
            self.gather(OWN, kept)
        keep(self._absent[channels].tail(center), where_set=True)
        if not self.window.has_center:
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


Colors = TypeVar("Colors", bound=tuple[Any, ...])


class ColorBuilder(Builder):
    """A builder whose pipeline begins by loading the tile into `pixels`."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.is_weighted = self.window.weights is not None
        self._is_widened = self.is_weighted and self.dtype.kind != "f"
        self.pixels = self.loaded = self.load_colors()
        if self.recipe.rejects_infinity:
            self.add(reject_infinity, self.pixels, self.channels, self.layout.size)
        if self._is_widened:
            self.pixels = self.allocate_pixels(np.float64)
            self.add(widen, self.loaded, self.layout.size * self.channels, self.pixels)
            if self.outside_wins:  # whatever weight is added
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
        return self.store(self.narrowed())

    def narrowed(self) -> Buffer:
        """Return `pixels` in the dtype of the image."""
        if self._is_widened:
            limits = np.array([np.iinfo(self.dtype).min, np.iinfo(self.dtype).max], self.dtype)
            size = self.layout.output_size * self.channels
            self.add(narrow, self.pixels, size, self.flip, limits, self.loaded)
        return self.loaded


def tails(colors: Colors, start: int) -> Colors:
    return type(colors)(*(plane.tail(start) for plane in colors))

"""The pipelines of the percentiles and the majority, for samples that are each taken alone."""

import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.linking import STOP, Buffer, Pipeline
from .._kernels.dles.shortlists import Opacity
from .._kernels.ranks import counting, sliding
from .._kernels.regions.max_tree import sort_places
from .._kernels.tiles.keys import decode, encode
from .._kernels.tiles.transfer import fill_plane
from . import thresholds
from .arrays import infinity_bits, unsigned
from .builder import SOURCE, Builder, Task
from .recipe import MAJORITY, SHAPE, Recipe
from .tiling import count_runs
from .window import Window, flat_offsets

_DIGIT_BITS = 11
_CLASSES = 8  # for an estimate of a majority's time


class Way(enum.Enum):
    COUNTING = enum.auto()
    EDGES = enum.auto()
    COLUMNS = enum.auto()


def _has_columns(window: Window, dtype: np.dtype[Any]) -> bool:
    """The count for a column must fit a byte, and that for a window 16 bits."""
    height, width = window.shape[-2:]
    is_flat_box = window.taps == height * width == window.cells.size
    return dtype.itemsize == 1 and is_flat_box and height < 2**8 and window.taps < 2**16


def quickest_way(window: Window, recipe: Recipe, dtype: np.dtype[Any]) -> tuple[Way, float]:
    """Return the way for a tile that suits no network, and its seconds for each sample."""
    count_bytes = max(dtype.itemsize, np.min_scalar_type(window.taps).itemsize)
    times = {Way.COUNTING: thresholds.SECONDS_TO_COUNT * window.taps * dtype.itemsize * count_bytes}
    if recipe.statistic == MAJORITY:
        return Way.COUNTING, _CLASSES * times[Way.COUNTING]
    if recipe.alpha != SHAPE:  # a histogram cannot tell the candidates by their alpha
        for_a_run, *for_a_sample = thresholds.SECONDS_TO_SLIDE
        times[Way.EDGES] = for_a_run * count_runs(window.cells) + for_a_sample[dtype.itemsize > 1]
        if _has_columns(window, dtype):
            times[Way.COLUMNS] = thresholds.SECONDS_BY_COLUMNS
    return min(times.items(), key=lambda each: each[1])


def tile_samples(way: Way, dtype: np.dtype[Any]) -> tuple[int, int]:
    """Return the size of a tile, and the cost of starting a row."""
    if way is Way.COLUMNS:  # a tall tile has few columns, which stay in the cache
        return thresholds.COLUMNS_TILE_SAMPLES, 0
    if way is Way.EDGES and dtype.itemsize > 1:
        return thresholds.SORTED_TILE_SAMPLES, 0
    return thresholds.RANK_TILE_BYTES // dtype.itemsize, thresholds.GRAY_ROW_BYTES // dtype.itemsize


def _places(percent: Any, most: int, dtype: Any) -> NDArray[Any]:
    """For each count of candidates, return the place of the result among them, from 1."""
    counts = np.arange(most + 1)
    ranks = counts * percent / 100  # in this order, so that it rounds as in SciPy
    return np.asarray(np.minimum(ranks.astype(np.int64) + 1, counts), dtype)


class _RankBuilder:
    def __init__(self, builder: Builder) -> None:
        self._builder, self._add, channels = builder, builder.add, builder.channels
        self._size = builder.layout.size * channels
        self._output_size = builder.layout.output_size * channels
        self._offsets, self._percent = builder.tap_offsets(channels), builder.recipe.statistic
        self._pitch = builder.layout.pitches[-2] * channels
        self._key_dtype = unsigned(builder.dtype)
        self._count_dtype = np.promote_types(
            self._key_dtype, np.min_scalar_type(len(self._offsets))
        )
        self._any_alpha = Opacity(*[builder.allocate(self._key_dtype, 0)] * 2)
        self._is_present: Buffer | None = None

    def _find_absent(self, keys: Buffer) -> None:
        builder, is_float = self._builder, self._builder.dtype.kind == "f"
        if builder.is_masked or builder.ignores_outside or is_float or builder.ranks_alpha:
            is_present = builder.mark_present(builder.channels)
            if is_float:
                self._add(counting.exclude_nan, keys, self._size, is_present)
            if builder.recipe.has_gaps:
                self._is_present = is_present
            else:
                self._add(counting.require_all, is_present, self._size)

    def _hide_absent(self, plane: Buffer, value: int) -> None:
        if self._is_present:
            self._add(counting.hide_absent, self._is_present, self._size, value, plane)

    def _signed(self, keys: Buffer) -> Buffer:
        signed = self._builder.allocate_pixels(f"i{self._count_dtype.itemsize}")
        self._add(counting.make_signed, keys, self._size, signed)
        self._hide_absent(signed, np.iinfo(signed.dtype).max)
        return signed

    def _for_counts(self, table: NDArray[Any], opacity: Opacity) -> Buffer:
        """Return a plane with the table's entry for each window's count of candidates."""
        wanted = self._builder.allocate_pixels(self._count_dtype)
        if self._is_present:
            arguments = self._is_present, opacity, self._offsets, self._output_size, table
            self._add(counting.count_candidates, *arguments, wanted)
        else:
            self._add(fill_plane, table[-1], wanted)
        return wanted

    def _by_counting(self, keys: Buffer, opacity: Opacity, result: Buffer) -> None:
        table = _places(self._percent, len(self._offsets), self._count_dtype)
        places, sizes = self._for_counts(table, opacity), (self._size, self._output_size)
        arguments = self._signed(keys), sizes, opacity, self._offsets, places
        self._add(counting.select_by_counting, *arguments, result, STOP)

    def _by_votes(self, keys: Buffer, result: Buffer) -> None:
        builder = self._builder
        counts = self._for_counts(
            np.arange(len(self._offsets) + 1, dtype=self._count_dtype), self._any_alpha
        )
        center = builder.channels * builder.layout.offset(builder.window.reach)
        arguments = self._signed(keys), self._output_size, self._offsets, center, counts
        self._add(counting.select_most_frequent, *arguments, result, STOP)

    def _suits_a_network(self) -> bool:
        is_small = len(self._offsets) <= thresholds.MOST_NETWORK_TAPS
        is_large = (
            self._size >= thresholds.LEAST_NETWORK_SAMPLES and self._output_size >= 2 * self._pitch
        )
        return is_small and is_large and not self._is_present

    def _by_network(self, keys: Buffer, result: Buffer) -> None:
        upper, lower = set(self._offsets.tolist()), set((self._offsets + self._pitch).tolist())
        groups = tuple(
            tuple(sorted(each)) for each in (upper & lower, upper - lower, lower - upper)
        )
        rank = _places(self._percent, len(upper), int)[-1] - 1
        arguments = groups, (0,) * rank, self._pitch, self._output_size
        self._add(counting.select_by_network, keys, *arguments, result)

    def _bins(self, keys: Buffer) -> sliding.Bins:
        allocate, size, is_deep = self._builder.allocate, self._size, keys.dtype.itemsize > 1
        absent = -(-size // sliding.MEMBERS) if is_deep else sliding.BYTE_VALUES
        of_samples = self._builder.allocate_pixels(np.uint16 if absent < 2**16 else np.uint32)
        places, spare = (allocate(np.int32, size * is_deep) for _ in range(2))
        if is_deep:
            whole, counts = np.array([0, size]), allocate(np.int32, 1, 2**_DIGIT_BITS)
            self._add(sort_places, np.zeros(1, np.int64), whole, keys, places, spare, counts, STOP)
            self._add(sliding.bins_of_sorted, places, of_samples)
        else:
            self._add(sliding.bins_of_bytes, keys, size, of_samples)
        self._hide_absent(of_samples, absent)
        return sliding.Bins(
            of_samples, places, *(allocate(np.uint32, absent + 1) for _ in range(2))
        )

    def _by_edges(self, keys: Buffer, result: Buffer) -> None:
        layout, channels, cells = (
            self._builder.layout,
            self._builder.channels,
            self._builder.window.cells,
        )
        # Each run along the rows gains a sample after its end, and loses its first.
        changes = np.diff(np.int8(cells), prepend=0, append=0)
        entering, leaving = (
            (flat_offsets(changes == sign, layout.pitches) * channels).astype(np.uint32)
            for sign in (-1, 1)
        )
        flags = np.zeros(self._offsets[-1] + 2, np.uint8)
        flags[self._offsets] = 1
        window = sliding.Cells(self._offsets, entering, leaving, flags)
        starts = np.add.outer(layout.row_starts() * channels, np.arange(channels)).ravel()
        row, table = (
            (layout.extents[-1], channels),
            _places(self._percent, len(self._offsets), np.int32),
        )
        self._add(
            sliding.select_by_histogram,
            keys,
            self._bins(keys),
            window,
            starts,
            row,
            table,
            result,
            STOP,
        )

    def _by_columns(self, keys: Buffer, result: Buffer) -> None:
        builder, layout, channels = self._builder, self._builder.layout, self._builder.channels
        counts = builder.allocate(np.uint8, layout.spans[-1] * channels * sliding.COLUMN_BYTES)
        height, width = builder.window.shape[-2:]
        columns = sliding.Columns(counts, height, width, self._pitch)
        rows = layout.row_starts() * channels, (layout.extents[-1], channels)
        table = _places(self._percent, len(self._offsets), np.uint16)
        self._add(
            sliding.select_by_columns, self._bins(keys).of_samples, columns, *rows, table, result
        )

    def build(self) -> Pipeline:
        builder, infinity = self._builder, infinity_bits(self._builder.dtype)
        keys, result = (builder.allocate_pixels(self._key_dtype) for _ in range(2))
        samples, opacity = builder.load(keys), self._any_alpha
        # A NaN in alpha makes all of its pixel absent, which the opacity shows.
        if has_opacity := builder.ranks_alpha or (builder.recipe.alpha and infinity):
            opacity = Opacity(*(builder.allocate_pixels(self._key_dtype) for _ in range(2)))
            builder.find_opacity(SOURCE, samples, opacity.pixels, builder.channels)
        if is_encoded := builder.bit_flip or infinity:
            self._add(encode, samples, self._size, builder.bit_flip, infinity, keys)
        else:
            keys = samples
        self._find_absent(opacity.pixels if has_opacity else keys)

        way, _ = quickest_way(builder.window, builder.recipe, builder.dtype)
        if self._percent == MAJORITY:
            self._by_votes(keys, result)
        elif builder.ranks_alpha:  # the candidates have the window's percentile of alpha
            self._by_counting(opacity.pixels, self._any_alpha, opacity.tops)
            self._by_counting(keys, opacity, result)
        elif self._suits_a_network():
            self._by_network(keys, result)
        elif way is Way.EDGES:
            self._by_edges(keys, result)
        elif way is Way.COLUMNS:
            self._by_columns(keys, result)
        else:
            self._by_counting(keys, self._any_alpha, result)
        if is_encoded:
            self._add(decode, result, self._output_size, builder.bit_flip, infinity)
        return builder.store(result)


def rank_pipeline(task: Task) -> Pipeline:
    """Ranks are counted from the lowest value, also where ties of colors go as in an erosion."""
    return _RankBuilder(Builder(task._replace(erodes=False))).build()

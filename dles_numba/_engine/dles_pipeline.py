"""The two pipelines of DLES: champions for small whole numbers, and the search for any values.

The first is faster. It gives up a tile that would take too long, which then goes to the second.
"""

import functools
import math
from typing import Any

import numpy as np

from .._jit.linking import STOP, Buffer, Pipeline
from .._jit.simd import LANES, PATCH
from .._kernels.definition.bounds import Point
from .._kernels.definition.distances import BY_NAME, chosen
from .._kernels.definition.eigen import Eigen
from .._kernels.definition.levels import GRID_STEP
from .._kernels.dles import challengers, pruning, screen
from .._kernels.dles.champion_keys import (
    ByteEigen,
    KeyFormat,
    Leaders,
    hue_denominators,
    key_bits,
    lo_shift,
    make_keys,
    restore_pixels,
)
from .._kernels.dles.champions import Rules, Standing
from .._kernels.dles.screen import Gauge, Planes, Scratch, calibrate
from .._kernels.dles.selection import select_by_scan
from .._kernels.dles.shortlists import Opacity, Taps, WeightedTaps
from .._kernels.methods.weighting import WeightedColors
from .._kernels.tiles.colors import ShortEigen, decompose, from_shorts, to_shorts
from .._kernels.tiles.keys import pack
from . import thresholds
from .arrays import opacity_dtype, unsigned
from .builder import Builder, ColorBuilder, tails
from .fold_pipelines import add_coding, add_decoding
from .recipe import EVEN, SHAPE, Recipe
from .shortlisting import add_listing, add_nominees, patch_count, prunes
from .tiling import Fold
from .window import Cells, Window, flat_offsets


def _key_format(recipe: Recipe, channels: int) -> KeyFormat:
    bits = recipe.codes[0].bits
    if recipe.alpha == SHAPE:
        return KeyFormat(bits, alpha_bits=0, opacity_bits=bits)
    is_carried = channels == 4 and recipe.alpha != EVEN
    return KeyFormat(bits, alpha_bits=bits * is_carried, opacity_bits=0)


@functools.lru_cache(8)
def _strip_starts(window: Window) -> Cells:
    """Flag where the strips that cover a window's rows begin."""
    starts, covered_until = np.zeros_like(window.cells), np.zeros(window.shape[:-1], int)
    for column in range(window.shape[-1]):
        is_start = starts[..., column] = window.cells[..., column] & (column >= covered_until)
        covered_until = np.where(is_start, column + LANES, covered_until)
    return starts


def fits_strips(window: Window) -> bool:
    most = thresholds.MOST_STRIPS
    return window.taps <= most * LANES and int(_strip_starts(window).sum()) <= most


def suits_champions(window: Window, recipe: Recipe, channels: int) -> bool:
    """In large windows, the search beats champions with 64-bit keys, unless colors are few."""
    bits = key_bits(_key_format(recipe, channels))
    return bits < 32 or (bits < 64 and (recipe.is_patchy or fits_strips(window)))


def _strips(builder: Builder, form: KeyFormat, dtype: np.dtype[Any]) -> challengers.Strips:
    cells, starts = builder.window.cells, _strip_starts(builder.window)
    padded = np.pad(cells, [(0, 0)] * (cells.ndim - 1) + [(0, LANES - 1)])
    lanes = np.lib.stride_tricks.sliding_window_view(padded, LANES, -1)[starts]
    return challengers.Strips(
        offsets=flat_offsets(starts, builder.layout.pitches),
        hi_bits=lanes.astype(dtype).ravel() * dtype.type(2 ** lo_shift(form) - 1),
    )


def _settle(builder: Builder, tournament: challengers.Tournament, form: KeyFormat) -> None:
    """Add the steps that replace each champion by the winner of its window."""
    layout, keys, is_small = builder.layout, tournament.keys, fits_strips(builder.window)
    width, pitch = layout.extents[-1], layout.pitches[-2]
    room = challengers.BATCH + width + 2 * LANES
    dtypes = keys.dtype, keys.dtype, np.float64, np.float64, keys.dtype, keys.dtype
    windows = max(math.prod(layout.extents), thresholds.SMALL_IMAGE_SAMPLES)
    shared = (
        tournament,
        Rules(form, BY_NAME[builder.recipe.distance], hue_denominators()),
        layout.row_starts(1 if is_small else PATCH),
        width,
        windows * (thresholds.VECTORS_PER_WINDOW if is_small else thresholds.LISTED_PER_WINDOW),
        Standing(*(builder.allocate(each, room) for each in dtypes)),
    )
    scratch = builder.allocate(np.uint32, room), builder.allocate(np.uint32, room), STOP
    if is_small:
        strips = _strips(builder, form, keys.dtype)
        builder.add(challengers.crown_by_strips, *shared, strips, *scratch)
        return
    tops = builder.allocate(keys.dtype, patch_count(builder))
    floors, hi_floors = (builder.allocate(keys.dtype, LANES) for _ in range(2))
    summarize = functools.partial(
        builder.add, challengers.summarize_keys, keys, layout.size, pitch, tops
    )
    ranges = challengers.Ranges(keys, pitch, tops, floors, hi_floors, 2 ** lo_shift(form) - 1)
    nothing = builder.allocate(np.uint32, 0)  # these keys are too short to rank alpha
    listing = add_listing(builder, summarize, Opacity(nothing, nothing))
    builder.add(challengers.crown_by_shortlists, *shared, ranges, listing, *scratch)


def _fold_colors(builder: Builder, colors: Any, plan: Fold, is_short: bool) -> None:
    """A long fold of 16-bit colors is worth converting them to planes of one width, and back."""
    if not is_short or len(plan.sources) < thresholds.SHORT_PLANES_FROM_SOURCES:
        builder.fold_candidates(colors, plan)
        return
    layout, own_plan = builder.layout, builder.plan_fold()
    size = own_plan.slots * layout.slot
    shorts = ShortEigen(*(builder.allocate(np.uint16, size) for _ in ShortEigen._fields))
    colors = colors._replace(hue=colors.hue.view(np.uint16))
    builder.add(to_shorts, colors, layout.size, shorts)
    builder.fold_candidates(shorts, own_plan)
    suprema = tails(colors, plan.result)._replace(hue=colors.hue.tail(4 * plan.result))
    builder.add(from_shorts, tails(shorts, own_plan.result), layout.output_size, suprema)


def _crown(builder: Builder, pixels: Buffer, flip: int) -> None:
    """Add the steps that replace each unsigned pixel by the winner of its window."""
    layout, channels = builder.layout, builder.channels
    form = _key_format(builder.recipe, channels)
    key_dtype = np.int32 if key_bits(form) < 32 else np.int64
    plan = builder.plan_fold(keeps_input=True)
    kind, hue_dtypes = (
        (ByteEigen, [np.uint8] * 3) if form.sample_bits == 8 else (Eigen, [np.float64])
    )
    dtypes = pixels.dtype, pixels.dtype, *hue_dtypes
    colors = kind(*(builder.allocate(each, plan.slots * layout.slot) for each in dtypes))
    leaders = Leaders(*(builder.allocate(key_dtype, plan.slots * layout.slot) for _ in range(2)))
    builder.add(make_keys, pixels, channels, layout.size, flip, form, colors, leaders)
    for plane in (colors.hi, colors.lo, leaders.first):
        builder.hide(plane, 0)
    _fold_colors(builder, colors, plan, is_short=form.sample_bits == 16)
    builder.fold(leaders, plan)

    folded = tails(leaders, plan.result)
    _settle(
        builder, challengers.Tournament(leaders.first, folded, tails(colors, plan.result)), form
    )
    builder.add(restore_pixels, folded.first, layout.output_size, flip, form, channels, pixels)


def champion_pipeline(builder: Builder) -> Pipeline:
    dtype, code = builder.dtype, builder.recipe.codes[0]
    pixels = builder.load_colors()
    builder.rank_alpha(pixels, unsigned(dtype))
    if 8 * dtype.itemsize == code.bits:
        _crown(builder, pixels.view(unsigned(dtype)), builder.bit_flip)
        return builder.store(pixels)

    codes = add_coding(builder, pixels, code)
    _crown(builder, codes, (2**code.bits - 1) * builder.erodes)
    add_decoding(builder, codes, code, pixels)
    return builder.store(pixels)


def _gauge(builder: ColorBuilder, colors: Eigen, largest_weight: float) -> Gauge:
    if builder.is_small_integer:
        return Gauge(np.zeros(1, np.int32), np.ones(1), np.ones(1, np.int64))
    # The steps of 8-bit pictures in wider dtypes, then that of any picture in this one.
    steps = np.array([65535, 257, 1]) * GRID_STEP if builder.is_float else np.array([257.0, 1.0])
    gauge = Gauge(
        *(builder.allocate(dtype, 1) for dtype in (colors.hi.dtype, np.float64, np.int64))
    )
    usable = steps[:0] if builder.is_weighted else steps
    builder.add(calibrate, colors, builder.layout.size, usable, largest_weight, gauge)
    return gauge


def _scratch(builder: ColorBuilder, taps: int) -> Scratch:
    return Scratch(
        scores=builder.allocate(np.float32, taps * LANES),
        contenders=builder.allocate(np.uint32, taps + 1),
        windows=builder.allocate(np.uint16, taps + 1),
        distances=builder.allocate(np.float64, taps * LANES),
    )


def _best_merits(builder: ColorBuilder, planes: Planes) -> Buffer:
    layout, plan = builder.layout, builder.plan_fold()
    merits = builder.pipeline.allocate(np.float32, plan.slots * layout.slot)
    builder.add(pruning.rate_from_gray, planes.points, layout.size, planes.distance, merits)
    builder.fold_candidates(merits, plan)
    return merits.tail(plan.result)


def _place_references(builder: ColorBuilder, planes: Planes) -> None:
    """This comes last before the search, so that they are still in the cache."""
    arguments = builder.layout.output_size, planes.gauge, planes.distance, planes.references
    builder.add(screen.place_on_screen, planes.suprema, *arguments)


def _select_by_pruning(builder: ColorBuilder, planes: Planes) -> None:
    layout, pitch, traits = builder.layout, builder.layout.pitches[-2], planes.distance.traits
    top = 256.0**builder.pixels.dtype.itemsize * builder.is_small_integer
    nominate = functools.partial(
        builder.add, pruning.nominate, planes.points, layout.size, traits.hi_weight, top
    )
    most_bits = thresholds.MOST_PLACE_BITS_IN_32[not builder.is_small_integer]
    nominees = add_nominees(builder, most_bits, nominate)
    has_merit = builder.window.taps >= thresholds.MERIT_FROM_TAPS and traits.has_gray_merit
    patches = pruning.Patches(
        *(builder.allocate(np.float32, layout.size * is_used) for is_used in (1, 1, has_merit)),
        *(builder.allocate(np.float32, patch_count(builder)) for _ in range(3)),
    )
    summarize = functools.partial(
        builder.add, pruning.summarize_patches, planes, layout.size, pitch, patches
    )
    listing = add_listing(builder, summarize, planes.opacity)
    floors = pruning.Floors(*(builder.allocate(np.float32, LANES) for _ in pruning.Floors._fields))
    merits = _best_merits(builder, planes) if has_merit else builder.allocate(np.float32, 0)
    _place_references(builder, planes)
    builder.add(
        pruning.select_by_pruning,
        planes,
        layout.row_starts(PATCH),
        layout.extents[-1],
        nominees,
        merits,
        patches,
        floors,
        listing,
        builder.allocate(np.float32, LANES * LANES),
        _scratch(builder, len(listing.lists.offsets)),
        STOP,
    )


def dles_pipeline(builder: ColorBuilder) -> Pipeline:
    layout, size = builder.layout, builder.layout.size
    distance = chosen(builder.recipe.distance)
    plan: Fold | None = None if builder.is_weighted else builder.plan_fold(keeps_input=True)
    weights = np.zeros(1) if plan else builder.as_levels(builder.tap_weights())

    hue = np.float32 if builder.pixels.dtype == np.uint8 else np.float64
    colors = builder.allocate_colors(Eigen, plan.slots if plan else 2, hue)
    builder.add(decompose, *builder.samples, colors)
    words, winners = (
        builder.allocate_words(count=4 if builder.is_weighted else None) for _ in range(2)
    )
    builder.add(pack, *builder.samples, words)
    largest_weight = float(np.abs(weights).max())
    gauge = _gauge(builder, colors, largest_weight)
    points, references = (
        Point(*(builder.allocate(np.float32, layout.slot) for _ in range(4))) for _ in range(2)
    )
    builder.add(screen.place_on_screen, colors, size, gauge, distance, points)
    builder.hide_colors(colors)
    builder.hide(points.z, screen.ABSENT_Z)
    for plane in words.rows():
        builder.hide(plane, 0)

    opacity = builder.rank_alpha(builder.loaded, opacity_dtype(builder.dtype))
    suprema = tails(colors, plan.result if plan else layout.slot)
    if plan:
        _fold_colors(builder, colors, plan, is_short=builder.is_small_integer and hue is np.float64)
    else:
        builder.fold_weighted(WeightedColors(colors, weights), suprema)

    planes = Planes(
        colors,
        points,
        words.rows(),
        opacity,
        suprema,
        references,
        winners.rows(),
        hue_denominators(),
        gauge,
        largest_weight,
        distance,
    )
    if prunes(builder.window, thresholds.PRUNE_FROM_TAPS) and distance.traits.is_bounded:
        _select_by_pruning(builder, planes)
    else:
        taps: Taps | WeightedTaps = Taps(builder.tap_offsets())
        if builder.is_weighted:
            taps = WeightedTaps(
                taps.offsets, weights, builder.tap_weights().astype(builder.pixels.dtype)
            )
        scratch = _scratch(builder, builder.window.taps)
        _place_references(builder, planes)
        builder.add(
            select_by_scan, planes, layout.row_starts(), layout.extents[-1], taps, scratch, STOP
        )
    return builder.store_words(winners)

"""The pipeline of DLES for any values: fold the LES, then select by scanning or by pruning."""

import functools

import numpy as np

from .._jit.linking import STOP, Buffer, Pipeline
from .._kernels.definition.distances import chosen
from .._kernels.definition.distances.bounds import Point
from .._kernels.definition.eigen import Eigen
from .._kernels.definition.levels import GRID_STEP
from .._kernels.methods.weighting import WeightedColors
from .._kernels.search import pruning, screen
from .._kernels.search.gauge import Gauge, calibrate
from .._kernels.search.planes import Planes, Scratch
from .._kernels.search.selection import select_by_scan
from .._kernels.search.short_hues import hue_denominators
from .._kernels.search.taps import Taps, WeightedTaps
from .._kernels.tiles.colors import decompose
from .._kernels.tiles.keys import pack
from .._layout import thresholds
from .._layout.folding import Fold
from .._simd import LANES, PATCH
from .color_builder import ColorBuilder, tails
from .shortlisting import add_listing, add_nominees, patch_count, prunes


def _gauge(builder: ColorBuilder, colors: Eigen, largest_weight: float) -> Gauge:
    if builder.pixels.dtype == np.uint8:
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
    builder.fold(merits, plan)
    return merits.tail(plan.result)


def _select_by_pruning(builder: ColorBuilder, planes: Planes) -> None:
    layout, pitch, traits = builder.layout, builder.layout.pitches[-2], planes.distance.traits
    nominate = functools.partial(
        builder.add, pruning.nominate, planes.points, layout.size, traits.hi_weight
    )
    most_bits = thresholds.MOST_PLACE_BITS_IN_32[builder.pixels.dtype.itemsize > 1]
    nominees = add_nominees(builder, most_bits, nominate)
    has_merit = builder.window.taps >= thresholds.MERIT_FROM_TAPS and traits.has_gray_merit
    patches = pruning.Patches(
        *(builder.allocate(np.float32, layout.size * is_used) for is_used in (1, 1, has_merit)),
        *(builder.allocate(np.float32, patch_count(builder)) for _ in range(3)),
    )
    summarize = functools.partial(
        builder.add, pruning.summarize_patches, planes, layout.size, pitch, patches
    )
    listing = add_listing(builder, summarize)
    floors = pruning.Floors(*(builder.allocate(np.float32, LANES) for _ in pruning.Floors._fields))
    builder.add(
        pruning.select_by_pruning,
        planes,
        layout.row_starts(PATCH),
        layout.extents[-1],
        nominees,
        _best_merits(builder, planes) if has_merit else builder.allocate(np.float32, 0),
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

    suprema = tails(colors, plan.result if plan else layout.slot)
    if plan:
        builder.fold(colors, plan)
    else:
        builder.fold_weighted(WeightedColors(colors, weights), suprema)

    builder.add(screen.place_on_screen, suprema, layout.output_size, gauge, distance, references)
    planes = Planes(
        colors,
        points,
        words.rows(),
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
        builder.add(
            select_by_scan, planes, layout.row_starts(), layout.extents[-1], taps, scratch, STOP
        )
    return builder.store_words(winners)

"""The pipeline of DLES for any values: fold the LES, then select by scanning or by pruning."""

import functools

import numpy as np

from .._jit.linking import STOP, Buffer, Pipeline
from .._kernels.definition.distances import chosen
from .._kernels.definition.distances.bounds import Point
from .._kernels.definition.eigen import Eigen
from .._kernels.definition.levels import GRID_STEP
from .._kernels.methods.lifting import LiftedColors
from .._kernels.search import pruning, screen
from .._kernels.search.gauge import Gauge, calibrate
from .._kernels.search.planes import Planes, Scratch
from .._kernels.search.selection import select_by_scan
from .._kernels.search.short_hues import hue_denominators
from .._kernels.search.taps import LiftedTaps, Taps
from .._kernels.tiles.colors import decompose
from .._kernels.tiles.keys import pack
from .._layout import thresholds
from .._layout.folding import Fold
from .._simd import LANES, PATCH
from .color_assembly import ColorAssembly, tails
from .shortlisting import add_listing, add_nominees, patch_count, prunes


def _gauge(assembly: ColorAssembly, colors: Eigen, largest_lift: float) -> Gauge:
    if assembly.pixels.dtype == np.uint8:
        return Gauge(np.zeros(1, np.int32), np.ones(1), np.ones(1, np.int64))
    # The steps of 8-bit pictures in wider dtypes, then that of any picture in this one.
    steps = np.array([65535, 257, 1]) * GRID_STEP if assembly.is_float else np.array([257.0, 1.0])
    gauge = Gauge(
        *(assembly.allocate(dtype, 1) for dtype in (colors.hi.dtype, np.float64, np.int64))
    )
    usable = steps[:0] if assembly.is_lifted else steps
    assembly.add(calibrate, colors, assembly.layout.size, usable, largest_lift, gauge)
    return gauge


def _scratch(assembly: ColorAssembly, taps: int) -> Scratch:
    return Scratch(
        scores=assembly.allocate(np.float32, taps * LANES),
        contenders=assembly.allocate(np.uint32, taps + 1),
        windows=assembly.allocate(np.uint16, taps + 1),
        distances=assembly.allocate(np.float64, taps * LANES),
    )


def _best_merits(assembly: ColorAssembly, planes: Planes) -> Buffer:
    layout, plan = assembly.layout, assembly.plan_fold()
    merits = assembly.pipeline.allocate(np.float32, plan.slots * layout.slot)
    assembly.add(pruning.rate_from_gray, planes.points, layout.size, planes.distance, merits)
    assembly.fold(merits, plan)
    return merits.tail(plan.result)


def _select_by_pruning(assembly: ColorAssembly, planes: Planes) -> None:
    layout, pitch, traits = assembly.layout, assembly.layout.pitches[-2], planes.distance.traits
    nominate = functools.partial(
        assembly.add, pruning.nominate, planes.points, layout.size, traits.hi_weight
    )
    most_bits = thresholds.MOST_PLACE_BITS_IN_32[assembly.pixels.dtype.itemsize > 1]
    nominees = add_nominees(assembly, most_bits, nominate)
    has_merit = assembly.window.taps >= thresholds.MERIT_FROM_TAPS and traits.has_gray_merit
    patches = pruning.Patches(
        *(assembly.allocate(np.float32, layout.size * is_used) for is_used in (1, 1, has_merit)),
        *(assembly.allocate(np.float32, patch_count(assembly)) for _ in range(3)),
    )
    summarize = functools.partial(
        assembly.add, pruning.summarize_patches, planes, layout.size, pitch, patches
    )
    listing = add_listing(assembly, summarize)
    floors = pruning.Floors(*(assembly.allocate(np.float32, LANES) for _ in pruning.Floors._fields))
    assembly.add(
        pruning.select_by_pruning,
        planes,
        layout.row_starts(PATCH),
        layout.extents[-1],
        nominees,
        _best_merits(assembly, planes) if has_merit else assembly.allocate(np.float32, 0),
        patches,
        floors,
        listing,
        assembly.allocate(np.float32, LANES * LANES),
        _scratch(assembly, len(listing.lists.offsets)),
        STOP,
    )


def dles_pipeline(assembly: ColorAssembly) -> Pipeline:
    layout, size = assembly.layout, assembly.layout.size
    distance = chosen(assembly.recipe.distance)
    plan: Fold | None = None if assembly.is_lifted else assembly.plan_fold(keeps_input=True)
    lifts = np.zeros(1) if plan else assembly.as_levels(assembly.tap_lifts())

    hue = np.float32 if assembly.pixels.dtype == np.uint8 else np.float64
    colors = assembly.allocate_colors(Eigen, plan.slots if plan else 2, hue)
    assembly.add(decompose, *assembly.samples, colors)
    words, winners = (
        assembly.allocate_words(count=4 if assembly.is_lifted else None) for _ in range(2)
    )
    assembly.add(pack, *assembly.samples, words)
    largest_lift = float(np.abs(lifts).max())
    gauge = _gauge(assembly, colors, largest_lift)
    points, references = (
        Point(*(assembly.allocate(np.float32, layout.slot) for _ in range(4))) for _ in range(2)
    )
    assembly.add(screen.place_on_screen, colors, size, gauge, distance, points)
    assembly.hide_colors(colors)
    assembly.hide(points.z, screen.ABSENT_Z)
    for plane in words.rows():
        assembly.hide(plane, 0)

    suprema = tails(colors, plan.result if plan else layout.slot)
    if plan:
        assembly.fold(colors, plan)
    else:
        assembly.fold_lifted(LiftedColors(colors, lifts), suprema)

    assembly.add(screen.place_on_screen, suprema, layout.output_size, gauge, distance, references)
    planes = Planes(
        colors,
        points,
        words.rows(),
        suprema,
        references,
        winners.rows(),
        hue_denominators(),
        gauge,
        largest_lift,
        distance,
    )
    if prunes(assembly.window, thresholds.PRUNE_FROM_TAPS) and distance.traits.is_bounded:
        _select_by_pruning(assembly, planes)
    else:
        taps: Taps | LiftedTaps = Taps(assembly.tap_offsets())
        if assembly.is_lifted:
            taps = LiftedTaps(
                taps.offsets, lifts, assembly.tap_lifts().astype(assembly.pixels.dtype)
            )
        scratch = _scratch(assembly, assembly.window.taps)
        assembly.add(
            select_by_scan, planes, layout.row_starts(), layout.extents[-1], taps, scratch, STOP
        )
    return assembly.store_words(winners)

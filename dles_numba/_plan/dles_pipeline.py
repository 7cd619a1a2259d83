"""The pipeline of DLES: fold the LES, then select by scanning or by pruning."""

import numpy as np

from .._jit.linking import STOP, Buffer, Pipeline
from .._kernels import pruning, screen
from .._kernels.eigen import GRID_STEP, Eigen, decompose
from .._kernels.gauge import Gauge, calibrate
from .._kernels.keys import pack
from .._kernels.lifting import LiftedColors
from .._kernels.selection import select_by_scan
from .._kernels.short_hues import hue_denominators
from .._kernels.taps import LiftedTaps, Shortlist, Taps
from .._kernels.tile import Scratch, Tile
from .._options import DISTANCES
from .._simd import BLOCK, LANES
from . import thresholds
from .color_assembly import ColorAssembly, tails
from .folding import Fold
from .reach import plan_reach
from .window import Window


def prunes(window: Window) -> bool:
    """Return whether pruning beats trying every pixel."""
    is_dense = window.taps >= thresholds.PRUNE_FROM_DENSITY * window.mask.size
    return window.lifts is None and window.taps >= thresholds.PRUNE_FROM_TAPS and is_dense


def _gauge(tile: ColorAssembly, colors: Eigen, largest_lift: float) -> Gauge:
    if tile.pixels.dtype == np.uint8:
        return Gauge(np.zeros(1, np.int32), np.ones(1), np.ones(1, np.int64))
    # The steps of 8-bit pictures in wider dtypes, then that of any picture in this one.
    steps = np.array([65535, 257, 1]) * GRID_STEP if tile.is_float else np.array([257.0, 1.0])
    gauge = Gauge(*(tile.allocate(dtype, 1) for dtype in (colors.hi.dtype, np.float64, np.int64)))
    usable = steps[:0] if tile.is_lifted else steps
    tile.add(calibrate, colors, tile.layout.size, usable, largest_lift, gauge)
    return gauge


def _scratch(tile: ColorAssembly, taps: int) -> Scratch:
    return Scratch(
        scores=tile.allocate(np.float32, taps * LANES),
        contenders=tile.allocate(np.uint32, taps + 1),
        windows=tile.allocate(np.uint16, taps + 1),
        distances=tile.allocate(np.float64, taps * LANES),
    )


def _champions(tile: ColorAssembly, planes: Tile) -> Buffer:
    layout, plan = tile.layout, tile.plan_fold()
    place_bits = layout.offset([length - 1 for length in tile.window.shape]).bit_length()
    dtype = np.uint32 if place_bits <= thresholds.MOST_PLACE_BITS_IN_32 else np.uint64
    keys, place_mask = tile.allocate(dtype, plan.slots * layout.slot), 2**place_bits - 1
    tile.add(pruning.nominate, planes.points, layout.size, planes.distance, place_mask, keys)
    tile.fold(keys, plan)
    champions = tile.pipeline.allocate(np.uint32, layout.slot)
    tile.add(
        pruning.find_champions, keys.tail(plan.result), layout.output_size, place_mask, champions
    )
    return champions


def _select_by_pruning(tile: ColorAssembly, planes: Tile) -> None:
    layout, pitch = tile.layout, tile.layout.pitches[-2]
    champions = _champions(tile, planes)
    count = layout.size // LANES + LANES
    cells = pruning.Cells(
        upper=tile.allocate(np.float32, layout.size),
        lower=tile.allocate(np.float32, layout.size),
        top_upper=tile.allocate(np.float32, count),
        top_lower=tile.allocate(np.float32, count),
        repeats=pruning.Sides(
            *(tile.allocate(np.uint16, count + pitch // BLOCK) for _ in range(4))
        ),
    )
    tile.add(pruning.summarize_cells, planes, layout.size, pitch, cells)

    reach, offsets, windows = plan_reach(tile.window, layout.pitches)
    room = len(offsets) + LANES
    group = pruning.Group(
        guesses=tile.allocate(np.float32, LANES * LANES),
        floors=pruning.Floors(*(tile.allocate(np.float32, LANES) for _ in range(4))),
        entries=tile.allocate(np.uint32, room),
        fresh=tile.allocate(np.uint16, room),
        masks=tile.allocate(np.uint16, room),
        ends=tile.allocate(np.int64, LANES),
    )
    tile.add(
        pruning.select_by_pruning,
        planes,
        layout.row_starts(BLOCK),
        layout.extents[-1],
        champions,
        cells,
        reach,
        group,
        Shortlist(tile.allocate(np.uint32, LANES * room), offsets, windows, pitch),
        _scratch(tile, len(offsets)),
        STOP,
    )


def dles_pipeline(tile: ColorAssembly) -> Pipeline:
    layout, size = tile.layout, tile.layout.size
    distance = DISTANCES.index(tile.rule.distance)
    plan: Fold | None = None if tile.is_lifted else tile.plan_fold(keeps_input=True)
    lifts = np.zeros(1) if plan else tile.as_levels(tile.tap_lifts())

    hue = np.float32 if tile.pixels.dtype == np.uint8 else np.float64
    colors = tile.allocate_colors(Eigen, plan.slots if plan else 2, hue)
    tile.add(decompose, *tile.samples, colors)
    words, winners = (tile.allocate_words(count=4 if tile.is_lifted else None) for _ in range(2))
    tile.add(pack, *tile.samples, words)
    largest_lift = float(np.abs(lifts).max())
    gauge = _gauge(tile, colors, largest_lift)
    points, targets = (
        screen.Point(*(tile.allocate(np.float32, layout.slot) for _ in range(4))) for _ in range(2)
    )
    tile.add(screen.project, colors, size, gauge, distance, points)
    if tile.ignores_outside:
        tile.hide_outside_colors(colors)
        tile.paint(points.z, screen.OUTSIDE_Z)
        for plane in words.rows():
            tile.paint(plane, 0)

    suprema = tails(colors, plan.result if plan else layout.slot)
    if plan:
        tile.fold(colors, plan)
    else:
        tile.fold_lifted(LiftedColors(colors, lifts), suprema)

    tile.add(screen.project, suprema, layout.output_size, gauge, distance, targets)
    planes = Tile(
        colors,
        points,
        words.rows(),
        suprema,
        targets,
        winners.rows(),
        hue_denominators(),
        gauge,
        largest_lift,
        distance,
    )
    if prunes(tile.window):
        _select_by_pruning(tile, planes)
    else:
        taps: Taps | LiftedTaps = Taps(tile.tap_offsets())
        if tile.is_lifted:
            taps = LiftedTaps(taps.offsets, lifts, tile.tap_lifts().astype(tile.pixels.dtype))
        scratch = _scratch(tile, tile.window.taps)
        tile.add(
            select_by_scan, planes, layout.row_starts(), layout.extents[-1], taps, scratch, STOP
        )
    return tile.store_words(winners)

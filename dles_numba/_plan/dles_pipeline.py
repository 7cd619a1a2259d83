"""The pipeline of DLES: fold the LES, then select by scanning or by pruning."""

import itertools
import math

import numpy as np

from .._jit.linking import STOP, Pipeline
from .._kernels import pruning, screen
from .._kernels.eigen import GRID_STEP, Eigen, decompose
from .._kernels.gauge import Gauge, calibrate
from .._kernels.keys import pack
from .._kernels.lifting import LiftedColors
from .._kernels.selection import Scratch, Tile, select_by_scan
from .._kernels.taps import LiftedTaps, Shortlist, Taps
from .._options import DISTANCES
from .._simd import BLOCK, LANES
from . import thresholds
from .color_assembly import ColorAssembly, tails
from .folding import Fold
from .tiling import round_up
from .window import Window, flat_offsets


def prunes(window: Window) -> bool:
    """Return whether pruning beats trying every pixel."""
    *planes, rows, columns = window.shape
    strips = math.prod(planes) * -(-rows // BLOCK) * -(-columns // (BLOCK * LANES))
    least_taps = max(thresholds.PRUNE_FROM_TAPS, thresholds.TAPS_PER_STRIP * strips)
    return window.lifts is None and window.taps >= least_taps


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


def _windows_by_pixel(window: Window) -> np.ndarray:
    """For each pixel that the windows of a cell touch, a bit for each window that holds it."""
    *planes, rows, columns = window.shape
    shape = *planes, round_up(rows + BLOCK - 1, BLOCK), round_up(columns + BLOCK - 1, BLOCK)
    windows = np.zeros(shape, np.uint16)
    for lane, (row, column) in enumerate(itertools.product(range(BLOCK), repeat=2)):
        windows[..., row : row + rows, column : column + columns] |= window.mask * np.uint16(
            1 << lane
        )
    return windows


def _reach(windows: np.ndarray, pitches: tuple[int, ...]) -> pruning.Reach:
    *planes, rows, columns = windows.shape
    cell_shape = *planes, rows // BLOCK, round_up(columns // BLOCK, LANES)

    def by_strip(flags: np.ndarray) -> np.ndarray:
        """Turn a flag for each pixel into a mask for each cell."""
        blocks = flags.reshape(*planes, rows // BLOCK, BLOCK, -1, BLOCK).swapaxes(-3, -2)
        packed = np.packbits(blocks.reshape(*blocks.shape[:-2], LANES), -1, "little")
        masks = np.zeros(cell_shape, np.uint16)
        masks[..., : columns // BLOCK] = packed.view("<u2")[..., 0]
        return masks.reshape(-1, LANES)

    left_serves, above_serves = np.zeros((2, *windows.shape), bool)
    left_serves[..., 1:] = windows[..., 1:] & ~windows[..., :-1] == 0
    above_serves[..., 1:, :] = windows[..., 1:, :] & ~windows[..., :-1, :] == 0
    touched = by_strip(windows != 0)
    is_used = touched.any(axis=1)

    def offsets(cell_pitches: list[int]) -> np.ndarray:
        every_cell = flat_offsets(np.ones(cell_shape, bool), cell_pitches)
        return every_cell.reshape(-1, LANES).astype(np.uint32)

    cells = offsets([*(pitch // LANES for pitch in pitches[:-2]), pitches[-2] // BLOCK, 1])
    corners = offsets([*pitches[:-2], pitches[-2] * BLOCK, BLOCK])
    tables = cells, corners, touched, by_strip(left_serves), by_strip(above_serves)
    return pruning.Reach(cells[is_used, 0].astype(np.int64), *(t[is_used].ravel() for t in tables))


def _select_by_pruning(tile: ColorAssembly, planes: Tile) -> None:
    layout, pitch = tile.layout, tile.layout.pitches[-2]
    plan = tile.plan_fold()
    champions = tile.allocate(np.uint64, plan.slots * layout.slot)
    tile.add(pruning.nominate, planes, layout.size, champions)
    tile.fold(champions, plan)

    count = layout.size // LANES + LANES
    cells = pruning.Cells(
        *(tile.allocate(np.float32, size) for size in (layout.size, layout.size, count, count)),
        *(tile.allocate(np.uint16, count) for _ in range(2)),
    )
    tile.add(pruning.summarize_cells, planes, layout.size, pitch, cells)

    windows = _windows_by_pixel(tile.window)
    reach = _reach(windows, layout.pitches)
    places = flat_offsets(windows != 0, layout.pitches)
    windows_by_offset = np.zeros(places[-1] + 1, np.uint16)
    windows_by_offset[places] = windows[windows != 0]
    group = max(1, min(thresholds.CELLS_PER_GROUP, thresholds.MOST_LISTED // len(places)))
    place_bits = len(reach.cells).bit_length()
    listing = pruning.Listing(
        place_bits,
        floors=tile.allocate(np.float32, 2 * group),
        entries=tile.allocate(np.uint32, group * len(reach.cells) + LANES),
        fresh=tile.allocate(np.uint16, group << place_bits),
        ends=tile.allocate(np.int64, group),
    )
    tile.add(
        pruning.select_by_pruning,
        planes,
        layout.row_starts(BLOCK),
        layout.extents[-1],
        champions.tail(plan.result),
        cells,
        reach,
        listing,
        Shortlist(tile.allocate(np.uint32, group * len(places) + LANES), windows_by_offset, pitch),
        _scratch(tile, len(places)),
        STOP,
    )


def dles_pipeline(tile: ColorAssembly) -> Pipeline:
    layout, size = tile.layout, tile.layout.size
    distance = DISTANCES.index(tile.rule.distance)
    plan: Fold | None = None if tile.is_lifted else tile.plan_fold(keeps_input=True)
    lifts = np.zeros(1) if plan else tile.as_levels(tile.tap_lifts())

    colors = tile.allocate_colors(Eigen, plan.slots if plan else 2)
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

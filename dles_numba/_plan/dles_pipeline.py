"""The pipeline of DLES: fold the LES, then select by scanning or by pruning."""

import itertools
import math

import numpy as np

from .._jit.linking import Pipeline
from .._kernels import pruning, screen
from .._kernels.eigen import Eigen, decompose
from .._kernels.keys import pack
from .._kernels.lifting import LiftedColors, fold_lifted
from .._kernels.selection import Contenders, Tile, select_by_scan
from .._kernels.taps import LiftedTaps, Shortlist, Taps
from .._options import DISTANCES
from .._simd import BLOCK, LANES
from . import thresholds
from .color_assembly import ColorAssembly, float_levels, tails
from .folding import Fold
from .tiling import round_up
from .window import Window, flat_offsets


def prunes(window: Window) -> bool:
    """Return whether pruning beats trying every pixel."""
    *planes, rows, columns = window.shape
    strips = math.prod(planes) * -(-rows // BLOCK) * -(-columns // (BLOCK * LANES))
    least_taps = max(thresholds.PRUNE_FROM_TAPS, thresholds.TAPS_PER_STRIP * strips)
    return window.lifts is None and window.taps >= least_taps


def _gauge(tile: ColorAssembly, colors: Eigen, largest_lift: float) -> screen.Gauge:
    if tile.is_small_integer:
        return screen.Gauge(np.zeros(1, np.int32), np.ones(1), 0.0, 0.0)
    base, scale = tile.allocate(colors.hi.dtype, 1), tile.allocate(np.float64, 1)
    gauge = screen.Gauge(base, scale, screen.LEVEL_MARGIN, largest_lift)
    tile.add(screen.calibrate, colors, tile.layout.size, gauge)
    return gauge


def _contenders(tile: ColorAssembly, most: int) -> Contenders:
    lists = (tile.allocate(dtype, most + 1) for dtype in (np.uint32, np.uint16))
    distances = (tile.allocate(dtype, most * LANES) for dtype in (np.float32, np.float64))
    return Contenders(*lists, *distances)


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
    entries = len(reach.cells) + LANES
    tile.add(
        pruning.select_by_pruning,
        planes,
        layout.row_starts(BLOCK),
        layout.extents[-1],
        champions.tail(plan.result),
        cells,
        reach,
        pruning.Listing(tile.allocate(np.uint32, entries), tile.allocate(np.uint16, entries)),
        Shortlist(tile.allocate(np.uint32, len(places) + LANES), windows_by_offset, pitch),
        _contenders(tile, len(places)),
    )


def dles_pipeline(tile: ColorAssembly) -> Pipeline:
    layout, size = tile.layout, tile.layout.size
    distance = DISTANCES.index(tile.rule.distance)
    plan: Fold | None = None if tile.is_lifted else tile.plan_fold(keeps_input=True)
    lifts = np.zeros(1) if plan else float_levels(tile.tap_lifts(), tile.pixels.dtype)

    colors = tile.allocate_colors(Eigen, plan.slots if plan else 2)
    tile.add(decompose, *tile.samples, colors)
    words = tile.allocate_words()
    tile.add(pack, *tile.samples, words)
    gauge = _gauge(tile, colors, float(np.abs(lifts).max()))
    points = screen.Point(*(tile.allocate(np.float32, layout.slot) for _ in range(3)))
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
        source = LiftedColors(colors, lifts)
        tile.add(fold_lifted, source, tile.tap_offsets(), layout.output_size, suprema)

    planes = Tile(colors, points, words, suprema, tile.allocate_words(), gauge, distance)
    if prunes(tile.window):
        _select_by_pruning(tile, planes)
    else:
        taps: Taps | LiftedTaps = Taps(tile.tap_offsets())
        if tile.is_lifted:
            taps = LiftedTaps(taps.offsets, lifts, tile.tap_lifts().astype(tile.pixels.dtype))
        contenders = _contenders(tile, tile.window.taps)
        tile.add(select_by_scan, planes, layout.row_starts(), layout.extents[-1], taps, contenders)
    return tile.store_words(planes.winners)

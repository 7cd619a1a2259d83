"""For pruning: which pixels the windows of one cell touch, and which window holds which."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernels.pruning import Reach, Sides
from .._simd import BLOCK, LANES
from .tiling import round_up
from .window import Window, flat_offsets


def _windows_by_pixel(window: Window) -> NDArray[np.uint16]:
    *planes, rows, columns = window.shape
    shape = *planes, round_up(rows + BLOCK - 1, BLOCK), round_up(columns + BLOCK - 1, BLOCK)
    windows = np.zeros(shape, np.uint16)
    for lane, (top, left) in enumerate(itertools.product(range(BLOCK), repeat=2)):
        windows[..., top : top + rows, left : left + columns] |= window.mask * np.uint16(1 << lane)
    return windows


def _served(windows: NDArray[np.uint16]) -> NDArray[np.bool_]:
    """For each of `Sides`, flag the pixels whose neighbor there is in all their windows.

    Of two pixels in the same windows only the later is flagged, so one always remains.
    """
    served = np.zeros((4, *windows.shape), bool)
    pairs = (np.s_[..., :-1], np.s_[..., 1:]), (np.s_[..., :-1, :], np.s_[..., 1:, :])
    for side, (earlier, later) in enumerate(pairs):
        first, second = windows[earlier], windows[later]
        served[side][later] = second & ~first == 0
        served[side + 2][earlier] = (first & ~second == 0) & (first != second)
    return served


def _by_cell(pixels: NDArray[Any]) -> NDArray[Any]:
    """Give each cell a last axis with its pixels."""
    *planes, rows, columns = pixels.shape
    blocks = pixels.reshape(*planes, rows // BLOCK, BLOCK, columns // BLOCK, BLOCK).swapaxes(-3, -2)
    return blocks.reshape(*blocks.shape[:-2], LANES)


def plan_reach(
    window: Window, pitches: Sequence[int]
) -> tuple[Reach, NDArray[np.uint32], NDArray[np.uint16]]:
    """Return the touched cells, and for each of their pixels its offset and its windows."""
    windows = _windows_by_pixel(window)
    is_touched = _by_cell(windows).max(axis=-1) != 0
    touched, *served = (
        np.packbits(_by_cell(flags)[is_touched], -1, "little").view("<u2").ravel()
        for flags in (windows != 0, *_served(windows))
    )
    *plane_pitches, row_pitch, _ = pitches
    cell_pitches = *(pitch // LANES for pitch in plane_pitches), row_pitch // BLOCK, 1
    corners = flat_offsets(is_touched, (*plane_pitches, row_pitch * BLOCK, BLOCK))
    offsets = corners[:, np.newaxis] + flat_offsets(np.ones((BLOCK, BLOCK), bool), pitches[-2:])
    reach = Reach(flat_offsets(is_touched, cell_pitches), touched, Sides(*served))
    return reach, offsets.astype(np.uint32).ravel(), _by_cell(windows)[is_touched].ravel()

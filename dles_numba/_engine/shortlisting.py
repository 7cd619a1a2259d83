"""What the pipelines with shortlists share: which pixels the windows of one patch touch."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.linking import Buffer
from .._jit.simd import LANES, PATCH
from .._kernels.dles.shortlists import (
    Listing,
    Opacity,
    OpacityBounds,
    Reach,
    Shortlist,
    Sides,
    find_nominees,
    mirror_repeats,
    summarize_opacity,
)
from . import thresholds
from .builder import Builder
from .tiling import round_up
from .window import Window, flat_offsets


def _windows_by_pixel(window: Window) -> NDArray[np.uint16]:
    *planes, rows, columns = window.shape
    shape = *planes, round_up(rows + PATCH - 1, PATCH), round_up(columns + PATCH - 1, PATCH)
    windows = np.zeros(shape, np.uint16)
    for lane, (top, left) in enumerate(itertools.product(range(PATCH), repeat=2)):
        windows[..., top : top + rows, left : left + columns] |= window.cells * np.uint16(1 << lane)
    return windows


def _served(windows: NDArray[np.uint16]) -> NDArray[np.bool_]:
    """For each side, flag the pixels whose neighbor on that side lies in all windows that they do.

    If the two are equal, such a pixel can be left off a shortlist. Of two pixels in the very same
    windows only the later is flagged, so that one always remains.
    """
    served = np.zeros((4, *windows.shape), bool)
    pairs = (np.s_[..., :-1], np.s_[..., 1:]), (np.s_[..., :-1, :], np.s_[..., 1:, :])
    for side, (earlier, later) in enumerate(pairs):
        first, second = windows[earlier], windows[later]
        served[side][later] = second & ~first == 0
        served[side + 2][earlier] = (first & ~second == 0) & (first != second)
    return served


def _by_patch(pixels: NDArray[Any]) -> NDArray[Any]:
    """Give each patch a last axis with its pixels."""
    *planes, rows, columns = pixels.shape
    patches = pixels.reshape(*planes, rows // PATCH, PATCH, columns // PATCH, PATCH).swapaxes(
        -3, -2
    )
    return patches.reshape(*patches.shape[:-2], LANES)


def plan_reach(
    window: Window, pitches: Sequence[int]
) -> tuple[Reach, NDArray[np.uint32], NDArray[np.uint16]]:
    """Return the touched patches, and for each of their pixels its offset and its windows."""
    windows = _windows_by_pixel(window)
    is_touched = _by_patch(windows).max(axis=-1) != 0
    touched, *served = (
        np.packbits(_by_patch(flags)[is_touched], -1, "little").view("<u2").ravel()
        for flags in (windows != 0, *_served(windows))
    )
    *plane_pitches, row_pitch, _ = pitches
    patch_pitches = *(pitch // LANES for pitch in plane_pitches), row_pitch // PATCH, 1
    corners = flat_offsets(is_touched, (*plane_pitches, row_pitch * PATCH, PATCH))
    offsets = corners[:, np.newaxis] + flat_offsets(np.ones((PATCH, PATCH), bool), pitches[-2:])
    reach = Reach(flat_offsets(is_touched, patch_pitches), touched, Sides(*served))
    return reach, offsets.astype(np.uint32).ravel(), _by_patch(windows)[is_touched].ravel()


def prunes(window: Window, least_taps: int) -> bool:
    """Return whether shortlists beat trying every pixel."""
    is_dense = window.taps >= thresholds.PRUNE_FROM_DENSITY * window.cells.size
    return window.weights is None and window.taps >= least_taps and is_dense


def patch_count(builder: Builder) -> int:
    """Return how many entries a plane of patches needs."""
    return builder.layout.size // LANES + LANES


def add_nominees(
    builder: Builder, most_bits_in_32: int, nominate: Callable[[int, Buffer], None]
) -> Buffer:
    """Return the place of each window's nominee. `nominate(place_mask, keys)` adds the keys."""
    layout, plan = builder.layout, builder.plan_fold()
    place_bits = layout.offset([length - 1 for length in builder.window.shape]).bit_length()
    dtype = np.uint32 if place_bits <= most_bits_in_32 else np.uint64
    keys, place_mask = builder.allocate(dtype, plan.slots * layout.slot), 2**place_bits - 1
    nominate(place_mask, keys)
    builder.fold_candidates(keys, plan)
    nominees = builder.pipeline.allocate(np.uint32, layout.slot)
    builder.add(find_nominees, keys.tail(plan.result), layout.output_size, place_mask, nominees)
    return nominees


def add_listing(builder: Builder, summarize: Callable[[Sides], None], opacity: Opacity) -> Listing:
    """Add the buffers and steps for the shortlists.

    `summarize(repeats)` must add the kernel that flags the pixels which equal their left or upper
    neighbor.
    """
    layout, pitch = builder.layout, builder.layout.pitches[-2]
    count = patch_count(builder) + pitch // PATCH
    repeats = Sides(*(builder.allocate(np.uint16, count) for _ in Sides._fields))
    summarize(repeats)
    builder.add(mirror_repeats, repeats, layout.size // LANES, pitch // PATCH)
    patch_tops, floors = (builder.allocate(opacity.pixels.dtype, n) for n in (count, LANES))
    if builder.ranks_alpha:
        builder.add(summarize_opacity, opacity.pixels, layout.size, pitch, patch_tops)
    reach, offsets, windows = plan_reach(builder.window, layout.pitches)
    room = len(offsets) + LANES
    return Listing(
        reach,
        repeats,
        OpacityBounds(*opacity, patch_tops, floors),
        entries=builder.allocate(np.uint32, room),
        fresh=builder.allocate(np.uint16, room),
        masks=builder.allocate(np.uint16, room),
        ends=builder.allocate(np.int64, LANES),
        lists=Shortlist(builder.allocate(np.uint32, LANES * room), offsets, windows, pitch),
    )

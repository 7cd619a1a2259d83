"""What the pipelines with shortlists share."""

from collections.abc import Callable

import numpy as np

from .._jit.linking import Buffer
from .._kernels.search.shortlists import Listing, Sides, find_nominees, mirror_repeats
from .._kernels.search.taps import Shortlist
from .._layout import thresholds
from .._layout.reach import plan_reach
from .._layout.window import Window
from .._simd import LANES, PATCH
from .builder import Builder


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
    builder.fold(keys, plan)
    nominees = builder.pipeline.allocate(np.uint32, layout.slot)
    builder.add(find_nominees, keys.tail(plan.result), layout.output_size, place_mask, nominees)
    return nominees


def add_listing(builder: Builder, summarize: Callable[[Sides], None]) -> Listing:
    """Add the buffers and steps for the shortlists.

    `summarize(repeats)` must add the kernel that flags the pixels which equal their left or upper
    neighbor.
    """
    layout, pitch = builder.layout, builder.layout.pitches[-2]
    count = patch_count(builder) + pitch // PATCH
    repeats = Sides(*(builder.allocate(np.uint16, count) for _ in Sides._fields))
    summarize(repeats)
    builder.add(mirror_repeats, repeats, layout.size // LANES, pitch // PATCH)
    reach, offsets, windows = plan_reach(builder.window, layout.pitches)
    room = len(offsets) + LANES
    return Listing(
        reach,
        repeats,
        entries=builder.allocate(np.uint32, room),
        fresh=builder.allocate(np.uint16, room),
        masks=builder.allocate(np.uint16, room),
        ends=builder.allocate(np.int64, LANES),
        lists=Shortlist(builder.allocate(np.uint32, LANES * room), offsets, windows, pitch),
    )

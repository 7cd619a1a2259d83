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
from .assembly import Assembly


def prunes(window: Window, least_taps: int) -> bool:
    """Return whether shortlists beat trying every pixel."""
    is_dense = window.taps >= thresholds.PRUNE_FROM_DENSITY * window.cells.size
    return window.lifts is None and window.taps >= least_taps and is_dense


def patch_count(assembly: Assembly) -> int:
    """Return how many entries a plane of patches needs."""
    return assembly.layout.size // LANES + LANES


def add_nominees(
    assembly: Assembly, most_bits_in_32: int, nominate: Callable[[int, Buffer], None]
) -> Buffer:
    """Return the place of each window's nominee. `nominate(place_mask, keys)` adds the keys."""
    layout, plan = assembly.layout, assembly.plan_fold()
    place_bits = layout.offset([length - 1 for length in assembly.window.shape]).bit_length()
    dtype = np.uint32 if place_bits <= most_bits_in_32 else np.uint64
    keys, place_mask = assembly.allocate(dtype, plan.slots * layout.slot), 2**place_bits - 1
    nominate(place_mask, keys)
    assembly.fold(keys, plan)
    nominees = assembly.pipeline.allocate(np.uint32, layout.slot)
    assembly.add(find_nominees, keys.tail(plan.result), layout.output_size, place_mask, nominees)
    return nominees


def add_listing(assembly: Assembly, summarize: Callable[[Sides], None]) -> Listing:
    """`summarize(repeats)` adds the kernel that finds those at the left and above."""
    layout, pitch = assembly.layout, assembly.layout.pitches[-2]
    count = patch_count(assembly) + pitch // PATCH
    repeats = Sides(*(assembly.allocate(np.uint16, count) for _ in Sides._fields))
    summarize(repeats)
    assembly.add(mirror_repeats, repeats, layout.size // LANES, pitch // PATCH)
    reach, offsets, windows = plan_reach(assembly.window, layout.pitches)
    room = len(offsets) + LANES
    return Listing(
        reach,
        repeats,
        entries=assembly.allocate(np.uint32, room),
        fresh=assembly.allocate(np.uint16, room),
        masks=assembly.allocate(np.uint16, room),
        ends=assembly.allocate(np.int64, LANES),
        lists=Shortlist(assembly.allocate(np.uint32, LANES * room), offsets, windows, pitch),
    )

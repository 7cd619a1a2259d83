"""The pipeline of "projected", for any number of channels."""

import functools
from typing import Any, cast

import numpy as np

from .._jit.linking import STOP, Buffer, Pipeline
from .._kernels.methods import projection_bounds
from .._kernels.methods.channel_planes import (
    ChannelPlanes,
    find_keys_and_levels,
    join_channels,
    split_channels,
    without_alpha,
)
from .._kernels.methods.projection import Projection, Scratch, project_by_scan
from .._kernels.search.taps import Taps
from .._kernels.tiles.keys import decode, pack, unpack
from .._layout import thresholds
from .._layout.window import Window
from .._simd import LANES, PATCH
from .assembly import AIM, OWN, Assembly
from .dtypes import extreme, infinity_bits, unsigned
from .shortlisting import add_listing, add_nominees, patch_count, prunes


def packs(channels: int, dtype: np.dtype[Any]) -> bool:
    return dtype.itemsize == 1 and channels in (3, 4)


def _is_packed(assembly: Assembly) -> bool:
    return packs(assembly.channels, assembly.dtype)


def prunes_projected(window: Window, channels: int, dtype: np.dtype[Any]) -> bool:
    packed, other = thresholds.PROJECTED_PRUNES_FROM_TAPS
    return prunes(window, packed if packs(channels, dtype) else other)


def _planes(assembly: Assembly, samples: Buffer, with_halo: bool) -> ChannelPlanes:
    layout, channels, dtype = assembly.layout, assembly.channels, assembly.dtype
    if _is_packed(assembly):
        words = assembly.allocate(np.uint32, 1, layout.slot)
        assembly.add(pack, samples, channels, layout.size, assembly.bit_flip, words)
        if assembly.recipe.alpha is None:
            return ChannelPlanes(words, words)
        planes = ChannelPlanes(words, assembly.allocate(np.uint32, 1, layout.slot))
        assembly.add(without_alpha, words, layout.size, planes.levels)
        return planes
    is_wide = dtype.kind != "f" and dtype.itemsize == 8
    colors = channels - (assembly.recipe.alpha is not None)
    planes = ChannelPlanes(
        assembly.allocate(samples.dtype, channels, layout.slot),
        assembly.allocate(np.uint64 if is_wide else np.float64, colors, layout.slot),
    )
    assembly.add(split_channels, samples, channels, layout.size, planes.keys)
    start = 0 if with_halo else layout.offset(assembly.window.reach)
    end = layout.size if with_halo else start + layout.output_size
    like = np.zeros(1, dtype if dtype.kind == "f" else np.uint8)
    assembly.add(find_keys_and_levels, planes, start, end, assembly.bit_flip, like)
    return planes


def _planes_of(assembly: Assembly, image: int, spare: Buffer) -> ChannelPlanes:
    assembly.gather(image, spare)
    return _planes(assembly, spare, with_halo=False)


def _transparency(assembly: Assembly) -> tuple[int, int, int]:
    """Return the last three fields of a `Projection`."""
    if assembly.recipe.alpha != "shape":
        return 0, 0, 0
    sign = 1 << 8 * assembly.dtype.itemsize - 1
    zeros = (sign, sign - 1) if assembly.dtype.kind == "f" else (assembly.bit_flip,) * 2
    return 2 * sign - 1, *zeros


def _presence(assembly: Assembly) -> Buffer:
    layout, is_present = assembly.layout, assembly.allocate(np.uint8, 1, assembly.layout.slot)
    if not (assembly.is_masked or assembly.ignores_outside):
        return Buffer(is_present.region, is_present.dtype, shape=(0,))
    flags = assembly.mark_present(assembly.channels)
    assembly.add(split_channels, flags, assembly.channels, layout.size, is_present)
    return cast(Buffer, is_present.view(np.uint8))


def _scratch(assembly: Assembly, pixels: ChannelPlanes, taps: int) -> Scratch:
    return Scratch(
        aims=assembly.allocate(pixels.levels.dtype, pixels.levels.shape[0] * LANES),
        scores=assembly.allocate(np.float32 if _is_packed(assembly) else np.float64, taps * LANES),
        tied=assembly.allocate(np.uint32, taps + LANES),
        winners=assembly.allocate(pixels.keys.dtype, pixels.keys.shape[0] * LANES),
    )


def _select_by_pruning(assembly: Assembly, tile: Projection) -> None:
    layout, pitch, levels = assembly.layout, assembly.layout.pitches[-2], tile.candidates.levels
    nominate = functools.partial(assembly.add, projection_bounds.nominate, tile, layout.size)
    most_bits = (
        projection_bounds.PACKED_PLACE_BITS
        if _is_packed(assembly)
        else thresholds.MOST_PLACE_BITS_IN_32[1]
    )
    nominees = add_nominees(assembly, most_bits, nominate)
    patches, aims = (
        projection_bounds.Boxes(
            *(assembly.allocate(levels.dtype, levels.shape[0], count) for _ in range(2))
        )
        for count in (patch_count(assembly), LANES)
    )
    summarize = functools.partial(
        assembly.add, projection_bounds.summarize_patches, tile, layout.size, pitch, patches
    )
    listing = add_listing(assembly, summarize)
    scratch = _scratch(assembly, tile.candidates, len(listing.lists.offsets))
    limits = assembly.allocate(scratch.scores.dtype, LANES)
    assembly.add(
        projection_bounds.project_by_pruning,
        tile,
        layout.row_starts(PATCH),
        layout.extents[-1],
        nominees,
        projection_bounds.Bounds(levels, tile.known_colors, pitch, patches, aims, limits),
        listing,
        scratch,
        STOP,
    )


def projected_pipeline(assembly: Assembly) -> Pipeline:
    layout, channels, dtype = assembly.layout, assembly.channels, assembly.dtype
    result = assembly.allocate_pixels(unsigned(dtype))
    samples = assembly.load(result)
    if assembly.outside_wins:
        assembly.paint(samples.view(dtype), extreme(dtype, not assembly.erodes), channels)
    candidates = _planes(assembly, samples, with_halo=True)
    nothing = ChannelPlanes(*(each._replace(shape=(0, 0)) for each in candidates))
    winners = assembly.allocate(candidates.keys.dtype, *candidates.keys.shape)
    colors = candidates.levels.shape[0]
    tile = Projection(
        candidates,
        candidates.keys.rows() if 3 <= channels <= 4 else candidates.keys,
        _presence(assembly),
        _planes_of(assembly, AIM, result),
        _planes_of(assembly, OWN, result) if assembly.has(OWN) else nothing,
        winners,
        (0,) * colors if _is_packed(assembly) or colors == 3 else (),
        layout.offset(assembly.window.reach),
        *_transparency(assembly),
    )
    if prunes_projected(assembly.window, channels, dtype):
        _select_by_pruning(assembly, tile)
    else:
        taps, scratch = (
            Taps(assembly.tap_offsets()),
            _scratch(assembly, candidates, assembly.window.taps),
        )
        rows, width = layout.row_starts(), layout.extents[-1]
        assembly.add(project_by_scan, tile, rows, width, taps, scratch, STOP)
    if _is_packed(assembly):
        assembly.add(
            unpack, winners, 0, layout.output_size, False, assembly.bit_flip, channels, result
        )
    else:
        by_pixel = result._replace(shape=(layout.slot, channels))
        assembly.add(join_channels, winners, layout.output_size, by_pixel)
        assembly.add(
            decode, result, layout.output_size * channels, assembly.bit_flip, infinity_bits(dtype)
        )
    return assembly.store(result)

"""The pipeline of "projected", for any number of channels."""

import functools
from typing import Any

import numpy as np

from .._jit.linking import STOP, Buffer, Pipeline
from .._jit.simd import LANES, PATCH
from .._kernels.dles.shortlists import Taps
from .._kernels.methods import projection_bounds
from .._kernels.methods.projection import (
    ChannelPlanes,
    Projection,
    Scratch,
    find_keys_and_levels,
    project_by_scan,
    without_alpha,
)
from .._kernels.methods.projection_screen import Screen, refuse_extremes
from .._kernels.tiles.channels import join_channels, split_channels
from .._kernels.tiles.keys import decode, pack, unpack
from . import thresholds
from .arrays import infinity_bits, opacity_dtype, unsigned
from .builder import MARGINAL, OWN, SOURCE, TARGET, Builder
from .recipe import EVEN, Recipe, arithmetic_for
from .shortlisting import add_listing, add_nominees, patch_count, prunes
from .window import Window


def packs(channels: int, dtype: np.dtype[Any]) -> bool:
    return dtype.itemsize == 1 and channels in (3, 4)


def _is_packed(builder: Builder) -> bool:
    return packs(builder.channels, builder.dtype)


def prunes_projected(window: Window, recipe: Recipe, channels: int, dtype: np.dtype[Any]) -> bool:
    """A percentile lies amid its window's colors, where bounds rule out next to none of them."""
    packed, other = thresholds.PROJECTED_PRUNES_FROM_TAPS
    return recipe.statistic is None and prunes(window, packed if packs(channels, dtype) else other)


def _is_screened(builder: Builder) -> bool:
    fits = arithmetic_for(builder.dtype) == np.float32
    return fits and builder.recipe.may_screen and not _is_packed(builder)


def _as_split(builder: Builder, keys: Buffer) -> Buffer:
    """On the screen, whole numbers are converted to floats. All else keeps its bits."""
    is_converted = _is_screened(builder) and builder.dtype.kind != "f"
    return keys._replace(dtype=np.dtype(np.float32)) if is_converted else keys


def _planes(builder: Builder, image: int, samples: Buffer) -> ChannelPlanes:
    slot, size = builder.layout.slot, builder.size_of(image)
    channels, dtype = builder.channels, builder.dtype
    if _is_packed(builder):
        words = builder.allocate(np.uint32, 1, slot)
        builder.add(pack, samples, channels, size, builder.bit_flip, words)
        if builder.recipe.alpha in (None, EVEN):  # an even alpha adds nothing to a distance
            return ChannelPlanes(words, words)
        planes = ChannelPlanes(words, builder.allocate(np.uint32, 1, slot))
        builder.add(without_alpha, words, size, planes.levels)
        return planes
    colors = channels - (builder.recipe.alpha is not None)
    rows, flip = builder.rows_of(image), builder.bit_flip
    if _is_screened(builder):
        keys = builder.allocate(np.uint32, channels, slot)
        builder.add(split_channels, samples, channels, *rows, flip, _as_split(builder, keys))
        levels = keys._replace(dtype=np.dtype(np.float32), shape=(colors, slot))
        if dtype.kind == "f" and image == SOURCE:
            builder.add(refuse_extremes, levels, size)
        return ChannelPlanes(keys, levels)
    is_wide = dtype.kind != "f" and dtype.itemsize == 8
    planes = ChannelPlanes(
        builder.allocate(samples.dtype, channels, slot),
        builder.allocate(np.uint64 if is_wide else np.float64, colors, slot),
    )
    builder.add(split_channels, samples, channels, *rows, flip, planes.keys)
    like = np.zeros(1, dtype if dtype.kind == "f" else np.uint8)
    builder.add(find_keys_and_levels, planes, size, like)
    return planes


def _own_pixels(builder: Builder, candidates: ChannelPlanes) -> tuple[ChannelPlanes, Buffer]:
    """Return the planes of each window's further candidate, and its opacity. Both may be empty."""
    is_ranked = builder.has(OWN) and builder.ranks_alpha
    opacity = builder.allocate(opacity_dtype(builder.dtype), builder.layout.slot * is_ranked)
    if not builder.has(OWN):
        return ChannelPlanes(*(each._replace(shape=(0, 0)) for each in candidates)), opacity
    samples = builder.allocate_pixels(unsigned(builder.dtype))
    builder.gather(OWN, samples)
    builder.require_even_alpha(OWN, samples)
    if is_ranked:
        builder.find_opacity(OWN, samples, opacity)
    return _planes(builder, OWN, samples), opacity


def _presence(builder: Builder) -> Buffer:
    if not (builder.is_masked or builder.ignores_outside):
        return builder.pipeline.allocate(np.uint8, 0)
    flags = builder.mark_present(builder.channels)
    planes = builder.pipeline.allocate(np.uint8, 1, builder.layout.slot)
    builder.add(split_channels, flags, builder.channels, *builder.rows_of(SOURCE), 0, planes)
    return planes.rows()[0]


def _scratch(builder: Builder, pixels: ChannelPlanes, taps: int) -> Scratch | Screen:
    colors, is_screened = pixels.levels.shape[0], _is_screened(builder)
    exact = Scratch(
        marginals=builder.allocate(
            np.float64 if is_screened else pixels.levels.dtype, colors * LANES
        ),
        scores=builder.allocate(np.float32 if _is_packed(builder) else np.float64, taps * LANES),
        tied=builder.allocate(np.uint32, taps + LANES),
        winners=builder.allocate(pixels.keys.dtype, pixels.keys.shape[0] * LANES),
    )
    if not is_screened:
        return exact
    marginals, scores = (builder.allocate(np.float32, count * LANES) for count in (colors, taps))
    contenders, winners = (
        builder.allocate(np.uint32, *each.shape) for each in (exact.tied, exact.winners)
    )
    return Screen(marginals, scores, contenders, winners, exact)


def _select_by_pruning(builder: Builder, tile: Projection) -> None:
    layout, pitch, levels = builder.layout, builder.layout.pitches[-2], tile.candidates.levels
    nominate = functools.partial(builder.add, projection_bounds.nominate, tile, layout.size)
    most_bits = (
        projection_bounds.PACKED_PLACE_BITS
        if _is_packed(builder)
        else thresholds.MOST_PLACE_BITS_IN_32[1 if _is_screened(builder) else 2]
    )
    nominees = add_nominees(builder, most_bits, nominate)
    patches, marginals = (
        projection_bounds.Boxes(
            *(builder.allocate(levels.dtype, levels.shape[0], count) for _ in range(2))
        )
        for count in (patch_count(builder), LANES)
    )
    summarize = functools.partial(
        builder.add, projection_bounds.summarize_patches, tile, layout.size, pitch, patches
    )
    listing = add_listing(builder, summarize, tile.opacity)
    scratch = _scratch(builder, tile.candidates, len(listing.lists.offsets))
    limits = builder.allocate(scratch.scores.dtype, LANES)
    builder.add(
        projection_bounds.project_by_pruning,
        tile,
        layout.row_starts(PATCH),
        layout.extents[-1],
        nominees,
        projection_bounds.Bounds(levels, tile.known_colors, pitch, patches, marginals, limits),
        listing,
        scratch,
        STOP,
    )


def projected_pipeline(builder: Builder) -> Pipeline:
    layout, channels, dtype = builder.layout, builder.channels, builder.dtype
    result = builder.allocate_pixels(unsigned(dtype))
    samples = builder.load(result)
    opacity = builder.rank_alpha(samples, opacity_dtype(dtype))
    candidates = _planes(builder, SOURCE, samples)
    own, own_opacity = _own_pixels(builder, candidates)
    builder.gather(MARGINAL, result)
    winners = builder.allocate(candidates.keys.dtype, *candidates.keys.shape)
    colors = candidates.levels.shape[0]
    tile = Projection(
        candidates,
        candidates.keys.rows()
        if 3 <= channels <= 4 and not _is_screened(builder)
        else candidates.keys,
        _presence(builder),
        _planes(builder, MARGINAL, result),
        own,
        winners,
        (0,) * colors if _is_packed(builder) or colors == 3 else (),
        dtype.kind == "f",
        opacity,
        own_opacity,
    )
    if prunes_projected(builder.window, builder.recipe, channels, dtype):
        _select_by_pruning(builder, tile)
    else:
        if builder.ranks_alpha and builder.recipe.statistic is not None:
            builder.find_opacity(MARGINAL, result, opacity.tops)
        elif builder.ranks_alpha:  # which finds the top opacity of each window
            builder.fold(opacity.pixels, builder.plan_fold())
        taps = Taps(builder.tap_offsets())
        scratch = _scratch(builder, candidates, builder.window.taps)
        rows, width = layout.row_starts(), layout.extents[-1]
        builder.add(project_by_scan, tile, rows, width, taps, scratch, STOP)
    if _is_packed(builder):
        builder.add(
            unpack, winners, 0, layout.output_size, False, builder.bit_flip, channels, result
        )
    elif _is_screened(builder):
        planes = _as_split(builder, winners)
        builder.add(join_channels, planes, *builder.rows_of(TARGET), builder.bit_flip, result)
    else:
        builder.add(join_channels, winners, *builder.rows_of(TARGET), 0, result)
        builder.add(
            decode, result, layout.output_size * channels, builder.bit_flip, infinity_bits(dtype)
        )
    return builder.store(result)

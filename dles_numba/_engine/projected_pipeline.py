"""The pipeline of "projected", for any number of channels."""

from typing import cast

import numpy as np

from .._jit.linking import STOP, Buffer, Pipeline
from .._kernels.methods.projection import (
    GROUP,
    ChannelPlanes,
    Comparison,
    Scores,
    find_levels,
    join_channels,
    select_nearest,
    split_channels,
    without_alpha,
)
from .._kernels.tiles.keys import decode, encode, pack, unpack
from .._simd import LANES
from .assembly import AIM, OWN, Assembly
from .dtypes import extreme, infinity_bits, unsigned


def _is_packed(assembly: Assembly) -> bool:
    return assembly.dtype.itemsize == 1 and assembly.channels in (3, 4)


def _by_pixel(assembly: Assembly, samples: Buffer) -> Buffer:
    return samples._replace(shape=(assembly.layout.slot, assembly.channels))


def _planes(assembly: Assembly, samples: Buffer) -> ChannelPlanes:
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
    keys = assembly.allocate_pixels(samples.dtype)
    assembly.add(
        encode, samples, layout.size * channels, assembly.bit_flip, infinity_bits(dtype), keys
    )
    assembly.add(split_channels, _by_pixel(assembly, keys), layout.size, planes.keys)
    assembly.add(
        find_levels, planes, layout.size, np.zeros(1, dtype if dtype.kind == "f" else np.uint8)
    )
    return planes


def _planes_of(assembly: Assembly, image: int) -> ChannelPlanes:
    samples = assembly.allocate_pixels(unsigned(assembly.dtype))
    assembly.gather(image, samples)
    return _planes(assembly, samples)


def _comparison(assembly: Assembly) -> Comparison:
    alpha, dtype = assembly.recipe.alpha, assembly.dtype
    aim, center = _planes_of(assembly, AIM), assembly.layout.offset(assembly.window.reach)
    if alpha != "shape":
        return Comparison(aim, center, 0, 0, 0)
    sign = 1 << 8 * dtype.itemsize - 1
    zeros = (sign, sign - 1) if dtype.kind == "f" else (assembly.bit_flip,) * 2
    return Comparison(aim, center, 2 * sign - 1, *zeros)


def _presence(assembly: Assembly) -> Buffer:
    layout, is_present = assembly.layout, assembly.allocate(np.uint8, 1, assembly.layout.slot)
    if not (assembly.is_masked or assembly.ignores_outside or assembly.dtype.kind == "f"):
        return Buffer(is_present.region, is_present.dtype, shape=(0,))
    flags = assembly.mark_present(assembly.channels)
    assembly.add(split_channels, _by_pixel(assembly, flags), layout.size, is_present)
    return cast(Buffer, is_present.view(np.uint8))


def _scores(assembly: Assembly) -> Scores:
    dtype, taps = np.float32 if _is_packed(assembly) else np.float64, assembly.window.taps
    groups = taps // GROUP + 1
    by_tap, by_group = (assembly.allocate(dtype, count * LANES) for count in (taps, groups))
    return Scores(by_tap, by_group, assembly.allocate(np.int64, groups))


def projected_pipeline(assembly: Assembly) -> Pipeline:
    layout, channels, dtype = assembly.layout, assembly.channels, assembly.dtype
    result = assembly.allocate_pixels(unsigned(dtype))
    samples = assembly.load(result)
    if assembly.outside_wins:
        assembly.paint(samples.view(dtype), extreme(dtype, not assembly.erodes), channels)
    candidates = _planes(assembly, samples)
    nothing = ChannelPlanes(*(each._replace(shape=(0, 0)) for each in candidates))
    winners = assembly.allocate(candidates.keys.dtype, *candidates.keys.shape)
    assembly.add(
        select_nearest,
        candidates,
        _planes_of(assembly, OWN) if assembly.has(OWN) else nothing,
        _comparison(assembly),
        _presence(assembly),
        layout.row_starts(),
        layout.extents[-1],
        assembly.tap_offsets(),
        _scores(assembly),
        winners,
        STOP,
    )
    if _is_packed(assembly):
        assembly.add(
            unpack, winners, 0, layout.output_size, False, assembly.bit_flip, channels, result
        )
    else:
        assembly.add(join_channels, winners, layout.output_size, _by_pixel(assembly, result))
        assembly.add(
            decode, result, layout.output_size * channels, assembly.bit_flip, infinity_bits(dtype)
        )
    return assembly.store(result)

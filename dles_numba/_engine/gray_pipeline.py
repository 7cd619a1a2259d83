"""The pipeline for gray images: a sliding maximum of keys, for each channel on its own."""

import numpy as np

from .._jit.linking import Buffer, Pipeline
from .._kernels.methods.weighting import WeightedFloats, WeightedIntegers
from .._kernels.tiles.keys import decode, encode
from .builder import Builder
from .dtypes import extreme, infinity_bits, unsigned


def _fold_weighted(builder: Builder, keys: Buffer) -> Buffer:
    source: WeightedFloats | WeightedIntegers
    if builder.dtype.kind == "f":
        source = WeightedFloats(keys, builder.tap_weights().astype(builder.dtype))
    else:
        is_present = builder.mark_present(builder.channels)
        if builder.outside_wins:
            builder.paint(is_present, 0, builder.channels)
        weights, most = builder.tap_weights(), min(np.iinfo(keys.dtype).max, 2**63)
        rises, falls = (part.clip(0, most).astype(keys.dtype) for part in (weights, -weights))
        source = WeightedIntegers(keys, is_present, rises, falls)
    result = builder.allocate_pixels(keys.dtype)
    builder.fold_weighted(source, result, builder.channels)
    return result


def gray_pipeline(builder: Builder) -> Pipeline:
    dtype, channels, layout = builder.dtype, builder.channels, builder.layout
    plan = builder.plan_fold(channels=channels) if builder.window.weights is None else None
    keys = builder.allocate_pixels(unsigned(dtype), plan.slots if plan else 1)
    samples = builder.load(keys)
    if builder.outside_wins:
        builder.paint(samples.view(dtype), extreme(dtype, not builder.erodes), channels)

    infinity = infinity_bits(dtype)
    is_own_key = not (builder.bit_flip or infinity)
    if not is_own_key:
        builder.add(encode, samples, layout.size * channels, builder.bit_flip, infinity, keys)
    builder.hide(keys, 0, channels, samples if is_own_key else keys)

    if plan:
        builder.fold(keys, plan)
    result = keys.tail(plan.result) if plan else _fold_weighted(builder, keys)
    if not is_own_key:
        builder.add(decode, result, layout.output_size * channels, builder.bit_flip, infinity)
    return builder.store(result)

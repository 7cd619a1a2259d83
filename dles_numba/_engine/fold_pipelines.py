"""The pipelines with no search: recoding, and the single folds of gray, "les" and "reference"."""

from typing import Any

import numpy as np

from .._jit.linking import Buffer, Pipeline
from .._kernels.definition.eigen import Eigen
from .._kernels.methods.folded import (
    STORED_LEVEL,
    Reference,
    StoredEigen,
    compose,
    decompose_stored,
    rank,
)
from .._kernels.methods.weighting import (
    WeightedColors,
    WeightedFloats,
    WeightedIntegers,
    WeightedRanks,
)
from .._kernels.tiles.colors import Coding, decompose, from_codes, to_codes
from .._kernels.tiles.keys import decode, encode
from .arrays import infinity_bits, opacity_dtype, reference_for, score_planes, unsigned
from .builder import Builder, ColorBuilder, tails
from .recipe import Code, arithmetic_for


def _coding(code: Code, dtype: np.dtype[Any]) -> Coding:
    like = np.zeros(1, arithmetic_for(dtype))
    return Coding(code.multiplier, code.divisor, 2.0**code.bits - 1, like)


def add_coding(builder: Builder, samples: Buffer, code: Code) -> Buffer:
    """Return the codes of a tile. If a sample has none, the tile is given up."""
    codes, dtype = builder.allocate_pixels(f"u{code.bits // 8}"), samples.dtype
    size, raw = builder.layout.size * builder.channels, np.zeros(1, unsigned(dtype))
    builder.add(to_codes, samples, size, _coding(code, dtype), raw, codes)
    return codes


def add_decoding(builder: Builder, codes: Buffer, code: Code, samples: Buffer) -> None:
    size = builder.layout.output_size * builder.channels
    builder.add(from_codes, codes, size, _coding(code, samples.dtype), samples)


def coding_pipeline(builder: Builder) -> Pipeline:
    """Return the pipeline that converts samples to uint8 codes, or codes back to samples."""
    pixels, (code,) = builder.load_colors(), builder.recipe.codes
    if builder.target_dtype.itemsize == 1:
        return builder.store(add_coding(builder, pixels, code))
    samples = builder.allocate_pixels(builder.target_dtype)
    add_decoding(builder, pixels, code, samples)
    return builder.store(samples)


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
    builder.rank_alpha(samples, keys.dtype, channels)

    infinity = infinity_bits(dtype)
    is_own_key = not (builder.bit_flip or infinity)
    if not is_own_key:
        builder.add(encode, samples, layout.size * channels, builder.bit_flip, infinity, keys)
    builder.hide(keys, 0, channels, samples if is_own_key else keys)

    if plan:
        builder.fold_candidates(keys, plan)
    result = keys.tail(plan.result) if plan else _fold_weighted(builder, keys)
    if not is_own_key:
        builder.add(decode, result, layout.output_size * channels, builder.bit_flip, infinity)
    if not plan:  # the weights are not meant for alpha
        builder.give_top_alpha(result, channels)
    return builder.store(result)


def les_pipeline(builder: ColorBuilder) -> Pipeline:
    layout = builder.layout
    plan = None if builder.is_weighted else builder.plan_fold()
    kind: Any = StoredEigen if builder.is_float else Eigen
    colors = builder.allocate_colors(kind, plan.slots if plan else 2)
    builder.add(decompose_stored if builder.is_float else decompose, *builder.samples, colors)
    builder.hide_colors(colors)
    builder.rank_alpha(builder.loaded, unsigned(builder.dtype))

    suprema = tails(colors, plan.result if plan else layout.slot)
    if plan:
        builder.fold_candidates(colors, plan)
    else:
        weights = (
            builder.tap_weights().astype(builder.pixels.dtype).astype(np.float64) * STORED_LEVEL
        )
        builder.fold_weighted(WeightedColors(colors, weights), suprema)
    center = layout.offset(builder.window.reach)
    builder.add(
        compose,
        suprema,
        layout.output_size,
        center,
        builder.flip,
        builder.channels,
        builder.pixels,
    )
    result = builder.narrowed()
    builder.give_top_alpha(result)
    return builder.store(result)


def _reference(builder: ColorBuilder) -> Reference:
    dtype = builder.pixels.dtype if builder.is_float else builder.dtype
    return reference_for(builder.recipe.reference, dtype, builder.erodes)


def _weighted_reference_pipeline(builder: ColorBuilder) -> Pipeline:
    dtype, weights = builder.pixels.dtype, builder.tap_weights()
    is_present = builder.mark_present()
    scores = builder.allocate(np.uint32, 3, builder.layout.slot)
    words = builder.allocate_words(count=4)
    levels, shifts = builder.as_levels(weights), weights.astype(dtype)
    ranks = scores.rows() + words.rows()
    source = WeightedRanks(
        builder.pixels,
        is_present,
        builder.channels,
        builder.flip,
        _reference(builder),
        levels,
        shifts,
        ranks,
    )
    builder.fold_weighted(source, ranks)
    return builder.store_words(words, green_first=True)


def reference_pipeline(builder: ColorBuilder) -> Pipeline:
    builder.rank_alpha(builder.loaded, opacity_dtype(builder.dtype))
    if builder.is_weighted:
        return _weighted_reference_pipeline(builder)
    plan = builder.plan_fold()
    dtype, count = score_planes(builder.dtype)
    scores = builder.allocate(dtype, count, plan.slots * builder.layout.slot)
    words = builder.allocate_words(plan.slots)
    builder.add(rank, *builder.samples, _reference(builder), scores, words)
    ranks = scores.rows() + words.rows()
    for plane in ranks:
        builder.hide(plane, 0)
    if builder.outside_wins:
        builder.paint(ranks[0], np.iinfo(scores.dtype).max)
    builder.fold_candidates(ranks, plan)
    return builder.store_words(words, plan.result, green_first=True)

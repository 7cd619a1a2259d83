"""The pipelines of the color methods that are one fold: "les" and "reference"."""

from typing import Any

import numpy as np

from .._jit.linking import Pipeline
from .._kernels.definition.eigen import Eigen
from .._kernels.methods.ranking import Reference, rank
from .._kernels.methods.supremum_output import STORED_LEVEL, StoredEigen, compose, decompose_stored
from .._kernels.methods.weighting import WeightedColors, WeightedRanks
from .._kernels.tiles.colors import decompose
from .color_builder import ColorBuilder, tails
from .dtypes import reference_for, score_planes


def les_pipeline(builder: ColorBuilder) -> Pipeline:
    layout = builder.layout
    plan = None if builder.is_weighted else builder.plan_fold()
    kind: Any = StoredEigen if builder.is_float else Eigen
    colors = builder.allocate_colors(kind, plan.slots if plan else 2)
    builder.add(decompose_stored if builder.is_float else decompose, *builder.samples, colors)
    builder.hide_colors(colors)

    suprema = tails(colors, plan.result if plan else layout.slot)
    if plan:
        builder.fold(colors, plan)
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
    return builder.store_pixels()


def _reference(builder: ColorBuilder) -> Reference:
    dtype = builder.pixels.dtype if builder.is_float else builder.dtype
    return reference_for(builder.recipe.reference, dtype, builder.erodes)


def _weighted_reference_pipeline(builder: ColorBuilder) -> Pipeline:
    dtype, weights = builder.pixels.dtype, builder.tap_weights()
    is_present = builder.mark_present()
    scores, words = (
        builder.allocate(np.uint32, 3, builder.layout.slot),
        builder.allocate_words(count=4),
    )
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
    builder.fold(ranks, plan)
    return builder.store_words(words, plan.result, green_first=True)

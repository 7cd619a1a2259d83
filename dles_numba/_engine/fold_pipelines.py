"""The pipelines of the color methods that are one fold: "les" and "reference"."""

from typing import Any

import numpy as np

from .._jit.linking import Pipeline
from .._kernels.definition.eigen import Eigen
from .._kernels.methods.lifting import LiftedColors, LiftedRanks
from .._kernels.methods.ranking import Reference, rank
from .._kernels.methods.supremum_output import STORED_LEVEL, StoredEigen, compose, decompose_stored
from .._kernels.tiles.colors import decompose
from .color_assembly import ColorAssembly, tails
from .dtypes import reference_for, score_planes


def les_pipeline(assembly: ColorAssembly) -> Pipeline:
    layout = assembly.layout
    plan = None if assembly.is_lifted else assembly.plan_fold()
    kind: Any = StoredEigen if assembly.is_float else Eigen
    colors = assembly.allocate_colors(kind, plan.slots if plan else 2)
    assembly.add(decompose_stored if assembly.is_float else decompose, *assembly.samples, colors)
    assembly.hide_colors(colors)

    suprema = tails(colors, plan.result if plan else layout.slot)
    if plan:
        assembly.fold(colors, plan)
    else:
        lifts = assembly.tap_lifts().astype(assembly.pixels.dtype).astype(np.float64) * STORED_LEVEL
        assembly.fold_lifted(LiftedColors(colors, lifts), suprema)
    center = layout.offset(assembly.window.reach)
    assembly.add(
        compose,
        suprema,
        layout.output_size,
        center,
        assembly.flip,
        assembly.channels,
        assembly.pixels,
    )
    return assembly.store_pixels()


def _reference(assembly: ColorAssembly) -> Reference:
    dtype = assembly.pixels.dtype if assembly.is_float else assembly.dtype
    return reference_for(assembly.recipe.reference, dtype, assembly.erodes)


def _lifted_reference_pipeline(assembly: ColorAssembly) -> Pipeline:
    dtype, lifts = assembly.pixels.dtype, assembly.tap_lifts()
    is_present = assembly.mark_present()
    scores, words = (
        assembly.allocate(np.uint32, 3, assembly.layout.slot),
        assembly.allocate_words(count=4),
    )
    levels, shifts = assembly.as_levels(lifts), lifts.astype(dtype)
    ranks = scores.rows() + words.rows()
    source = LiftedRanks(
        assembly.pixels,
        is_present,
        assembly.channels,
        assembly.flip,
        _reference(assembly),
        levels,
        shifts,
        ranks,
    )
    assembly.fold_lifted(source, ranks)
    return assembly.store_words(words, green_first=True)


def reference_pipeline(assembly: ColorAssembly) -> Pipeline:
    if assembly.is_lifted:
        return _lifted_reference_pipeline(assembly)
    plan = assembly.plan_fold()
    dtype, count = score_planes(assembly.dtype)
    scores = assembly.allocate(dtype, count, plan.slots * assembly.layout.slot)
    words = assembly.allocate_words(plan.slots)
    assembly.add(rank, *assembly.samples, _reference(assembly), scores, words)
    ranks = scores.rows() + words.rows()
    for plane in ranks:
        assembly.hide(plane, 0)
    if assembly.outside_wins:
        assembly.paint(ranks[0], np.iinfo(scores.dtype).max)
    assembly.fold(ranks, plan)
    return assembly.store_words(words, plan.result, green_first=True)

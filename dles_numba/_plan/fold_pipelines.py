"""The pipelines of the color methods that are one fold: "les" and "reference"."""

from typing import Any

import numpy as np

from .._jit.linking import Pipeline
from .._kernels.eigen import Eigen, decompose
from .._kernels.les import STORED_LEVEL, StoredEigen, compose, decompose_stored
from .._kernels.lifting import LiftedColors, LiftedRanks
from .._kernels.ranking import Target, rank
from .color_assembly import ColorAssembly, tails


def les_pipeline(tile: ColorAssembly) -> Pipeline:
    layout = tile.layout
    plan = None if tile.is_lifted else tile.plan_fold()
    kind: Any = StoredEigen if tile.is_float else Eigen
    colors = tile.allocate_colors(kind, plan.slots if plan else 2)
    tile.add(decompose_stored if tile.is_float else decompose, *tile.samples, colors)
    if tile.ignores_outside:
        tile.hide_outside_colors(colors)

    suprema = tails(colors, plan.result if plan else layout.slot)
    if plan:
        tile.fold(colors, plan)
    else:
        lifts = tile.tap_lifts().astype(tile.pixels.dtype).astype(np.float64) * STORED_LEVEL
        tile.fold_lifted(LiftedColors(colors, lifts), suprema)
    center = layout.offset(tile.window.reach)
    tile.add(compose, suprema, layout.output_size, center, tile.flip, tile.channels, tile.pixels)
    return tile.store_pixels()


def _target(tile: ColorAssembly) -> Target:
    reference = tile.rule.reference
    if tile.is_float:
        return Target(tile.as_levels(reference) * tile.flip, tile.erodes)
    limits = np.iinfo(tile.dtype)
    keys = [limits.max - value if tile.erodes else value - limits.min for value in reference]
    return Target(np.array(keys, np.float64 if tile.is_small_integer else np.uint64), tile.erodes)


def _lifted_reference_pipeline(tile: ColorAssembly) -> Pipeline:
    dtype, lifts = tile.pixels.dtype, tile.tap_lifts()
    is_inside = tile.mark_inside(tile.ignores_outside)
    scores, words = tile.allocate(np.uint32, 3, tile.layout.slot), tile.allocate_words(count=4)
    levels, shifts = tile.as_levels(lifts), lifts.astype(dtype)
    ranks = scores.rows() + words.rows()
    source = LiftedRanks(
        tile.pixels, is_inside, tile.channels, tile.flip, _target(tile), levels, shifts, ranks
    )
    tile.fold_lifted(source, ranks)
    return tile.store_words(words, green_first=True)


def reference_pipeline(tile: ColorAssembly) -> Pipeline:
    if tile.is_lifted:
        return _lifted_reference_pipeline(tile)
    plan = tile.plan_fold()
    dtype = np.uint32 if tile.is_float or tile.is_small_integer else np.uint64
    scores = tile.allocate(dtype, 2 if tile.is_small_integer else 3, plan.slots * tile.layout.slot)
    words = tile.allocate_words(plan.slots)
    tile.add(rank, *tile.samples, _target(tile), scores, words)
    ranks = scores.rows() + words.rows()
    if tile.ignores_outside:
        for plane in ranks:
            tile.paint(plane, 0)
    elif tile.outside_wins:
        tile.paint(ranks[0], np.iinfo(dtype).max)
    tile.fold(ranks, plan)
    return tile.store_words(words, plan.result, green_first=True)

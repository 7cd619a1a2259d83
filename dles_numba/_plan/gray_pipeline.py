"""The pipeline for gray images: a maximum of keys. Channels, if any, never meet."""

import numpy as np

from .._jit.linking import Buffer, Pipeline
from .._kernels.keys import decode, encode
from .._kernels.lifting import LiftedFloats, LiftedIntegers
from .assembly import Assembly, unsigned


def _fold_lifted(tile: Assembly, keys: Buffer) -> Buffer:
    source: LiftedFloats | LiftedIntegers
    if tile.dtype.kind == "f":
        source = LiftedFloats(keys, tile.tap_lifts().astype(tile.dtype))
    else:
        is_inside = tile.mark_inside(tile.ignores_outside or tile.outside_wins, tile.channels)
        lifts, most = tile.tap_lifts(), min(np.iinfo(keys.dtype).max, 2**63)
        rises, falls = (part.clip(0, most).astype(keys.dtype) for part in (lifts, -lifts))
        source = LiftedIntegers(keys, is_inside, rises, falls)
    result = tile.allocate_pixels(keys.dtype)
    tile.fold_lifted(source, result, tile.channels)
    return result


def gray_pipeline(tile: Assembly) -> Pipeline:
    is_float = tile.dtype.kind == "f"
    plan = tile.plan_fold(channels=tile.channels) if tile.window.lifts is None else None
    keys = tile.allocate_pixels(unsigned(tile.dtype), plan.slots if plan else 1)
    tile.load(keys)
    if tile.outside_wins or (tile.ignores_outside and not is_float):
        tile.paint_extreme(keys, tile.dtype, tile.outside_wins)

    infinity = int(np.array(np.inf, tile.dtype).view(keys.dtype)) if is_float else 0
    is_own_key = not (tile.bit_flip or infinity)
    if not is_own_key:
        tile.add(encode, keys, tile.layout.size * tile.channels, tile.bit_flip, infinity)
    if tile.ignores_outside and is_float:
        tile.paint(keys, 0, tile.channels)  # no float is below NaN

    if plan:
        tile.fold(keys, plan)
    result = keys.tail(plan.result) if plan else _fold_lifted(tile, keys)
    if not is_own_key:
        tile.add(decode, result, tile.layout.output_size * tile.channels, tile.bit_flip, infinity)
    return tile.store(result)

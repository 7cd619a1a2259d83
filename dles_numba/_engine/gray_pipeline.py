"""The pipeline for gray images: a maximum of keys. Channels, if any, never meet."""

import numpy as np

from .._jit.linking import Buffer, Pipeline
from .._kernels.methods.lifting import LiftedFloats, LiftedIntegers
from .._kernels.tiles.keys import decode, encode
from .assembly import Assembly, unsigned


def _fold_lifted(assembly: Assembly, keys: Buffer) -> Buffer:
    source: LiftedFloats | LiftedIntegers
    if assembly.dtype.kind == "f":
        source = LiftedFloats(keys, assembly.tap_lifts().astype(assembly.dtype))
    else:
        is_inside = assembly.mark_inside(
            assembly.ignores_outside or assembly.outside_wins, assembly.channels
        )
        lifts, most = assembly.tap_lifts(), min(np.iinfo(keys.dtype).max, 2**63)
        rises, falls = (part.clip(0, most).astype(keys.dtype) for part in (lifts, -lifts))
        source = LiftedIntegers(keys, is_inside, rises, falls)
    result = assembly.allocate_pixels(keys.dtype)
    assembly.fold_lifted(source, result, assembly.channels)
    return result


def gray_pipeline(assembly: Assembly) -> Pipeline:
    is_float = assembly.dtype.kind == "f"
    plan = assembly.plan_fold(channels=assembly.channels) if assembly.window.lifts is None else None
    keys = assembly.allocate_pixels(unsigned(assembly.dtype), plan.slots if plan else 1)
    assembly.load(keys)
    if assembly.outside_wins or (assembly.ignores_outside and not is_float):
        assembly.paint_extreme(keys, assembly.dtype, assembly.outside_wins)

    infinity = int(np.array(np.inf, assembly.dtype).view(keys.dtype)) if is_float else 0
    is_own_key = not (assembly.bit_flip or infinity)
    if not is_own_key:
        assembly.add(
            encode, keys, assembly.layout.size * assembly.channels, assembly.bit_flip, infinity
        )
    if assembly.ignores_outside and is_float:
        assembly.paint(keys, 0, assembly.channels)  # no float is below NaN

    if plan:
        assembly.fold(keys, plan)
    result = keys.tail(plan.result) if plan else _fold_lifted(assembly, keys)
    if not is_own_key:
        assembly.add(
            decode,
            result,
            assembly.layout.output_size * assembly.channels,
            assembly.bit_flip,
            infinity,
        )
    return assembly.store(result)

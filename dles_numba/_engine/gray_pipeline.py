"""The pipeline for gray images: a maximum of keys. Channels, if any, never meet."""

import numpy as np

from .._jit.linking import Buffer, Pipeline
from .._kernels.methods.lifting import LiftedFloats, LiftedIntegers
from .._kernels.tiles.keys import decode, encode
from .assembly import Assembly
from .dtypes import extreme, infinity_bits, unsigned


def _fold_lifted(assembly: Assembly, keys: Buffer) -> Buffer:
    source: LiftedFloats | LiftedIntegers
    if assembly.dtype.kind == "f":
        source = LiftedFloats(keys, assembly.tap_lifts().astype(assembly.dtype))
    else:
        is_present = assembly.mark_present(assembly.channels)
        if assembly.outside_wins:
            assembly.paint(is_present, 0, assembly.channels)
        lifts, most = assembly.tap_lifts(), min(np.iinfo(keys.dtype).max, 2**63)
        rises, falls = (part.clip(0, most).astype(keys.dtype) for part in (lifts, -lifts))
        source = LiftedIntegers(keys, is_present, rises, falls)
    result = assembly.allocate_pixels(keys.dtype)
    assembly.fold_lifted(source, result, assembly.channels)
    return result


def gray_pipeline(assembly: Assembly) -> Pipeline:
    dtype, channels, layout = assembly.dtype, assembly.channels, assembly.layout
    plan = assembly.plan_fold(channels=channels) if assembly.window.lifts is None else None
    keys = assembly.allocate_pixels(unsigned(dtype), plan.slots if plan else 1)
    samples = assembly.load(keys)
    if assembly.outside_wins:
        assembly.paint(samples.view(dtype), extreme(dtype, not assembly.erodes), channels)

    infinity = infinity_bits(dtype)
    is_own_key = not (assembly.bit_flip or infinity)
    if not is_own_key:
        assembly.add(encode, samples, layout.size * channels, assembly.bit_flip, infinity, keys)
    assembly.hide(keys, 0, channels, samples if is_own_key else keys)

    if plan:
        assembly.fold(keys, plan)
    result = keys.tail(plan.result) if plan else _fold_lifted(assembly, keys)
    if not is_own_key:
        assembly.add(decode, result, layout.output_size * channels, assembly.bit_flip, infinity)
    return assembly.store(result)

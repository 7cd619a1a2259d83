"""Explicit SIMD vectors for Numba kernels.

Numba's automatic vectorizer cannot keep an accumulator in registers across an inner
loop, and silently gives up on many others. Here a vector is a value, which LLVM maps
to whatever registers the processor has.

The lane-wise functions also run on NumPy arrays, so one formula serves both the
kernels and `dles_numba.color`.
"""

from .lanewise import (
    ESTIMATE_ERROR,
    add_saturating,
    comes_after,
    convert,
    differs,
    estimate_reciprocal,
    estimate_reciprocal_root,
    maximum,
    minimum,
    multiply_add,
    reinterpret,
    rint,
    sqrt,
    squared_byte_distance,
    subtract_saturating,
    where,
)
from .masks import (
    any_lane,
    bits,
    count_bits,
    full,
    highest,
    highest_bytes,
    lane_numbers,
    lowest,
    lowest_bit,
    mask_of,
    set_bits,
)
from .memory import (
    copy_bytes,
    load,
    load_alongside,
    load_each,
    load_patch,
    load_pixels,
    load_wide,
    store,
    store_patch,
    store_pixels,
    wide_lanes,
    zeros,
)
from .vector import LANES, MAX_LANES, PATCH, Lanes, Vector

__all__ = [
    "ESTIMATE_ERROR",
    "LANES",
    "MAX_LANES",
    "PATCH",
    "Lanes",
    "Vector",
    "add_saturating",
    "any_lane",
    "bits",
    "comes_after",
    "convert",
    "copy_bytes",
    "count_bits",
    "differs",
    "estimate_reciprocal",
    "estimate_reciprocal_root",
    "full",
    "highest",
    "highest_bytes",
    "lane_numbers",
    "load",
    "load_alongside",
    "load_each",
    "load_patch",
    "load_pixels",
    "load_wide",
    "lowest",
    "lowest_bit",
    "mask_of",
    "maximum",
    "minimum",
    "multiply_add",
    "reinterpret",
    "rint",
    "set_bits",
    "sqrt",
    "squared_byte_distance",
    "store",
    "store_patch",
    "store_pixels",
    "subtract_saturating",
    "where",
    "wide_lanes",
    "zeros",
]

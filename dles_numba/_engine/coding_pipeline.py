"""The pipelines that turn samples into their codes, and back."""

from typing import Any

import numpy as np

from .._jit.linking import Buffer, Pipeline
from .._kernels.tiles.coding import Coding, from_codes, to_codes
from .assembly import Assembly
from .codings import Code, arithmetic_for
from .dtypes import unsigned


def _coding(code: Code, dtype: np.dtype[Any]) -> Coding:
    like = np.zeros(1, arithmetic_for(dtype))
    return Coding(code.multiplier, code.divisor, 2.0**code.bits - 1, like)


def add_coding(assembly: Assembly, samples: Buffer, code: Code) -> Buffer:
    """Return the codes of a tile. If a sample has none, the tile is given up."""
    codes, dtype = assembly.allocate_pixels(f"u{code.bits // 8}"), samples.dtype
    size, raw = assembly.layout.size * assembly.channels, np.zeros(1, unsigned(dtype))
    assembly.add(to_codes, samples, size, _coding(code, dtype), raw, codes)
    return codes


def add_decoding(assembly: Assembly, codes: Buffer, code: Code, samples: Buffer) -> None:
    size = assembly.layout.output_size * assembly.channels
    assembly.add(from_codes, codes, size, _coding(code, samples.dtype), samples)


def coding_pipeline(assembly: Assembly) -> Pipeline:
    """Either the source or the target has 8-bit codes."""
    pixels, (code,) = assembly.load_colors(), assembly.recipe.codes
    if assembly.target_dtype.itemsize == 1:
        return assembly.store(add_coding(assembly, pixels, code))
    samples = assembly.allocate_pixels(assembly.target_dtype)
    add_decoding(assembly, pixels, code, samples)
    return assembly.store(samples)

"""The pipelines that turn samples into their codes, and back."""

from typing import Any

import numpy as np

from .._jit.linking import Buffer, Pipeline
from .._kernels.tiles.coding import Coding, from_codes, to_codes
from .builder import Builder
from .codings import Code, arithmetic_for
from .dtypes import unsigned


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

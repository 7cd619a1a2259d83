"""The fastest pipeline of DLES, for samples that are small whole numbers.

It gives up a tile that would take too long, which then goes to the general pipeline.
"""

import functools
import math
from typing import Any

import numpy as np

from .._jit.linking import STOP, Buffer, Pipeline
from .._kernels.definition.distances import BY_NAME
from .._kernels.definition.eigen import Eigen
from .._kernels.search import champions
from .._kernels.search.champion_keys import KeyFormat, Leaders, make_keys, restore_pixels
from .._kernels.search.champions import STRIP_LANES
from .._kernels.search.short_hues import ByteEigen, hue_denominators
from .._layout import thresholds
from .._layout.window import Cells, Window, flat_offsets
from .._simd import LANES
from .builder import Builder
from .coding_pipeline import add_coding, add_decoding
from .codings import Code
from .color_builder import tails
from .dtypes import extreme, unsigned


def _key_dtype(code: Code, channels: int) -> np.dtype[Any]:
    return np.dtype(np.uint32 if (code.bits, channels) == (8, 3) else np.uint64)


@functools.lru_cache(8)
def _strip_starts(window: Window) -> Cells:
    """Flag where the strips that cover a window's rows begin."""
    starts, covered_until = np.zeros_like(window.cells), np.zeros(window.shape[:-1], int)
    for column in range(window.shape[-1]):
        is_start = starts[..., column] = window.cells[..., column] & (column >= covered_until)
        covered_until = np.where(is_start, column + STRIP_LANES, covered_until)
    return starts


def suits_champions(window: Window, code: Code, channels: int) -> bool:
    is_too_wide = (code.bits, channels) == (16, 4)  # its key would need 67 bits
    is_narrow = _key_dtype(code, channels).itemsize == 4
    most = champions.MOST_STRIPS if is_narrow else thresholds.MOST_WIDE_KEY_STRIPS
    return (
        not is_too_wide
        and window.taps <= most * STRIP_LANES
        and int(_strip_starts(window).sum()) <= most
    )


def _strips(builder: Builder, dtype: np.dtype[Any]) -> champions.Strips:
    cells, starts = builder.window.cells, _strip_starts(builder.window)
    padded = np.pad(cells, [(0, 0)] * (cells.ndim - 1) + [(0, STRIP_LANES - 1)])
    lanes = np.lib.stride_tricks.sliding_window_view(padded, STRIP_LANES, -1)[starts]
    return champions.Strips(
        offsets=flat_offsets(starts, builder.layout.pitches),
        masks=lanes @ (1 << np.arange(STRIP_LANES)),
        lanes=-lanes.astype(dtype).ravel(),
        vectors=1 + int(lanes[:, LANES:].any()),
    )


def _crown(builder: Builder, pixels: Buffer, code: Code, flip: int) -> None:
    """Add the steps that replace each unsigned pixel by the winner of its window."""
    layout, channels = builder.layout, builder.channels
    form, key_dtype = KeyFormat(code.bits, code.bits * (channels - 3)), _key_dtype(code, channels)
    plan = builder.plan_fold(keeps_input=True)
    kind, hue_dtypes = (ByteEigen, [np.uint8] * 3) if code.bits == 8 else (Eigen, [np.float64])
    dtypes = pixels.dtype, pixels.dtype, *hue_dtypes
    colors = kind(*(builder.allocate(each, plan.slots * layout.slot) for each in dtypes))
    leaders = Leaders(*(builder.allocate(key_dtype, plan.slots * layout.slot) for _ in range(2)))
    builder.add(make_keys, pixels, channels, layout.size, flip, form, colors, leaders)
    for plane in (colors.hi, colors.lo, leaders.first):
        builder.hide(plane, 0)
    builder.fold(colors, plan)
    builder.fold(leaders, plan)

    distance, windows = BY_NAME[builder.recipe.distance], math.prod(layout.extents)
    folded = tails(leaders, plan.result)
    tournament = champions.Tournament(
        leaders.first,
        colors.lo,
        folded,
        tails(colors, plan.result),
        hue_denominators(),
        form,
        distance,
    )
    room, entry_dtypes = (
        windows + LANES,
        (np.uint32, key_dtype, key_dtype, np.float64, np.float64, np.int64),
    )
    builder.add(
        champions.crown_champions,
        tournament,
        layout.row_starts(),
        layout.extents[-1],
        _strips(builder, key_dtype),
        max(windows, thresholds.SMALL_IMAGE_SAMPLES) * thresholds.STRIPS_PER_WINDOW,
        champions.OpenWindows(*(builder.allocate(each, room) for each in entry_dtypes)),
        champions.Needs(*(builder.allocate(key_dtype, room) for _ in range(2))),
        STOP,
    )
    builder.add(restore_pixels, folded.first, layout.output_size, flip, form, channels, pixels)


def champion_pipeline(builder: Builder) -> Pipeline:
    channels, dtype, code = builder.channels, builder.dtype, builder.recipe.codes[0]
    pixels = builder.load_colors()
    if builder.outside_wins:
        builder.paint(pixels, extreme(dtype, not builder.erodes), channels)
    if 8 * dtype.itemsize == code.bits:
        _crown(builder, pixels.view(unsigned(dtype)), code, builder.bit_flip)
        return builder.store(pixels)

    codes = add_coding(builder, pixels, code)
    _crown(builder, codes, code, (2**code.bits - 1) * builder.erodes)
    add_decoding(builder, codes, code, pixels)
    return builder.store(pixels)

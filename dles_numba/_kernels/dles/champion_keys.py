"""Whole-number colors in short forms: their hues, and keys that sort as DLES does.

From the top a key has lo, hi, the nearness of the hue to red, and its side of red.
An alpha that is only carried along comes last, and one that ranks first comes before all.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    Lanes,
    convert,
    differs,
    load,
    load_each,
    load_pixels,
    maximum,
    minimum,
    rint,
    store,
    store_pixels,
    where,
    zeros,
)
from ..definition.eigen import TURN, Eigen, supremum
from ..definition.levels import difference
from ..tiles.fold import merge
from ..tiles.keys import Plane, all_flipped

_BINS = 2**16  # in a sixth of a turn; no two 8-bit hues share one
_STEPS = 2**21  # in a sixth of a turn, so that a whole turn fits into three bytes


class ByteEigen(NamedTuple):
    """A color with its hue in three bytes. Planes of one width fold twice as fast as mixed ones.

    The hue is rounded down to a step. So it stays in its bin, and apart from all other hues.
    """

    hi: Lanes
    lo: Lanes
    coarse: Lanes
    middle: Lanes
    fine: Lanes


@case(merge, ByteEigen)
def _merge_bytes(left: ByteEigen, right: ByteEigen) -> ByteEigen:
    hues = left[2:], right[2:]
    hi, lo, (coarse, middle, fine) = supremum(
        Eigen(left.hi, left.lo, hues[0]), Eigen(right.hi, right.lo, hues[1]), ~differs(*hues)
    )
    return ByteEigen(hi, lo, coarse, middle, fine)


@inline
def as_bytes(color: Eigen) -> ByteEigen:
    steps = convert(color.hue * _STEPS, np.int32)
    coarse, middle = convert(steps >> 16, np.uint8), convert(steps >> 8, np.uint8)
    return ByteEigen(color.hi, color.lo, coarse, middle, convert(steps, np.uint8))


@inline_cases
def as_eigen(color: Any) -> Eigen:
    return color  # type: ignore[no-any-return]


@case(as_eigen, ByteEigen)
def _bytes_as_eigen(color: Any) -> Eigen:
    steps = convert(color.coarse, np.int32) << 16 | convert(color.middle, np.int32) << 8
    steps |= convert(color.fine, np.int32)
    return Eigen(color.hi, color.lo, convert(steps, np.float32) * (1 / _STEPS))


@inline_cases
def rough_hue(color: Any) -> Lanes:
    """Return a float32 that is at most 2**-13 off."""
    return convert(color.hue, np.float32)


@case(rough_hue, ByteEigen)
def _rough_byte_hue(color: Any) -> Lanes:
    steps = convert(color.coarse, np.uint16) << 8 | convert(color.middle, np.uint16)
    return convert(steps, np.float32) * (256 / _STEPS)


@functools.cache
def hue_denominators() -> NDArray[np.uint8]:
    """Return, by bin, a denominator of the one ratio that can be there."""
    table = np.ones(int(TURN) * _BINS, np.uint8)
    for chroma in range(128, 256):  # every smaller denominator divides one of these
        hues = np.arange(TURN * chroma, dtype=np.float32) / np.float32(chroma)
        table[(hues * _BINS).astype(int)] = chroma
    return table


@inline_cases
def _as_ratio(hue: Lanes, denominator: Lanes) -> Lanes:
    return hue


@case(_as_ratio, types.float32)
def _short_hue_as_ratio(hue: Lanes, denominator: Lanes) -> Lanes:
    return rint(convert(hue, np.float64) * denominator) / denominator


@inline
def exact_pixel(color: Eigen) -> Eigen:
    return Eigen(
        color.hi, color.lo, _as_ratio(color.hue, maximum(difference(color.hi, color.lo), 1.0))
    )


@inline
def exact_supremum(color: Eigen, denominators: Plane) -> Eigen:
    """Return the supremum with a float64 hue.

    Its chroma is not that of the pixel whose hue it has, so the hue's denominator is looked up.
    """
    bins = convert(convert(color.hue * _BINS, np.int32), np.uint32)
    denominator = convert(load_each(denominators, minimum(bins, len(denominators) - 1)), np.float64)
    return Eigen(color.hi, color.lo, _as_ratio(color.hue, denominator))


class KeyFormat(NamedTuple):
    sample_bits: int
    alpha_bits: int  # at the bottom
    opacity_bits: int  # at the top


@inline_cases
def format_of(keys: Plane, form: KeyFormat) -> KeyFormat:
    return form


@case(format_of, types.int32)
def _narrow_format(keys: Plane, form: KeyFormat) -> KeyFormat:
    """Tell the compiler that 32-bit keys have only one format. Constant shifts are quicker."""
    return KeyFormat(8, 0, 0)


class Leaders(NamedTuple):
    """The two largest distinct keys of a window. The second is 0 if there is only one."""

    first: Lanes
    second: Lanes


@case(merge, Leaders)
def _merge_leaders(left: Leaders, right: Leaders) -> Leaders:
    second = maximum(left.second, right.second)
    with_lesser = maximum(second, minimum(left.first, right.first))
    return Leaders(
        maximum(left.first, right.first), where(left.first == right.first, second, with_lesser)
    )


class KeyFields(NamedTuple):
    """The arc from red is the hue's angle in sixths of a turn, times the chroma."""

    hi: Lanes
    lo: Lanes
    arc: Lanes
    is_bluish: Lanes


@inline
def hi_shift(form: KeyFormat) -> int:
    return form.alpha_bits + form.sample_bits + 3


@inline
def lo_shift(form: KeyFormat) -> int:
    return hi_shift(form) + form.sample_bits


@inline
def opacity_shift(form: KeyFormat) -> int:
    return lo_shift(form) + form.sample_bits


@inline
def key_bits(form: KeyFormat) -> int:
    return opacity_shift(form) + form.opacity_bits


@inline
def above_all_keys(form: KeyFormat) -> int:
    return 1 << key_bits(form)


@inline_cases
def _low_half(keys: Lanes) -> Lanes:
    return convert(keys, np.int32)


@case(_low_half, types.int32)
def _narrow_low_half(keys: Lanes) -> Lanes:
    return convert(keys, np.int16)


@inline
def key_fields(keys: Lanes, form: KeyFormat) -> KeyFields:
    """The fields are half as wide as the keys, so that twice as many fit into a register."""
    levels, rest = _low_half(keys >> hi_shift(form)), _low_half(keys >> form.alpha_bits)
    size, level_mask = form.sample_bits, (1 << form.sample_bits) - 1
    arc = ~rest >> 1 & (4 << size) - 1
    return KeyFields(levels & level_mask, levels >> size & level_mask, arc, rest & 1 != 0)


@inline
def hue_times_chroma(fields: KeyFields) -> Lanes:
    return where(fields.is_bluish, 6 * (fields.hi - fields.lo) - fields.arc, fields.arc)


@inline
def hue_of(fields: KeyFields, like: Any) -> Lanes:
    """Compute the hue with the same division as `eigendecomposition`, so that the floats agree."""
    chroma = maximum(fields.hi - fields.lo, 1)
    return convert(hue_times_chroma(fields), like) / convert(chroma, like)


@inline_cases
def _color_for(planes: Any, hi: Lanes, lo: Lanes, fields: KeyFields) -> Any:
    return Eigen(hi, lo, hue_of(fields, np.float64))


@case(_color_for, ByteEigen)
def _color_for_bytes(planes: Any, hi: Lanes, lo: Lanes, fields: KeyFields) -> Any:
    return as_bytes(Eigen(hi, lo, hue_of(fields, np.float32)))


@inline_cases
def _widened(samples: Lanes) -> Lanes:
    return convert(samples, np.int32)


@case(_widened, types.uint8)
def _widened_bytes(samples: Lanes) -> Lanes:
    return convert(samples, np.uint16)


@kernel
def make_keys(
    pixels: Plane,
    channels: int,
    size: int,
    flip: int,
    form: KeyFormat,
    colors: Eigen | ByteEigen,
    leaders: Leaders,
) -> None:
    """Give each pixel its key. None is 0, which is kept for absent pixels."""
    keys, form = leaders.first, format_of(leaders.first, form)
    arc_mask = (4 << form.sample_bits) - 1
    for index in range(0, size, LANES):
        red, green, blue, alpha = all_flipped(load_pixels(pixels, index, channels), flip)
        hi, lo = maximum(maximum(red, green), blue), minimum(minimum(red, green), blue)
        arc = _widened(hi - red) + _widened(green - lo) + _widened(blue - lo)
        fields = KeyFields(_widened(hi), _widened(lo), arc, blue > green)
        store(colors, index, _color_for(colors, hi, lo, fields))

        levels = convert(fields.lo << form.sample_bits | fields.hi, np.uint32)
        nearness = (arc ^ arc_mask) << 1
        key = convert(levels, keys) << hi_shift(form)
        key |= convert(where(fields.is_bluish, nearness + 1, nearness), keys) << form.alpha_bits
        if form.alpha_bits:
            key |= convert(alpha, keys)
        if form.opacity_bits:
            key |= convert(alpha, keys) << opacity_shift(form)
        store(leaders, index, Leaders(key, zeros(keys)))


@kernel
def restore_pixels(
    keys: Plane, size: int, flip: int, form: KeyFormat, channels: int, pixels: Plane
) -> None:
    """Undo `make_keys`. The key 0 gives the lowest color. If keys have no alpha, it is even."""
    form, alpha = format_of(keys, form), load_pixels(pixels, 0, channels)[3] ^ flip
    for index in range(0, size, LANES):
        key = load(keys, index)
        hi, lo, arc, is_bluish = key_fields(key, form)
        beyond = arc - 2 * (hi - lo)
        red = convert(minimum(lo - minimum(beyond, 0), hi), pixels)
        near = convert(minimum(lo + arc, hi), pixels)
        far = convert(minimum(lo + maximum(beyond, 0), hi), pixels)
        green, blue = where(is_bluish, (far, near), (near, far))
        if form.alpha_bits or form.opacity_bits:
            alpha = convert(key >> opacity_shift(form) if form.opacity_bits else key, pixels)
        store_pixels(pixels, index, channels, all_flipped((red, green, blue, alpha), flip))

"""Whole-number colors as keys that sort as DLES does when the supremum is gray.

From the top a key has lo, hi, the nearness of the hue to red, its side of red, and alpha.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._simd import (
    LANES,
    Lanes,
    convert,
    load,
    load_pixels,
    maximum,
    minimum,
    store,
    store_pixels,
    where,
    zeros,
)
from ..definition.eigen import Eigen
from ..tiles.fold import merge
from ..tiles.keys import Plane, all_flipped
from .short_hues import ByteEigen, as_bytes


class KeyFormat(NamedTuple):
    sample_bits: int
    alpha_bits: int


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
    """As int32. The arc from red is the hue's angle in sixths of a turn, times the chroma."""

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
def _field(keys: Lanes, shift: int, width: int) -> Lanes:
    return convert(keys >> shift, np.int32) & (1 << width) - 1


@inline
def key_fields(keys: Lanes, form: KeyFormat) -> KeyFields:
    size = form.sample_bits
    arc = _field(~keys, form.alpha_bits + 1, size + 2)
    is_bluish = _field(keys, form.alpha_bits, 1) != 0
    return KeyFields(
        _field(keys, hi_shift(form), size), _field(keys, lo_shift(form), size), arc, is_bluish
    )


@inline
def hue_of(fields: KeyFields, like: Any) -> Lanes:
    """Compute the hue with the same division as `eigendecomposition`, so that the floats agree."""
    chroma = fields.hi - fields.lo
    arc = where(fields.is_bluish, 6 * chroma - fields.arc, fields.arc)
    return convert(arc, like) / convert(maximum(chroma, 1), like)


@inline_cases
def _color_for(planes: Any, hi: Lanes, lo: Lanes, fields: KeyFields) -> Any:
    return Eigen(hi, lo, hue_of(fields, np.float64))


@case(_color_for, ByteEigen)
def _color_for_bytes(planes: Any, hi: Lanes, lo: Lanes, fields: KeyFields) -> Any:
    return as_bytes(Eigen(hi, lo, hue_of(fields, np.float32)))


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
    keys, arc_mask = leaders.first, (4 << form.sample_bits) - 1
    for index in range(0, size, LANES):
        red, green, blue, alpha = all_flipped(load_pixels(pixels, index, channels), flip)
        hi, lo = maximum(maximum(red, green), blue), minimum(minimum(red, green), blue)
        arc = (
            convert(hi - red, np.int32)
            + convert(green - lo, np.int32)
            + convert(blue - lo, np.int32)
        )
        fields = KeyFields(convert(hi, np.int32), convert(lo, np.int32), arc, blue > green)
        store(colors, index, _color_for(colors, hi, lo, fields))

        levels = convert(fields.lo << form.sample_bits | fields.hi, np.uint32)
        nearness = (arc ^ arc_mask) << 1
        key = convert(levels, keys) << hi_shift(form)
        key |= convert(where(fields.is_bluish, nearness + 1, nearness), keys) << form.alpha_bits
        store(
            leaders,
            index,
            Leaders(key | convert(alpha, keys) if form.alpha_bits else key, zeros(keys)),
        )


@kernel
def restore_pixels(
    keys: Plane, size: int, flip: int, form: KeyFormat, channels: int, pixels: Plane
) -> None:
    """Undo `make_keys`. The key 0 gives the lowest color."""
    for index in range(0, size, LANES):
        key = load(keys, index)
        hi, lo, arc, is_bluish = key_fields(key, form)
        beyond = arc - 2 * (hi - lo)
        red = convert(minimum(lo - minimum(beyond, 0), hi), pixels)
        near = convert(minimum(lo + arc, hi), pixels)
        far = convert(minimum(lo + maximum(beyond, 0), hi), pixels)
        green, blue = where(is_bluish, (far, near), (near, far))
        store_pixels(
            pixels, index, channels, all_flipped((red, green, blue, convert(key, pixels)), flip)
        )

"""Routines on whole images. This file has what they share: flat keys, and which pixels touch."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._jit.linking import STOP
from ..._jit.threads import run_parts
from ..._kernels.regions.max_tree import sort_places
from ..arrays import place_dtype, slabs, unsigned


@functools.lru_cache(32)
def touching(ndim: int, connectivity: int) -> NDArray[np.bool_]:
    """Flag the cells of a box of side 3 that leave its middle along at most so many axes."""
    cells: NDArray[np.bool_] = np.abs(np.indices((3,) * ndim) - 1).sum(0) <= connectivity
    cells.flags.writeable = False
    return cells


def connectivity_of(cells: NDArray[np.bool_]) -> int | None:
    """Undo `touching`, whether or not the middle is set. Return None for any other cells."""
    if cells.shape != (3,) * cells.ndim:
        return None
    around = ~touching(cells.ndim, 0)
    matches = (
        n
        for n in range(1, cells.ndim + 1)
        if not (around & (cells ^ touching(cells.ndim, n))).any()
    )
    return next(matches, None)


Image = NDArray[Any]

NO_FLAGS = np.empty(0, np.uint8)
_SORT_SECONDS = 2e-8  # at worst, for each byte of a key


def flat(image: Image) -> Image:
    """Return the bits of the samples in C order, as a view if possible."""
    samples = image.ravel().view(unsigned(image.dtype))
    return samples if samples.flags.aligned else samples.copy()


def flat_steps(steps: Image, shape: tuple[int, ...]) -> Image:
    """Turn rows of steps along each axis into offsets in a flat array."""
    pitches = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    return np.asarray(steps @ np.array(pitches, np.int64))


def padded_places(places: Image, shape: tuple[int, ...]) -> Image:
    """Return the flat places of the same pixels, once the image has a border of one pixel."""
    rest, padded, pitch = places, np.zeros(len(places), np.int64), 1
    for length in reversed(shape):
        whole = rest // length
        padded += (rest - whole * length + 1).astype(np.int64) * pitch
        rest, pitch = whole, pitch * (length + 2)
    return padded


def _key_flip(dtype: np.dtype[Any], erodes: bool) -> int:
    """What to XOR with a sample: its sign bit if it has one, and all bits for an erosion."""
    sign = 1 << 8 * dtype.itemsize - 1
    flip = sign if dtype.kind in "if" else 0
    return flip ^ (2 * sign - 1) if erodes else flip


def _without_backward_order(bits: Image) -> Image:
    """Invert all but the sign of negative floats, which sort backwards. This is its own inverse."""
    signs = bits.view(f"i{bits.itemsize}") >> 8 * bits.itemsize - 1
    return np.asarray(bits ^ (signs.view(bits.dtype) >> 1))


def write_keys(raw: Image, dtype: np.dtype[Any], erodes: bool, keys: Image) -> None:
    """Write keys that sort as the values do, or for an erosion the other way."""
    bits = raw.astype(dtype, copy=False).view(keys.dtype)
    if dtype.kind == "f":
        bits = _without_backward_order(bits)
    np.bitwise_xor(bits, keys.dtype.type(_key_flip(dtype, erodes)), out=keys)


def from_keys(keys: Image, dtype: np.dtype[Any], erodes: bool) -> Image:
    bits = keys ^ keys.dtype.type(_key_flip(dtype, erodes))
    if dtype.kind == "f":
        bits = _without_backward_order(bits)
    return np.asarray(bits.view(dtype))


def keys_of(image: Image, is_inverted: bool = False) -> Image:
    """Return keys in which 0.0 and -0.0 are equal. They may be the image's own memory."""
    if image.dtype.kind in "ub" and not is_inverted and image.dtype.isnative:
        return image.view(unsigned(image.dtype))
    keys, dtype = np.empty(image.shape, unsigned(image.dtype)), image.dtype.newbyteorder("=")
    for slab in slabs(image.shape):
        values = image[slab] + dtype.type(0) if dtype.kind == "f" else image[slab]
        write_keys(values, dtype, is_inverted, keys[slab])
    return keys


def sorted_places(keys: Image, parts: Image | None = None) -> Image:
    """Like a stable `argsort` of flat keys, within each part. It is faster, and can be stopped."""
    parts = np.array([0, len(keys)]) if parts is None else parts
    places, spare = (np.empty(len(keys), place_dtype(len(keys))) for _ in range(2))
    # The counts for 11 bits stay in the cache.
    digit_bits = 16 if keys.itemsize == 2 and len(keys) > 2**17 else 11
    counts = np.empty((len(parts) - 1, 2**digit_bits), places.dtype)
    seconds = _SORT_SECONDS * keys.nbytes
    run_parts(sort_places, len(counts), parts, keys, places, spare, counts, STOP, seconds=seconds)
    return places

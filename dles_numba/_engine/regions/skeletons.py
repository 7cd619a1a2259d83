"""Thinning a whole image or volume, and the medial axis."""

import numpy as np

from ..._jit.linking import STOP
from ..._jit.threads import run_once
from ..._kernels.regions import medial_axis, thinning
from ..dtypes import place_dtype
from .keys import Image, flat, sorted_places
from .thinning_rules import needed_on_axis

_WORST_SECONDS = 2e-7  # for each pixel
ALL_ROUNDS = 2**60


def thinned(image: Image, rule: thinning.Rule, rounds: int = ALL_ROUNDS) -> Image:
    """Return the skeleton of a boolean image of two or three axes."""
    *outer, width = image.shape
    # One empty word after each row also pads the start of the next. The kernel reads one word
    # beyond the last row too.
    pitch = -(-width // thinning.WORD) + 1
    words = np.zeros((*[length + 2 for length in outer], pitch), np.uint32)
    inner = (*[slice(1, -1)] * len(outer), slice(4, 4 + -(-width // 8)))
    words.view(np.uint8)[inner] = np.packbits(image, -1, "little")
    pixels = np.append(words, np.uint32(0))
    rows = [-pitch, 0, pitch]
    if image.ndim == 3:
        rows = [plane * words.shape[1] + row for plane in rows for row in rows]
    pending, doomed = np.zeros((2, len(pixels)), np.uint32)
    busy, windows = np.zeros(len(pixels) // 64 + 1, np.int64), np.empty(len(rows), np.int64)
    bitmap = thinning.Bitmap(pixels, pending, busy, tuple(rows), windows)
    listed, seconds = np.empty(len(pixels), place_dtype(len(pixels))), _WORST_SECONDS * image.size
    run_once(thinning.thin_out, bitmap, rule, rounds, listed, doomed, STOP, seconds=seconds)
    octets = pixels[:-1].reshape(words.shape).view(np.uint8)[inner]
    return np.unpackbits(octets, -1, width, "little").view(bool)


def medial_pixels(image: Image, squares: Image, rng: np.random.Generator) -> Image:
    """Return the medial axis, given the squared distances. The last ties are broken at random."""
    padded = np.zeros((len(image) + 2, image.shape[1] + 2), bool)
    padded[1:-1, 1:-1] = image
    pixels, lots = flat(padded), rng.permutation(np.count_nonzero(image))
    is_narrow = sum(length**2 for length in image.shape) < 2 ** (32 - medial_axis.CROWD_BITS)
    keys = np.empty(len(lots), np.uint32 if is_narrow else np.uint64)
    places, seconds = np.empty(len(lots), place_dtype(padded.size)), _WORST_SECONDS * len(lots)
    run_once(medial_axis.line_up, pixels, squares, lots, keys, places, STOP, seconds=seconds)
    places = places[sorted_places(keys)]
    run_once(
        medial_axis.peel, pixels, padded.shape[1], places, needed_on_axis(), STOP, seconds=seconds
    )
    return padded[1:-1, 1:-1].copy()

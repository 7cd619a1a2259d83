"""Thinning a whole image or volume by a table of rules, and the medial axis."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._jit.linking import STOP
from ..._jit.threads import run_once
from ..._kernels.regions import thinning
from ..._kernels.regions.thinning import Rule, judge_planes_by_lee
from ..arrays import place_dtype
from . import Image, flat, sorted_places

_CLOCKWISE = {"N": 1, "NE": 2, "E": 5, "SE": 8, "S": 7, "SW": 6, "W": 3, "NW": 0}  # bits of a code
_CODES = 2**9

# By observation, scikit-image leaves Zhang and Suen's rule at the corners of steps, and at tips.
# These are the neighborhoods of such pixels, with the sub-iterations in which they are deleted.
_UNLIKE_THE_PAPER = {
    (False, False): "SE S, W NW",
    (
        True,
        False,
    ): "N NE, NE E, N NW, N E, N NE E, N E NW, N W NW, N NE W, N SW W, N NE SW W, S W NW",
    (False, True): "E SE, S SW, SW W, N E SE, E SE S, E S SW, NE E S SW, SE S W, S SW W",
    (True, True): "E S, S W, N W",
}

_Ring = list[bool]
"""The neighbors of a pixel, clockwise from the north."""


def _table(verdict: Callable[[_Ring], tuple[bool, ...]]) -> Image:
    rings = ([bool(code >> bit & 1) for bit in _CLOCKWISE.values()] for code in range(_CODES))
    return np.packbits([verdict(ring) for ring in rings], -1, "little").ravel()


def _zhang_suen(ring: _Ring) -> tuple[bool, ...]:
    names = " ".join(name for name, is_set in zip(_CLOCKWISE, ring, strict=True) if is_set)
    for turns, neighborhoods in _UNLIKE_THE_PAPER.items():
        if names in neighborhoods.split(", "):
            return turns
    north, east, south, west = ring[::2]
    may_go = 2 <= sum(ring) <= 6 and sum(ring[n - 1] < ring[n] for n in range(8)) == 1
    return (
        may_go and not (east and south and (north or west)),
        may_go and not (north and west and (east or south)),
    )


def _pieces(ring: _Ring) -> int:
    """Count the connected groups of neighbors, where at least one side is open."""
    return sum(not ring[n] and (ring[n - 1] or ring[n - 2]) for n in range(0, 8, 2))


def _guo_hall(ring: _Ring) -> tuple[bool, ...]:
    pairs = min(sum(ring[n - 1] or ring[n] for n in range(start, 8, 2)) for start in (0, 1))
    may_go = _pieces(ring) == 1 and 2 <= pairs <= 3
    north, north_east, east, south_east, south, south_west, west, north_west = ring
    return (
        may_go and not (east and (north_east or north or not south_east)),
        may_go and not (west and (south_west or south or not north_west)),
    )


@functools.cache
def zhang_suen() -> Rule:
    """Zhang and Suen, 1984."""
    return Rule(_table(_zhang_suen), turns=2, rechecks=0)


@functools.cache
def guo_hall() -> Rule:
    """Guo and Hall, 1989, in the form of Lam, Lee and Suen, 1992."""
    return Rule(_table(_guo_hall), turns=2, rechecks=0)


@functools.cache
def lee(ndim: int) -> Rule:
    verdicts = np.zeros(_CODES, np.uint8)
    if ndim == 2:
        run_once(judge_planes_by_lee, verdicts)
    return Rule(verdicts, turns=2 * ndim, rechecks=1)


@functools.cache
def needed_on_axis() -> Image:
    """The medial axis keeps its ends, and each pixel that holds its neighbors together."""
    return _table(lambda ring: (sum(ring) < 2 or _pieces(ring) > 1,))


_WORST_SECONDS = 2e-7  # for each pixel
ALL_ROUNDS = 2**60


def thinned(image: Image, rule: thinning.Rule, rounds: int = ALL_ROUNDS) -> Image:
    """Return the skeleton of a boolean image of two or three axes."""
    *outer, width = image.shape
    # One empty word after each row also pads the start of the next. The kernel reads one word
    # beyond the last row too.
    pitch = -(-width // thinning.WORD) + 1
    shape = *[length + 2 for length in outer], pitch
    planes = np.zeros((3, math.prod(shape) + 1), np.uint32)
    pixels, pending, doomed = planes[0], planes[1], planes[2]
    inner = (*[slice(1, -1)] * len(outer), slice(4, 4 + -(-width // 8)))
    octets = pixels[:-1].reshape(shape).view(np.uint8)[inner]
    octets[...] = np.packbits(image, -1, "little")
    rows = [-pitch, 0, pitch]
    if image.ndim == 3:
        rows = [plane * shape[1] + row for plane in rows for row in rows]
    busy, windows = np.zeros(len(pixels) // 64 + 1, np.int64), np.empty(len(rows), np.int64)
    bitmap = thinning.Bitmap(pixels, pending, busy, tuple(rows), windows)
    listed, seconds = np.empty(len(pixels), place_dtype(len(pixels))), _WORST_SECONDS * image.size
    run_once(thinning.thin_out, bitmap, rule, rounds, listed, doomed, STOP, seconds=seconds)
    return np.unpackbits(octets, -1, width, "little").view(bool)


def medial_pixels(image: Image, squares: Image, rng: np.random.Generator) -> Image:
    """Return the medial axis, given the squared distances. The last ties are broken at random."""
    padded = np.zeros((len(image) + 2, image.shape[1] + 2), bool)
    padded[1:-1, 1:-1] = image
    pixels, lots = flat(padded), rng.permutation(np.count_nonzero(image))
    is_narrow = sum(length**2 for length in image.shape) < 2 ** (32 - thinning.CROWD_BITS)
    keys = np.empty(len(lots), np.uint32 if is_narrow else np.uint64)
    places, seconds = np.empty(len(lots), place_dtype(padded.size)), _WORST_SECONDS * len(lots)
    run_once(thinning.line_up, pixels, squares, lots, keys, places, STOP, seconds=seconds)
    places = places[sorted_places(keys)]
    run_once(
        thinning.peel, pixels, padded.shape[1], places, needed_on_axis(), STOP, seconds=seconds
    )
    return padded[1:-1, 1:-1].copy()

"""DLES for large footprints, where few pixels of a window can win.

Every distance is at least 2 (hi_S - hi) and at least 2 (lo_S - lo). So the distance of one
good guess, the window's champion, puts a floor under the winner's hi and lo. The tile is
cut into square cells; the windows of one cell share a shortlist of the pixels that reach
their lowest floor and do not merely repeat a neighbor. Whole cells are ruled out first.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit.compiling import inline
from .._jit.linking import kernel
from .._simd import (
    BLOCK,
    LANES,
    Lanes,
    bits,
    convert,
    count_bits,
    highest,
    lane_numbers,
    load,
    load_block,
    load_each,
    lowest,
    set_bits,
    store,
)
from .distance import POLAR
from .eigen import Eigen
from .keys import Plane, float_to_key
from .screen import rough_distance, rough_limit, scaled, to_point
from .selection import Contenders, Tile, select
from .supremum import with_gray_hue
from .taps import Shortlist


class Cells(NamedTuple):
    """A tile by cells. Upper is 2 hi and lower is 2 lo, in the units of the screen."""

    upper: NDArray[np.float32]  # a vector for each cell
    lower: NDArray[np.float32]
    top_upper: NDArray[np.float32]  # its largest lane
    top_lower: NDArray[np.float32]
    like_left: NDArray[np.uint16]  # a bit for each pixel that equals its left neighbor
    like_above: NDArray[np.uint16]


class Reach(NamedTuple):
    """The cells that the windows of one cell touch, in strips of `LANES` cells.

    All but the first have an entry for each cell of each strip. Masks have a bit per pixel.
    """

    strips: NDArray[np.int64]  # the offset of the first cell, in cells
    cells: NDArray[np.uint32]
    corners: NDArray[np.uint32]  # the offset of the cell's first pixel
    touched: NDArray[np.uint16]
    left_serves: NDArray[np.uint16]  # every window with the pixel has its left neighbor too
    above_serves: NDArray[np.uint16]


class Listing(NamedTuple):
    """Scratch for making a shortlist."""

    entries: NDArray[np.uint32]  # places in `Reach`
    fresh: NDArray[np.uint16]  # by place, the pixels that repeat no neighbor


@inline
def _bounds(tile: Tile, color: Eigen, z: Lanes) -> tuple[Lanes, Lanes]:
    chroma = scaled(color.hi - color.lo, 0, tile.gauge.scale[0])
    return z + chroma, z - chroma


@inline
def _equals_neighbor(tile: Tile, corner: int, pitch: int, step: int) -> int:
    # Words alone would not tell black from what lies outside the image.
    same = load_block(tile.points.z, corner, pitch) == load_block(
        tile.points.z, corner - step, pitch
    )
    for plane in tile.words:
        same &= load_block(plane, corner, pitch) == load_block(plane, corner - step, pitch)
    return bits(same)  # type: ignore[no-any-return]


@kernel
def summarize_cells(tile: Tile, size: int, pitch: int, cells: Cells) -> None:
    cell = np.uint64(0)
    for row in range(0, size, BLOCK * pitch):
        for corner in range(row, row + pitch, BLOCK):
            color = load_block(tile.colors, corner, pitch)
            upper, lower = _bounds(tile, color, load_block(tile.points.z, corner, pitch))
            store(cells.upper, np.int64(cell) * LANES, upper)
            store(cells.lower, np.int64(cell) * LANES, lower)
            cells.top_upper[cell], cells.top_lower[cell] = highest(upper), highest(lower)
            cells.like_left[cell] = _equals_neighbor(tile, corner, pitch, 1) if corner else 0
            cells.like_above[cell] = _equals_neighbor(tile, corner, pitch, pitch) if row else 0
            cell += np.uint64(1)


@kernel
def nominate(tile: Tile, size: int, champions: Plane) -> None:
    """Give each pixel a key whose maximum over a window is a good guess, with its place."""
    weight = 0.4 if tile.distance == POLAR else 1.0 / 64.0
    for index in range(0, size, LANES):
        upper, lower = _bounds(tile, load(tile.colors, index), load(tile.points.z, index))
        score = convert(float_to_key(lower + upper * weight, np.uint32), np.uint64)
        store(champions, index, score << 32 | lane_numbers(np.uint64) + index)


@inline
def _floors(tile: Tile, reference: Eigen, champions: Lanes) -> tuple[float, float]:
    """Return the least upper and lower that a winner of one of these windows can have."""
    scale = tile.gauge.scale[0]
    target = to_point(reference, tile.gauge.base[0], scale, tile.distance)
    guess = load_each(tile.points, convert(champions, np.uint32))
    chroma = scaled(reference.hi - reference.lo, 0, scale)
    reach = rough_limit(rough_distance(target, guess, tile.distance), target, chroma, tile.gauge)
    if tile.distance == POLAR:
        reach *= 1.4142137  # here the bound is only sqrt(2) times the gap
    return lowest(target.z + chroma - reach), lowest(target.z - chroma - reach)


@inline
def _append(found: Plane, count: int, mask: int, first: Any, pitch: int) -> int:
    """Append the places of the set bits of `mask`, whose rows of `BLOCK` lie `pitch` apart."""
    for half in range(2):
        byte = mask >> 8 * half & 255
        lanes = set_bits(byte)
        store(found, count, (lanes >> 2) * pitch + (lanes & 3) + (first + 2 * half * pitch))
        count += count_bits(byte)
    return count


@inline
def _list_candidates(
    cells: Cells,
    own_cell: int,
    floors: tuple[float, float],
    reach: Reach,
    listing: Listing,
    shortlist: Shortlist,
) -> int:
    """Fill the shortlist, and return its length."""
    least_upper, least_lower = floors
    cell_count = 0
    for strip in range(np.uint64(len(reach.strips))):
        cell, place = own_cell + reach.strips[strip], np.int64(strip) * LANES
        repeats = load(cells.like_left, cell) & load(reach.left_serves, place)
        repeats |= load(cells.like_above, cell) & load(reach.above_serves, place)
        fresh = load(reach.touched, place) & ~repeats
        store(listing.fresh, place, fresh)
        passes = (load(cells.top_upper, cell) >= least_upper) & (fresh != 0)
        passes &= load(cells.top_lower, cell) >= least_lower
        cell_count = _append(listing.entries, cell_count, bits(passes), place, BLOCK)

    count = 0
    for entry in range(np.uint64(cell_count)):
        place = listing.entries[entry]
        pixels = (own_cell + np.int64(reach.cells[place])) * LANES
        passes = load(cells.upper, pixels) >= least_upper
        passes &= load(cells.lower, pixels) >= least_lower
        listed = bits(passes) & listing.fresh[place]
        count = _append(shortlist.offsets, count, listed, reach.corners[place], shortlist.pitch)
    return count


@kernel
def select_by_pruning(
    tile: Tile,
    rows: NDArray[np.int64],
    width: int,
    champions: Plane,
    cells: Cells,
    reach: Reach,
    listing: Listing,
    shortlist: Shortlist,
    contenders: Contenders,
) -> None:
    """Try only the pixels that can win. `rows` has the first of every `BLOCK` rows."""
    pitch = shortlist.pitch
    for row in rows:
        for column in range(0, width, BLOCK):
            origin = row + column
            reference = with_gray_hue(load_block(tile.suprema, origin, pitch))
            floors = _floors(tile, reference, load_block(champions, origin, pitch))
            own_cell = row // LANES + column // BLOCK
            count = _list_candidates(cells, own_cell, floors, reach, listing, shortlist)
            select(tile, origin, reference, shortlist, count, contenders)

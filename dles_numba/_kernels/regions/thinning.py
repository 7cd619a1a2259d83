"""Skeletons: thinning in turns, and the medial axis.

For thinning, the image has a bit for each pixel, and an empty border. A pixel is looked at again
only when a neighbor has gone, so the time is that of the pixels deleted, however thick an object.

A neighborhood's code has its cells in C order, from the lowest bit on. Its verdict has a bit for
each turn in which the middle may go.

For the medial axis, the image is flat bytes with an empty border, and its rows lie `pitch` apart.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import routine
from ..._jit.simd import LANES, bits, count_bits, load, lowest_bit
from ..tiles.keys import Plane

WORD = 32
IS_CONNECTED = 1 << 7
"""A bit in Lee's verdicts: the neighbors stay connected if the middle is deleted."""


def _cells(*spans: Any) -> int:
    """Return the code of a box within the cube of side 3."""
    return sum(
        1 << 9 * plane + 3 * row + column for plane, row, column in itertools.product(*spans)
    )


_ALL, _MIDDLE = (0, 1, 2), 1 << 13
_NOT_FIRST_COLUMN, _NOT_LAST_COLUMN = _cells(_ALL, _ALL, (1, 2)), _cells(_ALL, _ALL, (0, 1))
_NOT_FIRST_ROW, _NOT_LAST_ROW = _cells(_ALL, (1, 2), _ALL), _cells(_ALL, (0, 1), _ALL)
_FACES = (10, 16, 14, 12, 22, 4)  # the cell that must be empty in each of Lee's turns


def _sharers() -> Any:
    """List the neighbors at the middle voxel's 14 corners and faces, then at its 12 edges."""
    parts = list(itertools.product([(0, 1), (1,), (1, 2)], repeat=3))
    even, odd = (
        [_cells(*p) & ~_MIDDLE for p in parts if p.count((1,)) in n] for n in ((0, 2), (1,))
    )
    return np.array([*even, 0, 0, *odd, 0, 0, 0, 0], np.uint32)


_SHARERS = _sharers()


class Bitmap(NamedTuple):
    pixels: Plane
    pending: Plane  # the pixels that must be looked at again
    busy: Plane  # a bit for each word that has such pixels
    rows: Any  # a tuple of the offsets to the 3 or 9 rows of a neighborhood
    windows: Plane  # scratch for a word of each of those


class Rule(NamedTuple):
    verdicts: Plane  # for each code; not used for volumes
    turns: int
    rechecks: int  # whether pixels go one by one, each only if it still leaves the rest connected
    is_strict: int = 0  # and only if it is still fit to go in all other respects


@inline
def _is_connected(neighbors: int) -> bool:
    reached, before = neighbors & -neighbors, 0
    while reached != before:
        before = reached
        reached |= reached << 1 & _NOT_FIRST_COLUMN | reached >> 1 & _NOT_LAST_COLUMN
        reached |= reached << 3 & _NOT_FIRST_ROW | reached >> 3 & _NOT_LAST_ROW
        reached = (reached | reached << 9 | reached >> 9) & neighbors
    return reached == neighbors


@inline
def _lee_verdict(code: int) -> Any:
    """A voxel may go if it is no end point and the topology stays (Lee, Kashyap and Chu, 1994)."""
    neighbors, turns = code & ~_MIDDLE, 0
    if not _is_connected(neighbors):
        return 0
    for turn in range(len(_FACES)):
        turns |= (~neighbors >> _FACES[turn] & 1) << turn
    # The Euler characteristic stays if that of the surface which the voxel shares is 1.
    shared = count_bits(bits(load(_SHARERS, 0) & neighbors != 0))
    shared -= count_bits(bits(load(_SHARERS, LANES) & neighbors != 0))
    return IS_CONNECTED | turns * (shared == 1 and count_bits(neighbors) > 1)


@routine
def judge_planes_by_lee(verdicts: Plane) -> None:
    """Fill the table for an image, which is a volume of one plane with four turns."""
    for code in range(len(verdicts)):
        verdicts[code] = _lee_verdict(code << 9) & (IS_CONNECTED | 15)


@inline
def _look(bitmap: Bitmap, word: int) -> Any:
    """Load the rows around a word, with a pixel more at each end. Flag the surrounded pixels."""
    pixels = bitmap.pixels
    surrounded: Any = -1
    for number in range(len(bitmap.rows)):
        at = word + bitmap.rows[number]
        left, right = np.int64(pixels[np.uint64(at - 1)]), np.int64(pixels[np.uint64(at + 1)])
        window = left >> WORD - 1 | np.int64(pixels[np.uint64(at)]) << 1 | right << WORD + 1
        bitmap.windows[number] = window
        surrounded &= window & window >> 1 & window >> 2
    return surrounded


@inline
def _verdict(bitmap: Bitmap, rule: Rule, bit: int) -> Any:
    code = 0
    for number in range(len(bitmap.rows)):
        code |= (bitmap.windows[number] >> bit & 7) << 3 * number
    return rule.verdicts[np.uint64(code)] if len(bitmap.rows) == 3 else _lee_verdict(code)


@inline
def _wake(bitmap: Bitmap, word: int, pixels: int) -> None:
    at = np.uint64(word)
    woken = pixels & bitmap.pixels[at]
    bitmap.pending[at] |= woken
    bitmap.busy[np.uint64(word >> 6)] |= int(woken != 0) << (word & 63)


@inline
def _choose(bitmap: Bitmap, rule: Rule, turn: int, words: Plane, doomed: Plane) -> int:
    """List the words that have pixels to delete in this turn, in their order."""
    count = 0
    for group in range(len(bitmap.busy)):
        busy, still_busy = bitmap.busy[group], 0
        while busy:
            word, busy = 64 * group + lowest_bit(busy), busy & busy - 1
            at, now, later = np.uint64(word), 0, 0
            pending = bitmap.pending[at] & bitmap.pixels[at] & ~_look(bitmap, word)
            while pending:
                bit, pending = lowest_bit(pending), pending & pending - 1
                verdict = _verdict(bitmap, rule, bit) & IS_CONNECTED - 1
                now, later = now | (verdict >> turn & 1) << bit, later | int(verdict != 0) << bit
            bitmap.pending[at] = later & ~now
            still_busy |= int(later != now) << (word & 63)
            if now:
                words[np.uint64(count)], doomed[np.uint64(count)] = word, now
                count += 1
        bitmap.busy[group] = still_busy
    return count


@inline
def _delete(bitmap: Bitmap, rule: Rule, turn: int, word: Any, doomed: Any) -> None:
    if rule.rechecks:
        _look(bitmap, word)
        remaining = doomed
        while remaining:
            bit, remaining = lowest_bit(remaining), remaining & remaining - 1
            if _verdict(bitmap, rule, bit) & (1 << turn if rule.is_strict else IS_CONNECTED):
                bitmap.windows[len(bitmap.rows) // 2] ^= 2 << bit
            else:
                doomed ^= 1 << bit
    bitmap.pixels[np.uint64(word)] ^= doomed
    for row in bitmap.rows:
        _wake(bitmap, word + row, doomed | doomed << 1 | doomed >> 1)
        if doomed & 1:
            _wake(bitmap, word + row - 1, 1 << WORD - 1)
        if doomed >> WORD - 1:
            _wake(bitmap, word + row + 1, 1)


@routine
def thin_out(
    bitmap: Bitmap, rule: Rule, rounds: int, words: Plane, doomed: Plane, stop: Plane
) -> None:
    """Repeat all turns so many times, or until nothing changes."""
    for word in range(len(bitmap.pixels)):
        _wake(bitmap, word, -1)
    idle = 0
    for step in range(rounds * rule.turns):
        count = _choose(bitmap, rule, step % rule.turns, words, doomed)
        for index in range(count):
            _delete(
                bitmap, rule, step % rule.turns, np.int64(words[index]), np.int64(doomed[index])
            )
        idle = 0 if count else idle + 1
        if idle == rule.turns or stop[0]:
            return


CROWD_BITS = 4


@inline
def _code(pixels: Plane, place: int, pitch: int) -> Any:
    code = 0
    for cell in range(9):
        code |= pixels[np.uint64(place + (cell // 3 - 1) * pitch + cell % 3 - 1)] << cell
    return code


@routine
def line_up(
    pixels: Plane, squares: Plane, lots: Plane, keys: Plane, places: Plane, stop: Plane
) -> None:
    """List each pixel's place and sort key, in the given random order.

    The keys put the pixels nearest to the background first, and of those the ones with the most
    neighbors.
    """
    count, pitch = 0, squares.shape[1] + 2
    for row in range(len(squares)):
        for column in range(squares.shape[1]):
            place = (row + 1) * pitch + column + 1
            if pixels[place]:
                lot, crowd = np.uint64(lots[count]), count_bits(_code(pixels, place, pitch))
                keys[lot] = np.int64(squares[row, column]) << CROWD_BITS | 9 - crowd
                places[lot], count = place, count + 1
        if stop[0]:
            return


@routine
def peel(pixels: Plane, pitch: int, places: Plane, is_needed: Plane, stop: Plane) -> None:
    for place in places:
        pixels[np.uint64(place)] = is_needed[np.uint64(_code(pixels, place, pitch))]
        if stop[0]:
            return

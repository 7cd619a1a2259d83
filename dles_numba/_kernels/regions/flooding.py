"""Reconstruction by dilation, on flat arrays of unsigned keys with a border of zeros.

A few sweeps do most of the work. What they leave is flooded from the highest level down, so that
a pixel rises once, however the paths wind.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import routine
from ..._jit.simd import (
    LANES,
    Lanes,
    bits,
    load,
    load_wide,
    lowest_bit,
    mask_of,
    maximum,
    minimum,
    store,
    wide_lanes,
)
from ..tiles.keys import Plane


class Flood(NamedTuple):
    marker: Plane  # rises, but never above the ceiling
    ceiling: Plane
    offsets: Plane  # from a pixel to those that it raises
    start: int  # of the pixels; room for all offsets and a wide vector lies before and after
    end: int


class Queue(NamedTuple):
    """A heap by level at the front, and a stack for the current level at the end."""

    levels: Plane
    places: Plane
    state: Plane


HEAP, STACK, SEARCHED, IS_DONE, STATE_WORDS = range(5)


@inline
def _raise_row(flood: Flood, row: int, width: int, sources: Plane) -> None:
    marker = flood.marker
    for index in range(row, row + width, wide_lanes(marker)):
        level = load_wide(marker, index)
        for source in sources:
            level = maximum(level, load_wide(marker, index + source))
        store(marker, index, minimum(level, load_wide(flood.ceiling, index)))


@routine
def sweep(
    flood: Flood, width: int, direction: int, sources: Plane, follows_row: int, stop: Plane
) -> None:
    """Raise each row from the rows before it, and then along itself.

    Each such step is part of the reconstruction, so the order of the steps does not matter.
    """
    marker, ceiling = flood.marker, flood.ceiling
    rows = (flood.end - flood.start) // width
    for number in range(rows):
        row = flood.start + width * (number if direction > 0 else rows - 1 - number)
        _raise_row(flood, row, width, sources)
        at = np.uint64(row if direction > 0 else row + width - 1)
        level = marker[at]
        for _ in range(width if follows_row else 0):
            level = marker[at] = min(max(level, marker[at]), ceiling[at])
            at += np.uint64(direction)
        if stop[0]:
            return


@inline
def _can_raise(flood: Flood, index: int) -> Lanes:
    level, result = load(flood.marker, index), mask_of(0)
    for offset in flood.offsets:
        room = minimum(level, load(flood.ceiling, index + offset))
        result |= load(flood.marker, index + offset) < room
    return result


@inline
def _push(queue: Queue, size: Any, level: Any, place: Any) -> None:
    levels, places, at = queue.levels, queue.places, np.uint64(size)
    while at:
        parent = (at - np.uint64(1)) >> np.uint64(1)
        if levels[parent] >= level:
            break
        levels[at], places[at], at = levels[parent], places[parent], parent
    levels[at], places[at] = level, place


@inline
def _drop_top(queue: Queue, size: int) -> None:
    """Remove the heap's top. The gap sinks without branching, and the last item fills it."""
    levels, places, last = queue.levels, queue.places, np.uint64(size - 1)
    at, child = np.uint64(0), np.uint64(1)
    while child < last:
        child += np.uint64(levels[child + np.uint64(1)] > levels[child])
        levels[at], places[at], at = levels[child], places[child], child
        child = at + at + np.uint64(1)
    _push(queue, at, levels[last], places[last])


@routine
def flood_rest(flood: Flood, queue: Queue, stop: Plane) -> None:
    """Finish the reconstruction with the queue.

    Return early if the queue is full; the next call, with a larger one, goes on from there.
    """
    marker, ceiling, state, room = flood.marker, flood.ceiling, queue.state, len(queue.places)
    heap, stack = state[HEAP], state[STACK]
    most = room - len(flood.offsets) - LANES
    while state[SEARCHED] < flood.end and heap < most and not stop[0]:
        found = bits(_can_raise(flood, state[SEARCHED]))
        while found:
            place = state[SEARCHED] + lowest_bit(found)
            _push(queue, heap, marker[np.uint64(place)], place)
            heap, found = heap + 1, found & found - 1
        state[SEARCHED] += LANES

    while 0 < heap + stack < most and not stop[0]:
        if stack:
            place, stack = np.int64(queue.places[np.uint64(room - stack)]), stack - 1
        else:
            place = np.int64(queue.places[0])
            is_outdated = marker[queue.places[0]] != queue.levels[0]
            _drop_top(queue, heap)
            heap -= 1
            if is_outdated:
                continue
        level = marker[np.uint64(place)]
        for offset in flood.offsets:
            neighbor = np.uint64(place + offset)
            raised = min(level, ceiling[neighbor])
            if marker[neighbor] < raised:
                marker[neighbor] = raised
                if raised == level:
                    stack += 1
                    queue.places[np.uint64(room - stack)] = neighbor
                else:
                    _push(queue, heap, raised, neighbor)
                    heap += 1
    state[HEAP], state[STACK], state[IS_DONE] = heap, stack, heap + stack == 0


@routine
def keep_summits(keys: Plane, offsets: Plane, marks: Plane, stack: Plane) -> None:
    """Unmark each plateau that adjoins a higher pixel, or an equal one that is not marked.

    The image has a border that is not marked.
    """
    for start in range(len(keys)):
        level, is_spoiled = keys[start], False
        for offset in offsets[: len(offsets) * marks[start]]:
            other = np.uint64(start + offset)
            is_spoiled |= (keys[other] > level) | ((keys[other] == level) & (marks[other] == 0))
        if is_spoiled:
            marks[start], stack[0], count = 0, start, 1
            while count:
                count -= 1
                place = stack[count]
                for offset in offsets:
                    other = np.uint64(place + offset)
                    if (keys[other] == level) & (marks[other] != 0):
                        marks[other], stack[count] = 0, other
                        count += 1

"""The watershed from markers, on a whole image or within each of some objects.

The level that is flooded never falls. So the queue is no heap, but a list for each level.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import routine
from ..tiles.keys import Plane

BEYOND = -1
"""In the canvas of `Members`, what lies beyond the image's border."""


class Grid(NamedTuple):
    """The pixels of a flat image with a closed border."""

    offsets: Plane  # from a pixel to its neighbors


class Members(NamedTuple):
    """A list of the pixels of some objects. An array of their values ends in a spare entry."""

    offsets: Plane  # in the canvas
    canvas: Plane  # a flat image with a border: the number of each object's pixel, or else 0
    first: int  # the number of the first pixel in this list
    places: Plane  # of each pixel in the canvas
    owners: Plane  # the object of each pixel


@inline_cases
def neighbor(pixels: Any, pixel: Any, offset: int) -> Any:
    return np.uint64(np.int64(pixel) + offset)


@case(neighbor, Members)
def _fellow_member(pixels: Members, pixel: Any, offset: int) -> Any:
    """The spare entry stands for each pixel that is not of the same object."""
    spare = np.uint64(len(pixels.places))
    number = pixels.canvas[np.uint64(pixels.places[pixel] + offset)]
    other = min(np.uint64(number - pixels.first), spare)
    return other if pixels.owners[other] == pixels.owners[pixel] else spare


class Queue(NamedTuple):
    waiting: Plane  # the lists of all levels, each with room for all pixels of that level
    starts: Plane  # of each level's list
    ends: Plane
    current: Plane  # the pixels that come out at the present level


@inline
def _enter(queue: Queue, pixel: Any, level: Any) -> None:
    queue.waiting[np.uint64(queue.ends[level])] = pixel
    queue.ends[level] += 1


@inline
def _make_room(queue: Queue, levels: Plane) -> None:
    """`queue.ends` is 0 throughout."""
    for level in levels:
        queue.ends[level] += level != 0
    start = 0
    for level in range(len(queue.ends)):
        count = queue.ends[level]
        queue.starts[level] = queue.ends[level] = start
        start += count


@routine
def flood_basins(
    pixels: Grid | Members, levels: Plane, markers: Plane, labels: Plane, queue: Queue, stop: Plane
) -> None:
    """Spread the labels from the markers, which are listed in the order in which they enter.

    Levels are unsigned, and count from 1. A wall has 0, and so has each pixel once it is labeled.
    """
    _make_room(queue, levels)
    for marker in markers:
        _enter(queue, marker, levels[marker])
        levels[marker] = 0
    for level in range(1, len(queue.ends)):
        taken = count = np.uint64(0)
        for index in range(queue.starts[level], queue.ends[level]):
            queue.current[count] = queue.waiting[np.uint64(index)]
            count += np.uint64(1)
        while taken < count and not stop[0]:
            pixel, taken = np.uint64(queue.current[taken]), taken + np.uint64(1)
            label = labels[pixel]
            for offset in pixels.offsets:
                other = neighbor(pixels, pixel, offset)
                own = levels[other]
                if not own:
                    continue
                levels[other], labels[other] = 0, label
                if own > level:
                    _enter(queue, other, own)
                else:
                    queue.current[count], count = other, count + np.uint64(1)

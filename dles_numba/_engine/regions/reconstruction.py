"""Reconstruction in any total order that can be given as unsigned keys."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._jit.linking import STOP
from ..._jit.threads import run_once
from ..._kernels.regions import flooding
from ..._layout.slabs import long_rows_last, slabs
from ..._simd import MAX_LANES
from ..dtypes import unsigned
from .keys import Image, from_keys, write_keys

_SWEEP_PAIRS = 2
_FIRST_QUEUE = 2**12
_WORST_SECONDS = 1e-8  # for each pixel and neighbor


class Canvas:
    """Two arrays with a border of zeros, to be filled with keys, in which 0 is the lowest."""

    def __init__(
        self, shape: tuple[int, ...], dtype: np.dtype[Any], cells: NDArray[np.bool_]
    ) -> None:
        """`cells` flags the neighbors that a pixel spreads to, with that pixel in their middle."""
        order = long_rows_last(shape)
        shape, cells = tuple(shape[axis] for axis in order), cells.transpose(order)
        reach = [length // 2 for length in cells.shape]
        offsets = np.argwhere(cells) - reach
        offsets = offsets[offsets.any(-1) & (np.abs(offsets) < shape).all(-1)]
        # In a flat array, the padding after one row is also the padding before the next.
        padded = np.add(shape, np.abs(offsets).max(0, initial=0)).tolist()
        self._offsets = offsets @ [math.prod(padded[axis + 1 :]) for axis in range(len(shape))]
        self._width, size = padded[-1], math.prod(padded)
        self._start = int(np.abs(self._offsets).max(initial=0)) + MAX_LANES
        self._end = self._start + size
        self._flat = np.zeros((2, self._end + self._start + MAX_LANES), dtype)
        boxes = self._flat[:, self._start : self._end].reshape(2, *padded)
        self.marker, self.ceiling = (
            box[tuple(map(slice, shape))].transpose(np.argsort(order)) for box in boxes
        )

    def reconstruct(self) -> None:
        """Raise the marker, which is first cut down to the ceiling."""
        offsets, width = self._offsets, self._width
        flood = flooding.Flood(self._flat[0], self._flat[1], offsets, self._start, self._end)
        seconds = _WORST_SECONDS * self._end * (len(offsets) + 1)
        np.minimum(flood.marker, flood.ceiling, out=flood.marker)
        for direction in (1, -1) * _SWEEP_PAIRS:
            sources = -offsets[offsets * direction > 1]
            run_once(
                flooding.sweep,
                flood,
                width,
                direction,
                sources,
                int(direction in offsets),
                STOP,
                seconds=seconds / 20,
            )

        state = np.zeros(flooding.STATE_WORDS, np.int64)
        state[flooding.SEARCHED] = self._start
        places = np.empty(0, np.uint32 if flood.marker.size < 2**32 else np.uint64)
        queue = flooding.Queue(np.empty(0, flood.marker.dtype), places, state)
        while not state[flooding.IS_DONE]:
            room = max(2 * len(queue.places), _FIRST_QUEUE, self._end // 16, 2 * len(offsets))
            queue = _grown(queue, room)
            run_once(flooding.flood_rest, flood, queue, STOP, seconds=seconds)


def _grown(queue: flooding.Queue, room: int) -> flooding.Queue:
    heap, stack = queue.state[flooding.HEAP], queue.state[flooding.STACK]
    levels, places = np.empty(room, queue.levels.dtype), np.empty(room, queue.places.dtype)
    levels[:heap], places[:heap] = queue.levels[:heap], queue.places[:heap]
    places[room - stack :] = queue.places[len(queue.places) - stack :]
    return flooding.Queue(levels, places, queue.state)


def reconstruct_gray(
    seed: Image,
    mask: Image,
    cells: NDArray[np.bool_],
    erodes: bool,
    dtype: np.dtype[Any],
    out: Image,
    absent: Image | None = None,
) -> None:
    """Compare the values as `dtype`. Nothing spreads from or through `absent` pixels."""
    canvas = Canvas(mask.shape, unsigned(dtype), cells)
    for slab in slabs(mask.shape):
        write_keys(seed[slab], dtype, erodes, canvas.marker[slab])
        write_keys(mask[slab], dtype, erodes, canvas.ceiling[slab])
    if absent is not None:
        canvas.ceiling[absent] = 0
    canvas.reconstruct()
    for slab in slabs(mask.shape):
        out[slab] = from_keys(canvas.marker[slab], dtype, erodes)

"""Reconstruction in any total order that can be given as unsigned keys, of grays or of colors."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._jit.linking import STOP, as_int64
from ..._jit.simd import LANES, MAX_LANES
from ..._jit.threads import run_once
from ..._kernels.methods.folded import rank
from ..._kernels.regions import flooding
from ..arrays import (
    bit_flip,
    long_rows_last,
    reference_for,
    score_planes,
    slabs,
    unsigned,
    word_planes,
)
from ..tiling import round_up
from . import Image, from_keys, keys_of, write_keys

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


_GREEN_FIRST = [1, 0, 2, 3]
_FARTHEST = 3 * 255**2


class _PackedOrder:
    """An 8-bit color and its nearness to the reference fit into one key."""

    dtype: np.dtype[Any] = np.dtype(np.uint64)

    def __init__(self, like: Image, reference: Sequence[Any], is_shape: bool) -> None:
        self._like = like
        self._reference = [int(each) for each in reference]
        self._is_shape = is_shape

    def keys(self, number: int, colors: Image, slab: Any) -> Image:
        pixels = colors[slab].astype(np.int64)
        key = _FARTHEST - sum(np.square(pixels[..., n] - self._reference[n]) for n in range(3))
        if self._is_shape:
            key += (_FARTHEST + 1) * pixels[..., 3]
        for channel in _GREEN_FIRST[: pixels.shape[-1]]:
            key = key << 8 | pixels[..., channel]
        return np.asarray(key).view(np.uint64)

    def colors(self, keys: Image) -> Image:
        count = self._like.shape[-1]
        return np.stack(
            [keys >> 8 * (count - 1 - place) for place in _GREEN_FIRST[:count]], -1
        ).astype(np.uint8)


class _SortedOrder:
    """Any other colors are sorted by the kernels' own ranks, and numbered."""

    def __init__(self, images: Sequence[Image], reference: Sequence[Any], is_shape: bool) -> None:
        pixels = np.concatenate([each.reshape(-1, each.shape[-1]) for each in images])
        planes = [keys_of(pixels[:, 3])] if is_shape else []
        planes += list(_rank_planes(pixels, reference))
        order = np.lexsort(planes[::-1])
        is_new = np.zeros(len(order), bool)
        for plane in planes:
            is_new[1:] |= np.diff(plane[order]) != 0
        self.dtype = np.dtype(np.uint32 if len(order) < 2**32 else np.uint64)
        numbers = np.empty(len(order), self.dtype)
        numbers[order] = np.cumsum(is_new, dtype=self.dtype)
        is_new[0] = True
        self._numbers = numbers.reshape(-1, *images[0].shape[:-1])
        self._colors = pixels[order[is_new]]

    def keys(self, number: int, colors: Image, slab: Any) -> Image:
        return np.asarray(self._numbers[number][slab])

    def colors(self, keys: Image) -> Image:
        return self._colors.take(keys, 0, mode="clip")


def _rank_planes(pixels: Image, reference: Sequence[Any]) -> Iterator[Image]:
    count, channels = pixels.shape
    dtype = np.result_type(pixels, {"f": "f4", "b": "u1"}.get(pixels.dtype.kind, pixels.dtype))
    samples = np.zeros((round_up(count, LANES), channels), dtype)
    samples[:count] = pixels
    (score_dtype, score_count) = score_planes(dtype)
    (word_dtype, word_count) = word_planes(dtype, channels)
    scores = np.empty((score_count, len(samples)), score_dtype)
    words = np.empty((word_count, len(samples)), word_dtype)
    flip = 1.0 if dtype.kind == "f" else as_int64(bit_flip(dtype, erodes=False))
    flat = samples.ravel() if dtype.kind == "f" else samples.ravel().view(unsigned(dtype))
    run_once(
        rank, flat, channels, count, flip, reference_for(reference, dtype, False), scores, words
    )
    yield from (*scores[:, :count], *words[:, :count])


def color_order(
    images: Sequence[Image], reference: Sequence[Any], is_shape: bool
) -> _PackedOrder | _SortedOrder:
    """Return what turns the slabs of these images into keys, and keys into colors."""
    if images[0].dtype == np.uint8 and all(each == int(each) for each in reference):
        return _PackedOrder(images[0], reference, is_shape)
    return _SortedOrder(images, reference, is_shape)


def reconstruct_colors(
    seed: Image,
    mask: Image,
    cells: NDArray[np.bool_],
    erodes: bool,
    order: _PackedOrder | _SortedOrder,
    out: Image,
    absent: Image | None,
    check: Callable[[Image, Image], None],
) -> None:
    """Like `reconstruct_gray`, with the channels last. `check` sees the keys first."""
    canvas, parts = Canvas(mask.shape[:-1], order.dtype, cells), list(slabs(mask.shape[:-1]))
    flip = np.array(bit_flip(order.dtype, erodes), order.dtype)
    for slab in parts:
        canvas.marker[slab] = order.keys(0, seed, slab) ^ flip
        canvas.ceiling[slab] = order.keys(1, mask, slab) ^ flip
    if absent is not None:
        canvas.marker[absent] = canvas.ceiling[absent] = 0
    check(canvas.marker, canvas.ceiling)
    canvas.reconstruct()
    for slab in parts:
        out[slab] = order.colors(canvas.marker[slab] ^ flip)

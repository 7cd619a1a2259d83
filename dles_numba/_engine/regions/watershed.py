"""The watershed from markers, and `split`, which parts touching objects with it."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..._jit.linking import STOP
from ..._jit.threads import run_once, thread_count
from ..._kernels.regions.distances import Sites
from ..._kernels.regions.splitting import deepen_squares, mark_peaks
from ..._kernels.regions.watershed import BEYOND, Grid, Members, Queue, flood_basins
from ..._workers import map_on_threads
from .. import thresholds
from ..arrays import place_dtype, unsigned
from . import Image, flat, flat_steps, keys_of, padded_places, sorted_places, touching
from .components import Components

_WORST_SECONDS = 5e-8  # for each pixel and neighbor


def _ranks(keys: Image, order: Image) -> Image:
    """Number the distinct keys from 1 on, in an order that sorts them."""
    in_order, ranks = keys[order], np.empty(len(keys), unsigned(np.dtype(place_dtype(len(keys)))))
    ranks[order[0]] = 1
    ranks[order[1:]] = np.cumsum(in_order[1:] != in_order[:-1], dtype=ranks.dtype) + 1
    return ranks


def _levels(image: Image) -> Image:
    """Return whole numbers from 1 on that sort as the values do."""
    keys = keys_of(image)
    if keys.itemsize <= 2:
        return np.add(keys, 1, dtype=f"u{2 * keys.itemsize}")
    lowest = keys.min()
    if keys.max() - lowest < min(keys.size, 2**31):
        return np.asarray(keys - lowest + 1, np.uint32)
    return _ranks(flat(keys), sorted_places(flat(keys))).reshape(image.shape)


def _flood(pixels: Grid | Members, levels: Image, labels: Image) -> None:
    """Spread the labels in place. No marker lies on a wall."""
    markers = np.flatnonzero(labels != 0)
    markers = markers[np.argsort(labels[markers], kind="stable")]
    waiting, current = np.empty((2, len(levels)), place_dtype(len(levels)))
    starts, ends = np.zeros((2, int(levels.max()) + 1), waiting.dtype)
    arguments = pixels, levels, markers, flat(labels), Queue(waiting, starts, ends, current)
    seconds = _WORST_SECONDS * len(levels) * len(pixels.offsets)
    run_once(flood_basins, *arguments, STOP, seconds=seconds)


def watershed(image: Image, markers: Image, walls: Image | None, steps: Image) -> Image:
    """The image is not empty. `steps` has a row for each neighbor, with the way to it."""
    reach = np.abs(steps).max(0, initial=0).tolist()
    margins = [(each, each) for each in reach]
    levels, labels = (
        np.ascontiguousarray(np.pad(each, margins)) for each in (_levels(image), markers)
    )
    inner = tuple(slice(n, n + length) for n, length in zip(reach, image.shape, strict=True))
    if walls is not None:
        levels[inner][walls] = labels[inner][walls] = 0
    _flood(Grid(flat_steps(steps, levels.shape)), levels.ravel(), labels.ravel())
    return labels[inner].copy()


def _depths(members: Members, shape: tuple[int, ...], spacing: Sequence[float]) -> Image:
    """Return each pixel's distance to the outside of its object, and a NaN at the end."""
    squares, room = np.full(len(members.places) + 1, np.inf), max(shape)
    sites, line = Sites(np.empty(room), np.empty(room)), np.empty(room, np.int64)
    # The first axis comes last. Its step is seldom whole, and so is rounded only once.
    for axis in reversed(range(len(shape))):
        pitch = math.prod(shape[axis + 1 :])
        run_once(deepen_squares, members, pitch, float(spacing[axis]), squares, sites, line)
    squares[-1] = np.nan
    return np.asarray(np.sqrt(squares, out=squares))


def _first_pixels(members: Members, depths: Image, height: float) -> Image:
    """Split the objects. For each pixel, return the first pixel of its part."""
    order = np.argsort(depths[:-1])[::-1].astype(members.places.dtype)
    labels, floods, queue = np.zeros((3, len(depths)), order.dtype)
    arguments = members, depths, order, height, labels, floods, queue
    seconds = _WORST_SECONDS * len(order) * len(members.offsets)
    run_once(mark_peaks, *arguments, STOP, seconds=seconds)
    levels = np.append(ranks := _ranks(depths[:-1], order), ranks.dtype.type(0))
    _flood(members, levels, labels)
    firsts = np.full(len(labels), len(labels), order.dtype)
    np.minimum.at(firsts, labels[:-1], np.arange(len(order), dtype=order.dtype))
    return np.asarray(firsts[labels[:-1]])


def _unrolled(starts: Image, lengths: Image) -> Image:
    """Return each place of some runs."""
    places = np.repeat(starts - (np.cumsum(lengths, dtype=starts.dtype) - lengths), lengths)
    return np.asarray(places + np.arange(len(places), dtype=places.dtype))


def split(
    found: Components, height: float, spacing: Sequence[float], is_wanted: Image | None = None
) -> tuple[Image, Image]:
    """Split the objects, or those whose numbers are wanted.

    Return an image in which the parts count from 1, and the flat place of each one's first pixel.
    """
    shape = tuple(length + 2 for length in found.shape)
    canvas = np.full(shape, BEYOND, place_dtype(math.prod(shape)))
    canvas[(slice(1, -1),) * len(shape)] = 0
    runs = sorted_places(flat(found.numbers)) if found.count else found.numbers
    runs = runs if is_wanted is None else runs[is_wanted[found.numbers[runs]]]
    owners, starts, ends = (each[runs] for each in (found.numbers, *found.places()))
    lengths, in_canvas = ends - starts, padded_places(starts, found.shape).astype(canvas.dtype)
    before = np.cumsum(lengths) - lengths
    offsets = flat_steps(np.argwhere(~touching(len(shape), 0)) - 1, shape)

    # Whole objects are grouped into tasks that stay in the cache.
    heads = np.flatnonzero(np.diff(owners, prepend=0))
    cuts = heads[np.diff(before[heads] // thresholds.SPLIT_GROUP_PIXELS, prepend=-1) > 0]
    groups = list(itertools.starmap(slice, itertools.pairwise([*cuts.tolist(), len(runs)])))

    def split_group(group: slice) -> tuple[Image, Image]:
        places, first = _unrolled(in_canvas[group], lengths[group]), int(before[group.start]) + 1
        canvas.ravel()[places] = np.arange(first, first + len(places), dtype=canvas.dtype)
        of_pixels = np.append(np.repeat(owners[group], lengths[group]), owners.dtype.type(0))
        members = Members(offsets, canvas.ravel(), first, places, of_pixels)
        firsts = _first_pixels(members, _depths(members, shape, spacing), height)
        is_first = firsts == np.arange(len(firsts), dtype=firsts.dtype)
        parts = np.cumsum(is_first, dtype=canvas.dtype)[firsts] - 1
        return parts, _unrolled(starts[group], lengths[group])[is_first]

    results = map_on_threads(split_group, groups, thread_count())
    firsts = np.sort(np.concatenate([starts[:0], *(own for _, own in results)]))
    labels = np.zeros(found.shape, starts.dtype)

    def paint(number: int) -> None:
        group, (parts, own) = groups[number], results[number]
        numbers = np.searchsorted(firsts, own).astype(labels.dtype) + 1
        labels.ravel()[_unrolled(starts[group], lengths[group])] = numbers[parts]

    map_on_threads(paint, range(len(groups)), thread_count())
    return labels, firsts

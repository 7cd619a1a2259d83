"""The pipelines of the method "labels". For a dilation, the window's weights are its distances."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._jit.linking import STOP, Buffer, Pipeline
from .._kernels.methods.labels import TAP, flag_objects, keep_unanimous, mark_objects, take_nearest
from .._kernels.tiles.keys import decode, encode
from .arrays import bit_flip, infinity_bits, unsigned
from .builder import Builder
from .window import CACHED_CELLS, Window

_TIED = 1 + 1e-12
_MOST_WHOLE_DISTANCE = 2**29  # doubled, and added to another, it fits 32 bits

Numbers = NDArray[Any]


def _offsets(window: Window) -> list[Numbers]:
    return [np.arange(n) - reach for n, reach in zip(window.shape, window.reach, strict=True)]


def _sums(along_axes: Sequence[Numbers]) -> Numbers:
    return np.asarray(sum(np.ix_(*along_axes)))


def _measured(window: Window, spacing: tuple[float, ...]) -> Window:
    lengths = [offsets * step for offsets, step in zip(_offsets(window), spacing, strict=True)]
    return Window(window.cells, window.reach, _sums([each * each for each in lengths]))


_cached_measured = functools.lru_cache(32)(_measured)


def with_distances(window: Window, spacing: tuple[float, ...]) -> Window:
    """Weight each cell with the squared length of its offset."""
    return (_cached_measured if window.cells.size <= CACHED_CELLS else _measured)(window, spacing)


def _last_ties(distances: Numbers, factor: float) -> Numbers:
    """For each of some sorted distances, return the place of the last one that ties with it."""
    return np.asarray(np.searchsorted(distances, distances * factor, "right") - 1)


def _as_ball(window: Window) -> tuple[list[Numbers], int] | None:
    """Return whole distances along each axis, and the largest sum, if those give the same result.

    They do if the window holds just the cells of its box up to some distance, as a disk or a
    rectangle does, and if the sums are ordered and tied as the true distances are.
    """
    weights, offsets = window.weights, _offsets(window)
    assert weights is not None
    steps = {}
    for axis, along in enumerate(offsets):
        if len(along) > 1:
            neighbor = list(window.reach)
            neighbor[axis] += -1 if neighbor[axis] else 1
            steps[axis] = float(weights[tuple(neighbor)])
    least = min(steps.values(), default=1.0)
    room = _MOST_WHOLE_DISTANCE * least / max(weights.max(), least)
    most_denominator = int(room ** (1 / max(len(set(steps.values())) - 1, 1)))
    if most_denominator < 1:
        return None
    ratios = {n: Fraction(steps[n] / least).limit_denominator(most_denominator) for n in steps}
    unit = math.lcm(*(ratio.denominator for ratio in ratios.values()))
    along_axes = [each**2 * int(ratios.get(axis, 0) * unit) for axis, each in enumerate(offsets)]

    sums, order = _sums(along_axes), np.argsort(weights[window.cells])
    whole, true = sums[window.cells][order], weights[window.cells][order]
    is_same = (
        sums.max() <= _MOST_WHOLE_DISTANCE
        and np.array_equal(sums <= whole[-1], window.cells)
        and (np.diff(whole) >= 0).all()
        and np.array_equal(_last_ties(whole, 1), _last_ties(true, _TIED))
    )
    return (along_axes, int(whole[-1])) if is_same else None


def _taps(offsets: Numbers, distances: Numbers, farthest_ties: Numbers) -> Numbers:
    taps = np.empty(len(offsets), TAP)
    taps["offset"], taps["distance"] = offsets, 2 * distances
    taps["farthest_tie"] = 2 * farthest_ties
    return np.asarray(taps[np.argsort(distances, kind="stable")])


def _passes_along_axes(builder: Builder, along_axes: list[Numbers]) -> list[tuple[Numbers, int]]:
    """Return the taps of each pass, and how many values it must compute."""
    passes, size = [], builder.layout.size * builder.channels
    for distances, pitch in zip(along_axes, builder.layout.pitches, strict=True):
        offsets = np.arange(len(distances)) * pitch * builder.channels
        size -= int(offsets[-1])
        if len(distances) > 1:
            passes.append((_taps(offsets, distances, distances), size))
    return passes


def _one_pass(builder: Builder) -> tuple[Numbers, int]:
    """Like `_passes_along_axes`, for any window. The distances' ranks stand for them."""
    distinct, ranks = np.unique(builder.tap_weights(), return_inverse=True)
    taps = _taps(builder.tap_offsets(builder.channels), ranks, _last_ties(distinct, _TIED)[ranks])
    return taps, builder.layout.output_size * builder.channels


def _erosion(builder: Builder) -> Pipeline:
    """Only equality counts here, so the bits serve as they are."""
    channels, layout = builder.channels, builder.layout
    plan = builder.plan_fold(channels=channels)
    bits, inverse = (builder.allocate_pixels(unsigned(builder.dtype), plan.slots) for _ in range(2))
    samples = builder.load(bits)
    builder.add(encode, samples, layout.size * channels, -1, 0, inverse)
    builder.hide(inverse, 0, channels)
    builder.hide(bits, 0, channels, samples)
    for plane in (bits, inverse):
        builder.fold(plane, plan)
    result = bits.tail(plan.result)
    builder.add(keep_unanimous, result, inverse.tail(plan.result), layout.output_size * channels)
    return builder.store(result)


def _flag_windows_with_objects(builder: Builder, distances: Buffer) -> Buffer:
    plan = builder.plan_fold(channels=builder.channels)
    flags = builder.allocate_pixels(np.uint8, plan.slots)
    builder.add(flag_objects, distances, builder.layout.size * builder.channels, flags)
    builder.fold(flags, plan)
    return flags.tail(plan.result)


def _dilation(builder: Builder) -> Pipeline:
    dtype, channels, size = builder.dtype, builder.channels, builder.layout.size * builder.channels
    if ball := _as_ball(builder.window):
        passes, far = _passes_along_axes(builder, ball[0]), 2 * ball[1] + 1
    else:
        passes, far = [_one_pass(builder)], 2 * builder.window.taps + 1

    keys, distances = builder.allocate_pixels(unsigned(dtype)), builder.allocate_pixels(np.uint32)
    samples, infinity = builder.load(keys), infinity_bits(dtype)
    sign = bit_flip(dtype, erodes=True) if infinity else 0  # -0.0 is background too
    builder.add(mark_objects, samples, size, ~sign, far, distances)
    builder.hide(distances, far, channels)
    is_own_key, background = not (builder.bit_flip or infinity), builder.bit_flip | sign
    if not is_own_key:
        builder.add(encode, samples, size, builder.bit_flip, infinity, keys)
    builder.hide(keys, background, channels, samples if is_own_key else keys)

    sees_object = np.empty(0, np.uint8) if ball else _flag_windows_with_objects(builder, distances)
    for taps, count in passes:
        builder.add(take_nearest, distances, keys, taps, count, far, background, sees_object, STOP)
    if not is_own_key:
        builder.add(decode, keys, builder.layout.output_size * channels, builder.bit_flip, infinity)
    return builder.store(keys)


def label_pipeline(builder: Builder) -> Pipeline:
    return _erosion(builder) if builder.erodes else _dilation(builder)

"""The "projected" method: the window's pixel nearest to the marginal (per-channel) result."""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    Lanes,
    any_lane,
    convert,
    full,
    load,
    mask_of,
    maximum,
    minimum,
    reinterpret,
    squared_byte_distance,
    store,
    where,
    zeros,
)
from ..definition.levels import INFINITE_LEVEL, difference, level
from ..dles.shortlists import (
    Opacity,
    Taps,
    append_lanes,
    fetch,
    hide_absent,
    hide_faint,
    load_windows,
    store_windows,
    top_opacity,
)
from ..tiles.fold import merge
from ..tiles.keys import Plane, float_to_key


class ChannelPlanes(NamedTuple):
    """A tile with a plane for each channel.

    The kernels tell three kinds apart by the dtype of their levels:
    - uint32: three or four 8-bit channels, packed into a single plane.
    - float32: the samples themselves, for `projection_screen.py`. The keys are only their bits.
    - float64 or uint64: all else.
    """

    keys: Plane  # all channels, which break ties
    levels: Plane  # the channels that count in the distance


@inline_cases
def squared(left: Lanes, right: Lanes) -> Lanes:
    """Return one plane's part of a distance. No step is fused, so all processors agree."""
    gap = difference(left, right)
    return gap * gap


@case(squared, types.uint32)
def _squared_bytes(left: Lanes, right: Lanes) -> Lanes:
    return convert(squared_byte_distance(left, right), np.float32)


@case(squared, types.float32)
def _squared_roughly(left: Lanes, right: Lanes) -> Lanes:
    return (left - right) * (left - right)


@kernel
def without_alpha(words: Plane, size: int, colors: Plane) -> None:
    for index in range(0, size, LANES):
        store(colors[0], index, load(words[0], index) >> 8)


@inline
def _float_level(values: Lanes) -> Lanes:
    is_infinite, result = abs(values) == np.inf, level(values, np.float64)
    if any_lane(is_infinite):
        signs = convert(where(values > 0.0, full(1.0, values), -1.0), result)
        result = where(is_infinite, signs * INFINITE_LEVEL, result)
    return result


@inline_cases
def _key_and_level(like: Plane, raw: Lanes, levels: Plane) -> tuple[Lanes, Lanes]:
    return raw, convert(raw, levels)


@case(_key_and_level, types.Float)
def _float_key_and_level(like: Plane, raw: Lanes, levels: Plane) -> tuple[Lanes, Lanes]:
    values = reinterpret(raw, like)
    return float_to_key(values, raw), _float_level(values)


@kernel
def find_keys_and_levels(pixels: ChannelPlanes, size: int, like: Plane) -> None:
    """Compute keys and levels from the samples' bits, which `keys` holds on entry.

    `like` is an array with the dtype of the samples.
    """
    for channel in range(len(pixels.keys)):
        keys = pixels.keys[channel]
        for index in range(0, size, LANES):
            key, found = _key_and_level(like, load(keys, index), pixels.levels)
            store(keys, index, key)
            if channel < len(pixels.levels):
                store(pixels.levels[channel], index, found)


class Projection(NamedTuple):
    """The planes of a tile. A window's winner stands at the first corner of its box."""

    candidates: ChannelPlanes
    words: Any  # their keys again; for three or four channels as a tuple of planes
    is_present: Plane  # empty if none is masked or ignored; a NaN needs no flag
    marginal: ChannelPlanes
    own: ChannelPlanes  # a further candidate, which wins any tie; may be empty
    winners: Plane
    known_colors: tuple[int, ...]  # an item for each plane of levels, or none; see `color_planes`
    has_floats: int  # whether the samples are floats
    opacity: Opacity
    own_opacity: Plane


@inline
def color_planes(known: tuple[int, ...], levels: Plane) -> int:
    """Return a tuple with an item for each plane, for the usual counts of planes.

    Numba knows a tuple's length when it compiles, and so can unroll the loops over the planes.
    """
    return len(known) or len(levels)


@inline
def own_is_candidate(tile: Projection, taps: Any, origin: int) -> Lanes:
    """If alpha ranks first, the window's own pixel must be as opaque as the other candidates."""
    if not len(tile.own_opacity):
        return mask_of(-1 if len(tile.own.keys) else 0)
    return load_windows(taps, tile.own_opacity, origin) == top_opacity(tile.opacity, taps, origin)


class Scratch(NamedTuple):
    """For one vector of windows."""

    marginals: Plane  # a vector of levels for each plane
    scores: Plane  # a vector for each candidate; NaN in the windows that do not hold it
    tied: Plane  # the candidates that are nearest in some window
    winners: Plane  # a vector of keys for each plane


@inline_cases
def _as_level(loaded: Lanes, has_floats: int) -> Lanes:
    return loaded


@case(_as_level, types.float32)
def _sample_as_level(loaded: Lanes, has_floats: int) -> Lanes:
    return _float_level(loaded) if has_floats else convert(loaded, np.float64)


@inline_cases
def _as_key(levels: Plane, loaded: Lanes) -> Lanes:
    return loaded


@case(_as_key, types.float32)
def _bits_as_key(levels: Plane, loaded: Lanes) -> Lanes:
    return float_to_key(reinterpret(loaded, levels), loaded)


@inline
def list_within(scores: Plane, count: int, limit: Lanes, found: Plane) -> int:
    """List the candidates whose score is at most the limit in some window."""
    listed = 0
    for first in range(0, count, LANES):
        flags = 0
        for tap in range(first, min(first + LANES, count)):
            flags |= int(any_lane(load(scores, tap * LANES) <= limit)) << tap - first
        listed = append_lanes(found, listed, flags, first)
    return listed


@inline_cases
def _break_ties(
    keys: Any, levels: Plane, taps: Any, origin: int, count: int, best: Lanes, scratch: Scratch
) -> Lanes:
    """Among tied pixels choose the one with the largest keys, comparing a plane at a time.

    Return which windows have a candidate.
    """
    scores, has_some = scratch.scores, mask_of(0)
    tied = scratch.tied[: list_within(scores, count, best, scratch.tied)]
    for channel in range(len(keys)):
        plane = keys[channel]
        top = zeros(plane)
        for tap in tied:
            is_tied = load(scores, np.int64(tap) * LANES) == best
            top = where(
                is_tied, maximum(top, _as_key(levels, fetch(taps, plane, origin, tap))), top
            )
            has_some |= is_tied
        store(scratch.winners, channel * LANES, top)
        for tap in tied[: len(tied) * (channel + 1 < len(keys))]:
            at = np.int64(tap) * LANES
            is_top = _as_key(levels, fetch(taps, plane, origin, tap)) == top
            # Choosing the old score or NaN would make a masked store, which is slow on AMD.
            store(scores, at, load(scores, at) + where(is_top, zeros(scores), np.nan))
    return has_some


@case(_break_ties, tuple)
def _break_ties_in_one_pass(
    keys: Any, levels: Plane, taps: Any, origin: int, count: int, best: Lanes, scratch: Scratch
) -> Lanes:
    top, has_some = zeros(keys), mask_of(0)
    is_listed = len(keys) > 1  # with one plane, listing would cost as much as it saves
    count = list_within(scratch.scores, count, best, scratch.tied) if is_listed else count
    for index in range(np.uint64(count)):
        tap = scratch.tied[index] if is_listed else index
        is_tied = load(scratch.scores, np.int64(tap) * LANES) == best
        top = merge(where(is_tied, fetch(taps, keys, origin, tap), zeros(keys)), top)
        has_some |= is_tied
    for channel in range(len(keys)):
        store(scratch.winners, channel * LANES, top[channel])
    return has_some


@inline
def find_winners(tile: Projection, taps: Any, origin: int, count: int, scratch: Scratch) -> Lanes:
    """Put the nearest of `count` candidates in the scratch. Return where the own pixel beats it."""
    levels, own, has_floats = tile.candidates.levels, tile.own, tile.has_floats
    colors, channels = color_planes(tile.known_colors, levels), len(tile.words)
    for channel in range(colors):
        marginal = _as_level(load_windows(taps, tile.marginal.levels[channel], origin), has_floats)
        store(scratch.marginals, channel * LANES, marginal)

    best, first_marginal = full(np.inf, scratch.scores), load(scratch.marginals, 0)
    top = top_opacity(tile.opacity, taps, origin)
    for tap in range(np.uint64(count)):
        score = squared(_as_level(fetch(taps, levels[0], origin, tap), has_floats), first_marginal)
        for channel in range(1, colors):
            pixel = _as_level(fetch(taps, levels[channel], origin, tap), has_floats)
            score += squared(pixel, load(scratch.marginals, channel * LANES))
        score = hide_absent(taps, tap, score, np.nan)
        score = hide_faint(tile.opacity, top, taps, origin, tap, score, np.nan)
        if len(tile.is_present):
            score = where(fetch(taps, tile.is_present, origin, tap) != 0, score, np.nan)
        store(scratch.scores, np.int64(tap) * LANES, score)
        best = minimum(score, best)
    has_some = _break_ties(tile.words, levels, taps, origin, count, best, scratch)

    # With no candidate the marginal is the result: NaN, or the dtype's neutral extreme.
    for channel in range(channels if any_lane(~has_some) else 0):
        marginal_key = _as_key(levels, load_windows(taps, tile.marginal.keys[channel], origin))
        winner = load(scratch.winners, channel * LANES)
        store(scratch.winners, channel * LANES, where(has_some, winner, marginal_key))
    if not len(own.keys):
        return mask_of(0)

    score = full(-0.0, best)
    for channel in range(colors):
        pixel = _as_level(load_windows(taps, own.levels[channel], origin), has_floats)
        score += squared(pixel, load(scratch.marginals, channel * LANES))
    return (score <= best) & (own_is_candidate(tile, taps, origin) | ~has_some)


@inline
def or_own(
    tile: Projection, taps: Any, origin: int, channel: int, own_wins: Lanes, winners: Lanes
) -> Lanes:
    if not len(tile.own.keys):
        return winners
    return where(own_wins, load_windows(taps, tile.own.keys[channel], origin), winners)


@inline_cases
def select(scratch: Any, tile: Projection, taps: Any, origin: int, count: int) -> None:
    """Store the winners of one vector of windows."""
    own_wins = find_winners(tile, taps, origin, count, scratch)
    for channel in range(len(tile.words)):
        winners = or_own(
            tile, taps, origin, channel, own_wins, load(scratch.winners, channel * LANES)
        )
        store_windows(taps, tile.winners[channel], origin, winners)


@inline_cases
def score_limit(scratch: Any, tile: Projection, taps: Any, origin: int, score: Lanes) -> Lanes:
    """Return the largest score of a pixel that may beat one with this score."""
    return score


@kernel
def project_by_scan(
    tile: Projection, rows: Plane, width: int, taps: Taps, scratch: Any, stop: Plane
) -> None:
    """Try every pixel of every window."""
    for row in rows:
        for origin in range(row, row + width, LANES):
            select(scratch, tile, taps, origin, len(taps.offsets))
            if stop[0]:
                return

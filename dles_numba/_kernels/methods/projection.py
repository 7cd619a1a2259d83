"""The "projected" method: the window's pixel nearest to the marginal (per-channel) result."""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._simd import (
    LANES,
    Lanes,
    any_lane,
    full,
    load,
    mask_of,
    maximum,
    minimum,
    store,
    where,
    zeros,
)
from ..search.listing import append_lanes
from ..search.taps import Taps, fetch, hide_absent, load_windows, store_windows
from ..tiles.fold import merge
from ..tiles.keys import Plane
from .channel_planes import ChannelPlanes, squared


class Projection(NamedTuple):
    """The planes of a tile. A window's winner stands at the first corner of its box."""

    candidates: ChannelPlanes
    words: Any  # their keys again; for three or four channels as a tuple of planes
    is_present: Plane  # empty if none is masked or ignored; a NaN needs no flag
    marginal: ChannelPlanes
    own: ChannelPlanes  # a further candidate, which wins any tie; may be empty
    winners: Plane
    known_colors: tuple[int, ...]  # an item for each plane of levels, or none; see `color_planes`
    center: int  # where in its window's box a pixel lies
    alpha_bits: int  # alpha's bits in the last key; 0 unless `own` must be as visible as the winner
    transparent: int  # the value of those bits where alpha is 0
    also_transparent: int  # and where alpha is -0.0


@inline
def color_planes(known: tuple[int, ...], levels: Plane) -> int:
    """Return a tuple with an item for each plane, for the usual counts of planes.

    Numba knows a tuple's length when it compiles, and so can unroll the loops over the planes.
    """
    return len(known) or len(levels)


class Scratch(NamedTuple):
    """For one vector of windows."""

    marginals: Plane  # a vector of levels for each plane
    scores: Plane  # a vector for each candidate; NaN in the windows that do not hold it
    tied: Plane  # the candidates that are nearest in some window
    winners: Plane  # a vector of keys for each plane


@inline
def _list_tied(count: int, best: Lanes, scratch: Scratch) -> int:
    listed = 0
    for first in range(0, count, LANES):
        flags = 0
        for tap in range(first, min(first + LANES, count)):
            flags |= int(any_lane(load(scratch.scores, tap * LANES) == best)) << tap - first
        listed = append_lanes(scratch.tied, listed, flags, first)
    return listed


@inline_cases
def _break_ties(
    keys: Any, taps: Any, origin: int, count: int, best: Lanes, scratch: Scratch
) -> Lanes:
    """Among tied pixels choose the one with the largest keys, comparing a plane at a time.

    Return which windows have a candidate.
    """
    scores, tied = scratch.scores, scratch.tied[: _list_tied(count, best, scratch)]
    has_some = mask_of(0)
    for channel in range(len(keys)):
        plane = keys[channel]
        top = zeros(plane)
        for tap in tied:
            is_tied = load(scores, np.int64(tap) * LANES) == best
            top = where(is_tied, maximum(top, fetch(taps, plane, origin, tap)), top)
            has_some |= is_tied
        store(scratch.winners, channel * LANES, top)
        for tap in tied[: len(tied) * (channel + 1 < len(keys))]:
            at, is_top = np.int64(tap) * LANES, fetch(taps, plane, origin, tap) == top
            store(scores, at, where(is_top, load(scores, at), np.nan))
    return has_some


@case(_break_ties, tuple)
def _break_ties_in_one_pass(
    keys: Any, taps: Any, origin: int, count: int, best: Lanes, scratch: Scratch
) -> Lanes:
    top, has_some = zeros(keys), mask_of(0)
    is_listed = len(keys) > 1  # with one plane, listing would cost as much as it saves
    for index in range(np.uint64(_list_tied(count, best, scratch) if is_listed else count)):
        tap = scratch.tied[index] if is_listed else index
        is_tied = load(scratch.scores, np.int64(tap) * LANES) == best
        top = merge(where(is_tied, fetch(taps, keys, origin, tap), zeros(keys)), top)
        has_some |= is_tied
    for channel in range(len(keys)):
        store(scratch.winners, channel * LANES, top[channel])
    return has_some


@inline
def select(tile: Projection, taps: Any, origin: int, count: int, scratch: Scratch) -> None:
    """Store the winners of one vector of windows, among `count` candidates."""
    levels, own, center = tile.candidates.levels, tile.own, origin + tile.center
    colors, channels = color_planes(tile.known_colors, levels), len(tile.words)
    for channel in range(colors):
        store(
            scratch.marginals,
            channel * LANES,
            load_windows(taps, tile.marginal.levels[channel], center),
        )

    best, first_marginal = full(np.inf, scratch.scores), load(scratch.marginals, 0)
    for tap in range(np.uint64(count)):
        score = squared(fetch(taps, levels[0], origin, tap), first_marginal)
        for channel in range(1, colors):
            marginal = load(scratch.marginals, channel * LANES)
            score += squared(fetch(taps, levels[channel], origin, tap), marginal)
        score = hide_absent(taps, tap, score, np.nan)
        if len(tile.is_present):
            score = where(fetch(taps, tile.is_present, origin, tap) != 0, score, np.nan)
        store(scratch.scores, np.int64(tap) * LANES, score)
        best = minimum(score, best)
    has_some = _break_ties(tile.words, taps, origin, count, best, scratch)

    # With no candidate the marginal is the result: NaN, or the dtype's neutral extreme.
    for channel in range(channels if any_lane(~has_some) else 0):
        marginal_key = load_windows(taps, tile.marginal.keys[channel], center)
        winner = load(scratch.winners, channel * LANES)
        store(scratch.winners, channel * LANES, where(has_some, winner, marginal_key))

    own_wins = mask_of(0)
    if len(own.keys):
        score = full(0.0, best)
        for channel in range(colors):
            marginal = load(scratch.marginals, channel * LANES)
            score += squared(load_windows(taps, own.levels[channel], center), marginal)
        own_wins = score <= best
    if len(own.keys) and tile.alpha_bits:
        first = load_windows(taps, own.keys[channels - 1], center) & tile.alpha_bits
        second = load(scratch.winners, (channels - 1) * LANES) & tile.alpha_bits
        is_hidden = (first == tile.transparent) | (first == tile.also_transparent)
        own_wins = own_wins & ~(
            is_hidden ^ ((second == tile.transparent) | (second == tile.also_transparent))
        )

    for channel in range(channels):
        winner = load(scratch.winners, channel * LANES)
        if len(own.keys):
            winner = where(own_wins, load_windows(taps, own.keys[channel], center), winner)
        store_windows(taps, tile.winners[channel], origin, winner)


@kernel
def project_by_scan(
    tile: Projection, rows: Plane, width: int, taps: Taps, scratch: Scratch, stop: Plane
) -> None:
    """Try every pixel of every window."""
    for row in rows:
        for origin in range(row, row + width, LANES):
            select(tile, taps, origin, len(taps.offsets), scratch)
            if stop[0]:
                return

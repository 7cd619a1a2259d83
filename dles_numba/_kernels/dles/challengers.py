"""Two ways to find the colors that an open window must try after its two largest keys.

A small window is simply read through. Large ones overlap so much that the windows of a patch are
mostly open together, and share a shortlist. Both ways give a tile up, by raising, when it has used
up its `budget` of vectors to look at.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import case, inline
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    PATCH,
    Lanes,
    any_lane,
    bits,
    convert,
    full,
    highest,
    lane_numbers,
    load,
    load_each,
    load_patch,
    lowest,
    mask_of,
    maximum,
    minimum,
    store,
    store_patch,
    where,
    zeros,
)
from ..definition.eigen import Eigen
from ..tiles.keys import Plane
from .champion_keys import ByteEigen, Leaders, above_all_keys, format_of
from .champions import (
    Rules,
    Standing,
    after_trying,
    at_start,
    champion_wins,
    exact_reference,
    turn_for,
    untried,
)
from .shortlists import (
    Listing,
    Shortlist,
    Sides,
    append_lanes,
    fetch,
    hide_absent,
    make_shortlists,
    patches_can_win,
    pixels_can_win,
    shortlist_of,
)

BATCH = 512
"""So many open windows are settled together, while their planes are in the nearest cache."""

_VECTORS_PER_TRY = 32  # trying a color takes about as long as looking at so many


class Tournament(NamedTuple):
    """The planes of a tile. A window's values stand at the first corner of its box."""

    keys: Plane
    leaders: Leaders  # the first becomes the winner
    suprema: Eigen | ByteEigen


class Strips(NamedTuple):
    """A window, cut along its rows into vectors."""

    offsets: Plane
    hi_bits: Plane  # a vector for each; see `untried`


@inline
def _open_windows(tournament: Tournament, rules: Rules, origin: int) -> int:
    """Return a bit for each open window of a vector."""
    leaders, suprema = load(tournament.leaders, origin), load(tournament.suprema, origin)
    return bits(~champion_wins(rules, leaders, suprema))  # type: ignore[no-any-return]


@inline
def _find_next_keys(
    keys: Plane, strips: Strips, places: Plane, entries: Standing, count: int
) -> None:
    """Two windows at a time keep the processor busy, as each maximum waits for the one before."""
    for index in range(0, count, 2):
        one, other = np.uint64(index), np.uint64(index + 1)
        turns = turn_for(load_each(entries.tried, one)), turn_for(load_each(entries.tried, other))
        least_his = load_each(entries.least_hi, one), load_each(entries.least_hi, other)
        top = other_top = zeros(keys)
        for strip in range(len(strips.offsets)):
            offset, hi_bits = strips.offsets[np.uint64(strip)], load(strips.hi_bits, strip * LANES)
            own, others = load(keys, places[one] + offset), load(keys, places[other] + offset)
            top = maximum(top, untried(own, hi_bits, turns[0], least_his[0]))
            other_top = maximum(other_top, untried(others, hi_bits, turns[1], least_his[1]))
        entries.tried[one] = highest(top - turns[0])
        entries.tried[other] = highest(other_top - turns[1])


@inline
def _keep_challenged(places: Plane, entries: Standing, count: int, indices: Plane) -> int:
    """Move the entries whose next key can win to the front, and return their number."""
    kept = 0
    for first in range(0, count, LANES):
        can_win = load(entries.tried, first) >= load(entries.least_key, first)
        can_win &= lane_numbers(np.int32) < count - first
        kept = append_lanes(indices, kept, bits(can_win), first)
    store(indices, kept, load_each(indices, 0))  # fills the last vector
    for first in range(0, kept, LANES):
        chosen = load(indices, first)
        store(entries, first, load_each(entries, chosen))
        store(places, first, load_each(places, chosen))
    return kept


@kernel
def crown_by_strips(
    tournament: Tournament,
    rules: Rules,
    rows: Plane,
    width: int,
    budget: int,
    entries: Standing,
    strips: Strips,
    places: Plane,
    spare: Plane,
    stop: Plane,
) -> None:
    (keys, leaders, suprema), count = tournament, 0
    rules = Rules(format_of(keys, rules.form), rules.distance, rules.denominators)
    for row in rows:
        # With a loop of its own, the listing does not wait for each long test.
        for number in range(width // LANES):
            spare[np.uint64(number)] = _open_windows(tournament, rules, row + LANES * number)
        for number in range(width // LANES):
            mask = np.int64(spare[np.uint64(number)])
            count = append_lanes(places, count, mask, row + LANES * number)
        if count < BATCH and row != rows[-1]:
            continue

        store(places, count, load_each(places, 0))  # fills the last vector
        is_first_round = True
        while count:
            for first in range(0, count, LANES):
                origins, standing = load(places, first), load(entries, first)
                reference = exact_reference(rules, load_each(suprema, origins))
                key = upcoming = standing.tried
                if is_first_round:
                    key, upcoming = load_each(leaders, origins)
                    standing = at_start(key, mask_of(-1))
                for _ in range(1 + is_first_round):
                    standing, key = after_trying(rules, reference, standing, key), upcoming
                store(entries, first, standing)
            for index in range(np.uint64(count)):
                leaders.first[places[index]] = entries.winner[index]
            _find_next_keys(keys, strips, places, entries, count)
            budget -= count * (len(strips.offsets) + _VECTORS_PER_TRY)
            count, is_first_round = _keep_challenged(places, entries, count, spare), False
            if budget < 0:
                raise ValueError
            if stop[0]:
                return


class Ranges(NamedTuple):
    """The keys that the windows of each member have yet to try."""

    keys: Plane
    pitch: int
    tops: Plane  # the largest key of each patch of pixels
    floors: Plane
    hi_floors: Plane
    hi_bits: int


@case(patches_can_win, Ranges)
def _patches_can_win(ranges: Ranges, patch: int) -> Lanes:
    return load(ranges.tops, patch) >= load(ranges.floors, 0)


@case(pixels_can_win, Ranges)
def _pixels_can_win(ranges: Ranges, patch: int, corner: int, member: int) -> Lanes:
    keys = load_patch(ranges.keys, corner, ranges.pitch)
    is_high = keys & ranges.hi_bits > load_each(ranges.hi_floors, member)
    return is_high & (keys >= load_each(ranges.floors, member))


@kernel
def summarize_keys(keys: Plane, size: int, pitch: int, tops: Plane, repeats: Sides) -> None:
    patch = np.uint64(0)
    for row in range(0, size, PATCH * pitch):
        for corner in range(row, row + pitch, PATCH):
            own = load_patch(keys, corner, pitch)
            tops[patch] = highest(own)
            repeats.left[patch] = bits(own == load_patch(keys, corner - 1, pitch)) if corner else 0
            repeats.above[patch] = (
                bits(own == load_patch(keys, corner - pitch, pitch)) if row else 0
            )
            patch += np.uint64(1)


@inline
def _open_by_patch(
    tournament: Tournament, rules: Rules, corner: int, members: int, pitch: int
) -> Lanes:
    """Return for each member a bit for each of its open windows. Rows load faster than patches."""
    masks = full(0, np.int64)
    for row in range(PATCH):
        along = 0
        for column in range(0, members * PATCH, LANES):
            along |= _open_windows(tournament, rules, corner + row * pitch + column) << column
        masks |= (along >> lane_numbers(masks) * PATCH & (1 << PATCH) - 1) << row * PATCH
    return convert(masks, np.uint32)


@inline
def _next_keys(
    keys: Plane, origin: int, shortlist: Shortlist, length: int, hi_bits: Lanes, standing: Standing
) -> tuple[Lanes, Any]:
    """Return each window's next key or 0, and drop from the list what no window can try."""
    top, kept, turn = zeros(keys), np.uint64(0), turn_for(standing.tried)
    too_low = minimum(standing.least_key, standing.tried) - 1 + turn
    for tap in range(np.uint64(length)):
        key, held = fetch(shortlist, keys, origin, tap), hide_absent(shortlist, tap, hi_bits, 0)
        turned = untried(key, held, turn, standing.least_hi)
        top, shortlist.listed[kept] = maximum(top, turned), shortlist.listed[tap]
        kept += np.uint64(any_lane(turned > too_low))
    return where(top > too_low, top - turn, 0), np.int64(kept)


@kernel
def crown_by_shortlists(
    tournament: Tournament,
    rules: Rules,
    rows: Plane,
    width: int,
    budget: int,
    entries: Standing,
    ranges: Ranges,
    listing: Listing,
    masks: Plane,
    opened: Plane,
    stop: Plane,
) -> None:
    """`rows` has the first of every `PATCH` rows."""
    (keys, leaders, suprema), pitch = tournament, ranges.pitch
    rules = Rules(format_of(keys, rules.form), rules.distance, rules.denominators)
    hi_bits, above_all = full(ranges.hi_bits, keys), above_all_keys(rules.form)
    for row in rows:
        for column in range(0, width, LANES * PATCH):
            members = min(LANES, (width - column) // PATCH)
            store(masks, 0, _open_by_patch(tournament, rules, row + column, members, pitch))
            count = append_lanes(opened, 0, bits(load(masks, 0) != 0), 0)
            if not count:
                continue

            store(ranges.floors, 0, full(above_all, keys))
            for each in opened[:count]:
                origin, is_open = row + column + each * PATCH, mask_of(masks[each])
                reference = exact_reference(rules, load_patch(suprema, origin, pitch))
                key, upcoming = load_patch(leaders, origin, pitch)
                standing = at_start(key, is_open)
                for _ in range(2):
                    standing = after_trying(rules, reference, standing, where(is_open, key, 0))
                    key = upcoming
                store(entries, each * LANES, standing)
                is_open = standing.tried > standing.least_key
                ranges.floors[each] = lowest(where(is_open, standing.least_key, above_all))
                ranges.hi_floors[each] = lowest(where(is_open, standing.least_hi, above_all))

            make_shortlists(ranges, row, column, members, listing)

            for each in opened[:count]:
                origin, standing = row + column + each * PATCH, load(entries, each * LANES)
                shortlist, length = shortlist_of(listing, np.int64(each))
                while True:
                    key, length = _next_keys(keys, origin, shortlist, length, hi_bits, standing)
                    if not length:
                        break
                    reference = exact_reference(rules, load_patch(suprema, origin, pitch))
                    standing = after_trying(rules, reference, standing, key)
                    budget -= length + _VECTORS_PER_TRY
                    # The list has lost the keys that a window would need to start over.
                    if budget < 0 or any_lane(standing.tried == above_all):
                        raise ValueError
                store_patch(leaders.first, origin, pitch, standing.winner)
            if stop[0]:
                return

"""The block loop: it cuts a source into boxes that fit the memory, and reads and filters each.

Files and stores, threads and clusters all go through it. They differ in the `Sink`, and in who
takes the boxes: `in_order` serves a file, and for a store each box is a task of its own.
"""

import abc
import collections
import contextlib
import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engine.tiling import cut_axis
from .._formats.document import Flags, Part, Pixels, Rows
from .._run.memory import OWN_BYTES, check_memory, release_freed_memory
from .._workers import ahead, lazy, map_on_threads
from ._filtering import BlockFilter

BLOCK_BYTES = 2**24
"""A box grows to this size, and further while that saves work on its halo."""

_WORTH_GROWING = 0.87  # so that a side ends at about six times its halo
_WEIGHT_OF_DECODING = 0.25
_USUAL_BYTES = 2**26  # what takes no more is part of any run, and never refused
_MARGIN_BYTES = 2**24
_BOXES_AHEAD = 3
_STAGES = 3  # a file's reading, filtering and writing

Index = tuple[int, ...]
"""The position of a box among the boxes, or of a unit among the units."""

Box = tuple[range, ...]


class Source(abc.ABC):
    """An image that can be read in parts."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    unit: tuple[int, ...]
    """The shape of what is decoded at once."""
    way_out = "use smaller chunks or shards"
    """What the user can do if that is too large."""
    reads_parts = False
    """Whether a part of a unit takes less work than all of it."""
    is_masked = False
    held_bytes = 0
    """The memory that it takes between two reads."""

    @property
    def threads(self) -> int:
        """How many units to read at once."""
        return 1

    @property
    def decoded(self) -> tuple[int, ...]:
        """The shape of what reading a unit holds in memory."""
        return self.unit

    @abc.abstractmethod
    def read(self, part: Part) -> Rows:
        """Return a part of one unit. The caller changes it only if it is the whole image."""


class Sink(NamedTuple):
    """What the loop must know of where its results go."""

    unit: tuple[int, ...]
    """The shape of what is written at once. No two boxes share one."""
    way_out: str
    """What the user can do if that is too large."""
    is_in_order: bool = False
    """Whether it takes one box after the other, in this process."""
    threads: int = 0
    """How many units it can encode at once, if it takes them one by one."""
    held_bytes: int = 0


class Pace(NamedTuple):
    at_once: int = _STAGES
    """How many boxes are in work, if the memory allows."""
    least_boxes: int = 1


class Block(NamedTuple):
    """The result in a box."""

    box: Box
    pixels: Pixels
    invalid: Flags | None
    collisions: Flags | None
    """The valid results that equal the nodata value."""


class _Sizing:
    """Chooses the sides of the boxes, and how much is done at once."""

    def __init__(self, source: Source, apply: BlockFilter | None, sink: Sink, limit: int) -> None:
        self._source, self._apply, self._sink = source, apply, sink
        self._lengths = [max(length, 1) for length in source.shape]
        self.halos = [apply.halo(axis) if apply else 0 for axis in range(len(source.shape))]
        self._item_bytes = source.dtype.itemsize + source.is_masked
        self._room = max(limit - OWN_BYTES, _USUAL_BYTES) - source.held_bytes - sink.held_bytes
        self._unit_bytes = self._bytes(source.decoded)
        # Each thread holds a unit in two forms. All get an eighth of the room.
        largest = max(self._unit_bytes, self._result_bytes(sink.unit) if sink.threads else 0)
        self.most_threads = max(self._room // 8 // (2 * largest), 1)
        self.sides = self._fitted(sink.unit)
        self._check(limit)

    def _bytes(self, shape: Sequence[int]) -> int:
        return self._item_bytes * math.prod(shape)

    def _result_bytes(self, shape: Sequence[int]) -> int:
        item_bytes = self._apply.dtype.itemsize if self._apply else 0
        return max(self._item_bytes, item_bytes) * math.prod(shape)

    def _fitted(self, sides: Sequence[int]) -> list[int]:
        """Take an axis whole where a box and its halo would cover it."""
        axes = zip(sides, self.halos, self._lengths, strict=True)
        return [length if side + 2 * halo >= length else side for side, halo, length in axes]

    def _with_halo(self, sides: Sequence[int], units: Sequence[int] = ()) -> list[int]:
        """Return the shape that a box reads, or that of the `units` that it touches."""
        axes = zip(sides, self.halos, self._lengths, units or [1] * len(sides), strict=True)
        return [
            min(unit * (-(-side // unit) + 2 * -(-halo // unit)), length)
            for side, halo, length, unit in axes
        ]

    def _count(self, sides: Sequence[int]) -> int:
        return math.prod(-(-n // side) for n, side in zip(self._lengths, sides, strict=True))

    def _coding_bytes(self, sides: Sequence[int]) -> int:
        """Return the memory for the units that are being decoded or encoded."""
        source, sink = self._source, self._sink
        units = max(self._bytes(self._with_halo(sides, source.unit)) // self._bytes(source.unit), 1)
        reading = min(source.threads, self.most_threads, units) * self._unit_bytes
        writing = min(sink.threads, self.most_threads) * self._result_bytes(sink.unit)
        return 2 * max(reading, writing)

    def _box_bytes(self, sides: Sequence[int]) -> int:
        """Return the memory for one box in work."""
        shape = self._with_halo(sides)
        block = self._bytes(shape)
        work = self._apply.memory(shape, self._source.is_masked) if self._apply else block
        # A file's writer still holds the last block, and a box is filtered between its codings.
        written = self._result_bytes(shape) if self._sink.is_in_order else 0
        return written + max(work, block + self._coding_bytes(sides))

    def _check(self, limit: int) -> None:
        """Refuse an image whose smallest box takes too much."""
        source, sink, apply = self._source, self._sink, self._apply
        if apply and apply.is_connected:
            # Its bound is so wide that it covers all else.
            size = apply.memory(self._with_halo(self.sides), source.is_masked)
            check_memory(size, limit, "use an operator that is streamed, such as opening")
        elif (size := self._box_bytes(self.sides)) > self._room:
            blamed = source if self._unit_bytes >= self._bytes(self.sides) else sink
            size += source.held_bytes + sink.held_bytes + OWN_BYTES
            check_memory(size, limit, blamed.way_out)

    def _filtered(self, sides: Sequence[int]) -> float:
        """Return how many pixels are filtered for each that is written."""
        return math.prod(self._with_halo(sides)) / math.prod(sides)

    def _cost(self, sides: Sequence[int]) -> float:
        """Whole units are decoded for a halo. That counts less, since much of it is kept."""
        decoded = math.prod(self._with_halo(sides, self._source.unit))
        excess = decoded / math.prod(self._with_halo(sides))
        return self._filtered(sides) * math.pow(excess, _WEIGHT_OF_DECODING)

    def _doubled(self) -> Iterator[list[int]]:
        """Yield the sides with one of them doubled. The last comes first, and so wins a tie."""
        for axis, side in reversed(list(enumerate(self.sides))):
            if side < self._lengths[axis]:
                yield self._fitted([*self.sides[:axis], 2 * side, *self.sides[axis + 1 :]])

    def grow(self, pace: Pace) -> None:
        """Set `sides` and `at_once`, the `kept_bytes` for later boxes, and `total_bytes`."""
        source, sink = self._source, self._sink
        self.at_once = min(pace.at_once, max(self._room // self._box_bytes(self.sides), 1))
        # A store's boxes are larger, since a halo takes the chunks all around.
        wanted = BLOCK_BYTES if sink.is_in_order else 2 * BLOCK_BYTES
        while candidates := [
            sides
            for sides in self._doubled()
            if self.at_once * self._box_bytes(sides) <= self._room
            and self._count(sides) >= pace.least_boxes
        ]:
            best = min(candidates, key=self._cost)
            saves_work = self._filtered(best) < _WORTH_GROWING * self._filtered(self.sides)
            if source.dtype.itemsize * math.prod(self.sides) >= wanted and not saves_work:
                break
            self.sides = best
        count = self._count(self.sides)
        in_work = min(self.at_once, count) * self._box_bytes(self.sides)
        touched = self._bytes(self._with_halo(self.sides, source.unit)) if count > 1 else 0
        # A unit that is kept needs no room to be decoded in.
        self.kept_bytes = min(max(self._room - in_work, 0) + self._unit_bytes, touched)
        self.total_bytes = in_work + self.kept_bytes + source.held_bytes + sink.held_bytes


class _Use(NamedTuple):
    """A part of a unit that a box reads."""

    box: Index
    in_unit: Part
    in_block: Part

    @property
    def size(self) -> int:
        return math.prod(each.stop - each.start for each in self.in_unit)


class _Kept:
    """Decoded pixels that wait for a later box, as far as there is room."""

    def __init__(self, room: int) -> None:
        self._room, self._lock = room, threading.Lock()
        self._entries: dict[Any, tuple[list[Rows], int]] = {}

    def put(self, key: Any, size: int, make: Callable[[], list[Rows]]) -> None:
        with self._lock:
            if key not in self._entries and size <= self._room:
                self._entries[key], self._room = (make(), size), self._room - size

    def take(self, key: Any) -> list[Rows]:
        with self._lock:
            parts, size = self._entries.pop(key, ([], 0))
            self._room += size
        return parts


def _cut(rows: Rows, part: Part) -> Rows:
    pixels, invalid = rows
    return Rows(pixels[part], None if invalid is None else invalid[part])


class _Reader:
    """Reads one box at a time. What it decodes for a halo, it keeps for the boxes that follow."""

    def __init__(self, source: Source, spans: list[list[range]], kept_bytes: int) -> None:
        self._source, self._spans, self._lock = source, spans, threading.Lock()
        self._units, self._margins = _Kept(kept_bytes), _Kept(_MARGIN_BYTES)
        self._done: set[Index] = set()
        # For each axis: which units each span touches, and which spans read what of each unit.
        self._touched: list[list[list[int]]] = [[] for _ in spans]
        self._uses = [collections.defaultdict[int, list[Any]](list) for _ in spans]
        for axis, along in enumerate(spans):
            for number, span in enumerate(along):
                pieces = list(self._pieces(axis, span))
                self._touched[axis].append(list(dict.fromkeys(unit for unit, _, _ in pieces)))
                for unit, in_unit, in_block in pieces:
                    self._uses[axis][unit].append((number, in_unit, in_block))

    def _pieces(self, axis: int, span: range) -> Iterator[tuple[int, slice, slice]]:
        """Cut a span at the ends of units. One that runs past an end goes on at the other."""
        length, side, done = self._source.shape[axis], self._source.unit[axis], 0
        while done < len(span):
            unit, start = divmod(span[done] % length, side)
            count = min(len(span) - done, side - start, length - unit * side - start)
            yield unit, slice(start, start + count), slice(done, done + count)
            done += count

    def _number(self, box: Index) -> int:
        return int(np.ravel_multi_index(box, [len(along) for along in self._spans]))

    def _read(self, unit: Index, part: Part | None = None) -> Rows:
        source, in_image = self._source, []
        for axis, (number, side) in enumerate(zip(unit, source.unit, strict=True)):
            start = number * side
            own = part[axis] if part else slice(0, min(side, source.shape[axis] - start))
            in_image.append(slice(start + own.start, start + own.stop))
        return source.read(tuple(in_image))

    def _keep(self, unit: Index, whole: Rows, box: Index, uses: list[_Use], size: int) -> None:
        """Keep a copy of a margin for any later box, and all of the unit for one of the next."""
        item_bytes = whole.pixels.itemsize + self._source.is_masked
        by_box = collections.defaultdict(list)
        for use in uses:
            if use.box not in self._done:
                by_box[use.box].append(use)
        for later, own in by_box.items():
            wanted = sum(use.size for use in own)
            if 4 * wanted <= min(whole.pixels.size, size):
                copies = functools.partial(_copies, whole, own)
                self._margins.put((later, unit), wanted * item_bytes, copies)
            elif self._number(later) <= self._number(box) + _BOXES_AHEAD:
                self._units.put(unit, whole.pixels.size * item_bytes, lambda: [whole])

    def _place(self, box: Index, block: Rows, unit: Index) -> None:
        along = (self._uses[axis][number] for axis, number in enumerate(unit))
        uses = [_Use(*zip(*each, strict=True)) for each in itertools.product(*along)]
        own = [use for use in uses if use.box == box]
        if self._source.reads_parts:
            parts = [self._read(unit, use.in_unit) for use in own]
        elif not (parts := self._margins.take((box, unit))):
            (whole,) = self._units.take(unit) or [self._read(unit)]
            parts = [_cut(whole, use.in_unit) for use in own]
            self._keep(unit, whole, box, uses, block.pixels.size)
        for use, (pixels, invalid) in zip(own, parts, strict=True):
            block.pixels[use.in_block] = pixels
            if block.invalid is not None and invalid is not None:
                block.invalid[use.in_block] = invalid

    def read(self, box: Index, threads: int) -> Rows:
        source = self._source
        shape = [len(along[n]) for along, n in zip(self._spans, box, strict=True)]
        touched = (along[n] for along, n in zip(self._touched, box, strict=True))
        units = list(itertools.product(*touched))
        with self._lock:
            self._done.add(box)
            invalid = np.zeros(shape, bool) if source.is_masked else None
            block = Rows(np.empty(shape, source.dtype), invalid)
            map_on_threads(functools.partial(self._place, box, block), units, threads)
        return block


def _copies(whole: Rows, uses: list[_Use]) -> list[Rows]:
    """A view of a margin would keep the whole unit in memory."""
    parts = (_cut(whole, use.in_unit) for use in uses)
    return [Rows(pixels.copy(), None if flags is None else flags.copy()) for pixels, flags in parts]


class Blocks:
    """The boxes of one source. With no filter they are only read."""

    def __init__(
        self, source: Source, apply: BlockFilter | None, sink: Sink, limit: int, pace: Pace
    ) -> None:
        """Raise if not even the smallest box fits the `limit`."""
        self.source, self.apply = source, apply
        sizing = _Sizing(source, apply, sink, limit)
        sizing.grow(pace)
        self.at_once, self.memory = sizing.at_once, sizing.total_bytes
        self.most_threads, self._kept_bytes = sizing.most_threads, sizing.kept_bytes
        self._is_near_limit = self.memory > max((limit - OWN_BYTES) // 2, BLOCK_BYTES)
        axes = zip(source.shape, sizing.sides, sizing.halos, strict=True)
        self._spans = [cut_axis(*each, wraps=bool(apply and apply.wraps)) for each in axes]
        # A file that is decoded as one array is filtered where it lies.
        self._is_in_one_piece = sink.is_in_order and source.unit == source.shape == tuple(
            sizing.sides
        )

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker gets one box, so it keeps nothing for the others."""
        state = vars(self) | {"_kept_bytes": 0}
        state.pop("_reader", None)
        return state

    @lazy
    def _reader(self) -> _Reader:
        spans = [[with_halo for _, with_halo in along] for along in self._spans]
        return _Reader(self.source, spans, self._kept_bytes)

    def boxes(self) -> list[Index]:
        return list(itertools.product(*(range(len(along)) for along in self._spans)))

    def read(self, box: Index) -> Rows:
        source = self.source
        if self._is_near_limit:
            release_freed_memory()
        if self._is_in_one_piece and not source.is_masked:
            pixels = source.read(tuple(slice(0, length) for length in source.shape)).pixels
            return Rows(np.require(pixels, source.dtype, ["C", "W"]))
        return self._reader.read(box, min(source.threads, self.most_threads))

    def filter(self, box: Index, block: Rows, notices: list[str]) -> Block:
        spans = [along[n] for along, n in zip(self._spans, box, strict=True)]
        inner = tuple(slice(own.start - at.start, own.stop - at.start) for own, at in spans)
        result = _cut(self.apply(block, notices) if self.apply else block, inner)
        collisions = self.apply.collisions(result) if self.apply else None
        # A color may have become one sample.
        starts = zip((own.start for own, _ in spans), result.pixels.shape, strict=True)
        return Block(tuple(range(start, start + n) for start, n in starts), *result, collisions)


def in_order(
    images: Sequence[Blocks], notices: list[str], cleanup: contextlib.ExitStack
) -> Iterator[tuple[Source, Block]]:
    """Yield the results one by one. If the memory allows, the next two are in work meanwhile."""
    size = sum(each.source.dtype.itemsize * math.prod(each.source.shape) for each in images)
    boxes = [(each, box) for each in images for box in each.boxes()]
    overlaps = (
        size > BLOCK_BYTES and len(boxes) > 1 and all(each.at_once >= _STAGES for each in images)
    )

    def read(each: Blocks, box: Index) -> tuple[Blocks, Index, Rows]:
        return each, box, each.read(box)

    def filtered(each: Blocks, box: Index, block: Rows) -> tuple[Source, Block]:
        return each.source, each.filter(box, block, notices)

    # Unlike a loop, `starmap` does not hold the last block while it makes the next.
    blocks: Iterator[Any] = itertools.starmap(read, boxes)
    results = itertools.starmap(filtered, ahead(blocks, cleanup) if overlaps else blocks)
    return ahead(results, cleanup) if overlaps else results

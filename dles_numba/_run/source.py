"""The lazy image of a reader, which puts boxes together from tiles, strips or chunks."""

import abc
import collections
import copy
import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._image.info import ImageInfo
from .._image.lazy import (
    Allowance,
    Block,
    Box,
    LazyImage,
    Memory,
    Part,
    Read,
    Spans,
    as_part,
    block_bytes,
)
from .._workers import map_on_threads

MARGIN_BYTES = 2**24
"""So much of what may be kept goes first to the margins of units that later boxes need."""

_BOXES_AHEAD = 3
_BYTES_PER_UNIT = 200  # for the list of the units that a box touches

Index = tuple[int, ...]
"""The position of a box among the boxes, or of a unit among the units."""


def covered(
    info: ImageInfo, sides: Sequence[int], halos: Sequence[int], unit: Sequence[int] = ()
) -> list[int]:
    """Return the shape of a box with its halo, or that of the whole units that it touches."""
    axes = zip(sides, halos, info.shape, unit or [1] * len(sides), strict=True)
    return [
        min(step * (-(-side // step) + 2 * -(-halo // step)), max(length, 1))
        for side, halo, length, step in axes
    ]


class Source(LazyImage):
    """A format says what its `unit` is, and reads one."""

    is_stored = True
    way_out = "use smaller chunks or shards"
    """What the user can do if a unit is too large."""
    reads_parts = False
    """Whether a part of a unit takes less work than all of it."""
    retained_bytes = 0
    """The memory that it takes between two reads."""

    def __init__(self, info: ImageInfo, unit: Sequence[int]) -> None:
        self.info, self.unit, self.halos = info, tuple(unit), (0,) * len(unit)
        self.unit_bytes = block_bytes(info, unit)
        """The memory that reading one unit takes."""

    def described_as(self, info: ImageInfo) -> "Source":
        """Return the same pixels with an amended description."""
        source = copy.copy(self)
        source.info = info
        return source

    @property
    @abc.abstractmethod
    def threads(self) -> int:
        """How many units to read at once."""

    @abc.abstractmethod
    def read(self, part: Part) -> Block:
        """Return a part of one unit. Its flags may be None where all of it is valid."""

    def memory(self, sides: Sequence[int], allowance: Allowance) -> Memory:
        # A box that is not aligned with the units touches one more at each end.
        margins = [int(side % unit != 0) for side, unit in zip(sides, self.unit, strict=True)]
        touched = covered(self.info, sides, margins, self.unit)
        count = math.prod(-(-side // unit) for side, unit in zip(touched, self.unit, strict=True))
        decoding = (
            2 * self.unit_bytes * allowance.threads(min(self.threads, count), self.unit_bytes)
        )
        block = block_bytes(self.info, sides)
        return Memory(
            block + decoding + count * _BYTES_PER_UNIT,
            block,
            self.retained_bytes,
            0 if self.reads_parts else block_bytes(self.info, touched) + MARGIN_BYTES,
            self.way_out if self.unit_bytes + self.retained_bytes >= block else "",
        )

    def reader(self, spans: Spans, allowance: Allowance) -> Read:
        if self.unit == self.info.shape and all(len(along) == 1 for along in spans):
            return self.read_in_one_piece
        return _Reader(self, spans, allowance).read

    def read_in_one_piece(self, box: Box) -> Block:
        """Read a box that needs no putting together, such as all of a small file."""
        pixels, invalid = self.read(as_part(box))
        if self.info.is_masked and invalid is None:
            invalid = np.zeros(pixels.shape, bool)
        return Block(pixels.astype(self.info.dtype, copy=False), invalid)


class _Use(NamedTuple):
    """A part of a unit that a box reads."""

    box: Index
    in_unit: Part
    in_block: Part


class _Cache:
    """Decoded pixels that wait for a later box, as far as there is room."""

    def __init__(self, room: int) -> None:
        self._room, self._lock = room, threading.Lock()
        self._entries: dict[Any, tuple[Block, int]] = {}

    def put(self, key: Any, size: int, make: Callable[[], Block]) -> None:
        with self._lock:
            if key not in self._entries and size <= self._room:
                self._entries[key], self._room = (make(), size), self._room - size

    def take(self, key: Any) -> Block | None:
        with self._lock:
            block, size = self._entries.pop(key, (None, 0))
            self._room += size
        return block


class _Reader:
    """Reads one box at a time. Boxes overlap by their halos, so it keeps what later ones need."""

    def __init__(self, source: Source, spans: Spans, allowance: Allowance) -> None:
        self._source, self._allowance, self._lock = source, allowance, threading.Lock()
        for_margins = min(MARGIN_BYTES, allowance.kept)
        self._margins = _Cache(for_margins)
        for_units = allowance.kept - for_margins
        # A unit that is kept need not be decoded again, so the room for that is free as well.
        self._units = _Cache(allowance.kept and for_units + source.unit_bytes)
        self._boxes_ahead = math.inf if for_units >= source.info.size else _BOXES_AHEAD
        self._done: set[Index] = set()
        self._numbers = [{span: n for n, span in enumerate(dict.fromkeys(each))} for each in spans]
        # For each axis and each unit along it: which spans read it, and what of it they read.
        self._uses = [collections.defaultdict[int, list[Any]](list) for _ in spans]
        for axis, numbers in enumerate(self._numbers):
            for span, number in numbers.items():
                for unit, in_unit, in_block in self._pieces(axis, span):
                    self._uses[axis][unit].append((number, in_unit, in_block))

    def _touched(self, axis: int, span: range) -> range:
        side = self._source.unit[axis]
        return range(span.start // side, (span.stop - 1) // side + 1)

    def _pieces(self, axis: int, span: range) -> Iterator[tuple[int, slice, slice]]:
        """Cut a span where one unit ends and the next begins."""
        side = self._source.unit[axis]
        for unit in self._touched(axis, span):
            first = unit * side
            start, stop = max(span.start, first), min(span.stop, first + side)
            yield (
                unit,
                slice(start - first, stop - first),
                slice(start - span.start, stop - span.start),
            )

    def _turn(self, box: Index) -> int:
        """Return the place of a box in the usual order of reading."""
        return int(np.ravel_multi_index(box, [len(along) for along in self._numbers]))

    def _read(self, unit: Index, part: Part | None = None) -> Block:
        source, in_image = self._source, []
        for axis, (number, side) in enumerate(zip(unit, source.unit, strict=True)):
            start = number * side
            own = part[axis] if part else slice(0, min(side, source.info.shape[axis] - start))
            in_image.append(slice(start + own.start, start + own.stop))
        return source.read(tuple(in_image))

    def _keep(self, unit: Index, whole: Block, box: Index, uses: list[_Use], size: int) -> None:
        """Keep a narrow margin for any later box, and all of the unit for one that comes soon."""
        info = self._source.info
        for use in (use for use in uses if use.box not in self._done):
            # A margin is copied, since a view of it would keep the whole unit in memory.
            if 4 * (wanted := whole.cut(use.in_unit)).pixels.size <= min(whole.pixels.size, size):
                self._margins.put(
                    (use.box, unit), block_bytes(info, wanted.pixels.shape), wanted.copy
                )
            elif self._turn(use.box) <= self._turn(box) + self._boxes_ahead:
                self._units.put(unit, block_bytes(info, whole.pixels.shape), lambda: whole)

    def _place(self, box: Index, block: Block, unit: Index) -> None:
        along = (self._uses[axis][number] for axis, number in enumerate(unit))
        uses = [_Use(*zip(*each, strict=True)) for each in itertools.product(*along)]
        (own,) = (use for use in uses if use.box == box)
        if self._source.reads_parts:
            piece: Block | None = self._read(unit, own.in_unit)
        else:
            piece = self._margins.take((box, unit))
        if piece is None:
            whole = self._units.take(unit) or self._read(unit)
            piece = whole.cut(own.in_unit)
            self._keep(unit, whole, box, uses, block.pixels.size)
        block.paste(own.in_block, piece)

    def read(self, box: Box) -> Block:
        source = self._source
        index = tuple(numbers[span] for numbers, span in zip(self._numbers, box, strict=True))
        units = list(itertools.product(*itertools.starmap(self._touched, enumerate(box))))
        threads = self._allowance.threads(source.threads, source.unit_bytes)
        with self._lock:
            self._done.add(index)
            block = Block.empty(source.info, [len(span) for span in box])
            map_on_threads(functools.partial(self._place, index, block), units, threads)
        return block

"""Two corrections to the lists of tags in a file that tifffile has written."""

import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from . import DESCRIPTION

_X, _Y, _UNIT, _SUBIFDS = 282, 283, 296, 330
_SHAPE = re.compile(rb'shape=|\{.*"shape":', re.S)


class _TagList(NamedTuple):
    pointer: int  # where the file says that it starts
    start: int
    entries: list[tuple[int, int, int, bytes]]  # code, type, count and field
    following: int


class _Lists:
    def __init__(self, file: BinaryIO) -> None:
        file.seek(0)
        head, self._file = file.read(4), file
        self.order = "<" if head[:2] == b"II" else ">"
        count, offset = "QQ" if 43 in head[2:] else "HI"
        self._count = struct.Struct(self.order + count)
        self._offset = struct.Struct(self.order + offset)
        self._entry = struct.Struct(f"{self.order}HH{offset}{self._offset.size}s")

    def _number_at(self, position: int, layout: struct.Struct) -> int:
        self._file.seek(position)
        return int(layout.unpack(self._file.read(layout.size))[0])

    def _at(self, pointer: int) -> _TagList:
        start = self._number_at(pointer, self._offset)
        length = self._number_at(start, self._count)
        entries = list(self._entry.iter_unpack(self._file.read(length * self._entry.size)))
        return _TagList(pointer, start, entries, self._number_at(self._file.tell(), self._offset))

    def _entry_position(self, start: int, index: int) -> int:
        return start + self._count.size + index * self._entry.size

    def walk(self) -> Iterator[_TagList]:
        """The caller may rewrite or move each list that it gets."""
        pending, seen = [self._offset.size], {0}
        while pending:
            if self._number_at(pointer := pending.pop(), self._offset) in seen:
                continue
            yield self._at(pointer)
            _, start, entries, _ = self._at(pointer)
            seen.add(start)
            pending.append(self._entry_position(start, len(entries)))
            for index, (code, _, count, field) in enumerate(entries):
                if code == _SUBIFDS:
                    in_entry = self._entry_position(start, index + 1) - len(field)
                    first = in_entry if count == 1 else self._offset.unpack(field)[0]
                    pending += range(first, first + count * len(field), len(field))

    def value(self, tags: _TagList, code: int, size: int | None = None) -> bytes:
        """Return the bytes of a tag, by default of a text. A long one lies outside its field."""
        for found, _, count, field in tags.entries:
            if found == code and (size or count) <= len(field):
                return field[: size or count]
            if found == code:
                self._file.seek(self._offset.unpack(field)[0])
                return self._file.read(size or count)
        return b""

    def write(self, tags: _TagList) -> None:
        entries = b"".join(self._entry.pack(*each) for each in tags.entries)
        self._file.seek(tags.start)
        self._file.write(self._count.pack(len(tags.entries)) + entries)
        self._file.write(self._offset.pack(tags.following))
        self._file.seek(tags.pointer)
        self._file.write(self._offset.pack(tags.start))


def drop_unit_resolutions(file: BinaryIO) -> None:
    """tifffile gives a page with no resolution one of 1/1 with no unit, which readers report."""
    lists = _Lists(file)
    one = struct.pack(f"{lists.order}2I", 1, 1)
    invented = {_X: one, _Y: one, _UNIT: struct.pack(f"{lists.order}H", 1)}
    for tags in lists.walk():
        if all(lists.value(tags, code, len(value)) == value for code, value in invented.items()):
            kept = [each for each in tags.entries if each[0] not in invented]
            lists.write(tags._replace(entries=kept))


def mark_stacks_as_apart(file: BinaryIO, page_bytes: int) -> None:
    """Keep tifffile from taking uncompressed pages, which have tags between them, for one array.

    It does so if a stack's first two lists of tags are further apart than the stack is long, as
    they are when small pages have a profile or a record. So the first moves to the file's end.
    """
    lists = _Lists(file)
    for tags in lists.walk():
        is_far = tags.following - tags.start > 2 * page_bytes
        if is_far and _SHAPE.match(lists.value(tags, DESCRIPTION)):
            end = file.seek(0, os.SEEK_END)
            lists.write(tags._replace(start=end + end % 2))

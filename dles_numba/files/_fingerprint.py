"""The digest of a whole input, taken while a run reads it.

A store's files are hashed as they pass. A file on a disk is read by its format's library, so its
parts are hashed just behind that, while the system still has them in its cache. Whatever the run
did not need is read at the end. An object store vouches for its objects with tags.
"""

import collections
import contextlib
import functools
import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .._storage.digests import Digests, digest_of, noting
from .._storage.places import Place
from .._workers import map_on_threads

PART_BYTES = 2**24
"""A file that is no part of a store is hashed in parts of this size. The record depends on it."""
_PARTS_PER_TASK = 32


class _Part(NamedTuple):
    name: str  # within its input
    place: Place
    start: int = 0
    end: int | None = None

    @property
    def key(self) -> str:
        return str(self.place) if self.end is None else f"{self.place}:{self.start}"

    def digest(self) -> bytes:
        try:
            return digest_of(self.place.stream(self.start, self.end))
        except FileNotFoundError:  # a store has no file for a chunk that is empty
            return b""


def _digests(parts: Sequence[_Part], threads: int) -> Digests:
    found = map_on_threads(_Part.digest, parts, max(threads, parts[0].place.threads))
    return {part.key: digest for part, digest in zip(parts, found, strict=True)}


Spread = Callable[[Sequence[Callable[[int], Digests]]], list[Digests]]
"""Runs tasks elsewhere, each with a count of threads."""


class Fingerprint:
    """It goes by content alone, so that a copy is the same input."""

    def __init__(
        self, inputs: Sequence[Place], borrowed: Sequence[bytes], spread: Spread | None = None
    ) -> None:
        """`inputs` are the input and its sidecars. `borrowed` is what it needs of other files."""
        self.source, self._borrowed, self._spread = inputs[0].absolute(), borrowed, spread
        self.known: Digests = {}
        self._parts, self._size, self._done = list[_Part](), 0, 0.0
        self._in_order = collections.deque[_Part]()
        for each in inputs:
            self._add(each.absolute())

    def _add(self, place: Place) -> None:
        if not place.can_list:
            from .._formats.zarr.nodes import possible_files

            with noting(place, self.known):
                self._parts += [_Part(name, place / name) for name in possible_files(place)]
            return
        for file, name, size, tag in sorted(place.files(), key=lambda entry: entry.name):
            self._size += size
            if name:
                self._parts.append(_Part(name, file))
            else:
                parts = [_Part("", file, n, n + PART_BYTES) for n in range(0, size, PART_BYTES)]
                self._parts += parts
                self._in_order += parts
            if tag:
                self.known[str(file)] = f"{size}:{tag}".encode()

    @property
    def is_quick(self) -> bool:
        """Whether it is so small that it can be read once more before the run."""
        return len(self._in_order) == len(self._parts) and self._size <= PART_BYTES

    def advance(self, share: float) -> None:
        """Hash as much of a file as the run has read. A cluster's workers read it elsewhere."""
        self._done += share
        while not self._spread and len(self._in_order) > (1 - self._done) * len(self._parts) + 1:
            with contextlib.suppress(IndexError):  # another thread has taken the last
                part = self._in_order.popleft()
                self.known[part.key] = part.digest()

    def sizes(self) -> dict[str, Any]:
        """Return those of the `facts` that need no reading."""
        return {"name": self.source.name} | ({"bytes": self._size} if self.source.can_list else {})

    def facts(self) -> dict[str, Any]:
        """Read what is still unknown, and return the record's account of the input."""
        rest = [part for part in self._parts if part.key not in self.known]
        if rest and self._spread:
            groups = [rest[n : n + _PARTS_PER_TASK] for n in range(0, len(rest), _PARTS_PER_TASK)]
            for found in self._spread([functools.partial(_digests, each) for each in groups]):
                self.known.update(found)
        elif rest:
            self.known.update(_digests(rest, 1))
        listed = [(part.name, self.known[part.key].hex()) for part in self._parts]
        listed += [("", digest_of([each]).hex()) for each in self._borrowed]
        digest = digest_of([json.dumps([each for each in listed if each[1]]).encode()])
        return self.sizes() | {"digest": digest.hex()}

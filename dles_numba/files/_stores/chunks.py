"""Reading and writing an array a file at a time, on as many threads as the caller may use.

Zarr's own way takes a millisecond for each chunk, under the interpreter's lock. So a chunk that
is a file of its own, with the usual codecs, goes straight through those.
"""

import collections
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import RefusalError
from ..._workers import map_on_threads
from .._formats.deflating import fastest_within
from .._formats.document import Pixels, decoding
from .._remote import places
from .arrays import described
from .blocks import TASK_BYTES, Block, pieces
from .codecs import ZSTD_OF_ANY_LEVEL, as_bytes, check_blosc, quicker_zstd
from .lookahead import Lookahead, Share
from .metadata import Metadata, read_metadata

Part = tuple[slice, ...]
"""A part of an array that lies within one chunk or shard."""

_CHUNKS_PER_SAMPLE, _MOST_SAMPLES, _MOST_EXCESS = 16, 8, 1.07
# Smaller chunks are quicker to decode again, and larger ones would take too much memory.
_HANDED_ON_BYTES = range(2**20, TASK_BYTES // 8)


class Chunks:
    def __init__(self, path: Path, metadata: Metadata | None = None) -> None:
        """Open an array. Pass the metadata of an output, which is not written until the end."""
        self._path, self._metadata = path, metadata or read_metadata(path)
        array = described(self._metadata)
        self.shape, self.unit, self.dtype = array.shape, array.unit, array.dtype.newbyteorder("=")
        self._file_name, self._encoding = array.file_name, array.encoding
        self._unit_bytes = math.prod(self.unit) * self.dtype.itemsize
        self._keeps_empty = array.fill is None
        self._fill = np.array(0 if self._keeps_empty else array.fill, self.dtype)
        if self._encoding is None:
            from . import through_zarr

            self._array = through_zarr.open_to_read(path, self._metadata)
            self._encoding = through_zarr.encoding_of(self._array)

    def _locate(self, part: Part) -> tuple[str, Part]:
        """Return the name of a part's file, and where in that unit it lies."""
        index = tuple(each.start // side for each, side in zip(part, self.unit, strict=True))
        within = tuple(
            slice(each.start - n * side, each.stop - n * side)
            for each, n, side in zip(part, index, self.unit, strict=True)
        )
        return self._file_name(index), within

    def _decoded(self, name: str) -> Pixels:
        """Return a whole chunk."""
        assert self._encoding is not None
        dtype, order, codecs = self._encoding
        with decoding("a chunk"):
            if (data := places.read(self._path / name)) is None:
                return np.broadcast_to(self._fill, self.unit)
            for codec in reversed(codecs):
                if codec.codec_id == "blosc":
                    check_blosc(data)
                data = codec.decode(data)
            return np.asarray(as_bytes(data).view(dtype).reshape(self.unit, order=order))

    def read_part(self, part: Part) -> Pixels:
        if self._encoding is not None:
            name, within = self._locate(part)
            return self._decoded(name)[within]
        with decoding("a chunk"):
            try:
                return np.asarray(self._array[part])
            except* RefusalError as group:  # Zarr reads the parts of a shard side by side
                raise group.exceptions[0] from None

    def each_piece(self, work: Callable[[Part, Part], None], block: Block) -> None:
        parts = list(pieces(block, self.shape, self.unit))
        map_on_threads(lambda part: work(*part), parts, places.threads_for(self._path))

    def _handing_on(self, own: Share, later: list[tuple[Block, Share]]) -> Callable[[Part], Pixels]:
        """Return a `read_part` that takes from this task's share, and adds to later ones."""
        wanted = collections.defaultdict(list)
        for block, share in later:
            for part, _ in pieces(block, self.shape, self.unit):
                name, within = self._locate(part)
                wanted[name].append((share, repr(part), within))

        def read_part(part: Part) -> Pixels:
            if (kept := own.pop(repr(part), None)) is not None:
                return kept
            name, own_within = self._locate(part)
            chunk = self._decoded(name)
            for share, key, within in wanted.get(name, ()):
                # A view of a margin would keep the whole chunk in memory.
                share[key] = chunk if chunk[within].size == chunk.size else chunk[within].copy()
            return chunk[own_within]

        return read_part

    def read(self, block: Block, lookahead: Lookahead | None = None) -> Pixels:
        pixels, read_part = np.empty(tuple(map(len, block)), self.dtype), self.read_part
        if lookahead and self._encoding and self._unit_bytes in _HANDED_ON_BYTES:
            read_part = self._handing_on(*lookahead.begin(block))  # type: ignore[assignment]

        def place(in_array: Part, in_block: Part) -> None:
            pixels[in_block] = read_part(in_array)

        self.each_piece(place, block)
        return pixels

    def _is_empty(self, pixels: Pixels) -> bool:
        if self._keeps_empty:
            return False
        if self._fill != self._fill:
            return bool(np.isnan(pixels).all())
        # The bits tell -0.0 from 0.0.
        bits, fill = (each.view(f"u{self.dtype.itemsize}") for each in (pixels, self._fill))
        return bits.flat[0] == fill and bool((bits == fill).all())

    def _as_stored(self, pixels: Pixels) -> Pixels:
        """Return a whole unit, flat, as its first codec takes it."""
        assert self._encoding is not None
        dtype, order, _ = self._encoding
        data = np.empty(self.unit, dtype, order)
        if pixels.shape != self.unit:
            data[...] = self._fill
        data[tuple(map(slice, pixels.shape))] = pixels
        return data.reshape(-1, order=order)

    def _encoded(self, in_array: Part, pixels: Pixels, codecs: list[Any]) -> Any:
        """Return a unit's file, or None for one that Zarr finds empty."""
        if self._encoding is None:
            from . import through_zarr

            return through_zarr.encoded(self._metadata, in_array, pixels)
        data = self._as_stored(pixels)
        for codec in codecs:
            data = codec.encode(data)
        return as_bytes(data)

    def _encoder(self, units: list[tuple[Part, Pixels]]) -> Callable[[int], Any]:
        """Return a function that encodes a unit, given its number.

        If zstd has no level, it uses a quicker one that makes a sample nearly as small. The sample
        has whole units, since only the usual level finds what repeats from far apart.
        """

        def encode(codecs: list[Any], number: int) -> Any:
            return self._encoded(*units[number], codecs)

        usual = self._encoding.codecs if self._encoding else []
        if usual != [ZSTD_OF_ANY_LEVEL] or len(units) < _CHUNKS_PER_SAMPLE:
            return functools.partial(encode, usual)
        # With an odd step, the samples do not all lie in one column of the block.
        step = max(_CHUNKS_PER_SAMPLE, len(units) // _MOST_SAMPLES) | 1
        sampled = range(step // 3, len(units), step)
        ways = [quicker_zstd(self._unit_bytes)], usual
        tried = [functools.cache(functools.partial(encode, codecs)) for codecs in ways]
        chosen = fastest_within(_MOST_EXCESS, tried, sampled)
        return lambda number: (chosen if number in sampled else chosen.__wrapped__)(number)

    def write(self, block: Block, pixels: Pixels) -> dict[str, int]:
        """Write whole units, and return the size of each file. An empty unit needs none."""
        units = [
            (in_array, pixels[in_block])
            for in_array, in_block in pieces(block, self.shape, self.unit)
            if self._encoding is None or not self._is_empty(pixels[in_block])
        ]
        sizes, encode = {}, self._encoder(units)

        def store(number: int) -> None:
            if (data := encode(number)) is not None:
                file = self._path / self._locate(units[number][0])[0]
                sizes[str(file)] = places.write(file, data)

        map_on_threads(store, range(len(units)), places.threads_for(self._path))
        return sizes

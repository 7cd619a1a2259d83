"""Reading and writing an array a file at a time, on as many threads as the caller may use.

Zarr's own way takes a millisecond for each chunk, under the interpreter's lock. So a chunk that
is a file of its own, with the usual codecs, goes straight through those.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import RefusalError
from ..._workers import map_on_threads
from .._formats.document import Pixels, decoding
from .._remote import places
from .arrays import described
from .blocks import Block, pieces
from .codecs import ZSTD_OF_ANY_LEVEL, as_bytes, check_blosc, quickest_zstd
from .metadata import Metadata, read_metadata

Part = tuple[slice, ...]
"""A part of an array that lies within one chunk or shard."""

_CHUNKS_PER_SAMPLE, _MOST_SAMPLES = 16, 8


class Chunks:
    def __init__(self, path: Path, metadata: Metadata | None = None) -> None:
        """Open an array. Pass the metadata of an output, which is not written until the end."""
        self._path, self._metadata = path, metadata or read_metadata(path)
        array = described(self._metadata)
        self.shape, self.unit, self.dtype = array.shape, array.unit, array.dtype.newbyteorder("=")
        self._file_name, self._encoding = array.file_name, array.encoding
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

    def read_part(self, part: Part) -> Pixels:
        with decoding("a chunk"):
            if self._encoding is None:
                try:
                    return np.asarray(self._array[part])
                except* RefusalError as group:  # Zarr reads the parts of a shard side by side
                    raise group.exceptions[0] from None
            (dtype, order, codecs), (name, within) = self._encoding, self._locate(part)
            if (data := places.read(self._path / name)) is None:
                return np.broadcast_to(self._fill, self.unit)[within]
            for codec in reversed(codecs):
                if codec.codec_id == "blosc":
                    check_blosc(data)
                data = codec.decode(data)
            flat = as_bytes(data).view(dtype)
            return np.asarray(flat.reshape(self.unit, order=order)[within])

    def each_piece(self, work: Callable[[Part, Part], None], block: Block) -> None:
        parts = list(pieces(block, self.shape, self.unit))
        map_on_threads(lambda part: work(*part), parts, places.threads_for(self._path))

    def read(self, block: Block) -> Pixels:
        pixels = np.empty(tuple(map(len, block)), self.dtype)

        def place(in_array: Part, in_block: Part) -> None:
            pixels[in_block] = self.read_part(in_array)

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

    def _encoders(self, block: Block, pixels: Pixels) -> list[Callable[[Any], Any]]:
        """Return the codecs' encoders. If zstd has no level, use a quicker one that is nearly as
        small.
        """
        codecs = self._encoding.codecs if self._encoding else []
        if codecs != [ZSTD_OF_ANY_LEVEL]:
            return [codec.encode for codec in codecs]
        # An empty unit is not stored, so it says nothing about the sizes.
        units = (pixels[place] for _, place in pieces(block, self.shape, self.unit))
        parts = [unit for unit in units if not self._is_empty(unit)]
        if len(parts) < _CHUNKS_PER_SAMPLE:
            return [codecs[0].encode]
        # With an odd step, the samples do not all lie in one column of the block. They are whole
        # units, since only the usual level finds what repeats from far apart.
        step = max(_CHUNKS_PER_SAMPLE, len(parts) // _MOST_SAMPLES) | 1
        samples = [self._as_stored(part) for part in parts[step // 3 :: step]]
        return [quickest_zstd(samples)]

    def _encoded(self, in_array: Part, pixels: Pixels, encoders: list[Callable[[Any], Any]]) -> Any:
        """Return a unit's file, or None for an empty one."""
        if self._encoding is None:
            from . import through_zarr

            return through_zarr.encoded(self._metadata, in_array, pixels)
        if self._is_empty(pixels):
            return None
        data = self._as_stored(pixels)
        for encode in encoders:
            data = encode(data)
        return as_bytes(data)

    def write(self, block: Block, pixels: Pixels) -> dict[str, int]:
        """Write whole units, and return the size of each file. An empty unit needs none."""
        sizes, encoders = {}, self._encoders(block, pixels)

        def store(in_array: Part, in_block: Part) -> None:
            if (data := self._encoded(in_array, pixels[in_block], encoders)) is not None:
                file = self._path / self._locate(in_array)[0]
                sizes[str(file)] = places.write(file, data)

        self.each_piece(store, block)
        return sizes

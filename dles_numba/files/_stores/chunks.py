"""Reading and writing an array a file at a time, on as many threads as the caller may use.

Zarr's own way takes a millisecond for each chunk, under the interpreter's lock. So a chunk that
is a file of its own, with the usual codecs, goes straight through those of numcodecs.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, NamedTuple

import imagecodecs
import numcodecs
import numpy as np
import zarr
from numcodecs.compat import ensure_contiguous_ndarray

from ..._errors import RefusalError, RefusedValueError
from ..._workers import map_on_threads
from .._formats.deflating import fastest_within
from .._formats.document import Pixels, decoding
from .._remote import places
from .arrays import Metadata, check_blosc, has_fill, open_in, open_to_read, read_metadata, unit_of
from .blocks import Block, pieces

Part = tuple[slice, ...]
"""A part of an array that lies within one chunk or shard."""

_ZSTD_USUAL, _ZSTD_SMALL_INPUT = 3, 2**18
_CHUNKS_PER_SAMPLE, _MOST_SAMPLES, _MOST_EXCESS = 16, 8, 1.07
_SHUFFLES = {"noshuffle": 0, "shuffle": 1, "bitshuffle": 2}


class _Zstd(NamedTuple):
    """The build in imagecodecs is a third faster than that in numcodecs."""

    level: int
    """With 0, the store leaves the choice to us."""

    def encode(self, data: Any) -> Any:
        octets = ensure_contiguous_ndarray(data).view(np.uint8)
        return imagecodecs.zstd_encode(octets, self.level or _ZSTD_USUAL)

    def decode(self, data: Any) -> Any:
        return numcodecs.Zstd().decode(data)


def _faster(codec: Any) -> Any:
    is_plain_zstd = isinstance(codec, numcodecs.Zstd) and not codec.checksum and codec.level >= 0
    return _Zstd(codec.level) if is_plain_zstd else codec


def _codec(entry: dict[str, Any], item_bytes: int) -> Any:
    """Return numcodecs' equal of a codec of format 3, or None."""
    name, options = entry["name"], dict(entry.get("configuration", {}))
    if name == "blosc" and options.pop("typesize", item_bytes) == item_bytes:
        return numcodecs.Blosc(**options | {"shuffle": _SHUFFLES[options["shuffle"]]})
    return numcodecs.get_codec({"id": name, **options}) if name in ("zstd", "gzip") else None


def _encoding(array: Any) -> tuple[np.dtype[Any], Literal["C", "F"], list[Any]] | None:
    """Return how a chunk is stored: its dtype, its order and its codecs. None leaves it to Zarr."""
    metadata, dtype = array.metadata, np.dtype(array.dtype)
    if metadata.zarr_format == 2:
        codecs = [*(metadata.filters or ()), *filter(None, [metadata.compressor])]
        if any(codec.codec_id == "pickle" for codec in codecs):
            raise RefusedValueError("its chunks are pickled, and reading them could run any code")
        return dtype, metadata.order, list(map(_faster, codecs))
    first, *others = (codec.to_dict() for codec in metadata.codecs)
    codecs = [_codec(each, dtype.itemsize) for each in others if each["name"] != "blosc check"]
    if first["name"] != "bytes" or None in codecs:
        return None
    is_big = first.get("configuration", {}).get("endian") == "big"
    return dtype.newbyteorder(">" if is_big else "<"), "C", list(map(_faster, codecs))


class Chunks:
    def __init__(self, path: Path, metadata: Metadata | None = None) -> None:
        """Open an array. Pass the metadata of an output, which is not written until the end."""
        self._path, self._metadata = path, metadata or read_metadata(path)
        self._array = open_to_read(path, self._metadata)
        self.shape, self.unit = tuple(self._array.shape), unit_of(self._array)
        self.dtype: np.dtype[Any] = self._array.dtype.newbyteorder("=")
        self._encoding = _encoding(self._array)
        self._keeps_empty = not has_fill(self._metadata)
        self._fill = np.array(0 if self._keeps_empty else self._array.fill_value, self.dtype)

    def _locate(self, part: Part) -> tuple[str, Part]:
        """Return the name of a part's file, and where in that unit it lies."""
        index = tuple(each.start // side for each, side in zip(part, self.unit, strict=True))
        within = tuple(
            slice(each.start - n * side, each.stop - n * side)
            for each, n, side in zip(part, index, self.unit, strict=True)
        )
        return self._array.metadata.encode_chunk_key(index), within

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
                if isinstance(codec, numcodecs.Blosc):
                    check_blosc(data)
                data = codec.decode(data)
            flat = ensure_contiguous_ndarray(data).view(dtype)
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

    def _as_stored(self, in_array: Part, pixels: Pixels) -> Pixels:
        """Return a whole unit, flat, as its first codec takes it."""
        assert self._encoding is not None
        dtype, order, _ = self._encoding
        data = np.empty(self.unit, dtype, order)
        if pixels.shape != self.unit:
            data[...] = self._fill
        data[self._locate(in_array)[1]] = pixels
        return data.reshape(-1, order=order)

    def _encoders(self, block: Block, pixels: Pixels) -> list[Callable[[Any], Any]]:
        """Return the codecs' encoders. If zstd has no level, use a quicker one that is nearly as
        small.
        """
        codecs = self._encoding[2] if self._encoding else []
        if codecs != [_Zstd(0)]:
            return [codec.encode for codec in codecs]
        # An empty unit is not stored, so it says nothing about the sizes.
        parts = [
            (in_array, pixels[place])
            for in_array, place in pieces(block, self.shape, self.unit)
            if not self._is_empty(pixels[place])
        ]
        if len(parts) < _CHUNKS_PER_SAMPLE:
            return [codecs[0].encode]
        # With an odd step, the samples do not all lie in one column of the block.
        step = max(_CHUNKS_PER_SAMPLE, len(parts) // _MOST_SAMPLES) | 1
        samples = [self._as_stored(*part) for part in parts[step // 3 :: step]]
        # What zstd calls level 2 for a large input, it calls level 1 for a small one.
        quick = _Zstd(1 if samples[0].nbytes <= _ZSTD_SMALL_INPUT else 2)
        candidates = [quick.encode, codecs[0].encode]
        return [fastest_within(_MOST_EXCESS, candidates, samples)]

    def _encoded(self, in_array: Part, pixels: Pixels, encoders: list[Callable[[Any], Any]]) -> Any:
        """Return a unit's file, or None for an empty one."""
        if self._encoding is None:
            files: dict[str, Any] = {}
            open_in(zarr.storage.MemoryStore(files), self._metadata)[in_array] = pixels
            return next((each.as_numpy_array() for each in files.values()), None)
        if self._is_empty(pixels):
            return None
        data = self._as_stored(in_array, pixels)
        for encode in encoders:
            data = encode(data)
        return ensure_contiguous_ndarray(data).view(np.uint8)

    def write(self, block: Block, pixels: Pixels) -> dict[str, int]:
        """Write whole units, and return the size of each file. An empty unit needs none."""
        sizes, encoders = {}, self._encoders(block, pixels)

        def store(in_array: Part, in_block: Part) -> None:
            if (data := self._encoded(in_array, pixels[in_block], encoders)) is not None:
                file = self._path / self._locate(in_array)[0]
                sizes[str(file)] = places.write(file, data)

        self.each_piece(store, block)
        return sizes

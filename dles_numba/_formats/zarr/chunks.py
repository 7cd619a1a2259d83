"""Reading and writing an array a file at a time.

Zarr's own way takes a millisecond for each chunk, under the interpreter's lock. So a chunk that
is a file of its own, with the usual codecs, goes straight through those.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._errors import RefusalError
from ..._image.lazy import Part, Pixels
from ..._storage.places import Place
from ..._workers import lazy, map_on_threads
from ..deflating import fastest_within
from ..interface import decoding
from .arrays import (
    ZSTD_OF_ANY_LEVEL,
    Metadata,
    as_bytes,
    check_blosc,
    check_kept,
    described,
    encoded,
    encoding_of,
    may_change_values,
    open_to_read,
    quicker_zstd,
    read_metadata,
)

_CHUNKS_PER_SAMPLE, _MOST_SAMPLES, _MOST_EXCESS = 16, 8, 1.07


class Chunks:
    def __init__(self, place: Place, metadata: Metadata | None = None) -> None:
        """Open an array. Pass the metadata of an output, which is not written until the end."""
        self.place, self._given, self._metadata = place, metadata, metadata or read_metadata(place)
        array = described(self._metadata)
        self.shape, self.unit, self.dtype = array.shape, array.unit, array.dtype.newbyteorder("=")
        self.is_sharded = array.unit != array.chunk
        self._file_name, self._encoding = array.file_name, encoding_of(self._metadata)
        self._unit_bytes = math.prod(self.unit) * self.dtype.itemsize
        self._checks_encoding = may_change_values(array.codec_names)
        self._keeps_empty = array.fill is None
        self._fill = np.array(0 if self._keeps_empty else array.fill, self.dtype)

    def __reduce__(self) -> Any:
        """A worker reads an input's metadata itself. If it cannot, all chunks would seem empty."""
        return Chunks, (self.place, self._given)

    @lazy
    def _array(self) -> Any:
        return open_to_read(self.place, self._metadata)

    def parts(self, box: Sequence[range]) -> Iterator[Part]:
        """Cut a box where one file ends and the next begins."""

        def along(span: range, side: int) -> Iterator[slice]:
            for start in range(span.start // side * side, span.stop, side):
                yield slice(max(start, span.start), min(start + side, span.stop))

        return itertools.product(*map(along, box, self.unit))

    def _locate(self, part: Part) -> tuple[str, Part]:
        """Return the name of a part's file, and where in that unit it lies."""
        index = tuple(each.start // side for each, side in zip(part, self.unit, strict=True))
        within = tuple(
            slice(each.start - n * side, each.stop - n * side)
            for each, n, side in zip(part, index, self.unit, strict=True)
        )
        return self._file_name(index), within

    def _decoded(self, data: Any) -> Pixels:
        """Return a whole chunk."""
        if data is None:
            return np.broadcast_to(self._fill, self.unit)
        assert self._encoding is not None
        dtype, order, codecs = self._encoding
        for codec in reversed(codecs):
            if codec.codec_id == "blosc":
                check_blosc(data)
            data = codec.decode(data)
        return np.asarray(as_bytes(data).view(dtype).reshape(self.unit, order=order))

    def read(self, part: Part) -> Pixels:
        with decoding("a chunk"):
            if self._encoding is not None:
                name, within = self._locate(part)
                return self._decoded((self.place / name).read())[within]
            try:
                return np.asarray(self._array[part])
            except* RefusalError as group:  # Zarr reads the parts of a shard side by side
                raise group.exceptions[0] from None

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
            return encoded(self._metadata, in_array, pixels, self._checks_encoding)
        data = self._as_stored(pixels)
        for codec in codecs:
            data = codec.encode(data)
        if self._checks_encoding:
            check_kept(pixels, self._decoded(data)[tuple(map(slice, pixels.shape))])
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

    def write(self, box: Sequence[range], pixels: Pixels, threads: int) -> dict[str, int]:
        """Write whole units, and return the size of each file. An empty unit needs none."""
        units = []
        for part in self.parts(box):
            in_box = zip(part, box, strict=True)
            own = pixels[tuple(slice(a.start - b.start, a.stop - b.start) for a, b in in_box)]
            if self._encoding is None or not self._is_empty(own):
                units.append((part, own))
        sizes, encode = {}, self._encoder(units)

        def store(number: int) -> None:
            if (data := encode(number)) is not None:
                file = self.place / self._locate(units[number][0])[0]
                sizes[str(file)] = file.write(data)

        map_on_threads(store, range(len(units)), threads)
        return sizes

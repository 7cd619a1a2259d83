"""Reading rows of a TIFF page without reading the page, as libtiff would decode them."""

import functools
import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from tifffile import PHOTOMETRIC, TIFF

from ..._errors import RefusedValueError
from ..._image.info import upright
from ..._image.lazy import Block, Flags, Pixels
from ..._jit.threads import thread_count
from ..._run.memory import check_memory, check_not_hollow
from ..._workers import lazy, map_on_threads

_OLD_JPEG, _LERC = 6, 34887
_JPEG = {7, 33007, 34892}
_YCBCR_2000, _RGB_2000 = 33003, 33005
_JPEG_2000 = {_YCBCR_2000, 33004, _RGB_2000, 34712}
_LIBTIFF_BYTES = 8  # bytes for each pixel, in libtiff's RGBA image and our copy together


def _first_segment(stored: Any) -> bytes:
    offset, size = next(
        (
            pair
            for pair in zip(stored.dataoffsets, stored.databytecounts, strict=False)
            if all(pair)
        ),
        (0, 0),
    )
    stored.parent.filehandle.seek(offset)
    return bytes(stored.parent.filehandle.read(min(size, 2**12)))


def is_decoded_as_ycbcr(stored: Any) -> bool:
    """Return whether decoded segments are still to be converted to RGB."""
    is_declared, first = bool(stored.photometric == PHOTOMETRIC.YCBCR), stored.parent.pages.first
    # Bio-Formats stores RGB under Aperio's number for YCbCr, and in JPEG planes that it calls so.
    is_of_bioformats = first.software.startswith("OME Bio-Formats")
    if stored.compression not in _JPEG_2000:
        is_converted = stored.compression in _JPEG and (
            stored.planarconfig == 1 or is_of_bioformats
        )
        return is_declared and not is_converted and not needs_libtiff(stored)
    if stored.samplesperpixel < 3 or stored.compression == _RGB_2000:
        return False
    # The decoder converts what is subsampled, or declared in a box as sYCC.
    head = _first_segment(stored)
    start = head.find(b"\xff\x4f\xff\x51")
    is_subsampled = stored.planarconfig == 1 and head[start + 46 : start + 47] > b"\1"
    is_converted = is_subsampled or b"colr\1\0\0\0\0\0\x12" in head[:start]
    if is_declared or is_converted or stored.compression != _YCBCR_2000:
        return is_declared and not is_converted
    # A stream with a color transform of its own was made from RGB.
    has_transform = head[head.find(b"\xff\x52", start) + 8 :][:1] == b"\1"
    return first.description.startswith("Aperio") or not (is_of_bioformats or has_transform)


def is_old_jpeg(stored: Any) -> bool:
    return bool(stored.compression == _OLD_JPEG)


def needs_libtiff(stored: Any) -> bool:
    """Old-style JPEG and subsampled YCbCr are left to libtiff, which decodes the page whole."""
    if is_old_jpeg(stored):
        return True
    is_ycbcr = (
        stored.photometric == PHOTOMETRIC.YCBCR and stored.compression not in _JPEG | _JPEG_2000
    )
    return bool(is_ycbcr and tuple(stored.tags.valueof("YCbCrSubSampling", (2, 2))) != (1, 1))


def libtiff_reader(stored: Any, max_memory: int) -> Callable[[int, int, slice], Block]:
    size = stored.imagelength * stored.imagewidth * _LIBTIFF_BYTES + stored.parent.filehandle.size
    check_memory(size, max_memory, "save it as RGB")
    if stored.is_subifd:
        raise RefusedValueError("old-style JPEG or subsampled YCbCr in a SubIFD is not supported")

    @functools.cache
    def whole() -> Pixels:
        # A map of the file would crash the process if the file were cut meanwhile.
        data = Path(stored.parent.filehandle.path).read_bytes()
        pixels = imagecodecs.tiff_decode(data, index=stored.index, asrgb=True)
        # libtiff has mirrored it for its orientation, but has not transposed it.
        mirrored = (int(stored.tags.valueof("Orientation", 1)) - 1) % 4 + 1
        return upright(pixels[..., : min(stored.samplesperpixel, 3)], mirrored)

    return lambda start, stop, columns: Block(whole()[start:stop, columns])


def decode_segment(stored: Any, data: bytes, index: int) -> Pixels:
    if stored.compression == _LERC:
        return _decode_lerc(stored, data)
    if stored.compression in _JPEG_2000:  # tifffile may refuse YCbCr as subsampled
        return np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))
    if stored.compression in _JPEG and not stored.jpegheader and data.rfind(b"\xff\xd9") < 0:
        # The decoder would make up the rest in gray.
        raise RefusedValueError("the file is damaged: a JPEG strip or tile is cut short")
    if stored.compression in _JPEG and stored.shaped[0] > 1:  # tifffile may refuse it as subsampled
        return np.atleast_3d(imagecodecs.jpeg_decode(data, tables=stored.jpegtables))
    is_plain_tile = stored.is_tiled and stored.compression not in TIFF.IMAGE_COMPRESSIONS
    if is_plain_tile and (pixels := _decode_tile(stored, data, index)) is not None:
        return pixels
    tables = {"jpegtables": stored.jpegtables, "jpegheader": stored.jpegheader}
    return np.asarray(stored.decode(data, index, **tables)[0][0])


def _decode_tile(stored: Any, data: bytes, index: int) -> Pixels | None:
    """Decode a tile, and refuse one that is too short, which tifffile would pad in silence.

    Return None for a rare encoding, which is left to tifffile.
    """
    rows, columns, count = stored.tilelength, stored.tilewidth, stored.shaped[-1]
    bits = stored.bitspersample
    if not isinstance(bits, int):  # they differ between samples
        return None

    def size(rows: int, columns: int) -> int:
        return int(rows * -(-columns * count * bits // 8))

    if stored.fillorder == 2:
        data = bytes(imagecodecs.bitorder_decode(data))
    if stored.compression != 1:
        data = TIFF.DECOMPRESSORS[stored.compression](data, out=size(rows, columns))
    if len(data) < size(rows, columns):  # some writers leave out what lies beyond the image
        down, across = divmod(index, -(-stored.imagewidth // columns))
        inside = min(stored.imagelength - down % -(-stored.imagelength // rows) * rows, rows)
        widths = columns, min(stored.imagewidth - across * columns, columns)
        if len(data) not in [size(inside, width) for width in widths]:
            raise RefusedValueError(f"the file is damaged: tile {index} has too few pixels")
        return None
    if bits != 8 * stored.dtype.itemsize or stored.predictor > 3:
        return None
    # The predictor for floats has its own order of bytes.
    dtype = stored.dtype.newbyteorder("=" if stored.predictor == 3 else stored.parent.byteorder)
    pixels = np.frombuffer(data, dtype, rows * columns * count).reshape(rows, columns, count)
    pixels = pixels.astype(stored.dtype, copy=False)
    return pixels if stored.predictor == 1 else TIFF.UNPREDICTORS[stored.predictor](pixels, axis=-2)


def _decode_lerc(stored: Any, data: bytes) -> Pixels:
    """LERC has a mask of its own, which stands for NaN or for a binary alpha."""
    pixels, is_valid = imagecodecs.lerc_decode(data, masks=True)
    width, count = stored.tilewidth or stored.imagewidth, stored.shaped[-1]
    if is_valid is not None and is_valid.ndim == 3:  # a mask for each band
        pixels, is_valid = np.moveaxis(pixels, 0, -1), np.moveaxis(is_valid, 0, -1)
    elif pixels.ndim == 3 and pixels.shape[1] != width:
        pixels = np.moveaxis(pixels, 0, -1)
    pixels = np.atleast_3d(pixels)
    is_valid = np.atleast_3d(np.ones(pixels.shape[:2], bool) if is_valid is None else is_valid)
    if pixels.dtype.kind == "f":
        return np.where(is_valid, pixels, pixels.dtype.type(np.nan))
    return np.dstack([pixels, is_valid * np.uint8(255)]) if pixels.shape[-1] < count else pixels


_THREADS_FROM_BYTES = 2**22


class RowReader:
    """Decodes one row of tiles or one strip at a time, and keeps it until it is used up.

    `shift` moves the data's offsets, for stacks whose later planes have no page of their own.
    """

    def __init__(self, page: Any, shift: int = 0) -> None:
        self._page, self._shift = page, shift
        self.fill: Any = 0
        """The value of the segments that a sparse file leaves out."""
        self._planes, _, self._height, self._width, self._samples = page.shaped
        self._rows = page.tilelength if page.is_tiled else min(page.rowsperstrip, self._height)
        self._segment_width = page.tilewidth if page.is_tiled else self._width
        self._across = math.ceil(self._width / self._segment_width)
        self._down = math.ceil(self._height / self._rows)
        self._kept: tuple[tuple[int, range], Pixels] | None = None
        # In such strips, any row can be read on its own.
        self._is_raw = (
            (page.compression, page.predictor, page.fillorder) == (1, 1, 1)
            and page.bitspersample in (1, 8 * page.dtype.itemsize)
            and not page.is_tiled
            and not needs_libtiff(page)
        )

    @property
    def segment(self) -> tuple[int, int]:
        return 1 if self._is_raw else self._rows, self._segment_width

    @property
    def least_memory(self) -> int:
        """The size of what can only be decoded whole."""
        page = self._page
        return 0 if self._is_raw else int(math.prod(page.chunks) * page.dtype.itemsize)

    @property
    def _raw_row_size(self) -> int:
        return int(self._width * self._samples * self._page.bitspersample + 7) // 8

    def check_complete(self, max_memory: int, has_gaps: bool) -> None:
        """Check the table of segments. Only with `has_gaps` may just an offset or size be 0."""
        page, count = self._page, self._planes * self._down * self._across
        segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
        end = max((offset + size for offset, size in segments), default=0) + self._shift
        if len(segments) < count or end > page.parent.filehandle.size:
            raise RefusedValueError("the file is truncated")
        for index, (offset, size) in enumerate(segments[:count]):
            if bool(offset) != bool(size) and not has_gaps:
                raise self._damaged(index, "has no length" if offset else "has no place")
            rows = min(self._rows, self._height - index % self._down * self._rows)
            if self._is_raw and offset and 0 < size < rows * self._raw_row_size:
                raise self._damaged(index, "is shorter than its rows")
        stored = page.nbytes * (count - len(self.missing)) // count
        check_not_hollow(page.nbytes, stored, max_memory)

    def _damaged(self, index: int, fault: str) -> RefusedValueError:
        kind = "tile" if self._page.is_tiled else "strip"
        return RefusedValueError(f"the file is damaged: {kind} {index} {fault}")

    @lazy
    def missing(self) -> frozenset[int]:
        segments = zip(self._page.dataoffsets, self._page.databytecounts, strict=False)
        return frozenset(index for index, segment in enumerate(segments) if not all(segment))

    def is_missing(self, start: int, stop: int) -> Flags:
        """Flag the pixels of the segments that a sparse file leaves out."""
        first, last = start // self._rows, (stop - 1) // self._rows
        indices = range(first * self._across, (last + 1) * self._across)
        flags = np.reshape([index in self.missing for index in indices], (-1, self._across, 1))
        flags = flags.repeat(self._segment_width, 1)[:, : self._width]
        return np.asarray(flags[np.arange(start, stop) // self._rows - first])

    def _read_bytes(self, segment: int, skip: int, size: int) -> bytes | None:
        offset, file = self._page.dataoffsets[segment], self._page.parent.filehandle
        if not offset or not self._page.databytecounts[segment]:
            return None  # a sparse file
        with file.lock:
            file.seek(offset + self._shift + skip)
            data: bytes = file.read(size)
        if len(data) < size:
            raise RefusedValueError("the file is truncated")
        return data

    def _empty(self, rows: int, columns: int) -> Pixels:
        return np.empty((rows, columns, self._planes, self._samples), self._page.dtype)

    def _read_raw(self, strip: int, skip: int, out: Pixels) -> None:
        page, count = self._page, self._width * self._samples
        row_size = self._raw_row_size
        for plane in range(self._planes):
            data = self._read_bytes(
                plane * self._down + strip, skip * row_size, len(out) * row_size
            )
            if data is None:
                out[:, :, plane] = self.fill
                continue
            rows: Pixels = np.frombuffer(data, np.uint8).reshape(len(out), row_size)
            if page.bitspersample == 1:
                rows = np.unpackbits(rows, axis=1, count=count)
            else:
                rows = rows.view(page.dtype.newbyteorder(page.parent.byteorder))
            out[:, :, plane] = rows.reshape(len(out), self._width, self._samples)

    def _decode(self, strip: int, across: range) -> Pixels:
        """Decode some of the segments that lie side by side."""
        page, width = self._page, self._segment_width
        columns = min(across.stop * width, self._width) - across.start * width
        out = self._empty(min(self._rows, self._height - strip * self._rows), columns)

        def place(position: tuple[int, int]) -> None:
            plane, column = position
            index = (plane * self._down + strip) * self._across + column
            left = (column - across.start) * width
            data = self._read_bytes(index, 0, page.databytecounts[index])
            part = out[:, left : left + width, plane]
            if data is None:
                part[...] = self.fill
                return
            pixels = decode_segment(page, data, index)[: len(out), : part.shape[1]]
            if pixels.shape[:2] != part.shape[:2]:  # NumPy would repeat a single row
                raise self._damaged(index, "has too few pixels")
            part[...] = pixels

        threads = 1 if out.nbytes < _THREADS_FROM_BYTES else thread_count()
        map_on_threads(place, list(itertools.product(range(self._planes), across)), threads)
        return out

    def read(self, start: int, stop: int, columns: slice) -> Block:
        left, right, _ = columns.indices(self._width)
        across = range(left // self._segment_width, (right - 1) // self._segment_width + 1)
        skipped = across.start * self._segment_width
        parts = []
        for strip in range(start // self._rows, (stop - 1) // self._rows + 1):
            top = strip * self._rows
            first, end = max(start, top) - top, min(stop - top, self._rows)
            if self._is_raw:
                self._read_raw(strip, first, rows := self._empty(end - first, self._width))
            else:
                kept = self._kept  # other threads may read other parts
                if kept is None or kept[0] != (strip, across):
                    kept = (strip, across), self._decode(strip, across)
                rows = kept[1][first:end]
                self._kept = None if end == len(kept[1]) else kept
            parts.append(rows[:, left - skipped : right - skipped])
        out = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return Block(out.reshape(*out.shape[:2], -1))

"""Writing pages as a losslessly compressed TIFF, a band of rows at a time."""

import contextlib
import functools
import itertools
import os
import struct
import tempfile
import zlib
from collections.abc import Callable, Generator, Iterator
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile

from ..._engine.tiling import round_up
from ..._image.lazy import Pixels
from ..._jit.threads import thread_count
from ..._workers import map_on_threads
from ..deflating import FAST_LEVEL, fast_zlib, fastest_within
from ..document import TILE_SIDE, Document, Page, Tag, Written
from . import COLORMAP, ORIENTATION_TAG, SOFTWARE, SUBFILE_TYPE, shorts
from .patching import drop_unit_resolutions, mark_stacks_as_apart

# LZW can make noise half again as large, and plain TIFF ends at 4 GiB.
_BIGTIFF_FROM_BYTES = 2**32 * 0.6
_MOST_PLAIN_BYTES = 2**32 - 2**27
_STRIP_BYTES = 2**18
_MOST_STRIP_BYTES = 2**31  # uncompressed; other readers cannot hold a longer one
_THREADS_FROM_BYTES = 2**20
_SEGMENTS_PER_SAMPLE = 48
_EXCESS = 1.07
_WAITING_PLANES_MEMORY = 2**24

_Compress = Callable[[Any], Any]
_LIBDEFLATE: list[_Compress] = [
    lambda data: imagecodecs.deflate_encode(data, 1),
    lambda data: imagecodecs.deflate_encode(data, 3),
]
_ISAL: list[_Compress] = [lambda data: fast_zlib.compress(data, FAST_LEVEL)]
_CODECS: dict[str, tuple[int, list[_Compress]]] = {
    "none": (1, [lambda data: data]),
    "lzw": (5, [lambda data: imagecodecs.lzw_encode(data)]),
    "deflate": (8, _LIBDEFLATE if fast_zlib is zlib else _ISAL + _LIBDEFLATE),
    "zstd": (50000, [lambda data: imagecodecs.zstd_encode(data)]),
}
"""For each compression: its TIFF number, and its encoders from the fastest to the smallest."""


def is_planar(page: Page) -> bool:
    """Tell whether to write a plane for each sample. Readers disagree about interleaved bits."""
    return page.samples.per_pixel > 1 and (page.form.is_planar or page.samples.dtype == bool)


def _has_strips(page: Page) -> bool:
    return page.form.has_strips and not (is_planar(page) and page.samples.dtype == bool)


def _segment_shape(page: Page) -> tuple[int, int]:
    if _has_strips(page):
        return min(max(_STRIP_BYTES // page.row_size, 1), page.height), page.width
    # Some versions of libtiff refuse an uncompressed tile that is no multiple of 1024 bytes.
    height, width = (min(TILE_SIDE, round_up(n, 32)) for n in (page.height, page.width))
    return page.form.tile or (height, width)


def _stored_size(page: Page) -> int:
    rows, columns = _segment_shape(page)
    return round_up(page.height, rows) * round_up(page.width, columns) * page.row_size // page.width


def _in_whole_rows(bands: Iterator[Pixels], rows: int) -> Iterator[Pixels]:
    """Yield bands of a multiple of `rows`, but for the last."""
    waiting: list[Pixels] = []
    for band in bands:
        if waiting:
            missing = rows - sum(map(len, waiting))
            waiting.append(band[:missing])
            if len(band) < missing:
                continue
            yield np.concatenate(waiting)
            band = band[missing:]
        whole = len(band) // rows * rows
        if whole:
            yield band[:whole]
        waiting = [band[whole:].copy()] if whole < len(band) else []
    if waiting:
        yield np.concatenate(waiting)


class _Writer:
    def __init__(self, file: BinaryIO, document: Document, compression: str, is_big: bool) -> None:
        self._file, self._document, self._compression = file, document, compression
        self._is_big = is_big
        self.tiff = tifffile.TiffWriter(
            file, bigtiff=is_big, byteorder=document.byteorder, ome=False
        )

    def _predicts(self, page: Page) -> bool:
        dtype, is_compressed = page.samples.dtype, self._compression != "none"
        is_known = self._compression in self._document.strip_predictors and not is_planar(page)
        is_read = self._is_big or is_known
        return (
            is_compressed
            and (is_read or not _has_strips(page))
            and dtype.kind in "iu"
            and dtype.itemsize <= 4
        )

    def _as_stored(self, pixels: Pixels) -> Pixels:
        return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(self._document.byteorder))

    def _uncompressed(self, page: Page, pixels: Pixels) -> Pixels:
        rows, columns = _segment_shape(page)
        if pixels.shape[:2] != (rows, columns) and not _has_strips(page):
            pixels = np.pad(
                pixels, [(0, rows - len(pixels)), (0, columns - pixels.shape[1]), (0, 0)]
            )
        if pixels.dtype.kind == "b":
            pixels = np.packbits(pixels, axis=1)
        elif self._predicts(page):
            pixels, plain = np.empty(pixels.shape, pixels.dtype), pixels
            pixels[:, 0] = plain[:, 0]
            np.subtract(plain[:, 1:], plain[:, :-1], out=pixels[:, 1:])
        return self._as_stored(pixels).reshape(-1).view(np.uint8)

    def _encode(self, page: Page, compress: _Compress, pixels: Pixels | None) -> bytes:
        return b"" if pixels is None else bytes(compress(self._uncompressed(page, pixels)))

    def _compressor(self, page: Page, parts: list[Pixels | None]) -> _Compress:
        """Choose an encoder by trying a sample of a band's segments, unless they are few."""
        ways = _CODECS[self._compression][1]
        sampled = parts[_SEGMENTS_PER_SAMPLE // 2 :: _SEGMENTS_PER_SAMPLE - 1]
        samples = [self._uncompressed(page, part) for part in sampled if part is not None]
        return fastest_within(_EXCESS, ways, samples) if samples and ways[1:] else ways[-1]

    def _encoded_bands(self, page: Page, bands: Iterator[Pixels]) -> Iterator[list[list[bytes]]]:
        """For each band, yield the segments of each plane."""
        (rows, columns), numbers = _segment_shape(page), itertools.count()
        count = page.samples.per_pixel
        planes = [slice(n, n + 1) for n in range(count)] if is_planar(page) else [slice(None)]
        for band in _in_whole_rows(bands, rows):
            corners = itertools.product(range(0, len(band), rows), range(0, page.width, columns))
            is_missing = {corner: next(numbers) in page.form.missing_tiles for corner in corners}
            parts = [
                None if is_missing[y, x] else band[y : y + rows, x : x + columns, plane]
                for plane in planes
                for y, x in is_missing
            ]
            threads = thread_count() if band.nbytes > _THREADS_FROM_BYTES else 1
            encode = functools.partial(self._encode, page, self._compressor(page, parts))
            encoded, step = map_on_threads(encode, parts, threads), len(is_missing)
            yield [encoded[start : start + step] for start in range(0, len(encoded), step)]

    def _segments(self, page: Page, bands: Iterator[Pixels]) -> Generator[bytes, None, None]:
        """The planes after the first wait, on the output's disk if they are large."""
        later: list[tuple[int, int, int]] = []  # the plane, start and size of each segment
        folder = os.path.dirname(self._file.name)
        with tempfile.SpooledTemporaryFile(_WAITING_PLANES_MEMORY, dir=folder) as waiting:
            for first, *others in self._encoded_bands(page, bands):
                yield from first
                for plane, segments in enumerate(others):
                    later += [(plane, waiting.tell(), waiting.write(each)) for each in segments]
            for _, start, size in sorted(later, key=lambda each: each[0]):
                waiting.seek(start)
                yield waiting.read(size)

    def _options(self, page: Page, planes: int = 1) -> dict[str, Any]:
        samples, form, count = page.samples, page.form, page.samples.per_pixel
        shape: tuple[int, ...] = page.height, page.width
        if count > 1:
            shape = (count, *shape) if is_planar(page) else (*shape, count)
        tags = dict(form.tags)
        if form.subfiletype:  # as an option, tifffile would refuse a mask for each band
            value = struct.pack(f"{self._document.byteorder}I", form.subfiletype)
            tags[SUBFILE_TYPE] = [Tag(tifffile.DATATYPE.LONG, 1, value)]
        if page.orientation != 1:
            tags[ORIENTATION_TAG] = shorts([page.orientation], self._document.byteorder)
        gray = "miniswhite" if form.to_stored else "minisblack"
        options: dict[str, Any] = {
            "shape": (planes, *shape) if planes > 1 else shape,
            "dtype": samples.dtype,
            "photometric": form.photometric or ("rgb" if samples.colors == 3 else gray),
            "planarconfig": None if count == 1 else "separate" if is_planar(page) else "contig",
            "extrasamples": samples.extras or None,
            "iccprofile": page.icc_profile,
            "subifds": form.subifds,
            "software": False if tags.get(SOFTWARE) else "dles-numba",
            "metadata": None,
        }
        has_palette = samples.dtype == np.uint8 or page.is_indexed
        if form.colormap is not None and has_palette and count == 1:
            padding = [(0, 0), (0, 256**samples.dtype.itemsize - form.colormap.shape[1])]
            options.update(photometric="palette", colormap=np.pad(form.colormap, padding))
        elif form.colormap is not None:
            tags[COLORMAP] = shorts(form.colormap, self._document.byteorder)
        options["extratags"] = [(code, *tag, True) for code, each in tags.items() for tag in each]
        if page.resolution:
            options.update(resolution=page.resolution[:2], resolutionunit=page.resolution.unit)
        return options

    def write_array(self, first: Page, listed: int, bands: Iterator[Pixels]) -> None:
        """Write uncompressed planes back to back. Only the first `listed` get a page."""
        options = self._options(first, listed)
        start = self.tiff.write(None, rowsperstrip=first.height, returnoffset=True, **options)
        assert start is not None
        self._file.seek(start[0])
        for band in bands:
            self._file.write(self._as_stored(band).data)

    def write_page(self, page: Page, bands: Iterator[Pixels]) -> None:
        if page.form.to_stored:
            bands = map(page.form.to_stored, bands)
        is_plain = self._compression == "none" and page.samples.dtype != bool
        if is_plain and _has_strips(page) and page.size < _MOST_STRIP_BYTES and not is_planar(page):
            return self.write_array(page, 1, bands)
        options, shape = self._options(page), _segment_shape(page)
        options.update({"rowsperstrip": shape[0]} if _has_strips(page) else {"tile": shape})
        segments, code = self._segments(page, bands), _CODECS[self._compression][0]
        with contextlib.closing(segments):
            self.tiff.write(segments, compression=code, predictor=self._predicts(page), **options)


def write_tiff(
    file: BinaryIO, document: Document, pages: Iterator[Written], compression: str
) -> None:
    size = sum(_stored_size(page) for page in document.pages)
    is_one_array = (
        document.is_one_array
        and compression == "none"
        and document.pages[0].size < _MOST_PLAIN_BYTES
    )
    # The readers that expect planes back to back know no BigTIFF. They find the planes beyond 4 GiB
    # without a page for each.
    writer = _Writer(file, document, compression, size > _BIGTIFF_FROM_BYTES and not is_one_array)
    with writer.tiff:
        if is_one_array:
            listed = len(document.pages) if size < _MOST_PLAIN_BYTES else 1
            writer.write_array(document.pages[0], listed, (b for _, bands in pages for b in bands))
        else:
            for page, bands in pages:
                writer.write_page(page, bands)
    if any(page.resolution is None for page in document.pages):
        drop_unit_resolutions(file)
    if compression == "none" and not is_one_array:
        mark_stacks_as_apart(file, min(page.size for page in document.pages))

"""From the results of blocks to bands of rows, in a file's order, with levels and masks."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import RefusedValueError
from .._formats.document import (
    MASK_PAGE,
    REDUCED,
    UNSPECIFIED,
    Document,
    Flags,
    Page,
    Pixels,
    Role,
    Samples,
    Written,
    subsampling,
)
from ._blocks import Block
from ._filtering import COLLISIONS

_BAND_SAMPLES = 2**22  # of a page that is copied, and of a mask


class Band(NamedTuple):
    """Some rows of a page."""

    page: Page
    top: int
    pixels: Pixels


def _reduced(band: Band, level: Page) -> Band:
    """Return the part of a level that lies in a band of its base, which may be no rows."""
    rows = subsampling(band.page.height, level.height, level.step) - band.top
    top, end = np.searchsorted(rows, [0, len(band.pixels)])
    columns = subsampling(band.page.width, level.width, level.step)
    return Band(level, int(top), band.pixels[rows[top:end]].take(columns, 1))


def with_levels(bands: Iterator[Band], pages: list[Page]) -> Iterator[Band]:
    levels: dict[Page | None, list[Page]] = {}
    for page in pages:
        if page.role is Role.LEVEL:
            levels.setdefault(page.base, []).append(page)
    for band in bands:
        yield band
        parts = (_reduced(band, level) for level in levels.get(band.page, ()))
        yield from (part for part in parts if len(part.pixels))


class Validity:
    """Which pixels of a page are invalid, a bit for each, from `start` on in a scratch file."""

    def __init__(self, page: Page, file: IO[bytes], start: int) -> None:
        self._page, self._file, self._start = page, file, start
        self._flags_per_pixel = 1
        self._bands_differ = False
        self.has_collisions = False
        """Whether a valid result has the nodata value."""

    def add(self, band: Band, invalid: Flags) -> None:
        self._flags_per_pixel = invalid.shape[-1]
        if self._flags_per_pixel > 1 and not self._bands_differ:
            self._bands_differ = bool((invalid[..., 1:] != invalid[..., :1]).any())
        packed = np.packbits(invalid.reshape(len(invalid), -1), axis=1)
        self._file.seek(self._start + band.top * packed.shape[1])
        self._file.write(packed.tobytes())

    def _valid_bands(self) -> Iterator[Band]:
        page, count = self._page, self._page.width * self._flags_per_pixel
        rows, row_size = max(_BAND_SAMPLES // count, 1), -(-count // 8)
        for top in range(0, page.height, rows):
            self._file.seek(self._start + top * row_size)
            data = self._file.read(min(rows, page.height - top) * row_size)
            packed = np.frombuffer(data, np.uint8).reshape(-1, row_size)
            valid = np.unpackbits(~packed, 1, count).reshape(len(packed), page.width, -1)
            yield Band(
                page,
                top,
                valid * np.uint8(255) if self._bands_differ else valid[..., :1].view(bool),
            )

    def mask_for(self, page: Page, is_first_in_file: bool) -> Written:
        """Return the mask of the page or of one of its levels, as GDAL stores it."""
        extras = (UNSPECIFIED,) * (self._flags_per_pixel - 1)
        samples = (
            Samples(np.dtype(np.uint8), 1, extras)
            if self._bands_differ
            else Samples(np.dtype(bool), 1)
        )
        mask = Page(page.height, page.width, samples, page.read_stored, sidecar=page.sidecar)
        mask.form.has_strips = page.form.has_strips
        is_reduced = page.role is Role.LEVEL and not is_first_in_file
        mask.form.subfiletype = MASK_PAGE | REDUCED if is_reduced else MASK_PAGE
        mask.form.photometric = None if self._bands_differ else "mask"
        bands = self._valid_bands()
        return mask, (
            (band if page is self._page else _reduced(band, page)).pixels for band in bands
        )


class Shelf:
    """Hands out bands in the order of the pages. Early ones are kept, on disk if they are many."""

    def __init__(self, bands: Iterator[Band], file: IO[bytes]) -> None:
        self._bands, self._file = bands, file
        self._waiting: dict[tuple[Page, int], tuple[int, tuple[int, ...]]] = {}

    def _take(self, page: Page, top: int) -> Pixels:
        if (page, top) in self._waiting:
            offset, shape = self._waiting.pop((page, top))
            self._file.seek(offset)
            data = self._file.read(math.prod(shape) * page.samples.dtype.itemsize)
            if not self._waiting:
                self._file.truncate(0)
            return np.frombuffer(data, page.samples.dtype).reshape(shape)
        while (band := next(self._bands))[:2] != (page, top):
            self._waiting[band.page, band.top] = self._file.seek(0, 2), band.pixels.shape
            self._file.write(band.pixels.tobytes())
        return band.pixels

    def bands_of(self, page: Page) -> Iterator[Pixels]:
        top = 0
        while top < page.height:
            pixels = self._take(page, top)
            top += len(pixels)
            yield pixels


def _copied(page: Page) -> Iterator[Pixels]:
    rows = max(_BAND_SAMPLES // page.row_size, 1)
    for top in range(0, page.height, rows):
        yield page.read(top, min(top + rows, page.height)).pixels


def in_file_order(
    document: Document, shelf: Shelf, validities: dict[Page, Validity]
) -> Iterator[Written]:
    """The masks of an image and of its levels follow its last level."""
    runs = itertools.groupby(document.pages, lambda page: (page.base or page, page.sidecar))
    for (base, sidecar), run in runs:
        pages = list(run)
        for page in pages:
            yield page, _copied(page) if page.role is Role.COPY else shelf.bands_of(page)
        validity = validities.get(base)
        if validity is None:
            continue
        if validity.has_collisions and not base.has_invalid:
            way = (
                "so a mask now marks the invalid ones"
                if document.takes_masks
                else "and this kind of file has no mask to tell them apart"
            )
            document.notices.append(f"{COLLISIONS}, {way}")
        if document.takes_masks and (base.needs_mask or validity.has_collisions):
            for page in pages:
                yield validity.mask_for(page, bool(sidecar) and page is pages[0])


class Pages(NamedTuple):
    """Where the result of a source goes."""

    pages: NDArray[np.object_]
    """Along the last axis, pages share out the samples."""
    order: Sequence[int]
    """The source's axes: those of the pages, of the rows and the columns, and of the samples."""

    def arranged(self, block: Pixels) -> Pixels:
        turned = block.transpose(self.order)
        return turned.reshape(*turned.shape[: self.pages.ndim + 1], -1)


def narrowed(labels: Pixels, dtype: np.dtype[Any]) -> Pixels:
    if labels.dtype != dtype and (count := labels.max()) > np.iinfo(dtype).max:
        raise RefusedValueError(
            f"it has {count:,} objects, but this format holds only {dtype.name}; write a .tif"
        )
    return labels.astype(dtype, copy=False)


def page_bands(target: Pages, block: Block, validities: dict[Page, Validity]) -> Iterator[Band]:
    """Cut a result into the bands of its pages, and note which of their pixels are invalid."""
    rank = target.pages.ndim - 1
    *spans, rows = (block.box[axis] for axis in target.order[: rank + 1])
    pixels, invalid, collisions = target.arranged(block.pixels), block.invalid, block.collisions
    if invalid is not None and len(target.order) > rank + 3:  # several axes become samples
        invalid = np.broadcast_to(invalid, block.pixels.shape)
    invalid, collisions = (None if f is None else target.arranged(f) for f in (invalid, collisions))
    for plane in np.ndindex(*map(len, spans)):
        pages = target.pages[tuple(span[n] for span, n in zip(spans, plane, strict=True))]
        for page, own in zip(pages, np.split(pixels[plane], len(pages), -1), strict=True):
            yield (band := Band(page, rows.start, narrowed(own, page.samples.dtype)))
            if invalid is not None and pages[0] in validities:
                flags = invalid[plane]
                validities[page].add(
                    band, flags.any(-1, keepdims=True) if pages[1:].size else flags
                )
                if collisions is not None and not pages[0].needs_mask:
                    validities[page].has_collisions |= bool(collisions[plane].any())

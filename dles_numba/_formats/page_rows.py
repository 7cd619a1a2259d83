"""From blocks to the rows of pages in a file's order, with levels and masks."""

import itertools
import math
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from .._errors import RefusedValueError
from .._image.info import ImageInfo
from .._image.lazy import Block, Box, Flags, Pixels
from .._image.levels import picked, subsampled
from .._image.nodata import collisions
from .document import MASK_PAGE, REDUCED, UNSPECIFIED, Document, Page, Pages, Role, Samples, Written
from .losses import COLLISIONS
from .tiff import note_shape_like

_SAMPLES_AT_ONCE = 2**22  # of a page that is copied, and of a mask


class PageRows(NamedTuple):
    page: Page
    top: int
    pixels: Pixels


def _reduced(rows: PageRows, level: Page) -> PageRows:
    """Return the part of a level that lies in some rows of its base, which may be none."""
    base = rows.page
    picks = (
        picked(base.height, level.height, level.step),
        picked(base.width, level.width, level.step),
    )
    (own, _), pixels = subsampled(rows.pixels, (rows.top, 0), picks)
    return PageRows(level, own.start, pixels)


def with_levels(parts: Iterator[PageRows], pages: list[Page]) -> Iterator[PageRows]:
    levels: dict[Page | None, list[Page]] = {}
    for page in pages:
        if page.role is Role.LEVEL:
            levels.setdefault(page.base, []).append(page)
    for rows in parts:
        yield rows
        reduced = (_reduced(rows, level) for level in levels.get(rows.page, ()))
        yield from (each for each in reduced if len(each.pixels))


class Validity:
    """Which pixels of a page are invalid, a bit for each, from `start` on in a scratch file."""

    def __init__(self, page: Page, file: IO[bytes], start: int) -> None:
        self._page, self._file, self._start = page, file, start
        self._flags_per_pixel = 0
        self._bands_differ = False
        self.has_collisions = False
        """Whether a valid result has the nodata value."""

    def add(self, top: int, invalid: Flags) -> None:
        if not self._flags_per_pixel:  # flags with no stride are the same for all samples
            self._flags_per_pixel = invalid.shape[-1] if invalid.strides[-1] else 1
        invalid = invalid[..., : self._flags_per_pixel]
        if self._flags_per_pixel > 1 and not self._bands_differ:
            self._bands_differ = bool((invalid[..., 1:] != invalid[..., :1]).any())
        packed = np.packbits(invalid.reshape(len(invalid), -1), axis=1)
        self._file.seek(self._start + top * packed.shape[1])
        self._file.write(packed.tobytes())

    def _valid_rows(self) -> Iterator[PageRows]:
        page, count = self._page, self._page.width * self._flags_per_pixel
        rows, row_size = max(_SAMPLES_AT_ONCE // count, 1), -(-count // 8)
        for top in range(0, page.height, rows):
            self._file.seek(self._start + top * row_size)
            data = self._file.read(min(rows, page.height - top) * row_size)
            packed = np.frombuffer(data, np.uint8).reshape(-1, row_size)
            valid = np.unpackbits(~packed, 1, count).reshape(len(packed), page.width, -1)
            yield PageRows(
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
        mask = Page(page.height, page.width, samples, sidecar=page.sidecar)
        mask.form.has_strips = page.form.has_strips
        is_reduced = page.role is Role.LEVEL and not is_first_in_file
        mask.form.subfiletype = MASK_PAGE | REDUCED if is_reduced else MASK_PAGE
        mask.form.photometric = None if self._bands_differ else "mask"
        note_shape_like(mask, page)
        parts = self._valid_rows()
        return mask, (
            (each if page is self._page else _reduced(each, page)).pixels for each in parts
        )


class Shelf:
    """Hands out rows in the order of the pages. Early ones wait, on disk if they are many."""

    def __init__(self, parts: Iterator[PageRows], file: IO[bytes]) -> None:
        self._parts, self._file = parts, file
        self._waiting: dict[tuple[Page, int], tuple[int, tuple[int, ...]]] = {}

    def _take(self, page: Page, top: int) -> Pixels:
        if (page, top) in self._waiting:
            offset, shape = self._waiting.pop((page, top))
            self._file.seek(offset)
            data = self._file.read(math.prod(shape) * page.samples.dtype.itemsize)
            if not self._waiting:
                self._file.truncate(0)
            return np.frombuffer(data, page.samples.dtype).reshape(shape)
        while (rows := next(self._parts))[:2] != (page, top):
            self._waiting[rows.page, rows.top] = self._file.seek(0, 2), rows.pixels.shape
            self._file.write(rows.pixels.tobytes())
        return rows.pixels

    def rows_of(self, page: Page) -> Iterator[Pixels]:
        top = 0
        while top < page.height:
            pixels = self._take(page, top)
            top += len(pixels)
            yield pixels


def _copied(page: Page) -> Iterator[Pixels]:
    rows = max(_SAMPLES_AT_ONCE // page.row_size, 1)
    for top in range(0, page.height, rows):
        yield page.read(top, min(top + rows, page.height)).pixels


def in_file_order(
    document: Document, shelf: Shelf, validities: dict[Page, Validity], notices: list[str]
) -> Iterator[Written]:
    """The masks of an image and of its levels follow its last level."""
    runs = itertools.groupby(document.pages, lambda page: (page.base or page, page.sidecar))
    for (base, sidecar), run in runs:
        pages = list(run)
        for page in pages:
            yield page, _copied(page) if page.role is Role.COPY else shelf.rows_of(page)
        validity = validities.get(base)
        if validity is None:
            continue
        if validity.has_collisions and not base.has_invalid:
            way = (
                "so a mask now marks the invalid ones"
                if document.takes_masks
                else "and this kind of file has no mask to tell them apart"
            )
            notices.append(f"{COLLISIONS}, {way}")
        if document.takes_masks and (base.needs_mask or validity.has_collisions):
            for page in pages:
                yield validity.mask_for(page, bool(sidecar) and page is pages[0])


def _narrowed(labels: Pixels, dtype: np.dtype[Any]) -> Pixels:
    if labels.dtype != dtype and labels.max() > (most := np.iinfo(dtype).max):
        raise RefusedValueError(
            f"it has over {most:,} objects, but this format holds only {dtype.name}; write a .tif"
        )
    return labels.astype(dtype, copy=False)


def page_rows(
    layout: Pages, info: ImageInfo, box: Box, block: Block, validities: dict[Page, Validity]
) -> Iterator[PageRows]:
    """Cut a block into the rows of its pages, and note which of their pixels are invalid."""
    rank = layout.pages.ndim
    *spans, rows = (box[axis] for axis in layout.order[: rank + 1])

    def arranged(array: Pixels) -> Pixels:
        turned = array.transpose(layout.order)
        return turned.reshape(*turned.shape[: rank + 2], -1)

    colliding = None if layout.first.needs_mask else collisions(info, block)
    pixels = arranged(block.pixels)
    invalid, colliding = (None if f is None else arranged(f) for f in (block.invalid, colliding))
    for plane in np.ndindex(*map(len, spans)):
        page = layout.pages[tuple(span[n] for span, n in zip(spans, plane, strict=True))]
        yield PageRows(page, rows.start, _narrowed(pixels[plane], page.samples.dtype))
        if invalid is not None and page in validities:
            validities[page].add(rows.start, invalid[plane])
            if colliding is not None:
                validities[page].has_collisions |= bool(colliding[plane].any())

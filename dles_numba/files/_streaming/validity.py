"""Keeping track of invalid pixels, for a mask page where a nodata value cannot mark them."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._formats.document import UNSPECIFIED, Flags, Page, Role, Samples, Written
from .._formats.tiff.structure import MASK_PAGE, REDUCED
from .levels import Band, reduced

_MEMORY = 2**23
_BAND_PIXELS = 2**22


class Validity:
    """Which pixels of a page are invalid, a bit for each, on disk if they are many."""

    def __init__(self, page: Page, folder: Path) -> None:
        self._page = page
        self._file = tempfile.SpooledTemporaryFile(_MEMORY, dir=str(folder))  # noqa: SIM115
        self.close = self._file.close
        self._flags_per_pixel = 1
        self._bands_differ = False
        self.has_collisions = False
        """Whether a valid result has the nodata value."""

    def add(self, band: Band, invalid: Flags) -> None:
        self._flags_per_pixel = invalid.shape[-1]
        if self._flags_per_pixel > 1 and not self._bands_differ:
            self._bands_differ = bool((invalid[..., 1:] != invalid[..., :1]).any())
        packed = np.packbits(invalid.reshape(len(invalid), -1), axis=1)
        self._file.seek(band.top * packed.shape[1])
        self._file.write(packed.tobytes())

    def _valid_bands(self) -> Iterator[Band]:
        page, count = self._page, self._page.width * self._flags_per_pixel
        rows, row_size = max(_BAND_PIXELS // count, 1), -(-count // 8)
        for top in range(0, page.height, rows):
            self._file.seek(top * row_size)
            packed = np.frombuffer(self._file.read(rows * row_size), np.uint8).reshape(-1, row_size)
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
        mask.form.subfiletype = MASK_PAGE | REDUCED * is_reduced
        mask.form.photometric = None if self._bands_differ else "mask"
        bands = self._valid_bands()
        return mask, (
            (band if page is self._page else reduced(band, page)).pixels for band in bands
        )

"""Writing pages as a tiled, losslessly compressed TIFF, a band of rows at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO
from xml.sax.saxutils import escape

import tifffile

from ...._jit.pool import thread_count
from ...._layout.tiling import round_up
from ..document import Page, Pixels

TILE_SIDE = 256

# LZW can make noise half again as large, and plain TIFF ends at 4 GiB.
_BIGTIFF_FROM_BYTES = 2**32 * 0.6
_ENCODING_BUFFER_BYTES = 2**24
_CODEC_OPTIONS = {"deflate": {"level": 3}}


def _tile_shape(page: Page) -> tuple[int, int]:
    return min(TILE_SIDE, round_up(page.height, 16)), min(TILE_SIDE, round_up(page.width, 16))


def _stored_size(page: Page) -> int:
    rows, columns = _tile_shape(page)
    return round_up(page.height, rows) * round_up(page.width, columns) * page.row_size // page.width


def _tiles(page: Page, bands: Iterator[Pixels]) -> Iterator[Pixels]:
    rows, columns = _tile_shape(page)
    done = 0
    while done < page.height:
        band = next(bands)
        done += len(band)
        for top in range(0, len(band), rows):
            for left in range(0, page.width, columns):
                yield band[top : top + rows, left : left + columns]


def _renamed(description: bytes | None, source: Path, target: Path) -> bytes | None:
    """OME-XML names the file that holds the pixels, and their byte order."""
    if description is None or b"OME>" not in description[-32:]:
        return description
    old, new = (
        f'FileName="{escape(path.name)}"'.encode(errors="replace") for path in (source, target)
    )
    return description.replace(old, new).replace(b'BigEndian="true"', b'BigEndian="false"')


def _page_options(page: Page, compression: str) -> dict[str, Any]:
    samples = page.samples
    options: dict[str, Any] = {
        "shape": (page.height, page.width, samples.per_pixel)[: 2 + (samples.per_pixel > 1)],
        "dtype": samples.dtype,
        "photometric": "rgb" if samples.colors == 3 else "minisblack",
        "planarconfig": "contig" if samples.per_pixel > 1 else None,
        "extrasamples": samples.extras or None,
        "tile": _tile_shape(page),
        "iccprofile": page.icc_profile,
        "extratags": [(274, "H", 1, page.orientation, True)] if page.orientation != 1 else [],
        **page.tiff_options,
    }
    if page.resolution:
        options.update(resolution=page.resolution[:2], resolutionunit=page.resolution.unit)
    if compression != "none":
        options.update(
            compression="adobe_deflate" if compression == "deflate" else compression,
            compressionargs=_CODEC_OPTIONS.get(compression),
            predictor=samples.dtype.kind in "iu" and samples.dtype.itemsize <= 4,
        )
    return options


def write_tiff(
    file: BinaryIO,
    pages: list[Page],
    bands: Iterator[Pixels],
    compression: str,
    paths: tuple[Path, Path],
) -> None:
    """Write `bands`, which come page by page and are whole rows of tiles."""
    is_big = sum(map(_stored_size, pages)) > _BIGTIFF_FROM_BYTES
    with tifffile.TiffWriter(file, bigtiff=is_big, byteorder="<", ome=False) as writer:
        for page in pages:
            options = _page_options(page, compression)
            options["description"] = _renamed(options.get("description"), *paths)
            writer.write(
                _tiles(page, bands),
                metadata=None,
                software="dles-numba",
                maxworkers=thread_count() if page.size > _ENCODING_BUFFER_BYTES // 8 else 1,
                buffersize=_ENCODING_BUFFER_BYTES,
                **options,
            )

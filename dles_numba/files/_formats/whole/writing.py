"""Writing one whole page as PNG, JPEG, WebP or BMP."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from ...._errors import RefusedValueError
from ..color_spaces import palette_colors, without_premultiplication
from ..document import (
    ASSOCIATED_ALPHA,
    NO_UNIT,
    SCREEN_DPI,
    Document,
    Page,
    Pixels,
    Role,
    check_memory,
    is_transposed,
    upright,
)
from ..sniffing import PNG_SIGNATURE
from .png import packed_chunk
from .png_pixels import pixel_chunks

_PNG_COLOR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of samples
_PNG_PALETTE = 3
_INCHES_PER_METER = 1 / 0.0254
_LONGEST_SIDE = {"WEBP": 16383, "JPEG": 65500}
_MOST_DPI = {"PNG": 5e7, "BMP": 5e7, "JPEG": 65535, "WEBP": 0}
_PILLOW_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "BMP": {},
}


def _loses(page: Page, format_name: str) -> str | None:
    samples = page.samples
    dtypes = ("bool", "uint8", "uint16") if format_name == "PNG" else ("bool", "uint8")
    if samples.dtype.name not in dtypes:
        return f"its {samples.dtype.name} samples"
    if len(samples.extras) > (samples.colors == 3 or samples.bands.alpha is not None):
        return f"its {samples.per_pixel} samples per pixel"
    if page.is_indexed and (format_name not in ("PNG", "BMP") or samples.dtype != np.uint8):
        return "its palette"
    if samples.extras and format_name == "JPEG":
        return "its alpha"
    if max(page.height, page.width) > _LONGEST_SIDE.get(format_name, math.inf):
        return f"more than {_LONGEST_SIDE[format_name]:,} pixels a side"
    return None


def _left_out(document: Document, page: Page, format_name: str) -> Iterator[str]:
    yield from document.only_in_tiff
    roles = {each.role for each in document.pages}
    if Role.LEVEL in roles:
        yield "its lower levels"
    if Role.COPY in roles:
        yield "its label or overview images"
    if (
        page.form.colormap is not None and not page.is_indexed
    ) or page.form.photometric == "miniswhite":
        yield "its lookup table"
    if page.icc_profile and not _profile(page, format_name):
        yield "its color profile"
    dpi = _dots_per_inch(page)
    if dpi and not _dots_per_inch(page, format_name) and round(dpi[0]) not in SCREEN_DPI:
        yield f"its resolution of {dpi[0]:,.0f} dpi"


def fit_into(document: Document, format_name: str, max_memory: int) -> None:
    """Keep only the image. Refuse a format that would lose pixels, and name what else it loses."""
    page, *others = document.images
    if lost := f"its {len(others) + 1} pages" if others else _loses(page, format_name):
        raise RefusedValueError(f"{format_name} cannot hold {lost}; write a .tif")
    check_memory(page.size, max_memory, "write a .tif, which is streamed")
    if left_out := list(dict.fromkeys(_left_out(document, page, format_name))):
        document.notices.append(f"{format_name} cannot hold {' or '.join(left_out)}; a .tif would")
    if page.samples.extras and page.bands.alpha is None:
        document.notices.append(f"its fourth band becomes alpha in {format_name}")
    if format_name == "JPEG":
        document.notices.append("warning: JPEG is lossy and makes false colors; use PNG")
    document.pages, document.stacks, document.takes_masks = [page], [], False


def _profile(page: Page, format_name: str) -> bytes | None:
    # WebP stores gray as RGB, which a gray profile would not describe.
    has_place = format_name != "BMP" and (format_name != "WEBP" or page.samples.colors == 3)
    return page.icc_profile if has_place else None


def _dots_per_inch(page: Page, format_name: str | None = None) -> tuple[float, float] | None:
    """Return the resolution, if there is one and the format can hold it."""
    if page.resolution is None or page.resolution.unit == NO_UNIT:
        return None
    x, y = page.resolution.per_inch()
    if format_name and not (min(x, y) >= 0.5 and max(x, y) <= _MOST_DPI[format_name]):
        return None
    return (y, x) if is_transposed(page.orientation) else (x, y)


def _palette(page: Page, indices: Pixels) -> bytes:
    """Return three bytes for each color, and black for an index that a border has brought in."""
    assert page.form.colormap is not None
    colors = palette_colors(page.form.colormap)
    colors = colors if colors.itemsize == 1 else (colors >> 8).astype(np.uint8)
    return colors.tobytes().ljust(3 * (int(indices.max()) + 1), b"\0")


def _write_png(file: BinaryIO, pixels: Pixels, page: Page) -> None:
    chunks = list(page.png_chunks)
    if page.icc_profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(page.icc_profile)))
    if dpi := _dots_per_inch(page, "PNG"):
        per_meter = (round(value * _INCHES_PER_METER) for value in dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", *per_meter, 1)))
    if page.is_indexed:  # the palette follows the color space, and precedes its own alpha
        chunks.append((b"PLTE", _palette(page, pixels)))
        chunks.sort(key=lambda chunk: chunk[0] == b"tRNS")
    height, width, count = pixels.shape
    color_type = _PNG_PALETTE if page.is_indexed else _PNG_COLOR_TYPES[count]
    header = b"IHDR", struct.pack(">2I2B3x", width, height, 8 * pixels.itemsize, color_type)
    file.write(PNG_SIGNATURE + b"".join(packed_chunk(*chunk) for chunk in (header, *chunks)))
    file.writelines(pixel_chunks(pixels))
    file.write(packed_chunk(b"IEND", b""))


def write_whole(file: BinaryIO, bands: Iterator[Pixels], page: Page, format_name: str) -> None:
    """Write the page, with its pixels turned upright, since not all readers obey EXIF."""
    parts = list(bands)
    pixels = parts[0] if len(parts) == 1 else np.concatenate(parts)
    del parts
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    if page.samples.extras == (ASSOCIATED_ALPHA,):
        pixels = without_premultiplication(pixels)
    if pixels.shape[-1] == 2 and format_name != "PNG":
        pixels = pixels[..., [0, 0, 0, 1]]
    pixels = upright(pixels, page.orientation)
    if format_name == "PNG":
        return _write_png(file, pixels, page)

    pixels = np.ascontiguousarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)
    dpi, profile = _dots_per_inch(page, format_name), _profile(page, format_name)
    if format_name == "BMP" and page.samples.extras:  # Pillow would not mark it as alpha
        per_meter = round(dpi[0] * _INCHES_PER_METER) if dpi else None
        file.write(imagecodecs.bmp_encode(pixels, ppm=per_meter))
        return None
    # With no resolution, Pillow would give a BMP 96 dpi.
    dpi = dpi or ((0, 0) if format_name == "BMP" else None)
    metadata = {name: value for name, value in (("icc_profile", profile), ("dpi", dpi)) if value}
    from PIL import Image

    buffer = io.BytesIO()
    image = Image.fromarray(pixels)
    if page.is_indexed:
        image.putpalette(_palette(page, pixels))
    image.save(buffer, format_name, **_PILLOW_OPTIONS[format_name], **metadata)
    file.write(buffer.getbuffer())

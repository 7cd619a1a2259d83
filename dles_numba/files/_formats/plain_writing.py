"""Writing one whole page as PNG, JPEG, WebP or BMP."""

import io
import struct
import zlib
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image

from ..._errors import RefusedValueError
from .color_spaces import without_premultiplication
from .document import (
    ASSOCIATED_ALPHA,
    NO_UNIT,
    Document,
    Page,
    Pixels,
    check_memory,
    is_transposed,
    upright,
)

_PNG_HEADER_SIZE = 33  # the signature and the first chunk
_PNG_LEVEL = 3  # on photographs, a few percent larger than zlib's default and much faster
_INCHES_PER_METER = 1 / 0.0254
_PILLOW_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "BMP": {},
}


def check_fits(document: Document, format_name: str, max_memory: int) -> None:
    """Refuse a format that would lose part of the document."""
    page, *others = (page for page in document.pages if page.base is None)
    samples = page.samples
    dtypes = ("bool", "uint8", "uint16") if format_name == "PNG" else ("bool", "uint8")
    if others:
        lost = f"its {len(others) + 1} pages"
    elif samples.dtype.name not in dtypes:
        lost = f"its {samples.dtype.name} samples"
    elif len(samples.extras) > samples.has_alpha:
        lost = f"its {samples.per_pixel} samples per pixel"
    elif samples.has_alpha and format_name == "JPEG":
        lost = "its alpha"
    else:
        check_memory(page.size, max_memory, "write a .tif, which is streamed")
        return
    raise RefusedValueError(f"{format_name} cannot hold {lost}; write a .tif")


def _dots_per_inch(page: Page) -> tuple[float, float] | None:
    if page.resolution is None or page.resolution.unit == NO_UNIT:
        return None
    x, y = page.resolution.per_inch()
    return (y, x) if is_transposed(page.orientation) else (x, y)


def _encode_png(pixels: Pixels, page: Page) -> bytes:
    chunks = list(page.png_chunks)
    if page.icc_profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(page.icc_profile)))
    if dpi := _dots_per_inch(page):
        per_meter = (min(round(value * _INCHES_PER_METER), 2**31 - 1) for value in dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", *per_meter, 1)))
    metadata = b"".join(
        struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        for name, data in chunks
    )
    encoded = bytes(imagecodecs.png_encode(pixels, _PNG_LEVEL))
    return encoded[:_PNG_HEADER_SIZE] + metadata + encoded[_PNG_HEADER_SIZE:]


def encode(pixels: Pixels, page: Page, format_name: str) -> bytes:
    """Return a file's bytes. The pixels are turned upright: not all readers obey EXIF."""
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    if page.samples.extras == (ASSOCIATED_ALPHA,):
        pixels = without_premultiplication(pixels)
    if pixels.shape[-1] == 2 and format_name != "PNG":
        pixels = pixels[..., [0, 0, 0, 1]]
    pixels = upright(pixels, page.orientation)
    pixels = np.ascontiguousarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)

    if format_name == "PNG":
        return _encode_png(pixels, page)
    dpi = _dots_per_inch(page)
    if format_name == "BMP" and page.samples.has_alpha:  # Pillow would not mark it as alpha
        per_meter = round(dpi[0] * _INCHES_PER_METER) if dpi else None
        return bytes(imagecodecs.bmp_encode(pixels, ppm=per_meter))
    # WebP stores gray as RGB, which a gray profile would not describe.
    profile = None if format_name == "WEBP" and page.samples.colors == 1 else page.icc_profile
    metadata = {name: value for name, value in (("icc_profile", profile), ("dpi", dpi)) if value}
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, format_name, **_PILLOW_OPTIONS[format_name], **metadata)
    return buffer.getvalue()

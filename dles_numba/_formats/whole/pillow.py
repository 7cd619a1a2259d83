"""Reading JPEG, WebP, BMP and GIF through Pillow, and what a JPEG holds beside its pixels."""

import contextlib
import functools
import re
import zlib
from collections.abc import Callable
from numbers import Real
from typing import Any

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, GifImagePlugin, Image, JpegImagePlugin, WebPImagePlugin

from ..._errors import RefusedValueError
from ..._image.lazy import Block, Pixels
from ..._image.values import Values
from ..._storage.file_types import webp_chunk_names
from ..color_spaces import PALETTE_NOTICE, from_cmyk
from ..document import ALPHA, CENTIMETER, INCH, Document, Page, Resolution, Samples, list_unknown
from ..interface import Opening
from ..rasters import mask_with
from ..records import Record, from_line, values_in
from . import (
    ANIMATED,
    RESOLUTION_UNIT,
    X_RESOLUTION,
    Y_RESOLUTION,
    keep_palette,
    read_exif,
    whole_page,
)
from .png import keep_palette_alpha

_LONGEST_RECORD = 2**14
# For each pixel: Pillow's own picture, a converted one, and the bytes that NumPy gets of it.
_PILLOWS_BYTES, _DECODER_BYTES = 11, {"WEBP": 19}
_END = b"\xff\xd9"
_KNOWN_SEGMENTS = (b"JFIF", b"JFXX", b"Exif", b"ICC_PROFILE", b"Adobe", b"Photoshop", b"Ducky")


def _segment_name(marker: str, content: bytes) -> bytes:
    name = re.match(rb"[\w:/.-]{0,40}", content)
    assert name is not None
    return b"XMP" if b"ns.adobe.com" in name[0] else name[0] or marker.encode()


def _take_mask(page: Page, opening: Opening) -> bool:
    """Read GDAL's mask. After the JPEG come a deflated bit a pixel, and the JPEG's length."""
    with opening.path.open("rb") as file:
        size = file.seek(-4, 2)
        end = int.from_bytes(file.read(4), "little")
        if not 2 <= end < size or not file.seek(end - 2) or file.read(2) != _END:
            return False
        packed = file.read(size - end)
    count = page.height * page.width
    bits = zlib.decompressobj().decompress(packed, -(-count // 8))
    if len(bits) < count / 8:
        raise RefusedValueError("the file is damaged: its mask is cut short")
    flat = np.unpackbits(np.frombuffer(bits, np.uint8), count=count, bitorder="little")
    valid = flat.reshape(page.height, page.width, 1)
    mask = Page(
        page.height,
        page.width,
        Samples(valid.dtype, 1),
        lambda start, stop, columns: Block(valid[start:stop, columns]),
    )
    mask_with(page, mask)
    page.needs_mask = True
    return True


def _ends_with_image(opening: Opening) -> bool:
    with opening.path.open("rb") as file:
        file.seek(max(file.seek(0, 2) - 4096, 0))
        return file.read().rstrip(b"\0\xff\r\n ").endswith(_END)


def decode_jpeg(opening: Opening) -> Pixels | None:
    """Return Pillow's pixels in a third of its time, or None to leave a doubtful file to it.

    Both use libjpeg, but only Pillow notices that a file is cut short.
    """
    if _ends_with_image(opening):
        with contextlib.suppress(imagecodecs.Jpeg8Error):
            return np.asarray(imagecodecs.jpeg8_decode(opening.path.read_bytes()))
    return None


def read_jpeg_parts(document: Document, segments: list[Any], opening: Opening) -> None:
    names = [_segment_name(*each) for each in segments if each[0] != "COM"]
    list_unknown(document, "segment", names, _KNOWN_SEGMENTS)
    if not _ends_with_image(opening) and not _take_mask(document.pages[0], opening):
        document.unknown.append("data after the image")


# Opened directly, these skip Pillow's fixed limit on size; `max_memory` takes its place.
_READERS: dict[str, Callable[[str], Image.Image]] = {
    "JPEG": JpegImagePlugin.JpegImageFile,
    "WEBP": WebPImagePlugin.WebPImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
    "GIF": GifImagePlugin.GifImageFile,
}
_WEBP_CHUNKS = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"EXIF", b"ANIM", b"ANMF")


def _resolution(format_name: str, info: Any, exif: dict[int, Any]) -> Resolution | None:
    """Return the resolution that the file states.

    Pillow's "dpi" invents 72 for a JPEG with none.
    """
    if format_name != "JPEG" or info.get("jfif_unit") in (1, 2):
        (x, y), unit = info.get("dpi", (0, 0)), INCH
    else:
        x, unit = exif.get(X_RESOLUTION, 0), exif.get(RESOLUTION_UNIT, INCH)
        y = exif.get(Y_RESOLUTION, x)
    is_stated = unit in (INCH, CENTIMETER) and all(
        isinstance(n, Real) and float(n) > 0 for n in (x, y)
    )
    return Resolution(float(x), float(y), unit) if is_stated else None


def _record(format_name: str, info: Any, opening: Opening) -> Record | None:
    if format_name != "BMP":
        return from_line(info.get("xmp" if format_name == "WEBP" else "comment", b""))
    with opening.path.open("rb") as file:
        file.seek(max(file.seek(0, 2) - _LONGEST_RECORD, 0))
        return from_line(file.read())


def open_with_pillow(format_name: str, opening: Opening) -> Document:
    reader = functools.partial(_READERS[format_name], str(opening.path))
    with reader() as image:
        if getattr(image, "n_frames", 1) > 1:
            raise RefusedValueError(ANIMATED)
        mode = "RGBA" if image.has_transparency_data else "L" if image.mode in ("1", "L") else "RGB"
        is_cmyk, (width, height), info = image.mode == "CMYK", image.size, image.info
        segments, has_palette = getattr(image, "applist", []), image.mode == "P"
        is_bilevel, record = image.mode == "1", _record(format_name, info, opening)
        if (format_name, mode) == ("WEBP", "RGB") and values_in(record) is not Values.INTENSITY:
            mode = "L"  # we wrote it as gray, which WebP can only store as RGB
        if has_palette and opening.reads_indices(record):
            mode, palette = "P", bytes(image.getpalette() or ())
    profile = info.get("icc_profile")

    def decode() -> Pixels:
        if format_name == "JPEG" and not is_cmyk and (pixels := decode_jpeg(opening)) is not None:
            return pixels
        with reader() as image:
            return (
                from_cmyk(np.asarray(image), profile)
                if is_cmyk
                else np.asarray(image.convert(mode))
            )

    samples = Samples(np.dtype(np.uint8), min(len(mode), 3), (ALPHA,) if mode == "RGBA" else ())
    page = whole_page(height, width, samples, decode, opening)
    if format_name != "JPEG" or is_cmyk:
        page.decoder_bytes = height * width * _DECODER_BYTES.get(format_name, _PILLOWS_BYTES)
    document = Document([page], notices=["converted from CMYK to RGB"] if is_cmyk else [])
    if mode == "P":
        keep_palette(page, palette)
        if (transparent := info.get("transparency")) is not None:
            keep_palette_alpha(document, b"\xff" * transparent + b"\0")
    elif has_palette:
        document.notices.append(PALETTE_NOTICE)
    page.is_bilevel, document.record = is_bilevel, record
    if format_name == "JPEG":
        read_jpeg_parts(document, segments, opening)
    elif format_name == "WEBP":
        known = _WEBP_CHUNKS if document.record is None else (*_WEBP_CHUNKS, b"XMP ")
        with opening.path.open("rb") as file:
            list_unknown(document, "chunk", webp_chunk_names(file), known)
    page.icc_profile = None if is_cmyk else profile
    page.resolution = _resolution(format_name, info, read_exif(info.get("exif"), document))
    return document

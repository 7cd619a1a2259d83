"""Opening the formats that can only be decoded whole: PNG, JPEG, WebP and BMP."""

import functools
import os
import struct
import zlib
from collections.abc import Callable
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, WebPImagePlugin

from ..._errors import RefusedValueError
from .color_spaces import from_cmyk
from .document import (
    ALPHA,
    CENTIMETER,
    INCH,
    NO_UNIT,
    Document,
    Page,
    Pixels,
    Resolution,
    Samples,
    check_memory,
)
from .sniffing import PNG_SIGNATURE

# Opened directly, these skip Pillow's fixed limit on size; `max_memory` takes its place.
_PILLOW_READERS: dict[str, Callable[[str], Image.Image]] = {
    "JPEG": JpegImagePlugin.JpegImageFile,
    "WEBP": WebPImagePlugin.WebPImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
}
_KEPT_PNG_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt")
_ORIENTATION_TAG = 274
_LARGEST_PROFILE = 2**26
_ANIMATED = "it is an animation; save its frames as the pages of a TIFF"


def _rows_of(decode: Callable[[], Pixels]) -> Callable[[int, int], Pixels]:
    whole = functools.cache(lambda: np.atleast_3d(decode()))
    return lambda start, stop: whole()[start:stop]


def _png_chunks(path: Path) -> list[tuple[bytes, bytes]]:
    """Return the chunks, but for the pixels."""
    chunks = []
    with path.open("rb") as file:
        file.seek(len(PNG_SIGNATURE))
        while len(header := file.read(8)) == 8:
            size, name = struct.unpack(">I4s", header)
            if name == b"IDAT":
                file.seek(size + 4, os.SEEK_CUR)
            else:
                chunks.append((name, file.read(size + 4)[:size]))
    return chunks


def _orientation(exif: bytes | None) -> int:
    tags = Image.Exif()
    try:
        tags.load(exif or b"")
        return int(tags.get(_ORIENTATION_TAG, 1))
    except (SyntaxError, ValueError, TypeError, struct.error):
        return 1  # viewers also show an image with broken EXIF as it is stored


def _open_png(path: Path, max_memory: int) -> Document:
    listed = _png_chunks(path)
    chunks = dict(listed)
    if len(chunks.get(b"IHDR", b"")) < 10:
        raise RefusedValueError("the file is truncated")
    width, height, bits, color_type = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    has_alpha = color_type & 4 or b"tRNS" in chunks
    dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)
    samples = Samples(dtype, 3 if color_type & 2 else 1, (ALPHA,) if has_alpha else ())
    page = Page(height, width, samples, _rows_of(lambda: imagecodecs.png_decode(path.read_bytes())))
    _check_size(page, max_memory)
    if b"IEND" not in chunks:
        raise RefusedValueError("the file is truncated")
    if int.from_bytes(chunks.get(b"acTL", b"")[:4]) > 1:
        raise RefusedValueError(_ANIMATED)

    page.orientation = _orientation(chunks.get(b"eXIf"))
    page.png_chunks = tuple(chunk for chunk in listed if chunk[0] in _KEPT_PNG_CHUNKS)
    if b"iCCP" in chunks:
        compressed = chunks[b"iCCP"].partition(b"\0")[2][1:]
        page.icc_profile = zlib.decompressobj().decompress(compressed, _LARGEST_PROFILE)
    if b"pHYs" in chunks:
        x, y, per_meter = struct.unpack(">IIB", chunks[b"pHYs"])
        page.resolution = (
            Resolution((x, 100), (y, 100), CENTIMETER) if per_meter else Resolution(x, y, NO_UNIT)
        )
    return Document([page])


def _open_with_pillow(path: Path, format_name: str, max_memory: int) -> Document:
    with _PILLOW_READERS[format_name](str(path)) as image:
        if getattr(image, "n_frames", 1) > 1:
            raise RefusedValueError(_ANIMATED)
        mode = "L" if image.mode in ("1", "L") else "RGBA" if image.has_transparency_data else "RGB"
        is_cmyk, (width, height), info = image.mode == "CMYK", image.size, image.info
    profile = info.get("icc_profile")

    def decode() -> Pixels:
        with _PILLOW_READERS[format_name](str(path)) as image:
            return (
                from_cmyk(np.asarray(image), profile)
                if is_cmyk
                else np.asarray(image.convert(mode))
            )

    samples = Samples(np.dtype(np.uint8), min(len(mode), 3), (ALPHA,) if mode == "RGBA" else ())
    page = Page(
        height, width, samples, _rows_of(decode), orientation=_orientation(info.get("exif"))
    )
    _check_size(page, max_memory)
    page.icc_profile = None if is_cmyk else profile
    if all(value > 0 for value in info.get("dpi", [0])):
        page.resolution = Resolution(float(info["dpi"][0]), float(info["dpi"][1]), INCH)
    return Document([page], notices=["converted from CMYK to RGB"] if is_cmyk else [])


def _check_size(page: Page, max_memory: int) -> None:
    check_memory(page.size, max_memory, "convert it to a tiled TIFF, which is streamed")


def open_plain(path: Path, format_name: str, max_memory: int) -> Document:
    """Read the header; the pixels are decoded when they are first asked for."""
    if format_name == "PNG":
        return _open_png(path, max_memory)
    return _open_with_pillow(path, format_name, max_memory)

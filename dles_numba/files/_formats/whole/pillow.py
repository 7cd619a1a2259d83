"""Reading JPEG, WebP, BMP and GIF, through Pillow."""

import functools
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, GifImagePlugin, Image, JpegImagePlugin, WebPImagePlugin

from ...._errors import RefusedValueError
from ..color_spaces import PALETTE_NOTICE, from_cmyk
from ..document import ALPHA, CENTIMETER, INCH, Document, Opening, Pixels, Resolution, Samples
from ..sniffing import webp_chunk_names
from ..unknown import list_unknown
from .common import (
    ANIMATED,
    RESOLUTION_UNIT,
    X_RESOLUTION,
    Y_RESOLUTION,
    keep_palette,
    read_exif,
    whole_page,
)
from .jpeg import decode_jpeg, read_jpeg_parts
from .png import keep_palette_alpha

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


def open_with_pillow(format_name: str, opening: Opening) -> Document:
    reader = functools.partial(_READERS[format_name], str(opening.path))
    with reader() as image:
        if getattr(image, "n_frames", 1) > 1:
            raise RefusedValueError(ANIMATED)
        mode = "RGBA" if image.has_transparency_data else "L" if image.mode in ("1", "L") else "RGB"
        is_cmyk, (width, height), info = image.mode == "CMYK", image.size, image.info
        segments, has_palette = getattr(image, "applist", []), image.mode == "P"
        if has_palette and opening.indices:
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
    document = Document([page], notices=["converted from CMYK to RGB"] if is_cmyk else [])
    if mode == "P":
        keep_palette(page, palette)
        if (transparent := info.get("transparency")) is not None:
            keep_palette_alpha(document, b"\xff" * transparent + b"\0")
    elif has_palette:
        document.notices.append(PALETTE_NOTICE)
    if format_name == "JPEG":
        read_jpeg_parts(document, segments, opening)
    elif format_name == "WEBP":
        with opening.path.open("rb") as file:
            list_unknown(document, "chunk", webp_chunk_names(file), _WEBP_CHUNKS)
    page.icc_profile = None if is_cmyk else profile
    page.resolution = _resolution(format_name, info, read_exif(info.get("exif"), document))
    return document

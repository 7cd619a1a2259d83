"""The formats that are decoded and encoded whole. This file has what their readers share."""

import functools
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._image.lazy import Block, Pixels
from ..._run.memory import check_memory, hold
from ..color_spaces import full_scale, unscaled_notice
from ..document import ALPHA, UNSPECIFIED, Document, Page, Samples
from ..interface import Opening

ANIMATED = "it is an animation; save its frames as the pages of a TIFF"
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
_WAY_OUT = "convert it to a tiled TIFF, which is streamed"
_KEPT_OR_TRIVIAL = {ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, 531}


def reserve(size: int, opening: Opening) -> None:
    """Call this before a reader takes so many bytes to open a file. It waits for the room."""
    check_memory(size, opening.max_memory, _WAY_OUT)
    hold(size)


def whole_page(
    height: int, width: int, samples: Samples, decode: Callable[[], Pixels], opening: Opening
) -> Page:
    """Return a page whose pixels are decoded when they are first asked for."""
    whole = functools.cache(lambda: np.atleast_3d(decode()))
    page = Page(
        height, width, samples, lambda start, stop, columns: Block(whole()[start:stop, columns])
    )
    page.decoder_bytes = page.size // 2  # the encoded file
    check_memory(page.size, opening.max_memory, _WAY_OUT)
    return page


def decoded_document(pixels: Pixels, bits: int, has_alpha: bool, opening: Opening) -> Document:
    """Return the document for pixels with so many `bits` in use.

    As in TIFF, fewer than 8 bits are scaled up to 8, and more are kept as they are.
    """
    pixels, notices = np.atleast_3d(pixels), []
    height, width, count = pixels.shape
    colors = 3 if count >= 3 else 1
    extras = tuple(
        ALPHA if has_alpha and n == count - 1 else UNSPECIFIED for n in range(colors, count)
    )
    if pixels.dtype.kind == "u" and bits < 8 * pixels.itemsize:
        scaled = np.s_[..., 0 if bits < 8 else count - has_alpha :]
        pixels[scaled] = np.rint(pixels[scaled] * (full_scale(pixels) / (2**bits - 1)))
        notices = [unscaled_notice(bits, pixels.dtype)] if bits > 8 else []
    page = whole_page(height, width, Samples(pixels.dtype, colors, extras), lambda: pixels, opening)
    return Document([page], notices=notices)


def read_exif(exif: bytes | None, document: Document) -> dict[int, Any]:
    """Set the orientation, and return the tags."""
    if not exif:
        return {}
    from PIL import Image

    reader = Image.Exif()
    try:
        reader.load(exif)
        tags = dict(reader)
        document.pages[0].orientation = int(tags.get(ORIENTATION, 1))
    except (SyntaxError, ValueError, TypeError, struct.error):
        return {}  # viewers also show an image with broken EXIF as it is stored
    if tags.keys() - _KEPT_OR_TRIVIAL:
        document.unknown.append("EXIF data (but for orientation and resolution)")
    return tags


def keep_palette(page: Page, colors: bytes) -> None:
    """For a page whose samples are indices. `colors` has three bytes for each."""
    rows = np.frombuffer(colors, np.uint8, len(colors) // 3 * 3).reshape(-1, 3)
    page.form.colormap, page.is_indexed = rows.T * np.uint16(257), True

"""What a JPEG holds beside its pixels."""

import contextlib
import re
import zlib
from typing import Any

import imagecodecs
import numpy as np

from ...._errors import RefusedValueError
from ..document import Document, Opening, Page, Pixels, Rows, Samples
from ..rasters import mask_with
from ..unknown import list_unknown

_END = b"\xff\xd9"
_KNOWN_SEGMENTS = (b"JFIF", b"JFXX", b"Exif", b"ICC_PROFILE", b"Adobe", b"Photoshop", b"Ducky")


def _segment_name(marker: str, content: bytes) -> bytes:
    name = re.match(rb"[\w:/.-]{0,40}", content)
    assert name is not None
    return b"XMP" if b"ns.adobe.com" in name[0] else name[0] or marker.encode()


def _take_mask(page: Page, opening: Opening) -> bool:
    """Read GDAL's mask: a deflated bit for each pixel after the JPEG, and then
    the JPEG's length.
    """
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
        lambda start, stop, columns: Rows(valid[start:stop, columns]),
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

"""File formats, known by their content, and the headers of their chunks."""

import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

SUFFIXES = {
    "TIFF": (".tif", ".tiff", ".btf", ".tf8"),
    "PNG": (".png",),
    "JPEG": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "WEBP": (".webp",),
    "BMP": (".bmp",),
}
PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BMP_HEADER_SIZES = (12, 40, 52, 56, 64, 108, 124)


class Format(NamedTuple):
    name: str
    is_lossy: bool = False


def format_of_suffix(path: Path) -> str | None:
    return next((name for name, ends in SUFFIXES.items() if path.suffix.lower() in ends), None)


def _webp_chunk_names(file: BinaryIO) -> Iterator[bytes]:
    file.seek(12)
    while len(header := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        yield name
        file.seek(size + size % 2, os.SEEK_CUR)


def sniff(path: Path) -> Format | None:
    """Return the format of a file, or None if it is no image that we read."""
    with path.open("rb") as file:
        head = file.read(18)
        if head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            return Format("TIFF")
        if head.startswith(PNG_SIGNATURE):
            return Format("PNG")
        if head.startswith(b"\xff\xd8\xff"):
            return Format("JPEG", is_lossy=True)
        if head[:4] == b"RIFF" and head[8:12] == b"WEBP":
            return Format("WEBP", is_lossy=b"VP8L" not in _webp_chunk_names(file))
        if head[:2] == b"BM" and int.from_bytes(head[14:], "little") in _BMP_HEADER_SIZES:
            return Format("BMP")
    return None

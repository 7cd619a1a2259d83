"""File formats, known by their content."""

import os
import re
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
"""Of the formats that we write."""

VENDOR_SUFFIXES = (".svs", ".qptiff", ".scn")
"""An output may have one if the input is that kind of TIFF."""

READ_ONLY_SUFFIXES: tuple[str, ...] = (
    ".gif",
    ".pbm",
    ".pgm",
    ".ppm",
    ".pnm",
    ".pam",
    ".pfm",
    ".avif",
    ".jxl",
)
READ_ONLY_SUFFIXES += (".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx")

STORE = "Zarr"
STORE_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs")

NOT_AN_IMAGE = "it is not a TIFF, PNG, JPEG, WebP or BMP image"
PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BMP_HEADER_SIZES = (12, 40, 52, 56, 64, 108, 124)


class Format(NamedTuple):
    name: str
    written_as: str
    """In a folder. Saving with loss would make false colors."""

    @property
    def is_read_only(self) -> bool:
        return self.name not in SUFFIXES


_SIGNATURES = {
    rb"II[*+]\0|MM\0[*+]": Format("TIFF", "TIFF"),
    re.escape(PNG_SIGNATURE): Format("PNG", "PNG"),
    rb"\xff\xd8\xff": Format("JPEG", "PNG"),
    rb"GIF8[79]a": Format("GIF", "PNG"),
    rb"P[1-6]\s+[#\d]|P[1-6]#|P7\s+[#A-Z]": Format("PNM", "PNG"),
    rb"P[Ff]\s+\d+\s+\d": Format("PNM", "TIFF"),
    rb"....ftyp(....){0,12}?avi[fs]": Format("AVIF", "PNG"),
    # These can hold signed or float samples, and any number of them.
    rb"\0\0\0\x0cjP  \r\n|\xff\x4f\xff\x51": Format("JPEG 2000", "TIFF"),
    rb"\0\0\0\x0cJXL \r\n|\xff\x0a": Format("JPEG XL", "TIFF"),
}


def format_of_suffix(path: Path) -> str | None:
    return next((name for name, ends in SUFFIXES.items() if path.suffix.lower() in ends), None)


def is_store(path: Path) -> bool:
    """Return whether it is the folder of a Zarr array or group."""
    return any(os.path.isfile(path / name) for name in STORE_METADATA[:3])


def format_of_target(path: Path) -> str | None:
    if path.suffix.lower() == ".zarr":
        return STORE
    return "TIFF" if path.suffix.lower() in VENDOR_SUFFIXES else format_of_suffix(path)


def _webp_chunk_names(file: BinaryIO) -> Iterator[bytes]:
    file.seek(12)
    while len(header := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        yield name
        file.seek(size + size % 2, os.SEEK_CUR)


def sniff(path: Path) -> Format | None:
    """Return the format of a file, or None if it is no image that we read."""
    with path.open("rb") as file:
        head = file.read(64)
        if head[:4] == b"RIFF" and head[8:12] == b"WEBP":
            return Format("WEBP", "WEBP" if b"VP8L" in _webp_chunk_names(file) else "PNG")
    if head[:2] == b"BM" and int.from_bytes(head[14:18], "little") in _BMP_HEADER_SIZES:
        return Format("BMP", "BMP")
    return next(
        (found for start, found in _SIGNATURES.items() if re.match(start, head, re.S)), None
    )

"""File formats, known by their content."""

import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from .places import Place

SUFFIXES = {
    "TIFF": (".tif", ".tiff", ".btf", ".tf8"),
    "PNG": (".png",),
    "JPEG": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "WEBP": (".webp",),
    "BMP": (".bmp",),
}
"""The suffixes of the formats that we write."""

_FORMATS_BY_SUFFIX = {suffix: name for name, suffixes in SUFFIXES.items() for suffix in suffixes}

VENDOR_SUFFIXES = (".svs", ".qptiff", ".scn")
"""An output may have one if the input is that kind of TIFF."""

READ_ONLY_SUFFIXES = (
    *(".gif", ".pbm", ".pgm", ".ppm", ".pnm", ".pam", ".pfm", ".avif", ".jxl"),
    *(".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx"),
)

STORE = "Zarr"

NOT_AN_IMAGE = "it is not a TIFF, PNG, JPEG, WebP or BMP image"
PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BMP_HEADER_SIZES = (12, 40, 52, 56, 64, 108, 124)


class Format(NamedTuple):
    name: str
    written_as: str
    """The format of its output in a folder. It is lossless, since loss would make false colors."""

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


_DICOM = rb".{128}DICM"
_UNREAD = {
    # The name, how such a file begins, and its suffixes.
    "DICOM": (_DICOM, ".dcm .dicom"),
    "HEIC": (rb"....ftyp(hei[cxms]|hev[cx]|mif1)", ".heic .heif"),
    "Zeiss CZI": (rb"ZISRAWFILE", ".czi"),
    "Nikon ND2": (rb"\xda\xce\xbe\x0a", ".nd2"),
    "Leica LIF": (rb"\x70\0\0\0....\x2a", ".lif"),
    "NumPy": (rb"\x93NUMPY", ".npy .npz"),
    "HDF5 or netCDF": (rb"\x89HDF|CDF[\x01\x02\x05]", ".h5 .hdf5 .nc .ims"),
    "NIfTI": (rb".{344}n[i+]1\0|.{4}n[i+]2\0\r\n", ".nii .nii.gz"),
    "NRRD": (rb"NRRD000", ".nrrd .nhdr"),
    "MetaImage": (rb"ObjectType *= *Image|NDims *=", ".mha .mhd"),
    "OpenEXR": (rb"v/1\x01", ".exr"),
    "Photoshop": (rb"8BPS", ".psd"),
    "FITS": (rb"SIMPLE  =", ".fits"),
    "SVG": (rb"<svg", ".svg"),
}
IMAGE_SUFFIXES = {
    *(suffix for each in SUFFIXES.values() for suffix in each),
    *(suffix for _, each in _UNREAD.values() for suffix in each.split()),
    *VENDOR_SUFFIXES,
    *READ_ONLY_SUFFIXES,
    *(".ndpi", ".lsm", ".bif", ".dng", ".cr2", ".cr3", ".nef", ".arw"),
}


def has_image_suffix(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_SUFFIXES


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def why_unread(path: Path) -> str | None:
    """Name the format of an image that `sniff` does not find, if it is a well-known one."""
    head, file_name = _head(path), path.name.lower()
    for name, (start, suffixes) in _UNREAD.items():
        if re.match(start, head, re.S) or file_name.endswith(tuple(suffixes.split())):
            return f"it is a {name} file, which is not read; convert it to TIFF or OME-TIFF"
    return None


def is_text(path: Path) -> bool:
    return b"\0" not in _head(path)


def format_of_suffix(path: Path | Place) -> str | None:
    return _FORMATS_BY_SUFFIX.get(path.suffix.lower())


def format_of_target(path: Path | Place) -> str | None:
    if path.suffix.lower() == ".zarr":
        return STORE
    return "TIFF" if path.suffix.lower() in VENDOR_SUFFIXES else format_of_suffix(path)


def webp_chunk_names(file: BinaryIO) -> Iterator[bytes]:
    file.seek(12)
    while len(header := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        yield name
        file.seek(size + size % 2, os.SEEK_CUR)


def _has_tiff_page(head: bytes, size: int) -> bool:
    offset = int.from_bytes(head[4:8], "big" if head[:2] == b"MM" else "little")
    return head[:2] in (b"II", b"MM") and 0 < offset < size


def sniff(path: Path) -> Format | None:
    """Return the format of a file, or None if it is no image that we read."""
    with path.open("rb", buffering=0) as file:
        head = file.read(132)
        # A DICOM file may begin like a TIFF, whether or not it also is one.
        if re.match(_DICOM, head, re.S) and not _has_tiff_page(head, file.seek(0, os.SEEK_END)):
            return None
        if head[:4] == b"RIFF" and head[8:12] == b"WEBP":
            return Format("WEBP", "WEBP" if b"VP8L" in webp_chunk_names(file) else "PNG")
    if head[:2] == b"BM" and int.from_bytes(head[14:18], "little") in _BMP_HEADER_SIZES:
        return Format("BMP", "BMP")
    return next(
        (found for start, found in _SIGNATURES.items() if re.match(start, head, re.S)), None
    )

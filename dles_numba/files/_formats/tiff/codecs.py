"""The encodings whose pixels tifffile alone does not give as libtiff does."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from tifffile import PHOTOMETRIC, TIFF

from ...._errors import RefusedValueError
from ..document import Pixels, Rows, check_memory, upright

_OLD_JPEG, _LERC = 6, 34887
_JPEG = {7, 33007, 34892}
_YCBCR_2000, _RGB_2000 = 33003, 33005
_JPEG_2000 = {_YCBCR_2000, 33004, _RGB_2000, 34712}
_LIBTIFF_BYTES = 8  # bytes for each pixel, in libtiff's RGBA image and our copy together


def _first_segment(stored: Any) -> bytes:
    offset, size = next(
        (
            pair
            for pair in zip(stored.dataoffsets, stored.databytecounts, strict=False)
            if all(pair)
        ),
        (0, 0),
    )
    stored.parent.filehandle.seek(offset)
    return bytes(stored.parent.filehandle.read(min(size, 2**12)))


def is_decoded_as_ycbcr(stored: Any) -> bool:
    """Return whether decoded segments are still to be converted to RGB."""
    is_declared, first = bool(stored.photometric == PHOTOMETRIC.YCBCR), stored.parent.pages.first
    # Bio-Formats stores RGB under Aperio's number for YCbCr, and in JPEG planes that it calls so.
    is_of_bioformats = first.software.startswith("OME Bio-Formats")
    if stored.compression not in _JPEG_2000:
        is_converted = stored.compression in _JPEG and (
            stored.planarconfig == 1 or is_of_bioformats
        )
        return is_declared and not is_converted and not needs_libtiff(stored)
    if stored.samplesperpixel < 3 or stored.compression == _RGB_2000:
        return False
    # The decoder converts what is subsampled, or declared in a box as sYCC.
    head = _first_segment(stored)
    start = head.find(b"\xff\x4f\xff\x51")
    is_subsampled = stored.planarconfig == 1 and head[start + 46 : start + 47] > b"\1"
    is_converted = is_subsampled or b"colr\1\0\0\0\0\0\x12" in head[:start]
    if is_declared or is_converted or stored.compression != _YCBCR_2000:
        return is_declared and not is_converted
    # A stream with a color transform of its own was made from RGB.
    has_transform = head[head.find(b"\xff\x52", start) + 8 :][:1] == b"\1"
    return first.description.startswith("Aperio") or not (is_of_bioformats or has_transform)


def is_old_jpeg(stored: Any) -> bool:
    return bool(stored.compression == _OLD_JPEG)


def needs_libtiff(stored: Any) -> bool:
    """Old-style JPEG and subsampled YCbCr are left to libtiff, which decodes the page whole."""
    if is_old_jpeg(stored):
        return True
    is_ycbcr = (
        stored.photometric == PHOTOMETRIC.YCBCR and stored.compression not in _JPEG | _JPEG_2000
    )
    return bool(is_ycbcr and tuple(stored.tags.valueof("YCbCrSubSampling", (2, 2))) != (1, 1))


def libtiff_reader(stored: Any, max_memory: int) -> Callable[[int, int, slice], Rows]:
    size = stored.imagelength * stored.imagewidth * _LIBTIFF_BYTES + stored.parent.filehandle.size
    check_memory(size, max_memory, "save it as RGB")
    if stored.is_subifd:
        raise RefusedValueError("old-style JPEG or subsampled YCbCr in a SubIFD is not supported")

    @functools.cache
    def whole() -> Pixels:
        # A map of the file would crash the process if the file were cut meanwhile.
        data = Path(stored.parent.filehandle.path).read_bytes()
        pixels = imagecodecs.tiff_decode(data, index=stored.index, asrgb=True)
        # libtiff has mirrored it for its orientation, but has not transposed it.
        mirrored = (int(stored.tags.valueof("Orientation", 1)) - 1) % 4 + 1
        return upright(pixels[..., : min(stored.samplesperpixel, 3)], mirrored)

    return lambda start, stop, columns: Rows(whole()[start:stop, columns])


def decode_segment(stored: Any, data: bytes, index: int) -> Pixels:
    if stored.compression == _LERC:
        return _decode_lerc(stored, data)
    if stored.compression in _JPEG_2000:  # tifffile may refuse YCbCr as subsampled
        return np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))
    if stored.compression in _JPEG and not stored.jpegheader and data.rfind(b"\xff\xd9") < 0:
        # The decoder would make up the rest in gray.
        raise RefusedValueError("the file is damaged: a JPEG strip or tile is cut short")
    if stored.compression in _JPEG and stored.shaped[0] > 1:  # tifffile may refuse it as subsampled
        return np.atleast_3d(imagecodecs.jpeg_decode(data, tables=stored.jpegtables))
    is_plain_tile = stored.is_tiled and stored.compression not in TIFF.IMAGE_COMPRESSIONS
    if is_plain_tile and (pixels := _decode_tile(stored, data, index)) is not None:
        return pixels
    tables = {"jpegtables": stored.jpegtables, "jpegheader": stored.jpegheader}
    return np.asarray(stored.decode(data, index, **tables)[0][0])


def _decode_tile(stored: Any, data: bytes, index: int) -> Pixels | None:
    """Decode a tile, and refuse one that is too short, which tifffile would pad in silence.

    Return None for a rare encoding, which is left to tifffile.
    """
    rows, columns, count = stored.tilelength, stored.tilewidth, stored.shaped[-1]
    bits = stored.bitspersample
    if not isinstance(bits, int):  # they differ between samples
        return None

    def size(rows: int, columns: int) -> int:
        return int(rows * -(-columns * count * bits // 8))

    if stored.fillorder == 2:
        data = bytes(imagecodecs.bitorder_decode(data))
    if stored.compression != 1:
        data = TIFF.DECOMPRESSORS[stored.compression](data, out=size(rows, columns))
    if len(data) < size(rows, columns):  # some writers leave out what lies beyond the image
        down, across = divmod(index, -(-stored.imagewidth // columns))
        inside = min(stored.imagelength - down % -(-stored.imagelength // rows) * rows, rows)
        widths = columns, min(stored.imagewidth - across * columns, columns)
        if len(data) not in [size(inside, width) for width in widths]:
            raise RefusedValueError(f"the file is damaged: tile {index} has too few pixels")
        return None
    if bits != 8 * stored.dtype.itemsize or stored.predictor > 3:
        return None
    # The predictor for floats has its own order of bytes.
    dtype = stored.dtype.newbyteorder("=" if stored.predictor == 3 else stored.parent.byteorder)
    pixels = np.frombuffer(data, dtype, rows * columns * count).reshape(rows, columns, count)
    pixels = pixels.astype(stored.dtype, copy=False)
    return pixels if stored.predictor == 1 else TIFF.UNPREDICTORS[stored.predictor](pixels, axis=-2)


def _decode_lerc(stored: Any, data: bytes) -> Pixels:
    """LERC has a mask of its own, which stands for NaN or for a binary alpha."""
    pixels, is_valid = imagecodecs.lerc_decode(data, masks=True)
    width, count = stored.tilewidth or stored.imagewidth, stored.shaped[-1]
    if is_valid is not None and is_valid.ndim == 3:  # a mask for each band
        pixels, is_valid = np.moveaxis(pixels, 0, -1), np.moveaxis(is_valid, 0, -1)
    elif pixels.ndim == 3 and pixels.shape[1] != width:
        pixels = np.moveaxis(pixels, 0, -1)
    pixels = np.atleast_3d(pixels)
    is_valid = np.atleast_3d(np.ones(pixels.shape[:2], bool) if is_valid is None else is_valid)
    if pixels.dtype.kind == "f":
        return np.where(is_valid, pixels, pixels.dtype.type(np.nan))
    return np.dstack([pixels, is_valid * np.uint8(255)]) if pixels.shape[-1] < count else pixels

"""Reading JPEG 2000, AVIF and JPEG XL, through imagecodecs, which tells only the pixels."""

import collections
import io
import math
import re
import struct
from collections.abc import Iterator

import imagecodecs
import tifffile

from ...._errors import RefusedValueError
from ..document import CENTIMETER, Document, Opening, Resolution
from ..tiff.tags import GEO_TAGS, kept_tags
from .common import ANIMATED, check_size, decoded_document

_GEOTIFF_UUID = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_CONTAINERS = {b"jp2h": 0, b"res ": 0, b"meta": 4, b"iprp": 0, b"ipco": 0}  # bytes before the boxes
_METADATA = {b"Exif", b"xml ", b"uuid", b"asoc", b"brob"}
# By quarter turns to the left, then no mirror, top to bottom, or left to right.
_AVIF_ORIENTATIONS = ((1, 4, 2), (8, 5, 7), (3, 2, 4), (6, 7, 5))


def _boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    while len(data) >= 8:
        size, name = struct.unpack_from(">I4s", data)
        start, size = (16, int.from_bytes(data[8:16])) if size == 1 else (8, size or len(data))
        if name in _CONTAINERS:
            yield from _boxes(data[start + _CONTAINERS[name] : size])
        else:
            yield name, data[start:size]
        data = data[max(size, 8) :]


def _read(opening: Opening) -> tuple[bytes, dict[bytes, list[memoryview]]]:
    check_size(opening.path.stat().st_size, opening)
    data = opening.path.read_bytes()
    boxes = collections.defaultdict(list)
    for name, content in () if data[:1] == b"\xff" else _boxes(memoryview(data)):
        boxes[name].append(content)
    return data, boxes


def _note_metadata(document: Document, boxes: dict[bytes, list[memoryview]]) -> Document:
    has_items = any(re.search(b"Exif|mime", each) for each in boxes[b"iinf"])
    if has_items or any(boxes[name] for name in _METADATA):
        document.notices.append("its EXIF, XMP or XML metadata is not kept")
    return document


def _take_georeferencing(box: memoryview, document: Document) -> None:
    with tifffile.TiffFile(io.BytesIO(box[16:])) as tiff:
        document.pages[0].form.tags.update(
            item for item in kept_tags(tiff.pages[0])[0].items() if item[0] in GEO_TAGS
        )
        document.byteorder = tiff.byteorder
    document.only_in_tiff.append("its georeferencing")


def open_jpeg_2000(opening: Opening) -> Document:
    data, boxes = _read(opening)
    stream = boxes[b"jp2c"][0] if boxes[b"jp2c"] else data
    right, bottom, left, top, count, depth = struct.unpack_from(">4I16xHB", stream, 8)
    check_size((right - left) * (bottom - top) * count * 4, opening)  # the decoder works in int32
    kinds = [kind for box in boxes[b"cdef"] for _, kind, _ in struct.iter_unpack(">3H", box[2:])]
    pixels = imagecodecs.jpeg2k_decode(data, planar=False)
    bits = 8 * pixels.itemsize if boxes[b"pclr"] else depth % 128 + 1
    has_alpha = kinds[-1] in (1, 2) if kinds else count in (2, 4) and not boxes[b"jp2c"]
    document = decoded_document(pixels, bits, has_alpha, opening)
    page = document.pages[0]
    page.icc_profile = next((bytes(box[3:]) for box in boxes[b"colr"] if box[0] in (2, 3)), None)
    for box in boxes[b"resd"] or boxes[b"resc"]:
        y, y_divisor, x, x_divisor, y_power, x_power = struct.unpack(">4H2b", box)
        per_meter = x / x_divisor * 10.0**x_power, y / y_divisor * 10.0**y_power
        page.resolution = Resolution(per_meter[0] / 100, per_meter[1] / 100, CENTIMETER)
    for box in [each for each in boxes[b"uuid"] if each[:16] == _GEOTIFF_UUID]:
        _take_georeferencing(box, document)
        boxes[b"uuid"].remove(box)
    return _note_metadata(document, boxes)


def open_avif(opening: Opening) -> Document:
    data, boxes = _read(opening)
    if boxes[b"moov"]:
        raise RefusedValueError(ANIMATED)
    for box in boxes[b"ispe"]:
        check_size(3 * math.prod(struct.unpack_from(">2I", box, 4)), opening)
    pixels = imagecodecs.avif_decode(data)
    bits = 8 if pixels.itemsize == 1 else 12 if boxes[b"av1C"][0][2] & 0x20 else 10
    document = decoded_document(pixels, bits, pixels.shape[2:] in ((2,), (4,)), opening)
    page = document.pages[0]
    turns = boxes[b"irot"][0][0] & 3 if boxes[b"irot"] else 0
    page.orientation = _AVIF_ORIENTATIONS[turns][
        1 + (boxes[b"imir"][0][0] & 1) if boxes[b"imir"] else 0
    ]
    page.icc_profile = next(
        (bytes(b[4:]) for b in boxes[b"colr"] if bytes(b[:4]) in (b"prof", b"rICC")), None
    )
    if boxes[b"clap"]:
        document.notices.append("its crop is not applied")
    return _note_metadata(document, boxes)


class _Bits:
    """JPEG XL's header, which is read from the lowest bit on."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._rest = int.from_bytes(data[2:32], "little")

    def take(self, count: int) -> int:
        self._rest, value = divmod(self._rest, 1 << count)
        return value

    def take_size(self) -> tuple[int, int]:
        is_small = self.take(1)

        def side() -> int:
            return (
                (self.take(5) + 1) * 8 if is_small else self.take((9, 13, 18, 30)[self.take(2)]) + 1
            )

        height, ratio = side(), self.take(3)
        wide, high = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))[ratio - 1]
        return height, height * wide // high if ratio else side()


def open_jpeg_xl(opening: Opening) -> Document:
    data, boxes = _read(opening)
    header = _Bits(next(iter(boxes[b"jxlc"] or [box[4:] for box in boxes[b"jxlp"]]), data))
    size = header.take_size()
    check_size(3 * math.prod(size), opening)
    is_plain_srgb = header.take(1)
    pixels = imagecodecs.jpegxl_decode(data)
    if sorted(pixels.shape[:2]) != sorted(size) or pixels.ndim > 3:
        raise RefusedValueError("it has several frames or planes; save them as the pages of a TIFF")
    # The decoder has turned it upright, but does not say how many bits are in use.
    document = decoded_document(
        pixels, 8 * pixels.itemsize, pixels.shape[2:] in ((2,), (4,)), opening
    )
    if not is_plain_srgb:
        document.notices.append("a JPEG XL's color profile, if it has one, is not kept")
    return _note_metadata(document, boxes)

"""Reading JPEG 2000, AVIF and JPEG XL, which are nested boxes. imagecodecs tells only pixels."""

import collections
import io
import math
import struct
from collections.abc import Iterator

import imagecodecs
import numpy as np

from ..._errors import RefusedValueError
from ..._image.info import Grid
from ..._image.lazy import Pixels
from ..color_spaces import from_cmyk, full_scale
from ..document import CENTIMETER, Document, Resolution, list_unknown
from ..interface import Opening
from ..tiff import GEO_TAGS, kept_tags
from ..tiff.geokeys import read_place
from . import ANIMATED, decoded_document, reserve

Boxes = dict[bytes, list[memoryview]]

_DECODER_BYTES = 9  # for each pixel of an AVIF or a JPEG XL
_CONTAINERS = {b"jp2h": 0, b"res ": 0, b"meta": 4, b"iprp": 0}  # bytes before the boxes
_KNOWN_BOXES = {
    *(b"ftyp", b"free", b"skip", b"colr"),
    *(b"jP  ", b"jp2c", b"ihdr", b"bpcc", b"pclr", b"cmap", b"cdef", b"resc", b"resd", b"rreq"),
    *(b"hdlr", b"pitm", b"iloc", b"iinf", b"iref", b"ipma", b"idat", b"mdat", b"dinf", b"grpl"),
    *(b"ispe", b"pixi", b"av1C", b"auxC", b"irot", b"imir", b"clli"),
    *(b"JXL ", b"jxlc", b"jxlp", b"jxll", b"jxli", b"jbrd"),
}


def each_box(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    while len(data) >= 8:
        size, name = struct.unpack_from(">I4s", data)
        start, size = (16, int.from_bytes(data[8:16])) if size == 1 else (8, size or len(data))
        if name in _CONTAINERS:
            yield from each_box(data[start + _CONTAINERS[name] : size])
        else:
            yield name, data[start:size]
        data = data[max(size, 8) :]


def read_boxes(opening: Opening) -> tuple[bytes, Boxes]:
    reserve(opening.path.stat().st_size, opening)
    data = opening.path.read_bytes()
    boxes = collections.defaultdict(list)
    if data[:1] != b"\xff":  # a bare stream of code has no boxes
        for name, content in each_box(memoryview(data)):
            boxes[name].append(content)
    return data, boxes


def list_unknown_boxes(document: Document, boxes: Boxes) -> Document:
    list_unknown(document, "box", (name for name, found in boxes.items() if found), _KNOWN_BOXES)
    return document


def in_all_bits(pixels: Pixels, bits: int) -> Pixels:
    """Stretch a picture's values, so that its white is the dtype's."""
    if bits == 8 * pixels.itemsize:
        return pixels
    levels = np.rint(np.linspace(0, full_scale(pixels), 2**bits)).astype(pixels.dtype)
    return levels.take(pixels, mode="clip")


_GEOTIFF_UUID = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
# The numbers of JPEG 2000's color spaces: CMYK, and those that the decoder gives as RGB or gray.
_CMYK, _PLAIN_SPACES = 12, (16, 17, 18)


def _take_georeferencing(box: memoryview, document: Document) -> None:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(box[16:])) as tiff:
        document.pages[0].form.tags.update(
            item for item in kept_tags(tiff.pages[0])[0].items() if item[0] in GEO_TAGS
        )
        document.byteorder = tiff.byteorder
        document.set_grid(Grid(place=read_place(tiff.pages[0])))
    document.only_in_tiff.append("its georeferencing")


def open_jpeg_2000(opening: Opening) -> Document:
    data, boxes = read_boxes(opening)
    stream = boxes[b"jp2c"][0] if boxes[b"jp2c"] else data
    right, bottom, left, top, count, depth = struct.unpack_from(">4I16xHB", stream, 8)
    sample_bytes = 4 + depth % 128 // 8 + 1  # the decoder works in int32
    reserve(2 * len(data) + (right - left) * (bottom - top) * count * sample_bytes, opening)
    kinds = [kind for box in boxes[b"cdef"] for _, kind, _ in struct.iter_unpack(">3H", box[2:])]
    pixels = imagecodecs.jpeg2k_decode(data, planar=False)
    bits = 8 * pixels.itemsize if boxes[b"pclr"] else depth % 128 + 1
    has_alpha = kinds[-1] in (1, 2) if kinds else count in (2, 4) and not boxes[b"jp2c"]
    profile = next((bytes(box[3:]) for box in boxes[b"colr"] if box[0] in (2, 3)), None)
    space = next((int.from_bytes(box[3:7]) for box in boxes[b"colr"] if box[0] == 1), None)
    if is_cmyk := count >= 4 and (space == _CMYK or (profile or b"")[16:20] == b"CMYK"):
        has_alpha &= count > 4
        pixels, bits = from_cmyk(in_all_bits(pixels, bits), profile), 8 * pixels.itemsize
    elif space not in (None, *_PLAIN_SPACES) and not profile:
        raise RefusedValueError(f"its color space, number {space} of JPEG 2000, is not supported")
    document = decoded_document(pixels, bits, has_alpha, opening)
    if is_cmyk:
        document.notices.append("converted from CMYK to RGB")
    page = document.pages[0]
    page.icc_profile = None if is_cmyk else profile
    for box in boxes[b"resd"] or boxes[b"resc"]:
        y, y_divisor, x, x_divisor, y_power, x_power = struct.unpack(">4H2b", box)
        per_meter = x / x_divisor * 10.0**x_power, y / y_divisor * 10.0**y_power
        page.resolution = Resolution(per_meter[0] / 100, per_meter[1] / 100, CENTIMETER)
    for box in [each for each in boxes[b"uuid"] if each[:16] == _GEOTIFF_UUID]:
        _take_georeferencing(box, document)
        boxes[b"uuid"].remove(box)
    return list_unknown_boxes(document, boxes)


_KNOWN_ITEMS = (b"av01", b"grid")
# The code points of ITU-T H.273 that mean sRGB, or nothing.
_SRGB_PRIMARIES, _SRGB_CURVES, _UNSPECIFIED = (1, 2), (13, 2), 2
# By quarter turns to the left, then no mirror, top to bottom, or left to right.
_AVIF_ORIENTATIONS = ((1, 4, 2), (8, 5, 7), (3, 2, 4), (6, 7, 5))


def _keep_own_properties(boxes: Boxes) -> None:
    """Drop the properties that belong to other images in an AVIF, such as a gain map's colors."""
    (table,), (primary,) = boxes[b"ipma"][:1], boxes[b"pitm"]
    id_size, index_size, at = 4 if table[0] else 2, 1 + (table[3] & 1), 8
    own: list[int] = []
    while at < len(table):
        item, count = int.from_bytes(table[at : at + id_size]), table[at + id_size]
        at += id_size + 1 + count * index_size
        if item == int.from_bytes(primary[4:]):
            starts = range(at - count * index_size, at, index_size)
            own = [
                int.from_bytes(table[n : n + index_size]) % 2 ** (8 * index_size - 1)
                for n in starts
            ]
    for number, (name, content) in enumerate(each_box(boxes.pop(b"ipco")[0]), 1):
        # A grid has the depth of its tiles.
        if number in own or name == b"av1C":
            boxes[name].insert(0 if number in own else len(boxes[name]), content)


def _take_color_space(document: Document, boxes: Boxes) -> None:
    page, spaces = document.pages[0], {bytes(box[:4]): box[4:] for box in boxes[b"colr"]}
    if profile := spaces.get(b"prof") or spaces.get(b"rICC"):
        page.icc_profile = bytes(profile)
    elif b"nclx" in spaces:
        primaries, curve = struct.unpack_from(">2H", spaces[b"nclx"])
        if primaries not in _SRGB_PRIMARIES or curve not in _SRGB_CURVES:
            pair = (
                (1 if primaries == _UNSPECIFIED else primaries),
                (13 if curve == _UNSPECIFIED else curve),
            )
            page.png_chunks = ((b"cICP", bytes([*pair, 0, 1])),)  # RGB, in the full range
            document.only_in_png.append("its color space")
    for box in boxes[b"clli"]:  # PNG counts ten thousandths of a candela
        levels = (10_000 * each for each in struct.unpack(">2H", box))
        page.png_chunks += ((b"cLLI", struct.pack(">2I", *levels)),)


def open_avif(opening: Opening) -> Document:
    data, boxes = read_boxes(opening)
    if boxes[b"moov"]:
        raise RefusedValueError(ANIMATED)
    _keep_own_properties(boxes)
    for box in boxes[b"ispe"]:
        reserve(_DECODER_BYTES * math.prod(struct.unpack_from(">2I", box, 4)), opening)
    pixels = imagecodecs.avif_decode(data)
    bits = 8 if pixels.itemsize == 1 else 12 if boxes[b"av1C"][0][2] & 0x20 else 10
    has_alpha = pixels.shape[2:] in ((2,), (4,))
    document = decoded_document(in_all_bits(pixels, bits), 8 * pixels.itemsize, has_alpha, opening)
    turns = boxes[b"irot"][0][0] & 3 if boxes[b"irot"] else 0
    document.pages[0].orientation = _AVIF_ORIENTATIONS[turns][
        1 + (boxes[b"imir"][0][0] & 1) if boxes[b"imir"] else 0
    ]
    _take_color_space(document, boxes)
    boxes[b"pasp"] = [box for box in boxes[b"pasp"] if box[:4] != box[4:]]
    for table in boxes[b"iinf"]:
        entries = [entry for _, entry in each_box(table[8 if table[0] else 6 :])]
        kinds = (bytes(entry[10 if entry[0] > 2 else 8 :][:4]) for entry in entries)
        list_unknown(document, "item", kinds, _KNOWN_ITEMS)
    return list_unknown_boxes(document, boxes)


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
    data, boxes = read_boxes(opening)
    header = _Bits(next(iter(boxes[b"jxlc"] or [box[4:] for box in boxes[b"jxlp"]]), data))
    size = header.take_size()
    reserve(_DECODER_BYTES * math.prod(size), opening)
    is_plain_srgb = header.take(1)
    pixels = imagecodecs.jpegxl_decode(data)
    if sorted(pixels.shape[:2]) != sorted(size) or pixels.ndim > 3:
        raise RefusedValueError("it has several frames or planes; save them as the pages of a TIFF")
    # The decoder has turned it upright, but does not say how many bits are in use.
    document = decoded_document(
        pixels, 8 * pixels.itemsize, pixels.shape[2:] in ((2,), (4,)), opening
    )
    if not is_plain_srgb:
        document.unknown.append("color profile (if it has one)")
    return list_unknown_boxes(document, boxes)

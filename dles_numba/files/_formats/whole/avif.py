"""Reading AVIF."""

import math
import struct

import imagecodecs

from ...._errors import RefusedValueError
from ..document import Document, Opening
from ..unknown import list_unknown
from .boxes import Boxes, each_box, in_all_bits, list_unknown_boxes, read_boxes
from .common import ANIMATED, check_size, decoded_document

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
        check_size(3 * math.prod(struct.unpack_from(">2I", box, 4)), opening)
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

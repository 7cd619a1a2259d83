"""The nested boxes that JPEG 2000, AVIF and JPEG XL are made of. imagecodecs tells only pixels."""

import collections
import struct
from collections.abc import Iterator

import numpy as np

from ..color_spaces import full_scale
from ..document import Document, Opening, Pixels
from ..unknown import list_unknown
from .common import check_size

Boxes = dict[bytes, list[memoryview]]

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
    check_size(opening.path.stat().st_size, opening)
    data = opening.path.read_bytes()
    boxes = collections.defaultdict(list)
    for name, content in () if data[:1] == b"\xff" else each_box(memoryview(data)):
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

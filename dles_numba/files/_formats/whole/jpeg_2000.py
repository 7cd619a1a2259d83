"""Reading JPEG 2000."""

import io
import struct

import imagecodecs

from ...._errors import RefusedValueError
from ..color_spaces import from_cmyk
from ..document import CENTIMETER, Document, Opening, Resolution
from ..tiff.tags import GEO_TAGS, kept_tags
from .boxes import in_all_bits, list_unknown_boxes, read_boxes
from .common import check_size, decoded_document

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
    document.only_in_tiff.append("its georeferencing")


def open_jpeg_2000(opening: Opening) -> Document:
    data, boxes = read_boxes(opening)
    stream = boxes[b"jp2c"][0] if boxes[b"jp2c"] else data
    right, bottom, left, top, count, depth = struct.unpack_from(">4I16xHB", stream, 8)
    check_size((right - left) * (bottom - top) * count * 4, opening)  # the decoder works in int32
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
    document.notices += ["converted from CMYK to RGB"] * is_cmyk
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

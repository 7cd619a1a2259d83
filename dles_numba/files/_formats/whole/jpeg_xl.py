"""Reading JPEG XL."""

import math

import imagecodecs

from ...._errors import RefusedValueError
from ..document import Document, Opening
from .boxes import list_unknown_boxes, read_boxes
from .common import check_size, decoded_document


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
        document.unknown.append("color profile (if it has one)")
    return list_unknown_boxes(document, boxes)

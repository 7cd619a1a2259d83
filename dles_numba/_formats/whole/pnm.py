"""Reading PBM, PGM, PPM, PAM and PFM. Pillow would cut 16-bit colors to 8 bits."""

import itertools
import re

import numpy as np

from ..._errors import RefusedValueError
from ..._image.lazy import Pixels
from ..document import Document
from ..interface import Opening
from . import decoded_document, reserve

_COPIES = 3  # the file, its body, and the pixels
_NUMBER = re.compile(rb"0*\d{1,9}")
_FIELD = rb"(?:\s|#[^\r\n]*[\r\n])+([-+.\w]+)"


def _header(data: bytes) -> tuple[int, int, int, float, int]:
    """Return the width, the height, the samples in a pixel, their scale, and where they begin."""
    kind = data[1:2]
    if kind == b"7":
        end = data.index(b"ENDHDR\n")
        fields = dict(re.findall(rb"^([A-Z]+) +(\d+)", data[:end], re.M))
        width, height, count, top = (
            int(fields[n]) for n in (b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL")
        )
        return width, height, count, top, end + len(b"ENDHDR\n")
    match = re.match(b"P." + _FIELD * (2 if kind in b"14" else 3) + rb"\s", data)
    if match is None:
        raise RefusedValueError("the file is truncated")
    scale = 1 if kind in b"14" else float(match[3])
    return int(match[1]), int(match[2]), 3 if kind in b"36F" else 1, scale, match.end()


def _samples(kind: bytes, body: bytes, dtype: str, width: int, count: int) -> Pixels:
    if kind == b"4":
        rows = np.frombuffer(body, np.uint8, len(body) // -(-width // 8) * -(-width // 8))
        return np.unpackbits(rows.reshape(-1, -(-width // 8)), 1, width).ravel()
    if kind in b"123":
        text = re.sub(rb"#[^\r\n]*", b"", body)
        words = re.findall(rb"\S", text) if kind == b"1" else text.split()
        if junk := next(itertools.filterfalse(_NUMBER.fullmatch, words[:count]), None):
            shown = junk[:20].decode("latin-1")
            raise RefusedValueError(f"the file is damaged: {shown!r} is among its numbers")
        if words[count:] and re.match(rb"P|\d", words[count]):
            raise RefusedValueError("it holds several images, or more numbers than its header says")
        return np.array(words[:count], bytes).astype(np.int64)
    return np.frombuffer(body, dtype, len(body) // np.dtype(dtype).itemsize)


def open_pnm(opening: Opening) -> Document:
    reserve(_COPIES * opening.path.stat().st_size, opening)
    data = opening.path.read_bytes()
    kind, (width, height, count, scale, start) = data[1:2], _header(data)
    is_float = kind in b"Ff"
    dtype = ("<f4" if scale < 0 else ">f4") if is_float else ">u2" if scale > 255 else "u1"
    values = _samples(kind, data[start:], dtype, width, width * height * count)
    if not 0 < width * height * count <= len(values):
        raise RefusedValueError("the file is truncated")
    values = values[: width * height * count]
    if not is_float and not (0 < scale < 2**16 and values.max() <= scale):
        raise RefusedValueError(
            "the file is damaged: a value is above the largest that it declares"
        )
    pixels = values.reshape(height, width, count).astype(dtype[-2:])
    if is_float:
        return decoded_document(pixels[::-1], 32, False, opening)  # stored from the bottom up
    if kind in b"14":
        pixels = 1 - pixels  # a set bit is black
    if scale < 255:
        pixels, scale = np.rint(pixels * (255 / scale)).astype(np.uint8), 255
    document = decoded_document(pixels, int(scale).bit_length(), b"_ALPHA" in data[:start], opening)
    if re.match(rb"\s*P[1-7]\s", data[start + pixels.nbytes :][:9]) and kind in b"567":
        raise RefusedValueError("it holds several images; save them as the pages of a TIFF")
    return document

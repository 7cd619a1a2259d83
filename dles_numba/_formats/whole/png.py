"""Reading PNG. The decoder gets only the chunks that it needs, since it fails on bad others."""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from ..._errors import RefusedValueError
from ..._image.lazy import Pixels
from ..._storage.file_types import PNG_SIGNATURE
from .. import records
from ..color_spaces import PALETTE_NOTICE
from ..deflating import fast_zlib
from ..document import ALPHA, CENTIMETER, NO_UNIT, Document, Resolution, Samples, list_unknown
from ..interface import Opening
from . import ANIMATED, keep_palette, read_exif, whole_page

_KEPT_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"tEXt", b"zTXt", b"iTXt")
_USED_CHUNKS = (b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"iCCP", b"pHYs", b"eXIf", b"acTL")
_HARMLESS_CHUNKS = (b"bKGD", b"hIST", b"sPLT", b"sBIT", b"tIME", b"fcTL", b"iDOT")
RECORD_KEYWORD = records.NAME.encode() + b"\0"
LONGEST_SIDE = 1_000_000
"""libpng neither reads nor writes more, and most programs use it."""
_SRGB_GAMMA = range(45000, 46000)
_SMALL_FILE, _SMALL_IMAGE = 2**20, 2**22
_LARGEST_PROFILE = 2**26
_GRAY, _RGB, _PALETTE = 0, 2, 3


class _Chunk(NamedTuple):
    name: bytes
    start: int
    size: int
    data: bytes  # but not of the pixels
    is_intact: bool


def packed_chunk(name: bytes, data: bytes) -> bytes:
    checksum = fast_zlib.crc32(data, zlib.crc32(name))
    return b"".join([struct.pack(">I", len(data)), name, data, struct.pack(">I", checksum)])


def _list_chunks(file: BinaryIO) -> Iterator[_Chunk]:
    start, name, end = len(PNG_SIGNATURE), b"", file.seek(0, os.SEEK_END)
    while name != b"IEND" and file.seek(start) and len(header := file.read(8)) == 8:
        size, name = struct.unpack(">I4s", header)
        if start + size > end:
            return
        data = b"" if name == b"IDAT" else file.read(size)
        is_intact = name == b"IDAT" or file.read(4) == packed_chunk(name, data)[-4:]
        yield _Chunk(name, start, size + 12, data, is_intact)
        start += size + 12


def _transparency(chunks: dict[bytes, bytes], color_type: int, notices: list[str]) -> bytes:
    """Return as much of the tRNS chunk as makes sense."""
    given = chunks.get(b"tRNS", b"")
    size = {_GRAY: 2, _RGB: 6, _PALETTE: len(chunks.get(b"PLTE", b"")) // 3}.get(color_type, 0)
    usable = given[:size] if color_type == _PALETTE or len(given) >= size else b""
    if b"tRNS" in chunks and (usable != given or not given):
        notices.append(
            f"its tRNS chunk has a wrong length, and is {'cut' if usable else 'left out'}"
        )
    return usable


def _profile(chunk: bytes, is_color: bool) -> bytes | None:
    method_and_data = chunk.partition(b"\0")[2]
    try:
        profile = zlib.decompressobj().decompress(method_and_data[1:], _LARGEST_PROFILE)
    except zlib.error:
        return None
    is_whole = profile[36:40] == b"acsp" and int.from_bytes(profile[:4]) == len(profile)
    return profile if is_whole and profile[16:20] == (b"RGB " if is_color else b"GRAY") else None


def _uncompressed(chunks: list[Any]) -> list[Any]:
    """Inflate the IDAT chunks of a small image, since ISA-L does that twice as fast as libpng.

    Anything larger or unusual is returned as it is, for libpng to judge.
    """
    if any(fast_zlib.crc32(each[4:-4]) != int.from_bytes(each[-4:]) for each in chunks):
        return chunks
    inflater = fast_zlib.decompressobj()
    try:
        rows = inflater.decompress(b"".join(each[8:-4] for each in chunks), _SMALL_IMAGE)
    except fast_zlib.error:
        return chunks
    stored = bytes(imagecodecs.deflate_encode(rows, 0))
    return [packed_chunk(b"IDAT", stored)] if inflater.eof else chunks


def keep_palette_alpha(document: Document, alphas: bytes) -> None:
    if alphas:
        document.pages[0].png_chunks += ((b"tRNS", alphas),)
        document.only_in_png.append("the transparency of its palette")


def open_png(opening: Opening) -> Document:
    # A small file is read only once. Of a large one, the pixels wait until they are needed.
    with opening.path.open("rb", buffering=0) as file:
        is_small = os.fstat(file.fileno()).st_size < _SMALL_FILE
        head = file.readall() if is_small else b""
        listed = list(_list_chunks(io.BytesIO(head) if is_small else io.BufferedReader(file)))
    chunks = {each.name: each.data for each in listed if each.is_intact}
    if not listed or len(listed[0].data) < 10:
        raise RefusedValueError("the file is truncated")
    width, height, bits, color_type = struct.unpack_from(">IIBB", listed[0].data)
    if LONGEST_SIDE < max(width, height) < 2**31 and listed[0].is_intact:
        raise RefusedValueError(
            f"a PNG is read only up to {LONGEST_SIDE:,} pixels a side; convert it to TIFF"
        )
    notices = [
        f"its {c.name.decode('latin-1')} chunk is damaged, and is left out"
        for c in listed
        if not c.is_intact and c.name[:1].islower()
    ]
    transparency = _transparency(chunks, color_type, notices)
    texts = [each.data for each in listed if each.is_intact and each.name == b"tEXt"]
    own = [text.removeprefix(RECORD_KEYWORD) for text in texts if text.startswith(RECORD_KEYWORD)]
    record = records.from_json(own[-1]) if own else None
    is_indexed = color_type == _PALETTE and opening.reads_indices(record)
    if color_type == _PALETTE and not is_indexed:
        notices.append(PALETTE_NOTICE)

    def decode() -> Pixels:
        whole = memoryview(head if is_small else opening.path.read_bytes())
        parts = {
            name: [whole[c.start : c.start + c.size] for c in listed if c.name == name]
            for name in (b"IHDR", b"PLTE", b"IDAT")
        }
        header: list[Any] = [PNG_SIGNATURE, *parts[b"IHDR"], *parts[b"PLTE"]]
        header += [packed_chunk(b"tRNS", transparency)] if transparency else []
        if is_indexed:  # the decoder takes the indices for gray, and stretches them to 8 bits
            gray = chunks[b"IHDR"][:9] + bytes([_GRAY]) + chunks[b"IHDR"][10:]
            header = [PNG_SIGNATURE, packed_chunk(b"IHDR", gray)]
        data = _uncompressed(parts[b"IDAT"]) if is_small_image else parts[b"IDAT"]
        pixels = imagecodecs.png_decode(b"".join([*header, *data, packed_chunk(b"IEND", b"")]))
        return pixels // np.uint8(255 // (2**bits - 1)) if is_indexed else pixels

    dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)
    extras = (ALPHA,) if color_type & 4 or transparency else ()
    samples = (
        Samples(dtype, 1) if is_indexed else Samples(dtype, 3 if color_type & 2 else 1, extras)
    )
    page = whole_page(height, width, samples, decode, opening)
    # If `decode` asked the page, the two would form a cycle, and keep the pixels in memory.
    is_small_image = is_small and page.size < _SMALL_IMAGE
    if listed[-1].name != b"IEND":
        raise RefusedValueError("the file is truncated")
    if int.from_bytes(chunks.get(b"acTL", b"")[:4]) > 1:
        raise RefusedValueError(ANIMATED)

    document = Document([page], notices=notices, record=record)
    read_exif(chunks.get(b"eXIf"), document)
    # XMP has an orientation of its own, which would turn the upright output again.
    kept = [c for c in listed if c.is_intact and c.name in _KEPT_CHUNKS]
    for name, data in ((c.name, c.data) for c in kept if b"tiff:Orientation" not in c.data):
        if not (name == b"tEXt" and data.startswith(RECORD_KEYWORD)):
            page.png_chunks += ((name, data),)
    page.is_bilevel = (bits, color_type) == (1, _GRAY)
    list_unknown(document, "chunk", chunks, (*_USED_CHUNKS, *_KEPT_CHUNKS, *_HARMLESS_CHUNKS))
    gamma = int.from_bytes(chunks.get(b"gAMA", b""))
    if b"cICP" in chunks or (gamma and gamma not in _SRGB_GAMMA and b"iCCP" not in chunks):
        document.only_in_png.append("its color space")
    if is_indexed:
        keep_palette(page, chunks[b"PLTE"])
        keep_palette_alpha(document, transparency)
    if b"iCCP" in chunks:
        page.icc_profile = _profile(chunks[b"iCCP"], bool(color_type & 2))
        if page.icc_profile is None:
            notices.append("its iCCP chunk holds no valid profile, and is left out")
    if len(chunks.get(b"pHYs", b"")) == 9:
        x, y, per_meter = struct.unpack(">IIB", chunks[b"pHYs"])
        if x and y:
            page.resolution = (
                Resolution((x, 100), (y, 100), CENTIMETER)
                if per_meter
                else Resolution(x, y, NO_UNIT)
            )
    return document

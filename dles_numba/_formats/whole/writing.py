"""Writing one whole page as PNG, JPEG, WebP or BMP.

A PNG is compressed in bands on all threads. libpng tries five filters on every row, and takes
several times as long on a photograph. Here a sample of the image chooses one filter, and the
fastest way that is about as small as libpng's.
"""

import functools
import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from ..._errors import RefusedValueError
from ..._image.info import is_transposed, upright
from ..._image.lazy import Pixels
from ..._jit.threads import thread_count
from ..._storage.file_types import PNG_SIGNATURE
from ..._workers import map_on_threads
from ..color_spaces import palette_colors, without_premultiplication
from ..deflating import FAST_LEVEL, fast_zlib
from ..document import ASSOCIATED_ALPHA, NO_UNIT, SCREEN_DPI, Document, Page
from ..records import Record, as_json, as_line
from .png import LONGEST_SIDE, RECORD_KEYWORD, packed_chunk

_NONE, _SUB, _UP = range(3)
_BAND_BYTES = 2**21
_BANDS_PER_THREAD = 4  # at once, which bounds the memory for what is compressed but not written
_SAMPLE_ROWS, _SAMPLE_COLUMNS, _ROWS_PER_SAMPLE, _MOST_SAMPLES = 4, 1536, 128, 24
# A smaller sample misleads. And below a few times its size, libpng is as quick as the choice.
_LEAST_SAMPLE_BYTES, _TINY_BYTES = 6 * 1024, 32 * 1024
_EXCESS = 1.04  # over libpng's size, on the sample
# An image that compresses to less than this share is a drawing or a mask, where libpng is quick and
# smaller.
_FLAT = 0.07
_BEFORE_IDAT, _AFTER_IDAT = 33, 12  # bytes of a PNG with no further chunks
_ZLIB_HEADER, _LAST_BLOCK = b"\x78\x5e", b"\x03\x00"
_ADLER_MODULUS = 65521


def _deflate(library: Any, level: int, data: Pixels) -> bytes:
    """Return blocks that end on a whole byte, so that the next band's can follow them."""
    compressor = library.compressobj(level, zlib.DEFLATED, -zlib.MAX_WBITS)
    return bytes(compressor.compress(data) + compressor.flush(zlib.Z_SYNC_FLUSH))


_FAST = functools.partial(_deflate, fast_zlib, FAST_LEVEL)
_THOROUGH = functools.partial(_deflate, zlib, 4)


def _by_libpng(pixels: Pixels) -> bytes:
    picture = np.ascontiguousarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)
    # Its own estimate of the size forgets the byte that each row begins with.
    room = (picture.nbytes + len(picture)) * 9 // 8 + 1024
    return bytes(imagecodecs.png_encode(picture, 3, out=room)[_BEFORE_IDAT:-_AFTER_IDAT])


def _filtered(pixels: Pixels, kind: int) -> Pixels:
    """Return the bytes of each row after the number of its filter."""
    stored = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">"))
    rows, step = stored.reshape(len(pixels), -1).view(np.uint8), pixels[0, 0].nbytes
    result = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    result[:, 0], body = kind, result[:, 1:]
    if kind == _UP:
        body[0] = rows[0]
        np.subtract(rows[1:], rows[:-1], out=body[1:])
    elif kind == _SUB:
        body[:, :step] = rows[:, :step]
        np.subtract(rows[:, step:], rows[:, :-step], out=body[:, step:])
    else:
        body[...] = rows
    return result


def _choose(pixels: Pixels) -> tuple[int, Callable[[Pixels], bytes]] | None:
    """Return the filter and the compressor, or None to leave the image to libpng."""
    if pixels.nbytes < _TINY_BYTES:
        return None
    least = -(-_LEAST_SAMPLE_BYTES // pixels[:_SAMPLE_ROWS, :_SAMPLE_COLUMNS].nbytes)
    count = max(min(len(pixels) // _ROWS_PER_SAMPLE, _MOST_SAMPLES), least)
    spare = max(pixels.shape[0] - _SAMPLE_ROWS, 0), max(pixels.shape[1] - _SAMPLE_COLUMNS, 0)
    # The parts go down the image, and across it in a wider stride.
    corners = [
        (spare[0] * (2 * n + 1) // (2 * count), spare[1] * (n % 3) // 2) for n in range(count)
    ]
    sample = np.concatenate(
        [pixels[y : y + _SAMPLE_ROWS, x : x + _SAMPLE_COLUMNS] for y, x in corners]
    )
    filtered = {kind: _filtered(sample, kind) for kind in (_UP, _SUB, _NONE)}
    # The first row after each gap has no true row above it.
    filtered[_UP][::_SAMPLE_ROWS] = filtered[_SUB][::_SAMPLE_ROWS]
    sizes = {kind: len(_FAST(data)) for kind, data in filtered.items()}
    kind = min(sizes, key=sizes.__getitem__)
    if sizes[kind] < _FLAT * sample.nbytes:
        return None
    limit = _EXCESS * len(_by_libpng(sample))
    if sizes[kind] <= limit:
        return kind, _FAST
    # zlib is no faster than libpng, but it can work on several bands at once.
    is_worth_it = pixels.nbytes > _BAND_BYTES and len(_THOROUGH(filtered[kind])) <= limit
    return (kind, _THOROUGH) if is_worth_it else None


def _band(
    pixels: Pixels, kind: int, compress: Callable[[Pixels], bytes], height: int, top: int
) -> tuple[bytes, int, int]:
    """Return a band's chunk, and the checksum and the length of what that inflates to."""
    above = min(top, 1)
    data = _filtered(pixels[top - above : top + height], kind)[above:]
    chunk = packed_chunk(b"IDAT", (b"" if top else _ZLIB_HEADER) + compress(data))
    return chunk, fast_zlib.adler32(data), data.size


def pixel_chunks(pixels: Pixels) -> Iterator[bytes]:
    """Take rows, columns and samples of 8 or 16 bits, with any strides."""
    if (way := _choose(pixels)) is None:
        yield _by_libpng(pixels)
        return
    height, threads = max(_BAND_BYTES // pixels[0].nbytes, 1), thread_count()
    tops, at_once = range(0, len(pixels), height), _BANDS_PER_THREAD * threads
    low, high = 1, 0  # the two sums of Adler-32
    for first in range(0, len(tops), at_once):
        work = functools.partial(_band, pixels, *way, height)
        for chunk, checksum, length in map_on_threads(work, tops[first : first + at_once], threads):
            high = (high + (checksum >> 16) + length * (low - 1)) % _ADLER_MODULUS
            low = (low + (checksum & 0xFFFF) - 1) % _ADLER_MODULUS
            yield chunk
    yield packed_chunk(b"IDAT", _LAST_BLOCK + (high << 16 | low).to_bytes(4))


_PNG_COLOR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of samples
_PNG_PALETTE = 3
_INCHES_PER_METER = 1 / 0.0254
_LONGEST_SIDE = {"PNG": LONGEST_SIDE, "WEBP": 16383, "JPEG": 65500}
_MOST_DPI = {"PNG": 5e7, "BMP": 5e7, "JPEG": 65535, "WEBP": 0}
_PILLOW_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "BMP": {},
}
_XMP = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" xmlns:photoshop="http://ns.adobe.com/photoshop/1.0/">'
    b"<photoshop:History>%s</photoshop:History></rdf:Description></rdf:RDF></x:xmpmeta>"
)


def _loses(page: Page, format_name: str) -> str | None:
    samples = page.samples
    dtypes = ("bool", "uint8", "uint16") if format_name == "PNG" else ("bool", "uint8")
    if samples.dtype.name not in dtypes:
        return f"its {samples.dtype.name} samples"
    if len(samples.extras) > (samples.colors == 3 or samples.channels.alpha is not None):
        return f"its {samples.per_pixel} samples per pixel"
    if page.is_indexed and (format_name not in ("PNG", "BMP") or samples.dtype != np.uint8):
        return "its palette"
    if samples.extras and format_name == "JPEG":
        return "its alpha"
    if max(page.height, page.width) > _LONGEST_SIDE.get(format_name, math.inf):
        return f"more than {_LONGEST_SIDE[format_name]:,} pixels a side"
    return None


def fit_into(document: Document, format_name: str, notices: list[str]) -> list[str]:
    """Keep only the image. Refuse a format that would lose pixels, and return other losses."""
    page, *others = document.images
    if refused := f"its {len(others) + 1} pages" if others else _loses(page, format_name):
        raise RefusedValueError(f"{format_name} cannot hold {refused}; write a .tif")
    if page.samples.extras and page.channels.alpha is None:
        notices.append(f"its fourth band becomes alpha in {format_name}")
    if format_name == "JPEG":
        notices.append("warning: JPEG is lossy and makes false colors; use PNG")
    document.pages, document.takes_masks = [page], False
    lost, dpi = [], _dots_per_inch(page)
    if page.icc_profile and not _profile(page, format_name):
        lost.append("its color profile")
    if dpi and not _dots_per_inch(page, format_name) and round(dpi[0]) not in SCREEN_DPI:
        lost.append(f"its resolution of {dpi[0]:,.0f} dpi")
    return lost


def _profile(page: Page, format_name: str) -> bytes | None:
    # WebP stores gray as RGB, which a gray profile would not describe.
    has_place = format_name != "BMP" and (format_name != "WEBP" or page.samples.colors == 3)
    return page.icc_profile if has_place else None


def _dots_per_inch(page: Page, format_name: str | None = None) -> tuple[float, float] | None:
    """Return the resolution, if there is one and the format can hold it."""
    if page.resolution is None or page.resolution.unit == NO_UNIT:
        return None
    x, y = page.resolution.per_inch()
    if format_name and not (min(x, y) >= 0.5 and max(x, y) <= _MOST_DPI[format_name]):
        return None
    return (y, x) if is_transposed(page.orientation) else (x, y)


def _palette(page: Page, indices: Pixels) -> bytes:
    """Return three bytes for each color, and black for an index that a border has brought in."""
    assert page.form.colormap is not None
    colors = palette_colors(page.form.colormap)
    colors = colors if colors.itemsize == 1 else (colors >> 8).astype(np.uint8)
    return colors.tobytes().ljust(3 * (int(indices.max()) + 1), b"\0")


def _stays_bilevel(pixels: Pixels, page: Page) -> bool:
    """Tell whether to write a bit for each pixel, as the input has. A border may bring in gray."""
    return page.is_bilevel and pixels.shape[-1] == 1 and bool(np.isin(pixels, (0, 255)).all())


def _write_png(file: BinaryIO, pixels: Pixels, page: Page, record: Record) -> None:
    chunks = list(page.png_chunks)
    chunks.append((b"tEXt", RECORD_KEYWORD + as_json(record).encode()))
    if page.icc_profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(page.icc_profile)))
    if dpi := _dots_per_inch(page, "PNG"):
        per_meter = (round(value * _INCHES_PER_METER) for value in dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", *per_meter, 1)))
    if page.is_indexed:  # the palette follows the color space, and precedes its own alpha
        chunks.append((b"PLTE", _palette(page, pixels)))
        chunks.sort(key=lambda chunk: chunk[0] == b"tRNS")
    height, width, count = pixels.shape
    color_type = _PNG_PALETTE if page.is_indexed else _PNG_COLOR_TYPES[count]
    bits = 1 if _stays_bilevel(pixels, page) else 8 * pixels.itemsize
    if bits == 1:  # a row of packed bits is filtered as one of gray bytes is
        pixels = np.packbits(pixels, axis=1)
    header = b"IHDR", struct.pack(">2I2B3x", width, height, bits, color_type)
    file.write(PNG_SIGNATURE + b"".join(packed_chunk(*chunk) for chunk in (header, *chunks)))
    file.writelines(pixel_chunks(pixels))
    file.write(packed_chunk(b"IEND", b""))


def _encoded(pixels: Pixels, page: Page, format_name: str, record: bytes) -> Any:
    if format_name == "BMP" and _stays_bilevel(pixels, page):
        pixels = pixels > 0
    pixels = np.ascontiguousarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)
    dpi = _dots_per_inch(page, format_name)
    if format_name == "BMP" and page.samples.extras:  # Pillow would not mark it as alpha
        per_meter = round(dpi[0] * _INCHES_PER_METER) if dpi else None
        return imagecodecs.bmp_encode(pixels, ppm=per_meter)
    metadata = {
        "icc_profile": _profile(page, format_name),
        # With no resolution, Pillow would give a BMP 96 dpi.
        "dpi": dpi or ((0, 0) if format_name == "BMP" else None),
        "comment": format_name == "JPEG" and record,
        "xmp": format_name == "WEBP" and _XMP % record,
    }
    from PIL import Image

    buffer, image = io.BytesIO(), Image.fromarray(pixels)
    if page.is_indexed:
        image.putpalette(_palette(page, pixels))
    options = {name: value for name, value in metadata.items() if value}
    image.save(buffer, format_name, **_PILLOW_OPTIONS[format_name], **options)
    return buffer.getbuffer()


def _joined(parts: Iterator[Pixels], height: int) -> Pixels:
    """Unlike `np.concatenate`, this holds only one part beside the whole."""
    whole, top = None, 0
    for part in parts:
        if whole is None:
            whole = part if len(part) == height else np.empty((height, *part.shape[1:]), part.dtype)
        if whole is not part:
            whole[top : top + len(part)] = part
        top += len(part)
    assert whole is not None
    return whole


def write_whole(
    file: BinaryIO,
    parts: Iterator[Pixels],
    page: Page,
    format_name: str,
    record: Callable[[], Record],
) -> None:
    """Write the page, with its pixels turned upright, since not all readers obey EXIF.

    The record is asked for last, when the input has been read.
    """
    pixels = _joined(parts, page.height)
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    if page.samples.extras == (ASSOCIATED_ALPHA,):
        pixels = without_premultiplication(pixels)
    if pixels.shape[-1] == 2 and format_name != "PNG":
        pixels = pixels[..., [0, 0, 0, 1]]
    pixels = upright(pixels, page.orientation)
    if format_name == "PNG":
        return _write_png(file, pixels, page, record())
    line = as_line(record())
    file.write(_encoded(pixels, page, format_name, line))
    if format_name == "BMP":  # it has no place for a text, but readers stop after the pixels
        file.write(line)

"""A PNG's pixels as IDAT chunks, compressed in bands on all threads.

libpng tries five filters on every row, and takes several times as long on a photograph. Here a
sample of the image chooses one filter, and the fastest way that is about as small as libpng's.
"""

import functools
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import imagecodecs
import numpy as np

from ...._jit.pool import thread_count
from ...._workers import map_on_threads
from ..deflating import FAST_LEVEL, fast_zlib
from ..document import Pixels
from .png import packed_chunk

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
    return bytes(imagecodecs.png_encode(picture, 3)[_BEFORE_IDAT:-_AFTER_IDAT])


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

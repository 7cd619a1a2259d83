"""Opening a TIFF: its pages in file order, and how they form stacks and pyramids.

The output has the same pages in the same order, so ImageJ's and OME's descriptions hold for it.
"""

import functools
import json
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ...._errors import RefusedValueError
from .. import color_spaces
from ..document import (
    INCH,
    UNSPECIFIED,
    Document,
    Page,
    Pixels,
    Resolution,
    Samples,
    Stack,
    check_memory,
)
from .damage import check_last_page, check_tags
from .rows import RowReader

# Names, dates, credits, positions, XMP and GeoTIFF: what stays true of the filtered image.
_KEPT_TAGS = {269, 271, 272, 285, 286, 287, 297, 306, 315, 700, 33432}
_KEPT_TAGS |= {33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113}
_ORIENTATION, _MAX_SAMPLE_VALUE, _IMAGEJ_METADATA = 274, 281, 50839
# With the description, the resolution, the palette and the ICC profile.
_NEEDED_TAGS = _KEPT_TAGS | {270, 282, 283, 320, 34675, _IMAGEJ_METADATA}
_DECODED_TO_RGB = {6, 7, 33003, 33004, 33005, 33007, 34712, 34892}  # JPEG and JPEG 2000
_GRAY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MASK)
_CONVERTED = {PHOTOMETRIC.SEPARATED: "CMYK", PHOTOMETRIC.CIELAB: "Lab", PHOTOMETRIC.ICCLAB: "Lab"}

Conversion = Callable[[Pixels], Pixels]


def _has_lookup_table(page: Any) -> bool:
    """In microscopy files a palette only says how to show gray data."""
    is_microscopy = page.parent.is_imagej or page.parent.is_ome
    return bool(page.photometric == PHOTOMETRIC.PALETTE and is_microscopy)


def _conversion(page: Any) -> tuple[int, int, Conversion]:
    """Return how many samples make a stored color, how many ours, and the way between."""
    kind = page.photometric
    if kind == PHOTOMETRIC.MINISWHITE:
        return 1, 1, functools.partial(color_spaces.from_min_is_white, bits=page.bitspersample)
    if kind in _GRAY or _has_lookup_table(page):
        return 1, 1, np.asarray
    if kind == PHOTOMETRIC.PALETTE and page.colormap is not None:
        colors = color_spaces.palette_colors(page.colormap)
        return 1, 3, functools.partial(color_spaces.from_palette, colors=colors)
    if kind == PHOTOMETRIC.SEPARATED:
        return 4, 3, functools.partial(color_spaces.from_cmyk, icc_profile=page.iccprofile)
    if kind in _CONVERTED:
        return 3, 3, functools.partial(color_spaces.from_lab, is_signed=kind == PHOTOMETRIC.CIELAB)
    is_decoded = page.compression in _DECODED_TO_RGB and page.planarconfig == 1
    if kind == PHOTOMETRIC.YCBCR and not is_decoded:
        return 3, 3, color_spaces.from_ycbcr
    if kind in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR):
        return 3, 3, np.asarray
    raise RefusedValueError(f"its color space {getattr(kind, 'name', kind)} is not supported")


def _description(page: Any, samples: Samples) -> bytes | None:
    text = page.description
    if page.is_shaped and text.startswith("{"):
        # tifffile's own note of the shape must follow the samples, which are now interleaved.
        shaped = json.loads(text)
        shaped.pop("truncated", None)
        shape = [page.imagelength, page.imagewidth, samples.per_pixel]
        if samples.per_pixel > 1 and list(page.shape) != shape:
            shaped["shape"] = shaped["shape"][: -page.ndim] + shape
            if "axes" in shaped:
                shaped["axes"] = shaped["axes"][: -page.ndim] + "YXS"
        text = json.dumps(shaped)
    return text.encode() or None


def _kept_tags(page: Any) -> Iterator[tuple[Any, ...]]:
    for tag in page.tags:
        if tag.code in _KEPT_TAGS or tag.code == _ORIENTATION:
            value = tag.value.encode() if isinstance(tag.value, str) else tag.value
            yield tag.code, tag.dtype, tag.count, value, True
    imagej = dict(page.tags.valueof(_IMAGEJ_METADATA) or {})
    if page.is_imagej and _has_lookup_table(page) and page.colormap.shape == (3, 256):
        imagej.setdefault("LUTs", [(page.colormap >> 8).astype(np.uint8)])
    yield from tifffile.imagej_metadata_tag(imagej, "<")


def _resolution(page: Any) -> Resolution | None:
    x, y = (page.tags.valueof(name) for name in ("XResolution", "YResolution"))
    if not all(isinstance(each, tuple) and len(each) == 2 and all(each) for each in (x, y)):
        return None
    return Resolution(x, y, int(page.tags.valueof("ResolutionUnit", INCH)))


def _open_page(page: Any, shift: int, document: Document, max_memory: int) -> Page:
    if page.dtype is None or page.dtype.kind == "c" or page.imagedepth > 1 or 0 in page.shaped:
        raise RefusedValueError("it has a page that is empty, volumetric or not of real numbers")
    rows = RowReader(page, shift)
    check_memory(rows.least_memory, max_memory, "save it in tiles or small strips")
    rows.check_complete()
    stored_colors, colors, convert = _conversion(page)
    extra_count = page.samplesperpixel - stored_colors
    if extra_count < 0:
        raise RefusedValueError(
            f"it has {page.samplesperpixel} samples, too few for its color space"
        )
    extras = (*map(int, page.extrasamples), *[UNSPECIFIED] * extra_count)[:extra_count]
    dtype = convert(np.zeros((1, 1, page.samplesperpixel), page.dtype)).dtype
    samples, tags = Samples(dtype, colors, extras), [] if shift else list(_kept_tags(page))

    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
    is_packed = (
        dtype.kind == "u" and bits < 8 * dtype.itemsize and page.photometric != PHOTOMETRIC.PALETTE
    )
    gain = 255 // (2**bits - 1) if is_packed and bits in (2, 4) else 1
    if is_packed and gain == 1 and bits < 16:
        tags.append(
            (_MAX_SAMPLE_VALUE, "H", samples.per_pixel, [2**bits - 1] * samples.per_pixel, True)
        )
        document.notices.append(f"its {bits}-bit values are stored unscaled as {dtype.name}")
    if page.photometric in _CONVERTED:
        document.notices.append(f"converted from {_CONVERTED[page.photometric]} to RGB")

    def read(start: int, stop: int) -> Pixels:
        pixels = convert(rows.read(start, stop))
        return pixels if gain == 1 else pixels * np.uint8(gain)

    return Page(
        page.imagelength,
        page.imagewidth,
        samples,
        read,
        rows.forget,
        orientation=int(page.tags.valueof(_ORIENTATION, 1)),
        icc_profile=None if page.photometric in _CONVERTED else page.iccprofile,
        resolution=_resolution(page),
        tiff_options={
            "description": None if shift else _description(page, samples),
            "subfiletype": page.subfiletype,
            "subifds": len(page.pages or ()) if not page.is_subifd else 0,
            "extratags": tags,
        },
    )


def _plane_count(series: Any) -> int:
    return int(math.prod(series.shape) // math.prod(series.keyframe.shape))


def _stack(series: Any, numbers: list[int]) -> Stack:
    rank = next(n for n in range(series.ndim + 1) if math.prod(series.shape[:n]) >= len(numbers))
    is_regular = math.prod(series.shape[:rank]) == len(numbers)
    axes, shape = (series.axes[:rank], series.shape[:rank]) if is_regular else ("I", -1)
    return Stack(axes, np.reshape(numbers, shape))


def _is_pyramid_level(series: Any, level: Any) -> bool:
    """tifffile also takes a page that merely has half the size of another for its level."""
    is_marked = level.keyframe.is_reduced or level.keyframe.is_subifd
    is_declared = is_marked or series.kind not in ("generic", "shaped", "uniform")
    return bool(is_declared and _plane_count(level) == _plane_count(series))


def open_tiff(tiff: Any, max_memory: int) -> Document:
    check_last_page(tiff)
    all_series = [series for series in tiff.series if math.prod(series.keyframe.shape)]
    # A large ImageJ stack has one page, and the other planes follow its data.
    plane_counts = {
        series.keyframe.offset: _plane_count(series)
        for series in all_series
        if len(tiff.pages) < _plane_count(series) and series.dataoffset is not None
    }
    document, numbers = Document([]), {}
    for index in range(len(tiff.pages)):
        parent = tiff.pages[index].aspage()
        for page in (parent, *(each.aspage() for each in parent.pages or ())):
            check_tags(page, _NEEDED_TAGS)
            first = len(document.pages)
            for plane in range(plane_counts.get(page.offset, 1)):
                document.pages.append(_open_page(page, plane * page.nbytes, document, max_memory))
            numbers[page.offset] = list(range(first, len(document.pages)))
    if (tiff.imagej_metadata or {}).get("images", 1) > len(document.pages):
        raise RefusedValueError("the file is truncated")

    def page_numbers(series: Any) -> list[int]:
        if series.keyframe.offset in plane_counts:
            return numbers[series.keyframe.offset]
        return [-1 if page is None else numbers.get(page.offset, [-1])[0] for page in series]

    for series in all_series:
        full = page_numbers(series)
        document.stacks.append(_stack(series, full))
        for level in series.levels[1:]:
            if not _is_pyramid_level(series, level):
                document.stacks.append(_stack(level, page_numbers(level)))
                continue
            for base, small in zip(full, page_numbers(level), strict=True):
                if (
                    min(base, small) >= 0
                    and document.pages[base].samples == document.pages[small].samples
                ):
                    document.pages[small].base = base
    return document

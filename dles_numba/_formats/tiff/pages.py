"""The pages of any TIFF: opening one, and finding which are levels and which form stacks."""

import collections
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ..._errors import RefusedValueError
from ..._image.lazy import Block, Pixels
from ..._run.memory import check_memory
from .. import color_spaces
from ..document import (
    ALPHA,
    CENTIMETER,
    INCH,
    NO_UNIT,
    REDUCED,
    UNSPECIFIED,
    Page,
    Resolution,
    Role,
    Samples,
    Stack,
    as_stack,
    make_level,
)
from ..interface import Opening
from . import MAX_SAMPLE_VALUE, ORIENTATION_TAG, kept_tags, shorts
from .rows import RowReader, is_decoded_as_ycbcr, is_old_jpeg, libtiff_reader, needs_libtiff

_GRAY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MASK)
_CONVERTED = {PHOTOMETRIC.SEPARATED: "CMYK", PHOTOMETRIC.CIELAB: "Lab", PHOTOMETRIC.ICCLAB: "Lab"}
_FAX = (2, 3, 4)

Conversion = Callable[[Pixels], Pixels]


class Reading(NamedTuple):
    """How a kind of TIFF means its samples."""

    are_measurements: bool = False
    """The samples are kept as stored, not inverted or scaled to how a viewer shows them."""
    palette_is_display: bool = False
    """A palette only says how to show gray values."""
    missing_is_background: bool = False
    """Tiles that are left out were not scanned. Viewers show them white."""


class OpenedPage(NamedTuple):
    stored: Any  # tifffile's page
    page: Page
    lost_tags: list[str]
    rows: RowReader


def _photometric(stored: Any) -> Any:
    if "PhotometricInterpretation" in stored.tags or stored.compression in _FAX:
        return stored.photometric
    return (
        PHOTOMETRIC.RGB
        if stored.samplesperpixel - len(stored.extrasamples) >= 3
        else PHOTOMETRIC.MINISBLACK
    )


def _fractions(stored: Any, name: str) -> list[float] | None:
    tag = stored.tags.get(name)
    if tag is None or tag.dtype != tifffile.DATATYPE.RATIONAL:
        return None if tag is None else list(tag.value)
    return [a / (b or 1) for a, b in zip(tag.value[::2], tag.value[1::2], strict=True)]


def _shows_gray(stored: Any, reading: Reading) -> bool:
    """Tell whether a palette only shows gray values, as one that is too short must."""
    is_short = stored.colormap is not None and stored.colormap.shape[-1] < 2**stored.bitspersample
    return reading.palette_is_display or is_short


def _conversion(stored: Any, reading: Reading) -> tuple[int, int, Conversion | None]:
    """Return how many samples a stored color has, how many ours has, and the conversion."""
    kind = _photometric(stored)
    if stored.parent.is_lsm:  # whatever its tags say, its samples are channels
        return 1, 1, None
    if is_decoded_as_ycbcr(stored):
        weights = _fractions(stored, "YCbCrCoefficients") or (0.299, 0.587, 0.114)
        footroom = _fractions(stored, "ReferenceBlackWhite")
        return 3, 3, functools.partial(color_spaces.from_ycbcr, weights=weights, footroom=footroom)
    if kind == PHOTOMETRIC.MINISWHITE and not reading.are_measurements:
        return 1, 1, functools.partial(color_spaces.from_min_is_white, bits=stored.bitspersample)
    if kind in _GRAY or (kind == PHOTOMETRIC.PALETTE and _shows_gray(stored, reading)):
        return 1, 1, None
    if kind == PHOTOMETRIC.PALETTE and stored.colormap is not None:
        colors = color_spaces.palette_colors(stored.colormap)
        return 1, 3, functools.partial(color_spaces.from_palette, colors=colors)
    if kind == PHOTOMETRIC.SEPARATED:
        return 4, 3, functools.partial(color_spaces.from_cmyk, icc_profile=stored.iccprofile)
    if kind in _CONVERTED:
        return 3, 3, functools.partial(color_spaces.from_lab, is_signed=kind == PHOTOMETRIC.CIELAB)
    if kind in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR):
        return 3, 3, None
    raise RefusedValueError(f"its color space {getattr(kind, 'name', kind)} is not supported")


def _scaled(convert: Conversion | None, gain: int) -> Conversion:
    return lambda pixels: (convert(pixels) if convert else pixels) * np.uint8(gain)


def _resolution(stored: Any) -> Resolution | None:
    x, y = (stored.tags.valueof(name) for name in ("XResolution", "YResolution"))
    if not all(isinstance(each, tuple) and len(each) == 2 and all(each) for each in (x, y)):
        return None
    unit = int(stored.tags.valueof("ResolutionUnit", INCH))
    return Resolution(x, y, unit if unit in (INCH, CENTIMETER) else NO_UNIT)


def _check_supported(stored: Any) -> None:
    if stored.dtype is None or stored.dtype.kind == "c":
        kind = {1: "integer", 2: "integer", 3: "float"}.get(stored.sampleformat, "complex")
        raise RefusedValueError(f"its {stored.bitspersample}-bit {kind} samples are not supported")
    if stored.imagedepth > 1 or 0 in stored.shaped:
        fault = "is empty" if 0 in stored.shaped else "holds a whole volume, which is not supported"
        raise RefusedValueError(f"it has a page that {fault}")
    if stored.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(stored.compression, "name", stored.compression)
        raise RefusedValueError(f"its compression {name} is not supported")


def _is_saved_mask(stored: Any) -> bool:
    """tifffile marks booleans as min-is-white, but whoever saved them means the true ones."""
    is_of_tifffile = stored.parent.is_shaped or stored.software.startswith("tifffile")
    return bool(stored.dtype == bool and is_of_tifffile and stored.compression not in _FAX)


def _keep_min_is_white(stored: Any, page: Page, notices: list[str]) -> None:
    """Have a page that is filtered as it is shown be stored as it was."""
    bits = 8 if stored.bitspersample in (2, 4) else stored.bitspersample
    page.form.to_stored = functools.partial(color_spaces.from_min_is_white, bits=bits)
    rounding = ", which rounds floats" if stored.dtype.kind == "f" else ""
    notices.append(
        f"its lowest value is white, and it is filtered as it is shown{rounding}; "
        "pass --indices to filter the stored values"
    )


def _keep_lookup_table(stored: Any, page: Page) -> None:
    """Keep the palette of a gray image whose stored values are filtered."""
    if _photometric(stored) == PHOTOMETRIC.MINISWHITE:
        page.form.photometric = "miniswhite"
    elif stored.colormap is not None and page.samples.per_pixel == 1:
        page.form.colormap = stored.colormap


def _unpack_bits(stored: Any, page: Page, reading: Reading, notices: list[str]) -> None:
    bits = stored.bitspersample if isinstance(stored.bitspersample, int) else 8
    dtype = page.samples.dtype
    is_index = stored.photometric == PHOTOMETRIC.PALETTE
    if dtype.kind != "u" or bits >= 8 * dtype.itemsize or is_index:
        return
    if bits in (2, 4) and not reading.are_measurements:
        page.convert = _scaled(page.convert, 255 // (2**bits - 1))
    elif bits < 16:
        largest = [2**bits - 1] * page.samples.per_pixel
        page.form.tags[MAX_SAMPLE_VALUE] = shorts(largest, stored.parent.byteorder)
        notices.append(color_spaces.unscaled_notice(bits, dtype))


def open_page(
    stored: Any, shift: int, reading: Reading, opening: Opening, notices: list[str]
) -> OpenedPage:
    """`shift` moves the data's offsets, for a plane that has no page of its own."""
    _check_supported(stored)
    rows, max_memory = RowReader(stored, shift), opening.max_memory
    has_palette = _photometric(stored) == PHOTOMETRIC.PALETTE and not _shows_gray(stored, reading)
    if has_palette and opening.indices:
        reading = reading._replace(palette_is_display=True)
    elif has_palette:
        notices.append(color_spaces.PALETTE_NOTICE)
    is_min_white = _photometric(stored) == PHOTOMETRIC.MINISWHITE
    if is_min_white and (opening.indices or _is_saved_mask(stored)):
        reading = reading._replace(are_measurements=True)
    check_memory(rows.least_memory, max_memory, "save it in tiles or small strips")
    if not is_old_jpeg(stored):  # its table of strips is often wrong, and libtiff knows better
        rows.check_complete(max_memory, reading.missing_is_background)
    read = libtiff_reader(stored, max_memory) if needs_libtiff(stored) else rows.read
    segment = None if needs_libtiff(stored) else rows.segment
    stored_colors, colors, convert = _conversion(stored, reading)
    extra_count = stored.samplesperpixel - stored_colors
    if extra_count < 0:
        raise RefusedValueError(
            f"it has {stored.samplesperpixel} samples, too few for its color space"
        )
    # libtiff takes a fourth sample that nothing describes for alpha.
    undescribed = ALPHA if (colors, extra_count) == (3, 1) else UNSPECIFIED
    extras = (*map(int, stored.extrasamples), *[undescribed] * extra_count)[:extra_count]
    probe = np.zeros((1, 1, stored.samplesperpixel), stored.dtype)
    samples = Samples((convert(probe) if convert else probe).dtype, colors, extras)

    page = Page(
        stored.imagelength, stored.imagewidth, samples, read, convert, segment, stored.dtype
    )
    page.decoder_bytes = 0 if segment else 2 * page.size  # libtiff decodes to RGBA
    page.orientation = int(stored.tags.valueof(ORIENTATION_TAG, 1))
    page.resolution = _resolution(stored)
    page.is_planar = page.form.is_planar = stored.shaped[0] > 1
    page.form.tags, lost_tags = ({}, []) if shift else kept_tags(stored)
    page.form.has_strips = not stored.is_tiled
    page.form.subfiletype = int(stored.subfiletype)
    if stored.photometric in _CONVERTED:
        notices.append(f"converted from {_CONVERTED[stored.photometric]} to RGB")
    else:
        page.icc_profile = stored.iccprofile
    if convert is None:
        _keep_lookup_table(stored, page)
    elif is_min_white:
        _keep_min_is_white(stored, page, notices)
    page.is_indexed = opening.indices and page.form.colormap is not None
    if page.is_indexed and samples.dtype == bool:
        page.convert, page.samples = _scaled(None, 1), samples._replace(dtype=np.dtype(np.uint8))
    _unpack_bits(stored, page, reading, notices)
    if reading.missing_is_background and stored.is_tiled and rows.missing:
        rows.fill = color_spaces.full_scale(probe) if colors == 3 else 0
        page.has_invalid = True
        if not (stored.tilelength % 16 or stored.tilewidth % 16):  # as TIFF demands
            page.form.tile = stored.tilelength, stored.tilewidth
            page.form.missing_tiles = rows.missing
        page.read_stored = lambda start, stop, columns: Block(
            read(start, stop, columns).pixels, rows.is_missing(start, stop)[:, columns]
        )
    return OpenedPage(stored, page, lost_tags, rows)


def is_smaller_copy(level: Page, base: Page) -> bool:
    """Tell whether a page has the shape of a smaller copy of another, allowing for rounding."""
    is_smaller = (
        level.size < base.size and level.height <= base.height and level.width <= base.width
    )
    skew = abs(level.height * base.width - level.width * base.height)
    return is_smaller and level.samples == base.samples and skew <= 2 * (base.height + base.width)


def link_levels(opened: list[OpenedPage]) -> None:
    """A reduced page belongs to the page that holds it, or else to the full ones before it.

    A stack can have all its planes first, and then all planes of each level.
    """
    planes: list[Page] = []
    parent, counts = opened[0].page, collections.Counter[tuple[int, int]]()
    for stored, page, *_ in opened:
        if stored.is_subifd:
            if is_smaller_copy(page, parent.base or parent):
                make_level(page, parent.base or parent)
            continue
        parent = page
        if not page.form.subfiletype & REDUCED:
            is_next_plane = (
                planes
                and not counts
                and (page.size, page.samples) == (planes[0].size, planes[0].samples)
            )
            if not is_next_plane:
                planes = []
            planes.append(page)
            counts.clear()
        elif planes and is_smaller_copy(page, planes[0]):
            make_level(page, planes[counts[page.height, page.width] % len(planes)])
            counts[page.height, page.width] += 1


def plane_count(series: Any) -> int:
    return int(math.prod(series.shape) // max(math.prod(series.keyframe.shape), 1))


def stacks_of_series(tiff: Any, opened: list[OpenedPage]) -> list[Stack]:
    """Take the axes that tifffile finds."""
    by_offset = collections.defaultdict(list)
    for each in opened:
        if each.page.role is Role.IMAGE:
            by_offset[each.stored.offset].append(each.page)
    stacks = []
    for series in (level for each in tiff.series for level in each.levels):
        pages: list[Any] = by_offset[series.keyframe.offset]
        if len(pages) == 1:
            pages = [
                None if each is None else next(iter(by_offset[each.offset]), None)
                for each in series
            ]
        if pages:
            rank = next(
                n for n in range(series.ndim + 1) if math.prod(series.shape[:n]) >= len(pages)
            )
            is_regular = math.prod(series.shape[:rank]) == len(pages)
            stacks.append(
                as_stack(series.axes[:rank], pages, series.shape[:rank])
                if is_regular
                else as_stack("I", pages)
            )
    return stacks

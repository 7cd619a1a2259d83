"""A new document from descriptions alone: a GeoTIFF for an image on a map, or else an OME-TIFF."""

import html
import math
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._errors import RefusedValueError
from ..._image.info import RGB, ImageInfo
from ..._image.levels import Level, halvings
from ..._image.values import Change
from ..document import (
    ALPHA,
    ASSOCIATED_ALPHA,
    CENTIMETER,
    REDUCED,
    UNSPECIFIED,
    Document,
    Page,
    Pages,
    Resolution,
    Samples,
    Stack,
    TiffForm,
    as_stack,
    make_level,
)
from ..refitting import OME_TYPES
from ..texts import fits_xml, readable
from . import DESCRIPTION, GDAL_METADATA, GDAL_NODATA
from .geokeys import place_on_map
from .kinds.plain import note_axes

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def _child(parent: ElementTree.Element, tag: str, **attributes: Any) -> ElementTree.Element:
    given = {name: str(value) for name, value in attributes.items() if value is not None}
    return ElementTree.SubElement(parent, tag, given)


def _ome_axes(axes: str) -> str | None:
    """Take an axis of no known meaning for depth, or else for time. OME has no further ones."""
    spare = [letter for letter in "ZT" if letter not in axes]
    if sum(letter not in "TZC" for letter in axes) > len(spare):
        return None
    return "".join(letter if letter in "TZC" else spare.pop(0) for letter in axes)


def _color(rgb: str) -> int:
    """OME holds RGBA as a signed number."""
    return int.from_bytes(bytes.fromhex(f"{rgb}FF"), signed=True)


def _add_image(root: ElementTree.Element, info: ImageInfo, stack: Stack, first_ifd: int) -> None:
    page, number, axes = stack.pages.flat[0], len(root), _ome_axes(stack.axes) or ""
    microns = {axis: step for axis, step in page.grid.microns.items() if axis in info.axes}
    sizes = dict.fromkeys("TZC", 1) | dict(zip(axes, stack.pages.shape, strict=True))
    order = "".join(letter for letter in "TZC" if letter not in axes) + axes
    pixels = _child(
        _child(root, "Image", ID=f"Image:{number}"),
        "Pixels",
        ID=f"Pixels:{number}",
        DimensionOrder=f"XY{order[::-1]}",
        Type=OME_TYPES[page.samples.dtype.name],
        SizeX=page.width,
        SizeY=page.height,
        SizeZ=sizes["Z"],
        SizeC=sizes["C"] * page.samples.per_pixel,
        SizeT=sizes["T"],
        Interleaved="true" if page.samples.per_pixel > 1 else None,
        TimeIncrement=info.grid.seconds,
        **{f"PhysicalSize{axis}": step for axis, step in microns.items()},
    )
    names, colors = info.channels.names, info.channels.tints
    for channel in range(sizes["C"]):
        name = readable(names[channel]) if len(names) == sizes["C"] else ""
        _child(
            pixels,
            "Channel",
            ID=f"Channel:{number}:{channel}",
            Name=name if name and fits_xml(name) else None,
            Color=_color(colors[channel]) if len(colors) == sizes["C"] else None,
            SamplesPerPixel=page.samples.per_pixel,
        )
    _child(pixels, "TiffData", IFD=first_ifd, PlaneCount=stack.pages.size)
    for index in np.ndindex(stack.pages.shape) if info.grid.position else ():
        at = dict.fromkeys("TZC", 0) | dict(zip(axes, index, strict=True))
        plane = _child(pixels, "Plane", **{f"The{axis}": each for axis, each in at.items()})
        for axis, start in info.grid.position.items():
            steps = at.get(axis, 0) * microns.get(axis, 0)
            plane.attrib |= {f"Position{axis}": str(start + steps), f"Position{axis}Unit": "µm"}


def _describe_as_ome(infos: Sequence[ImageInfo], stacks: list[Stack], notices: list[str]) -> None:
    dtypes = {info.dtype.name for info in infos} - set(OME_TYPES)
    lacking = [*dtypes, *(f"axes {s.axes.lower()}" for s in stacks if _ome_axes(s.axes) is None)]
    if lacking:
        notices.append(
            f"OME-TIFF has no {lacking[0]}, so it becomes a plain TIFF, "
            "without channel names, a position, or a scale beyond the plane's"
        )
        for stack in stacks:
            note_axes(stack)
        return
    root = ElementTree.Element("OME", xmlns=_SCHEMA, Creator="dles-numba")
    for number, (info, stack) in enumerate(zip(infos, stacks, strict=True)):
        _add_image(root, info, stack, sum(each.pages.size for each in stacks[:number]))
    xml = ElementTree.tostring(root, encoding="us-ascii").decode()
    stacks[0].pages.flat[0].form.set_text(
        DESCRIPTION, f'<?xml version="1.0" encoding="UTF-8"?>{xml}'
    )


def _band_items(info: ImageInfo, inner: Sequence[int]) -> Iterator[str]:
    """Yield GDAL's metadata: each band's name, and the scale, offset and unit of its values."""
    lengths = [info.shape[axis] for axis in inner]
    names = () if info.channels.color else info.channels.names or (info.quantity,)
    for band, index in enumerate(np.ndindex(*lengths)):
        channel = dict(zip(inner, index, strict=True)).get(info.channel_axis or 0, 0)
        scale, offset, unit, _ = info.calibrations[channel if info.calibrations[1:] else 0]
        name = names[band] if len(names) == math.prod(lengths) else ""
        told = {
            "scale": scale != 1 and scale,
            "offset": offset,
            "unittype": unit,
            "description": name,
        }
        for role, value in told.items():
            if value:
                text = html.escape(html.escape(str(value)))  # GDAL unescapes it twice
                yield f'<Item name="{role.upper()}" sample="{band}" role="{role}">{text}</Item>'


def _pixel_axes(info: ImageInfo) -> list[int]:
    """Return the axis whose channels are the samples of a page, if any. Others become pages."""
    channels, axis = info.channels, info.channel_axis
    if axis is None:
        return []
    is_one_pixel = channels.color or channels.alpha is not None or info.is_shown_as_rgb
    return [axis] if is_one_pixel or info.axes[axis] == "S" or info.shape[axis] == 1 else []


def _samples(info: ImageInfo, inner: Sequence[int]) -> Samples:
    count, channels = math.prod(info.shape[axis] for axis in inner), info.channels
    is_one_pixel = [count] == [info.shape[axis] for axis in _pixel_axes(info)]
    is_rgb = channels.color == RGB or (info.is_shown_as_rgb and info.change is not Change.NEW)
    colors, alpha = 3 if is_one_pixel and is_rgb else 1, channels.alpha if is_one_pixel else None
    kind = ASSOCIATED_ALPHA if channels.is_premultiplied else ALPHA
    extras = tuple(kind if band == alpha else UNSPECIFIED for band in range(colors, count))
    return Samples(info.dtype, colors, extras)


def _plane(info: ImageInfo, samples: Samples, levels: Sequence[Level]) -> list[Page]:
    """Return a page with its levels."""
    height, width = info.length("Y"), info.length("X")
    page, *lower = pages = [
        Page(height, width, samples),
        *(Page(*n[:2], samples, step=n.step) for n in levels),
    ]
    page.nodata = info.nodata if len(info.nodata) == 1 else ()
    page.needs_mask = info.has_mask or len(info.nodata) > 1
    for each in pages:
        each.form = TiffForm(has_strips=not (info.is_tiled or levels))
        each.form.set_text(GDAL_NODATA, str(page.nodata[0]) if page.nodata else None)
        each.grid, each.orientation, each.icc_profile = (
            info.grid,
            info.orientation,
            info.channels.profile,
        )
    for level in lower:
        level.form.subfiletype = REDUCED
        make_level(level, page)
    return pages


def _lay_out_as_ome(page: Page, *levels: Page) -> None:
    """OME has the levels below their page. OpenSlide and ImageJ read the scale as a resolution."""
    page.form.subifds, microns = len(levels), page.grid.microns
    for each in (page, *levels) if "X" in microns and "Y" in microns else ():
        x = 1e4 / microns["X"] * each.width / page.width
        y = 1e4 / microns["Y"] * each.height / page.height
        if all(1e-6 < per_cm < 2**32 for per_cm in (x, y)):
            each.resolution = Resolution(x, y, CENTIMETER)


def _add_pages(document: Document, info: ImageInfo, is_on_map: bool, has_levels: bool) -> Pages:
    if info.partial_axes:
        raise RefusedValueError("some of its planes are in other files; join the set into one file")
    if not math.prod(info.shape):
        raise RefusedValueError("its image is empty")
    if not is_on_map:  # it keeps the size of its pixels, at least
        info = info._replace(grid=info.grid.with_microns(info.pixel_size().microns))
    # GDAL shows only a file's first page, so on a map every further axis becomes bands.
    others = [axis for axis, letter in enumerate(info.axes) if letter not in "YX"]
    inner = others if is_on_map else _pixel_axes(info)
    outer = [axis for axis in others if axis not in inner]
    plane = info.length("Y"), info.length("X")
    levels = [each for each in dict.fromkeys(info.levels) if each[:2] != plane]
    if info.is_tiled and not info.levels:
        levels = halvings(*plane)
    lengths, samples = [info.shape[axis] for axis in outer], _samples(info, inner)
    planes = [
        _plane(info, samples, levels if has_levels else ()) for _ in range(math.prod(lengths))
    ]
    for pages in planes:
        document.pages += pages
        if not is_on_map:
            _lay_out_as_ome(*pages)
    stack = as_stack("".join(info.axes[axis] for axis in outer), [p[0] for p in planes], lengths)
    document.stacks.append(stack)
    return Pages(stack.pages, [*outer, *map(info.axes.index, "YX"), *inner])


def new_document(
    infos: Sequence[ImageInfo], is_on_map: bool, is_tiff: bool
) -> tuple[Document, list[Pages]]:
    """A format other than TIFF takes the plain page from it."""
    document, place = Document([], takes_masks=is_on_map), infos[0].grid.place
    layouts = [_add_pages(document, info, is_on_map, has_levels=is_tiff) for info in infos]
    if is_tiff and is_on_map and place:
        form = document.pages[0].form
        place_on_map(form, place, document.tiff_notices)
        items = "".join(_band_items(infos[0], layouts[0].order[2:]))
        form.set_text(GDAL_METADATA, items and f"<GDALMetadata>{items}</GDALMetadata>")
    elif is_tiff:
        _describe_as_ome(infos, document.stacks, document.tiff_notices)
    return document, layouts

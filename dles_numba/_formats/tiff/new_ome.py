"""Laying pages out as a new OME-TIFF, with their levels, scale, position and channels."""

import collections
import math
from typing import Any, cast
from xml.etree import ElementTree

import numpy as np

from ..._errors import RefusedValueError
from ..document import CENTIMETER, REDUCED, Document, Page, Resolution, Stack, TiffForm
from ..texts import fits_xml, readable
from ..values import OME_TYPES
from . import DESCRIPTION, GDAL_NODATA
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


def _add_image(root: ElementTree.Element, document: Document, stack: Stack, first_ifd: int) -> None:
    page, number = cast(Page, stack.pages.flat[0]), len(root)
    calibration, axes = page.calibration or document.calibration, _ome_axes(stack.axes) or ""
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
        TimeIncrement=calibration.seconds,
        **{f"PhysicalSize{axis}": step for axis, step in document.microns(page).items()},
    )
    names, colors = calibration.channel_names, calibration.channel_colors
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
    for index in np.ndindex(stack.pages.shape) if calibration.position else ():
        at = dict.fromkeys("TZC", 0) | dict(zip(axes, index, strict=True))
        plane = _child(pixels, "Plane", **{f"The{axis}": each for axis, each in at.items()})
        for axis, start in calibration.position.items():
            steps = at.get(axis, 0) * calibration.microns.get(axis, 0)
            plane.attrib |= {f"Position{axis}": str(start + steps), f"Position{axis}Unit": "µm"}


def _lay_out(document: Document, page: Page, levels: list[Page]) -> None:
    microns, has_strips = document.microns(page), page.form.has_strips and not levels
    for each in (page, *levels):
        nodata, each.form = each.form.text(GDAL_NODATA), TiffForm(has_strips=has_strips)
        each.form.set_text(GDAL_NODATA, nodata)
        each.form.subfiletype = 0 if each is page else REDUCED
        if "X" in microns and "Y" in microns:  # OpenSlide and ImageJ read the scale here
            x = 1e4 / microns["X"] * each.width / page.width
            y = 1e4 / microns["Y"] * each.height / page.height
            is_held = all(1e-6 < per_cm < 2**32 for per_cm in (x, y))
            each.resolution = Resolution(x, y, CENTIMETER) if is_held else None
    page.form.subifds = len(levels)


def become_ome(document: Document, stacks: list[Stack]) -> None:
    """Keep only the pages of these stacks, each with its levels below it."""
    if not all(page for stack in stacks for page in stack.pages.flat):
        raise RefusedValueError("some of its planes are in other files; join the set into one file")
    levels = collections.defaultdict(list)
    for page in sorted(document.pages, key=lambda page: -page.size):
        if page.base and not page.sidecar and not page.is_thumbnail:
            levels[page.base].append(page)
    planes = [cast(Page, page) for stack in stacks for page in stack.pages.flat]
    document.pages = [each for page in planes for each in (page, *levels[page])]
    for page in planes:
        _lay_out(document, page, levels[page])
    document.stacks, document.own_suffix = stacks, None
    document.takes_masks = document.is_one_array = False

    dtypes = {page.samples.dtype.name for page in planes} - set(OME_TYPES)
    lacking = [*dtypes, *(f"axes {s.axes.lower()}" for s in stacks if _ome_axes(s.axes) is None)]
    if lacking:
        document.tiff_notices.append(
            f"OME-TIFF has no {lacking[0]}, so it becomes a plain TIFF, "
            "without channel names, a position, or a scale beyond the plane's"
        )
        for stack in stacks:
            note_axes(stack)
        return
    root = ElementTree.Element("OME", xmlns=_SCHEMA, Creator="dles-numba")
    for number, stack in enumerate(stacks):
        _add_image(root, document, stack, sum(math.prod(s.pages.shape) for s in stacks[:number]))
    xml = ElementTree.tostring(root, encoding="us-ascii").decode()
    planes[0].form.set_text(DESCRIPTION, f'<?xml version="1.0" encoding="UTF-8"?>{xml}')

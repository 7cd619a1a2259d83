"""GeoTIFF, and any TIFF that says in GDAL's ways where it lies or where it is valid."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...document import MASK_PAGE, REDUCED, Calibration, Document, Opening, Tag, TiffForm
from ...rasters import mask_with, read_as_raster, stored_nodata
from .. import GDAL_METADATA, GDAL_NODATA, GEO_TAGS, shorts
from ..pages import Opened, Reading
from . import plain

NAME = "GeoTIFF"
READING = Reading(are_measurements=True)
_GEOGRAPHIC, _BY_MERCATOR, _METER, _USER_DEFINED, _DOUBLE = 2, 7, 9001, 32767, 12
_PIXEL_SCALE, _TIEPOINT, _MATRIX, _KEYS, _TEXTS = 33550, 33922, 34264, 34735, 34737
_METERS = {_METER: 1.0, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1000.0}
"""The length of the units of maps, by their EPSG codes."""
_UTM, _MERCATOR = (*range(32601, 32661), *range(32701, 32761)), (3395, 3857)


def matches(first: Any, opening: Opening) -> bool:
    pages = first.parent.pages
    has_mask = any(pages[n].aspage().is_mask for n in range(1, min(len(pages), 32)))
    return any(code in first.tags for code in GEO_TAGS) or has_mask or bool(opening.sidecars.known)


def _is_cloud_optimized(opened: list[Opened]) -> bool:
    file = opened[0].stored.parent.filehandle
    file.seek(0)
    if b"LAYOUT=IFDS_BEFORE_DATA" in file.read(256):
        return True
    last_page = max(each.stored.offset for each in opened)
    starts = [each.stored.dataoffsets[0] for each in opened]
    return len(opened) > 1 and opened[0].stored.is_tiled and last_page < starts[-1] < starts[0]


def _take_masks(opened: list[Opened]) -> list[Opened]:
    """Attach the mask pages to their images, and return the other pages. Masks are written anew."""
    others: list[Opened] = []
    for each in opened:
        if not (others and each.page.form.subfiletype & MASK_PAGE):
            others.append(each)
        elif not each.page.form.subfiletype & REDUCED:
            size = each.page.height, each.page.width
            if fitting := [e.page for e in others if (e.page.height, e.page.width) == size]:
                mask_with(fitting[-1], each.page)
                fitting[-1].needs_mask = True
    return others


def arrange(document: Document, opened: list[Opened], opening: Opening) -> None:
    if _is_cloud_optimized(opened):
        document.tiff_notices.append(
            "its cloud-optimized layout is lost; gdal_translate -of COG restores it"
        )
    opened = _take_masks(opened)
    document.pages = [each.page for each in opened]
    for stored, page, _, rows in opened:
        nodata = stored_nodata(page.form.text(GDAL_NODATA), stored.dtype)
        rows.fill = 0 if nodata is None else nodata
        page.form.subifds = 0  # GDAL finds levels and masks as further pages too
    plain.arrange(document, opened, opening)
    for page in document.pages:
        read_as_raster(page, document)
    if any(code in opened[0].stored.tags for code in GEO_TAGS - {GDAL_METADATA, GDAL_NODATA}):
        document.only_in_tiff.append("its georeferencing")
    document.calibration = _calibration(opened[0].stored)


def _calibration(stored: Any) -> Calibration:
    steps = stored.tags.valueof("ModelPixelScaleTag")
    if not steps and (matrix := stored.tags.valueof("ModelTransformationTag")):
        steps = [math.hypot(*np.ravel(matrix)[[n, n + 4]]) for n in range(2)]
    if not steps:
        return Calibration()
    keys = stored.geotiff_tags or {}
    unit = "degree" if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC else "map units"
    on_map = {"Y": (steps[1], unit), "X": (steps[0], unit)}
    system = int(keys.get("ProjectedCSTypeGeoKey", 0))
    meters = _METERS.get(keys.get("ProjLinearUnitsGeoKey", _METER if system in _UTM else 0))
    map_unit = 1e6 * meters if meters and unit != "degree" else None
    is_mercator = system in _MERCATOR or keys.get("ProjCoordTransGeoKey") == _BY_MERCATOR
    return Calibration(on_map=on_map, map_unit=map_unit, is_mercator=is_mercator)


def place_on_map(
    form: TiffForm, transform: Sequence[float], wkt: str, meters: float | None
) -> None:
    """Set the tags for GDAL's six numbers and a reference system, in a little-endian file."""
    left, across, skew_x, top, skew_y, down = transform
    numbers = {_TIEPOINT: [0, 0, 0, left, top, 0], _PIXEL_SCALE: [across, -down, 0]}
    if skew_x or skew_y or across < 0 or down > 0:
        numbers = {_MATRIX: [across, skew_x, 0, left, skew_y, down, 0, top, *[0] * 7, 1]}
    for code, values in numbers.items():
        form.tags[code] = [Tag(_DOUBLE, len(values), np.array(values, "<f8").tobytes())]
    if not wkt:
        return
    # Each key has its number, the tag that holds its value, their count, and the value or place.
    keys, is_projected = [[1025, 0, 1, 1]], wkt.startswith("PROJ")
    epsg = re.fullmatch(r'(?s)(?:PROJ|GEOG)CR?S.*(?:ID|AUTHORITY)\["EPSG", *"?(\d+)"?\]\s*\]', wkt)
    if epsg and int(epsg[1]) < _USER_DEFINED:
        keys += [[1024, 0, 1, 1 if is_projected else _GEOGRAPHIC]]
        keys += [[3072 if is_projected else 2048, 0, 1, int(epsg[1])]]
    else:
        text = f"ESRI PE String = {' '.join(wkt.split())}|".encode("ascii", "replace").decode()
        form.set_text(_TEXTS, text)
        keys += [[1024, 0, 1, _USER_DEFINED], [3073, _TEXTS, len(text), 0]]
    for code, length in _METERS.items():
        if meters and math.isclose(meters, length):
            keys += [[3076, 0, 1, code]]
    form.tags[_KEYS] = shorts([[1, 1, 0, len(keys)], *sorted(keys)], "<")

"""GeoTIFF's tags: a raster's place on a map, and its reference system in words that PROJ knows."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._image.maps import MapPlace, parse_crs
from ..document import Tag, TiffForm
from . import shorts

_PIXEL_SCALE, _TIEPOINT, _MATRIX, _KEYS, _TEXTS = 33550, 33922, 34264, 34735, 34737
_MODEL, _RASTER, _OF_GLOBE, _OF_MAP, _CITATION, _OF_HEIGHTS = 1024, 1025, 2048, 3072, 3073, 4096
_PROJECTED, _GEOGRAPHIC, _USER_DEFINED, _DOUBLE = 1, 2, 32767, 12
_WKT_PREFIX = "ESRI PE String = "
_LONGEST_TEXT = 2399  # GDAL reads no more of a key

# A projection with no EPSG code has one of GeoTIFF's numbers, and its parameters in further keys.
_PROJECTIONS = {
    **{1: "tmerc", 7: "merc", 8: "lcc", 9: "lcc", 10: "laea", 11: "aea", 12: "aeqd", 13: "eqdc"},
    **{14: "stere", 15: "stere", 16: "sterea", 17: "eqc", 18: "cass", 19: "gnom", 20: "mill"},
    **{21: "ortho", 22: "poly", 23: "robin", 24: "sinu", 25: "vandg", 28: "cea"},
}
_PARAMETERS = {
    "lat_0": "Proj(NatOrigin|FalseOrigin|Center)Lat",
    "lon_0": "Proj(NatOrigin|FalseOrigin|Center|StraightVertPole)Long",
    "lat_1": "ProjStdParallel1",
    "lat_2": "ProjStdParallel2",
    "k_0": "ProjScaleAt(NatOrigin|Center)",
    "x_0": "Proj(False|FalseOrigin|Center)Easting",
    "y_0": "Proj(False|FalseOrigin|Center)Northing",
    "R": "GeogSemiMajorAxis",
    "to_meter": "ProjLinearUnitSize",
}
_POLAR, _LAMBERT_BY_ONE_PARALLEL, _UTM_ZONES = 15, 9, range(16001, 16161)
_EARTH_RADII = (6.3e6, 6.4e6)


def _code(keys: Mapping[str, Any], name: str) -> int | None:
    code = int(keys.get(f"{name}GeoKey", 0))
    return code if 0 < code < _USER_DEFINED else None


def _projection(keys: Mapping[str, Any]) -> str:
    """Return a PROJ string that is exact enough to measure pixels with, or else nothing."""
    found = {
        name: value
        for name, pattern in _PARAMETERS.items()
        for key, value in keys.items()
        if re.fullmatch(f"{pattern}GeoKey", key)
    }
    if _EARTH_RADII[0] < found.get("R", _EARTH_RADII[0] + 1) < _EARTH_RADII[1]:
        found.pop("R", None)  # every ellipsoid of the Earth is near enough to PROJ's default
    number = _code(keys, "ProjCoordTrans") or 0
    if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC:
        found["proj"] = "longlat"
    elif (zone := _code(keys, "Projection") or 0) in _UTM_ZONES:
        found |= {"proj": "tmerc", "k_0": 0.9996, "x_0": 5e5, "y_0": 1e7 * (zone > 16100)}
    elif number in _PROJECTIONS:
        found["proj"] = _PROJECTIONS[number]
    else:
        return ""
    if number == _POLAR:
        found |= {
            "lat_ts": found.get("lat_0", 90),
            "lat_0": np.copysign(90, found.get("lat_0", 90)),
        }
    elif number == _LAMBERT_BY_ONE_PARALLEL:
        found["lat_1"] = found.get("lat_0", 0)
    elif found["proj"] in ("merc", "eqc", "cea") and "lat_1" in found:
        found["lat_ts"] = found.pop("lat_1")
    return " ".join(f"+{name}={value}" for name, value in found.items())


def _crs(keys: Mapping[str, Any]) -> str:
    """Heights do not matter for the size of a pixel, so their system is left out."""
    is_geographic = keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC
    if code := _code(keys, "GeographicType" if is_geographic else "ProjectedCSType"):
        return f"EPSG:{code}"
    citation = str(keys.get("PCSCitationGeoKey", ""))
    return citation.partition(_WKT_PREFIX)[2] or _projection(keys)


def read_place(stored: Any) -> MapPlace | None:
    """Take tifffile's page."""
    steps, tie, matrix = (stored.tags.valueof(code) for code in (_PIXEL_SCALE, _TIEPOINT, _MATRIX))
    if steps is not None and len(steps) > 1:
        column, row, _, x, y = (
            np.ravel(tie)[:5] if tie is not None and np.size(tie) > 5 else [0] * 5
        )
        transform = x - column * steps[0], steps[0], 0, y + row * steps[1], 0, -steps[1]
    elif matrix is not None and np.size(matrix) == 16:
        transform = tuple(np.ravel(matrix)[[3, 0, 1, 7, 4, 5]])
    else:
        return None
    keys = stored.geotiff_tags or {}
    return MapPlace(
        tuple(map(float, transform)), _crs(keys), str(_code(keys, "ProjLinearUnits") or "")
    )


def _epsg(crs: Any) -> int | None:
    code = crs.to_epsg(min_confidence=100) or (crs.to_json_dict().get("id") or {}).get("code")
    return code if isinstance(code, int) and code < _USER_DEFINED else None


def _spellings(text: str, crs: Any) -> Iterator[str]:
    """The older dialects of WKT say less, but are much shorter."""
    import pyproj

    yield " ".join(text.split())
    for dialect in ("WKT1_GDAL", "WKT1_ESRI"):
        with contextlib.suppress(pyproj.exceptions.CRSError):
            yield crs.to_wkt(dialect) if crs else ""


def _keys(form: TiffForm, text: str) -> list[list[int]]:
    """A key has its number, the tag that holds its value, a count, and the value or its place."""
    crs = parse_crs(text)
    parts = (crs.sub_crs_list or [crs]) if crs else []
    codes = list(map(_epsg, parts))
    if codes and all(codes):
        model, key = (_GEOGRAPHIC, _OF_GLOBE) if parts[0].is_geographic else (_PROJECTED, _OF_MAP)
        numbers = zip((_MODEL, key, _OF_HEIGHTS), (model, *codes), strict=False)
        return [[number, 0, 1, value or 0] for number, value in numbers]
    for wkt in filter(None, _spellings(text, crs)):
        citation = f"{_WKT_PREFIX}{wkt}|".encode("ascii", "replace").decode()
        if len(citation) <= _LONGEST_TEXT:
            form.set_text(_TEXTS, citation)
            return [[_MODEL, 0, 1, _USER_DEFINED], [_CITATION, _TEXTS, len(citation), 0]]
    return []


def place_on_map(form: TiffForm, place: MapPlace, notices: list[str]) -> None:
    """Set the tags of a little-endian file."""
    left, across, skew_x, top, skew_y, down = place.in_crs_units()
    numbers = {_TIEPOINT: [0, 0, 0, left, top, 0], _PIXEL_SCALE: [across, -down, 0]}
    if skew_x or skew_y or across < 0 or down > 0:
        numbers = {_MATRIX: [across, skew_x, 0, left, skew_y, down, 0, top, *[0] * 7, 1]}
    for code, values in numbers.items():
        form.tags[code] = [Tag(_DOUBLE, len(values), np.array(values, "<f8").tobytes())]
    if not place.crs:
        notices.append("it names no reference system, so the GeoTIFF has none")
    elif keys := _keys(form, place.crs):
        keys.append([_RASTER, 0, 1, 1])
        # GDAL heeds a system of heights only from revision 1.1 on.
        revision = int(any(key[0] == _OF_HEIGHTS for key in keys))
        form.tags[_KEYS] = shorts([[1, 1, revision, len(keys)], *sorted(keys)], "<")
    else:
        notices.append("its reference system is too long for a GeoTIFF; a .zarr would keep it")

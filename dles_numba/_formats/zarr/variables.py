"""Arrays as xarray and GDAL write them: named dimensions, coordinates, and the CF conventions."""

import base64
import contextlib
import re
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._storage.places import Place
from ..._table import Gives
from ..axes import with_color
from ..document import Bands
from .arrays import Description, described
from .chunks import Chunks
from .nodes import Node

_NAMES = {
    "X": "n?x_?c?|r?lon(gitude)?|col(umn)?s?|east(ing)?|west_east|width|projection_x_coordinate",
    "Y": "n?y_?c?|r?lat(itude)?|rows?|north(ing)?|south_north|projection_y_coordinate",
    "Z": "z|depth|altitude|height|p?lev(el)?s?|layers?|planes?|slices?|bottom_top",
    "T": r"t|\w*time|dates?|frames?|days?|months?|years?",
    "C": "c|channels?|bands?|wavelengths?|rgba?|colou?rs?|samples?",
}
_OF_GDAL = ("_CRS", "AREA_OR_POINT")
_NODATA_KEYS = ("_FillValue", "missing_value", "nodata")
_OF_VALUES = ("scale_factor", "add_offset", "units")
_BAND_COLORS = "COLOR_INTERPRETATION"
_WKT_KEYS = {"crs_wkt", "spatial_ref"}
_VALUE_RANGES = ("valid_min", "valid_max", "valid_range", "actual_range")


def dimension_names(node: Node) -> list[str]:
    names = node.array.get("dimension_names") or node.attributes.get("_ARRAY_DIMENSIONS", ())
    is_usable = len(names) == len(node.array["shape"]) and any(names)
    return [str(name) for name in names] if is_usable else []


def _letter(name: str, coordinate: Node | None) -> str:
    """Return the letter of a dimension, from its name or from the attributes of its coordinate."""
    said = {} if coordinate is None else coordinate.attributes
    units = str(said.get("units", ""))
    hints = [name, said.get("axis"), said.get("standard_name"), re.sub("degrees?_", "", units)]
    if " since " in units:
        hints.append("time")
    for hint in hints:
        for letter, pattern in _NAMES.items():
            if re.fullmatch(pattern, str(hint), re.I):
                return letter
    return "Q"


def named_axes(node: Node, array: Description, nodes: Mapping[Path, Node]) -> str | None:
    """Return what the names say. Y and X are among the letters only if both are known."""
    names = dimension_names(node)
    letters = [_letter(name, nodes.get(node.path.parent / name)) for name in names]
    if "width" in names and "height" in names:
        letters[names.index("height")] = "Y"
    axes = "".join(
        "Q" if letter in letters[n + 1 :] else letter for n, letter in enumerate(letters)
    )
    if not ("Y" in axes and "X" in axes):
        axes = re.sub("[YX]", "Q", axes)
        if axes.count("Q") == 2:  # the other axes are known to be no plane
            axes = axes.replace("Q", "Y", 1).replace("Q", "X")
    if axes.endswith("Q") and "Y" in axes and array.shape[-1] in (3, 4) and "C" not in axes:
        axes = axes[:-1] + "C"
    return with_color(axes, array.shape) if names else None


def describes_others(node: Node, nodes: Mapping[Path, Node]) -> bool:
    """Tell whether an array is a coordinate or holds times, and so is no image in any case."""
    beside = [each for each in nodes.values() if node.path.parent in (each.path, each.path.parent)]
    keys = ("coordinates", "bounds", "climatology")
    named = " ".join(str(each.attributes.get(key, "")) for each in beside for key in keys).split()
    is_position = re.fullmatch("lat(itude)?|lon(gitude)?", node.path.name, re.I)
    return (
        node.path.name in named
        or bool(is_position)
        or " since " in str(node.attributes.get("units"))
    )


def _number(value: Any) -> float | None:
    """Parse a number from an attribute. In format 3, xarray writes a float as Base64."""
    if isinstance(value, list) and value:
        return _number(value[0])
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return float(value)
        with contextlib.suppress(ValueError, struct.error):
            return float(struct.unpack("<d", base64.b64decode(value, validate=True))[0])
    return value if isinstance(value, int | float) else None


def _is_in_ome_image(array: Place) -> bool:
    """Tell whether an array is in an OME-Zarr, where xarray's dimension names imply no nodata."""
    parent = array.absolute().parent
    files = (folder / ".zattrs" for folder in (parent, parent.parent))
    return any(b'"multiscales"' in bytes(each.read() or b"") for each in files)


def nodata_of(store: Place, node: Node, array: Description, notices: list[str]) -> float | None:
    """Return an array's nodata value.

    Its fill value counts as that only if GDAL wrote it, or xarray in format 2.
    """
    said = node.attributes
    values = [_number(said.get(key)) for key in _NODATA_KEYS]
    is_of_xarray = node.array["zarr_format"] == 2 and "_ARRAY_DIMENSIONS" in said
    is_of_gdal = any(key in said for key in _OF_GDAL) and "_FillValue" not in said
    if array.fill is not None and array.dtype.kind != "b" and (is_of_xarray or is_of_gdal):
        values += [] if _is_in_ome_image(store / node.path) else [array.fill.item()]
    # A NaN is no candidate in any case, so a number comes first.
    found = sorted((each for each in values if each is not None), key=lambda each: each != each)
    if others := {each for each in found if each == each} - set(found[:1]):
        notices.append(f"of its missing values only {found[0]} is masked, not {others.pop()}")
    return found[0] if found else None


class Grid(NamedTuple):
    """The evenly spaced coordinates along an axis."""

    first: float
    step: float
    unit: str


def grids_of(store: Place, node: Node, axes: str, nodes: Mapping[Path, Node]) -> dict[str, Grid]:
    grids = {}
    for letter, name in zip(axes, dimension_names(node), strict=False):
        coordinate = nodes.get(node.path.parent / name)
        if letter in "ZYX" and coordinate and coordinate.array and coordinate is not node:
            array = described(coordinate.array)
            if array.ndim == 1 and array.size > 1 and array.dtype.kind in "iuf":
                chunks = Chunks(store / coordinate.path, coordinate.array)
                stored = np.concatenate([*map(chunks.read, chunks.parts([range(array.size)]))])
                values, said = stored.astype(float), coordinate.attributes
                step = (values[-1] - values[0]) / (array.size - 1)
                rounding = 2 * float(np.spacing(np.abs(stored).max())) * (array.dtype.kind == "f")
                is_even = np.abs(np.diff(values) - step).max() <= 1e-3 * abs(step) + rounding
                if is_even and step and not {"scale_factor", "add_offset"} & set(said):
                    grids[letter] = Grid(float(values[0]), float(step), str(said.get("units", "")))
    return grids


class MapPlace(NamedTuple):
    transform: Sequence[float]
    """GDAL's six numbers."""
    wkt: str
    meters: float | None
    """The length of the map's unit."""


def grid_mapping(node: Node, nodes: Mapping[Path, Node]) -> Node | None:
    """Return the array whose attributes hold the reference system, as rioxarray writes it."""
    said = node.attributes
    names = f"{said.get('grid_mapping', '')} {said.get('coordinates', '')} spatial_ref".split()
    found = (nodes.get(node.path.parent / name) for name in names)
    return next((each for each in found if each and _WKT_KEYS & set(each.attributes)), None)


def place_of(node: Node, grids: Mapping[str, Grid], nodes: Mapping[Path, Node]) -> MapPlace | None:
    """Return where an array lies on a map. Its coordinates are those of the pixels' centers."""
    mapping, crs = grid_mapping(node, nodes), node.attributes.get("_CRS")
    said = mapping.attributes if mapping else {}
    wkt = crs.get("wkt") if isinstance(crs, dict) else said.get("crs_wkt", said.get("spatial_ref"))
    wkt = str(wkt or "").strip()
    if "X" in grids and "Y" in grids:
        x, y = grids["X"], grids["Y"]
        if not (wkt or "degree" in x.unit or any(key in node.attributes for key in _OF_GDAL)):
            return None
        transform = [x.first - x.step / 2, x.step, 0, y.first - y.step / 2, 0, y.step]
    else:
        # xarray leaves a stated transform as it is when it crops, so coordinates overrule it.
        transform = [float(each) for each in str(said.get("GeoTransform", "")).split()]
        has_coordinates = any(node.path.parent / n in nodes for n in dimension_names(node)[-2:])
        if len(transform) != 6 or has_coordinates:
            return None
    units = re.findall(r'UNIT\["[^"]*", *([\d.eE+-]+)', wkt) if wkt.startswith("PROJ") else []
    return MapPlace(transform, wkt, float(units[-1]) if units else None)


def stated_bands(node: Node, count: int, is_last: bool) -> Bands | None:
    """Return which of its bands are color and alpha, unless it says nothing of them."""
    roles, names = list(node.attributes.get(_BAND_COLORS, ())), dimension_names(node)
    if roles[:3] == ["Red", "Green", "Blue"] and len(roles) == count:
        alpha = roles.index("Alpha") if "Alpha" in roles else None
        return Bands((0, 1, 2), alpha, is_coverage=alpha is not None)
    if is_last and count == 4 and names:  # such as near infrared
        return Bands((0, 1, 2), 3 if names[-1].lower() == "rgba" else None)
    return None


def known_attributes(is_on_map: bool) -> set[str]:
    """Return those that a TIFF holds in its own way."""
    known = {"_ARRAY_DIMENSIONS", "coordinates", _BAND_COLORS, *_NODATA_KEYS}
    return known | {*_OF_GDAL, "grid_mapping", *_OF_VALUES} if is_on_map else known


def fit_attributes(node: Node, gives: Gives) -> None:
    """Drop what does not hold for the new values. An offset cancels in a difference."""
    said, stale = node.attributes, list[str]()
    if gives >= Gives.DIFFERENCE:
        stale += _VALUE_RANGES
        if "add_offset" in said:
            said["add_offset"] = type(said["add_offset"])(0)
    if gives >= Gives.RATIO:
        stale += [*_OF_VALUES, "standard_name"]
    if gives >= Gives.MARKS:
        stale += [_BAND_COLORS, "dtype", "_Unsigned", "flag_values", "flag_masks", "flag_meanings"]
    for key in stale:
        said.pop(key, None)


def set_nodata(node: Node, value: int) -> None:
    for key in set(_NODATA_KEYS) & set(node.attributes):
        node.attributes[key] = value

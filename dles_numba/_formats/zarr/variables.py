"""Arrays as xarray and GDAL write them: named dimensions, coordinates, and the CF conventions."""

import base64
import contextlib
import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._image.axes import with_color
from ..._image.info import RGB, Channels, Grid
from ..._image.maps import DEGREE, MapPlace
from ..._image.units import Quantity, microns_in
from ..._image.values import Calibration, Change
from ..._storage.places import Place
from ..rasters import stored_nodata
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


def _fill_is_nodata(store: Place, node: Node, array: Description) -> bool:
    """It is only if GDAL wrote the array, or xarray in format 2."""
    said = node.attributes
    is_of_xarray = node.array["zarr_format"] == 2 and "_ARRAY_DIMENSIONS" in said
    is_of_gdal = any(key in said for key in _OF_GDAL) and "_FillValue" not in said
    if array.fill is None or array.dtype.kind == "b" or not (is_of_xarray or is_of_gdal):
        return False
    return not _is_in_ome_image(store / node.path)


def missing_values(store: Place, node: Node, array: Description) -> list[Any]:
    """Return all samples that mark a pixel as invalid. A number comes before a NaN."""
    stated = [node.attributes.get(key) for key in _NODATA_KEYS]
    values = [_number(n) for each in stated for n in (each if isinstance(each, list) else [each])]
    if _fill_is_nodata(store, node, array):
        values.append(array.fill.item())
    dtype, shown = array.dtype.newbyteorder("="), shown_dtype(node, array)
    samples = []
    for value in sorted(dict.fromkeys(n for n in values if n is not None), key=lambda n: n != n):
        sample = stored_nodata(value, dtype)
        samples.append(stored_nodata(value, shown) if sample is None else sample.view(shown))
    return [each for each in samples if each is not None]


def set_missing_value(store: Place, node: Node, value: Any) -> None:
    """Replace all that `missing_values` finds. With None, no pixel is invalid any more."""
    array, said = described(node.array), node.attributes
    number = None if value is None else value.view(array.dtype.newbyteorder("=")).item()
    if number is not None or _fill_is_nodata(store, node, array):
        node.array, node.has_new_array = node.array | {"fill_value": number}, True
    for key in set(_NODATA_KEYS) & set(said):
        said[key] = number
        if number is None:
            del said[key]
    if isinstance(said.get("_FillValue"), float) and node.array["zarr_format"] == 3:
        said["_FillValue"] = base64.b64encode(struct.pack("<d", number)).decode()


def shown_dtype(node: Node, array: Description) -> np.dtype[Any]:
    """netCDF 3 has no unsigned integers, so an attribute says that signed ones stand for them."""
    kind = {"true": "u", "false": "i"}.get(str(node.attributes.get("_Unsigned")).lower())
    if kind and array.dtype.kind in "iu":
        return np.dtype(f"{kind}{array.dtype.itemsize}")
    return array.dtype.newbyteorder("=")


def calibration_of(node: Node) -> Calibration:
    scale, offset, unit = map(node.attributes.get, _OF_VALUES)
    return Calibration.stated(_number(scale), _number(offset), unit)


class _Coordinates(NamedTuple):
    """The evenly spaced coordinates along an axis."""

    first: float
    step: float
    unit: str


def _coordinates(
    store: Place, node: Node, axes: str, nodes: Mapping[Path, Node]
) -> dict[str, _Coordinates]:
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
                    grids[letter] = _Coordinates(
                        float(values[0]), float(step), str(said.get("units", ""))
                    )
    return grids


def grid_mapping(node: Node, nodes: Mapping[Path, Node]) -> Node | None:
    """Return the array whose attributes hold the reference system, as rioxarray writes it."""
    said = node.attributes
    names = f"{said.get('grid_mapping', '')} {said.get('coordinates', '')} spatial_ref".split()
    found = (nodes.get(node.path.parent / name) for name in names)
    return next((each for each in found if each and _WKT_KEYS & set(each.attributes)), None)


def _place(
    node: Node, grids: Mapping[str, _Coordinates], nodes: Mapping[Path, Node]
) -> MapPlace | None:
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
        unit = DEGREE if "degree" in x.unit else x.unit
    else:
        # xarray leaves a stated transform as it is when it crops, so coordinates overrule it.
        transform = [float(each) for each in str(said.get("GeoTransform", "")).split()]
        unit = ""
        has_coordinates = any(node.path.parent / n in nodes for n in dimension_names(node)[-2:])
        if len(transform) != 6 or has_coordinates:
            return None
    return MapPlace(tuple(transform), wkt, unit)


def grid_of(store: Place, node: Node, axes: str, nodes: Mapping[Path, Node]) -> Grid:
    coordinates = _coordinates(store, node, axes, nodes)
    if place := _place(node, coordinates, nodes):  # a length on a map need not be a true one
        coordinates = {axis: each for axis, each in coordinates.items() if axis == "Z"}
    steps = {axis: Quantity(each.step, each.unit) for axis, each in coordinates.items()}
    units = {axis: microns_in(each.unit) for axis, each in coordinates.items()}
    position = {axis: coordinates[axis].first * unit for axis, unit in units.items() if unit}
    return Grid(steps, position, place)


def stated_channels(node: Node, axis: int, count: int, is_last: bool) -> Channels | None:
    """Return which of its bands are color and alpha, unless it says nothing of them."""
    roles, names = list(node.attributes.get(_BAND_COLORS, ())), dimension_names(node)
    if roles[:3] == ["Red", "Green", "Blue"] and len(roles) == count:
        alpha = roles.index("Alpha") if "Alpha" in roles else None
        return Channels(RGB, alpha, is_coverage=alpha is not None, axis=axis)
    if is_last and count == 4 and names:  # such as near infrared
        return Channels(RGB, 3 if names[-1].lower() == "rgba" else None, axis=axis)
    return None


DESCRIBED_ATTRIBUTES = {
    *("_ARRAY_DIMENSIONS", "coordinates", "grid_mapping", "_Unsigned", _BAND_COLORS),
    *(*_NODATA_KEYS, *_OF_GDAL, *_OF_VALUES),
}
"""Those whose meaning is in the description of an image."""


def fit_attributes(node: Node, change: Change) -> None:
    """Drop what does not hold for the new values. An offset cancels in a difference."""
    said, stale = node.attributes, list[str]()
    if change >= Change.DIFFERENCE:
        stale += _VALUE_RANGES
        if "add_offset" in said:
            said["add_offset"] = type(said["add_offset"])(0)
        if isinstance(said.get("scale_factor"), int | float):  # a difference is a size
            said["scale_factor"] = abs(said["scale_factor"])
    if change >= Change.RATIO:
        stale += [*_OF_VALUES, "standard_name"]
    if change >= Change.NEW:
        stale += [_BAND_COLORS, "dtype", "_Unsigned", "flag_values", "flag_masks", "flag_meanings"]
    for key in stale:
        said.pop(key, None)

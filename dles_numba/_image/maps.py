"""Where a raster lies on a map, and how large its pixels are on the ground.

PROJ says what a reference system means. It is slow to import, so only a question loads it.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .units import PixelSize, Quantity, microns_in

DEGREE = "degree"
_MOST_ERROR = 0.02  # within this, map units are taken as they are, as users of UTM expect
_MOST_VARIATION = 0.05


@functools.lru_cache(16)
def parse_crs(text: str) -> Any:
    """Return pyproj's reference system, or None if the text names none that PROJ knows."""
    import pyproj

    try:
        return pyproj.CRS(text) if text else None
    except pyproj.exceptions.CRSError:
        return None


def _meters_in(unit: str) -> float | None:
    if unit.isdigit():
        from pyproj.database import get_units_map

        units = get_units_map("EPSG", "linear").values()
        return next((each.conv_factor for each in units if each.code == unit), None)
    return (microns_in(unit) or 0) / 1e6 or None


class MapPlace(NamedTuple):
    transform: tuple[float, ...]
    """GDAL's six numbers, which lead from a column and a row to the map's x and y."""
    crs: str = ""
    """The reference system as the file names it: by EPSG codes, in WKT, or as a PROJ string."""
    unit: str = ""
    """The unit of `transform` if the file names it separately: in words, or by its EPSG code."""

    @property
    def _plane(self) -> Any:
        """The reference system without its heights. Bare degrees are taken to lie on the Earth."""
        crs = parse_crs(self.crs or ("EPSG:4326" if self.unit == DEGREE else ""))
        return crs and (crs.sub_crs_list[0] if crs.is_compound else crs)

    @property
    def _crs_meters(self) -> float | None:
        """The length of the reference system's own unit, unless that is an angle."""
        plane = self._plane
        if plane is None or plane.is_geographic:
            return None
        return float(plane.axis_info[0].unit_conversion_factor)

    @property
    def meters(self) -> float | None:
        """The length of the unit of `transform`, if that is known and no angle."""
        if self._plane is not None and self._plane.is_geographic:
            return None
        return _meters_in(self.unit) or self._crs_meters

    def in_crs_units(self) -> tuple[float, ...]:
        """Return the transform in the unit of the reference system, such as from km to m."""
        own, wanted = self.meters, self._crs_meters
        # Writers call both kinds of feet "ft", and the reference system knows which is meant.
        if not (own and wanted) or math.isclose(own, wanted, rel_tol=1e-5):
            return self.transform
        return tuple(each * own / wanted for each in self.transform)

    def steps(self) -> dict[str, Quantity]:
        """Return the sides of a pixel on the map."""
        _, across, skew_x, _, skew_y, down = self.transform
        if meters := self.meters:
            unit = "meters"
        else:
            meters, unit = 1, self._plane.axis_info[0].unit_name if self._plane else "map units"
        return {
            "Y": Quantity(meters * math.hypot(down, skew_x), unit),
            "X": Quantity(meters * math.hypot(across, skew_y), unit),
        }

    def _on_ground(self, height: int, width: int) -> NDArray[np.float64]:
        """Measure a pixel at the corners, on the edges and, as the fifth of nine, in the middle.

        For each place, return the meters to the east and north of a step across and a step down.
        """
        import pyproj

        left, across, skew_x, top, skew_y, down = self.in_crs_units()
        globe = self._plane.geodetic_crs
        to_globe = pyproj.Transformer.from_crs(self._plane, globe, always_xy=True)
        degrees = math.degrees(globe.axis_info[0].unit_conversion_factor)

        def angles(column: Any, row: Any) -> Any:
            x, y = left + column * across + row * skew_x, top + column * skew_y + row * down
            return degrees * np.array(to_globe.transform(x, y))

        places = itertools.product((0.5, height / 2, height - 0.5), (0.5, width / 2, width - 0.5))
        rows, columns = np.array(list(places)).T
        sides = []
        for right, below in ((0.5, 0), (0, 0.5)):
            ends = *angles(columns, rows), *angles(columns + right, rows + below)
            azimuth, _, meters = globe.get_geod().inv(*ends)
            direction = np.radians(azimuth)
            sides.append(2 * meters * np.array([np.sin(direction), np.cos(direction)]))
        return np.moveaxis(np.array(sides), -1, 0)

    def pixel_size(self, height: int, width: int) -> PixelSize:
        """Return the size on the ground, for an image of so many pixels."""
        import pyproj

        _, across, skew_x, _, skew_y, down = self.transform
        meters, plane = self.meters, self._plane
        on_map = (
            _from_sides(meters * np.array([[across, skew_y], [skew_x, down]])) if meters else None
        )
        try:
            has_globe = plane is not None and plane.geodetic_crs is not None
            sides = self._on_ground(height, width) if has_globe else None
        except pyproj.exceptions.ProjError:  # such as a projection that has no inverse
            sides = None
        if sides is None:
            return on_map or PixelSize(remark="it does not state the unit of its map")
        lengths = np.linalg.norm(sides, axis=-1)
        # Beyond the edge of the world the lengths are NaN, which fails this test too.
        if not (lengths.max(0) <= (1 + _MOST_VARIATION) * lengths.min(0)).all():
            return PixelSize(
                remark=f"the size of its pixels on the ground varies by over {_MOST_VARIATION:.0%}"
            )
        true = _from_sides(sides[4])
        return on_map if on_map and _is_near(on_map, true) else true


def _from_sides(sides: NDArray[np.float64]) -> PixelSize:
    """Take a pixel's two sides in meters, and turn them so that the first lies along x."""
    across, down = (complex(*each) * 1e6 for each in sides)
    turned = down * across.conjugate() / (abs(across) or 1)
    shear = turned.real if abs(turned.real) > 1e-6 * abs(down) else 0.0
    return PixelSize({"Y": abs(turned.imag), "X": abs(across)}, shear)


def _is_near(size: PixelSize, true: PixelSize) -> bool:
    errors = [abs(size.microns[axis] - true.microns[axis]) / true.microns[axis] for axis in "YX"]
    return max(*errors, abs(size.shear - true.shear) / true.microns["Y"]) <= _MOST_ERROR

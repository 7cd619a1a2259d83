"""Units of length, and whether an image's scale can be trusted to measure with."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from .document import SCREEN_DPI, Document, Page, is_transposed

_MICRONS = {
    "pm|picomet(er|re)": 1e-6,
    "Å|Å|angstrom": 1e-4,
    "nm|nanomet(er|re)": 1e-3,
    "[uµμ]m|micron|micromet(er|re)": 1.0,
    "mm|millimet(er|re)": 1e3,
    "cm|centimet(er|re)": 1e4,
    "m|met(er|re)": 1e6,
    "km|kilomet(er|re)": 1e9,
    "in|inch": 25400.0,
    "ft|foot": 304800.0,
}
_MOST_PRINTED_DPI = 1200
MERCATOR = "Mercator's projection stretches lengths away from the equator, and the map's are used"
IN_DEGREES = "its scale is in degrees"


def microns_in(unit: str) -> float | None:
    """Return the length of a unit, or None if it is no length that we know."""
    for pattern, microns in _MICRONS.items():
        if re.fullmatch(pattern, unit.removesuffix("s") if len(unit) > 3 else unit):
            return microns
    return None


class Scale(NamedTuple):
    """The distance from one pixel to the next."""

    microns: Mapping[str, float] = {}  # by axis
    remark: str = ""
    """Why there is none, or why it may mislead."""

    @classmethod
    def of_steps(cls, steps: Mapping[str, tuple[float, str]]) -> "Scale":
        """Take each axis' step with its unit."""
        units = {axis: microns_in(unit) for axis, (_, unit) in steps.items()}
        microns = {axis: abs(steps[axis][0]) * unit for axis, unit in units.items() if unit}
        is_angle = any("degree" in unit for _, unit in steps.values())
        return cls(microns, IN_DEGREES if is_angle else "")

    def upright(self, orientation: int) -> "Scale":
        """Return it for the image as it is shown."""
        names = {"Y": "X", "X": "Y"} if is_transposed(orientation) else {}
        return self._replace(microns={names.get(n, n): step for n, step in self.microns.items()})


def true_scale(document: Document, page: Page) -> Scale:
    calibration = page.calibration or document.calibration
    if calibration.on_map:
        if not calibration.map_unit:
            is_angle = calibration.on_map["X"][1] == "degree"
            return Scale({}, IN_DEGREES if is_angle else "it does not state the unit of its map")
        steps = {n: abs(step) * calibration.map_unit for n, (step, _) in calibration.on_map.items()}
        return Scale(steps, MERCATOR if calibration.is_mercator else "")
    microns = document.microns(page)
    dpi = 25400 / (microns.get("X") or 25400)
    if any(abs(dpi - each) < 0.05 for each in SCREEN_DPI):
        return Scale({}, f"its {dpi:.0f} dpi are no true scale")
    if calibration.microns:
        return Scale(microns)
    # A raster's resolution is that of a printed map, and some writers put 1 for none.
    if page.bands.is_coverage or dpi < 2:
        return Scale()
    return Scale(microns, f"its scale is that of {dpi:.0f} dpi" if dpi <= _MOST_PRINTED_DPI else "")

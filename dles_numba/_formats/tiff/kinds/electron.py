"""Images of electron microscopes. A private tag has the scale, and they are opened in ImageJ."""

from typing import Any

from ...._image.info import Grid
from ...._image.units import microns_in
from ...document import Document
from ...interface import Opening
from ..pages import OpenedPage, Reading, link_levels, stacks_of_series
from .imagej import lay_out_for_imagej

NAME = "TIFF of an electron microscope"
READING = Reading(are_measurements=True, palette_is_display=True)


def matches(first: Any, opening: Opening) -> bool:
    return bool(first.is_fei or first.is_sem)


def _grid(first: Any) -> Grid:
    """The tags of the resolution hold only that of a screen."""
    tiff, steps = first.parent, dict[str, Any]()
    if scan := (tiff.fei_metadata or {}).get("Scan"):
        steps = {"Y": scan.get("PixelHeight"), "X": scan.get("PixelWidth")}
        unit = 1e6
    elif len(width := (tiff.sem_metadata or {}).get("ap_width", ())) == 3:
        steps = dict.fromkeys("YX", width[1])
        unit = (microns_in(width[2]) or 0) / first.imagewidth
    is_known = all(isinstance(step, int | float) and step > 0 for step in steps.values())
    return Grid().with_microns(
        {axis: step * unit for axis, step in steps.items() if is_known and unit}
    )


def arrange(document: Document, opened: list[OpenedPage], opening: Opening) -> None:
    link_levels(opened)
    document.stacks = stacks_of_series(opened[0].stored.parent, opened)
    document.set_grid(_grid(opened[0].stored))
    lay_out_for_imagej(document)
    document.only_in_tiff.append("the microscope's scale and settings")

"""ImageJ's TIFF. Its own reader knows no tiles, and finds a stack's planes back to back."""

import re
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tifffile

from ....._errors import RefusedValueError
from ...document import INCH, MICRONS, Calibration, Document, Opening, Page, Resolution, Tag
from ..pages import Opened, Reading
from ..structure import link_levels, stacks_of_series
from ..tags import IMAGEJ_METADATA

READING = Reading(are_measurements=True, palette_is_display=True)


def matches(first: Any, path: Path) -> bool:
    return bool(first.is_imagej)


def lay_out_for_imagej(document: Document) -> None:
    document.compression, document.unreadable, document.takes_masks = "none", ("zstd",), False
    document.has_predictor = False
    for page in document.pages:
        page.form.has_strips = True


def _list_lookup_table(page: Page, byteorder: Literal["<", ">"]) -> None:
    """Bio-Formats looks for it among ImageJ's metadata."""
    colormap = page.form.colormap
    if (
        colormap is not None
        and colormap.shape == (3, 256)
        and IMAGEJ_METADATA not in page.form.tags
    ):
        table = {"LUTs": [(colormap >> 8).astype(np.uint8)]}
        for code, datatype, length, value, _ in tifffile.imagej_metadata_tag(table, byteorder):
            page.form.tags[code] = [Tag(datatype, length, value)]


def _calibration(metadata: dict[str, Any], resolution: Resolution | None) -> Calibration:
    unit = MICRONS.get(re.sub(r"microns?|um|\\u00B5m", "µm", str(metadata["unit"])))
    if unit is None or resolution is None:
        return Calibration()
    x, y = resolution._replace(unit=INCH).per_inch()
    return Calibration({"X": unit / x, "Y": unit / y, "Z": unit * metadata.get("spacing", 1)})


def arrange(document: Document, opened: list[Opened], opening: Opening) -> None:
    tiff, first = opened[0].stored.parent, document.pages[0]
    if tiff.imagej_metadata.get("images", 1) > len(opened):
        raise RefusedValueError("the file is truncated")
    link_levels(opened)
    document.stacks = stacks_of_series(tiff, opened)
    lay_out_for_imagej(document)
    shapes = {(page.height, page.width, page.samples) for page in document.pages}
    document.is_one_array = len(shapes) == 1 and not first.form.subifds
    _list_lookup_table(first, document.byteorder)
    if "unit" in tiff.imagej_metadata:
        document.only_in_tiff.append("its calibration")
        document.calibration = _calibration(tiff.imagej_metadata, first.resolution)

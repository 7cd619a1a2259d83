"""GeoTIFF, and any TIFF that says in GDAL's ways where it lies or where it is valid."""

from typing import Any

from ...._image.info import Grid
from ...document import MASK_PAGE, REDUCED, Document
from ...interface import Opening
from ...rasters import mask_with, read_as_raster, stored_nodata
from .. import GDAL_METADATA, GDAL_NODATA, GEO_TAGS
from ..geokeys import read_place
from ..pages import OpenedPage, Reading
from . import plain

NAME = "GeoTIFF"
READING = Reading(are_measurements=True)


def matches(first: Any, opening: Opening) -> bool:
    pages = first.parent.pages
    has_mask = any(pages[n].aspage().is_mask for n in range(1, min(len(pages), 32)))
    return any(code in first.tags for code in GEO_TAGS) or has_mask or bool(opening.sidecars.known)


def _is_cloud_optimized(opened: list[OpenedPage]) -> bool:
    file = opened[0].stored.parent.filehandle
    file.seek(0)
    if b"LAYOUT=IFDS_BEFORE_DATA" in file.read(256):
        return True
    last_page = max(each.stored.offset for each in opened)
    starts = [each.stored.dataoffsets[0] for each in opened]
    return len(opened) > 1 and opened[0].stored.is_tiled and last_page < starts[-1] < starts[0]


def _take_masks(opened: list[OpenedPage]) -> list[OpenedPage]:
    """Attach the mask pages to their images, and return the other pages. Masks are written anew."""
    others: list[OpenedPage] = []
    for each in opened:
        if not (others and each.page.form.subfiletype & MASK_PAGE):
            others.append(each)
        elif not each.page.form.subfiletype & REDUCED:
            size = each.page.height, each.page.width
            if fitting := [e.page for e in others if (e.page.height, e.page.width) == size]:
                mask_with(fitting[-1], each.page)
                fitting[-1].needs_mask = True
    return others


def arrange(document: Document, opened: list[OpenedPage], opening: Opening) -> None:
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
    document.set_grid(Grid(place=read_place(opened[0].stored)))

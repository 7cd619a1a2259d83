"""Sidecars follow their image: masks and metadata are applied and copied, overviews rebuilt."""

import contextlib
from pathlib import Path

from .document import Document, Opening, Page, Sidecar, TiffForm
from .rasters import mask_with, read_auxiliary
from .sidecar_names import AUXILIARY, MASK_FILE, OVERVIEWS, sidecar_path
from .sniffing import format_of_target
from .tiff.structure import MASK_PAGE, REDUCED, make_level
from .tiff.tags import GDAL_NODATA


def _open_pages(path: Path, opening: Opening, cleanup: contextlib.ExitStack) -> list[Page]:
    from .tiff.kinds import geotiff
    from .tiff.reading import load_tiff, open_pages

    opened = open_pages(load_tiff(path, cleanup), geotiff.READING, opening, [])
    return [each.page for each in opened]


def _add_overviews(document: Document, page: Page, stored: list[Page]) -> None:
    for each in stored:
        if not each.form.subfiletype & MASK_PAGE:
            form = TiffForm(
                subfiletype=REDUCED, photometric=page.form.photometric, has_strips=False
            )
            form.colormap = page.form.colormap
            form.set_text(GDAL_NODATA, page.form.text(GDAL_NODATA))
            level = Page(each.height, each.width, page.samples, each.read_stored, page.convert)
            level.form, level.sidecar, level.stored_dtype = form, OVERVIEWS, page.stored_dtype
            make_level(level, page)
            document.pages.append(level)


def attach_sidecars(document: Document, opening: Opening, cleanup: contextlib.ExitStack) -> None:
    found, target = dict(opening.sidecars.known), opening.target
    document.unknown += [f"sidecar {suffix}" for suffix in opening.sidecars.unknown]
    if not found or target is None:
        return
    page = document.images[0]
    page.bands = page.bands._replace(is_coverage=True)
    if page.orientation != 1 and format_of_target(target) != "TIFF":
        page.orientation = 1
        document.notices.append(
            "it is not turned upright, since its sidecars refer to the pixels as they are stored"
        )
    contents: dict[str, Path | bytes] = dict(found)
    if AUXILIARY in found:
        contents[AUXILIARY] = read_auxiliary(
            page, document, found[AUXILIARY].read_bytes(), opening.nodata is None
        )
    if MASK_FILE in found and not page.has_invalid:
        mask_with(page, _open_pages(found[MASK_FILE], opening, cleanup)[0])
        if opening.nodata not in (None, "none"):  # the copy would hide the value's cells
            page.needs_mask = True
            contents = {
                kind: each for kind, each in contents.items() if not kind.startswith(MASK_FILE)
            }
    if contents.pop(OVERVIEWS, None):
        _add_overviews(document, page, _open_pages(found[OVERVIEWS], opening, cleanup))
    document.sidecars += [
        Sidecar(sidecar_path(target, kind), each) for kind, each in contents.items()
    ]

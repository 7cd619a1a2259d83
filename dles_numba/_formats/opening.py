"""Opening a file of any format as a document, with its sidecars."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from .._errors import RefusedValueError
from .._storage.file_types import NOT_AN_IMAGE, format_of_target, sniff, why_unread
from .._storage.sidecars import AUXILIARY, MASK_FILE, OVERVIEWS, sidecar_path
from .document import (
    MASK_PAGE,
    REDUCED,
    Document,
    Page,
    Sidecar,
    TiffForm,
    make_level,
    note_unknown,
)
from .interface import Opening, decoding
from .rasters import mask_with, read_auxiliary, settle_nodata
from .tiff import GDAL_NODATA
from .whole.boxed import open_avif, open_jpeg_2000, open_jpeg_xl
from .whole.png import open_png
from .whole.pnm import open_pnm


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
    page.channels = page.channels._replace(is_coverage=True)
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


_READERS: dict[str, Callable[[Opening], Document]] = {
    "PNG": open_png,
    "PNM": open_pnm,
    "JPEG 2000": open_jpeg_2000,
    "AVIF": open_avif,
    "JPEG XL": open_jpeg_xl,
}


def _read(format_name: str, opening: Opening, cleanup: contextlib.ExitStack) -> Document:
    """Import tifffile or Pillow only for a file that needs it."""
    if format_name in _READERS:
        return _READERS[format_name](opening)
    if format_name == "TIFF":
        from .tiff.reading import open_tiff

        return open_tiff(opening, cleanup)
    from .whole.pillow import open_with_pillow

    return open_with_pillow(format_name, opening)


@contextlib.contextmanager
def open_document(opening: Opening) -> Iterator[Document]:
    found = sniff(opening.path)
    if found is None:
        raise RefusedValueError(why_unread(opening.path) or NOT_AN_IMAGE)
    if opening.path.suffix.lower() == ".mrxs":
        raise RefusedValueError(
            "it is the preview of a MIRAX slide, whose pixels are in other files; "
            "convert it to OME-TIFF"
        )
    with contextlib.ExitStack() as cleanup:
        with decoding("its structure"):
            document = _read(found.name, opening, cleanup)
            attach_sidecars(document, opening, cleanup)
        document.kind = document.kind or found.name
        note_unknown(document)
        settle_nodata(document, opening.nodata)
        yield document

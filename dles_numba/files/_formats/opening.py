"""Opening a file of any format."""

import contextlib
from collections.abc import Callable, Iterator

from ..._errors import RefusedValueError
from .document import Document, Opening, decoding
from .offsets import reset_offsets
from .rasters import settle_nodata
from .sidecars import attach_sidecars
from .sniffing import NOT_AN_IMAGE, sniff, why_unread
from .unknown import note_unknown
from .whole.avif import open_avif
from .whole.jpeg_2000 import open_jpeg_2000
from .whole.jpeg_xl import open_jpeg_xl
from .whole.png import open_png
from .whole.pnm import open_pnm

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
        if opening.is_difference:
            reset_offsets(document)
        yield document

"""The kinds of TIFF. Each is a module with the interface `Kind`; nothing else knows a vendor."""

import re
from pathlib import Path
from typing import Any, Protocol

from ...._errors import RefusedValueError
from ...document import Document
from ...interface import Opening
from .. import XMP
from ..pages import OpenedPage, Reading
from . import electron, geotiff, imagej, microscope, ome, plain, slide


class Kind(Protocol):
    NAME: str
    READING: Reading

    def matches(self, first: Any, opening: Opening) -> bool:
        """Tell from tifffile's first page whether a file is of this kind."""

    def arrange(self, document: Document, opened: list[OpenedPage], opening: Opening) -> None:
        """Decide each page's role and form, and list the stacks. All begin as images."""


_KINDS: tuple[Kind, ...] = (ome, imagej, slide, electron, microscope, geotiff, plain)


def kind_of(tiff: Any, opening: Opening) -> Kind:
    _refuse_lookalikes(tiff, opening.path)
    return next(kind for kind in _KINDS if kind.matches(tiff.pages.first, opening))


_DNG_VERSION = 50706
_RAW_SUFFIXES = (".arw", ".cr2", ".nef", ".nrw", ".pef", ".sr2", ".srw")


def _has_overlaps(tiff: Any) -> bool:
    for page in tiff.pages:
        xml = page.aspage().tags.valueof(XMP, b"")
        if re.search(
            rb'Overlap[XY]="-?[1-9]', xml.encode() if isinstance(xml, str) else bytes(xml)
        ):
            return True
    return False


def _refuse_lookalikes(tiff: Any, path: Path) -> None:
    """Refuse a TIFF only on the outside, where filtering the pages would not filter the image."""
    first, suffix = tiff.pages.first, path.suffix.lower()
    tiff.filehandle.seek(8)
    after_header = tiff.filehandle.read(4)
    software, way_out = first.software, "convert it to OME-TIFF, as Bio-Formats can"
    # Olympus' plain images begin like its VSI headers, but name their own tag of metadata.
    if suffix == ".vsi" or (after_header == b"\x18\0IS" and not first.is_sis):
        kind = "an Olympus VSI header, whose pixels are in other files"
    elif first.is_bif and _has_overlaps(tiff):
        kind = "a Ventana BIF slide, whose tiles overlap"
    elif software.startswith("MedScan") and re.search(r"OverlapsXY=[ 0]*[1-9]", first.description):
        kind = "a Trestle slide, whose tiles overlap"
    elif _DNG_VERSION in first.tags or after_header[:2] == b"CR" or suffix in _RAW_SUFFIXES:
        kind, way_out = "a camera's raw file", "develop it first"
    else:
        return
    raise RefusedValueError(f"it is {kind}; {way_out}")

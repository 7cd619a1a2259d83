"""Files that are TIFFs only on the outside: filtering their pages would not filter the image."""

import re
from pathlib import Path
from typing import Any

from ....._errors import RefusedValueError
from ..tags import XMP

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


def check(tiff: Any, path: Path) -> None:
    first, suffix = tiff.pages.first, path.suffix.lower()
    tiff.filehandle.seek(8)
    after_header = tiff.filehandle.read(4)
    software, way_out = first.software, "convert it to OME-TIFF, as Bio-Formats can"
    if suffix == ".vsi" or after_header == b"\x18\0IS":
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

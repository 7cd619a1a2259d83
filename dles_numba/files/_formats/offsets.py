"""Resetting value offsets and display ranges, which do not hold for a top-hat or a gradient."""

import re

from .document import Document, Page
from .sidecar_names import AUXILIARY
from .texts import as_bytes, as_text, without_elements
from .tiff.tags import DESCRIPTION, GDAL_METADATA, IMAGEJ_METADATA

NEGATIVE_SCALE = (
    "its values are stored with a negative scale and are filtered as stored, "
    "so high and low are swapped"
)
_STRAIGHT_LINE = "cf=0"  # ImageJ's calibration of the values as c0 + c1 * x


def without_offsets(xml: str) -> str:
    """Remove the offsets from GDAL's metadata, which comes from a TIFF or an .aux.xml file."""
    return without_elements(without_elements(xml, "Offset"), "Item", "role=.offset")


def _reset_imagej(page: Page, index: int, notices: list[str]) -> None:
    lines = page.form.text(DESCRIPTION, index).split("\n")
    stale = "min|max"
    if _STRAIGHT_LINE in lines:
        lines = ["c0=0.0" if line.startswith("c0=") else line for line in lines]
    elif any(line.startswith("cf=") for line in lines):
        stale += r"|cf|c\d|vunit"
        notices.append("its values have a calibration curve, which does not hold for a difference")
    kept = [line for line in lines if not re.match(f"({stale})=", line)]
    page.form.set_text(DESCRIPTION, "\n".join(kept), index)


def _drop_channel_ranges(page: Page, document: Document) -> None:
    """Hide the channels' display ranges from ImageJ, by giving them a type that
    it does not know.
    """
    for number, tag in enumerate(tags := page.form.tags.get(IMAGEJ_METADATA, [])):
        step = 1 if document.byteorder == ">" else -1
        header = re.match(rb"(?s)(....(?:(?:....){2})*?)" + b"rang"[::step], tag.value[:256])
        if header:
            tags[number] = tag._replace(
                value=header[1] + b"none"[::step] + tag.value[header.end() :]
            )


def reset_offsets(document: Document) -> None:
    for page in document.pages:
        page.form.set_text(GDAL_METADATA, without_offsets(page.form.text(GDAL_METADATA)))
        for index in range(len(page.form.tags.get(DESCRIPTION, ()))):
            if page.form.text(DESCRIPTION, index).startswith("ImageJ="):
                _reset_imagej(page, index, document.notices)
        _drop_channel_ranges(page, document)
    document.sidecars = [
        each._replace(content=as_bytes(without_offsets(as_text(each.content))))
        if isinstance(each.content, bytes) and each.path.name.endswith(AUXILIARY)
        else each
        for each in document.sidecars
    ]

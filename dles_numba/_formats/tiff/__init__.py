"""TIFF. This file says which tags stay true of a filtered page, and reads their values."""

import json
import struct
from typing import Any, BinaryIO

import numpy as np

from ..document import Page, Tag, TiffForm
from ..records import LINE, Record, as_line
from ..texts import as_bytes, as_text

DESCRIPTION, ORIENTATION_TAG, MAX_SAMPLE_VALUE, SOFTWARE, COLORMAP = 270, 274, 281, 305, 320
SUBFILE_TYPE, XMP, GDAL_METADATA, GDAL_NODATA = 254, 700, 42112, 42113
IMAGEJ_METADATA = 50839
HOST_COMPUTER = 316
"""It holds our record. libtiff warns of the tag ImageHistory, and readers go by Software."""
GEO_TAGS = {33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844, GDAL_METADATA, GDAL_NODATA}

# How the pixels are stored and encoded; the writer says that anew.
_STRUCTURE = {254, 255, 256, 257, 258, 259, 262, 263, 264, 265, 266, 273, 277, 278, 279, 282, 283}
_STRUCTURE |= {284, 288, 289, 292, 293, 296, 317, 320, 322, 323, 324, 325, 326, 327, 328, 330, 332}
_STRUCTURE |= {333, 334, 336, 338, 339, 346, 347, 32995, 32996, 32997, 32998, 34675, 50674}
_STRUCTURE |= set(range(512, 533))
_STATISTICS = {280, 281, 340, 341}
# These hold offsets into the file, or pixels that were not filtered.
_UNTRUE = {33560, 33628, 33629, 33630, 33631, 34361, 34362, 34377, 34412, 37724, 43314}
_POSITION_AND_TONE = {286, 287, 290, 291, 301, 318, 319}
_ONLY_NOTES = {
    33432,
    33723,
    GDAL_METADATA,
    GDAL_NODATA,
}  # GDAL's private tags, which we read, and which give notices of their own
_LONG_NUMBERS = {50838}  # any other private tag of that type may be an offset
_ASCII, _SHORT, _OFFSET_TYPES = 2, 3, {4, 13, 16, 18}
_LAST_BASELINE_TAG = 32767


def _cannot_be_copied(tag: Any) -> bool:
    import tifffile  # the other formats need only this module's numbers

    return tag.code in tifffile.TIFF.TAG_FILTERED


def _stored_value(tag: Any) -> Tag:
    file, size = tag.parent.filehandle, tag.count * struct.calcsize(tag.dataformat)
    file.seek(tag.valueoffset)
    value = file.read(size)
    if tag.dtype == _ASCII and not value.endswith(b"\0"):
        return Tag(int(tag.dtype), size + 1, value + b"\0")
    return Tag(int(tag.dtype), tag.count, value)


def kept_tags(stored: Any) -> tuple[dict[int, list[Tag]], list[str]]:
    """Return the tags to write again, and the names of those that are lost."""
    kept: dict[int, list[Tag]] = {}
    lost = []
    for tag in stored.tags:
        if tag.code in _STRUCTURE or tag.code in _STATISTICS or not tag.count:
            continue
        is_offset = tag.dtype in _OFFSET_TYPES and tag.code not in _LONG_NUMBERS
        if (
            tag.code in _UNTRUE
            or _cannot_be_copied(tag)
            or (is_offset and tag.code > _LAST_BASELINE_TAG)
        ):
            lost.append(tag.name)
        else:
            kept.setdefault(tag.code, []).append(_stored_value(tag))
    return kept, lost


def shorts(values: Any, byteorder: str) -> list[Tag]:
    array = np.asarray(values, f"{byteorder}u2")
    return [Tag(_SHORT, array.size, array.tobytes())]


def telling_tags(stored: Any) -> list[str]:
    """Name the tags that matter but are lost outside a TIFF: private ones, position and tone."""
    return [
        tag.name
        for tag in stored.tags
        if (tag.code > _LAST_BASELINE_TAG or tag.code in _POSITION_AND_TONE)
        and tag.code not in _STRUCTURE | _UNTRUE | _ONLY_NOTES
        and not _cannot_be_copied(tag)
    ]


def note_shape_like(mask: Page, page: Page) -> None:
    """If a page has tifffile's note of its shape, tifffile wants one on the next page too."""
    if page.form.text(DESCRIPTION).startswith('{"shape"'):
        count = mask.samples.per_pixel
        shape = [mask.height, mask.width, count][: 3 if count > 1 else 2]
        mask.form.set_text(DESCRIPTION, json.dumps({"shape": shape}))


def drop_record(form: TiffForm) -> None:
    """Take our line out of a page's tag. The other lines stay."""
    if LINE.search(lines := as_bytes(form.text(HOST_COMPUTER))):
        form.set_text(HOST_COMPUTER, as_text(LINE.sub(b"", lines)).rstrip("\n"))


def add_record(form: TiffForm, record: Record) -> None:
    lines = form.text(HOST_COMPUTER), as_line(record).decode()
    form.set_text(HOST_COMPUTER, "\n".join(filter(None, lines)))


def replace_record(file: BinaryIO, old: Record, new: Record) -> None:
    """Overwrite the record in a written file with one of the same length."""
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file, _multifile=False) as tiff:
        tag = tiff.pages.first.tags[HOST_COMPUTER]
        start = tag.valueoffset + _stored_value(tag).value.index(as_line(old))
    file.seek(start)
    file.write(as_line(new))

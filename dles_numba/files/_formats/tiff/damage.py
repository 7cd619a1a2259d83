"""Signs of a cut file that tifffile only logs, before it returns what it could reach."""

import struct
from typing import Any

import tifffile

from ...._errors import RefusedValueError
from .tags import GEO_TAGS

# The description, the resolution, the palette, profiles, credits, and ImageJ's metadata.
_NEEDED_TAGS = {
    269,
    270,
    271,
    272,
    282,
    283,
    285,
    306,
    315,
    320,
    700,
    33432,
    34675,
    50839,
    *GEO_TAGS,
}


def check_tags(page: Any) -> None:
    """Refuse a tag whose value lies past the end of the file. tifffile would drop it in silence."""
    layout, file = page.parent.tiff, page.parent.filehandle
    file.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    entry = f"{layout.byteorder}HH{layout.tagsize - 4}x"
    for code, datatype in struct.iter_unpack(entry, file.read(count * layout.tagsize)):
        if (
            code not in page.tags
            and datatype in tifffile.TIFF.DATA_FORMATS
            and code in _NEEDED_TAGS
        ):
            raise RefusedValueError("the file is truncated")


def check_last_page(tiff: Any) -> None:
    """The last page must not point to a further one."""
    if not len(tiff.pages):
        raise RefusedValueError("the file is truncated, or has no image")
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(pointer) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, pointer)[0]:
        raise RefusedValueError("the file is truncated")

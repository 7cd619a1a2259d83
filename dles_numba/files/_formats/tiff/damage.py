"""Signs of a cut file that tifffile only logs, before it returns what it could reach."""

import struct
from collections.abc import Container
from typing import Any

from ...._errors import RefusedValueError


def check_tags(page: Any, needed: Container[int]) -> None:
    """A tag whose value lies past the end, such as a profile, is silently dropped."""
    layout, file = page.parent.tiff, page.parent.filehandle
    file.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    for code, *_ in struct.iter_unpack(layout.tagheaderformat, file.read(count * layout.tagsize)):
        if code in needed and code not in page.tags:
            raise RefusedValueError("the file is truncated")


def check_last_page(tiff: Any) -> None:
    """The last page must not point to a further one."""
    if not len(tiff.pages):
        raise RefusedValueError("the file is truncated, or has no image")
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(pointer) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, pointer)[0]:
        raise RefusedValueError("the file is truncated")

"""Opening a TIFF: its pages in file order, which its kind then arranges."""

import contextlib
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tifffile

from ..._errors import RefusedValueError
from ..._run.memory import check_memory
from ..document import ALPHA, BYTES_PER_PAGE, Document, Page
from ..interface import Opening
from ..records import from_line
from . import GEO_TAGS, HOST_COMPUTER, drop_record, telling_tags
from .kinds import kind_of
from .kinds.imagej import suit_imagej
from .pages import OpenedPage, Reading, open_page, plane_count
from .writing import is_planar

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


def _plane_counts(tiff: Any) -> dict[int, int]:
    """Count the planes of each page.

    A large stack may have one page, followed by all its planes.
    """
    first = tiff.pages.first
    if not (first.is_imagej or first.is_shaped) and (len(tiff.pages) > 1 or first.is_ome):
        return {}
    return {
        series.keyframe.offset: plane_count(series)
        for series in tiff.series
        if len(series) < plane_count(series) and series.dataoffset is not None
    }


def open_pages(
    tiff: Any, reading: Reading, opening: Opening, notices: list[str]
) -> list[OpenedPage]:
    way_out = "split it into files with fewer pages"
    check_memory(len(tiff.pages) * BYTES_PER_PAGE, opening.max_memory, way_out)
    counts = _plane_counts(tiff)
    check_memory(sum(counts.values()) * BYTES_PER_PAGE, opening.max_memory, way_out)
    opened: list[OpenedPage] = []
    for index in range(len(tiff.pages)):
        parent = tiff.pages[index].aspage()
        first, children = len(opened), [each.aspage() for each in parent.pages or ()]
        for stored in (parent, *children):
            check_tags(stored)
            for plane in range(counts.get(stored.offset, 1)):
                opened.append(open_page(stored, plane * stored.nbytes, reading, opening, notices))
        opened[first].page.form.subifds = len(children)
    return opened


def load_tiff(path: Path, cleanup: contextlib.ExitStack) -> Any:
    # Each file of a set is an input of its own, so tifffile is not to look for the others.
    tiff = cleanup.enter_context(
        tifffile.TiffFile(path, _multifile=False, is_mmstack=False, is_ndtiff=False)
    )
    tiff.filehandle.set_lock(True)
    check_last_page(tiff)
    return tiff


def _changes_of_layout(stored: Any, page: Page) -> Iterator[str]:
    """Name what we write in another way, where that changes the array that some reader gives."""
    if is_planar(page) and not page.is_planar:
        yield "its 1-bit samples get a plane each, since readers disagree about interleaved bits"
    if (
        page.samples.extras == (ALPHA,)
        and not stored.extrasamples
        and page.samples.dtype.itemsize == 1
    ):
        yield (
            "its fourth sample has no stated meaning, and is written as alpha, "
            "by which OpenCV multiplies the colors when it reads them"
        )


def open_tiff(opening: Opening, cleanup: contextlib.ExitStack) -> Document:
    tiff = load_tiff(opening.path, cleanup)
    kind, document = kind_of(tiff, opening), Document([], byteorder=tiff.byteorder)
    document.kind = kind.NAME
    record = from_line(
        str(tiff.pages.first.tags.valueof(HOST_COMPUTER, "")).encode("ascii", "replace")
    )
    opening = opening._replace(indices=opening.reads_indices(record))
    opened = open_pages(tiff, kind.READING, opening, document.notices)
    document.pages = [each.page for each in opened]
    document.record = record
    drop_record(opened[0].page.form)
    kind.arrange(document, opened, opening)
    document.unknown += [f"tag {name}" for each in opened for name in each.lost_tags]
    document.tiff_notices += _changes_of_layout(opened[0].stored, opened[0].page)
    if tiff.pages.first.is_micromanager:
        document.unknown.append("Micro-Manager summary and index")
    if not document.only_in_tiff:  # a kind that we know has said what its tags hold
        document.only_in_tiff += [f"its tag {name}" for name in telling_tags(opened[0].stored)]
    suit_imagej(document, tiff.pages.first)
    return document

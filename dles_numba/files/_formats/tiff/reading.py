"""Opening a TIFF: its pages in file order, which its kind then arranges."""

import contextlib
from pathlib import Path
from typing import Any

import tifffile

from ..document import Document, Opening
from .damage import check_last_page, check_tags
from .kinds import kind_of
from .kinds.imagej import suit_imagej
from .pages import Opened, Reading, open_page
from .structure import plane_count
from .tags import telling_tags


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


def open_pages(tiff: Any, reading: Reading, opening: Opening, notices: list[str]) -> list[Opened]:
    counts = _plane_counts(tiff)
    opened: list[Opened] = []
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


def open_tiff(opening: Opening, cleanup: contextlib.ExitStack) -> Document:
    tiff = load_tiff(opening.path, cleanup)
    kind, document = kind_of(tiff, opening), Document([], byteorder=tiff.byteorder)
    document.kind = kind.NAME
    opened = open_pages(tiff, kind.READING, opening, document.notices)
    document.pages = [each.page for each in opened]
    kind.arrange(document, opened, opening)
    document.unknown += [f"tag {name}" for each in opened for name in each.lost_tags]
    if tiff.pages.first.is_micromanager:
        document.unknown.append("Micro-Manager summary and index")
    if not document.only_in_tiff:  # a kind that we know has said what its tags hold
        document.only_in_tiff += [f"its tag {name}" for name in telling_tags(opened[0].stored)]
    suit_imagej(document, tiff.pages.first)
    return document

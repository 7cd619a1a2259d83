"""Zeiss LSM and Micro-Manager's NDTiff. Their own indexes cannot be kept, but their axes can."""

import dataclasses
import itertools
from typing import Any

import numpy as np
import tifffile

from ...._image.info import Grid
from ...._image.lazy import Block
from ...._storage.sidecars import NDTIFF_INDEX
from ...document import CENTIMETER, REDUCED, Document, Page, Resolution, Samples, Stack, as_stack
from ...interface import Opening
from ..pages import OpenedPage, Reading, stacks_of_series
from .plain import become_plain

NAME = "TIFF of a microscope"
READING = Reading(are_measurements=True, palette_is_display=True)
_PLANE_METADATA = 51123
_LETTERS = {"time": "T", "z": "Z", "channel": "C"}


def matches(first: Any, opening: Opening) -> bool:
    return bool(first.is_lsm or first.is_micromanager)


def _channel(page: Page, number: int) -> Page:
    def read(start: int, stop: int, columns: slice) -> Block:
        return Block(page.read_stored(start, stop, columns).pixels[..., number : number + 1])

    form = dataclasses.replace(page.form, tags=dict(page.form.tags))
    samples = Samples(page.samples.dtype, 1)
    return dataclasses.replace(page, samples=samples, read_stored=read, form=form, is_planar=False)


def _lsm(document: Document, opened: list[OpenedPage]) -> None:
    """Each plane holds its channels as samples, and is followed by a thumbnail."""
    planes = [each for each in opened if not each.page.form.subfiletype & REDUCED]
    if len(planes) < len(opened):
        document.unknown.append("thumbnails")
    tiff, count = opened[0].stored.parent, planes[0].page.samples.per_pixel
    microns = {axis: 1e6 * tiff.lsm_metadata.get(f"VoxelSize{axis}", 0) for axis in "ZYX"}
    if microns["X"] > 0 and microns["Y"] > 0:
        document.set_grid(Grid().with_microns({n: step for n, step in microns.items() if step > 0}))
        for each in planes:
            each.page.resolution = Resolution(1e4 / microns["X"], 1e4 / microns["Y"], CENTIMETER)
    axes, pages = stacks_of_series(tiff, planes)[0]
    document.pages = [_channel(page, number) for page in pages.flat for number in range(count)]
    shape = pages.shape
    if count > 1:
        axes, shape = axes + "C", (*shape, count)
    document.stacks = [as_stack(axes, document.pages, shape)]
    become_plain(document, "LSM")


def _positions(opened: list[OpenedPage], opening: Opening) -> list[dict[str, Any]]:
    """Return each plane's place along the named axes, from the index or from the plane itself."""
    indexed = {}
    if (index := opening.path.with_name(NDTIFF_INDEX)).is_file():
        entries = tifffile.read_ndtiff_index(index)
        indexed = {offset: axes for axes, name, offset, *_ in entries if name == opening.path.name}
    return [
        indexed.get(stored.dataoffsets[0])
        or stored.tags.valueof(_PLANE_METADATA, {}).get("Axes")
        or {}
        for stored, *_ in opened
    ]


def _micro_manager(document: Document, opened: list[OpenedPage], opening: Opening) -> None:
    positions = _positions(opened, opening)
    document.borrowed.append(repr(positions).encode())
    values = {
        name: list(dict.fromkeys(each.get(name) for each in positions))
        for name in dict.fromkeys(itertools.chain(*positions))
    }
    names = sorted(
        (name for name, each in values.items() if len(each) > 1),
        key=lambda name: "TZC".find(_LETTERS.get(name, "R")),
    )
    for name in names:
        if all(isinstance(each, int) for each in values[name]):
            values[name].sort()
    pages = np.full([len(values[name]) for name in names], None)
    for position, each in zip(positions, opened, strict=True):
        pages[tuple(values[name].index(position.get(name)) for name in names)] = each.page
    if set(pages.flat) >= set(document.pages):
        document.stacks = [Stack("".join(_LETTERS.get(name, "R") for name in names), pages)]
    else:
        document.stacks = [as_stack("I", document.pages)]
        document.notices.append("the axes of its planes are unknown; pass --axes to name them")
    become_plain(document, "NDTiff")
    document.tiff_notices.append(
        "its index cannot be written anew, so ndstorage cannot open the output"
    )


def arrange(document: Document, opened: list[OpenedPage], opening: Opening) -> None:
    document.takes_masks = False
    if opened[0].stored.is_lsm:
        _lsm(document, opened)
    else:
        _micro_manager(document, opened, opening)

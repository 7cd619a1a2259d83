"""OME-TIFF. Its XML says which page is which plane, and may spread an image over a set of files."""

import hashlib
import html
import math
import os
import re
import uuid
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...._errors import RefusedValueError
from ...._image.info import Grid
from ...._image.units import Quantity, microns_in
from ...._storage.file_types import format_of_target, sniff
from ...document import LABEL_NAMES, Document, Page, Role, Sidecar, Stack, as_stack
from ...interface import Opening
from ...refitting import OME_TYPES
from ...texts import as_bytes, as_text, fits_xml, parse_xml
from .. import DESCRIPTION
from ..pages import OpenedPage, Reading, link_levels

NAME = "OME-TIFF"
READING = Reading(are_measurements=True, palette_is_display=True)
_MOST_PLANES = 2**22  # of an image, in all files of its set
_REFERENCE = r"<((?:\w+:)?UUID)\b[^>]*?(?:/>|>[^<]*</\1>)"


def matches(first: Any, opening: Opening) -> bool:
    return bool(first.is_ome)


class _Metadata:
    """A file's own XML, or that of the file that it names for it."""

    def __init__(self, text: str, path: Path) -> None:
        self._path, self.root = path, parse_xml(text, "OME-XML")
        self.uuid = self.root.get("UUID")
        pointer = self.root.find("{*}BinaryOnly")
        self.holder = (
            None if pointer is None else path.with_name(Path(pointer.get("MetadataFile", "?")).name)
        )
        if self.holder is not None:
            self.holders_text = _read_xml(self.holder)
            self.root = parse_xml(self.holders_text, self.holder.name)
        references = self.root.iterfind(".//{*}TiffData/{*}UUID")
        # If all planes are in one file, that is this one, under whatever name.
        self._is_single = (
            not self.holder and len({(e.get("FileName"), e.text) for e in references}) == 1
        )

    def is_here(self, reference: ElementTree.Element | None) -> bool:
        """Tell whether a reference means this file. Names change, so the UUID decides."""
        if reference is None:
            return self.holder is None
        if self._is_single:
            return True
        if self.uuid and (reference.text or "").strip():
            return (reference.text or "").strip() == self.uuid
        return reference.get("FileName", self._path.name) == self._path.name

    def other_files(self) -> set[str]:
        references = self.root.iterfind(".//{*}TiffData/{*}UUID")
        names = {each.get("FileName", "") for each in references if not self.is_here(each)}
        return names | ({self.holder.name} if self.holder else set())


def _read_xml(path: Path) -> str:
    if not path.is_file():
        raise RefusedValueError(
            f"it is part of an OME set whose metadata file {path.name} is missing"
        )
    if sniff(path) is None:
        return as_text(path.read_bytes())
    with tifffile.TiffFile(path) as tiff:
        return str(tiff.pages.first.description)


def other_files_of_set(path: Path) -> set[str]:
    """Return the names of the images that must be written together with this one."""
    with tifffile.TiffFile(path) as tiff:
        first = tiff.pages.first
        names = _Metadata(first.description, path).other_files() if first.is_ome else set()
    return {name for name in names if (path.parent / name).is_file() and sniff(path.parent / name)}


def _stack(pixels: ElementTree.Element, metadata: _Metadata, pages: list[Page]) -> Stack:
    axes = pixels.get("DimensionOrder", "XYZCT")[:1:-1]
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in axes}
    entries = pixels.findall("{*}TiffData")
    own = [entry for entry in entries if metadata.is_here(entry.find("{*}UUID"))]
    first = min(int(own[0].get("IFD", 0)), len(pages) - 1) if own else 0
    sizes["C"] = max(sizes["C"] // pages[first].samples.per_pixel, 1)
    shape = list(sizes.values())
    if math.prod(shape) > max(_MOST_PLANES, len(pages)):
        raise RefusedValueError(f"it declares {math.prod(shape):,} planes, but has {len(pages):,}")
    planes: list[Page | None] = [None] * math.prod(shape)
    for entry in own if entries else [ElementTree.Element("TiffData")]:
        ifd = int(entry.get("IFD", 0))
        start = int(
            np.ravel_multi_index([int(entry.get(f"First{n}", 0)) for n in axes], shape, "clip")
        )
        count = int(
            entry.get(
                "PlaneCount", entry.get("NumPlanes", 1 if "IFD" in entry.attrib else len(pages))
            )
        )
        found = pages[ifd : ifd + min(count, len(planes) - start)]
        planes[start : start + len(found)] = found
    longer = {axis: size for axis, size in sizes.items() if size > 1}
    return as_stack("".join(longer), planes, list(longer.values()))


def _grid(pixels: ElementTree.Element) -> Grid:
    units = {axis: microns_in(pixels.get(f"PhysicalSize{axis}Unit", "µm")) for axis in "ZYX"}
    microns = {
        axis: float(size) * unit
        for axis, unit in units.items()
        if unit and (size := pixels.get(f"PhysicalSize{axis}"))
    }
    steps, position = {}, {}
    if interval := pixels.get("TimeIncrement"):
        steps["T"] = Quantity(float(interval), pixels.get("TimeIncrementUnit", "s"))
    for plane in pixels.findall("{*}Plane")[:1]:
        for axis in "ZYX":
            unit = microns_in(plane.get(f"Position{axis}Unit", ""))
            if unit and (place := plane.get(f"Position{axis}")):
                position[axis] = float(place) * unit
    return Grid(steps, position).with_microns(microns)


def _name_itself(text: str, metadata: _Metadata, target: Path) -> str:
    """Make the XML refer to the output. Otherwise readers would show the input in its place."""
    if not re.search(_REFERENCE, text):
        return text
    # The same input and output always get the same UUID, so that a second run repeats the first.
    digest = hashlib.sha256(as_bytes(text) + os.fsencode(target.resolve())).digest()
    new, name = uuid.UUID(bytes=digest[:16], version=4).urn, f'"{html.escape(target.name)}"'

    def renamed(found: re.Match[str]) -> str:
        """Point a reference at the output. One that XML cannot hold is implied, and dropped."""
        return f"<{found[1]} FileName={name}>{new}</{found[1]}>" if fits_xml(target.name) else ""

    text = re.sub(_REFERENCE, renamed, text)
    if metadata.uuid:
        return text.replace(metadata.uuid, new)
    return re.sub(r"<(\w+:)?OME\b", rf'\g<0> UUID="{new}"', text, count=1)


def _keep_set_together(
    document: Document, metadata: _Metadata, opening: Opening, target: Path
) -> None:
    """Refuse to rename or split a set of files, since they refer to each other by name."""
    count = len(metadata.other_files()) + 1
    if not opening.has_its_set or target.name != opening.path.name:
        document.tiff_refusal = (
            f"it is one of the {count} files of an OME set, which name each other; "
            "pass their folder, and write into another folder"
        )
    if metadata.holder and sniff(metadata.holder) is None:
        document.sidecars.append(Sidecar(target.with_name(metadata.holder.name), metadata.holder))


def arrange(document: Document, opened: list[OpenedPage], opening: Opening) -> None:
    first = document.pages[0]
    text = first.form.text(DESCRIPTION)
    metadata = _Metadata(text, opening.path)
    if metadata.holder:
        document.borrowed.append(as_bytes(metadata.holders_text))
    link_levels(opened)
    pages = [each.page for each in opened if not each.stored.is_subifd]
    for number, image in enumerate(metadata.root.iterfind("{*}Image")):
        for pixels in image.iterfind("{*}Pixels"):
            stack = _stack(pixels, metadata, pages)
            planes = [page for page in stack.pages.flat if page is not None]
            is_label = number and LABEL_NAMES.fullmatch(image.get("Name", "")) and len(planes) == 1
            if is_label and planes[0].samples.colors == 3:
                planes[0].role = Role.COPY
            elif all(page.role is Role.IMAGE for page in planes):
                document.stacks.append(stack)
                names = tuple(each.get("Name", "") for each in pixels.iterfind("{*}Channel"))
                grid = _grid(pixels)
                for page in planes:
                    page.grid, page.channels = grid, page.channels._replace(names=names)
    for page in document.pages:
        if page.base and page.base.role is Role.COPY:
            page.role, page.base = Role.COPY, None
    document.takes_masks = False
    document.cannot_keep = lambda dtype, has_fewer: has_fewer or dtype.name not in OME_TYPES
    document.only_in_tiff.append("its OME metadata")
    if opening.target is not None and format_of_target(opening.target) == "TIFF":
        if metadata.other_files():
            _keep_set_together(document, metadata, opening, opening.target)
        else:
            first.form.set_text(DESCRIPTION, _name_itself(text, metadata, opening.target))

"""Whole-slide images. Readers know levels and labels by their order, tiles and descriptions."""

import dataclasses
import html
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

from ...._image.info import Grid
from ...document import (
    CENTIMETER,
    REDUCED,
    TILE_SIDE,
    Document,
    Page,
    Resolution,
    Role,
    TiffForm,
    as_stack,
    make_level,
)
from ...interface import Opening
from ...texts import parse_xml, readable
from .. import DESCRIPTION, XMP
from ..pages import OpenedPage, Reading, is_smaller_copy

NAME = "slide"
READING = Reading(missing_is_background=True)
_NDPI_MAGNIFICATION, _NDPI_DEPTH, _FIRST_NDPI_TAG = 65421, 65424, 65420


def _vendor(first: Any) -> Callable[[Document, list[OpenedPage]], None] | None:
    vendors = [
        (first.is_svs or first.description.startswith("Aperio"), _aperio),
        (first.is_ndpi, _hamamatsu),
        (first.is_philips, _philips),
        (first.is_qpi, _akoya),
        (first.is_scn, _leica),
        (first.is_bif, _ventana),
    ]
    return next((arrange for is_it, arrange in vendors if is_it), None)


def matches(first: Any, opening: Opening) -> bool:
    return _vendor(first) is not None


def _pyramid(document: Document, pages: list[Page], axis: str = "Z") -> list[Page]:
    """The largest pages are the planes, and each smaller size repeats them in order."""
    by_size: dict[int, list[Page]] = {}
    for page in sorted(pages, key=lambda page: -page.size):
        by_size.setdefault(page.size, []).append(page)
    planes, *levels = by_size.values()
    for plane in planes:
        plane.role = Role.IMAGE
    for level in levels:
        for page, plane in zip(level, itertools.cycle(planes)):
            make_level(page, plane)
    document.stacks.append(as_stack(axis, planes) if len(planes) > 1 else as_stack("", planes, ()))
    return planes


def _rebuild_thumbnail(page: Page, planes: list[Page]) -> None:
    if len(planes) == 1 and is_smaller_copy(page, planes[0]):
        make_level(page, planes[0])


def _square_pixels(microns: float) -> Grid:
    return Grid().with_microns(dict.fromkeys("YX", microns))


def _take_scale(document: Document, pattern: str, text: str) -> None:
    """Read the pixel size. Some scanners write it with a decimal comma."""
    found = re.search(pattern + r"(\d*[.,]?\d+(?:[eE][-+]?\d+)?)", text)
    if found and (step := float(found[1].replace(",", "."))):
        document.set_grid(_square_pixels(step))


def _aperio(document: Document, opened: list[OpenedPage]) -> None:
    is_label = [bool(re.search(r"^(label|macro)\b", e.stored.description, re.M)) for e in opened]
    scans = [each for each, label in zip(opened, is_label, strict=True) if not label]
    planes = _pyramid(document, [e.page for e in scans if e.stored.is_tiled or e is opened[0]])
    if len(opened) > 1 and not opened[1].stored.is_tiled and not is_label[1]:
        _rebuild_thumbnail(opened[1].page, planes)
    document.own_suffix = ".svs"
    _take_scale(document, r"\bMPP *= *", opened[0].stored.description)


def _philips(document: Document, opened: list[OpenedPage]) -> None:
    """Arrange a Philips slide.

    Its levels are padded to whole tiles, so the XML gives their scale.
    """
    tiled = [each.page for each in opened if each.stored.is_tiled]
    path = './/DataObject[@ObjectType="PixelDataRepresentation"]'
    path += '/Attribute[@Name="DICOM_PIXEL_SPACING"]'
    found = parse_xml(opened[0].stored.description, "description").iterfind(path)
    spacings = [float((each.text or "").replace('"', " ").split()[0]) for each in found]
    _pyramid(document, tiled[:1])
    if spacings:
        document.set_grid(_square_pixels(1000 * spacings[0]))
    for number, page in enumerate(tiled[1:], 1):
        make_level(page, tiled[0])
        page.step = round(spacings[number] / spacings[0]) if number < len(spacings) else 2**number


def _akoya(document: Document, opened: list[OpenedPage]) -> None:
    def of_type(*names: str) -> list[Page]:
        pattern = f"<ImageType>({'|'.join(names)})<"
        return [each.page for each in opened if re.search(pattern, each.stored.description)]

    same_size = [each.page for each in opened if each.page.size == opened[0].page.size]
    planes = _pyramid(document, of_type("FullResolution", "ReducedResolution") or same_size, "C")
    for page in of_type("Thumbnail"):
        _rebuild_thumbnail(page, planes)
        if page.role is Role.COPY:
            document.tiff_notices.append("its thumbnail is copied, and shows the unfiltered image")
    found = (re.search("<Name>(.*?)<", plane.form.text(DESCRIPTION)) for plane in planes)
    names = tuple(html.unescape(readable(name[1])) for name in found if name)
    for page in planes:
        page.channels = page.channels._replace(names=names)
    document.own_suffix = ".qptiff"


def _leica(document: Document, opened: list[OpenedPage]) -> None:
    for collection in parse_xml(opened[0].stored.description, "description").iterfind(
        "{*}collection"
    ):
        images = collection.findall("{*}image")
        for image in images:
            view = image.find("{*}view")
            is_overview = view is not None and all(
                view.get(n) == collection.get(n) for n in ("sizeX", "sizeY")
            )
            if is_overview and len(images) > 1:
                continue
            found = sorted(
                image.iterfind(".//{*}dimension"),
                key=lambda d: (int(d.get("z", 0)), int(d.get("c", 0))),
            )
            planes = _pyramid(document, [opened[int(each.attrib["ifd"])].page for each in found])
            if view is not None:  # in nanometers
                for page in planes:
                    page.grid = _square_pixels(int(view.attrib["sizeX"]) / page.width / 1000)
            channels = len({each.get("c") for each in found})
            if channels > 1:
                document.stacks[-1] = as_stack("ZC", planes, (-1, channels))
    document.own_suffix = ".scn"


def _ventana(document: Document, opened: list[OpenedPage]) -> None:
    _pyramid(document, [each.page for each in opened if "level=" in each.stored.description])
    _take_scale(document, 'ScanRes="', opened[0].page.form.text(XMP))


def _halvings(opened: OpenedPage) -> Iterator[Page]:
    """Yield the further levels that OpenSlide offers by decoding a JPEG at a fraction."""
    page, stored = opened.page, opened.stored
    for step in (2, 4, 8):
        if (
            not (stored.tilewidth or page.width) % step
            and not (stored.tilelength or page.height) % step
        ):
            level = dataclasses.replace(page, height=page.height // step, width=page.width // step)
            if page.resolution:
                x, y = (each / step for each in page.resolution.per_inch())
                level.resolution = Resolution(x / 2.54, y / 2.54, CENTIMETER)
            yield level


def _hamamatsu(document: Document, opened: list[OpenedPage]) -> None:
    """Arrange an NDPI slide as a standard pyramid, since its own levels must each be one JPEG."""
    by_depth: dict[int, list[OpenedPage]] = {}
    for each in opened:
        each.page.form = TiffForm(
            {code: tags for code, tags in each.page.form.tags.items() if code < _FIRST_NDPI_TAG},
            has_strips=False,
        )
        each.lost_tags.clear()
        if each.stored.tags.valueof(_NDPI_MAGNIFICATION, 1) > 0:
            by_depth.setdefault(each.stored.tags.valueof(_NDPI_DEPTH, 0), []).append(each)
    planes = [
        max((each.page for each in by_depth[z]), key=lambda page: page.size)
        for z in sorted(by_depth)
    ]
    focused = by_depth[min(by_depth, key=abs)]
    by_width = {level.width: level for each in focused for level in _halvings(each)}
    by_width.update({each.page.width: each.page for each in focused})
    full, *levels = sorted(by_width.values(), key=lambda page: -page.size)
    for level in levels:
        level.form = TiffForm(subfiletype=REDUCED, has_strips=False)
        make_level(level, full)
    _pyramid(document, planes)
    labels = [each.page for each in opened if each.stored.tags.valueof(_NDPI_MAGNIFICATION, 1) < 0]
    for label in labels:
        label.form.has_strips = True
    document.pages = [full, *levels, *(plane for plane in planes if plane is not full), *labels]
    document.tiff_notices.append(
        "NDPI cannot be written without loss, so it becomes a standard pyramid with the same "
        "scale; the magnification and other scanner tags are lost, and the macro image is a "
        "further page, which OpenSlide does not list"
    )
    if len(planes) > 1:
        document.tiff_notices.append(
            "only the plane in focus keeps its levels; the others follow it"
        )


def arrange(document: Document, opened: list[OpenedPage], opening: Opening) -> None:
    for page in document.pages:
        page.role = Role.COPY
    arrange_pages = _vendor(opened[0].stored)
    assert arrange_pages is not None
    arrange_pages(document, opened)
    for page in document.pages:  # OpenSlide fails on uncompressed levels whose tiles differ
        page.form.tile = page.form.tile or (TILE_SIDE, TILE_SIDE)
    document.takes_masks = False
    document.cannot_keep = lambda dtype, has_fewer_samples: dtype.itemsize > 1
    document.only_in_tiff.append("the scanner's metadata")

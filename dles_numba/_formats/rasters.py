"""What a raster's metadata says of its values: where they are valid, and what they mean."""

import html
import math
import re
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .._errors import RefusedValueError
from .._image.lazy import Block
from .._image.maps import MapPlace
from .._image.values import Calibration
from .document import Document, Page, Role
from .texts import as_bytes, as_text, parse_xml, without_elements
from .tiff import GDAL_METADATA, GDAL_NODATA

_COLORS = ("red", "green", "blue")


def _number(text: str) -> float:
    """Parse a number as GDAL does, which knows decimal commas and old spellings of NaN."""
    text = re.sub(r"1\.#(QNAN|SNAN|IND)\d*", "nan", re.sub(r"1\.#INF\d*", "inf", text.strip()))
    return int(text) if re.fullmatch(r"[-+]?\d+", text) else float(text.replace(",", "."))


def stored_nodata(text: object, dtype: Any) -> Any:
    """Return the value as a sample, or None if no sample can have it."""
    try:
        number = _number(str(text))
        with np.errstate(all="ignore"):
            sample = np.array(number).astype(dtype)[()]
    except (ValueError, OverflowError):
        return None
    is_rounded = sample.dtype.kind == "f" and np.isfinite(sample) == math.isfinite(number)
    return sample if is_rounded or sample.item() == number else None


def set_nodata(page: Page, values: Sequence[object]) -> None:
    """Take one value for all stored samples, or one for each."""
    samples = [stored_nodata(value, page.stored_dtype or page.samples.dtype) for value in values]
    is_usable = samples and all(each is not None for each in samples)
    page.nodata = (
        tuple(samples) if is_usable and len(samples) in (1, page.samples.per_pixel) else ()
    )


def mask_with(page: Page, mask: Page) -> None:
    """Make the pixels invalid where `mask` is zero."""
    if (mask.height, mask.width) != (page.height, page.width) or mask.samples.per_pixel not in (
        1,
        page.samples.per_pixel,
    ):
        raise RefusedValueError("its mask does not have its size")
    read = page.read_stored
    page.read_stored = lambda *part: Block(read(*part).pixels, mask.read_stored(*part).pixels == 0)
    page.has_invalid = True


def _interpret(page: Page, meanings: dict[int, str]) -> None:
    """Apply GDAL's color interpretations, which overrule the format's own."""
    color, alpha = page.channels.color, page.channels.alpha
    by_meaning = {text.lower(): n for n, text in meanings.items() if n < page.samples.per_pixel}
    if not page.convert:
        color = (
            tuple(by_meaning[name] for name in _COLORS)
            if by_meaning.keys() >= set(_COLORS)
            else color
        )
        alpha = by_meaning.get("alpha", None if alpha in meanings else alpha)
    page.channels = page.channels._replace(color=color, alpha=alpha, is_coverage=True)


def without_statistics(xml: str) -> str:
    xml = without_elements(xml, "Item|MDI", "(?:name|key)=.STATISTICS_")
    return without_elements(xml, "Histograms")


def _calibrate(page: Page, stated: dict[int, Sequence[str | None]]) -> None:
    """Take the scale, the offset and the unit of each band that states any."""
    if not page.convert and any(map(any, stated.values())):
        bands = range(page.samples.per_pixel)
        page.calibrations = tuple(Calibration.stated(*stated.get(n, [None] * 3)) for n in bands)


def _name_bands(page: Page, names: Sequence[str | None]) -> None:
    if any(names) and not page.convert:
        page.channels = page.channels._replace(names=tuple(name or "" for name in names))


def _relocate(page: Page, root: ElementTree.Element) -> None:
    """As in GDAL, an .aux.xml file overrules the position and the reference system of its image."""
    place, numbers = page.grid.place, root.findtext("GeoTransform", "").split(",")
    if len(numbers) == 6:
        place = (place or MapPlace(()))._replace(transform=tuple(map(float, numbers)))
    if place and (crs := root.findtext("SRS", "").strip()):
        place = MapPlace(place.transform, crs)
    page.grid = page.grid._replace(place=place)


def _take_nodata(page: Page, texts: Sequence[str], document: Document) -> None:
    set_nodata(page, texts)
    try:
        list(map(_number, texts))
    except ValueError:
        document.unknown.append(f"nodata value {' '.join(texts)[:20]!r} (see --nodata)")


def read_as_raster(page: Page, document: Document) -> None:
    """Apply what GDAL keeps in a TIFF's tags, and drop from them what will not stay true."""
    _take_nodata(page, page.form.text(GDAL_NODATA).split(), document)
    root = parse_xml(xml := page.form.text(GDAL_METADATA), "GDAL metadata")
    items = [item for item in root if item.get("role") == "colorinterp"]
    _interpret(page, {int(item.get("sample", 0)): item.text or "" for item in items})
    for item in root.iterfind("Item[@name='NODATA_VALUES']"):
        set_nodata(page, (item.text or "").split())
    by_role = {
        (each.get("sample"), each.get("role")): html.unescape(each.text or "") for each in root
    }
    roles, bands = ("scale", "offset", "unittype"), range(page.samples.per_pixel)
    _calibrate(page, {n: [by_role.get((str(n), role)) for role in roles] for n in bands})
    _name_bands(page, [by_role.get((str(n), "description")) for n in bands])
    xml = without_statistics(without_elements(xml, "Item", "sample=") if page.convert else xml)
    page.form.set_text(GDAL_METADATA, xml if "<Item" in xml else None)


def read_auxiliary(page: Page, document: Document, data: bytes, keeps_nodata: bool) -> bytes:
    """Apply an .aux.xml file, and return what stays true of it."""
    root = parse_xml(xml := as_text(data), ".aux.xml")
    bands = {int(band.get("band", 1)) - 1: band for band in root.iterfind("PAMRasterBand")}
    _interpret(
        page, {n: text for n, band in bands.items() if (text := band.findtext("ColorInterp"))}
    )
    if values := [text for n in sorted(bands) if (text := bands[n].findtext("NoDataValue"))]:
        _take_nodata(page, values if len(set(values)) > 1 else values[:1], document)
    tags = "Scale", "Offset", "UnitType"
    _calibrate(page, {n: [band.findtext(tag) for tag in tags] for n, band in bands.items()})
    numbers = range(page.samples.per_pixel)
    _name_bands(page, [bands[n].findtext("Description") if n in bands else "" for n in numbers])
    _relocate(page, root)
    xml = without_elements(xml, "Metadata", "domain=.IMAGE_STRUCTURE")  # of the old file
    if page.convert:
        xml = without_elements(xml, "PAMRasterBand")
    if not keeps_nodata:
        xml = without_elements(xml, "NoDataValue")
    return as_bytes(without_statistics(xml))


def given_nodata(value: float | str, dtype: np.dtype[Any]) -> tuple[Any, ...]:
    """Return the user's `--nodata` as a description has it."""
    if value == "none":
        return ()
    if (sample := stored_nodata(value, dtype)) is None:
        raise RefusedValueError(f"--nodata {value} does not fit its {dtype.name} samples")
    return (sample,)


def _override_nodata(page: Page, value: float | str) -> None:
    page.nodata = given_nodata(value, page.stored_dtype or page.samples.dtype)
    page.form.set_text(GDAL_NODATA, None if value == "none" else str(value))
    metadata = without_elements(page.form.text(GDAL_METADATA), "Item", "name=.NODATA_VALUES")
    page.form.set_text(GDAL_METADATA, metadata)


def settle_nodata(document: Document, given: float | str | None) -> None:
    for page in document.pages:
        if given is not None and page.role is not Role.COPY:
            _override_nodata(page, given)
        elif page.has_invalid:  # as in GDAL, a mask overrules the value
            page.nodata = ()
        if page.convert:  # the value would mean something else in the output
            page.needs_mask |= bool(page.nodata)
            page.form.set_text(GDAL_NODATA, None)

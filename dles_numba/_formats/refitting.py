"""Making a file's metadata fit new values: differences, ratios, or those of a new kind."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._image.info import ImageInfo
from .._image.values import Change
from .._storage.sidecars import AUXILIARY
from .document import LABEL_NAMES, UNSPECIFIED, Document, Page, Role, Samples, Sidecar
from .texts import as_bytes, as_text, without_elements
from .tiff import DESCRIPTION, GDAL_METADATA, GDAL_NODATA, IMAGEJ_METADATA, MAX_SAMPLE_VALUE

_STRAIGHT_LINE = "cf=0"  # ImageJ's calibration of the values as c0 + c1 * x
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_TONE_TAGS = (290, 291, 301, 318, 319, 342)
OME_TYPES = {"bool": "bit", "float32": "float", "float64": "double"} | {
    name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")
}


def fitted_gdal_xml(xml: str, change: Change) -> str:
    """Remove what no longer holds from GDAL's metadata, of a TIFF or an .aux.xml file."""
    if change >= Change.DIFFERENCE:
        xml = without_elements(without_elements(xml, "Offset"), "Item", "role=.offset")
        xml = re.sub(r"(role=.scale.[^>]*>|<Scale>)\s*-", r"\1", xml)  # a difference is a size
    if change >= Change.RATIO:
        xml = without_elements(xml, "Scale|UnitType")
        xml = without_elements(xml, "Item", "role=.(?:scale|unittype)")
    if change >= Change.NEW:
        xml = without_elements(xml, "PAMRasterBand")
        xml = without_elements(xml, "Item|MDI", "(?:sample=|(?:name|key)=.NODATA_VALUES)")
    return xml


def fitted_ome_xml(xml: str, dtype: np.dtype[Any], has_one_channel: bool = False) -> str:
    """Give each image a new type, but not a slide's label and macro, which are copied."""

    def fitted(image: re.Match[str]) -> str:
        name = re.match(r'<[^>]*\sName="([^"]*)"', text := image[0])
        is_first = not re.search(r"<(\w+:)?Image\b", xml[: image.start()])
        if name and LABEL_NAMES.fullmatch(name[1]) and not is_first:
            return text
        kind = rf'\1"{OME_TYPES[dtype.name]}"'
        text = re.sub(r"""(<(?:\w+:)?Pixels\b[^>]*\s(?:Pixel)?Type=)["']\w+["']""", kind, text)
        text = re.sub(r"""\sSignificantBits=["']\d+["']""", "", text)
        if has_one_channel:
            text = re.sub(r'\b(SizeC|SamplesPerPixel)="\d+"', r'\1="1"', text)
            text = without_elements(text, r"(?:\w+:)?Channel")
            text = without_elements(text, r"(?:\w+:)?Plane", 'TheC="[1-9]')
        return text

    return re.sub(r"(?s)<((?:\w+:)?Image)\b.*?</\1\s*>", fitted, xml)


def _fitted_imagej(text: str, change: Change, notices: list[str]) -> str:
    lines, stale = text.split("\n"), "min|max"
    if _STRAIGHT_LINE in lines and change is Change.DIFFERENCE:
        lines = [re.sub("^c0=.*", "c0=0.0", re.sub("^c1=-", "c1=", line)) for line in lines]
    elif any(line.startswith("cf=") for line in lines):
        stale += r"|cf|c\d|vunit"
        if change is Change.DIFFERENCE:
            notices.append(
                "its values have a calibration curve, which does not hold for a difference"
            )
    return "\n".join(line for line in lines if not re.match(f"({stale})=", line))


def _drop_channel_ranges(page: Page, document: Document) -> None:
    """Hide the channels' display ranges from ImageJ, under a type that it does not know."""
    for number, tag in enumerate(tags := page.form.tags.get(IMAGEJ_METADATA, [])):
        step = 1 if document.byteorder == ">" else -1
        header = re.match(rb"(?s)(....(?:(?:....){2})*?)" + b"rang"[::step], tag.value[:256])
        if header:
            tags[number] = tag._replace(
                value=header[1] + b"none"[::step] + tag.value[header.end() :]
            )


def _edit_descriptions(page: Page, start: str, edit: Callable[[str], str]) -> None:
    for index in reversed(range(len(page.form.tags.get(DESCRIPTION, ())))):
        if re.match(start, text := page.form.text(DESCRIPTION, index), re.S):
            page.form.set_text(DESCRIPTION, edit(text), index)


def fit_metadata(document: Document, change: Change) -> None:
    """Drop the offsets, scales and display ranges that do not hold for the result."""
    if change is Change.NONE:
        return
    for page in document.pages:
        page.form.set_text(GDAL_METADATA, fitted_gdal_xml(page.form.text(GDAL_METADATA), change))
        _edit_descriptions(page, "ImageJ=", lambda t: _fitted_imagej(t, change, document.notices))
        _drop_channel_ranges(page, document)
        if change >= Change.RATIO and page.role is not Role.COPY:
            page.form.tags.pop(MAX_SAMPLE_VALUE, None)
            page.form.to_stored = None  # it inverts only as many bits as the input had
            _edit_descriptions(
                page, r".*<(\w+:)?OME\b", lambda xml: re.sub(r'\sSignificantBits="\d+"', "", xml)
            )
    fit_sidecars(document, change)


def fit_sidecars(document: Document, change: Change) -> None:
    document.sidecars = [
        each._replace(content=as_bytes(fitted_gdal_xml(as_text(each.content), change)))
        if isinstance(each.content, bytes) and each.path.name.endswith(AUXILIARY)
        else each
        for each in document.sidecars
    ]


def _with_samples(text: str, page: Page, count: int) -> str:
    """Correct tifffile's note of the shape. One that we do not understand is dropped."""
    try:
        shaped, axis = json.loads(text), -3 if page.form.is_planar else -1
        if shaped["shape"][axis] != page.samples.per_pixel:
            return ""
        shaped["shape"][axis] = count
        if count == 1:
            del shaped["shape"][axis]
            if axes := shaped.get("axes"):
                shaped["axes"] = axes[:axis] + axes[axis:][1:]
    except (ValueError, TypeError, KeyError, IndexError):
        return ""
    return json.dumps(shaped, ensure_ascii=False)


def retype(page: Page, result: ImageInfo, count: int) -> None:
    """Have a page describe so many samples of new values, and nothing of its old ones."""
    form, dtype, samples = page.form, result.dtype, page.samples._replace(dtype=result.dtype)
    has_lost_alpha = page.channels.alpha is not None and count < samples.per_pixel
    page.needs_mask |= bool(page.nodata) or (result.has_mask and has_lost_alpha)
    if not result.channels.color and result.channels.alpha is None:
        samples = Samples(dtype, 1, (UNSPECIFIED,) * (count - 1))
    if count != page.samples.per_pixel:
        _edit_descriptions(page, r'\{.*"shape"', lambda text: _with_samples(text, page, count))
    _edit_descriptions(page, r".*<(\w+:)?OME\b", lambda xml: fitted_ome_xml(xml, dtype))
    page.samples, page.channels = samples, samples.channels
    page.is_indexed = page.is_bilevel = False
    page.icc_profile = form.photometric = form.colormap = None
    page.png_chunks = tuple(each for each in page.png_chunks if each[0] in _TEXT_CHUNKS)
    for code in (GDAL_NODATA, *_TONE_TAGS):
        form.tags.pop(code, None)


def retype_companions(document: Document, dtype: np.dtype[Any]) -> None:
    """An OME set may keep its XML in a file of its own."""
    for number, (path, content) in enumerate(document.sidecars):
        if path.name.endswith(".ome") and isinstance(content, Path):
            xml = fitted_ome_xml(as_text(content.read_bytes()), dtype)
            document.sidecars[number] = Sidecar(path, as_bytes(xml))

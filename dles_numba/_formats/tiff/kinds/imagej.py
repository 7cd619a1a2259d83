"""ImageJ's TIFF. Its own reader knows no tiles, and finds a stack's planes back to back."""

import re
from typing import Any, Literal

import numpy as np
import tifffile

from ...._errors import RefusedValueError
from ...._image.info import Grid
from ...._image.units import Quantity, microns_in
from ...._image.values import Calibration
from ...document import CENTIMETER, Document, Page, Resolution, Stack, Tag, as_stack
from ...interface import Opening
from .. import DESCRIPTION, IMAGEJ_METADATA
from ..pages import OpenedPage, Reading, link_levels, stacks_of_series

NAME = "ImageJ TIFF"
READING = Reading(are_measurements=True, palette_is_display=True)
_LZW = 5
_IMAGEJ_DIVISOR = 1_000_000
_STRAIGHT_LINE, _NO_FUNCTION = 0, 20


def matches(first: Any, opening: Opening) -> bool:
    return bool(first.is_imagej)


def lay_out_for_imagej(document: Document) -> None:
    document.compression, document.unreadable, document.takes_masks = "none", ("zstd",), False
    document.strip_predictors = ()
    for page in document.pages:
        page.form.has_strips = True


def suit_imagej(document: Document, first: Any) -> None:
    """Let plain ImageJ open the output of any TIFF that it opens. The pages keep their strips."""
    dtype, count = document.pages[0].samples.dtype, document.pages[0].samples.per_pixel
    if first.predictor > 1 and first.compression != _LZW and document.strip_predictors:
        document.strip_predictors += ("deflate",)  # ImageJ misreads the input too
    elif dtype.itemsize > 1 and count > 1:
        document.strip_predictors = ()
    # Of these it reads only uncompressed strips.
    is_deep = dtype.itemsize == 2 and count > 2 and (count > 3 or len(document.pages) > 1)
    if (dtype.kind == "b" or is_deep) and first.compression == 1 and not first.is_tiled:
        document.compression = "none"


def _list_lookup_table(page: Page, byteorder: Literal["<", ">"]) -> None:
    """Copy the lookup table into ImageJ's metadata, which is where Bio-Formats looks for it."""
    colormap = page.form.colormap
    if (
        colormap is not None
        and colormap.shape == (3, 256)
        and IMAGEJ_METADATA not in page.form.tags
    ):
        table = {"LUTs": [(colormap >> 8).astype(np.uint8)]}
        for code, datatype, length, value, _ in tifffile.imagej_metadata_tag(table, byteorder):
            page.form.tags[code] = [Tag(datatype, length, value)]


def _unescaped(text: Any) -> str:
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), str(text))


def _step(pixels: int, length: int) -> float:
    """Return the size of a pixel, from so many pixels in so many units.

    ImageJ cuts the count in a million units to a whole number, so 3 µm is stored as 333333. If a
    size with fewer digits gives that very count, it is the one that was meant.
    """
    step = length / pixels
    if length == _IMAGEJ_DIVISOR:
        for digits in range(1, len(str(pixels).rstrip("0"))):
            if abs(length / (short := float(f"{step:.{digits}g}")) - pixels) < 1:
                return short
    return step


def _grid(metadata: dict[str, Any], resolution: Resolution | None) -> Grid:
    times = {}
    if isinstance(interval := metadata.get("finterval"), int | float):
        times["T"] = Quantity(interval, _unescaped(metadata.get("tunit", "sec")))
    if "unit" not in metadata or resolution is None:
        return Grid(times)
    spacing = metadata.get("spacing", 1)
    steps = {"Z": abs(spacing)} if isinstance(spacing, int | float) else {}
    # ImageJ converts for just this pair of units. For any other, it ignores that of the tag.
    factor = 1e4 if (resolution.unit, metadata["unit"]) == (CENTIMETER, "um") else 1
    steps |= {"Y": factor * _step(*resolution.y), "X": factor * _step(*resolution.x)}
    microns = {
        axis: step * unit
        for axis, step in steps.items()
        if (unit := microns_in(_unescaped(metadata.get(f"{axis.lower()}unit", metadata["unit"]))))
    }
    return Grid(times).with_microns(microns if "X" in microns else {})


def _calibration(metadata: dict[str, Any]) -> Calibration:
    function = metadata.get("cf")
    if function == _STRAIGHT_LINE:
        unit = _unescaped(metadata.get("vunit", ""))
        return Calibration.stated(
            metadata.get("c1"), metadata.get("c0"), unit.replace("Gray Value", "")
        )
    return Calibration(is_curve=function not in (None, _NO_FUNCTION))


def _channel_names(metadata: dict[str, Any]) -> tuple[str, ...]:
    """The first line of a plane's label names its channel, if all planes of that agree."""
    labels, count = metadata.get("Labels"), metadata.get("channels", 1)
    if not isinstance(labels, list) or count < 2:
        return ()
    names = [{str(each).partition("\n")[0] for each in labels[n::count]} for n in range(count)]
    return tuple(each.pop() for each in names) if all(len(each) == 1 for each in names) else ()


def _count_rgb_pages_once(document: Document, metadata: dict[str, Any]) -> None:
    """Correct Bio-Formats, which counts each sample of RGB as a channel and an image."""
    first, count = document.pages[0], len(document.pages)
    text = re.sub(
        r"\nchannels=\d+",
        f"\nchannels={metadata['channels'] // first.samples.per_pixel}",
        first.form.text(DESCRIPTION),
    )
    first.form.set_text(DESCRIPTION, re.sub(r"\nimages=\d+", f"\nimages={count}", text))
    sizes = {"T": metadata.get("frames", 1), "Z": metadata.get("slices", 1), "C": -1}
    stack = as_stack("TZC", document.pages, list(sizes.values()))
    axes = "".join(
        axis for axis, length in zip(stack.axes, stack.pages.shape, strict=True) if length > 1
    )
    document.stacks = [Stack(axes, stack.pages.squeeze())]


def arrange(document: Document, opened: list[OpenedPage], opening: Opening) -> None:
    tiff, first = opened[0].stored.parent, document.pages[0]
    images, samples = tiff.imagej_metadata.get("images", 1), first.samples.per_pixel
    counts_samples = (
        samples > 1
        and images == samples * len(opened)
        and not tiff.imagej_metadata.get("channels", 1) % samples
    )
    if images > len(opened) and not counts_samples:
        raise RefusedValueError("the file is truncated")
    link_levels(opened)
    if counts_samples:
        _count_rgb_pages_once(document, tiff.imagej_metadata)
    else:
        document.stacks = stacks_of_series(tiff, opened)
    lay_out_for_imagej(document)
    shapes = {(page.height, page.width, page.samples) for page in document.pages}
    document.is_one_array = len(shapes) == 1 and not first.form.subifds
    if first.form.is_planar and len(document.pages) > 1:
        document.tiff_notices.append("its planar samples are interleaved, as ImageJ's stacks are")
        for page in document.pages:
            page.form.is_planar = False
    document.is_one_array &= not first.form.is_planar
    _list_lookup_table(first, document.byteorder)
    if "unit" in tiff.imagej_metadata:
        document.only_in_tiff.append("its calibration")
    names = _channel_names(tiff.imagej_metadata)
    grid, calibration = (
        _grid(tiff.imagej_metadata, first.resolution),
        _calibration(tiff.imagej_metadata),
    )
    for page in document.pages:
        page.grid, page.calibrations = grid, (calibration,)
        page.channels = page.channels._replace(names=names)

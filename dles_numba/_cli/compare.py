"""`dles compare`: every method and distance on the user's own image."""

import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._chain.footprints import footprint_axes, in_pixels
from .._errors import RefusedValueError
from .._formats.interface import Opening
from .._formats.opening import open_document
from .._formats.page_images import OpenedFile
from .._image.info import ImageInfo, upright
from .._image.values import Change
from .._operators.calling import apply_call
from .._operators.step import radii_of
from .._options import ORDERS
from .._storage.disk import Disk, writing
from .._storage.naming import as_place
from .._table import OPERATORS
from ..files._settings import make_settings
from .evidence import (
    VARIANTS,
    Evidence,
    Picture,
    caption,
    examine,
    fitted,
    framed,
    reach_of,
    shown,
    side_by_side,
    untitled,
    where_they_differ_most,
    white_of,
)

_MOST_SIDE, _PANEL, _CLOSE_UP, _COLUMNS = 1024, 384, 64, 4
_HEADINGS = ("time, ms", "false colors, %", "visibly, %", "2nd pass changes, %", "by, % of white")


def _middle(length: int) -> slice:
    start = max(length - _MOST_SIDE, 0) // 2
    return slice(start, min(start + _MOST_SIDE, length))


def _read_crop(path: Path, max_memory: int) -> tuple[Picture, dict[str, int], ImageInfo]:
    """Return the colors in the middle of the first image, masked where they are not seen."""
    with open_document(opening := Opening(Disk(path), max_memory)) as document:
        page, info = document.images[0], OpenedFile(document, opening).images[0].info
        color, alpha = info.channels.color, info.channels.alpha
        if not color:
            raise RefusedValueError(f"{path} has no RGB colors, and on gray all methods agree")
        rows, columns = _middle(page.height), _middle(page.width)
        pixels, invalid = page.read(rows.start, rows.stop, columns)
    is_absent = False if alpha is None else pixels[..., [alpha]] == 0
    if invalid is not None:
        is_absent = invalid.all(-1, keepdims=True) | is_absent
    colors = pixels[..., list(color)]
    image: Any = np.ma.array(colors, mask=np.broadcast_to(is_absent, colors.shape))
    image = upright(image, page.orientation).copy()
    crop = {
        "top": rows.start,
        "left": columns.start,
        "height": rows.stop - rows.start,
        "width": columns.stop - columns.start,
    }
    return image if image.mask.any() else image.data, crop, info


def _sheet(pictures: dict[str, Picture], close_up: tuple[slice, slice]) -> Any:
    items, rows = list(pictures.items()), []
    for start in range(0, len(items), _COLUMNS):
        row = items[start : start + _COLUMNS]
        rows.append({title: fitted(framed(each, close_up), _PANEL) for title, each in row})
        rows.append(untitled(fitted(each[close_up], _PANEL) for _, each in row))
    return side_by_side(rows)


def _table(found: dict[str, Evidence]) -> Iterator[str]:
    yield " " * 12 + "".join(f"  {heading}" for heading in _HEADINGS)
    for name, evidence in found.items():
        texts = ("-" if value is None else f"{value:.2f}" for value in evidence)
        yield f"{name:<12}" + "".join(
            f"  {t:>{len(h)}}" for t, h in zip(texts, _HEADINGS, strict=True)
        )


def compare(
    path: Path, output: Path, footprint: str, operator: str, overwrite: bool, as_json: bool
) -> str:
    """Write the sheet, and return the table."""
    if output.suffix.lower() != ".png":
        raise RefusedValueError(
            f"the sheet is a PNG, which makes no false colors; end {output} in .png"
        )
    if output.exists() and (not overwrite or output.samefile(path)):
        way_out = (
            "choose another output" if output.samefile(path) else "pass --overwrite to replace it"
        )
        raise RefusedValueError(f"the output {output} exists; {way_out}")
    if operator in OPERATORS and OPERATORS[operator].methods == ORDERS:
        raise RefusedValueError(
            f"{operator} has only two methods; compare opening or closing instead"
        )
    if operator in OPERATORS and not OPERATORS[operator].methods:
        raise RefusedValueError(f"{operator} has no methods for color to compare")
    settings = make_settings([(operator, {"footprint": footprint})])
    if footprint_axes(settings.calls[0]) == 3:
        raise RefusedValueError("compare needs a 2-D footprint")
    image, crop, info = _read_crop(path, settings.max_memory)
    call, top, reach = in_pixels(settings.calls[0], info, [], False), white_of(image), None
    if call.gives.change is Change.NONE:
        reach = reach_of(call.options.footprint, radii_of(call) or 0)

    pictures, results, found = {"original": shown(image, top)}, {}, {}
    for name, options in VARIANTS.items():
        variant = call.with_options(**options)
        if name == "reference" and image.dtype.kind == "f":
            variant = variant.with_options(reference=top)
        apply = functools.partial(apply_call, variant)
        result, found[name] = examine(apply, image, reach, operator in ("opening", "closing"))
        pictures[caption(name, found[name])] = results[name] = shown(result, top)
    del results["les"]  # it differs from the others everywhere, and would decide the close-up
    with writing(as_place(output).path, overwrite) as file:
        _sheet(pictures, where_they_differ_most(results.values(), _CLOSE_UP)).save(file, "PNG")

    if as_json:
        methods = [{"name": name, **each._asdict()} for name, each in found.items()]
        report = {"image": str(path), "operator": operator, "footprint": footprint, "crop": crop}
        return json.dumps({**report, "sheet": str(output), "methods": methods}, indent=1)
    place = "{width}x{height} pixels from column {left}, row {top}".format(**crop)
    return "\n".join(
        [f"{operator} with {footprint}, on {place}", *_table(found), f"Wrote {output}"]
    )

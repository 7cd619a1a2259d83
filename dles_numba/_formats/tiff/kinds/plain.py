"""A TIFF of no special kind, and the stacks that tifffile writes."""

import json
from typing import Any, cast

from ...document import Document, Page, Stack
from ...interface import Opening
from .. import DESCRIPTION
from ..pages import OpenedPage, Reading, link_levels, stacks_of_series
from ..writing import is_planar

NAME = "TIFF"
READING = Reading()
_OWN_SERIES = ("generic", "uniform", "shaped", "geotiff", "imagej")


def matches(first: Any, opening: Opening) -> bool:
    return True


def _follow_samples(stored: Any, page: Page) -> None:
    """tifffile's note of the shape, in either description, must match the samples as written."""
    for index in range(len(page.form.tags.get(DESCRIPTION, ()))):
        try:
            shaped = json.loads(page.form.text(DESCRIPTION, index))
            outer = shaped["shape"][: -stored.ndim]
        except (ValueError, TypeError, KeyError):
            continue
        original = dict(shaped)
        if page.is_planar and page.channels.color and "axes" not in shaped:
            # By default, tifffile saves any array of three planes like this.
            page.channels = page.channels._replace(is_unsure=True)
        shaped.pop("truncated", None)
        axes = "SYX" if is_planar(page) else "YXS"
        shape = [{"Y": page.height, "X": page.width, "S": page.samples.per_pixel}[n] for n in axes]
        if page.samples.per_pixel > 1 and list(stored.shape) != shape:
            shaped["shape"] = outer + shape
            if "axes" in shaped:
                shaped["axes"] = shaped["axes"][: -stored.ndim] + axes
        if shaped != original:
            page.form.set_text(DESCRIPTION, json.dumps(shaped, ensure_ascii=False), index)


def become_plain(document: Document, kind: str) -> None:
    """Turn a vendor's TIFF into a plain one, with its axes written down in tifffile's way."""
    document.kind = kind
    document.tiff_notices.append(
        f"it is {kind}, and becomes a plain TIFF, which its own reader may not open as one"
    )
    if len(document.stacks) != 1 or set(document.stacks[0].pages.flat) != set(document.pages):
        return
    document.pages = list(document.stacks[0].pages.flat)
    note_axes(document.stacks[0])


def note_axes(stack: Stack) -> None:
    (axes, pages), first = stack, cast(Page, stack.pages.flat[0])
    axes, shape = axes + "YX", [*pages.shape, first.height, first.width]
    if (count := first.samples.per_pixel) > 1:
        at = pages.ndim if is_planar(first) else len(shape)
        axes, shape = f"{axes[:at]}S{axes[at:]}", [*shape[:at], count, *shape[at:]]
    descriptions = first.form.tags.pop(DESCRIPTION, [])
    first.form.set_text(DESCRIPTION, json.dumps({"shape": shape, "axes": axes}))
    first.form.tags[DESCRIPTION] += descriptions


def arrange(document: Document, opened: list[OpenedPage], opening: Opening) -> None:
    tiff = opened[0].stored.parent
    link_levels(opened)
    document.stacks = stacks_of_series(tiff, opened)
    document.takes_masks = not any(page.form.subifds for page in document.pages)
    if any(series.kind == "shaped" and len(series) > 1 for series in tiff.series):
        # With masks between its pages, tifffile would no longer find the shape that it noted.
        document.takes_masks &= any(page.needs_mask for page in document.pages)
    for stored, page, *_ in opened:
        _follow_samples(stored, page)
    if foreign := [series.kind for series in tiff.series if series.kind not in _OWN_SERIES]:
        become_plain(document, foreign[0].upper())

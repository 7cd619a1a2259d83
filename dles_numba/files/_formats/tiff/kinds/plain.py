"""A TIFF of no special kind, and the stacks that tifffile writes."""

import json
from pathlib import Path
from typing import Any

from ...document import Document, Opening, Page
from ..pages import Opened, Reading
from ..structure import link_levels, stacks_of_series
from ..tags import DESCRIPTION
from ..writing import is_planar

READING = Reading()
_OWN_SERIES = ("generic", "uniform", "shaped", "geotiff", "imagej")


def matches(first: Any, path: Path) -> bool:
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
        shaped.pop("truncated", None)
        axes = "SYX" if is_planar(page) else "YXS"
        shape = [{"Y": page.height, "X": page.width, "S": page.samples.per_pixel}[n] for n in axes]
        if page.samples.per_pixel > 1 and list(stored.shape) != shape:
            shaped["shape"] = outer + shape
            if "axes" in shaped:
                shaped["axes"] = shaped["axes"][: -stored.ndim] + axes
        if shaped != original:
            page.form.set_text(DESCRIPTION, json.dumps(shaped, ensure_ascii=False), index)


def arrange(document: Document, opened: list[Opened], opening: Opening) -> None:
    tiff = opened[0].stored.parent
    link_levels(opened)
    document.stacks = stacks_of_series(tiff, opened)
    document.takes_masks = not any(page.form.subifds for page in document.pages)
    for stored, page, *_ in opened:
        _follow_samples(stored, page)
    for kind in {series.kind for series in tiff.series}.difference(_OWN_SERIES):
        document.notices.append(
            f"it is a {kind.upper()} file, and becomes a plain TIFF; check its scale and axes"
        )

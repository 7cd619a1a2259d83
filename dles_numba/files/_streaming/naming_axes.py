"""The axes of a file as one array, and the user's `--axes` in place of the file's own."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._errors import RefusedValueError
from .._formats.document import Bands, Document, Page, Stack, check_memory
from .._formats.tiff.structure import as_stack
from .arrays import ArrayFilter, page_for
from .axes import note_doubt, with_color, wrong_count
from .levels import Band
from .settings import Settings


class Series(NamedTuple):
    """A stack, or a page that is in none, with the axes of the pages too."""

    stack: Stack
    first: Page

    @property
    def _layout(self) -> list[tuple[str, int]]:
        page, (axes, pages) = self.first, self.stack
        letter = "S" if page.bands.color else "Q" if "C" in axes else "C"
        samples = [(letter, page.samples.per_pixel)] * (page.samples.per_pixel > 1)
        plane = [("Y", page.height), ("X", page.width)]
        own = samples + plane if page.is_planar else plane + samples
        return [*zip(axes, pages.shape, strict=True), *own]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(length for _, length in self._layout)

    @property
    def axes(self) -> str:
        return "".join(letter for letter, _ in self._layout)


def all_series(document: Document) -> list[Series]:
    stacks = [stack for stack in document.stacks if any(stack.pages.flat)]
    stacked = {page for stack in stacks for page in stack.pages.flat}
    stacks += [as_stack("", [page], ()) for page in document.images if page not in stacked]
    return [Series(stack, next(filter(None, stack.pages.flat))) for stack in stacks]


def _rename(series: Series, axes: str, document: Document) -> bool:
    """Rename the axes, and return True, if each page stays a plane and so can be streamed."""
    rank, page = series.stack.pages.ndim, series.first
    front, own = axes[:rank], axes[rank:]
    if own not in (
        ["YX"] if len(own) == 2 else ["SYX", "CYX"] if page.is_planar else ["YXS", "YXC"]
    ):
        return False
    if "S" in front:
        return False
    for each in filter(None, series.stack.pages.flat):
        if "S" in own and not each.bands.color:
            each.bands = each.bands._replace(color=(0, 1, 2))
        elif "C" in own:
            each.bands = Bands()
    document.stacks = [each for each in document.stacks if each is not series.stack]
    document.stacks.append(Stack(front, series.stack.pages))
    return True


def name_axes(document: Document, given: str | None) -> list[tuple[Series, str]]:
    """Apply `--axes`. Return the series whose planes are then no longer their pages, with their
    axes.
    """
    found = all_series(document)
    if given is None:
        for series in found:
            if series.axes.endswith(("QYX", "IYX")):
                note_doubt(series.shape, document.notices)
        return []
    fitting = [series for series in found if len(series.shape) == len(given)]
    if not fitting:
        raise wrong_count(given, found[0].shape)
    named = [(series, with_color(given, series.shape)) for series in fitting]
    return [(series, axes) for series, axes in named if not _rename(series, axes, document)]


class WholeSeries:
    """A series whose planes are not its pages. It is filtered in memory."""

    def __init__(self, series: Series, axes: str, settings: Settings, notices: list[str]) -> None:
        self.series, self.axes, self._notices = series, axes, notices
        self.pages: list[Page] = list(series.stack.pages.flat)
        if not all(self.pages) or any(
            each.is_masked or each.orientation != 1 for each in self.pages
        ):
            raise RefusedValueError(
                "these --axes cut across its pages, which needs all of them, upright and unmasked"
            )
        self.page = page_for(axes, series.shape, series.first.samples.dtype)
        self._filter = ArrayFilter(axes, series.shape, settings, notices)
        self.apply = self._filter.for_blocks(self.page, notices)
        size = math.prod(series.shape) * self.page.samples.dtype.itemsize
        check_memory(
            size, settings.max_memory, "save it as a Zarr, whose axes can lie in any order"
        )

    def bands(self) -> Iterator[list[Band]]:
        first = self.series.first
        planes = np.stack([page.read(0, page.height).pixels for page in self.pages])
        stored = np.ascontiguousarray(np.moveaxis(planes, -1, 1) if first.is_planar else planes)
        self._filter(stored.reshape(self.series.shape), None, self.page, self._notices)
        planes = np.moveaxis(stored, 1, -1) if first.is_planar else stored
        yield [Band(page, 0, pixels) for page, pixels in zip(self.pages, planes, strict=True)]

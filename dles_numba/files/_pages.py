"""The pages of a file as sources: which are filtered together, and what `--axes` makes of them."""

from collections.abc import Collection, Iterator
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from .._errors import RefusedValueError
from .._formats.axes import note_doubt, with_color, wrong_count
from .._formats.document import Bands, Document, Page, Part, Pixels, Rows, Stack, as_stack
from .._jit.threads import thread_count
from ._blocks import Source
from ._filtering import check_channels, joined_axes, no_stack
from ._settings import Settings

_UNIT_BYTES = 2**21  # small segments are read together, up to this size

Group = NDArray[np.object_]
"""Pages by plane and channel."""


class PageSource(Source):
    """Pages as one image, whose last axes are rows, columns and samples.

    Along the last axis of `pages` lie channels, which become samples.
    """

    way_out = "save it in tiles or small strips"

    def __init__(self, pages: NDArray[np.object_], is_whole: bool = False) -> None:
        self.pages, self.first = pages, cast(Page, pages.flat[0])
        first, count = self.first, self.first.samples.per_pixel * pages.shape[-1]
        self.shape = (*pages.shape[:-1], first.height, first.width, count)
        self.dtype = first.samples.dtype
        self.is_masked = any(page.is_masked for page in pages.flat)
        rows, columns = (
            (first.height, first.width) if is_whole else first.segment or (1, first.width)
        )
        pixels = _UNIT_BYTES // (count * self.dtype.itemsize)
        columns = min(columns * max(pixels // (rows * columns), 1), first.width)
        rows = min(rows * max(pixels // (rows * columns), 1), first.height)
        self.unit = (*[1] * (pages.ndim - 1), rows, columns, count)
        if first.segment is None:
            self.way_out = "convert it to a tiled TIFF, which is streamed"
            self.held_bytes = 0 if is_whole else first.size * pages.size

    @property
    def threads(self) -> int:
        """Threads would each decode a page that has no segments."""
        return 1 if self.first.segment is None else thread_count()

    def read(self, part: Part) -> Rows:
        *plane, rows, columns, _ = part
        channels = self.pages[tuple(each.start for each in plane)]
        parts = [page.read(rows.start, rows.stop, columns) for page in channels]
        pixels, invalid = parts[0]
        if len(parts) > 1:
            pixels = np.concatenate([each.pixels for each in parts], -1)
        if len(parts) > 1 and self.is_masked:
            flags = [
                np.broadcast_to(False if each.invalid is None else each.invalid, each.pixels.shape)
                for each in parts
            ]
            invalid = np.concatenate(flags, -1)
        front = (np.newaxis,) * len(plane)
        return Rows(pixels[front], None if invalid is None else invalid[front])


class Series(NamedTuple):
    """A stack, or a page that is in none, with the axes of the pages too."""

    stack: Stack
    first: Page

    @property
    def _layout(self) -> list[tuple[str, int]]:
        page, (axes, pages) = self.first, self.stack
        of_bands = "Q" if "C" in axes else "C"
        letter = "S" if page.bands.color else of_bands
        samples = [(letter, page.samples.per_pixel)] if page.samples.per_pixel > 1 else []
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
    with_samples = ("SYX", "CYX") if page.is_planar else ("YXS", "YXC")
    if own not in ("YX", *with_samples) or "S" in front:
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
    """Apply `--axes`. Return each series whose planes are no longer its pages, with its axes."""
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


class SeriesSource(Source):
    """A series whose planes are not its pages. It is read and filtered in one piece."""

    way_out = "save it as a Zarr, whose axes can lie in any order"

    def __init__(self, series: Series) -> None:
        self.first, self.pages = series.first, cast(list[Page], list(series.stack.pages.flat))
        if not all(page and not page.is_masked and page.orientation == 1 for page in self.pages):
            raise RefusedValueError(
                "these --axes cut across its pages, which needs all of them, upright and unmasked"
            )
        self.shape = self.unit = series.shape
        self.dtype = series.first.samples.dtype

    def planes(self, array: Pixels) -> Iterator[tuple[Page, Pixels]]:
        """Yield each page with its view of an array of this shape."""
        first, count = self.first, self.first.samples.per_pixel
        if first.is_planar:
            planes = np.moveaxis(array.reshape(-1, count, first.height, first.width), 1, -1)
        else:
            planes = array.reshape(-1, first.height, first.width, count)
        return zip(self.pages, planes, strict=True)

    def read(self, part: Part) -> Rows:
        array = np.empty(self.shape, self.dtype)
        for page, plane in self.planes(array):
            plane[...] = page.read(0, page.height).pixels
        return Rows(array[part])


def _stack_groups(stack: Stack, settings: Settings, notices: list[str]) -> Group:
    joined = joined_axes(stack.axes, stack.pages.shape, settings, notices)
    axes = [stack.pages.ndim + spare if axis is None else axis for spare, axis in enumerate(joined)]
    pages = np.moveaxis(stack.pages[..., np.newaxis, np.newaxis], axes, (-2, -1))
    return pages.reshape(-1, *pages.shape[-2:])


def _check(group: Group, settings: Settings) -> None:
    if any(page is None for page in group.flat):
        what = (
            "the footprint is 3-D, but this file is no stack"
            if len(group) > 1
            else "its channels cannot be joined"
        )
        raise RefusedValueError(
            f"{what}: some of the planes are in other files; join the set into one file"
        )
    check_channels(group.shape[1], group[0, 0].samples.per_pixel, settings)


def find_groups(document: Document, settings: Settings, taken: Collection[Page]) -> list[Group]:
    """Return the groups in file order, without the pages that are `taken`."""
    groups = [
        group
        for stack in document.stacks
        if stack.pages.flat[0] not in taken
        for group in _stack_groups(stack, settings, document.notices)
        if group.size > 1 and any(group.flat)
    ]
    if settings.is_volume and not taken and not any(len(group) > 1 for group in groups):
        raise no_stack(settings)
    for group in groups:
        _check(group, settings)
    grouped = {page for group in groups for page in group.flat}.union(taken)
    groups += [np.full((1, 1), page) for page in document.images if page not in grouped]
    order = {page: number for number, page in enumerate(document.pages)}
    return sorted(groups, key=lambda group: order[group[0, 0]])


def without_joined(stack: Stack, kept: Collection[Page | None]) -> Stack:
    """Drop the axis whose channels have become one, which is the first of them."""
    axes, pages = stack
    for axis in range(pages.ndim):
        if (
            pages.shape[axis] > 1
            and (second := pages.take([1], axis).flat[0])
            and second not in kept
        ):
            return Stack(axes[:axis] + axes[axis + 1 :], pages.take([0], axis).squeeze(axis))
    return stack


def only_stack(document: Document) -> Stack:
    """Return all images as one stack, by time, channel and depth as far as it has those."""
    stacks = [each for each in document.stacks if each.pages.size > 1]
    stack = stacks[0] if stacks else as_stack("", document.images[:1], ())
    if set(stack.pages.flat) != set(document.images):
        raise RefusedValueError(
            "an OME-Zarr is written from one image, but it has several, or planes in other files"
        )
    kept = [axis for axis, length in enumerate(stack.pages.shape) if length > 1]
    axes = "".join(stack.axes[axis] if stack.axes[axis] in "TC" else "Z" for axis in kept)
    if len(set(axes)) < len(axes) or ("C" in axes and document.images[0].samples.per_pixel > 1):
        raise RefusedValueError(
            f"OME-Zarr has no place for its axes {stack.axes} and samples; write a .tif"
        )
    order = sorted(range(len(axes)), key=lambda axis: "TCZ".index(axes[axis]))
    return Stack("".join(axes[axis] for axis in order), stack.pages.squeeze().transpose(order))

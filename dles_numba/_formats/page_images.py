"""The pages of a file as lazy images: each stack is one, with its axes in the file's order."""

import collections
import contextlib
import functools
import threading
import uuid
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import RefusedValueError
from .._image.axes import note_doubt, with_color, wrong_count
from .._image.info import RGB, Channels, Grid, ImageInfo
from .._image.lazy import Allowance, Block, Box, Part, Pixels, Read, Spans
from .._image.levels import Level
from .._image.values import Values
from .._jit.threads import thread_count
from .._run.source import Source
from .document import (
    BYTES_PER_PAGE,
    NO_UNIT,
    SCREEN_DPI,
    Document,
    Page,
    Pages,
    Role,
    Stack,
    as_stack,
)
from .interface import Opened, Opening
from .opening import open_document
from .records import values_in

_UNIT_BYTES = 2**21  # small segments are read together, up to this size
_MOST_PRINTED_DPI = 1200
LOOKUP_TABLE, SIDECARS = "its lookup table", "its sidecars"


def _kind_of(page: Page, has_names: bool) -> object:
    """The pages of a plain list may each mean something else, while named axes speak for all."""
    meaning = page.orientation, page.channels, page.calibrations, page.grid, page.resolution
    return page.height, page.width, page.samples, has_names or repr((meaning, page.nodata))


def _present_parts(stack: Stack, free: set[Page]) -> Iterator[tuple[Stack, str]]:
    """Yield the stack as far as it is in this file, with the axes that go on in other files."""
    axes, pages = stack
    is_here = np.reshape([page in free for page in pages.flat], pages.shape)
    if not is_here.any():
        return
    if not is_here.all():
        pages = pages[np.ix_(*map(np.unique, np.nonzero(is_here)))]
    if pages.size > is_here.sum():  # what is here is no block of the stack
        parts = [as_stack(axes, [page], (1,) * len(axes)) for page in stack.pages[is_here]]
    elif len({_kind_of(page, axes != "I") for page in pages.flat}) == 1:
        parts = [Stack(axes, pages)]
    else:
        parts = []
    for part in parts:
        lengths = zip(axes, part.pages.shape, stack.pages.shape, strict=True)
        yield part, "".join(letter for letter, own, whole in lengths if own < whole)


def _stacks(document: Document) -> list[tuple[Stack, str]]:
    """Put each page into one stack, and those into the file's order."""
    order = {page: number for number, page in enumerate(document.images)}
    free, stacks = set(order), []
    for stack in document.stacks:
        for part in list(_present_parts(stack, free)):
            free.difference_update(part[0].pages.flat)
            stacks.append(part)
    stacks += [(as_stack("", [page], ()), "") for page in free]
    return sorted(stacks, key=lambda each: order[each[0].pages.flat[0]])


def _grid(page: Page) -> Grid:
    """Use the resolution if nothing else gives a scale. That of a screen is never a true one."""
    grid, resolution = page.grid, page.resolution
    is_stated = bool(grid.microns)
    if not (is_stated or grid.place) and resolution:
        x, y = resolution.per_inch()
        is_printed = x <= _MOST_PRINTED_DPI
        is_printed_map = is_printed and page.channels.is_coverage  # it says nothing of the ground
        # Some writers put 1 for none.
        if resolution.unit != NO_UNIT and x >= 2 and y > 0 and not is_printed_map:
            remark = f"its scale is that of {x:.0f} dpi" if is_printed else ""
            grid = grid.with_microns({"Y": 25400 / y, "X": 25400 / x})._replace(remark=remark)
    dpi = 25400 / grid.microns.get("X", 25400)
    if any(abs(dpi - each) < (0.05 if is_stated else 0.5) for each in SCREEN_DPI):
        return grid.with_microns({})._replace(remark=f"its {dpi:.0f} dpi are no true scale")
    return grid


def _layout(stack: Stack) -> Pages:
    rank, page = stack.pages.ndim, stack.pages.flat[0]
    if page.samples.per_pixel == 1:
        return Pages(stack.pages, range(rank + 2))
    own = (rank + 1, rank + 2, rank) if page.is_planar else (rank, rank + 1, rank + 2)
    return Pages(stack.pages, (*range(rank), *own))


def _described(stack: Stack, layout: Pages, levels: list[Page], values: Values) -> ImageInfo:
    page, count = layout.first, layout.first.samples.per_pixel
    of_samples = "S" if page.channels.color else "Q" if "C" in stack.axes else "C"
    letters = f"{stack.axes}YX{of_samples}"
    lengths = *stack.pages.shape, page.height, page.width, count
    places = np.argsort(layout.order)
    are_named = count == 1 or (len(page.channels.names) == count and "C" not in stack.axes)
    # A nodata value is a stored one, so it says nothing of converted samples.
    nodata = () if page.convert else page.nodata
    return ImageInfo(
        tuple(int(lengths[n]) for n in places),
        page.samples.dtype,
        "".join(letters[n] for n in places),
        page.channels._replace(
            axis=layout.order[-1] if count > 1 else None,
            names=page.channels.names if are_named else (),
            profile=page.icc_profile,
        ),
        Values.INTENSITY if page.channels.color else values,
        page.calibrations,
        nodata=nodata,
        has_mask=any(p.has_invalid or (p.nodata and not nodata) for p in stack.pages.flat),
        grid=_grid(page),
        orientation=page.orientation,
        levels=tuple(Level(each.height, each.width, each.step) for each in levels),
        is_tiled=not page.form.has_strips,
    )


def _with_axes(info: ImageInfo, given: str) -> ImageInfo:
    """Follow `--axes`, which may even take the planes across the pages."""
    axes, channels = with_color(given, info.shape), info.channels._replace(is_unsure=False)
    letter = "" if channels.axis is None else axes[channels.axis]
    if letter == "S":
        channels = channels._replace(color=channels.color or RGB)
    elif "S" in axes:
        channels = Channels.of_color(axes.index("S"), info.shape[axes.index("S")])
    elif letter:
        channels = Channels(axis=channels.axis if letter == "C" else None)
    renamed = info._replace(axes=axes, channels=channels)
    if renamed.channel_axis != info.channel_axis and len(set(info.calibrations)) > 1:
        raise RefusedValueError("its bands have different scales, so --axes must call them c")
    partial = "".join(
        new for old, new in zip(info.axes, axes, strict=True) if old in info.partial_axes
    )
    renamed = renamed._replace(partial_axes=partial)
    if renamed.channel_axis != info.channel_axis:
        renamed = renamed._replace(calibrations=info.calibrations[:1])
    if all(axes.index(each) == info.axes.index(each) for each in "YX"):
        return renamed
    if info.orientation != 1:
        raise RefusedValueError(
            "--axes can move y and x only in an upright image, but it is stored turned or mirrored"
        )
    return renamed._replace(grid=Grid(), levels=())  # they went by the file's own axes


class _OpenPages:
    """The pages of one image. A cluster's worker gets the file's name, and opens it again."""

    def __init__(self, layout: Pages, name: tuple[Opening, str], number: int) -> None:
        self.layout, self._name, self._number = layout, name, number

    def __reduce__(self) -> Any:
        return _pages_again, (*self._name, self._number)


def _pages_again(opening: Any, run: str, number: int) -> _OpenPages:
    return _opened_again(opening, run).images[number].open_pages


@functools.lru_cache(1)
def _opened_again(opening: Opening, run: str) -> "OpenedFile":
    """It stays open for the run's next task, since reading a slide's tables is slow."""
    with contextlib.ExitStack() as cleanup:
        opened = OpenedFile(cleanup.enter_context(open_document(opening)), opening)
        weakref.finalize(opened.images[0].open_pages, cleanup.pop_all().close)
    return opened


class PageImage(Source):
    way_out = "save it in tiles or small strips"

    def __init__(self, info: ImageInfo, open_pages: _OpenPages, page_count: int) -> None:
        """All pages of the file stay open, also those of its other images."""
        (pages, order), page = open_pages.layout, open_pages.layout.first
        self.open_pages, self._has_segments = open_pages, page.segment is not None
        rows, columns = page.segment or (1, page.width)
        pixels = _UNIT_BYTES // (page.samples.per_pixel * info.dtype.itemsize)
        columns = min(columns * max(pixels // (rows * columns), 1), page.width)
        rows = min(rows * max(pixels // (rows * columns), 1), page.height)
        sides = *[1] * pages.ndim, rows, columns, page.samples.per_pixel
        super().__init__(info, [sides[n] for n in np.argsort(order)])
        self.retained_bytes = page_count * BYTES_PER_PAGE
        if not self._has_segments:
            self.way_out, self.reads_parts = "convert it to a tiled TIFF, which is streamed", True
            self.retained_bytes += info.size + page.decoder_bytes

    @property
    def threads(self) -> int:
        """Without segments, each thread would decode the same page."""
        return thread_count() if self._has_segments else 1

    def reader(self, spans: Spans, allowance: Allowance) -> Read:
        """Each box of a single page that is decoded whole is a view of it."""
        if self._has_segments or self.open_pages.layout.pages.size > 1:
            return super().reader(spans, allowance)
        lock = threading.Lock()

        def read(box: Box) -> Block:
            with lock:
                return self.read_in_one_piece(box)

        return read

    def read(self, part: Part) -> Block:
        pages, order = self.open_pages.layout
        *plane, rows, columns = (part[axis] for axis in order[: pages.ndim + 2])
        page = pages[tuple(each.start for each in plane)]
        pixels, invalid = page.read(rows.start, rows.stop, columns)
        samples = part[order[-1]] if len(order) > pages.ndim + 2 else 0

        def arranged(array: Pixels) -> Pixels:
            own = array[..., samples][(np.newaxis,) * pages.ndim]
            return own.transpose(sorted(range(len(order)), key=order.__getitem__))

        flags = None if invalid is None else arranged(np.broadcast_to(invalid, pixels.shape))
        return Block(arranged(pixels), flags)


class OpenedFile(Opened):
    suffix = ".tif"
    images: list[PageImage]

    def __init__(self, document: Document, opening: Opening) -> None:
        self.document, self._opening, self.name = document, opening, opening.source.name
        self.kind, self.record, self.notices = document.kind, document.record, document.notices
        self.borrowed, self.images = document.borrowed, []
        levels = collections.defaultdict(list)
        for page in sorted(document.pages, key=lambda page: -page.size):
            if page.base and not page.is_thumbnail:
                levels[page.base].append(page)
        stacks, given, run = _stacks(document), opening.axes, uuid.uuid4().hex
        for number, (stack, partial) in enumerate(stacks):
            layout = _layout(stack)
            info = _described(stack, layout, levels[layout.first], values_in(self.record))
            info = info._replace(name=str(number) if stacks[1:] else "", partial_axes=partial)
            if given and len(given) == len(info.axes):
                info = _with_axes(info, given)
            elif not given and info.axes.endswith(("QYX", "IYX")):
                note_doubt(info.shape, self.notices)
            open_pages = _OpenPages(layout, (opening, run), number)
            self.images.append(PageImage(info, open_pages, len(document.pages)))
        if given and all(len(given) != len(each.info.axes) for each in self.images):
            raise wrong_count(given, self.images[0].info.shape)

    def only_image(self) -> Source:
        if self.images[1:] or self.images[0].info.partial_axes:
            raise RefusedValueError(
                "an OME-Zarr is written from one image, but it has several, "
                "or some of its planes are in other files"
            )
        return self.images[0]

    def extras(self) -> dict[str, str]:
        document, first = self.document, self.document.images[0]
        of_tiff = list(document.only_in_tiff)
        if any(page.role is Role.COPY for page in document.pages):
            of_tiff.append("its label or overview images")
        if first.form.colormap is not None or first.form.photometric == "miniswhite":
            of_tiff.append(LOOKUP_TABLE)
        if self._opening.sidecars.known:
            of_tiff.append(SIDECARS)
        return dict.fromkeys(of_tiff, ".tif") | dict.fromkeys(document.only_in_png, ".png")

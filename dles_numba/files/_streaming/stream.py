"""Filtering a document in blocks with halos, so that memory does not depend on its height."""

import contextlib
import functools
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._errors import RefusedValueError
from ..._layout.tiling import round_up
from ..._workers import Worker
from .._formats.document import Document, Page, Pixels, Samples, Stack
from .._formats.tiff.writing import TILE_SIDE
from .filtering import BlockFilter
from .settings import Settings

BLOCK_BYTES = 2**24
"""Blocks are about this large, unless one row of tiles or the halo needs more."""

_HALOS_PER_BLOCK = 8  # keeps the work on halos to a quarter
_READ_BYTES = 2**21  # bounds the copies that reading and converting make
_SHELF_MEMORY = 2**26

Item = TypeVar("Item")


class _Band(NamedTuple):
    page: int
    top: int
    pixels: Pixels


class _Block(NamedTuple):
    pixels: Pixels  # planes, rows, columns, samples
    apply: BlockFilter
    own: tuple[slice, slice]  # what is not halo
    pages: NDArray[np.int64]  # of the own planes, by plane and channel
    top: int


def _stack_groups(stack: Stack, is_volume: bool, joins_channels: bool) -> NDArray[np.int64]:
    axes, pages = stack.axes + "zc", stack.pages[..., np.newaxis, np.newaxis]
    depth, channel = axes.index("z"), axes.index("c")
    if is_volume:
        others = [index for index, name in enumerate(stack.axes) if name != "C"]
        depth = axes.index("Z") if "Z" in axes else others[-1] if others else depth
    if joins_channels:
        unnamed = [
            i for i, name in enumerate(axes) if name in "QI" and pages.shape[i] == 3 and i != depth
        ]
        channel = axes.index("C") if "C" in axes else unnamed[-1] if unnamed else channel
    pages = np.moveaxis(pages, (depth, channel), (-2, -1))
    return pages.reshape(-1, *pages.shape[-2:])


def _groups(document: Document, settings: Settings) -> list[NDArray[np.int64]]:
    """Return the pages that are filtered together, by plane and channel, in file order."""
    groups = [
        group
        for stack in document.stacks
        for group in _stack_groups(stack, settings.is_volume, settings.rgb)
        if group.size > 1 and group.max() >= 0
    ]
    if settings.is_volume and not any(len(group) > 1 for group in groups):
        raise RefusedValueError(
            "the footprint is 3-D, but this is no stack of planes; use a 2-D one"
        )
    for group in groups:
        if group.min() < 0:
            raise RefusedValueError(
                "some planes of its stack are in other files; join them into one"
            )
        channels, first = group.shape[1], document.pages[group[0, 0]]
        if channels > 1 and (channels != 3 or first.samples.per_pixel != 1):
            raise RefusedValueError(f"--rgb needs 3 gray channels, but it has {channels}")
    grouped = {number for group in groups for number in group.flat}
    for number, page in enumerate(document.pages):
        if number not in grouped and page.base is None:
            groups.append(np.array([[number]]))
    return sorted(groups, key=lambda group: group[0, 0])


def _spans(length: int, step: int, halo: int, wraps: bool) -> Iterator[tuple[range, range]]:
    """Split an axis; yield each part, and the same with its halo.

    At the ends the operator's mode makes the border, but for "wrap": there the halo
    runs past the end, and stands for the other one.
    """
    for start in range(0, length, step):
        own = range(start, min(start + step, length))
        if wraps and step < length:
            yield own, range(start - halo, own.stop + halo)
        else:
            yield own, range(max(start - halo, 0), min(own.stop + halo, length))


def _read_rows(page: Page, rows: range, out: Pixels) -> None:
    done, most = 0, max(1, _READ_BYTES // page.row_size)
    while done < len(rows):
        start = rows[done] % page.height
        count = min(len(rows) - done, page.height - start, most)
        out[done : done + count] = page.read(start, start + count)
        done += count


def _read_blocks(
    pages: list[Page], group: NDArray[np.int64], samples: Samples, apply: BlockFilter, wraps: bool
) -> Iterator[_Block]:
    first = pages[group[0, 0]]
    row_size = first.row_size * group.shape[1]
    least_planes = min(len(group), max(1, _HALOS_PER_BLOCK // 2 * apply.plane_halo))
    rows = max(BLOCK_BYTES // (row_size * least_planes), _HALOS_PER_BLOCK * apply.row_halo, 1)
    rows = round_up(rows, TILE_SIDE)
    planes = max(least_planes, BLOCK_BYTES // (row_size * min(rows, first.height)))

    for own_planes, all_planes in _spans(len(group), planes, apply.plane_halo, wraps):
        members = [[pages[n] for n in group[plane % len(group)]] for plane in all_planes]
        overlap = np.empty((len(members), 0, first.width, samples.per_pixel), samples.dtype)
        previous = range(0)
        for own_rows, all_rows in _spans(first.height, rows, apply.row_halo, wraps):
            block = np.empty((len(members), len(all_rows), *overlap.shape[2:]), samples.dtype)
            known = previous.stop - all_rows.start if previous else 0
            block[:, :known] = overlap[:, overlap.shape[1] - known :]
            for plane, channels in zip(block, members, strict=True):
                parts = np.split(plane[known:], len(channels), -1)
                for page, part in zip(channels, parts, strict=True):
                    _read_rows(page, all_rows[known:], part)
            overlap = block[:, max(len(all_rows) - 2 * apply.row_halo, 0) :].copy()
            previous = all_rows
            own = _within(own_planes, all_planes), _within(own_rows, all_rows)
            yield _Block(block, apply, own, group[own_planes], own_rows.start)
        for channels in members:
            for page in channels:
                page.forget()


def _within(inner: range, outer: range) -> slice:
    return slice(inner.start - outer.start, inner.stop - outer.start)


def _filtered(blocks: Iterator[_Block]) -> Iterator[list[_Band]]:
    for block in blocks:
        block.apply(block.pixels)
        result = block.pixels[block.own]
        yield [
            _Band(int(number), block.top, pixels)
            for plane, numbers in zip(result, block.pages, strict=True)
            for number, pixels in zip(numbers, np.split(plane, len(numbers), -1), strict=True)
        ]


def _subsampling(length: int, smaller: int) -> NDArray[np.int64]:
    step = max(round(length / smaller), 1)
    if abs(length / step - smaller) < 1:
        return np.arange(smaller) * step
    return np.arange(smaller) * length // smaller


def _with_levels(bands: Iterator[_Band], pages: list[Page]) -> Iterator[_Band]:
    """Rebuild the levels of pyramids by subsampling, which makes no new colors."""
    levels: dict[int | None, list[int]] = {}
    for number, page in enumerate(pages):
        levels.setdefault(page.base, []).append(number)
    for band in bands:
        yield band
        full = pages[band.page]
        for number in levels.get(band.page, ()):
            rows = _subsampling(full.height, pages[number].height) - band.top
            top, end = np.searchsorted(rows, [0, len(band.pixels)])
            if top < end:
                columns = _subsampling(full.width, pages[number].width)
                yield _Band(number, int(top), band.pixels[rows[top:end]].take(columns, 1))


def _in_file_order(bands: Iterator[_Band], pages: list[Page], folder: Path) -> Iterator[Pixels]:
    """Yield whole rows of tiles, page by page. Early bands wait on a shelf, on disk if many."""
    with tempfile.SpooledTemporaryFile(_SHELF_MEMORY, dir=str(folder)) as shelf:
        waiting: dict[tuple[int, int], tuple[int, tuple[int, ...]]] = {}

        def take(number: int, top: int) -> Pixels:
            if (number, top) in waiting:
                offset, shape = waiting.pop((number, top))
                dtype = pages[number].samples.dtype
                shelf.seek(offset)
                data = shelf.read(math.prod(shape) * dtype.itemsize)
                if not waiting:
                    shelf.truncate(0)
                return np.frombuffer(data, dtype).reshape(shape)
            while (band := next(bands))[:2] != (number, top):
                waiting[band.page, band.top] = shelf.seek(0, 2), band.pixels.shape
                shelf.write(band.pixels.tobytes())
            return band.pixels

        for number, page in enumerate(pages):
            top, parts = 0, []
            while top < page.height:
                parts.append(take(number, top))
                top += len(parts[-1])
                rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
                whole = len(rows) if top == page.height else len(rows) // TILE_SIDE * TILE_SIDE
                parts = [rows[whole:]] if whole < len(rows) else []
                if whole:
                    yield rows[:whole]


def _ahead(items: Iterator[Item], cleanup: contextlib.ExitStack) -> Iterator[Item]:
    """Make the next item in another thread while the caller works on this one."""
    upcoming = Worker(next, items, None)
    cleanup.callback(lambda: upcoming.wait())

    def take_all() -> Iterator[Item]:
        nonlocal upcoming
        while (item := upcoming.result()) is not None:
            upcoming = Worker(next, items, None)
            yield item

    return take_all()


@contextlib.contextmanager
def filtered_rows(
    document: Document, settings: Settings, folder: Path, advance: Callable[[int], None]
) -> Iterator[Iterator[Pixels]]:
    """Give the filtered pages in bands; `advance` is told the bytes of each filtered one."""
    pages, wraps = document.pages, settings.options.mode == "wrap"
    make_filter = functools.cache(
        functools.partial(BlockFilter, settings.operator, settings.options)
    )
    work = []
    for group in _groups(document, settings):
        page = pages[group[0, 0]]
        samples = page.samples._replace(colors=3) if group.shape[1] == 3 else page.samples
        work.append((group, samples, make_filter(samples, page.orientation)))

    def bands(results: Iterator[list[_Band]]) -> Iterator[_Band]:
        for result in results:
            advance(sum(band.pixels.nbytes for band in result))
            yield from result

    with contextlib.ExitStack() as cleanup:
        blocks: Iterator[_Block] = (b for each in work for b in _read_blocks(pages, *each, wraps))
        if sum(page.size for page in pages) > BLOCK_BYTES:
            results = _ahead(_filtered(_ahead(blocks, cleanup)), cleanup)
        else:
            results = _filtered(blocks)
        ordered = _in_file_order(_with_levels(bands(results), pages), pages, folder)
        yield cleanup.enter_context(contextlib.closing(ordered))  # type: ignore[type-var]

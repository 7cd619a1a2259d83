"""The plan for an output that is a file. Its pages are written in order, with levels and masks."""

import collections
import contextlib
import io
import itertools
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from .._errors import RefusedValueError
from .._formats.document import (
    TILE_SIDE,
    Document,
    Page,
    Role,
    Written,
)
from .._formats.tiff import add_record, replace_record
from .._formats.values import fit_metadata, retype, retype_companions
from .._formats.whole.writing import fit_into, write_whole
from .._storage.claims import hidden_sidecar
from .._storage.digests import noting
from .._storage.disk import staging
from .._storage.file_types import VENDOR_SUFFIXES
from .._storage.places import Draft, Staged
from ._bands import Band, Pages, Shelf, Validity, in_file_order, narrowed, page_bands, with_levels
from ._blocks import Block, Blocks, Pace, Sink, Source, in_order
from ._filtering import BlockFilter, Facts, Layout, Meaning, find_layout
from ._jobs import Job
from ._pages import (
    Group,
    PageSource,
    SeriesSource,
    all_series,
    find_groups,
    name_axes,
    without_joined,
)
from ._recording import Recording
from ._settings import Settings

_LEAST_SHELF_MEMORY, _SHELF_MEMORY = 2**24, 2**26
_VALIDITY_MEMORY = 2**23


class _Image(NamedTuple):
    source: Source
    apply: BlockFilter
    sink: Sink
    target: Pages | None
    """With None, the source is a `SeriesSource`, which knows its own pages."""


class FilePlan:
    """All that is known of a file's output before any pixel is read. A planner adds its images."""

    def __init__(
        self, document: Document, job: Job, settings: Settings, is_new_ome: bool = False
    ) -> None:
        self._document, self._job, self._settings = document, job, settings
        self.kind, self.record, self.notices = document.kind, document.record, document.notices
        self.borrowed, self.filters = document.borrowed, list[BlockFilter]()
        self.metadata: dict[Path, bytes] = {}
        self._is_new_ome = is_new_ome
        self._images: list[_Image] = []
        self._filters: dict[object, BlockFilter] = {}
        self._axes: dict[Page, str] = {}
        self._by_page: dict[Page, BlockFilter] = {}
        self._result_counts: dict[Page, int] = {}
        """How many samples each page of the input gets. With none, it has joined another."""

    def add_pages(self) -> None:
        """Filter the document's own images."""
        for series, axes in name_axes(self._document, self._settings.axes):
            self._add_series(SeriesSource(series), axes)
        for group in find_groups(self._document, self._settings, set(self._by_page)):
            self._add_group(group)

    def add_array(self, source: Source, apply: BlockFilter, target: Pages) -> None:
        """Take the image in bands of rows. The pages must describe its result already."""
        unit, rank = list(source.shape), target.pages.ndim - 1
        for axis in target.order[:rank]:
            unit[axis] = 1
        unit[target.order[rank]] = TILE_SIDE
        sink = Sink(tuple(unit), "write a .zarr, which is filtered in square parts", True)
        if self._job.format_name != "TIFF":  # the bands are kept, and then joined
            held_bytes = 2 * target.pages.flat[0].size
            sink = sink._replace(way_out="write a .tif, which is streamed", held_bytes=held_bytes)
        self._add(_Image(source, apply, sink, target))

    def _add(self, image: _Image) -> None:
        self._images.append(image)
        self.filters.append(image.apply)
        if image.apply.adds_mask and image.target is not None:
            for page in image.target.pages.flat:
                page.needs_mask = True
            self._document.only_in_tiff.append("which pixels are invalid")

    def _add_series(self, source: SeriesSource, axes: str) -> None:
        layout = find_layout(axes, source.shape, self._settings, self.notices)
        # The file's scale is by its own axes, which these replace.
        meaning = Meaning.of_array(axes, source.shape, source.dtype)
        apply = BlockFilter(meaning, layout, source.shape, self._settings, self.notices)
        if layout.channels is not None and apply.count != source.shape[layout.channels]:
            raise RefusedValueError("with these --axes a color cannot become one sample of a mask")
        sink = Sink(source.shape, source.way_out, is_in_order=True)
        self._add(_Image(source, apply, sink, None))
        self._by_page |= dict.fromkeys(source.pages, apply)
        self._axes[source.first] = axes

    def _add_group(self, group: Group) -> None:
        page = group[0, 0]
        is_whole = page.segment is None and not page.is_masked and group.size == 1
        source, meaning = PageSource(group, is_whole), Meaning.of_page(page, self._document)
        key = repr(meaning), source.shape
        if key not in self._filters:  # a stack may have thousands of pages
            self._filters[key] = BlockFilter(
                meaning, Layout(0, 1, 2, 3), source.shape, self._settings, self.notices
            )
        apply = self._filters[key]
        target = Pages(group[:, : apply.count], range(4))
        if is_whole:
            sink = Sink(source.shape, "write a .zarr, which is filtered in square parts", True)
            self._add(_Image(source, apply, sink, target))
        else:
            self.add_array(source, apply, target)
        self._by_page |= dict.fromkeys(group.flat, apply)
        self._result_counts |= dict.fromkeys(group.flat, 0)
        self._result_counts |= dict.fromkeys(target.pages.flat, apply.count // len(target.pages[0]))

    def finish(self) -> None:
        """From here on the pages describe the output. The sources know the input's dtype."""
        document, limit = self._document, self._settings.max_memory
        self.pixel_bytes = sum(
            each.source.dtype.itemsize * math.prod(each.source.shape) for each in self._images
        )
        if self._images:
            fit_metadata(document, self._images[0].apply.gives)
        if any(each.apply.is_retyping for each in self._images):
            self._retype()
        self._fit_target()
        # A connected filter holds a whole page many times over, so it gets one at a time.
        self._blocks = [
            Blocks(source, apply, sink, limit, Pace(at_once=1) if apply.is_connected else Pace())
            for source, apply, sink, _ in self._images
        ]
        self.memory = max((each.memory for each in self._blocks), default=0)

    def _retype(self) -> None:
        """Have the pages describe marks or labels."""
        document, name, dtype = self._document, self._job.format_name, self._images[0].apply.dtype
        if name != "TIFF" and dtype.itemsize > 1:  # labels fit these formats if they are few
            dtype = np.dtype(np.uint16 if name == "PNG" else np.uint8)
        stacks = [series.stack for series in all_series(document)]
        counts = {page: page.samples.per_pixel for page in document.images} | self._result_counts
        has_fewer = any(count < page.samples.per_pixel for page, count in counts.items())
        document.pages = [page for page in document.pages if counts.get(page.base or page) != 0]
        for page in document.pages:
            if page.role is not Role.COPY:
                retype(page, dtype, counts[page.base or page])
        retype_companions(document, dtype)
        if 0 in counts.values() or document.cannot_keep(dtype, has_fewer):
            document.stacks = [without_joined(stack, set(document.pages)) for stack in stacks]
            self._is_new_ome = True
            document.tiff_notices[:] = [
                "its own form cannot hold the result, so it becomes an OME-TIFF with its levels, "
                "scale, position and channel names, and no other metadata or label image"
            ]

    def _fit_target(self) -> None:
        """Refuse an output that would be wrong, and name what it loses."""
        document, name = self._document, self._job.format_name
        if name == "JPEG" and any(each.apply.has_labels for each in self._images):
            raise RefusedValueError("JPEG is lossy, and would invent labels; write a .tif")
        if document.only_in_png and name != "PNG":
            lost = " or ".join(document.only_in_png)
            self.notices.append(f"{name} cannot hold {lost}; a .png would")
        if name != "TIFF":
            return fit_into(document, name, self._settings.max_memory)
        if self._is_new_ome:
            from .._formats.tiff.new_ome import become_ome

            become_ome(document, document.stacks)
        suffix = self._job.target.suffix.lower()
        if suffix in VENDOR_SUFFIXES and suffix != document.own_suffix:
            raise RefusedValueError(
                f"only a file of that kind can be written as {suffix}; write a .tif"
            )
        if document.tiff_refusal:
            raise RefusedValueError(document.tiff_refusal)
        self.notices += document.tiff_notices
        if (compression := self._settings.compression) in document.unreadable:
            self.notices.append(f"the usual reader of this kind of file cannot open {compression}")
        has_lost_mask = (
            any(page.needs_mask for page in document.images) and not document.takes_masks
        )
        if has_lost_mask and self._images[0].apply.is_retyping:
            self.notices.append("this kind of file has no mask, so its invalid pixels become 0")

    def facts(self) -> list[Facts]:
        found, facts = all_series(self._document), []
        for number, series in enumerate(found):
            page, name = series.first, str(number) if len(found) > 1 else ""
            axes, scale = self._axes.get(page, series.axes), self._document.scale(page)
            facts.append(self._by_page[page].facts(name, axes, series.shape, scale))
        return facts

    def _pages(
        self, folder: Path, report: Callable[[float], None], cleanup: contextlib.ExitStack
    ) -> Iterator[Written]:
        """Yield the pages to write. The bands of each must be used up before the next comes."""
        document, targets = self._document, {each.source: each.target for each in self._images}
        total = sum(page.size // page.samples.dtype.itemsize for page in document.images)
        # The scratch files are part of the memory that a run takes for itself.
        most = min(_SHELF_MEMORY, max(self._settings.max_memory // 32, _LEAST_SHELF_MEMORY))
        shelf, flags = (
            cleanup.enter_context(tempfile.SpooledTemporaryFile(size, dir=str(folder)))  # noqa: SIM115
            for size in (most, _VALIDITY_MEMORY)
        )
        validities, end = {}, 0
        for page in document.images:
            if page.nodata is not None or page.needs_mask:
                validities[page] = Validity(page, flags, end)
                end += page.height * -(-page.width * page.samples.per_pixel // 8)
        if end > _VALIDITY_MEMORY:
            flags.rollover()

        def bands_of(source: Source, block: Block) -> list[Band]:
            report(block.pixels.size / total)
            if (target := targets[source]) is not None:
                return list(page_bands(target, block, validities))
            planes = cast(SeriesSource, source).planes(block.pixels)
            return [Band(page, 0, narrowed(own, page.samples.dtype)) for page, own in planes]

        results = itertools.starmap(bands_of, in_order(self._blocks, self.notices, cleanup))
        bands = with_levels(itertools.chain.from_iterable(results), document.pages)
        return in_file_order(document, Shelf(bands, shelf), validities)

    def try_pixels(self) -> None:
        with contextlib.ExitStack() as cleanup:
            for _, bands in self._pages(Path(), lambda share: None, cleanup):
                collections.deque(bands, maxlen=0)

    def write(self, draft: Draft, recording: Recording, report: Callable[[float], None]) -> Staged:
        document, job, paths, names = self._document, self._job, [draft.place.path], list[str]()
        with contextlib.ExitStack() as cleanup:

            def sidecar(name: str) -> BinaryIO:
                names.append(name)
                paths.append(hidden_sidecar(paths[0], len(names)))
                return cleanup.enter_context(staging(paths[-1]))

            image = cleanup.enter_context(staging(paths[0]))
            for path, content in document.sidecars:
                with (
                    content.open("rb")
                    if isinstance(content, Path)
                    else io.BytesIO(content) as source
                ):
                    shutil.copyfileobj(source, sidecar(path.name))
            if early := job.format_name == "TIFF" and recording.early():
                add_record(document.pages[0].form, early)
            cleanup.enter_context(noting(job.source, recording.input.known))
            pages = self._pages(paths[0].parent, report, cleanup)
            for added, part in itertools.groupby(pages, lambda written: written[0].sidecar):
                file = sidecar(job.target.name + added) if added else image
                self._write_pages(file, part, recording)
            if early and (record := recording.finished()) != early:
                replace_record(image, early, record)
        return Staged({str(path): path.stat().st_size for path in paths}, self.notices, names)

    def _write_pages(self, file: BinaryIO, pages: Iterator[Written], recording: Recording) -> None:
        if self._job.format_name == "TIFF":
            from .._formats.tiff.writing import write_tiff

            compression = self._settings.compression or self._document.compression
            write_tiff(file, self._document, pages, compression)
        else:
            for page, bands in pages:
                write_whole(file, bands, page, self._job.format_name, recording.finished)

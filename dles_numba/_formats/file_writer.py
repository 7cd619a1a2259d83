"""Writing a file. Its pages are written in order, with their levels and masks."""

import collections
import contextlib
import io
import itertools
import math
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._errors import RefusedValueError
from .._image.info import ImageInfo
from .._image.lazy import Block, Box, LazyImage
from .._image.values import Change, Values
from .._run.blocks import Blocks, Sink
from .._run.driver import Driver
from .._storage.claims import hidden_sidecar
from .._storage.disk import staging
from .._storage.file_types import VENDOR_SUFFIXES
from .._storage.places import Staged
from .document import TILE_SIDE, Pages, Role, Written
from .interface import Opened, Recorder, Target, Writer
from .losses import Aspect, loss_notices, lost_aspects
from .page_images import LOOKUP_TABLE, SIDECARS, OpenedFile
from .page_rows import PageRows, Shelf, Validity, in_file_order, page_rows, with_levels
from .refitting import fit_metadata, fit_sidecars, retype, retype_companions
from .tiff import add_record, replace_record
from .whole.writing import fit_into, write_whole

_LEAST_SHELF_MEMORY, _SHELF_MEMORY = 2**24, 2**26
_VALIDITY_MEMORY = 2**23


def _sample_count(layout: Pages, info: ImageInfo) -> int:
    return math.prod(info.shape[axis] for axis in layout.order[layout.pages.ndim + 2 :])


def _fills_pages(layout: Pages, info: ImageInfo) -> bool:
    """Tell whether a result has the pages, rows and columns of its input."""
    shape = *layout.pages.shape, layout.first.height, layout.first.width
    return tuple(info.shape[axis] for axis in layout.order[: len(shape)]) == shape


class FileWriter(Writer):
    NATIVE = OpenedFile

    def __init__(
        self, opened: Opened, images: Sequence[LazyImage], target: Target, notices: list[str]
    ) -> None:
        super().__init__(opened, images, target, notices)
        self._infos = infos = [image.info for image in images]
        self._is_tiff = target.format_name == "TIFF"
        self._is_named_ome = self._is_tiff and bool(
            re.search(r"(?i)\.ome\.\w+$", target.place.name)
        )
        if target.format_name == "JPEG" and any(each.values is Values.LABELS for each in infos):
            raise RefusedValueError("JPEG is lossy, and would invent labels; write a .tif")

        own = opened if isinstance(opened, OpenedFile) else None
        if own:
            fit_metadata(own.document, infos[0].change)
        self._is_new = not (own and self._can_keep(own))
        if own and not self._is_new:
            self._keep_form(own)
        else:
            self._make_form(own)
        if self._is_tiff:
            self._check_tiff(opened)
        else:
            self._check_whole(opened)
        self.blocks = [
            Blocks(image, self._sink(layout, image.info), target.limits)
            for image, layout in zip(images, self._layouts, strict=True)
        ]

    @property
    def _dtype(self) -> np.dtype[Any]:
        """Labels also fit a format with fewer bits, if they are few."""
        info = self._infos[0]
        if self._is_tiff or info.change is not Change.NEW or info.dtype != np.uint32:
            return info.dtype
        return np.dtype(np.uint16 if self._target.format_name == "PNG" else np.uint8)

    def _holds_result(self, own: OpenedFile) -> bool:
        """Tell whether the input's own pages and metadata can describe the result."""
        pairs = [(a.open_pages.layout, b) for a, b in zip(own.images, self._infos, strict=True)]
        if not all(itertools.starmap(_fills_pages, pairs)):
            return False
        has_fewer = any(_sample_count(*each) < each[0].first.samples.per_pixel for each in pairs)
        is_new = self._infos[0].change is Change.NEW
        if has_fewer and not is_new:  # its tags would still describe all channels
            return False
        return not (self._is_tiff and is_new and own.document.cannot_keep(self._dtype, has_fewer))

    def _can_keep(self, own: OpenedFile) -> bool:
        return self._holds_result(own) and not (self._is_named_ome and own.kind != "OME-TIFF")

    def _keep_form(self, own: OpenedFile) -> None:
        """From here on, the input's pages describe the output."""
        self._document, self._layouts = (
            own.document,
            [each.open_pages.layout for each in own.images],
        )
        if self._infos[0].change is not Change.NEW:
            return
        results = {
            page: (info, _sample_count(layout, info))
            for layout, info in zip(self._layouts, self._infos, strict=True)
            for page in layout.pages.flat
        }
        for page in own.document.pages:
            if page.role is not Role.COPY:
                info, count = results[page.base or page]
                retype(page, info._replace(dtype=self._dtype), count)
        retype_companions(own.document, self._dtype)

    def _make_form(self, own: OpenedFile | None) -> None:
        from .tiff.new import new_document

        infos = self._infos
        if not self._is_tiff:
            infos = [each._replace(dtype=self._dtype) for each in infos]
        self._is_on_map = bool(infos[0].grid.place) and not self._is_named_ome
        self._document, self._layouts = new_document(infos, self._is_on_map, self._is_tiff)
        if own:
            if infos[0].channels.chosen is not None:  # what they say of a band may mean another
                fit_sidecars(own.document, Change.NEW)
            self._document.sidecars = own.document.sidecars

    def _check_whole(self, opened: Opened) -> None:
        name, extras = self._target.format_name, opened.extras()
        # Whether these can be kept depends on the format, so `fit_into` names them.
        lost = lost_aspects(self._infos, Aspect.PROFILE, Aspect.ORIENTATION)
        lost += fit_into(self._document, name, self._notices)
        kept = SIDECARS, LOOKUP_TABLE if self._document.pages[0].is_indexed else None
        extras = {k: v for k, v in extras.items() if k not in kept and v != f".{name.lower()}"}
        self._notices += loss_notices(name, extras | dict.fromkeys(lost, ".tif"))

    def _lost_in_tiff(self, opened: Opened) -> Iterator[str]:
        extras = opened.extras()
        extras.pop(SIDECARS, None)
        if not self._is_new:
            return loss_notices("TIFF", {k: v for k, v in extras.items() if v != ".tif"})
        if isinstance(opened, OpenedFile) and not self._holds_result(opened):
            form = "a plain GeoTIFF" if self._is_on_map else "an OME-TIFF"
            notice = (
                f"its own form cannot hold the result, so it becomes {form} with its "
                "levels, scale, position and channel names, and no other metadata or label image"
            )
            return iter([notice])
        only_on_map = Aspect.PLACE, Aspect.CALIBRATION, Aspect.UNIT, Aspect.UNITLESS_STEPS
        kept = (each for each in Aspect if self._is_on_map or each not in only_on_map)
        lost = dict.fromkeys(lost_aspects(self._infos, *kept), opened.suffix) | extras
        return loss_notices("OME-TIFF" if self._is_named_ome else "TIFF", lost)

    def _check_tiff(self, opened: Opened) -> None:
        document, suffix = self._document, self._target.place.suffix.lower()
        if suffix in VENDOR_SUFFIXES and suffix != document.own_suffix:
            raise RefusedValueError(
                f"only a file of that kind can be written as {suffix}; write a .tif"
            )
        if document.tiff_refusal:
            raise RefusedValueError(document.tiff_refusal)
        self._notices += [*self._lost_in_tiff(opened), *document.tiff_notices]
        if (compression := self._target.compression) in document.unreadable:
            self._notices.append(f"the usual reader of this kind of file cannot open {compression}")
        if any(page.needs_mask for page in document.images) and not document.takes_masks:
            fate = "become 0" if self._infos[0].change is Change.NEW else "look like valid ones"
            self._notices.append(f"this kind of file has no mask, so its invalid pixels {fate}")

    def _sink(self, layout: Pages, info: ImageInfo) -> Sink:
        """A file takes whole rows, as many as a tile has."""
        unit, rank = list(info.shape), layout.pages.ndim
        for axis in layout.order[:rank]:
            unit[axis] = 1
        unit[layout.order[rank]] = TILE_SIDE
        if self._is_tiff:
            return Sink(unit, "write a .zarr, which is filtered in square parts", is_in_order=True)
        copies = 1 if self._target.format_name == "PNG" else 2  # Pillow encodes from its own
        way_out = "write a .tif, which is streamed"
        return Sink(unit, way_out, is_in_order=True, retained_bytes=copies * layout.first.size)

    def _pages(
        self, driver: Driver, folder: Path, cleanup: contextlib.ExitStack
    ) -> Iterator[Written]:
        """Yield the pages to write. The rows of each must be used up before the next comes."""
        document, layouts = self._document, dict(zip(self.blocks, self._layouts, strict=True))
        total = sum(math.prod(each.shape) for each in self._infos)
        # The scratch files are part of the memory that a run takes for itself.
        most = min(_SHELF_MEMORY, max(self._target.limits.max_memory // 32, _LEAST_SHELF_MEMORY))
        shelf, flags = (
            cleanup.enter_context(tempfile.SpooledTemporaryFile(size, dir=str(folder)))  # noqa: SIM115
            for size in (most, _VALIDITY_MEMORY)
        )
        validities, end = {}, 0
        for page in document.images:
            if page.nodata or page.needs_mask:
                validities[page] = Validity(page, flags, end)
                end += page.height * -(-page.width * page.samples.per_pixel // 8)
        if end > _VALIDITY_MEMORY:
            flags.rollover()

        def rows_of(blocks: Blocks, box: Box, block: Block) -> list[PageRows]:
            driver.report(block.pixels.size / total)
            layout, (pixels, invalid) = layouts[blocks], block
            if self._is_new and layout.first.nodata and invalid is not None:
                # The input may have had further values that meant the same.
                block = Block(np.where(invalid, layout.first.nodata[0], pixels), invalid)
            return list(page_rows(layout, blocks.image.info, box, block, validities))

        # Unlike a loop, `starmap` does not hold the last block while the next is made.
        results = itertools.starmap(rows_of, driver.in_order(self.blocks, cleanup))
        rows = with_levels(itertools.chain.from_iterable(results), document.pages)
        return in_file_order(document, Shelf(rows, shelf), validities, self._notices)

    def try_pixels(self, driver: Driver) -> None:
        with contextlib.ExitStack() as cleanup:
            for _, rows in self._pages(driver, Path(), cleanup):
                collections.deque(rows, maxlen=0)

    def write(self, driver: Driver, recorder: Recorder) -> Staged:
        document, paths, names = self._document, [self._target.draft.path], list[str]()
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
            if early := self._is_tiff and recorder.early():
                add_record(document.pages[0].form, early)
            pages = self._pages(driver, paths[0].parent, cleanup)
            for added, part in itertools.groupby(pages, lambda written: written[0].sidecar):
                file = sidecar(self._target.place.name + added) if added else image
                self._write_pages(file, part, recorder)
            if early and (record := recorder.finished()) != early:
                replace_record(image, early, record)
        return Staged({str(path): path.stat().st_size for path in paths}, self._notices, names)

    def _write_pages(self, file: BinaryIO, pages: Iterator[Written], recorder: Recorder) -> None:
        if self._is_tiff:
            from .tiff.writing import write_tiff

            compression = self._target.compression or self._document.compression
            write_tiff(file, self._document, pages, compression)
        else:
            for page, rows in pages:
                write_whole(file, rows, page, self._target.format_name, recorder.finished)

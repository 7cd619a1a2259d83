"""Writing a store: a copy of one with new images and fitting metadata, or else a new OME-Zarr."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import RefusedValueError
from ..._image.info import Channels, ImageInfo
from ..._image.lazy import LazyImage
from ..._image.values import Change, Values
from ..._run.blocks import Blocks, Sink
from ..._run.driver import Driver
from ..._storage.places import Staged
from ..interface import Opened, Recorder, Target, Writer, decoding
from ..losses import Aspect, lost_aspects
from ..records import chunks_digest
from ..refitting import fitted_ome_xml
from ..texts import as_bytes, as_text
from . import variables
from .arrays import check_size, retyped
from .chunks import Chunks
from .new import new_store
from .nodes import UNLISTED_NOTICE, Node, add_record, output_metadata
from .sources import ArraySource, LevelSource, bare_info, bookkeeping_bytes
from .store import OpenedStore, StoredImage
from .tasks import Copying, Filling

_BETWEEN_MARKS = np.uint8(128)
_HUGE = 1e30


def _nodata_for(result: ImageInfo) -> tuple[Any, ...]:
    """A store has no mask, so its nodata must be a value that no valid result has."""
    dtype, change = result.dtype, result.change
    if change is Change.NEW and result.values is Values.MASK and dtype == np.uint8:
        return (_BETWEEN_MARKS,)
    if dtype.kind == "b" or change is Change.NONE or (change < Change.NEW and not result.nodata):
        return result.nodata
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    if change is Change.NEW:
        return (dtype.type(limits.max if dtype.kind == "u" else limits.min),)
    # Differences and ratios are not negative, and 0 or white are the most common of them.
    (old,) = result.nodata
    if result.values is Values.MASK or not 0 <= float(old) < _HUGE:
        return (old,)
    if dtype.kind != "u":
        return (dtype.type(limits.min),)
    return (dtype.type(limits.max if change is Change.DIFFERENCE else 0),)


def _changed_lengths(
    stored: StoredImage, before: ImageInfo, result: ImageInfo
) -> dict[int, int | None]:
    """One channel may be left. Only OME-Zarr, which lists its axes, keeps that axis."""
    lengths = {n: length for n, length in enumerate(result.shape) if length != before.shape[n]}
    if stored.multiscale:
        return dict(lengths)
    if max(lengths.values(), default=1) > 1:
        raise RefusedValueError("its bands would no longer fit their coordinates; write a .tif")
    return dict.fromkeys(lengths)


def _retype(node: Node, dtype: np.dtype[Any], lengths: dict[int, int | None]) -> None:
    if names := node.attributes.get("_ARRAY_DIMENSIONS"):
        kept = [name for axis, name in enumerate(names) if lengths.get(axis, 0) is not None]
        node.attributes["_ARRAY_DIMENSIONS"] = kept
    node.array, node.has_new_array = retyped(node.array, dtype, lengths), True


class StoreWriter(Writer):
    NATIVE = OpenedStore

    def __init__(
        self, opened: Opened, images: Sequence[LazyImage], target: Target, notices: list[str]
    ) -> None:
        super().__init__(opened, images, target, notices)
        # A level of a pyramid must wait for the one before it. Those of one depth run side by side.
        self._by_depth: dict[int, list[Filling | Copying]] = {}
        self._results: list[Filling] = []
        self._channels = Channels()
        """What the channels mean. OME-Zarr has no word for one color, so the record says it."""
        if target.compression:
            notices.append("--compression is for TIFF, and does not apply to a Zarr")
        if isinstance(opened, OpenedStore):
            with decoding("its metadata"):
                self._keep_form(opened, images)
        else:
            self._make_form(opened, *images)

    def _fill(self, image: LazyImage, target: Chunks | None, order: Sequence[int] = ()) -> Filling:
        order, sink = order or range(len(image.unit)), Sink(image.unit)
        if target:
            sides = dict(zip(order, target.unit, strict=True))
            unit = [sides.get(axis, 1) for axis in range(len(image.unit))]
            sink = Sink(
                unit, threads=target.place.threads, retained_bytes=bookkeeping_bytes(target)
            )
        self.blocks.append(blocks := Blocks(image, sink, self._target.limits))
        return Filling(blocks, target, order)

    def _add_result(
        self, image: LazyImage, target: Chunks, order: Sequence[int], nodata: tuple[Any, ...] = ()
    ) -> None:
        self._results.append(filling := self._fill(image, target, order)._replace(nodata=nodata))
        self._add(filling)

    def _add(self, work: Filling | Copying, depth: int = 0) -> None:
        self._by_depth.setdefault(depth, []).append(work)

    def _add_level(
        self, base: Chunks, level: Chunks, steps: Sequence[int | None], depth: int
    ) -> None:
        self._add(self._fill(LevelSource(base, level.shape, steps), level), depth)

    def _make_form(self, opened: Opened, image: LazyImage) -> None:
        info = image.info
        order, arrays, self.metadata = new_store(info, opened.name)
        chunks = [Chunks(self._target.draft / str(n), array) for n, array in enumerate(arrays)]
        self._add_result(image, chunks[0], order)
        previous = 1
        for depth, level in enumerate(info.levels, 1):
            step, previous = level.step and level.step // previous, level.step or 1
            steps = *[None] * (len(order) - 2), step, step
            self._add_level(chunks[depth - 1], chunks[depth], steps, depth)
        self._channels = info.channels
        lost = [*opened.extras(), *lost_aspects([info], Aspect.NAMES, Aspect.LEVELS)]
        if lost:
            named = " or ".join(dict.fromkeys(lost))
            self._notices.append(f"an OME-Zarr gets its scale and channel names, but not {named}")

    def _output(self, node: Node) -> Chunks:
        # The attributes can be long, and no task needs them.
        return Chunks(self._target.draft / node.path, node.array | {"attributes": {}})

    def _keep_image(
        self, store: OpenedStore, stored: StoredImage, before: ImageInfo, image: LazyImage
    ) -> None:
        result, node, nodata = image.info, stored.node, tuple[Any, ...]()
        levels = [level for level in store.levels if level.image == node.path]
        lengths = _changed_lengths(stored, before, result)
        if result.change is Change.NEW or lengths:
            for each in (node, *(store.nodes[level.path] for level in levels)):
                _retype(each, result.dtype, lengths)
        if stored.missing:
            nodata = _nodata_for(result) if result.is_masked else ()
            if repr(nodata) != repr(tuple(stored.missing[:1])) or result.change is Change.NEW:
                variables.set_missing_value(store.place, node, nodata[0] if nodata else None)
        elif result.change is Change.NEW and result.is_masked:
            self._notices.append("a Zarr has no mask, so its invalid pixels become 0")
        if stored.multiscale:
            stored.multiscale.fit_display(result, has_fewer=bool(lengths))
            self._channels = result.channels
        else:
            variables.fit_attributes(node, result.change)

        order = [axis for axis in range(len(result.shape)) if lengths.get(axis, 0) is not None]
        self._add_result(image, self._output(node), order, nodata)
        for level in levels:
            base, own = (self._output(store.nodes[path]) for path in (level.before, level.path))
            self._add_level(base, own, level.steps, store.depths[level.path])

    def _copy_the_rest(self, store: OpenedStore) -> None:
        source, draft, unfiltered = store.place, self._target.draft, []
        for path, array in store.numeric_others().items():
            check_size(source / path, array, self._target.limits.max_memory)
            if array.ndim:  # it is decoded too, so that no damage passes into the copy unseen
                chunks = Chunks(source / path)
                self._add(
                    self._fill(ArraySource(chunks, bare_info(chunks.shape, chunks.dtype)), None)
                )
            if store.may_be_image(path, array):
                unfiltered.append(path.as_posix())
        for path, node in store.nodes.items():
            if node.array and path not in store.depths:
                self._add(Copying(source / path, draft / path, node.array))
        self._add(
            Copying(source, draft, {}, [each.as_posix() for each in store.contents.other_files])
        )
        if unfiltered := unfiltered + sorted(store.unopened):
            self._notices.append(
                f"its arrays {', '.join(unfiltered[:9])} are no images that we know, and are "
                "copied unfiltered; to filter one, name it as the input"
            )
        if not store.nodes[Path()].array and not source.can_list:
            self._notices.append(UNLISTED_NOTICE)

    def _keep_form(self, store: OpenedStore, images: Sequence[LazyImage]) -> None:
        for stored, source, image in zip(store.stored, store.images, images, strict=True):
            self._keep_image(store, stored, source.info, image)
        self._copy_the_rest(store)
        result = images[0].info
        changed = {path: node for path, node in store.nodes.items() if node.has_changed}
        self.metadata = metadata = output_metadata(store.contents.metadata, changed, result.change)
        has_one_channel = result.shape != store.images[0].info.shape and result.sample_count == 1
        for file, data in metadata.items():
            if (result.change is Change.NEW or has_one_channel) and file.name.endswith(".ome.xml"):
                metadata[file] = as_bytes(
                    fitted_ome_xml(as_text(data), result.dtype, has_one_channel)
                )

    def _run(self, driver: Driver, rounds: Sequence[Sequence[Filling | Copying]]) -> dict[str, int]:
        """Return the size of each file that was written."""
        tasks = [[task for work in each for task in work.tasks()] for each in rounds]
        sizes, total = dict[str, int](), sum(map(len, tasks))

        def take(done: Staged) -> None:
            sizes.update(done.sizes)
            self._notices += done.notices
            driver.report(1 / total)

        for each in tasks:
            driver.run(each, min(blocks.at_once for blocks in self.blocks), take)
        return sizes

    def try_pixels(self, driver: Driver) -> None:
        self._run(driver, [[each._replace(target=None) for each in self._results]])

    def write(self, driver: Driver, recorder: Recorder) -> Staged:
        sizes = self._run(driver, [self._by_depth[depth] for depth in sorted(self._by_depth)])
        start, metadata = len(str(self._target.draft)) + 1, dict(self.metadata)
        within = {file[start:].replace(os.sep, "/"): size for file, size in sizes.items()}
        record = {**recorder.finished(), "chunks": chunks_digest(within, metadata)}
        color, alpha, is_coverage = self._channels[:3]
        if color or alpha is not None:
            record["bands"] = {"color": color, "alpha": alpha, "is_coverage": is_coverage}
        add_record(metadata, record)
        return Staged(sizes, self._notices, metadata=metadata)

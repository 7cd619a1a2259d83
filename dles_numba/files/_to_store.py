"""The plan for an output that is a Zarr store: tasks that share no chunk, and a new OME-Zarr."""

import contextlib
import functools
import json
import math
import os
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import RefusedValueError
from .._formats.color_spaces import full_scale
from .._formats.document import (
    Bands,
    Document,
    Opening,
    Page,
    Part,
    Role,
    Rows,
    subsampling,
)
from .._formats.opening import open_document
from .._formats.records import Record, chunks_digest
from .._formats.texts import readable
from .._formats.zarr.arrays import Metadata, chunk_shape, new_array, read_metadata
from .._formats.zarr.chunks import Chunks
from .._formats.zarr.nodes import add_record, chunk_names
from .._jit.threads import limited_threads, thread_count
from .._run.cluster import Cluster
from .._storage.digests import Digests, noting
from .._storage.places import STORE_METADATA, Draft, Place, Staged
from .._workers import map_on_threads
from ._blocks import Block, Blocks, Index, Pace, Sink, Source
from ._filtering import COLLISIONS, BlockFilter, Facts, Meaning, find_layout
from ._pages import PageSource, name_axes, only_stack
from ._recording import Recording
from ._settings import Settings
from ._store import ArraySource

_CHUNK_SIDE = 1024
_FILES_PER_TASK, _MOST_CHUNKS_PER_TASK, _COPIED_PER_TASK = 16, 1000, 48 * 2**20
_TASKS_PER_WORKER_THREAD = 8  # so that all workers finish at nearly the same time
# Without a cluster, one task uses several cores. So tasks can be few and large, which means that
# fewer chunks are decoded twice for the halos.
_LOCAL_TASKS, _CORES_PER_TASK = 4, 4
_WAITING_TASKS = 3  # so many more tasks can wait for a server while the others compute

Task = Callable[[], Staged]


class _LevelSource(ArraySource):
    """A level of a pyramid, picked from the one before it."""

    def __init__(self, base: Chunks, shape: tuple[int, ...], steps: Sequence[int | None]) -> None:
        super().__init__(base)
        self.shape, self._steps = shape, steps
        axes = zip(base.unit, shape, base.shape, strict=True)
        self.unit = tuple(max(round(side * own / max(length, 1)), 1) for side, own, length in axes)

    @property
    def decoded(self) -> tuple[int, ...]:
        return self._chunks.unit

    def read(self, part: Part) -> Rows:
        base = self._chunks
        axes = zip(base.shape, self.shape, self._steps, part, strict=True)
        picks = [subsampling(length, own, step)[span] for length, own, step, span in axes]
        pixels = np.empty([len(each) for each in picks], self.dtype)
        for in_base in base.parts([range(each[0], each[-1] + 1) for each in picks]):
            spans = list(zip(picks, in_base, strict=True))
            own = [slice(*np.searchsorted(each, (span.start, span.stop))) for each, span in spans]
            if pixels[tuple(own)].size:
                taken = base.read(in_base)
                for axis, (each, span) in enumerate(spans):
                    taken = taken.take(each[own[axis]] - span.start, axis)
                pixels[tuple(own)] = taken
        return Rows(pixels)


class _FileSource(PageSource):
    """All images of a file as one. A cluster's worker gets its name, and opens it again."""

    def __init__(self, document: Document, opening: Opening, axes: str | None) -> None:
        if name_axes(document, axes):
            raise RefusedValueError("these --axes cut across its pages, which only a .tif can keep")
        stack = only_stack(document)
        super().__init__(stack.pages[..., np.newaxis])
        self.axes = stack.axes + "YXS"
        self._name = opening, axes, uuid.uuid4().hex  # which tells this run from any other

    def __reduce__(self) -> Any:
        return _reopened, self._name


@functools.lru_cache(1)
def _reopened(opening: Opening, axes: str | None, run: str) -> _FileSource:
    """It stays open for the next task, since reading a slide's tables takes as long as one."""
    with contextlib.ExitStack() as cleanup:
        source = _FileSource(cleanup.enter_context(open_document(opening)), opening, axes)
        weakref.finalize(source, cleanup.pop_all().close)
    return source


class _Filling(NamedTuple):
    """The tasks for one array, a box each."""

    blocks: Blocks
    target: Chunks | None
    """With None the array is only decoded, so that no damage passes into a copy unseen."""
    order: Sequence[int]
    """The source's axis for each of the target's."""

    def result(self, box: Index, notices: list[str]) -> Block:
        block = self.blocks.filter(box, self.blocks.read(box), notices)
        if block.collisions is not None and block.collisions.any():
            notices.append(f"{COLLISIONS}, and a Zarr has no mask to tell them apart")
        return block

    def run(self, box: Index) -> Staged:
        notices: list[str] = []
        block = self.result(box, notices)
        if self.target is None:
            return Staged({}, notices)
        spans = [block.box[axis] for axis in self.order]
        # An axis that the target lacks has one index.
        pixels = np.moveaxis(block.pixels, self.order, range(len(spans)))
        pixels = pixels.reshape([len(each) for each in spans])
        threads = min(self.target.place.threads, self.blocks.most_threads)
        return Staged(self.target.write(spans, pixels, threads), notices)

    def tasks(self) -> list[Task]:
        return [functools.partial(self.run, box) for box in self.blocks.boxes()]


class _Copying(NamedTuple):
    """The tasks that copy the chunks of an array, or else the named files."""

    source: Place
    target: Place
    array: Metadata
    names: Sequence[str] = ()

    def run(self, names: Sequence[str]) -> Staged:
        def copy(name: str) -> tuple[str, int | None]:
            return str(self.target / name), (self.target / name).copy_from(self.source / name)

        if self.array:  # on a worker that cannot see the source, every chunk would seem missing
            read_metadata(self.source)
        sizes = map_on_threads(copy, names, max(self.source.threads, self.target.threads))
        return Staged({file: size for file, size in sizes if size is not None}, [])

    def tasks(self) -> list[Task]:
        names, step = self.names, _FILES_PER_TASK
        if self.array:
            found = self.source.names_below() if self.source.can_list else chunk_names(self.array)
            names = [name for name in found if name not in STORE_METADATA]
            chunk = max(math.prod(chunk_shape(self.array)), 1)
            step = min(max(_COPIED_PER_TASK // chunk, 1), _MOST_CHUNKS_PER_TASK)
        parts = (names[start : start + step] for start in range(0, len(names), step))
        return [functools.partial(self._replace(names=()).run, each) for each in parts]


def _run_task(task: Task, draft: Draft, source: Place, threads: int) -> tuple[Staged, Digests]:
    """Also return the digests of the files that it has read."""
    draft.check()
    digests: Digests = {}
    with limited_threads(threads), noting(source, digests):
        return task(), digests


class StorePlan:
    """All that is known of a Zarr output before anything is written. A planner fills it."""

    def __init__(
        self, source: Place, target: Place, settings: Settings, cluster: Cluster | None
    ) -> None:
        self.target, self.settings, self._cluster = target, settings, cluster
        self.kind, self.notices = "", list[str]()
        self.record: Record | None = None
        self.bands = Bands()
        """What the channels mean. OME-Zarr has no word for one color, so the record says it."""
        self.metadata: dict[Path, bytes] = {}
        """The files to write last, by their paths within the store."""
        self.pixel_bytes = self.memory = 0
        self.filters, self.borrowed = list[BlockFilter](), list[bytes]()
        self._facts: list[Facts] = []
        # A level of a pyramid must wait for the one before it. Those of one depth run side by side.
        self._by_depth: dict[int, list[_Filling | _Copying]] = {0: []}
        if cluster:
            self._pace = Pace(1, _TASKS_PER_WORKER_THREAD * cluster.threads)
        else:  # few tasks need less memory, and memory that is new to a process is slow
            waiting = 0 if source.is_local and target.is_local else _WAITING_TASKS
            self._pace = Pace(max(thread_count() // _CORES_PER_TASK, 1) + waiting, _LOCAL_TASKS)
        self._at_once = self._pace.at_once
        if settings.compression:
            self.notices.append("--compression is for TIFF, and does not apply to a Zarr")

    def facts(self) -> list[Facts]:
        return self._facts

    def _fill(
        self,
        source: Source,
        apply: BlockFilter | None,
        target: Chunks | None,
        order: Sequence[int] = (),
        depth: int = 0,
    ) -> None:
        order, unit = order or range(len(source.shape)), list(source.unit)
        if target:
            for axis, side in zip(order, target.unit, strict=True):
                unit[axis] = side
        threads = target.place.threads if target else 0
        sink = Sink(tuple(unit), "use smaller chunks or shards", threads=threads)
        blocks = Blocks(source, apply, sink, self.settings.max_memory, self._pace)
        self._by_depth.setdefault(depth, []).append(_Filling(blocks, target, order))
        self._at_once = min(self._at_once, blocks.at_once)
        self.memory = max(self.memory, blocks.memory)

    def filter_for(self, meaning: Meaning, axes: str, shape: Sequence[int]) -> BlockFilter:
        layout = find_layout(axes, shape, self.settings, self.notices)
        return BlockFilter(meaning, layout, shape, self.settings, self.notices)

    def add_image(
        self,
        source: Source,
        apply: BlockFilter,
        target: Chunks,
        facts: Facts,
        order: Sequence[int] = (),
    ) -> None:
        self._fill(source, apply, target, order)
        self._facts.append(facts)
        self.filters.append(apply)
        self.pixel_bytes += source.dtype.itemsize * math.prod(source.shape)

    def add_level(
        self, base: Chunks, level: Chunks, steps: Sequence[int | None], depth: int
    ) -> None:
        """`steps` are for where the sizes do not tell. `depth` counts from 1 below the image."""
        self._fill(_LevelSource(base, level.shape, steps), None, level, depth=depth)

    def add_check(self, array: Chunks) -> None:
        self._fill(ArraySource(array), None, None)

    def add_copy(
        self, source: Place, path: Path, array: Metadata, names: Sequence[str] = ()
    ) -> None:
        self._by_depth[0].append(_Copying(source / path, self.target / path, array, names))

    def try_pixels(self) -> None:
        for each in self._by_depth[0]:
            if isinstance(each, _Filling) and each.blocks.apply:
                for box in each.blocks.boxes():
                    each.result(box, self.notices)

    def write(self, draft: Draft, recording: Recording, report: Callable[[float], None]) -> Staged:
        cluster, cores = self._cluster, thread_count()
        stages = [
            [task for each in self._by_depth[depth] for task in each.tasks()]
            for depth in sorted(self._by_depth)
        ]
        total = sum(map(len, stages))

        def run(task: Task) -> Staged:
            work = functools.partial(_run_task, task, draft, recording.input.source)
            done, digests = cluster.call(work) if cluster else work(cores)
            recording.input.known.update(digests)
            report(1 / total)
            return done

        at_once = cluster.calls_at_once if cluster else self._at_once
        results = [done for stage in stages for done in map_on_threads(run, stage, at_once)]
        sizes = {file: size for done in results for file, size in done.sizes.items()}
        notices = self.notices + [text for done in results for text in done.notices]
        start = len(str(self.target)) + 1
        within = {file[start:].replace(os.sep, "/"): size for file, size in sizes.items()}
        record = {**recording.finished(), "chunks": chunks_digest(within, self.metadata)}
        if self.bands != Bands():
            record["bands"] = self.bands._asdict()
        add_record(self.metadata, record)
        return Staged(sizes, notices, metadata=self.metadata)


def _channels(
    document: Document, bands: Bands, count: int, dtype: np.dtype[Any]
) -> list[dict[str, Any]]:
    top = float(full_scale(np.zeros(0, dtype)))
    window = {"min": 0.0, "max": top, "start": 0.0, "end": top}
    names = document.calibration.channel_names
    names = names if document.images[0].samples.per_pixel == 1 and len(names) <= count else ()
    rgb = ("red", "FF0000"), ("green", "00FF00"), ("blue", "0000FF")
    primaries = dict(zip(bands.color, rgb, strict=False))
    others = [(names[n] if n < len(names) and names[n] else str(n), "FFFFFF") for n in range(count)]
    labels = [primaries.get(n, other) for n, other in enumerate(others)]
    return [
        {"label": name, "color": color, "window": window, "active": True} for name, color in labels
    ]


def _left_out(document: Document, page: Page, opening: Opening) -> Iterator[str]:
    yield from document.only_in_tiff
    yield from document.only_in_png
    if any(each.role is Role.COPY for each in document.pages):
        yield "its label or overview images"
    if page.icc_profile or page.form.colormap is not None:
        yield "its color profile or lookup table"
    if page.orientation != 1:
        yield "its orientation"
    if opening.sidecars.known:
        yield "its sidecars"


def _factor(length: int, smaller: int, step: int | None) -> float:
    last = subsampling(length, smaller, step)[-1]
    return step or float(last / (smaller - 1) if smaller > 1 else length)


def _ome_axes(letters: str, microns: Any) -> list[dict[str, str]]:
    kinds, axes = {"T": "time", "C": "channel"}, []
    for letter in letters:
        axes.append({"name": letter.lower(), "type": kinds.get(letter, "space")})
        if letter in microns:
            axes[-1]["unit"] = "micrometer"
    return axes


def plan_from_file(plan: StorePlan, document: Document, opening: Opening) -> None:
    """Make an OME-Zarr 0.5 with the file's levels, scale and channel names."""
    source = _FileSource(document, opening, plan.settings.axes)
    page, given = source.first, plan.settings.pixel_size
    microns = given.microns if given else document.microns(page)
    plan.kind, plan.record, plan.borrowed = document.kind, document.record, document.borrowed
    plan.notices += document.notices
    if lost := " or ".join(dict.fromkeys(_left_out(document, page, opening))):
        plan.notices.append(f"an OME-Zarr gets its scale and channel names, but not {lost}")
    apply = plan.filter_for(Meaning.of_page(page, document), source.axes, source.shape)
    plan.bands = Bands() if apply.is_retyping else page.bands
    shape = apply.result_shape(source.shape)
    axes = "".join(letter for letter in "TSCZYX" if letter in source.axes)
    if shape[-1] == 1:
        axes = axes.replace("S", "")
    order, letters = [source.axes.index(letter) for letter in axes], axes.replace("S", "C")
    front = [shape[axis] for axis in order[:-2]]
    levels = [each for each in document.pages if each.base is page and not each.is_thumbnail]
    datasets, arrays, previous = [], list[Chunks](), 1
    for number, level in enumerate([page, *sorted(levels, key=lambda each: -each.size)]):
        plane = level.height, level.width
        chunks = (*[1] * len(front), *(min(side, _CHUNK_SIDE) for side in plane))
        array = new_array(
            (*front, *plane), apply.dtype, chunks=chunks, dimension_names=list(letters.lower())
        )
        plan.metadata[Path(str(number), "zarr.json")] = json.dumps(array, indent=2).encode()
        arrays.append(Chunks(plan.target / str(number), array))
        if number:
            step = level.step and level.step // previous
            plan.add_level(arrays[-2], arrays[-1], (*[None] * len(front), step, step), number)
        previous = level.step or 1
        factors = {
            "Y": _factor(page.height, level.height, level.step),
            "X": _factor(page.width, level.width, level.step),
        }
        scale = [microns.get(letter, 1.0) * factors.get(letter, 1) for letter in letters]
        datasets.append(
            {"path": str(number), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        )
    facts = apply.facts("", axes, arrays[0].shape, document.scale(page))
    plan.add_image(source, apply, arrays[0], facts, order)

    name, count = readable(opening.path.name), front[letters.index("C")] if "C" in letters else 1
    ome: dict[str, Any] = {
        "version": "0.5",
        "multiscales": [{"name": name, "axes": _ome_axes(letters, microns), "datasets": datasets}],
    }
    if apply.has_labels:
        ome["image-label"] = {}
    else:
        ome["omero"] = {"channels": _channels(document, plan.bands, count, apply.dtype)}
    group = {"attributes": {"ome": ome}, "zarr_format": 3, "node_type": "group"}
    plan.metadata[Path("zarr.json")] = json.dumps(group, indent=2).encode()

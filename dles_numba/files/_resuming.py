"""Whether an output that is there is what a job would make. Only what is confirmed counts."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from .._errors import RefusalError, RefusedRunError
from .._formats import records
from .._formats.document import TILE_SIDE
from .._formats.interface import Opening
from .._formats.opening import open_document
from .._formats.records import Record
from .._image.lazy import Pixels
from .._storage.digests import digest_of
from .._storage.disk import Disk, is_same_file
from .._storage.places import Existing, Place
from ._jobs import Job, Outcome
from ._schedule import REWRITTEN, planned_sidecars


class StaleError(RefusedRunError):
    """An output is not what its job would make."""

    def __init__(self, job: Job, cause: str) -> None:
        super().__init__(
            f"its output {job.target} {cause}; move that away and pass --resume again, "
            "or name just this input with --overwrite"
        )


def _record_of(job: Job) -> Record | None:
    if job.writes_store:
        from .._formats.zarr.nodes import read_contents, record_in

        top = read_contents(job.target).nodes.get(Path())
        return record_in(top.attributes) if top else None
    with open_document(Opening(job.target, sys.maxsize)) as document:
        if job.format_name == "JPEG":  # no other format can be cut short and still open
            document.images[0].read(0, 1)
        return document.record


def stored_record(job: Job) -> Record:
    try:
        record = _record_of(job)
    except RefusalError as error:
        raise StaleError(job, f"cannot be read ({error})") from None
    if record is None:
        raise StaleError(job, "has no record of how it was made")
    if cause := records.why_unusable(record):
        raise StaleError(job, cause)
    return record


def check_settings(job: Job, stored: Record, applied: Record) -> None:
    if any(stored.get(key) != applied[key] for key in ("steps", "options")):
        then, now = map(records.as_command, (stored, applied))
        raise StaleError(job, f"was made by `{then}`, not by `{now}`")
    if any(stored.get(key) != applied[key] for key in ("images", "values")):
        raise StaleError(job, "was made with other colors, alpha or scale than its input has now")


def check_input(job: Job, stored: Record, digest: str) -> None:
    if stored["input"]["digest"] == digest:
        return
    if stored["input"]["name"] != job.source.absolute().name:
        raise StaleError(job, f"was made from another input, {stored['input']['name']}")
    raise StaleError(job, "was made before the input changed, or from another of its name")


def check_chunks(job: Job, stored: Record, metadata: list[Path]) -> None:
    """A reader takes a missing chunk for an empty one, so nothing else would notice a loss."""
    sizes = {each.name: each.size for each in job.target.files()}
    has_metadata = all(each.as_posix() in sizes for each in metadata)
    if not has_metadata or stored.get("chunks") != records.chunks_digest(sizes, metadata):
        raise StaleError(job, "is not as it was written: a file of it is missing, cut or changed")


def lacks_sidecars(job: Job) -> bool:
    """Raise if a sidecar is there, but is not whole. GDAL may add to those that we rewrite."""
    planned = list(planned_sidecars(job))
    for kind, source, target in planned:
        if os.path.lexists(target) and not (
            target.stat().st_size if kind in REWRITTEN else is_same_file(target, source)
        ):
            raise StaleError(job, f"has a sidecar {target.name} that is not the input's")
    return not all(os.path.lexists(target) for _, _, target in planned)


def _arrays(store: Place, names: list[Path]) -> Iterator[Pixels]:
    from .._formats.zarr.chunks import Chunks

    for name in names:
        array = Chunks(store / name)
        yield from map(array.read, array.parts([range(length) for length in array.shape]))


def _pages(file: Place) -> Iterator[Pixels]:
    with open_document(Opening(file, sys.maxsize)) as document:
        for page in document.images:
            for start in range(0, page.height, TILE_SIDE):
                yield page.read(start, min(start + TILE_SIDE, page.height)).pixels


def _digest(parts: Iterator[Pixels]) -> bytes:
    return digest_of(
        piece
        for part in parts
        for piece in (f"{part.dtype}{part.shape}".encode(), np.ascontiguousarray(part).view("u1"))
    )


def _has_same_pixels(job: Job, fresh: Place) -> bool:
    if not job.writes_store:
        return _digest(_pages(fresh)) == _digest(_pages(job.target))
    from .._formats.zarr.arrays import described
    from .._formats.zarr.nodes import read_contents

    names = []
    for name, node in read_contents(fresh).nodes.items():
        with contextlib.suppress(ValueError, TypeError, KeyError):  # a group, or a table's text
            if (array := described(node.array)).ndim > 1 and array.dtype.kind in "biuf":
                names.append(name)
    return _digest(_arrays(fresh, names)) == _digest(_arrays(job.target, names))


def check_version_1(
    job: Job, stored: Record, has_borrowed: bool, run: Callable[[Job], Outcome]
) -> None:
    """That version does not say which defaults held, so only the pixels of a new run can tell."""
    digest = None if has_borrowed else records.digest_in_version_1(job.inputs)
    if digest is None:
        raise StaleError(job, "is of release 0.4, which recorded too little of such an input")
    check_input(job, stored, digest)
    with tempfile.TemporaryDirectory() as folder:
        fresh = Disk(Path(folder, job.target.name))
        if failure := run(job._replace(target=fresh, existing=Existing.REFUSE)).failure:
            raise RefusedRunError(failure)
        try:
            is_same = _has_same_pixels(job, fresh)
        except RefusalError as error:
            raise StaleError(job, f"cannot be read ({error})") from None
    if not is_same:
        then = records.as_command(stored)
        raise StaleError(
            job, f"was made by `{then}` in release 0.4, and this run gives other pixels"
        )

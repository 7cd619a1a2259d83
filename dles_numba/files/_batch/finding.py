"""Which inputs a batch has, and which output each gets."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..._errors import RefusalError, RefusedValueError
from .._formats.sidecar_names import COMPANION, NDTIFF_INDEX, Listings, is_sidecar
from .._formats.sniffing import (
    NOT_AN_IMAGE,
    READ_ONLY_SUFFIXES,
    STORE,
    Format,
    format_of_suffix,
    format_of_target,
    has_image_suffix,
    is_store,
    is_text,
    sniff,
    why_unread,
)
from .._remote.urls import Remote, as_place
from .naming import Job, job_in_folder, with_distinct_names
from .one_store import missing_extra
from .ownership import HIDDEN_SUFFIXES


@dataclasses.dataclass
class Schedule:
    jobs: list[Job] = dataclasses.field(default_factory=list)
    finished: list[Job] = dataclasses.field(default_factory=list)
    failures: list[tuple[Path, Exception]] = dataclasses.field(default_factory=list)
    passed_over: list[tuple[Path, str]] = dataclasses.field(default_factory=list)
    listings: Listings = dataclasses.field(default_factory=Listings)
    lists_refusals: bool = False
    """In a dry run, what would refuse the whole batch is listed as a failure of one job."""


def _files_below(folder: Path, output: Path, schedule: Schedule) -> Iterator[Path]:
    def report(error: OSError) -> None:
        schedule.failures.append((Path(error.filename), error))

    output = output.resolve()
    seen = {folder.resolve(), output}
    for parent, folders, names in os.walk(folder, onerror=report, followlinks=True):
        real = {name: Path(parent, name).resolve() for name in sorted(folders)}
        # Earlier outputs are no inputs, and links may go in circles.
        folders[:] = [
            name
            for name, path in real.items()
            if path != output
            and not name.endswith(HIDDEN_SUFFIXES)
            and not (path in seen and Path(parent, name).is_symlink())
        ]
        seen.update(real.values())
        stores = [name for name in folders if is_store(Path(parent, name))]
        folders[:] = [name for name in folders if name not in stores]
        yield from (Path(parent, name) for name in stores)
        for name in sorted(names):
            if not name.endswith(HIDDEN_SUFFIXES) and not name.startswith("._"):
                yield Path(parent, name)


def _is_a_store(source: Path) -> bool:
    """Like `is_store`, with no request: a URL among the inputs has been checked already."""
    return isinstance(source, Remote) or is_store(source)


def _identify(path: Path, is_named: bool, schedule: Schedule) -> Format | None:
    """Return a file's format, or None. The latter is a failure if it was named or looks like an
    image.
    """
    if _is_a_store(path):
        if (cause := missing_extra()) and is_named:
            raise RefusedValueError(cause)
        if cause:
            schedule.passed_over.append((path, cause))
            return None
        return Format(STORE, STORE)
    if is_sidecar(path):
        if is_named:
            schedule.failures.append((path, RefusedValueError("it is a sidecar; pass its image")))
        elif not path.with_suffix("").exists() and path.suffix != ".ome":
            schedule.passed_over.append((path, "it is a sidecar whose image is not here"))
        return None
    try:
        is_file = path.is_file() or not path.exists()
        if is_file and (found := sniff(path)):
            return found
        cause = why_unread(path) if is_file else None
        if is_named or format_of_suffix(path):
            schedule.failures.append((path, RefusedValueError(cause or NOT_AN_IMAGE)))
        elif is_file and (cause := cause or _why_passed_over(path, schedule.listings)):
            schedule.passed_over.append((path, cause))
    except OSError as error:
        if is_named or format_of_suffix(path) or path.exists():
            schedule.failures.append((path, error))
    return None


def _why_passed_over(path: Path, listings: Listings) -> str | None:
    """Return the notice for a file of unknown format, or None if it is plainly no image."""
    if path.suffix.lower() in READ_ONLY_SUFFIXES:
        return "its content is not what its suffix says"
    is_an_index = path.name.startswith(".") or path.name in ("Thumbs.db", NDTIFF_INDEX)
    if is_an_index or is_text(path) or listings.follows_an_image(path):
        return None
    return "it is in no format that is read"


def _without_sidecars(inputs: Sequence[Path], listings: Listings) -> list[Path]:
    """Drop the sidecars that a shell's pattern has named. They are handled with their images."""
    if len(inputs) == 1:
        return list(inputs)
    followers: set[Path] = set()
    for path in (path for path in inputs if path.name and not isinstance(path, Remote)):
        known, unknown = listings.sidecars(path)
        followers.update(each for _, each in known)
        for start in (path.name, path.stem) if has_image_suffix(path) else ():
            named = (path.with_name(start + suffix) for suffix in unknown)
            followers.update(each for each in named if each.is_file() and not sniff(each))
    return [path for path in inputs if path not in followers and not path.name.endswith(COMPANION)]


def _with_its_set(job: Job, named: set[Path]) -> Job:
    """Note whether all files of a multi-file OME-TIFF are in the batch, as they are in a folder."""
    others: set[str] = set()
    if job.format_name == "TIFF" and job.source in named:
        from .._formats.tiff.kinds import ome

        with contextlib.suppress(Exception):  # the job itself says what is wrong with the file
            others = ome.other_files_of_set(job.source)
    return job._replace(has_its_set=all(job.source.with_name(name) in named for name in others))


def _is_remote_store(source: Remote, schedule: Schedule) -> bool:
    try:
        if is_store(source):
            return True
        raise RefusedValueError("no Zarr store is there, and only those are read from a URL")
    except RefusalError as error:
        schedule.failures.append((source, error))
        return False


def _as_target(output: str) -> Path:
    target = as_place(output)
    if isinstance(target, Remote) and target.is_on_web:
        raise RefusedValueError(
            f"{target} cannot be written; an output's URL begins with s3://, gs:// or az://"
        )
    return target


def _check_is_store(source: Path, target: Path, format_name: str | None) -> None:
    if isinstance(target, Remote) and format_name != STORE:
        raise RefusedValueError(
            f"only Zarr is written to a URL; for {source}, pass an output that ends in .ome.zarr"
        )


def _list_jobs(inputs: Sequence[Path], output: str, schedule: Schedule) -> Iterator[Job]:
    target, is_single = _as_target(output), len(inputs) == 1
    inputs = [
        each for each in inputs if not isinstance(each, Remote) or _is_remote_store(each, schedule)
    ]
    if not inputs:
        return
    is_local = not isinstance(target, Remote)
    is_folder = output.endswith(("/", os.sep)) or (is_local and target.is_dir())
    is_single &= _is_a_store(inputs[0]) or not inputs[0].is_dir()
    if is_single and format_of_target(target) == STORE:
        if cause := missing_extra():
            raise RefusedValueError(cause)
        is_folder = False
    elif is_single and _is_a_store(inputs[0]) and not is_folder and target.suffix:
        raise RefusedValueError(
            f"a Zarr store is written as one; end {target} in .zarr, or in / for a folder"
        )
    elif is_store(target):
        raise RefusedValueError(f"{target} is a Zarr store, but the outputs need a folder")
    if not is_folder and target.suffix and is_single:
        _check_is_store(inputs[0], target, name := format_of_target(target))
        if name is None:
            raise RefusedValueError(
                f"cannot tell the format of {target}: end it in .tif, .png, .webp, .bmp, .jpg or "
                ".ome.zarr, or in / for a folder"
            )
        if _identify(inputs[0], True, schedule):
            yield Job(inputs[0], target, name)
        return
    if (is_local and target.is_file()) or (not is_folder and format_of_suffix(target)):
        raise RefusedValueError(f"{target} names one file, but several inputs need a folder")
    for given in inputs:
        is_named = _is_a_store(given) or not given.is_dir()
        for source in [given] if is_named else _files_below(given, target, schedule):
            if found := _identify(source, is_named, schedule):
                _check_is_store(source, target, found.written_as)
                below = [source.absolute().name] if is_named else source.parts[len(given.parts) :]
                yield job_in_folder(source, found, target / "/".join(below), is_named)


def find_jobs(inputs: Sequence[Path], output: str, schedule: Schedule) -> list[Job]:
    inputs, named = _without_sidecars(inputs, schedule.listings), set(inputs)
    jobs = [
        job
        if isinstance(job.source, Remote)
        else _with_its_set(job, named)._replace(sidecars=schedule.listings.sidecars(job.source))
        for job in with_distinct_names(list(_list_jobs(inputs, output, schedule)))
    ]
    if not jobs and not schedule.failures:
        causes = "".join(f"; {path}: {cause}" for path, cause in schedule.passed_over[:3])
        raise RefusedValueError(
            f"found no images in {', '.join(map(str, inputs)) or 'no inputs'}{causes}"
        )
    return jobs

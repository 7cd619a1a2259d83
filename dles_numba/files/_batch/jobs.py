"""Which input goes to which output. Every conflict is found before any work."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..._errors import RefusedValueError
from .._formats.sidecar_names import COMPANION, is_sidecar, sidecars_of
from .._formats.sniffing import (
    NOT_AN_IMAGE,
    READ_ONLY_SUFFIXES,
    STORE,
    Format,
    format_of_suffix,
    format_of_target,
    is_store,
    sniff,
)
from .._formats.tiff.kinds.ome import other_files_of_set
from .atomic import check_replaceable
from .clashes import check_clashes, check_existing_sidecars, lacks_sidecars
from .naming import Existing, Job, job_in_folder, with_distinct_names
from .one_store import missing_extra
from .ownership import HIDDEN_SUFFIXES


@dataclasses.dataclass
class Schedule:
    jobs: list[Job] = dataclasses.field(default_factory=list)
    finished: list[Job] = dataclasses.field(default_factory=list)
    failures: list[tuple[Path, Exception]] = dataclasses.field(default_factory=list)
    passed_over: list[tuple[Path, str]] = dataclasses.field(default_factory=list)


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


def _identify(path: Path, is_named: bool, schedule: Schedule) -> Format | None:
    """Return a file's format. That it has none is a failure only if its name promised one."""
    if is_store(path):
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
        found = sniff(path) if path.is_file() or not path.exists() else None
    except OSError as error:
        if is_named or format_of_suffix(path) or path.exists():
            schedule.failures.append((path, error))
        return None
    if found is None and (is_named or format_of_suffix(path)):
        schedule.failures.append((path, RefusedValueError(NOT_AN_IMAGE)))
    elif found is None and path.suffix.lower() in READ_ONLY_SUFFIXES:
        schedule.passed_over.append((path, "its content is not what its suffix says"))
    return found


def _without_sidecars(inputs: Sequence[Path]) -> list[Path]:
    """A shell's pattern also names the sidecars, which follow their images anyway."""
    if len(inputs) == 1:
        return list(inputs)
    others = [path for path in inputs if not format_of_suffix(path)]
    followers = {
        each for path in inputs if others and path.name for each in sidecars_of(path).values()
    }
    return [path for path in inputs if path not in followers and not path.name.endswith(COMPANION)]


def _with_its_set(job: Job, named: set[Path]) -> Job:
    """In a folder a set is whole. Named files may be only a part of theirs."""
    others: set[str] = set()
    if job.format_name == "TIFF" and job.source in named:
        with contextlib.suppress(Exception):  # the job itself says what is wrong with the file
            others = other_files_of_set(job.source)
    return job._replace(has_its_set=all(job.source.with_name(name) in named for name in others))


def _list_jobs(inputs: Sequence[Path], output: str, schedule: Schedule) -> Iterator[Job]:
    target = Path(output)
    is_folder = output.endswith(("/", os.sep)) or target.is_dir()
    is_single = len(inputs) == 1 and (is_store(inputs[0]) or not inputs[0].is_dir())
    if is_single and format_of_target(target) == STORE:
        if cause := missing_extra():
            raise RefusedValueError(cause)
        is_folder = False
    elif is_single and is_store(inputs[0]) and not is_folder and target.suffix:
        raise RefusedValueError(
            f"a Zarr store is written as one; end {target} in .zarr, or in / for a folder"
        )
    elif is_store(target):
        raise RefusedValueError(f"{target} is a Zarr store, but the outputs need a folder")
    if not is_folder and target.suffix and is_single:
        name = format_of_target(target)
        if name is None:
            raise RefusedValueError(
                f"cannot tell the format of {target}: end it in .tif, .png, .webp, .bmp, .jpg or "
                ".ome.zarr, or in / for a folder"
            )
        if _identify(inputs[0], True, schedule):
            yield Job(inputs[0], target, name)
        return
    if target.is_file() or (not is_folder and format_of_suffix(target)):
        raise RefusedValueError(f"{target} names one file, but several inputs need a folder")
    for given in inputs:
        is_named = not given.is_dir() or is_store(given)
        for source in [given] if is_named else _files_below(given, target, schedule):
            if found := _identify(source, is_named, schedule):
                relative = source.absolute().name if is_named else source.relative_to(given)
                yield job_in_folder(source, found, target / relative, is_named)


def _identity(path: Path) -> object:
    """Return something that is equal for all names of one file, existing or not."""
    try:
        status = path.stat()
        return status.st_dev, status.st_ino or path.resolve()
    except OSError:
        name = os.path.realpath(path)
        return name.casefold() if sys.platform in ("darwin", "win32") else name


def _is_new(job: Job, sources: set[object], by_target: dict[object, Job]) -> bool:
    """Claim the job's output; return False if the same input has done that already."""
    target = _identity(job.target)
    if target in sources:
        raise RefusedValueError(f"the output {job.target} is also an input; choose another output")
    other = by_target.setdefault(target, job)
    if other is not job and _identity(other.source) != _identity(job.source):
        raise RefusedValueError(
            f"{other.source} and {job.source} would both be written to {job.target}; "
            "rename one, or process them into different folders"
        )
    return other is job


def _check_nesting(jobs: list[Job]) -> None:
    """Replacing a store would delete an input within it; writing within one would change it."""
    if all(job.format_name != STORE for job in jobs):
        return
    sources, targets = (
        {path.resolve() for path in paths} for paths in zip(*(job[:2] for job in jobs), strict=True)
    )
    for inner, outer in ((sources, targets), (targets, sources)):
        for path in inner:
            for parent in outer.intersection(path.parents):
                raise RefusedValueError(f"{path} lies within {parent}; choose another output")


def make_schedule(inputs: Sequence[Path], output: str, overwrite: bool) -> Schedule:
    """List the jobs, and refuse those that would get in each other's way."""
    schedule = Schedule()
    inputs, named = _without_sidecars(inputs), set(inputs)
    jobs = [
        _with_its_set(job, named)._replace(
            sidecars=tuple(sidecars_of(job.source).items()),
            existing=Existing.REPLACE if overwrite else Existing.REFUSE,
        )
        for job in with_distinct_names(list(_list_jobs(inputs, output, schedule)))
    ]
    if not jobs and not schedule.failures:
        raise RefusedValueError(f"found no images in {', '.join(map(str, inputs)) or 'no inputs'}")

    sources = {_identity(job.source) for job in jobs}
    sources.update(_identity(path) for path, _ in schedule.failures)
    _check_nesting(jobs)
    by_target: dict[object, Job] = {}
    for job in sorted(jobs, key=lambda job: job.is_optional):
        with _passing_over(job, schedule):
            schedule.jobs += [job] * _is_new(job, sources, by_target)
    check_clashes(schedule.jobs)
    return schedule


@contextlib.contextmanager
def _passing_over(job: Job, schedule: Schedule) -> Iterator[None]:
    """A refusal ends the batch, unless the job is optional."""
    try:
        yield
    except (RefusedValueError, FileExistsError) as error:
        if not job.is_optional:
            raise
        schedule.passed_over.append((job.source, str(error)))


def _exists(job: Job, resume: bool) -> bool:
    """Return whether there is an output to keep. Raise if it may be neither kept nor replaced."""
    if not os.path.lexists(job.target):
        return False
    if job.format_name == STORE:
        check_replaceable(job.target)
    if job.existing is Existing.REPLACE:
        return False
    if not resume:
        raise FileExistsError(
            f"the output {job.target} exists; pass --overwrite to replace it, "
            "or --resume to skip what is finished"
        )
    return job.target.is_file() or job.format_name == STORE


def check_existing(schedule: Schedule, resume: bool) -> None:
    """Set the finished jobs apart, and refuse those that would replace a file unasked."""
    jobs, schedule.jobs = schedule.jobs, []
    for job in jobs:
        with _passing_over(job, schedule):
            if not _exists(job, resume):
                check_existing_sidecars(job)
                schedule.jobs.append(job)
            elif lacks_sidecars(job):
                schedule.jobs.append(job._replace(existing=Existing.COMPLETE))
            else:
                schedule.finished.append(job)

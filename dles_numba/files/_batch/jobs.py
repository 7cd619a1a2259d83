"""Which input goes to which output. Every conflict is found before any work."""

import dataclasses
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._errors import RefusedValueError
from .._formats.opening import NOT_AN_IMAGE
from .._formats.sniffing import SUFFIXES, Format, format_of_suffix, sniff
from .atomic import PARTIAL_SUFFIX


class Job(NamedTuple):
    source: Path
    target: Path
    format_name: str


@dataclasses.dataclass
class Schedule:
    jobs: list[Job] = dataclasses.field(default_factory=list)
    finished: list[Job] = dataclasses.field(default_factory=list)
    failures: list[tuple[Path, Exception]] = dataclasses.field(default_factory=list)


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
            if path != output and not (path in seen and Path(parent, name).is_symlink())
        ]
        seen.update(real.values())
        for name in sorted(names):
            if not name.endswith(PARTIAL_SUFFIX) and not name.startswith("._"):
                yield Path(parent, name)


def _identify(path: Path, is_named: bool, schedule: Schedule) -> Format | None:
    """Return a file's format. That it has none is a failure only if its name promised one."""
    try:
        found = sniff(path) if path.is_file() or not path.exists() else None
    except OSError as error:
        if is_named or format_of_suffix(path) or path.exists():
            schedule.failures.append((path, error))
        return None
    if found is None and (is_named or format_of_suffix(path)):
        schedule.failures.append((path, RefusedValueError(NOT_AN_IMAGE)))
    return found


def _job_in_folder(source: Path, found: Format, target: Path) -> Job:
    name = "PNG" if found.is_lossy else found.name
    if format_of_suffix(target) != name:
        stem = target.stem if format_of_suffix(target) else target.name
        target = target.with_name(stem + SUFFIXES[name][0])
    return Job(source, target, name)


def _list_jobs(inputs: Sequence[Path], output: str, schedule: Schedule) -> Iterator[Job]:
    target = Path(output)
    is_folder = output.endswith(("/", os.sep)) or target.is_dir()
    if not is_folder and target.suffix and len(inputs) == 1 and not inputs[0].is_dir():
        name = format_of_suffix(target)
        if name is None:
            raise RefusedValueError(
                f"cannot tell the format of {target}: end it in .tif, .png, .webp, .bmp or .jpg, "
                "or in / for a folder"
            )
        if _identify(inputs[0], True, schedule):
            yield Job(inputs[0], target, name)
        return
    if target.is_file() or (not is_folder and format_of_suffix(target)):
        raise RefusedValueError(f"{target} names one file, but several inputs need a folder")
    for given in inputs:
        is_named = not given.is_dir()
        for source in [given] if is_named else _files_below(given, target, schedule):
            if found := _identify(source, is_named, schedule):
                relative = source.name if is_named else source.relative_to(given)
                yield _job_in_folder(source, found, target / relative)


def _identity(path: Path) -> object:
    """Return something that is equal for all names of one file, existing or not."""
    try:
        status = path.stat()
        return status.st_dev, status.st_ino or path.resolve()
    except OSError:
        name = os.path.realpath(path)
        return name.casefold() if sys.platform in ("darwin", "win32") else name


def make_schedule(inputs: Sequence[Path], output: str, overwrite: bool, resume: bool) -> Schedule:
    if overwrite and resume:
        raise RefusedValueError("choose one of --overwrite and --resume")
    schedule = Schedule()
    jobs = list(_list_jobs(inputs, output, schedule))
    if not jobs and not schedule.failures:
        raise RefusedValueError(f"found no images in {', '.join(map(str, inputs)) or 'no inputs'}")

    sources = {_identity(job.source) for job in jobs}
    sources.update(_identity(path) for path, _ in schedule.failures)
    by_target: dict[object, Job] = {}
    for job in jobs:
        target = _identity(job.target)
        if target in sources:
            raise RefusedValueError(
                f"the output {job.target} is also an input; choose another output"
            )
        other = by_target.setdefault(target, job)
        if other is not job and _identity(other.source) != _identity(job.source):
            raise RefusedValueError(
                f"{other.source} and {job.source} would both be written to {job.target}; "
                "rename one, or process them into different folders"
            )
    for job in by_target.values():
        if not os.path.lexists(job.target) or overwrite:
            schedule.jobs.append(job)
        elif resume:
            (schedule.finished if job.target.is_file() else schedule.jobs).append(job)
        else:
            raise FileExistsError(
                f"the output {job.target} exists; pass --overwrite to replace it, "
                "or --resume to skip what is finished"
            )
    return schedule

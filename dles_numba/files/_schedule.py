"""Every conflict between the jobs of a batch, and with what is there, is found before any work."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._errors import RefusedValueError
from .._storage.disk import in_the_way, is_same_file
from .._storage.places import Existing, Place
from .._storage.sidecars import AUXILIARY, OVERVIEWS, Listings, sidecar_path, sidecars_of
from ._finding import Schedule, find_inputs, find_jobs
from ._jobs import Job
from ._settings import Settings

REWRITTEN = (AUXILIARY, OVERVIEWS)  # the others are copied


def planned_sidecars(job: Job) -> Iterator[tuple[str, Path, Path]]:
    """Yield the kind, the source and the target of each sidecar that the output gets."""
    if job.writes_store:
        return
    for kind, source in job.sidecars.known:
        if kind != OVERVIEWS or job.format_name == "TIFF":
            yield kind, source, sidecar_path(job.target.path, kind)


def _check_existing_sidecars(job: Job) -> None:
    """Raise if a copied sidecar would replace another file."""
    for kind, source, target in planned_sidecars(job):
        if kind not in REWRITTEN and os.path.lexists(target) and not is_same_file(target, source):
            raise FileExistsError(in_the_way(target))


def _find_clashes(jobs: Sequence[Job]) -> Iterator[tuple[Job, str]]:
    """Yield each job whose sidecar would replace an input's, or that would get another job's.

    Many sidecars are named after an image's stem, which two images can share.
    """
    inputs = {path.resolve() for job in jobs for _, path in job.sidecars.known}
    planned: dict[Path, tuple[Job, Path]] = {}
    for job in jobs:
        for _, source, target in planned_sidecars(job):
            planned.setdefault(target, (job, source))
            if target.resolve() in inputs and not is_same_file(target, source):
                yield job, f"the output {target} is also an input; choose another output"
    stems = {(owner.target.parent, owner.target.path.stem) for owner, _ in planned.values()}
    for job in jobs:
        if not stems or job.writes_store or (job.target.parent, job.target.path.stem) not in stems:
            continue
        own = dict(job.sidecars.known)
        for kind, target in sidecars_of(
            job.target.path, lambda path: Path(path) in planned
        ).items():
            owner, source = planned[target]
            if kind not in own or not (own[kind] == source or is_same_file(own[kind], source)):
                cause = f"{owner.source} and {job.source} would share the sidecar {target}"
                yield job, f"{cause}; rename one, or process them into different folders"


def _is_new(job: Job, sources: set[object], by_target: dict[object, Job]) -> bool:
    """Claim the job's output; return False if the same input has done that already."""
    target = job.target.identity()
    if target in sources:
        raise RefusedValueError(f"the output {job.target} is also an input; choose another output")
    other = by_target.setdefault(target, job)
    if other is not job and other.source.identity() != job.source.identity():
        raise RefusedValueError(
            f"{other.source} and {job.source} would both be written to {job.target}; "
            "rename one, or process them into different folders"
        )
    return other is job


def _check_nesting(jobs: list[Job]) -> None:
    """Refuse an input within an output, or the reverse: the run would delete or change it."""
    if not any(job.writes_store for job in jobs) and not (len(jobs) == 1 and jobs[0].reads_store):
        return
    sources, targets = (
        {job.source.resolve() for job in jobs},
        {job.target.resolve() for job in jobs},
    )
    for inner, outer in ((sources, targets), (targets, sources)):
        for place in inner:
            folder = place
            while folder.parent != folder:
                folder = folder.parent
                if folder in outer:
                    raise RefusedValueError(f"{place} lies within {folder}; choose another output")


def make_schedule(
    inputs: Sequence[Place], output: str | None, overwrite: bool, settings: Settings
) -> Schedule:
    """List the jobs, and refuse those that would get in each other's way."""
    schedule = Schedule(lists_refusals=settings.is_dry, overlays=settings.reports.overlay)
    if output is None:
        distinct = {job.source.identity(): job for job in reversed(find_inputs(inputs, schedule))}
        schedule.jobs = [job._replace(has_output=False) for job in distinct.values()]
        schedule.jobs.sort(key=lambda job: job.number)
        return schedule
    existing = Existing.REPLACE if overwrite else Existing.REFUSE
    jobs = [job._replace(existing=existing) for job in find_jobs(inputs, output, schedule)]
    sources = {job.source.identity() for job in jobs}
    sources.update(path.identity() for path, _ in schedule.failures)
    _check_nesting(jobs)
    by_target: dict[object, Job] = {}
    for job in sorted(jobs, key=lambda job: job.is_optional):
        with _passing_over(job, schedule):
            if _is_new(job, sources, by_target):
                schedule.jobs.append(job)
    for job, cause in dict(_find_clashes(schedule.jobs)).items():
        schedule.jobs.remove(job)
        with _passing_over(job, schedule):
            raise RefusedValueError(cause)
    return schedule


@contextlib.contextmanager
def _passing_over(job: Job, schedule: Schedule) -> Iterator[None]:
    """Handle a refusal of one job. It ends the batch, unless the job is optional or a dry run."""
    try:
        yield
    except (RefusedValueError, FileExistsError) as error:
        if job.is_optional:
            schedule.passed_over.append((job.source, str(error)))
        elif schedule.lists_refusals:
            schedule.failures.append((job.source, RefusedValueError(str(error))))
        else:
            raise


def _exists(job: Job, resume: bool) -> bool:
    """Return whether there is an output to keep. Raise if it may be neither kept nor replaced."""
    is_there = job.target.has_store() if job.writes_store else os.path.lexists(job.target.path)
    if not is_there or job.existing is Existing.REPLACE:
        return False
    if not resume:
        raise FileExistsError(
            f"the output {job.target} exists; pass --overwrite to replace it, "
            "or --resume to skip what is finished"
        )
    return job.writes_store or job.target.path.is_file()


def check_existing(schedule: Schedule, resume: bool) -> None:
    """Mark the jobs that may be finished, and refuse those that would replace a file unasked."""
    jobs, schedule.jobs, listings = schedule.jobs, [], Listings()
    for job in jobs:
        if not job.writes_store:
            job = job._replace(has_namesakes=listings.has_namesakes(job.target.path))
        with _passing_over(job, schedule):
            if _exists(job, resume):
                is_empty = not job.writes_store and not job.target.path.stat().st_size
                job = job._replace(existing=Existing.REPLACE if is_empty else Existing.RESUME)
            elif job.existing is not Existing.REPLACE:
                _check_existing_sidecars(job)
            schedule.jobs.append(job)

"""The name of an output in a folder."""

import enum
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .._formats.sidecar_names import Sidecars
from .._formats.sniffing import READ_ONLY_SUFFIXES, STORE, SUFFIXES, Format, format_of_suffix


class Existing(enum.Enum):
    """What becomes of an output that is there already."""

    REFUSE = "the job fails"
    REPLACE = "it gives way"
    COMPLETE = "it gets the sidecars that it lacks, if it is what the job makes"


class Job(NamedTuple):
    source: Path
    target: Path
    format_name: str
    is_optional: bool = False
    """Set for a file found in a folder whose format we only read. Its refusal is only a notice."""
    is_named: bool = True
    has_its_set: bool = True
    sidecars: Sidecars = Sidecars()
    existing: Existing = Existing.REFUSE
    has_namesakes: bool = True
    """Whether any file could be a sidecar of the output, by its name, when the batch began."""

    @property
    def inputs(self) -> list[Path]:
        return [self.source, *(path for _, path in self.sidecars.known)]


def job_in_folder(source: Path, found: Format, target: Path, is_named: bool) -> Job:
    name = found.written_as
    if name == STORE:
        return Job(source, target, name, is_named=is_named)
    if format_of_suffix(target) != name:
        is_known = format_of_suffix(target) or (
            found.is_read_only and target.suffix.lower() in READ_ONLY_SUFFIXES
        )
        target = target.with_name((target.stem if is_known else target.name) + SUFFIXES[name][0])
    return Job(
        source, target, name, is_optional=found.is_read_only and not is_named, is_named=is_named
    )


def with_distinct_names(jobs: list[Job]) -> Iterator[Job]:
    """Rename outputs that would collide: of a.jpg and a.png, the first is written as a.jpg.png."""

    def claim(job: Job) -> int:
        return 0 if job.source.name == job.target.name else 1 if format_of_suffix(job.source) else 2

    rivals: dict[tuple[Path, str], list[Job]] = {}
    keys = [(job.source.parent, str(job.target).casefold()) for job in jobs]
    for job, key in zip(jobs, keys, strict=True):
        rivals.setdefault(key, []).append(job)
    for job, key in zip(jobs, keys, strict=True):
        is_beaten = claim(job) and any(
            claim(other) <= claim(job)
            and other.source.name.casefold() != job.source.name.casefold()
            for other in rivals[key]
        )
        yield (
            job._replace(target=job.target.with_name(job.source.name + job.target.suffix))
            if is_beaten
            else job
        )

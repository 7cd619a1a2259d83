"""One input with its output, and what became of it."""

import textwrap
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .._errors import RefusalError, RefusedRunError
from .._formats.interface import NoImageError
from .._formats.tables import TablePart
from .._storage.disk import Disk
from .._storage.file_types import STORE
from .._storage.places import Existing, Place
from .._storage.sidecars import Sidecars


class Job(NamedTuple):
    source: Place
    target: Place
    format_name: str
    is_optional: bool = False
    """Set for a file found in a folder whose format we only read. Its refusal is only a notice."""
    is_named: bool = True
    has_its_set: bool = True
    sidecars: Sidecars = Sidecars()
    existing: Existing = Existing.REFUSE
    has_namesakes: bool = True
    """Whether any file could be a sidecar of the output, by its name, when the batch began."""
    name: str = ""
    """The input's path below the folder in which it was found, with slashes."""
    shown: str = ""
    """The input's path as the user would give it, also on a cluster's worker."""
    number: int = 0
    """Its place among the inputs."""
    has_output: bool = True
    """Without one it is only measured, and its target is a name that is never written."""
    intensities: "Job | None" = None
    """The input whose values are measured, if that is another."""
    overlay: Path | None = None
    workspace: Path | None = None
    """The hidden folder for its `Findings`. With None they are not wanted."""

    @property
    def inputs(self) -> list[Place]:
        return [self.source, *(Disk(path) for _, path in self.sidecars.known)]

    @property
    def reads_store(self) -> bool:
        return not self.source.is_local or self.source.is_store()

    @property
    def writes_store(self) -> bool:
        return self.format_name == STORE and self.has_output

    @property
    def is_spread(self) -> bool:
        """Whether its blocks are tasks of their own. Any other job is one task on a cluster."""
        return self.writes_store or (self.reads_store and not self.has_output)

    def absolute(self) -> "Job":
        """Return it for a cluster's worker, which has another working folder."""
        source, target = self.source.absolute(), self.target.absolute()
        job = self._replace(source=source, target=target, sidecars=self.sidecars.absolute())
        return job._replace(intensities=self.intensities and self.intensities.absolute())


class Findings(NamedTuple):
    """What `measure` has found in one input. The files lie in the job's workspace."""

    objects: int
    rows: Sequence[TablePart]
    summaries: Sequence[TablePart]
    overlays: Mapping[str, Path]
    """By the name of each image, which is empty if the input has only one."""


class Outcome(NamedTuple):
    job: Job
    failure: str | None = None
    notices: tuple[str, ...] = ()
    is_passed_over: bool = False
    """Whether the failure is only a notice, since the input was found in a folder and not named."""
    is_skipped: bool = False
    findings: Findings | None = None


def describe(error: BaseException) -> str:
    """Return the cause of a failure, in one line."""
    if isinstance(error, MemoryError):
        return "there is not enough memory; lower --max-memory to refuse such files at once"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f" ({error.filename})" if error.filename else "")
    text = " ".join(str(error).split())
    return (
        text
        if isinstance(error, RefusalError)
        else f"unexpected {type(error).__name__}: {textwrap.shorten(text, 120)}"
    )


def _free_frames(error: BaseException | None) -> None:
    """Free the pixels that an error's frames hold. The garbage collector may not come for long."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


def outcome_of_error(job: Job, error: Exception) -> Outcome:
    _free_frames(error)
    is_refusal = isinstance(error, RefusalError) and not isinstance(error, RefusedRunError)
    is_passed_over = (
        not job.is_named if isinstance(error, NoImageError) else job.is_optional and is_refusal
    )
    return Outcome(job, describe(error), is_passed_over=is_passed_over)

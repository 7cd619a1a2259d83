"""The tables and overlays of a whole run: where they go, and how they are put together."""

import collections
import contextlib
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from .._errors import RefusedValueError
from .._formats.tables import is_our_table, write_table
from .._storage.claims import claimed, clear_leftovers
from .._storage.disk import Disk, writing
from .._storage.places import Place
from ._finding import Schedule, pair_with_intensities
from ._jobs import Findings, Job, Outcome, outcome_of_error
from ._measuring import OVERLAY_KEY
from ._settings import Reports

_HEAD_BYTES = 256


def _is_our_overlay(path: Path) -> bool:
    with path.open("rb") as file:
        return OVERLAY_KEY.encode() in file.read(_HEAD_BYTES)


def _with_overlays(jobs: Sequence[Job], folder: Path) -> list[Job]:
    """An overlay has its input's name. Of a.tif and a.jpg, both keep their suffixes."""
    stems = [str(PurePosixPath(job.name).with_suffix("")) for job in jobs]
    counts = collections.Counter(map(str.casefold, stems))
    return [
        job._replace(overlay=folder / f"{stem if counts[stem.casefold()] == 1 else job.name}.png")
        for job, stem in zip(jobs, stems, strict=True)
    ]


class Reporting:
    """An existing file is replaced with --overwrite. With --resume it is, if we have made it."""

    def __init__(self, reports: Reports, overwrite: bool, resume: bool) -> None:
        self._reports, self._overwrite, self._resume = reports, overwrite, resume
        self.tables = [each for each in (reports.table, reports.summary) if each]
        self.paths: list[Path] = []
        """Those of the tables and the overlays."""
        self._findings: dict[Place, Findings] = {}
        self._order: list[Place] = []

    def _check_free(self, path: Path) -> None:
        if path.is_dir():
            raise RefusedValueError(f"{path} is a folder, but is to be a table or an overlay")
        is_ours = is_our_table if path in self.tables else _is_our_overlay
        if os.path.lexists(path) and not (self._overwrite or (self._resume and is_ours(path))):
            way_out = "" if self._resume else ", or --resume to bring it up to date"
            raise FileExistsError(f"{path} exists; pass --overwrite to replace it{way_out}")

    def check(self, schedule: Schedule) -> None:
        """Give the jobs their intensities and overlays, and refuse what would destroy a file."""
        place = self._reports.intensity
        intensities = pair_with_intensities(schedule, place) if place else []
        if folder := self._reports.overlay:
            if folder.is_file():
                raise RefusedValueError(f"{folder} is a file, but --overlay needs a folder")
            schedule.jobs = _with_overlays(schedule.jobs, folder)
        self.paths = [*self.tables, *(job.overlay for job in schedule.jobs if job.overlay)]
        if not (self.paths or intensities):
            return
        outputs = {job.target.identity() for job in schedule.jobs}
        for each in (each for each in intensities if each.identity() in outputs):
            raise RefusedValueError(f"the output {each} is also an input; choose another output")
        places = [place for job in schedule.jobs for place in (*job.inputs, job.target)]
        places += [*intensities, *(place for place, _ in schedule.failures)]
        taken = {place.identity() for place in places}
        for path in self.paths:
            if (identity := Disk(path).identity()) in taken:
                raise RefusedValueError(
                    f"{path} is also an input or another output; choose another"
                )
            taken.add(identity)
            self._check_free(path)

    @contextlib.contextmanager
    def begun(self, schedule: Schedule) -> Iterator[None]:
        """Give each job a hidden folder. They lie beside an output, where a cluster sees them."""
        outputs = [
            job.target.path for job in schedule.jobs if job.has_output and job.target.is_local
        ]
        anywhere = Path(tempfile.gettempdir(), uuid.uuid4().hex)
        first = next(iter([*self.paths, *outputs]), anywhere).absolute()
        owned = first.with_name(f"{first.name} in parts")
        clear_leftovers([owned, *self.paths])
        with claimed(owned) as claim:
            self._order = [job.source for job in sorted(schedule.jobs, key=lambda job: job.number)]
            schedule.jobs = [
                job._replace(workspace=claim.hidden() / str(job.number)) for job in schedule.jobs
            ]
            yield

    def _publish_overlays(self, target: Path, findings: Findings) -> None:
        for image, hidden in findings.overlays.items():
            added = image and "-" + re.sub(r"\W", "-", image)
            self._check_free(path := target.with_stem(target.stem + added))
            with (
                writing(path, self._overwrite or self._resume) as file,
                hidden.open("rb") as source,
            ):
                shutil.copyfileobj(source, file)
            hidden.unlink()

    def add(self, outcome: Outcome) -> Outcome:
        """Keep the rows of a job, and publish its overlays. If that fails, so does the job."""
        job, findings = outcome.job, outcome.findings
        if findings is None:
            return outcome
        try:
            if job.overlay:
                self._publish_overlays(job.overlay, findings)
        except (OSError, RefusedValueError) as error:
            return outcome_of_error(job, error)
        self._findings[job.source] = findings
        return outcome

    def finish(self) -> list[Path]:
        """Write the tables, unless every input has failed. Both are whole before either appears."""
        found = [self._findings[source] for source in self._order if source in self._findings]
        rows = [part for each in found for part in each.rows]
        summaries = [part for each in found for part in each.summaries]
        with contextlib.ExitStack() as publishing:
            for path, parts in ((self._reports.table, rows), (self._reports.summary, summaries)):
                if path and found:
                    may_replace = self._overwrite or self._resume
                    write_table(publishing.enter_context(writing(path, may_replace)), parts)
        return self.tables if found else []

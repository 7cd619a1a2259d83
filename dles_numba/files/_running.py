"""The one sequence of a job: claim its output, plan the work, stage it, and publish it.

`Runner` takes those steps on this machine. A cluster and a dry run each replace some of them.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

from .._errors import RefusedRunError
from .._jit.threads import limited_threads, thread_count
from .._run.blocks import BLOCK_BYTES
from .._run.cluster import Cluster
from .._run.driver import Driver
from .._run.memory import Budget, hold
from .._storage.digests import Digests
from .._storage.disk import in_the_way, own_file, sync_files
from .._storage.places import Draft, Existing, Output, Place, Staged
from .._storage.sidecars import foreign_notices, unwanted_sidecars
from .._workers import map_on_threads
from . import _resuming
from ._fingerprint import Fingerprint
from ._jobs import Findings, Job, Outcome, outcome_of_error
from ._planning import JobPlan, planned
from ._recording import Recording, as_applied
from ._schedule import planned_sidecars
from ._settings import Settings

_LARGE_FROM_BYTES = 4 * BLOCK_BYTES

Done = tuple[Staged, Findings | None]


@contextlib.contextmanager
def _unchanged(job: Job) -> Iterator[None]:
    """Raise at the end if an input is not as it was: the output would mix the old and the new."""

    def state() -> list[bytes]:
        others = job.intensities.inputs if job.intensities else []
        return [each.state() for each in (*job.inputs, *others)]

    before, changed = state(), "it was changed while it was read; run again"
    try:
        yield
    except Exception:
        if state() != before:  # what looked like damage was the change
            raise RefusedRunError(changed) from None
        raise
    if state() != before:
        raise RefusedRunError(changed)


class Runner:
    """Carries out jobs, on any number of threads at once. They share the run's memory."""

    cluster: Cluster | None = None

    def __init__(
        self,
        settings: Settings,
        report: Callable[[Job, float], None] = lambda job, share: None,
        threads: int = 0,
    ) -> None:
        """`threads` is how many a small file may use; by default, as for a large one, all."""
        self.settings, self._report, self._threads = settings, report, threads
        self.budget = Budget(settings.max_memory)

    def run(self, job: Job) -> Outcome:
        """One failure must not end the batch, so this does not raise."""
        try:
            if job.existing is Existing.RESUME:
                self.confirm(job)
                if not _resuming.lacks_sidecars(job):
                    return self._skipped(job)
                job = job._replace(existing=Existing.REPLACE)
            with self.claim(job) as output:
                staged, findings = self.stage(job, output.draft)
                notices = staged.notices + output.publish(staged)
        except Exception as error:
            return outcome_of_error(job, error)
        return Outcome(job, None, tuple(dict.fromkeys(notices)), findings=findings)

    def _skipped(self, job: Job) -> Outcome:
        """The tables still need its rows, so it is measured again."""
        if job.workspace is None:
            return Outcome(job, is_skipped=True)
        outcome = self.run(job._replace(has_output=False, existing=Existing.REFUSE))
        return outcome._replace(job=job, is_skipped=True)

    def claim(self, job: Job) -> AbstractContextManager[Output]:
        if not job.has_output:
            return contextlib.nullcontext(_NoOutput(job))
        if job.writes_store:
            return job.target.own_store(job.existing)
        return own_file(job.target.path, job.existing, job.has_namesakes)

    def stage(self, job: Job, draft: Draft) -> Done:
        with _unchanged(job):
            return self.plan_and_write(job, draft)

    @contextlib.contextmanager
    def planned(self, job: Job, draft: Place) -> Iterator[JobPlan]:
        with self.budget.job(), planned(job, self.settings, draft, self.cluster) as plan:
            yield plan

    def fingerprint(self, job: Job, plan: JobPlan) -> Fingerprint:
        return Fingerprint(job.inputs, plan.opened.borrowed)

    def confirm(self, job: Job) -> None:
        """Raise unless the output that is there is what the job makes."""
        with self.budget.job():
            stored = _resuming.stored_record(job)
        with self.planned(job, job.target.absolute()) as plan:
            has_borrowed = bool(plan.opened.borrowed)
            if stored["version"] > 1:
                applied = as_applied(plan.chain, self.settings)
                _resuming.check_input(job, stored, self.fingerprint(job, plan).facts()["digest"])
                _resuming.check_settings(job, stored, applied)
                if job.writes_store and plan.writer:
                    _resuming.check_chunks(job, stored, list(plan.writer.metadata))
                return
        here = Runner(self.settings, threads=self._threads)
        here.budget = self.budget
        _resuming.check_version_1(job._replace(workspace=None), stored, has_borrowed, here.run)

    def plan_and_write(self, job: Job, draft: Draft) -> Done:
        with self.planned(job, draft.place) as plan:
            return self.write(job, plan, draft)

    def write(self, job: Job, plan: JobPlan, draft: Draft) -> Done:
        fingerprint = self.fingerprint(job, plan) if job.has_output else None

        def report(share: float) -> None:
            if fingerprint:
                fingerprint.advance(share)
            self._report(job, share)

        # A large file takes over half the room, so that such files take turns, each on all cores.
        half = self.budget.room // 2
        size = max(plan.memory, half + 1) if plan.pixel_bytes > _LARGE_FROM_BYTES else plan.memory
        hold(size)
        with limited_threads(self._threads if self._threads and size <= half else thread_count()):
            digests, findings = fingerprint.known if fingerprint else {}, None
            driver = plan.survey(
                Driver(job.source.absolute(), draft, self.cluster, digests, report)
            )
            if plan.measurement and job.workspace:
                findings = plan.measurement.run(driver, job.shown, job.workspace)
            if not (plan.writer and fingerprint):
                return Staged({}, plan.notices), findings
            recording = Recording(as_applied(plan.chain, self.settings), fingerprint)
            return plan.writer.write(driver, recording), findings


def _stage_on_worker(job: Job, settings: Settings, draft: Draft, threads: int) -> Done:
    with limited_threads(threads):
        staged, findings = Runner(settings).plan_and_write(job, draft)
    sync_files(staged.sizes)  # the owner's own sync may not reach this machine's cache
    return staged, findings


def _confirm_on_worker(job: Job, settings: Settings, threads: int) -> None:
    with limited_threads(threads):
        Runner(settings).confirm(job)


class ClusterRunner(Runner):
    """The workers only write drafts: a whole file, or a box of a store. The rest stays here."""

    cluster: Cluster

    def __init__(
        self, settings: Settings, report: Callable[[Job, float], None], cluster: Cluster
    ) -> None:
        super().__init__(settings, report)
        self.cluster = cluster

    def plan_and_write(self, job: Job, draft: Draft) -> Done:
        if job.is_spread:
            return super().plan_and_write(job, draft)
        draft = draft._replace(place=draft.place.absolute())
        work = functools.partial(_stage_on_worker, job.absolute(), self.settings, draft)
        return self.cluster.call(work)

    def confirm(self, job: Job) -> None:
        if job.writes_store:
            return super().confirm(job)
        return self.cluster.call(
            functools.partial(_confirm_on_worker, job.absolute(), self.settings)
        )

    def fingerprint(self, job: Job, plan: JobPlan) -> Fingerprint:
        """The workers read the input, so that no chunk passes through this machine."""

        def spread(tasks: Sequence[Callable[[int], Digests]]) -> list[Digests]:
            return map_on_threads(self.cluster.call, tasks, self.cluster.calls_at_once)

        return Fingerprint(job.inputs, plan.opened.borrowed, spread)


class _NoOutput(NamedTuple):
    """Stands for an output that is not written, and tells what publishing it would."""

    job: Job

    @property
    def draft(self) -> Draft:
        return Draft(self.job.target.absolute())

    def publish(self, staged: Staged) -> list[str]:
        if self.job.writes_store or not self.job.has_output:
            return []
        own = [target.name for _, _, target in planned_sidecars(self.job)]
        stale, foreign = unwanted_sidecars(self.job.target.path, own)
        if stale and self.job.existing is Existing.REFUSE:
            raise RefusedRunError(in_the_way(stale[0]))
        return foreign_notices(foreign)


class DryRunner(Runner):
    """Gives a run's notices and refusals, and writes nothing. Only a small image is filtered."""

    def claim(self, job: Job) -> AbstractContextManager[Output]:
        return contextlib.nullcontext(_NoOutput(job))

    def stage(self, job: Job, draft: Draft) -> Done:
        return self.plan_and_write(job, draft)

    def write(self, job: Job, plan: JobPlan, draft: Draft) -> Done:
        if plan.pixel_bytes <= BLOCK_BYTES:
            hold(plan.memory)
            driver = plan.survey(Driver(job.source, draft, None, {}))
            if plan.writer:
                plan.writer.try_pixels(driver)
        return Staged({}, plan.notices), None

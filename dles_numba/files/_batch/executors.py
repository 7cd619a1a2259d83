"""Where the jobs of a batch run: on this machine, or on a Dask cluster.

A cluster's workers only write hidden files. This process owns each output, checks it, and names it.
"""

import contextlib
import functools
from collections.abc import Callable, Generator, Iterator, Sequence

from ..._jit.pool import thread_count
from ..._workers import as_finished, may_fork
from .._formats.sniffing import STORE
from .._streaming.settings import Settings
from .cluster import Cluster, connected
from .naming import Job
from .one_file import Staged, Threads, filter_file, planned, stage_file, sync_staged
from .one_store import filter_into_store
from .outcomes import Outcome, outcome_of
from .ownership import Claim
from .rehearsal import dry_run
from .small_files import MOST_JOBS_WITHOUT_FORK, run_forked

_MOST_OPEN_OUTPUTS = 512  # each takes one of the process's file descriptors

_Report = Callable[[Job, float], None]
"""A callback that gets a job, and the share of it that has just been done."""


def _stage_on_worker(job: Job, settings: Settings, claim: Claim, threads: int) -> Staged:
    with planned(job, settings) as plan:
        staged = stage_file(plan, job, settings, claim, Threads(threads, threads))
    sync_staged(claim, staged)  # the owner's own sync may not reach this machine's cache
    return staged


def _run_on_cluster(jobs: Sequence[Job], settings: Settings, cluster: Cluster) -> Iterator[Outcome]:
    def stage(job: Job, claim: Claim) -> Staged:
        job = job._replace(
            source=job.source.absolute(),
            target=job.target.absolute(),
            sidecars=job.sidecars.absolute(),
        )
        claim = claim._replace(target=job.target)
        return cluster.call(functools.partial(_stage_on_worker, job, settings, claim))

    at_once = min(cluster.calls_at_once, _MOST_OPEN_OUTPUTS)
    return as_finished(lambda job: outcome_of(job, filter_file, stage), jobs, at_once)


def _filter_here(job: Job, settings: Settings, threads: Threads, report: _Report) -> Outcome:
    def stage(job: Job, claim: Claim) -> Staged:
        with planned(job, settings) as plan:
            return stage_file(plan, job, settings, claim, threads, functools.partial(report, job))

    return outcome_of(job, filter_file, stage)


def _run_here(jobs: list[Job], settings: Settings, report: _Report) -> Iterator[Outcome]:
    """Give each core a file of its own, so that decoding, computing and encoding overlap."""
    cores = thread_count()
    if may_fork.get() and cores > 1 and len(jobs) > MOST_JOBS_WITHOUT_FORK:
        # The first file loads the kernels, or compiles them, once for all children.
        yield _filter_here(jobs[0], settings, Threads(cores, cores), report)
        rest, jobs = jobs[1:], []
        yield from run_forked(rest, settings, jobs)
    threads = Threads(small=max(1, cores // max(len(jobs), 1)), large=cores)
    work = functools.partial(_filter_here, settings=settings, threads=threads, report=report)
    yield from as_finished(work, jobs, cores + (cores > 1))


def run_all(
    jobs: Sequence[Job],
    settings: Settings,
    address: str | None,
    report: _Report,
) -> Generator[Outcome, None, None]:
    """Files go side by side. Stores take turns, since each keeps all workers busy."""
    files, stores = (
        [job for job in jobs if (job.format_name == STORE) == wanted] for wanted in (False, True)
    )
    with contextlib.nullcontext() if address is None else connected(address) as cluster:
        if cluster and jobs:
            cluster.check_workers(jobs[0].target)

        def fill(job: Job) -> Outcome:
            tell = functools.partial(report, job)
            return outcome_of(job, filter_into_store, settings, cluster, tell)

        if cluster:
            yield from _run_on_cluster(files, settings, cluster)
        else:
            yield from _run_here(files, settings, report)
        yield from as_finished(fill, stores, 1)


def rehearse_all(jobs: Sequence[Job], settings: Settings) -> Generator[Outcome, None, None]:
    return as_finished(lambda job: outcome_of(job, dry_run, settings), jobs, thread_count())

"""Where the jobs of a batch run: on this machine's threads, or on a Dask cluster.

Workers only write hidden files. This process owns each output, checks it, and gives it its name.
"""

import contextlib
import functools
from collections.abc import Callable, Generator, Sequence

from ..._jit.pool import thread_count
from ..._workers import as_finished
from .._formats.sniffing import STORE
from .._streaming.settings import Settings
from .cluster import Cluster, connected
from .naming import Job
from .one_file import Staged, Threads, filter_file, stage_file
from .one_store import filter_into_store
from .outcomes import Outcome, outcome_of
from .ownership import Claim
from .rehearsal import dry_run

_MOST_OPEN_OUTPUTS = 512  # each takes one of the process's file descriptors


def _stage_on_worker(job: Job, settings: Settings, claim: Claim, threads: int) -> Staged:
    return stage_file(job, settings, claim, Threads(threads, threads))


def _run_files(
    jobs: Sequence[Job],
    settings: Settings,
    cluster: Cluster | None,
    report: Callable[[Job, float], None],
) -> Generator[Outcome, None, None]:
    """Give each core a file of its own, so that decoding, computing and encoding overlap."""
    cores = thread_count()
    threads = Threads(small=max(1, cores // max(len(jobs), 1)), large=cores)

    def stage(job: Job, claim: Claim) -> Staged:
        if cluster is None:
            return stage_file(job, settings, claim, threads, functools.partial(report, job))
        job = job._replace(
            source=job.source.absolute(),
            target=job.target.absolute(),
            sidecars=job.sidecars.absolute(),
        )
        claim = claim._replace(target=job.target)
        return cluster.call(functools.partial(_stage_on_worker, job, settings, claim))

    # One more than there are cores fills the waits for the disk.
    at_once = min(cluster.calls_at_once, _MOST_OPEN_OUTPUTS) if cluster else cores + (cores > 1)
    return as_finished(lambda job: outcome_of(job, filter_file, stage), jobs, at_once)


def run_all(
    jobs: Sequence[Job],
    settings: Settings,
    address: str | None,
    report: Callable[[Job, float], None],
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

        yield from _run_files(files, settings, cluster, report)
        yield from as_finished(fill, stores, 1)


def rehearse_all(jobs: Sequence[Job], settings: Settings) -> Generator[Outcome, None, None]:
    return as_finished(lambda job: outcome_of(job, dry_run, settings), jobs, thread_count())

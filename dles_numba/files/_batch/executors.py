"""Where the jobs of a batch run: on this machine's threads, or on a Dask cluster."""

import functools
from collections.abc import Callable, Generator, Sequence

from ..._jit.pool import thread_count
from ..._workers import as_finished
from .._formats.sniffing import STORE
from .._streaming.settings import Settings
from .cluster import connected
from .naming import Job
from .one_file import Outcome, Threads, filter_file
from .one_store import filter_into_store


def _run_here(
    jobs: Sequence[Job], settings: Settings, overwrite: bool, report: Callable[[Job, float], None]
) -> Generator[Outcome, None, None]:
    """Give each core a file of its own, so that decoding, computing and encoding overlap."""
    cores = thread_count()
    threads = Threads(small=max(1, cores // max(len(jobs), 1)), large=cores)

    def work(job: Job) -> Outcome:
        return filter_file(job, settings, overwrite, threads, functools.partial(report, job))

    # One more than there are cores fills the waits for the disk.
    return as_finished(work, jobs, cores + (cores > 1))


def _filter_on_worker(job: Job, threads: int, settings: Settings) -> Outcome:
    # The output may be there already, from a worker that died just after writing it.
    return filter_file(job, settings, True, Threads(threads, threads))


def _run_on_cluster(
    jobs: Sequence[Job], settings: Settings, address: str
) -> Generator[Outcome, None, None]:
    """Send each worker paths; the scheduler gives a dead worker's files to the others."""
    absolute = [
        job._replace(source=job.source.absolute(), target=job.target.absolute()) for job in jobs
    ]
    work = functools.partial(_filter_on_worker, settings=settings)
    with connected(address) as cluster, cluster.stopped_on_error():
        for index, future in cluster.as_finished(work, absolute):
            try:
                outcome = future.result()._replace(job=jobs[index])
            except Exception as error:
                cause = " ".join(str(error).split())
                outcome = Outcome(jobs[index], f"the cluster failed on it: {cause}")
            yield outcome


def run_all(
    jobs: Sequence[Job],
    settings: Settings,
    overwrite: bool,
    address: str | None,
    report: Callable[[Job, float], None],
) -> Generator[Outcome, None, None]:
    """Files go side by side. Stores take turns, since each keeps all workers busy."""
    files, stores = (
        [job for job in jobs if (job.format_name == STORE) == wanted] for wanted in (False, True)
    )
    if address is None:
        yield from _run_here(files, settings, overwrite, report)
    elif files or not stores:
        yield from _run_on_cluster(files, settings, address)

    def work(job: Job) -> Outcome:
        return filter_into_store(job, settings, overwrite, address, functools.partial(report, job))

    yield from as_finished(work, stores, 1)

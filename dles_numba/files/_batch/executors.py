"""Where the jobs of a batch run: on this machine's threads, or on a Dask cluster."""

import collections
import functools
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed

from ..._errors import RefusedValueError
from ..._jit.threads import thread_count
from .._streaming.settings import Settings
from .jobs import Job
from .one_file import Outcome, Threads, filter_file

_CONNECT_SECONDS = 10


def run_here(
    jobs: Sequence[Job], settings: Settings, overwrite: bool, report: Callable[[Job, float], None]
) -> Generator[Outcome, None, None]:
    """Give each core a file of its own, so that decoding, computing and encoding overlap."""
    cores = thread_count()
    threads = Threads(small=max(1, cores // max(len(jobs), 1)), large=cores)
    is_stopped = threading.Event()

    def advance(job: Job, share: float) -> None:
        if is_stopped.is_set():
            raise CancelledError
        report(job, share)

    # One more than there are cores fills the waits for the disk.
    pool = ThreadPoolExecutor(cores + (cores > 1))
    try:
        futures = [
            pool.submit(
                filter_file, job, settings, overwrite, threads, functools.partial(advance, job)
            )
            for job in jobs
        ]
        for future in as_completed(futures):
            yield future.result()
    finally:
        is_stopped.set()
        pool.shutdown(cancel_futures=True)


def _filter_on_worker(job: Job, settings: Settings, slots_by_host: dict[str, int]) -> Outcome:
    """Use this task's share of the machine's cores, and no more."""
    from distributed import get_worker

    worker = get_worker()
    slots = max(slots_by_host.get(worker.ip, 0), worker.state.nthreads)
    threads = max(1, thread_count() // slots)
    # The output may be there already, from a worker that died just after writing it.
    return filter_file(job, settings, True, Threads(threads, threads))


def run_on_cluster(
    jobs: Sequence[Job], settings: Settings, address: str
) -> Generator[Outcome, None, None]:
    """Send each worker paths; the scheduler gives a dead worker's files to the others."""
    try:
        import distributed
    except ImportError:
        raise RefusedValueError(
            "--scheduler needs Dask: install dles-numba with its dask extra"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        slots: collections.Counter[str] = collections.Counter()
        for worker in client.scheduler_info(n_workers=-1)["workers"].values():
            slots[worker["host"]] += worker["nthreads"]
        absolute = [
            Job(job.source.absolute(), job.target.absolute(), job.format_name) for job in jobs
        ]
        task = functools.partial(_filter_on_worker, settings=settings, slots_by_host=dict(slots))
        futures = dict(zip(client.map(task, absolute, pure=False), jobs, strict=True))
        for future in distributed.as_completed(futures, loop=client.loop):
            job = futures.pop(future)
            try:
                yield future.result()._replace(job=job)
            except Exception as error:
                yield Outcome(job, f"the cluster failed on it: {' '.join(str(error).split())}")
            future.release()  # or it would run again if its worker died

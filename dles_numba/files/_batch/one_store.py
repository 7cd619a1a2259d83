"""Filtering one image into a Zarr store, on this machine's threads or on a cluster."""

import functools
import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..._jit.pool import limited_threads, thread_count
from ..._workers import map_on_threads
from .._formats.sniffing import is_store
from .._remote.urls import Remote
from .._streaming.settings import Settings
from .cluster import Cluster
from .local_store import LocalOutput, local_output
from .naming import Job
from .remote_store import RemoteOutput, remote_output
from .unchanged import unchanged

if TYPE_CHECKING:
    from .._stores.tasks import Done, Round, StorePlan

_TASKS_PER_WORKER_THREAD = 8  # so that all workers finish at nearly the same time
# Without a cluster, one task uses several cores. So tasks can be few and large, which means that
# fewer chunks are decoded twice for the halos.
_LOCAL_TASKS, _CORES_PER_TASK = 4, 4
_WAITING_TASKS = 3  # so many more tasks can wait for a server while the others compute


def missing_extra() -> str | None:
    if importlib.util.find_spec("zarr"):
        return None
    return 'Zarr needs the dask extra: pip install "dles-numba[dask]"'


def _run_task(task: "Round", item: Any, check: Callable[[], None] | None, threads: int) -> "Done":
    if check:
        check()
    with limited_threads(threads):
        return task(item)


def _tasks_at_once(job: Job) -> int:
    """Run few tasks at once: they need less memory, and memory that is new to a process is slow."""
    is_remote = isinstance(job.source, Remote) or isinstance(job.target, Remote)
    return max(thread_count() // _CORES_PER_TASK, 1) + _WAITING_TASKS * is_remote


def plan_store(job: Job, folder: Path, settings: Settings, notices: list[str]) -> "StorePlan":
    """Plan the work, which finds the refusals and notices that need no pixels. Write nothing."""
    if settings.compression:
        notices.append("--compression is for TIFF, and does not apply to a Zarr")
    if isinstance(source := job.source.absolute(), Remote) or is_store(source):
        from .._stores.from_store import plan_from_store

        return plan_from_store(source, folder, settings, notices)
    from .._stores.from_file import plan_from_file

    return plan_from_file(
        settings.opening(source, folder, job.sidecars.absolute()), folder, settings, notices
    )


def _run_plan(
    plan: "StorePlan",
    job: Job,
    output: LocalOutput | RemoteOutput,
    cluster: Cluster | None,
    report: Callable[[float], None],
) -> list["Done"]:
    count = _TASKS_PER_WORKER_THREAD * cluster.threads if cluster else _LOCAL_TASKS
    stages = [
        [(task, item) for task in stage for item in task.items(count)] for stage in plan.stages()
    ]
    cores, total = thread_count(), sum(map(len, stages))
    written: list[str] = []

    def run(pair: tuple["Round", Any]) -> "Done":
        if isinstance(output, LocalOutput) and not cluster and written and pair is stages[0][-1]:
            output.begin_sync(written.copy())
        work = functools.partial(_run_task, *pair, output.check_on_worker)
        done = cluster.call(work) if cluster else work(cores)
        written.extend(done.sizes)
        report(1 / total)
        return done

    at_once = cluster.calls_at_once if cluster else _tasks_at_once(job)
    return [done for stage in stages for done in map_on_threads(run, stage, at_once)]


def filter_into_store(
    job: Job, settings: Settings, cluster: Cluster | None, report: Callable[[float], None]
) -> list[str]:
    """Write one Zarr output whole or not at all, and return the notices."""
    from .._stores.sources import opened

    notices: list[str] = []
    target, existing = job.target, job.existing
    with (
        remote_output(target, existing)
        if isinstance(target, Remote)
        else local_output(target, existing) as output
    ):
        try:
            with unchanged(job.inputs):
                plan = plan_store(job, output.folder, settings, notices)
                results = _run_plan(plan, job, output, cluster, report)
        finally:
            opened.cache_clear()
        output.finish(
            {file: n for done in results for file, n in done.sizes.items()}, plan.metadata
        )
    return notices + [text for done in results for text in done.notices]

"""Filtering one image into a Zarr store, on this machine's threads or on a cluster."""

import functools
import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..._errors import RefusedRunError
from ..._jit.pool import limited_threads, thread_count
from ..._workers import current_stop, map_on_threads
from .._formats.sniffing import is_store
from .._streaming.settings import Settings
from .atomic import NOT_AS_WRITTEN, check_free, publish
from .cluster import Cluster
from .naming import Job
from .ownership import claimed
from .syncing import sync_store
from .unchanged import unchanged

if TYPE_CHECKING:
    from .._stores.tasks import Done, Round, StorePlan

_TASKS_PER_WORKER_THREAD = 8  # so that all workers finish at nearly the same time
# Here a task spreads over all cores, so tasks can be large, and decode few chunks for their halos.
_LOCAL_TASKS, _CORES_PER_TASK = 4, 4


def missing_extra() -> str | None:
    if importlib.util.find_spec("zarr"):
        return None
    return 'Zarr needs the dask extra: pip install "dles-numba[dask]"'


def _with_threads(task: "Round", item: Any, threads: int) -> "Done":
    with limited_threads(threads):
        return task(item)


def _run_round(
    task: "Round", items: list[Any], cluster: Cluster | None, advance: Callable[[], None]
) -> list["Done"]:
    cores = thread_count()

    def run(item: Any) -> "Done":
        work = functools.partial(_with_threads, task, item)
        done = cluster.call(work) if cluster else work(cores)
        advance()
        return done

    # Few tasks at once need little memory, and memory that is new to a process is slow.
    at_once = max(cores // _CORES_PER_TASK, 1)
    return map_on_threads(run, items, cluster.calls_at_once if cluster else at_once)


def _sizes_below(folder: Path) -> tuple[dict[str, int], list[str]]:
    """Return the size of each file in a store, and its folders."""
    sizes, folders = {}, []
    for parent, _, names in os.walk(folder):
        folders.append(parent)
        for path in (os.path.join(parent, name) for name in names):
            sizes[path] = os.stat(path).st_size
    return sizes, folders


def _check_and_sync(folder: Path, written: dict[str, int]) -> None:
    """A reader takes a missing chunk for an empty one, so nothing else would notice a loss."""
    found, folders = _sizes_below(folder)
    if not written.items() <= found.items():
        raise RefusedRunError(NOT_AS_WRITTEN)
    for torn in found.keys() - written.keys():
        if torn.endswith(".partial"):  # of a worker that died in a write
            os.unlink(torn)
    sync_store(folder, [*written, *folders])


def plan_store(job: Job, folder: Path, settings: Settings, notices: list[str]) -> "StorePlan":
    """Refuse or name all that can be known without the pixels. Nothing is written yet."""
    from .._stores.from_file import plan_from_file
    from .._stores.from_store import plan_from_store

    if settings.compression:
        notices.append("--compression is for TIFF, and does not apply to a Zarr")
    if is_store(source := job.source.absolute()):
        return plan_from_store(source, folder, settings, notices)
    return plan_from_file(
        settings.opening(source, folder, job.sidecars.absolute()), folder, settings, notices
    )


def _fill(
    folder: Path,
    job: Job,
    settings: Settings,
    cluster: Cluster | None,
    report: Callable[[float], None],
) -> list[str]:
    notices: list[str] = []
    *_, create, rounds = plan_store(job, folder, settings, notices)
    with current_stop().finishing():
        create()
    written = _sizes_below(folder)[0]
    count = _TASKS_PER_WORKER_THREAD * cluster.threads if cluster else _LOCAL_TASKS
    work = [(each, each.items(count)) for each in rounds]
    total = sum(len(items) for _, items in work)
    for task, items in work:
        for done in _run_round(task, items, cluster, lambda: report(1 / total)):
            notices += done.notices
            written.update(done.sizes)
    _check_and_sync(folder, written)
    return notices


def filter_into_store(
    job: Job, settings: Settings, cluster: Cluster | None, report: Callable[[float], None]
) -> list[str]:
    """Return the notices."""
    from .._stores.sources import opened

    with claimed(job.target.absolute()) as claim:
        check_free(job.target, job.existing)
        current_stop().unless_stopped(claim.hidden().mkdir)
        try:
            with unchanged(job.inputs):
                notices = _fill(claim.hidden(), job, settings, cluster, report)
        finally:
            opened.cache_clear()
        publish(claim, job.existing)
    return notices

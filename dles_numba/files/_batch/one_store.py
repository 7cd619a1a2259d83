"""Filtering one image into a Zarr store, with Dask's threads or on a cluster."""

import contextlib
import contextvars
import functools
import importlib.util
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

from ..._jit.pool import limited_threads, thread_count
from .._formats.document import Opening
from .._formats.sniffing import is_store
from .._streaming.settings import Settings
from . import atomic
from .cluster import Cluster, connected
from .naming import Job
from .one_file import Outcome

_EXTRA = ("dask", "distributed", "yaozarrs", "zarr")
_TASKS_PER_THREAD = 8  # so that all finish at nearly the same time

Runner = Callable[[Any, Sequence[Any], Callable[[list[str]], None]], None]
"""Calls a task on each item, and passes on each one's notices."""


def missing_extra() -> str | None:
    if all(map(importlib.util.find_spec, _EXTRA)):
        return None
    return 'Zarr needs the dask extra: pip install "dles-numba[dask]"'


def _on_one_thread(task: Any, item: Any, _: int = 1) -> list[str]:
    with limited_threads(1):
        return cast(list[str], task(item))


def _run_on_threads(task: Any, items: Sequence[Any], finish: Callable[[list[str]], None]) -> None:
    from concurrent.futures import ThreadPoolExecutor

    import dask.threaded

    context, threads = contextvars.copy_context(), thread_count()

    def run(number: int) -> None:
        work = _on_one_thread if len(items) >= threads else lambda task, item: task(item)
        finish(context.copy().run(work, task, items[number]))

    graph = {("region", number): (functools.partial(run, number),) for number in range(len(items))}
    with ThreadPoolExecutor(threads) as pool:  # leaving it waits for the tasks that have begun
        dask.threaded.get(graph, list(graph), pool=pool)


def _run_on_cluster(
    cluster: Cluster, task: Any, items: Sequence[Any], finish: Callable[[list[str]], None]
) -> None:
    for _, future in cluster.as_finished(functools.partial(_on_one_thread, task), items):
        finish(future.result())


def _fill(
    folder: Path,
    job: Job,
    settings: Settings,
    run: Runner,
    threads: int,
    report: Callable[[float], None],
) -> list[str]:
    from .._stores import from_file, from_store

    source, notices = job.source.absolute(), list[str]()
    if is_store(source):
        rounds = from_store.mirror_store(source, folder, settings, notices)
    else:
        opening = Opening(source, settings.max_memory, folder, settings.nodata)
        rounds = from_file.store_for_file(opening, folder, settings, notices)
    work = [(each, each.items(_TASKS_PER_THREAD * threads)) for each in rounds]
    total = sum(len(items) for _, items in work)

    def finish(more: list[str]) -> None:
        notices.extend(more)
        report(1 / total)

    for task, items in work:
        run(task, items, finish)
    return notices


def filter_into_store(
    job: Job,
    settings: Settings,
    overwrite: bool,
    address: str | None,
    report: Callable[[float], None],
) -> Outcome:
    from .._stores.sources import opened

    with contextlib.ExitStack() as cleanup:
        cleanup.callback(opened.cache_clear)
        cluster = None if address is None else cleanup.enter_context(connected(address))
        try:
            with atomic.filling(job.target.absolute(), overwrite) as folder:
                if cluster is None:
                    notices = _fill(folder, job, settings, _run_on_threads, thread_count(), report)
                else:
                    with cluster.stopped_on_error():
                        run = functools.partial(_run_on_cluster, cluster)
                        notices = _fill(folder, job, settings, run, cluster.thread_count(), report)
                    for torn in folder.rglob("*.partial"):  # of a worker that died in a write
                        torn.unlink()
        except Exception as error:  # one image must not end the batch
            return Outcome.of_error(job, error)
    if settings.compression:
        notices.append("--compression is for TIFF, and does not apply to a Zarr")
    return Outcome(job, None, tuple(dict.fromkeys(notices)))

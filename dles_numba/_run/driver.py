"""The one loop that has boxes computed: in order for a file, or as tasks in any order."""

import collections
import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from .._image.lazy import Block, Box
from .._jit.threads import limited_threads, thread_count
from .._storage.digests import Digests, noting
from .._storage.places import Draft, Place
from .._workers import Result, Worker, map_on_threads
from . import blocks
from .blocks import Blocks, Limits
from .cluster import Cluster

_TASKS_PER_WORKER_THREAD = 8  # so that all workers finish at nearly the same time
# Without a cluster, one task uses several cores. So tasks can be few and large, which means that
# fewer chunks are decoded twice for the halos, and that less memory is new to the process.
_LOCAL_TASKS, _CORES_PER_TASK = 4, 4
_WAITING_TASKS = 3  # so many more tasks can wait for a server while the others compute


def limits_for(max_memory: int, cluster: Cluster | None, has_server: bool) -> Limits:
    if cluster:
        return Limits(max_memory, 1, _TASKS_PER_WORKER_THREAD * cluster.threads)
    at_once = max(thread_count() // _CORES_PER_TASK, 1) + _WAITING_TASKS * has_server
    return Limits(max_memory, at_once, _LOCAL_TASKS)


def _run_task(
    task: Callable[[], Result], draft: Draft, source: Place, threads: int
) -> tuple[Result, Digests]:
    """Also return the digests of the input's files that it has read."""
    draft.check()
    digests: Digests = {}
    with limited_threads(threads), noting(source, digests):
        return task(), digests


def _each_measured(
    each: Blocks, boxes: Sequence[Box], measure: Callable[[Box, Block], Result]
) -> list[Result]:
    return [measure(box, each.read(box)) for box in boxes]


class Driver(NamedTuple):
    """Does the work for one output, on threads or on a cluster."""

    source: Place
    draft: Draft
    cluster: Cluster | None
    digests: Digests
    """It gets those of the input's files as they are read."""
    report: Callable[[float], None] = lambda share: None
    """It is called with each share of the work that is done."""

    def for_share(self, share: float) -> "Driver":
        """Return the driver for a part of the work."""
        return self._replace(report=lambda done: self.report(done * share))

    def _call(self, task: Callable[[], Result], threads: int) -> Result:
        work = functools.partial(_run_task, task, self.draft, self.source)
        result, digests = self.cluster.call(work) if self.cluster else work(threads)
        self.digests.update(digests)
        return result

    def run(
        self, tasks: Sequence[Callable[[], Result]], at_once: int, take: Callable[[Result], Any]
    ) -> None:
        """Give `take` one result at a time, in any order, until it returns True."""
        cores, lock, has_enough = thread_count(), threading.Lock(), False

        def run_one(task: Callable[[], Result]) -> None:
            nonlocal has_enough
            if not has_enough:
                result = self._call(task, cores)
                with lock:
                    has_enough |= take(result) is True

        map_on_threads(run_one, tasks, self.cluster.calls_at_once if self.cluster else at_once)

    def survey(
        self, each: Blocks, measure: Callable[[Box, Block], Result], take: Callable[[Result], bool]
    ) -> None:
        """Have every block measured where it is computed, so that only the small results travel."""
        tasks = [functools.partial(_each_measured, each, boxes, measure) for boxes in each.groups()]

        def take_all(results: list[Result]) -> bool:
            self.report(1 / len(tasks))
            return any(map(take, results))

        self.run(tasks, each.at_once, take_all)
        each.forget()

    def in_order(
        self, images: Sequence[Blocks], cleanup: contextlib.ExitStack
    ) -> Iterator[tuple[Blocks, Box, Block]]:
        """Yield the blocks of all images. If the memory allows, the next are computed meanwhile."""
        cleanup.enter_context(noting(self.source, self.digests))
        boxes = [(each, box) for each in images for group in each.groups() for box in group]

        def read(each: Blocks, box: Box) -> tuple[Blocks, Box, Block]:
            return each, box, each.read(box)

        is_large = sum(each.image.info.size for each in images) > blocks.BLOCK_BYTES
        ahead = min(len(boxes), *(each.at_once for each in images)) - 1 if is_large else 0
        if not ahead:
            return (read(*each) for each in boxes)
        return _ahead([functools.partial(read, *each) for each in boxes], ahead, cleanup)


def _ahead(
    calls: Sequence[Callable[[], Result]], count: int, cleanup: contextlib.ExitStack
) -> Iterator[Result]:
    """Yield the results in order, while other threads work on the next `count`."""
    running = collections.deque[Any](Worker(call) for call in calls[:count])
    cleanup.callback(lambda: [worker.wait() for worker in running])
    for call in calls[count:]:
        running[0].wait()
        running.append(Worker(call))
        yield running.popleft().result()
    while running:
        yield running.popleft().result()

"""Work on a Dask cluster, with a stop that reaches its workers."""

import collections
import contextlib
import functools
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..._errors import RefusedValueError
from ..._jit.pool import thread_count
from ..._workers import Stop, Stopped, Worker, current_stop, stoppable
from .._streaming.stream import Item

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.05
_STOP_SECONDS = 0.5

_stops: dict[str, Stop] = {}
"""On a worker, by the token of a client."""


_running: set[tuple[str, int]] = set()
"""On a worker, the token and the thread of each task."""


def _stop_on_worker(token: str) -> None:
    """Wait briefly for its tasks, so that none writes after the client has cleaned up."""
    _stops.setdefault(token, Stop()).set()
    end = time.monotonic() + _STOP_SECONDS
    while any(each == token for each, _ in list(_running)) and time.monotonic() < end:
        time.sleep(_POLL_SECONDS / 5)


def _run_on_worker(
    item: Any, work: Callable[[Any, int], Any], token: str, slots: dict[str, int]
) -> Any:
    """Use this task's share of the machine's cores, and no more."""
    from distributed import get_worker

    worker = get_worker()
    threads = max(1, thread_count() // max(slots.get(worker.ip, 0), worker.state.nthreads))
    _running.add(task := (token, threading.get_ident()))
    try:
        with stoppable(_stops.setdefault(token, Stop()), sets_on_error=False):
            return work(item, threads)
    except Stopped:
        raise InterruptedError("the work was stopped") from None
    finally:
        _running.discard(task)


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client, self._token = client, uuid.uuid4().hex

    def stop(self) -> None:
        """Tell the running tasks, but wait only briefly for a worker that does not answer."""
        Worker(self._tell_workers).wait(_STOP_SECONDS)

    @contextlib.contextmanager
    def stopped_on_error(self) -> Iterator[None]:
        with current_stop().holding(lambda: None, self.stop):
            try:
                yield
            except BaseException:
                self.stop()
                raise

    def thread_count(self) -> int:
        return max(sum(self.client.nthreads().values()), 1)

    def _tell_workers(self) -> None:
        self.client.run(_stop_on_worker, self._token, on_error="ignore")

    def as_finished(
        self, work: Callable[[Item, int], Any], items: Sequence[Item]
    ) -> Iterator[tuple[int, Any]]:
        """Yield each item's index and the finished future of `work(item, threads)`."""
        from distributed import as_completed

        slots: collections.Counter[str] = collections.Counter()
        for address, threads in self.client.nthreads().items():
            slots[address.rpartition("://")[2].rpartition(":")[0].strip("[]")] += threads
        task = functools.partial(_run_on_worker, work=work, token=self._token, slots=dict(slots))
        indices = {future: n for n, future in enumerate(self.client.map(task, items, pure=False))}
        finished = as_completed(indices, loop=self.client.loop)
        while indices:
            current_stop().check()
            if not finished.has_ready():
                time.sleep(_POLL_SECONDS)
            for future in finished.next_batch(block=False):
                yield indices.pop(future), future
                future.release()  # or it would run again if its worker died


@contextlib.contextmanager
def connected(address: str) -> Iterator[Cluster]:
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
        yield Cluster(client)

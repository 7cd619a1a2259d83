"""Work on a Dask cluster. Its workers are checked first, and a stop reaches them."""

import collections
import contextlib
import functools
import math
import os
import pickle
import pkgutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from .._errors import RefusedRunError, RefusedValueError
from .._jit.threads import thread_count
from .._storage.claims import new_claim
from .._storage.places import Place
from .._workers import POLL_SECONDS, Result, Stop, Stopped, Worker, current_stop, stoppable

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 15
_LAST_WORKER_SECONDS = 120  # a queueing system may need that long to replace the last one
_LEAST_CALLS = 32
_STOP_SECONDS = 0.5

_stops: dict[str, Stop] = {}
"""On a worker: the `Stop` for each client, by that client's token."""


_running: set[tuple[str, int]] = set()
"""On a worker, the token and the thread of each task."""


def _stop_on_worker(token: str) -> None:
    """Cancel a client's tasks, and wait briefly so that none writes after the client's cleanup."""
    _stops.setdefault(token, Stop()).set()
    end = time.monotonic() + _STOP_SECONDS
    while any(each == token for each, _ in list(_running)) and time.monotonic() < end:
        time.sleep(POLL_SECONDS / 10)


def _run_on_worker(
    work: Callable[[int], Any], token: str, slots: dict[str, int], version: str
) -> Any:
    """Use this task's share of the machine's cores, and no more."""
    from distributed import get_worker

    worker = get_worker()
    # This worker may have joined after all were checked.
    _check_version(worker.address, __version__, version)
    threads = max(1, thread_count() // max(slots.get(worker.ip, 0), worker.state.nthreads))
    _running.add(task := (token, threading.get_ident()))
    try:
        with stoppable(_stops.setdefault(token, Stop()), sets_on_error=False):
            return work(threads)
    except Stopped:
        raise RefusedRunError("the work was stopped") from None
    finally:
        _running.discard(task)


def _check_version(address: str, found: object, wanted: str) -> None:
    if found != wanted:
        state = f"has dles-numba {found}" if isinstance(found, str) else "lacks dles-numba"
        raise RefusedRunError(f"the worker {address} {state}; install {wanted} on all workers")


class _Task(NamedTuple):
    """A call that runs when it is unpickled.

    So the scheduler sees only bytes, and needs no import.
    """

    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_on_worker, self.arguments


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client, self._token = client, uuid.uuid4().hex
        self._slots: collections.Counter[str] = collections.Counter()  # threads by machine
        self._last_looked, self._last_seen = -math.inf, time.monotonic()
        self._is_stopped = False

    @property
    def threads(self) -> int:
        return max(self._slots.total(), 1)

    @property
    def calls_at_once(self) -> int:
        """So many tasks keep every worker busy, also one that joins later."""
        return max(2 * self.threads, _LEAST_CALLS)

    def _look_for_workers(self, patience: float) -> None:
        """Count the workers, at most once a second. Raise if there has been none for too long."""
        if (now := time.monotonic()) - self._last_looked > 1:
            self._last_looked, slots = now, collections.Counter[str]()
            for address, threads in self.client.nthreads().items():
                slots[address.rpartition("://")[2].rpartition(":")[0].strip("[]")] += threads
            if slots:
                self._slots, self._last_seen = slots, now
        if self._last_looked - self._last_seen > patience:
            raise RefusedRunError(
                f"the scheduler at {self.client.scheduler.address} has had no workers for "
                f"{patience} s; start some first"
            )

    def _result(self, future: Any, patience: float) -> Any:
        is_done = threading.Event()
        future.add_done_callback(lambda _: is_done.set())
        try:
            while not is_done.wait(POLL_SECONDS):
                current_stop().check()
                self._look_for_workers(patience)
            return future.result()
        finally:
            future.release()  # otherwise Dask would run the finished task again if its worker died

    def check_workers(self, target: Place) -> None:
        """Raise unless there are workers, and all have this version and see the target's folder."""
        # An adaptive cluster starts a worker only when it has a task.
        self._result(self.client.submit(int, pure=False), _FIRST_WORKER_SECONDS)
        self._last_looked = -math.inf
        self._look_for_workers(_FIRST_WORKER_SECONDS)
        versions = self.client.run(
            pkgutil.resolve_name, "dles_numba:__version__", on_error="return"
        )
        for address, found in versions.items():
            if not isinstance(found, OSError):  # a worker that has just died
                _check_version(address, found, __version__)
        if target.is_local:  # for a bucket, each task checks that it sees the lease
            self._check_folder(target.path)

    def _check_folder(self, target: Path) -> None:
        probe = new_claim(target.absolute()).hidden()
        probe.parent.mkdir(parents=True, exist_ok=True)
        with current_stop().holding(probe.touch, probe.unlink):
            try:
                answers = self.client.run(os.path.exists, str(probe), on_error="ignore")
            finally:
                probe.unlink(missing_ok=True)
        if blind := [address for address, is_seen in answers.items() if not is_seen]:
            raise RefusedRunError(
                f"the worker {blind[0]} does not see the folder {probe.parent}; "
                "write to a disk that all workers share"
            )

    def call(self, work: Callable[[int], Result]) -> Result:
        """Return `work(threads)` from a worker. If that one dies, another takes over."""
        task = pickle.dumps(_Task((work, self._token, dict(self._slots), __version__)))
        submit = functools.partial(
            self.client.submit, pickle.loads, task, key=f"dles-{uuid.uuid4().hex}"
        )
        # Cleanups run in reverse order, so the workers are canceled before their files are
        # removed.
        with current_stop().holding(submit, self.stop) as future:
            result: Result = self._result(future, _LAST_WORKER_SECONDS)
        return result

    def stop(self) -> None:
        """Tell the running tasks, but wait only briefly for a worker that does not answer."""
        if not self._is_stopped:
            self._is_stopped = True
            Worker(self._tell_workers).wait(_STOP_SECONDS)

    def _tell_workers(self) -> None:
        self.client.run(_stop_on_worker, self._token, on_error="ignore")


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
        cluster = Cluster(client)
        try:
            yield cluster
        except BaseException:
            current_stop().set()  # cancel now, while the client is still connected to the workers
            raise

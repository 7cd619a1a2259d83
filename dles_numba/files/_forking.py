"""Copies of this process, for batches of small files.

Half the time for such a file passes in Python, where threads would wait for each other. Only the
command forks, and only on Linux: a host program may hold anything that a fork would break.
"""

import contextlib
import contextvars
import ctypes
import functools
import multiprocessing
import os
import queue
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection
from typing import Any

from .._errors import RefusedRunError
from .._jit.threads import thread_count
from .._run.blocks import BLOCK_BYTES
from .._run.memory import Budget
from .._storage.claims import clear_leftovers
from .._storage.places import Existing, Place
from .._storage.syncing import is_on_local_disk
from .._workers import STOPPING_SIGNALS, Item, Result, Worker, as_finished, current_stop, stoppable
from ._jobs import Job, Outcome
from ._planning import JobPlan
from ._running import DryRunner, Runner
from ._settings import Settings

_SMALL_BYTES = BLOCK_BYTES // 4
_LEAST_JOBS_PER_CHILD = 8
MOST_JOBS_WITHOUT_FORK = 4 * _LEAST_JOBS_PER_CHILD
# Spare children compute while others wait for a disk, or much longer for a server.
_CORES_PER_SPARE, _SPARE_FOR_SERVER = 8, 5
_CHILD_BYTES = 2**24  # what a child takes beside its pixels
_SIGNAL_AT_PARENTS_DEATH = 1  # an option of Linux's prctl


def _serve(function: Callable[[Any], Any], pipe: Connection, parent: int) -> None:
    """Run in a child: answer calls until the parent sends SIGTERM, then clean up and exit."""
    ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL)

    def answer() -> None:
        try:
            while os.getppid() == parent:
                pipe.send(function(pipe.recv()))
        finally:
            os.kill(os.getpid(), signal.SIGTERM)

    with stoppable() as stop:
        Worker(answer)
        signal.sigwait({signal.SIGTERM})
        stop.set()
        os._exit(0)


@contextlib.contextmanager
def _forked(function: Callable[[Item], Result], count: int) -> Iterator[Callable[[Item], Result]]:
    """Fork `count` children. Give `function` as it runs in one of them, for so many threads."""
    idle: queue.SimpleQueue[Connection] = queue.SimpleQueue()
    children: dict[Connection, Any] = {}

    def start() -> None:
        # Block signals, so that no child runs the parent's handler, which removes the parent's
        # files.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, STOPPING_SIGNALS)
        # If the system refuses more processes, we go on with fewer. Python warns about forking
        # beside another thread, but that one only waits, and holds no lock.
        with contextlib.suppress(OSError), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            for _ in range(count):
                ours, theirs = multiprocessing.Pipe()
                child = multiprocessing.get_context("fork").Process(
                    target=contextvars.Context().run, args=(_serve, function, theirs, os.getpid())
                )
                with theirs:
                    child.start()
                children[ours] = child
                idle.put(ours)
        signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def end() -> None:
        for child in children.values():
            child.terminate()
        for child in children.values():
            child.join()

    def call(item: Item) -> Result:
        try:
            pipe = idle.get_nowait()
            pipe.send(item)
        except (queue.Empty, OSError):  # this thread's child has died
            return function(item)
        try:
            result: Result = pipe.recv()
        except (EOFError, OSError):
            current_stop().check()
            children[pipe].join()  # only then are its locks sure to be free
            raise RefusedRunError("the process that worked on it was killed") from None
        idle.put(pipe)
        return result

    with current_stop().holding(start, end):
        try:
            yield call
        finally:
            end()


class _TooLarge(BaseException):
    """Ends a job that a child leaves to its parent. It is no failure."""


class _ChildRunner(Runner):
    """Takes only small files that fit its share of the run's memory."""

    def __init__(self, settings: Settings, children: int) -> None:
        super().__init__(settings, threads=1)
        self._share = self.budget.room // children - _CHILD_BYTES

    @contextlib.contextmanager
    def planned(self, job: Job, draft: Place) -> Iterator[JobPlan]:
        with super().planned(job, draft) as plan:
            if plan.pixel_bytes > _SMALL_BYTES or plan.memory > self._share:
                raise _TooLarge
            yield plan


def _in_child(runner: Runner, jobs: Sequence[Job], number: int) -> tuple[Any, ...] | None:
    """Return a small file's outcome. A child has inherited the jobs, so it answers without one."""
    try:
        return runner.run(jobs[number])[1:]
    except _TooLarge:
        return None


def _after_death(job: Job, settings: Settings) -> Outcome | None:
    """A child may die after an output got its name. A dry run then gives the notices."""
    clear_leftovers([job.target.path])
    if job.workspace:  # its rows have died with the child
        return None
    runner = DryRunner(settings)
    if not runner.run(job._replace(existing=Existing.RESUME)).is_skipped:
        return None
    return runner.run(job._replace(existing=Existing.REPLACE))._replace(job=job)


def run_forked(jobs: Sequence[Job], settings: Settings, left: list[Job]) -> Iterator[Outcome]:
    """Filter the small files, and put the others into `left`. A child that dies fails its file."""
    folders = jobs[0].source.parent.path, jobs[0].target.parent.path
    spare = 1 + thread_count() // _CORES_PER_SPARE
    if not all(map(is_on_local_disk, folders)):
        spare += _SPARE_FOR_SERVER
    most = Budget(settings.max_memory).room // (2 * _CHILD_BYTES)
    count = min(thread_count() + spare, len(jobs) // _LEAST_JOBS_PER_CHILD, most)
    if not count:
        left.extend(jobs)
        return
    with _forked(functools.partial(_in_child, _ChildRunner(settings, count), jobs), count) as call:

        def work(number: int) -> Outcome | None:
            job = jobs[number]
            try:
                answer = call(number)
            except RefusedRunError as error:
                return _after_death(job, settings) or Outcome(job, str(error))
            if answer is None:
                left.append(job)
                return None
            return Outcome(job, *answer)

        yield from filter(None, as_finished(work, range(len(jobs)), count))

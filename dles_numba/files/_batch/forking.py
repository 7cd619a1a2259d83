"""Copies of this process, for batches of small files.

Half the time for such a file passes in Python, where threads would wait for each other. Only the
command forks, and only on Linux: a host program may hold anything that a fork would break.
"""

import contextlib
import contextvars
import ctypes
import multiprocessing
import os
import queue
import signal
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

from ..._errors import RefusedRunError
from ..._workers import Item, Result, Worker, current_stop, stoppable

_SIGNAL_AT_PARENTS_DEATH = 1  # an option of Linux's prctl
_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def _serve(function: Callable[[Any], Any], pipe: Connection, parent: int) -> None:
    """Run in a child: answer calls until the parent sends SIGTERM, then clean up and exit."""
    ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL)

    def answer() -> None:
        try:
            while os.getppid() == parent:
                for result in function(pipe.recv()):
                    pipe.send(result)
                pipe.send(None)
        finally:
            os.kill(os.getpid(), signal.SIGTERM)

    with stoppable() as stop:
        Worker(answer)
        signal.sigwait({signal.SIGTERM})
        stop.set()
        os._exit(0)


@contextlib.contextmanager
def forked(
    function: Callable[[Item], Iterator[Result]], count: int
) -> Iterator[Callable[[Item], Iterator[Result]]]:
    """Fork `count` children. Give a function that yields what `function` yields in one of them.

    That may be used on up to `count` threads at once. No result may be None.
    """
    idle: queue.SimpleQueue[Connection] = queue.SimpleQueue()
    children: dict[Connection, Any] = {}

    def start() -> None:
        # Block signals, so that no child runs the parent's handler, which removes the parent's
        # files.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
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

    def call(item: Item) -> Iterator[Result]:
        try:
            pipe = idle.get_nowait()
            pipe.send(item)
        except (queue.Empty, OSError):  # this thread's child has died
            yield from function(item)
            return
        try:
            yield from iter(pipe.recv, None)
        except (EOFError, OSError):
            current_stop().check()
            children[pipe].join()  # only then are its locks sure to be free
            raise RefusedRunError("the process that worked on it was killed") from None
        idle.put(pipe)

    with current_stop().holding(start, end):
        try:
            yield call
        finally:
            end()

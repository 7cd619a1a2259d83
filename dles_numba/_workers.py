"""Python threads, and the one stop that reaches all of them and their kernels.

`concurrent.futures` has no place here: it refuses work once the main script has ended.
"""

import array
import collections
import contextlib
import contextvars
import math
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

POLL_SECONDS = 0.1  # on Windows, a wait with no timeout hides Ctrl-C


class Stopped(BaseException):
    """Unwinds a worker. Like `KeyboardInterrupt`, it is no failure of the work."""


class Stop:
    def __init__(self) -> None:
        self.flag = array.array("q", [0])
        """Kernels watch this."""
        self._lock = threading.Lock()
        self._undos: list[Callable[[], object]] = []

    @property
    def is_set(self) -> bool:
        return bool(self.flag[0])

    def check(self) -> None:
        if self.flag[0]:
            raise Stopped

    def set(self) -> None:
        """Stop all work, and undo at once what is held: a worker may be deep in a library."""
        with self._lock:
            self.flag[0] = 1
            undos, self._undos = self._undos, []
        for undo in reversed(undos):
            with contextlib.suppress(OSError):
                undo()

    def unless_stopped(self, action: Callable[[], Item]) -> Item:
        """Do something whole or not at all: a stop that comes meanwhile waits for its end."""
        with self._lock:
            self.check()
            return action()

    @contextlib.contextmanager
    def holding(self, make: Callable[[], Item], undo: Callable[[], object]) -> Iterator[Item]:
        """Make something that a stop must undo. After a stop nothing is made."""
        with self._lock:
            self.check()
            made = make()
            self._undos.append(undo)
        try:
            yield made
        finally:
            with self._lock, contextlib.suppress(ValueError):
                self._undos.remove(undo)

    @contextlib.contextmanager
    def finishing(self) -> Iterator[None]:
        """Have a stop wait for this step before it undoes the rest. Steps may run side by side."""
        is_done = threading.Event()
        with self.holding(lambda: None, is_done.wait):
            try:
                yield
            finally:
                is_done.set()


_stop: contextvars.ContextVar[Stop | None] = contextvars.ContextVar("stop", default=None)


def current_stop() -> Stop:
    """Return the stop of the enclosing `stoppable`, or else a new one."""
    return _stop.get() or Stop()


@contextlib.contextmanager
def stoppable(given: Stop | None = None, sets_on_error: bool = True) -> Iterator[Stop]:
    """Share a stop with all threads started within. The outermost block sets it if it raises."""
    if outer := _stop.get():
        yield outer
        return
    token = _stop.set(stop := given or Stop())
    try:
        yield stop
    except BaseException:
        if sets_on_error:
            stop.set()
        raise
    finally:
        _stop.reset(token)


class Worker(Generic[Result]):
    """Runs a call on a new thread, with the caller's stop and thread limit."""

    def __init__(self, function: Callable[..., Result], *arguments: Any) -> None:
        self._done = threading.Event()
        self._error: BaseException | None = None
        context = contextvars.copy_context()
        try:
            threading.Thread(target=context.run, args=(self._run, function, arguments)).start()
        except RuntimeError:  # Python is shutting down, or the system has no thread to spare
            context.run(self._run, function, arguments)

    def _run(self, function: Callable[..., Result], arguments: tuple[Any, ...]) -> None:
        try:
            self._result = function(*arguments)
        except BaseException as error:
            self._error = error
        finally:
            self._done.set()

    def wait(self, seconds: float = math.inf) -> None:
        end = time.monotonic() + seconds
        while not self._done.wait(POLL_SECONDS) and time.monotonic() < end:
            pass

    def result(self) -> Result:
        self.wait()
        if self._error is not None:
            raise self._error
        return self._result


def map_on_threads(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    """Return the results in order. The caller is one of the threads."""
    stop, remaining = current_stop(), iter(list(enumerate(items)))
    results: list[Any] = [None] * len(items)

    def work() -> None:
        try:
            for index, item in remaining:
                stop.check()
                results[index] = function(item)
        finally:  # after an error, the other threads are to begin nothing new
            collections.deque(remaining, maxlen=0)

    others = [Worker(work) for _ in range(min(threads, len(items)) - 1)]
    try:
        work()
    finally:
        for worker in others:
            worker.wait()
    for worker in others:
        worker.result()
    return results


def as_finished(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> Generator[Result, None, None]:
    """Yield the results as they come. The caller only waits, and never for a stopped thread."""
    stop = current_stop()
    results: queue.SimpleQueue[Result] = queue.SimpleQueue()
    is_over = threading.Event()

    def work() -> None:
        try:
            map_on_threads(lambda item: results.put(function(item)), items, threads)
        finally:
            is_over.set()

    worker = Worker(work)
    for _ in items:
        while True:
            stop.check()
            if is_over.is_set() and results.empty():
                worker.result()  # raises what ended it early
            with contextlib.suppress(queue.Empty):
                result = results.get(timeout=POLL_SECONDS)
                break
        yield result


announce_compiling: contextvars.ContextVar[Callable[[], None]] = contextvars.ContextVar(
    "announce_compiling", default=lambda: None
)
"""Called before each compilation, so that the command can explain the wait."""

may_fork = contextvars.ContextVar("may_fork", default=False)
"""Set by the command, which knows that its process is safe to copy."""

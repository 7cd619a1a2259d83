"""Python threads, and a way to cancel all of them together with their kernels.

A `Stop` is a cancellation token. Setting it makes each thread raise `Stopped` at its next check,
and at once removes the files that the threads have begun. `concurrent.futures` is not used, since
it refuses work once the main script has ended.
"""

import array
import collections
import contextlib
import contextvars
import math
import queue
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

POLL_SECONDS = 0.1  # on Windows, a wait with no timeout hides Ctrl-C


class Stopped(BaseException):
    """Ends a thread whose work was canceled. Like `KeyboardInterrupt`, it reports no failure."""


class Stop:
    def __init__(self) -> None:
        self.flag = array.array("q", [0])
        """Nonzero once the work is canceled. Kernels read this number while they run."""
        self._lock = threading.Lock()
        self._undos: list[Callable[[], object]] = []

    @property
    def is_set(self) -> bool:
        return bool(self.flag[0])

    def check(self) -> None:
        if self.flag[0]:
            raise Stopped

    def set(self) -> None:
        """Cancel all work, and run the registered cleanups here, the latest first.

        The threads cannot be left to do that, since one may be stuck in a library for long.
        """
        with self._lock:
            self.flag[0] = 1
            undos, self._undos = self._undos, []
        for undo in reversed(undos):
            with contextlib.suppress(OSError):
                undo()

    def unless_stopped(self, action: Callable[[], Item]) -> Item:
        """Run `action` unless the work is canceled. Canceling waits until it is done."""
        with self._lock:
            self.check()
            return action()

    @contextlib.contextmanager
    def holding(self, make: Callable[[], Item], undo: Callable[[], object]) -> Iterator[Item]:
        """Call `make`, and have a cancellation call `undo` for as long as the block lasts.

        If the work is canceled already, raise `Stopped` without calling `make`.
        """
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
        """Make a cancellation wait for this block, before it runs the cleanups registered earlier.

        Unlike with `unless_stopped`, several threads can be in such a block at once.
        """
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
    """Give the block a stop, which the threads started within it share.

    A nested block uses the outer one's. If the outermost block raises, the work is canceled.
    """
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
    """Like `map`, on so many threads, of which the caller is one."""
    stop, remaining = current_stop(), collections.deque(enumerate(items))
    results: list[Any] = [None] * len(items)

    def take() -> tuple[int, Item] | None:
        """Without the interpreter's lock, a shared iterator would give some items twice."""
        try:
            return remaining.popleft()
        except IndexError:
            return None

    def work() -> None:
        try:
            while (taken := take()) is not None:
                index, item = taken
                stop.check()
                results[index] = function(item)
        finally:  # after an error, the other threads are to begin nothing new
            remaining.clear()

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
    """Call `function` for each item, on so many threads, and yield each result as it comes.

    After a cancellation, raise without waiting for the threads.
    """
    stop, over = current_stop(), object()
    results: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def work() -> None:
        try:
            map_on_threads(lambda item: results.put(function(item)), items, threads)
        finally:
            results.put(over)

    worker = Worker(work)
    while True:
        stop.check()
        try:
            result = results.get(timeout=POLL_SECONDS)
        except queue.Empty:
            continue
        if result is over:
            return worker.result()  # raises the error that ended the threads early
        yield result


announce_compiling: contextvars.ContextVar[Callable[[], None]] = contextvars.ContextVar(
    "announce_compiling", default=lambda: None
)
"""Called before each compilation, so that the command can explain the wait."""

STOPPING_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
"""On these the command cleans up, and ends."""

may_fork = contextvars.ContextVar("may_fork", default=False)
"""Set by the command, which knows that its process is safe to copy."""


Value = TypeVar("Value")


class lazy(Generic[Value]):
    """`functools.cached_property` without its lock in Python 3.11, which a fork can leave held."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value: Value = vars(instance).setdefault(self._compute.__name__, self._compute(instance))
        return value

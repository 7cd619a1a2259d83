"""Work off the interface's thread, of which only the latest counts."""

import contextlib
import threading
from collections.abc import Callable, Iterable
from typing import Any

from qtpy.QtCore import QObject, Signal

from .._errors import RefusalError
from .._workers import Stop, Stopped, announce_compiling, stoppable


def describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return str(error) if isinstance(error, RefusalError) else f"{type(error).__name__}: {error}"


class Background(QObject):
    """Runs one job at a time. Signals come on the interface's thread, and none for a stale job."""

    yielded, compiling, failed, finished = Signal(object), Signal(), Signal(str), Signal()
    _happened = Signal(object, str, tuple)

    def __init__(self) -> None:
        super().__init__()
        self._stop, self._turn = Stop(), threading.Lock()
        self.is_compiling = False
        """A compilation cannot be stopped, so a new job may have to wait for that of the last."""
        self._happened.connect(self._pass_on)

    def _pass_on(self, stop: Stop, signal: str, arguments: tuple[Any, ...]) -> None:
        if not stop.is_set:
            getattr(self, signal).emit(*arguments)

    def cancel(self) -> None:
        self._stop.set()

    def start(self, job: Callable[[], Iterable[Any]]) -> None:
        """Stop the job before it, also in the middle of a kernel."""
        self.cancel()
        self._stop = Stop()
        threading.Thread(target=self._run, args=(job, self._stop)).start()

    def _run(self, job: Callable[[], Iterable[Any]], stop: Stop) -> None:
        def tell(signal: str, *arguments: Any) -> None:
            stop.check()
            self._happened.emit(stop, signal, arguments)

        def announce() -> None:
            self.is_compiling = True
            tell("compiling")

        announce_compiling.set(announce)
        with self._turn, stoppable(stop, sets_on_error=False), contextlib.suppress(Stopped):
            stop.check()
            try:
                for result in job():
                    tell("yielded", result)
                tell("finished")
            except Exception as error:
                tell("failed", describe(error))
            finally:
                self.is_compiling = False

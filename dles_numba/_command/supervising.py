"""Running a subcommand: plain errors, one notice of compiling, and a prompt stop."""

import contextlib
import functools
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable

import click

from .._errors import RefusalError
from .._options import printable
from .._workers import Result, Stop, Worker, announce_compiling, stoppable

_STOPPING_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def _quiet_libraries() -> None:
    """Silence the libraries' own messages, since we report each failure once ourselves."""
    for name in ("tifffile", "imagecodecs", "PIL"):
        logging.getLogger(name).addHandler(logging.NullHandler())
    warnings.filterwarnings("ignore", module="PIL|tifffile")


def _compile_notice() -> Callable[[], None]:
    is_said = threading.Lock()

    def say() -> None:
        if sys.stderr.isatty() and is_said.acquire(blocking=False):
            from tqdm import tqdm

            text = "Compiling kernels for this kind of image; later runs find them in the cache."
            tqdm.write(text, sys.stderr)

    return say


def _end(stop: Stop, number: int, frame: object) -> None:
    """Handle Ctrl-C: clean up and exit, without waiting for threads that cannot be interrupted."""
    for each in _STOPPING_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    stop.set()
    with contextlib.suppress(OSError):
        os.write(2, b"\nStopped.\n")
    if os.name == "posix":  # a shell ends its loop only if the signal itself ended us
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(128 + number)


def supervise(work: Callable[[], Result]) -> Result:
    """Run `work` on another thread, so that this one is always free to see a signal."""
    _quiet_libraries()
    with contextlib.ExitStack() as cleanup:
        stop = cleanup.enter_context(stoppable())
        cleanup.callback(announce_compiling.reset, announce_compiling.set(_compile_notice()))
        for number in _STOPPING_SIGNALS:
            if signal.getsignal(number) != signal.SIG_IGN:
                previous = signal.signal(number, functools.partial(_end, stop))
                cleanup.callback(signal.signal, number, previous)
        try:
            return Worker(work).result()
        except (RefusalError, OSError) as error:
            raise click.ClickException(printable(str(error))) from None

"""Settings for the whole process. Only the command makes them, never a call in a host program."""

import atexit
import contextlib
import ctypes
import gc
import importlib
import os
import sys
from collections.abc import Iterator
from typing import Any

from .._workers import may_fork

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_MAX, _ARENA_MAX = -1, -2, -4, -8  # glibc's numbers for them


def tune_process() -> None:
    """Call this before NumPy is imported."""
    # Our work makes little garbage, and at the exit none needs collecting.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # NumPy would start a thread for each core, and we multiply no large matrices.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Between two kernels, other threads decode and encode. An idle pool must leave them the cores.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    if sys.platform == "linux":
        may_fork.set(True)
        # glibc gives each large block back to the system, which must then zero it anew. With one
        # heap for all threads and all sizes, each block of an image reuses the memory of the last.
        with contextlib.suppress(AttributeError, OSError):
            set_option = ctypes.CDLL(None).mallopt
            set_option(_ARENA_MAX, 1)
            set_option(_MMAP_MAX, 0)
            set_option(_TRIM_THRESHOLD, 2**28)
            set_option(_TOP_PAD, 2**26)


def _import_numba_alone() -> None:
    """Numba takes 30 ms to import SciPy for its version, and YAML for a file that few have."""
    unneeded = {"scipy"} if os.path.exists(".numba_config.yaml") else {"scipy", "yaml"}
    hidden: dict[str, Any] = dict.fromkeys(unneeded - sys.modules.keys())
    sys.modules.update(hidden)  # importing a module that is None there fails
    try:
        importlib.import_module("numba")
    finally:
        for name in hidden:
            del sys.modules[name]


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Keep the garbage collector from searching what is imported, both now and later."""
    gc.disable()
    try:
        _import_numba_alone()
        yield
    finally:
        gc.freeze()
        gc.enable()

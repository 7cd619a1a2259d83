"""Running a pipeline on as many threads as is wanted and safe."""

import contextlib
import functools
import multiprocessing
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numba
import numpy as np

from .._numba_internals import is_pool_started
from .driver import (
    END_TILE,
    NEXT_TILE,
    PROGRESS_WORDS,
    STOPPED,
    WORKER_OVERHEAD,
    Words,
    run_parallel,
    run_serial,
)
from .linking import Pipeline

# Python sees Ctrl-C only between launches, so a launch should last about this long.
_LAUNCH_SECONDS = 0.1
_LONGEST_BLIND_TILE_SECONDS = 0.4
# Estimates assume the worst content, and ordinary content can be this much faster.
_MOST_SPEEDUP = 8
_FORKED_WITHOUT_EXEC = 0x40  # among the flags that Linux keeps for a process


def _is_forked_child() -> bool:
    """Tell whether this process was forked, perhaps before this module could notice."""
    with contextlib.suppress(OSError):
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        if flags & _FORKED_WITHOUT_EXEC:
            return True
    return multiprocessing.parent_process() is not None


class _Pool:
    """What is known about Numba's thread pool in this process."""

    lock = threading.Lock()
    inherited = is_pool_started() and _is_forked_child()


def _after_fork() -> None:
    _Pool.lock = threading.Lock()
    _Pool.inherited = is_pool_started()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


_this_thread = threading.local()


def limit_threads(count: int | None) -> None:
    """Set `thread_count` for the calling thread, or with None give it back to Numba."""
    _this_thread.count = count


def thread_count() -> int:
    """Return the number of threads that the calling thread may use."""
    if count := getattr(_this_thread, "count", None):
        return int(count)
    return int(numba.get_num_threads() if is_pool_started() else numba.config.NUMBA_NUM_THREADS)


def _start_pool() -> None:
    """Start Numba's threads, and undo its side effect of fixing the process start method."""
    if not is_pool_started():
        start_method = multiprocessing.get_start_method(allow_none=True)
        numba.get_num_threads()
        if start_method is None:
            multiprocessing.set_start_method(None, force=True)


def _can_enter_pool() -> bool:
    """GNU OpenMP dies in a forked child; workqueue aborts if other code enters it meanwhile."""
    if _Pool.inherited:
        return False
    _start_pool()
    return numba.threading_layer() != "workqueue" or threading.active_count() == 1


def _launch_on_python_threads(work: Callable[[int], None], workers: int, progress: Words) -> None:
    """The caller only waits, so it sees Ctrl-C even in the middle of a tile."""
    with ThreadPoolExecutor(workers) as pool:
        try:
            futures = [pool.submit(work, worker) for worker in range(workers)]
            while wait(futures, _LAUNCH_SECONDS).not_done:
                pass
        except BaseException:
            progress[STOPPED] = 1
            raise
    for future in futures:
        future.result()


def _launch(
    program: Words,
    axes: Words,
    images: tuple[int, ...],
    progress: Words,
    scratch: Words,
    tile_seconds: float,
) -> None:
    work = functools.partial(run_serial, program, axes, images, progress, scratch)
    lock = _Pool.lock
    if tile_seconds > _LONGEST_BLIND_TILE_SECONDS:
        _launch_on_python_threads(work, len(scratch), progress)
    elif len(scratch) == 1 or lock.locked():  # another call keeps the cores busy already
        work(0)
    else:
        with lock:
            if _can_enter_pool():
                run_parallel(program, axes, images, progress, scratch)
            else:
                _launch_on_python_threads(work, len(scratch), progress)


def run(
    pipeline: Pipeline,
    axes: Words,
    images: tuple[int, int, int, int],
    tiles: int,
    tile_seconds: float,
) -> bool:
    """Run `pipeline` on every tile, and return whether no kernel raised.

    `images` holds the address and size of the source's memory, then of the target's.
    `tile_seconds` estimates the longest time that one tile can take.
    """
    workers = 1 if tiles == 1 else min(tiles, thread_count())
    scratch = np.empty((workers, (pipeline.scratch_size + WORKER_OVERHEAD) // 8), np.int64)
    progress = np.zeros(PROGRESS_WORDS, np.int64)
    program = pipeline.program
    quota = safe_quota = workers * max(1, int(_LAUNCH_SECONDS / tile_seconds))
    done = 0
    while done < tiles:
        progress[NEXT_TILE] = done
        progress[END_TILE] = done = min(tiles, done + quota)
        started = time.perf_counter()
        _launch(program, axes, images, progress, scratch, tile_seconds)
        if progress[STOPPED]:
            return False
        was_quick = time.perf_counter() - started < _LAUNCH_SECONDS / 2
        quota = min(4 * quota, _MOST_SPEEDUP * safe_quota) if was_quick else safe_quota
    return True

"""Running a pipeline on as many threads as is wanted and safe."""

import functools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._workers import Stop, Worker, current_stop
from .driver import (
    END_TILE,
    FAILED,
    IS_DONE,
    NEXT_TILE,
    WORKER_OVERHEAD,
    Words,
    run_parallel,
    run_serial,
)
from .linking import STOP, Pipeline, Routine
from .pool import Pool, can_enter_pool, thread_count

# Python sees Ctrl-C only between launches, so a launch should last about this long.
_LAUNCH_SECONDS = 0.1
_LONGEST_BLIND_TILE_SECONDS = 0.4
# Estimates assume the worst content, and ordinary content can be this much faster.
_MOST_SPEEDUP = 8

_INSTANT_SECONDS = 1e-3
# Serves as the number of a job's only part, and as a stop flag that is never set.
_ZERO = np.zeros(1, np.int64)

KERNEL_BUG = "a kernel failed its bounds check; this is a bug in dles_numba"


def _launch_on_python_threads(work: Callable[[int], None], workers: int, stop: Stop) -> None:
    """Run on new threads. The caller only waits, so it sees Ctrl-C even in the middle of a tile."""
    started: list[Worker[None]] = []
    try:
        started.extend(Worker(work, worker) for worker in range(workers))
        for worker in started:
            worker.result()
    except BaseException:
        stop.set()
        for worker in started:
            worker.wait()  # it must not write to the caller's arrays after we have raised
        raise


def _launch(arguments: tuple[Words, ...], workers: int, tile_seconds: float, stop: Stop) -> None:
    work, lock = functools.partial(run_serial, *arguments), Pool.lock
    if tile_seconds > _LONGEST_BLIND_TILE_SECONDS:
        _launch_on_python_threads(work, workers, stop)
    elif workers == 1 or lock.locked():  # another call keeps the cores busy already
        work(0)
    else:
        with lock:
            if can_enter_pool():
                run_parallel(*arguments)
            else:
                _launch_on_python_threads(work, workers, stop)


def _run_pending(
    pipeline: Pipeline, memory: Sequence[int], progress: Words, tile_seconds: float
) -> None:
    tiles, stop = len(progress) - IS_DONE, current_stop()
    workers = 1 if tiles == 1 else min(tiles, thread_count())
    scratch = np.empty((workers, (pipeline.scratch_size + WORKER_OVERHEAD) // 8), np.int64)
    arenas = np.array([0, 0, 0, 0, stop.flag.buffer_info()[0], 8, *memory], np.int64)
    arguments = pipeline.program, arenas, np.frombuffer(stop.flag, np.int64), progress, scratch
    quota = safe_quota = workers * max(1, int(_LAUNCH_SECONDS / tile_seconds))
    done = 0
    while done < tiles:
        progress[NEXT_TILE] = done
        progress[END_TILE] = done = min(tiles, done + quota)
        started = time.perf_counter()
        _launch(arguments, workers, tile_seconds, stop)
        stop.check()
        was_quick = time.perf_counter() - started < _LAUNCH_SECONDS / 2
        quota = min(4 * quota, _MOST_SPEEDUP * safe_quota) if was_quick else safe_quota


def run(
    pipelines: Iterable[Pipeline], memory: Sequence[int], tiles: int, tile_seconds: float
) -> bool:
    """Give each tile to the first pipeline in which no kernel raises; return whether there is one.

    `memory` holds the address and the size of each `Arena`, from the axes on.
    `tile_seconds` estimates the longest time that one tile can take.
    """
    progress = np.zeros(IS_DONE + tiles, np.int64)
    for pipeline in pipelines:
        _run_pending(pipeline, memory, progress, tile_seconds)
        if not progress[FAILED]:
            return True
        progress[FAILED] = 0
    return False


def run_once(step: Routine, *arguments: Any, seconds: float = 0.0) -> Any:
    """Call a routine on this thread. If its last argument is `STOP`, Ctrl-C can end it early.

    `seconds` estimates its longest time, and decides how much care that takes.
    """
    if arguments[-1] is not STOP:
        return step(*arguments)
    if seconds < _INSTANT_SECONDS:
        return step(*arguments[:-1], _ZERO)
    stop, results = current_stop(), []

    def work(worker: int) -> None:
        results.append(step(*arguments[:-1], np.frombuffer(stop.flag, np.int64)))

    if seconds > _LONGEST_BLIND_TILE_SECONDS:
        _launch_on_python_threads(work, 1, stop)
    else:
        work(0)
    stop.check()
    return results[0]


def run_parts(step: Routine, count: int, *arguments: Any, seconds: float) -> None:
    """Call a routine for each part of a job, in `prange`. `seconds` is for all of them.

    It gets an array with the part's number before the other arguments.
    """
    if count == 1:
        run_once(step, _ZERO, *arguments, seconds=seconds)
        return
    pipeline = Pipeline()
    pipeline.add(step, pipeline.tile_number, *arguments)
    if not run([pipeline], (), count, seconds / count):
        raise IndexError(KERNEL_BUG)

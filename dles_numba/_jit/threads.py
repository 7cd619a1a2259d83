"""Running a pipeline over tiles, on as many threads as is wanted and safe."""

import contextlib
import contextvars
import functools
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from .._workers import Stop, Worker, current_stop
from .compiling import cached, inline
from .internals import REFERENCE_COUNTS, cgutils, compiler_lock, is_pool_started, pool_thread_count
from .linking import CACHE_LINE, ENTRY_TYPE, MOST_IMAGES, STOP, Arena, Pipeline, Routine
from .simd.vector import Lowering, primitive

_FORKED_WITHOUT_EXEC = 0x40  # among the flags that Linux keeps for a process


def _is_forked_child() -> bool:
    """Tell whether this process was forked, perhaps before this module could notice."""
    with contextlib.suppress(OSError):
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        if flags & _FORKED_WITHOUT_EXEC:
            return True
    is_child = multiprocessing.parent_process() is not None
    return is_child and multiprocessing.get_start_method(allow_none=True) != "spawn"


class Pool:
    """What is known about Numba's thread pool in this process."""

    lock = threading.Lock()
    is_forked = _is_forked_child()


def _after_fork() -> None:
    compiler_lock.release()
    Pool.lock = threading.Lock()
    Pool.is_forked = True


if hasattr(os, "register_at_fork"):
    # A child would wait forever for a compilation that another thread had begun.
    os.register_at_fork(
        before=compiler_lock.acquire,
        after_in_parent=compiler_lock.release,
        after_in_child=_after_fork,
    )

_thread_limit = contextvars.ContextVar("thread_limit", default=0)


@contextlib.contextmanager
def limited_threads(count: int) -> Iterator[None]:
    """Set `thread_count` within the block, and in the workers that it starts."""
    token = _thread_limit.set(count)
    try:
        yield
    finally:
        _thread_limit.reset(token)


def thread_count() -> int:
    """Return the number of threads that the caller may use."""
    given = _thread_limit.get() or (is_pool_started() and pool_thread_count())
    return int(given or numba.config.NUMBA_NUM_THREADS)


def is_child_process() -> bool:
    return Pool.is_forked or multiprocessing.parent_process() is not None


is_pool_allowed = contextvars.ContextVar("is_pool_allowed", default=True)


def _start_pool() -> None:
    """Start Numba's threads, and undo its side effect of fixing the process start method."""
    with compiler_lock:
        start_method = multiprocessing.get_start_method(allow_none=True)
        numba.get_num_threads()
        if start_method is None:
            multiprocessing.set_start_method(None, force=True)


def can_enter_pool() -> bool:
    # GNU OpenMP hangs in a forked child if any library used it in the parent.
    if Pool.is_forked or not is_pool_allowed.get():
        return False
    if not is_pool_started():
        _start_pool()
    # workqueue aborts if other code enters it meanwhile.
    return numba.threading_layer() != "workqueue" or threading.active_count() == 1


Words = NDArray[np.int64]

NEXT_TILE, END_TILE, FAILED, IS_DONE = 0, 1, 16, 17  # FAILED has its own cache line
"""Indices into `progress`, which all workers share. From IS_DONE on, each tile has an entry."""

_SCRATCH = 2 * int(Arena.SCRATCH)
_ARENA_WORDS = 2 * (int(Arena.IMAGES) + MOST_IMAGES)
WORKER_OVERHEAD = 6 * CACHE_LINE
"""Bytes of a worker's scratch that go to its table of arenas and to alignment."""


@primitive
def _call_entry(address: Any, arguments: Any, arenas: Any) -> Lowering:
    def emit(context: Any, builder: Any, entry: Any, *addresses: Any) -> Any:
        frame, table = (builder.inttoptr(each, ENTRY_TYPE.args[0]) for each in addresses)
        exception = cgutils.alloca_once(builder, frame.type.pointee)
        return builder.call(
            builder.inttoptr(entry, ENTRY_TYPE.as_pointer()), [frame, exception, table]
        )

    return types.int32, emit


@primitive
def _fetch_and_increment(address: Any) -> Lowering:
    def emit(context: Any, builder: Any, value: Any) -> Any:
        word = ir.IntType(64)
        counter = builder.inttoptr(value, word.as_pointer())
        return builder.atomic_rmw("add", counter, word(1), "monotonic")

    return types.int64, emit


@inline
def _address(array: Words, index: int) -> Any:
    return np.int64(array.ctypes.data) + 8 * index


@inline
def _work(program: Words, arenas: Words, stop: Words, progress: Words, scratch: Words) -> None:
    """Take tiles from the shared counter until none is left, so that no thread idles.

    `arenas` has the address and the size of each `Arena`.
    """
    start = _ARENA_WORDS + -_address(scratch, _ARENA_WORDS) % CACHE_LINE // 8
    for index in range(len(arenas)):
        scratch[index] = arenas[index]
    scratch[_SCRATCH] = _address(scratch, start)
    while True:
        tile = scratch[start] = _fetch_and_increment(_address(progress, NEXT_TILE))
        if tile >= progress[END_TILE] or stop[0]:
            return
        step, has_raised = program.size * progress[IS_DONE + tile], 0
        while step < program.size and not (has_raised or stop[0]):
            has_raised = _call_entry(
                program[step], _address(program, step + 2), _address(scratch, 0)
            )
            step += program[step + 1]
        if has_raised:
            progress[FAILED] = 1
        else:
            progress[IS_DONE + tile] = 1


def _run_serial(
    program: Words, arenas: Words, stop: Words, progress: Words, scratch: Words, worker: int
) -> None:
    _work(program, arenas, stop, progress, scratch[worker])


def _run_parallel(
    program: Words, arenas: Words, stop: Words, progress: Words, scratch: Words
) -> None:
    for worker in numba.prange(len(scratch)):
        _work(program, arenas, stop, progress, scratch[worker])


_DRIVERS = cached(_run_serial), cached(_run_parallel, parallel=True, **REFERENCE_COUNTS)


@functools.cache
def _machine_code(is_parallel: bool) -> Any:
    """State the types. To find them itself, Numba would spend 10 ms on importing `numpy.ma`."""
    arrays = (types.int64[::1],) * 4 + (types.int64[:, ::1],)
    return _DRIVERS[is_parallel].compile(arrays if is_parallel else (*arrays, types.int64))


def run_serial(*arguments: Any) -> None:
    _machine_code(False)(*arguments)


def run_parallel(*arguments: Any) -> None:
    _machine_code(True)(*arguments)


def compile_drivers() -> None:
    """Compile both, whatever the number of threads is here."""
    for is_parallel in (False, True):
        _machine_code(is_parallel)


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
    if tiles == 1 and tile_seconds < _INSTANT_SECONDS:  # a small call has no time for pacing
        progress[NEXT_TILE], progress[END_TILE] = 0, 1
        run_serial(*arguments, 0)
        stop.check()
        return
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

"""The loops that run a pipeline over tiles: one serial, and the `prange` around it."""

import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from .._numba_internals import REFERENCE_COUNTS
from .._simd.vector import Lowering, primitive
from .compiling import cached, inline
from .linking import CACHE_LINE, ENTRY_TYPE, MOST_IMAGES, Arena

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
        pointers = [builder.inttoptr(each, ENTRY_TYPE.args[0]) for each in addresses]
        return builder.call(builder.inttoptr(entry, ENTRY_TYPE.as_pointer()), pointers)

    return types.int64, emit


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

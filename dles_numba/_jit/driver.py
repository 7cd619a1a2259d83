"""The loops that run a pipeline over tiles: one serial, and the `prange` around it."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from .._numba_internals import REFERENCE_COUNTS
from .._simd.vector import Lowering, primitive
from .compiling import cached, inline
from .linking import CACHE_LINE, ENTRY_TYPE, Region

Words = NDArray[np.int64]

NEXT_TILE, END_TILE, STOPPED, PROGRESS_WORDS = 0, 1, 16, 17  # STOPPED has its own cache line
"""The entries of `progress`, which all workers share."""

_, _SCRATCH, _SOURCE, _TARGET, _AXES, _STOP = (2 * int(region) for region in Region)
_REGION_WORDS = 2 * len(Region)
WORKER_OVERHEAD = 4 * CACHE_LINE
"""Bytes of a worker's scratch that go to its table of regions and to alignment."""


@primitive
def _call_entry(address: Any, arguments: Any, regions: Any) -> Lowering:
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
def _work(
    program: Words,
    axes: Words,
    images: tuple[int, int, int, int],
    progress: Words,
    scratch: Words,
) -> None:
    """Take tiles from the shared counter until none is left, so that no thread idles."""
    start = _REGION_WORDS + -_address(scratch, _REGION_WORDS) % CACHE_LINE // 8
    scratch[0] = 0
    scratch[_SCRATCH], scratch[_SCRATCH + 1] = _address(scratch, start), 0
    scratch[_SOURCE], scratch[_SOURCE + 1], scratch[_TARGET], scratch[_TARGET + 1] = images
    scratch[_AXES], scratch[_AXES + 1] = _address(axes, 0), 8 * axes.size
    scratch[_STOP], scratch[_STOP + 1] = _address(progress, STOPPED), 8
    while True:
        scratch[start] = _fetch_and_increment(_address(progress, NEXT_TILE))
        if scratch[start] >= progress[END_TILE]:
            return
        step = 0
        while step < program.size:
            if _call_entry(program[step], _address(program, step + 2), _address(scratch, 0)):
                progress[STOPPED] = 1
            if progress[STOPPED]:
                return
            step += program[step + 1]


def _run_serial(
    program: Words,
    axes: Words,
    images: tuple[int, int, int, int],
    progress: Words,
    scratch: Words,
    worker: int,
) -> None:
    _work(program, axes, images, progress, scratch[worker])


def _run_parallel(
    program: Words, axes: Words, images: tuple[int, int, int, int], progress: Words, scratch: Words
) -> None:
    for worker in numba.prange(len(scratch)):
        _work(program, axes, images, progress, scratch[worker])


run_serial = cached(_run_serial)
run_parallel = cached(_run_parallel, parallel=True, **REFERENCE_COUNTS)

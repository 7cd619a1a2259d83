"""Chains of kernels, called through pointers.

Numba optimizes a callee again inside each of its callers, so one function that called
every kernel would take minutes to compile for all dtypes and methods. Instead each
kernel is compiled once per signature, and a `Pipeline` lists their addresses with their
arguments. One small driver then runs any pipeline.
"""

import enum
import functools
import itertools
import math
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import DTypeLike, NDArray

from .._workers import lazy
from .compiling import CodeFiles, before_compiling, cached
from .internals import cgutils, compile_helper, compile_ir, compiler_lock

_WORD = ir.IntType(64)
ENTRY_TYPE = ir.FunctionType(cgutils.int32_t, [_WORD.as_pointer()] * 3)
"""`failed = entry(arguments, exception, arenas)`. A kernel that raises sets `exception`."""

CACHE_LINE = 64


class Arena(enum.IntEnum):
    """Memory whose address and size are known only when a pipeline runs."""

    ABSOLUTE = 0
    SCRATCH = 1
    STOP = 2
    AXES = 3
    IMAGES = 4
    """The first image; any others follow."""


MOST_IMAGES = 5


class Buffer(NamedTuple):
    """Stands for an array argument that lies in an arena. With no shape, it is the whole arena."""

    arena: int
    dtype: np.dtype[Any]
    offset: int = 0
    shape: tuple[int, ...] = ()

    def view(self, dtype: DTypeLike) -> "Buffer":
        """Return the same bytes as a 1-D array of `dtype`."""
        dtype = np.dtype(dtype)
        size = math.prod(self.shape) * self.dtype.itemsize // dtype.itemsize
        return Buffer(self.arena, dtype, self.offset, (size,))

    def tail(self, start: int) -> "Buffer":
        """Return `self[start:]`, for a 1-D buffer."""
        offset = self.offset + start * self.dtype.itemsize
        return Buffer(self.arena, self.dtype, offset, (self.shape[0] - start,))

    def rows(self) -> tuple["Buffer", ...]:
        """Return the rows of a 2-D buffer."""
        count, size = self.shape
        flat = self.view(self.dtype)
        return tuple(flat.tail(row * size)._replace(shape=(size,)) for row in range(count))


STOP = Buffer(Arena.STOP, np.dtype(np.int64))
"""One number that turns nonzero when the caller gives up. Long kernels watch it."""


class Kernel:
    """A serial nopython function that can be a step of a `Pipeline`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__doc__ = function.__doc__


class Routine(Kernel):
    """A kernel that Python can also call, on whole arrays. That way it may return a number."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._compiled: dict[Any, Callable[..., Any]] = {}

    @lazy
    def dispatcher(self) -> Any:
        return cached(self.function)

    def __call__(self, *arguments: Any) -> Any:
        """Choose the machine code here: Numba 0.60 can mistake one long tuple for another."""
        key = _dtypes_of(arguments)
        if (compiled := self._compiled.get(key)) is None:
            signature = tuple(_numba_type(_kind_of(each)) for each in arguments)
            compiled = self._compiled[key] = self.dispatcher.compile(signature)
        return compiled(*arguments)


def _dtypes_of(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Like `_kind_of`, but quicker, as an argument of a routine always has the same axes."""
    kinds: list[Any] = [type(values)]
    for each in values:
        if (kind := type(each)) is int:
            kinds.append(kind)
        elif isinstance(each, np.ndarray):
            assert each.flags.c_contiguous
            kinds.append(each.dtype)
        else:
            kinds.append(_dtypes_of(each) if isinstance(each, tuple) else kind)
    return tuple(kinds)


kernel, routine = Kernel, Routine


def _kind_of(argument: Any) -> Any:
    """Describe an argument's type in plain tuples, which hash much faster than Numba's types."""
    if isinstance(argument, Buffer | np.ndarray):
        return np.ndarray, argument.dtype, len(argument.shape) or 1
    if isinstance(argument, tuple):
        return type(argument), *map(_kind_of, argument)
    return (float,) if isinstance(argument, float | np.floating) else (int,)


def _numba_type(kind: tuple[Any, ...]) -> Any:
    python_type, *details = kind
    if python_type is np.ndarray:
        return types.Array(numba.from_dtype(details[0]), details[1], "C")
    if issubclass(python_type, tuple):
        return types.BaseTuple.from_types(list(map(_numba_type, details)), python_type)
    return types.float64 if python_type is float else types.int64


def as_int64(bits: Any) -> int:
    """Kernels take whole numbers as int64, so the top bit of a mask becomes a sign."""
    return (int(bits) + 2**63) % 2**64 - 2**63


def _words_of(argument: Any) -> Iterator[int]:
    if isinstance(argument, Buffer):
        yield from (argument.arena, argument.offset, *(argument.shape or (-1,)))
    elif isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        yield from (Arena.ABSOLUTE, argument.ctypes.data, *argument.shape)
    elif isinstance(argument, tuple):
        for member in argument:
            yield from _words_of(member)
    elif isinstance(argument, float | np.floating):
        yield struct.unpack("q", struct.pack("d", argument))[0]
    else:
        yield as_int64(argument)


def _read_argument(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Emit the inverse of `_words_of`."""
    if isinstance(kind, types.BaseTuple):
        members = [_read_argument(context, builder, member, words) for member in kind]
        return context.make_tuple(builder, kind, members)
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))

    entry = builder.gep(builder.function.args[2], [builder.shl(next(words), _WORD(1))])
    address, arena_size = (builder.load(builder.gep(entry, [_WORD(n)])) for n in range(2))
    element = context.get_data_type(kind.dtype)
    data = builder.inttoptr(builder.add(address, next(words)), element.as_pointer())
    itemsize = _WORD(context.get_abi_sizeof(element))
    shape = [next(words) for _ in range(kind.ndim)]
    is_whole = builder.icmp_signed("<", shape[0], _WORD(0))
    shape[0] = builder.select(is_whole, builder.sdiv(arena_size, itemsize), shape[0])
    strides = [functools.reduce(builder.mul, shape[n + 1 :], itemsize) for n in range(kind.ndim)]
    array = cgutils.create_struct_proxy(kind)(context, builder)
    array.data, array.itemsize, array.nitems = data, itemsize, functools.reduce(builder.mul, shape)
    array.shape, array.strides = (cgutils.pack_array(builder, each) for each in (shape, strides))
    return array._getvalue()


def _emit_entry(step: Kernel, signature: tuple[Any, ...], context: Any, module: Any) -> None:
    """Emit a function of `ENTRY_TYPE`, into which the kernel is inlined."""
    before_compiling()
    _, emit_call = compile_helper(step.function, signature)
    builder = ir.IRBuilder(ir.Function(module, ENTRY_TYPE, module.name).append_basic_block())
    frame = builder.function.args[0]
    words = (builder.load(builder.gep(frame, [_WORD(n)])) for n in itertools.count())
    emit_call(
        context, builder, *[_read_argument(context, builder, kind, words) for kind in signature]
    )
    builder.ret(ENTRY_TYPE.return_type(0))


@functools.cache
def _link(step: Kernel, kinds: tuple[Any, ...]) -> tuple[int, Any]:
    """Return the address of a kernel's entry, and what owns the machine code."""
    signature = tuple(map(_numba_type, kinds))
    emit = functools.partial(_emit_entry, step, signature)
    with compiler_lock:
        return compile_ir(
            step.function.__name__, CodeFiles(step.function), ("entry", signature), emit
        )


class Pipeline:
    """The kernels that turn one tile of the source into one tile of the target."""

    def __init__(self) -> None:
        self.scratch_size = 0
        self.tile_number = self.allocate(np.int64, 1)
        """The driver sets this before each tile."""
        self._steps: list[tuple[Kernel, Sequence[Any]]] = []  # also keeps the tables alive

    def allocate(self, dtype: DTypeLike, *shape: int) -> Buffer:
        """Reserve an uninitialized array in each thread's scratch."""
        buffer = Buffer(Arena.SCRATCH, np.dtype(dtype), self.scratch_size, shape)
        size = math.prod(shape) * buffer.dtype.itemsize
        self.scratch_size += -(-size // CACHE_LINE) * CACHE_LINE
        return buffer

    def add(self, step: Kernel, *arguments: Any) -> None:
        """Append a call. Arguments are buffers, arrays, numbers, and tuples of those."""
        self._steps.append((step, arguments))

    @lazy
    def program(self) -> NDArray[np.int64]:
        """For each step: its entry, its length in words, and the arguments."""
        words: list[int] = []
        for step, arguments in self._steps:
            frame = list(_words_of(arguments))
            entry, _ = _link(step, tuple(map(_kind_of, arguments)))
            words += [entry, len(frame) + 2, *frame]
        return np.array(words, np.int64)

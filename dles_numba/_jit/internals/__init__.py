"""Every use of Numba beyond its documented API, each with its reason.

A new minor version of Numba can change any of them, which is why the dependency is capped.
"""

import functools
import sys
import uuid
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numba
from llvmlite import binding
from numba import types

# Helpers for emitting IR. Numba's guide to extensions uses them, but promises nothing.
from numba.core import cgutils as cgutils, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import _nrt_python
from numba.core.typing import templates
from numba.np.ufunc import parallel

from .lean import LEAN_COMPILER as LEAN_COMPILER, KernelLibrary, compile_helper as compile_helper

# On Windows, the prologue of a function with a large frame calls `__chkstk` through the register
# r11. If LLVM moves that prologue down into the function, which it calls shrink-wrapping, it
# overlooks that r11 may be in use there, and the kernel crashes. Only a global option forbids that.
if sys.platform == "win32":
    binding.set_option("dles_numba", "--enable-shrink-wrap=false")

# Kernels allocate nothing, so they need no reference counts, whose atomics stall loops.
NO_REFERENCE_COUNTS = {"_nrt": False}
# `prange` allocates its schedule.
REFERENCE_COUNTS = {"_nrt": True}
# It takes time to compile, and nothing is called through it.
NO_C_WRAPPER = {"no_cfunc_wrapper": True}

compiler_lock = global_compiler_lock
"""Held by whoever compiles or links: LLVM's state is shared by all threads."""

dumps: Callable[[Any], bytes] = serialize.dumps
"""Compiled code refers to objects that plain pickle cannot store."""


def is_pool_started() -> bool:
    """Tell whether Numba's threads are running. Every public way to ask would start them."""
    return bool(parallel._is_initialized)


def pool_thread_count() -> int:
    """`numba.get_num_threads` of a started pool, without its locks, which a fork can leave held."""
    return int(parallel._get_num_threads())


def declare_type(function: Callable[..., Any], result_type: Callable[..., Any]) -> None:
    """Type calls of `function`; `result_type(*argument_types)` is None where they do not fit.

    The public `overload` would compile a function for each vector operation.
    """

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = function
        # With a target, it is asked before the dozen that Numba has for an operator.
        metadata: ClassVar = {"target": "cpu"}

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            arguments = tuple(map(types.unliteral, arguments))
            result = result_type(*arguments)
            return None if result is None else templates.signature(result, *arguments)

    templates.infer_global(function, types.Function(Template))


def processor(context: Any) -> tuple[str, str, str]:
    """Return the triple, name and features that code is made for, after Numba's settings."""
    return context.codegen().magic_tuple()  # type: ignore[no-any-return]


def has_feature(name: str) -> bool:
    return f"+{name}" in processor(cpu_target.target_context)[2].split(",")


def checks_bounds(context: Any) -> bool:
    """Our own loads and stores obey `NUMBA_BOUNDSCHECK`, as Numba's do."""
    return bool(context.enable_boundscheck)


class Store(Protocol):
    def load(self, key: Any) -> Any: ...
    def save(self, key: Any, data: Any) -> None: ...


def compile_ir(
    name: str, store: Store, key: Any, emit: Callable[[Any, Any], None]
) -> tuple[int, Any]:
    """Return the address and the owner of the function that `emit(context, module)` adds.

    It must have the module's name. Numba has no public way to compile plain IR.
    """
    context = cpu_target.target_context
    generator, key = context.codegen(), (key, processor(context))
    _add_runtime_symbols()
    if stored := store.load(key):
        library = generator.unserialize_library(stored)
    else:
        library = KernelLibrary(generator, f"dles_numba.{name}.{uuid.uuid4().hex}")
        library.enable_object_caching()
        with context.push_code_library(library):
            emit(context, module := library.create_ir_module(library.name))
        library.add_ir_module(module)
        store.save(key, library.serialize_using_object_code())
    return library.get_pointer_to_function(library.name), library


@functools.cache
def _add_runtime_symbols() -> None:
    """Do the first half of `rtsys.initialize`.

    The second takes 30 ms to compile helpers, of which stored code has its own copies.
    """
    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


class _Cache:
    """What a dispatcher expects of its cache."""

    cache_path = None

    def __init__(self, store: Store, before_compiling: Callable[[], None]) -> None:
        self._store, self._before_compiling = store, before_compiling

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, and SciPy with it: half a second that
        # finished machine code has no use for. It needs only the runtime's symbols.
        _add_runtime_symbols()
        stored = self._store.load((signature, processor(context)))
        if not stored:
            self._before_compiling()
        return stored and compiler.CompileResult._rebuild(context, *stored)

    def save_overload(self, signature: Any, result: Any) -> None:
        assert not result.library.has_dynamic_globals, "it holds addresses of this process"
        self._store.save((signature, processor(result.target_context)), result._reduce())


def cached_dispatcher(
    function: Callable[..., Any], store: Store, before_compiling: Callable[[], None], **options: Any
) -> Any:
    """Like `njit(cache=True)`, which cannot be given another place to keep the code."""
    dispatcher = numba.njit(function, **options)
    dispatcher._cache = _Cache(store, before_compiling)
    return dispatcher

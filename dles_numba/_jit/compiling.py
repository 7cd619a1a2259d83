"""Decorators that compile on first use, and a disk cache that is safe to ship."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import caching, serialize
from numba.core.runtime import rtsys
from numba.extending import overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts, whose atomics stall loops.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINE_OPTIONS = {**_OPTIONS, "forceinline": True}


@functools.cache
def _source_digest() -> str:
    """Hash all compiled source: Numba alone misses edits to callees in other files."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    package = Path(__file__).parent.parent
    for folder in ("_jit", "_simd", "_kernels"):
        for path in sorted((package / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class _CacheFiles:
    """One file for each compiled signature.

    Numba numbers its files through a shared index, so two processes that save different
    signatures at once can leave the index pointing at the wrong machine code.
    """

    def __init__(self, folder: str, function_name: str) -> None:
        self._folder = Path(folder)
        self._function_name = function_name

    def _path(self, key: Any) -> Path:
        signature, processor = key[:2]
        variant = repr((signature, processor, numba.config.BOUNDSCHECK, sys.version_info[:2]))
        digest = hashlib.sha256(variant.encode()).hexdigest()[:20]
        return self._folder / f"{self._function_name}-{digest}.nbc"

    def load(self, key: Any) -> Any:
        try:
            with self._path(key).open("rb") as file:
                return pickle.load(file) if pickle.load(file) == _source_digest() else None
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, data: Any) -> None:
        partial = self._folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):  # a full disk only costs the next start its time
            try:
                partial.write_bytes(pickle.dumps(_source_digest()) + serialize.dumps(data))
                os.replace(partial, self._path(key))
            finally:
                partial.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._cache_file = _CacheFiles(self.cache_path, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, and SciPy with it: half a second that
        # finished machine code has no use for. It needs only the runtime's symbols.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # the folder may have become read-only
            super().save_overload(signature, data)


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """Return a nopython dispatcher that releases the GIL, cached on disk if that is possible."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError("dles_numba's kernels exist only compiled; unset NUMBA_DISABLE_JIT")
    dispatcher = numba.njit(function, nogil=True, **{**_OPTIONS, **options})
    with contextlib.suppress(RuntimeError):  # raised where no folder is writable
        dispatcher._cache = _Cache(function)
    return dispatcher


def cached_library(dispatcher: Any, signature: Any, build: Callable[[Any], None]) -> Any:
    """Return a library that `build` fills, kept in the disk cache beside a dispatcher's code."""
    codegen = dispatcher.targetctx.codegen()
    files = getattr(dispatcher._cache, "_cache_file", None)
    key = ("library", signature), codegen.magic_tuple()
    if files and (stored := files.load(key)):
        return codegen.unserialize_library(stored)
    library = codegen.create_library(f"dles_numba.{uuid.uuid4().hex}")
    library.enable_object_caching()
    build(library)
    if files:
        files.save(key, library.serialize_using_object_code())
    return library


def inline(function: Function) -> Function:
    """Let kernels call `function`, at no cost. It stays plain Python for other callers."""
    return cast(Function, register_jitable(**_INLINE_OPTIONS)(function))


def inline_cases(default: Function) -> Function:
    """Like `inline`, for a function with other bodies for some types of its first argument.

    Add those with `case`.
    """
    cases: list[tuple[Callable[[Any], bool], Callable[..., Any]]] = []

    @functools.wraps(default)
    def choose(*arguments: Any) -> Callable[..., Any]:
        return next((body for fits, body in cases if fits(arguments[0])), default)

    overload(default, jit_options=_INLINE_OPTIONS, strict=False)(choose)
    default.cases = cases  # type: ignore[attr-defined]
    return default


def case(function: Any, kind: Any) -> Callable[[Function], Function]:
    """Give an `inline_cases` function its body for one kind of first argument.

    `kind` is a named tuple class, `tuple` for plain tuples, or for vectors and arrays a
    Numba number type or a class of them.
    """

    def fits(given: Any) -> bool:
        if isinstance(given, types.BaseTuple):
            return getattr(given, "instance_class", tuple) is kind
        dtype = getattr(given, "dtype", None)
        return isinstance(dtype, kind) if isinstance(kind, type) else bool(dtype == kind)

    def register(body: Function) -> Function:
        function.cases.append((fits, body))
        return body

    return register

"""Decorators that compile on first use, and keep the machine code on disk.

Numba's own cache misses edits to callees in other files, ignores a folder that it cannot write,
and numbers its files through an index that two processes can leave pointing at the wrong code.
"""

import contextlib
import functools
import hashlib
import inspect
import itertools
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import types

from .. import __version__
from .._workers import announce_compiling, current_stop
from .internals import (
    LEAN_COMPILER,
    NO_C_WRAPPER,
    NO_REFERENCE_COUNTS,
    cached_dispatcher,
    compile_helper,
    dumps,
)
from .simd.vector import Lowering, define

_PACKAGE = Path(__file__).parent.parent
_COMPILED_FOLDERS = ("_jit", "_kernels", "_engine")
_SEAL_BYTES = hashlib.sha256().digest_size


@functools.cache
def source_digest(package: Path = _PACKAGE) -> str:
    """Hash all that may be compiled, or may hold a constant or a type that is."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    # Every process does this, and pathlib would take three times as long.
    walks = (os.walk(package / name) for name in _COMPILED_FOLDERS)
    for folder, subfolders, names in itertools.chain(*walks):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        for name in sorted(each for each in names if each.endswith(".py")):
            with open(path := os.path.join(folder, name), "rb", buffering=0) as file:
                digest.update(os.fsencode(path.removeprefix(str(package))) + file.readall())
    return digest.hexdigest()


def _candidate_folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "dles_numba")
    yield _PACKAGE / "__pycache__"
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    default = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    users = Path(os.path.expanduser(os.environ.get(variable) or default))
    if users.is_absolute():  # a user may have no home
        yield users / "dles_numba"


def _can_write(folder: Path) -> bool:
    probe = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


@functools.cache
def folders() -> tuple[list[Path], Path | None]:
    """Return the folders that are read, and the last of them if it can be written."""
    readable = []
    for folder in _candidate_folders():
        readable.append(folder)
        if _can_write(folder):
            return readable, folder
    return readable, None


def _seal(code: bytes) -> bytes:
    """Return a checksum that fails for code that is damaged, or was made from other sources."""
    return hashlib.sha256(source_digest().encode() + code).digest()


class CodeFiles:
    """The compiled forms of one function, a file for each."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def _file_name(self, key: Any) -> str:
        versions = __version__, numba.__version__, sys.version_info[:2]
        variant = repr((key, numba.config.BOUNDSCHECK, versions))
        return f"{self._name}-{hashlib.sha256(variant.encode()).hexdigest()[:20]}.nbc"

    def load(self, key: Any) -> Any:
        for folder in folders()[0]:
            with contextlib.suppress(OSError):
                stored = (folder / self._file_name(key)).read_bytes()
                if stored[:_SEAL_BYTES] == _seal(code := stored[_SEAL_BYTES:]):
                    return pickle.loads(code)
        return None

    def save(self, key: Any, data: Any) -> None:
        if (folder := folders()[1]) is None:
            return
        partial = folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):  # a full disk only costs the next start its time
            try:
                partial.write_bytes(_seal(code := dumps(data)) + code)
                os.replace(partial, folder / self._file_name(key))
            finally:
                partial.unlink(missing_ok=True)


Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {**NO_REFERENCE_COUNTS, **NO_C_WRAPPER, **LEAN_COMPILER, "error_model": "numpy"}


def before_compiling() -> None:
    current_stop().check()
    announce_compiling.get()()


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """Return a nopython dispatcher that releases the GIL, cached on disk if that is possible."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError("dles_numba's kernels exist only compiled; unset NUMBA_DISABLE_JIT")
    return cached_dispatcher(
        function, CodeFiles(function), before_compiling, nogil=True, **_OPTIONS | options
    )


def _call_of(body: Callable[..., Any], given: tuple[Any, ...]) -> Lowering:
    if not body.__code__.co_flags & inspect.CO_VARARGS:
        return compile_helper(body, given)
    named = body.__code__.co_argcount
    rest = types.Tuple(given[named:])
    result, emit = compile_helper(body, (*given[:named], rest))
    return result, lambda context, builder, *values: emit(
        context, builder, *values[:named], context.make_tuple(builder, rest, values[named:])
    )


def inline(function: Function) -> Function:
    """Let kernels call `function`, at no cost. It stays plain Python for other callers."""
    define(function, lambda *given: _call_of(function, given))
    return function


def inline_cases(default: Function) -> Function:
    """Like `inline`, for a function with other bodies for some types of its first argument.

    Add those with `case`.
    """
    cases: list[tuple[Callable[[Any], bool], Callable[..., Any]]] = []

    def lowering(*given: Any) -> Lowering:
        return _call_of(next((body for fits, body in cases if fits(given[0])), default), given)

    define(default, lowering)
    vars(default).update(cases=cases, bodies={})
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
        function.bodies[kind] = body
        return body

    return register


def body_for(function: Any, kind: Any) -> Any:
    """Return the body that `case` gave a function, for a caller outside kernels."""
    return function.bodies[kind]

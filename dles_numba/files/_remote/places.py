"""The files of a store, on a disk or behind a URL."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._jit.pool import thread_count
from ..._workers import current_stop
from .urls import Remote, taken_by_another

_REQUESTS_AT_ONCE = 64


def threads_for(*places: Path) -> int:
    """A request mostly waits, so many must be under way.

    On a disk, one spare thread works while another waits for the interpreter's lock.
    """
    is_remote, cores = any(isinstance(each, Remote) for each in places), thread_count()
    return _REQUESTS_AT_ONCE if is_remote else cores + (cores > 1)


def can_list(place: Path) -> bool:
    return not (isinstance(place, Remote) and place.is_on_web)


def read(file: Path) -> Any:
    """Return its bytes, or None if there is no such file."""
    if isinstance(file, Remote):
        return (found := file.fetch()) and found[0]
    try:
        with open(file, "rb", buffering=0) as stream:
            return stream.readall()
    except FileNotFoundError:
        return None


def write(file: Path, data: Any) -> int:
    """Write a new file whole, and return its size.

    A worker that is wrongly believed dead may write the same file as its successor.
    """
    data = memoryview(data).cast("B")
    if isinstance(file, Remote):
        with current_stop().finishing():
            if file.put(data) is None:
                raise taken_by_another(file)
    else:
        _put_local(file, lambda partial: Path(partial).write_bytes(data))
    return len(data)


def _put_local(file: Path, fill: Callable[[str], object]) -> None:
    # A write makes its folders, so a late one would bring back a store that was removed.
    with current_stop().finishing():
        os.makedirs(os.path.dirname(file), exist_ok=True)
        fill(partial := f"{file}.{os.urandom(6).hex()}.partial")
        os.replace(partial, file)


def copy(source: Path, target: Path) -> int | None:
    """Return the size, or None if a server has no such file."""
    if isinstance(source, Remote) or isinstance(target, Remote):
        data = read(source) if isinstance(source, Remote) else source.read_bytes()
        return None if data is None else write(target, data)
    _put_local(target, lambda partial: shutil.copyfile(source, partial))
    return target.stat().st_size


def children(folder: Path) -> tuple[list[str], list[str]]:
    """Return the names of the folders in it, and of the files."""
    if isinstance(folder, Remote):
        return folder.children()
    kinds = {child.name: child.is_dir() for child in folder.iterdir()}
    return [n for n in kinds if kinds[n]], [n for n in kinds if not kinds[n]]


def names_below(folder: Path) -> list[str]:
    """Return those of the files at any depth, with slashes."""
    if isinstance(folder, Remote):
        return [name for name, _, _ in folder.objects()]
    folders, files = children(folder)
    return files + [f"{each}/{name}" for each in folders for name in names_below(folder / each)]

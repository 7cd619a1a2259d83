"""Outputs that appear whole or not at all."""

import contextlib
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from ..._errors import RefusedValueError
from ..._workers import current_stop
from .._formats.sniffing import is_store

PARTIAL_SUFFIX = ".dles-partial"


def _prefix(target: Path) -> str:
    """Stands for the target's name, which may be too long to add anything to."""
    return "." + hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]


def _partial(target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    return target.with_name(f"{_prefix(target)}-{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _publish(partial: Path, target: Path, may_replace: bool) -> None:
    if not may_replace:
        try:
            os.link(partial, target)  # unlike a rename, this fails if the target exists
            return
        except OSError:
            if os.path.lexists(target):
                raise RefusedValueError(f"the output {target} has appeared meanwhile") from None
    os.replace(partial, target)


@contextlib.contextmanager
def writing(target: Path, may_replace: bool) -> Iterator[BinaryIO]:
    """Give a hidden file beside `target`, which takes its name if the block ends well."""
    partial = _partial(target)
    with current_stop().holding(lambda: partial.open("xb"), partial.unlink) as file:
        try:
            with file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            _publish(partial, target, may_replace)
        finally:
            partial.unlink(missing_ok=True)


def check_replaceable(target: Path) -> None:
    if not is_store(target):
        raise RefusedValueError(
            f"the output {target} exists and is no Zarr store, so it is never replaced"
        )


def _withdraw(partial: Path) -> None:
    """Tasks may still be writing, and would make the folder anew: a file blocks its name."""
    moved = partial.with_stem(partial.stem + "-")
    partial.rename(moved)
    with contextlib.suppress(OSError):
        partial.touch()
    _remove(moved)
    _remove(partial)


@contextlib.contextmanager
def filling(target: Path, may_replace: bool) -> Iterator[Path]:
    """Like `writing`, for the folder of a store. An old one goes once the new one is in place."""
    partial = _partial(target)
    with current_stop().holding(partial.mkdir, lambda: _withdraw(partial)):
        try:
            yield partial
            old = partial.with_suffix(".dles-old")
            # A stop waits for this, so it sees either the old store or the new one.
            with current_stop().holding(
                lambda: _swap(partial, target, old, may_replace), lambda: _remove(old)
            ):
                _remove(old)
        finally:
            _remove(partial)


def _swap(partial: Path, target: Path, old: Path, may_replace: bool) -> None:
    if os.path.lexists(target):
        if not may_replace:
            raise RefusedValueError(f"the output {target} has appeared meanwhile")
        check_replaceable(target)
        target.rename(old)
    try:
        partial.rename(target)
    except OSError:
        if os.path.lexists(old):
            old.rename(target)
        raise


def remove_leftovers(targets: Iterable[Path]) -> None:
    """Delete the hidden files that killed runs left for these targets."""
    prefixes: dict[Path, set[str]] = {}
    for target in targets:
        prefixes.setdefault(target.parent, set()).add(_prefix(target))
    for folder, ours in prefixes.items():
        with contextlib.suppress(OSError):
            for partial in folder.glob(f".*{PARTIAL_SUFFIX}"):
                if partial.name.partition("-")[0] in ours:
                    _remove(partial)

"""Waiting until files are on the disk."""

import contextlib
import ctypes
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..._workers import map_on_threads

_SYNCS_AT_ONCE = 16  # a file system commits them together
_MANY_FILES = 100
_SYNCFS_REPORTS_ERRORS = (5, 8)  # from this version of Linux on


def _sync(path: str | Path) -> None:
    is_folder = os.path.isdir(path)
    # Windows and some network file systems cannot sync a folder.
    with contextlib.suppress(*[OSError] * is_folder):
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def sync_all(paths: Iterable[str | Path]) -> None:
    """Wait until these files, and the names in these folders, are on the disk."""
    map_on_threads(_sync, list(paths), _SYNCS_AT_ONCE)


def _can_sync_whole(folder: Path) -> bool:
    """Only local file systems are known to honor `syncfs`; FUSE, for one, ignores it."""
    if sys.platform != "linux":
        return False
    version = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
    with contextlib.suppress(OSError):
        device, mounts = folder.stat().st_dev, Path("/proc/self/mountinfo").read_bytes()
        entry = rb"(?m)^\d+ \d+ %d:%d .* - (ext4|xfs) " % (os.major(device), os.minor(device))
        return version >= _SYNCFS_REPORTS_ERRORS and bool(re.search(entry, mounts))
    return False


def sync_store(folder: Path, paths: Sequence[str]) -> None:
    """Like `sync_all`, for paths below one folder. For many, one flush of the disk serves all."""
    if len(paths) < _MANY_FILES or not _can_sync_whole(folder):
        return sync_all(paths)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
            raise OSError(number := ctypes.get_errno(), os.strerror(number), str(folder))
    finally:
        os.close(descriptor)

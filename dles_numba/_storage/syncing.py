"""Waiting until what was written is on the disk."""

import contextlib
import ctypes
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from .._workers import map_on_threads

_SYNCS_AT_ONCE = 16  # a file system commits them together
_SYNC_FILE_RANGE_WRITE = 2
_LIBC: Any = ctypes.CDLL(None) if sys.platform == "linux" else None

if sys.platform == "win32":
    # It syncs only what is open for writing. Opened as text, a file would lose a last byte of 0x1A.
    _SYNC_ACCESS = os.O_RDWR | os.O_BINARY
else:
    _SYNC_ACCESS = os.O_RDONLY


def begin_sync(file: IO[bytes]) -> None:
    """Have the disk begin to write a finished file, so that syncing it later waits less.

    This is only a hint. Any failure is reported by the sync.
    """
    file.flush()
    if sys.platform == "linux":
        whole = ctypes.c_int64(0), ctypes.c_int64(0)
        _LIBC.sync_file_range(file.fileno(), *whole, _SYNC_FILE_RANGE_WRITE)


def sync(path: str | Path) -> None:
    """Wait until a file, or the names in a folder, are on the disk."""
    try:
        descriptor = os.open(path, _SYNC_ACCESS)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        # Windows and some network file systems cannot sync a folder.
        if not os.path.isdir(path):
            raise


def sync_all(paths: Iterable[str | Path]) -> None:
    map_on_threads(sync, list(paths), _SYNCS_AT_ONCE)


def is_on_local_disk(folder: Path) -> bool:
    """Tell whether it lies on Linux's ext4 or XFS. Any other file system may be a server's."""
    if sys.platform != "linux":
        return False
    with contextlib.suppress(OSError):
        device, mounts = folder.stat().st_dev, Path("/proc/self/mountinfo").read_bytes()
        entry = rb"(?m)^\d+ \d+ %d:%d .* - (ext4|xfs) " % (os.major(device), os.minor(device))
        return bool(re.search(entry, mounts))
    return False

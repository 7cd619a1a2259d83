"""An input must not change while it is read: its output would mix the old and the new."""

import contextlib
import hashlib
import os
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..._errors import RefusedRunError
from .._formats.sniffing import STORE_METADATA
from .._remote.places import read
from .._remote.urls import Remote


def _remote_state(store: Remote) -> bytes:
    """On a web server only the top metadata is watched, since each chunk would take a request."""
    digest = hashlib.sha256()
    if store.is_on_web:
        digest.update(next(filter(None, (read(store / name) for name in STORE_METADATA)), b""))
    for facts in () if store.is_on_web else store.objects():
        digest.update(repr(facts).encode())
    return digest.digest()


def _state(paths: Sequence[Path]) -> bytes:
    """Hash the files' sizes and times. The ctime also changes if a writer restores the mtime."""
    if isinstance(paths[0], Remote):
        return _remote_state(paths[0])
    digest, pending = hashlib.sha256(), list(map(os.fspath, paths))
    while pending:
        path = pending.pop()
        with contextlib.suppress(OSError):
            status = os.stat(path)
            if stat.S_ISDIR(status.st_mode):
                pending += [os.path.join(path, name) for name in sorted(os.listdir(path))]
                continue
            facts = path, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            digest.update(repr(facts).encode())
    return digest.digest()


@contextlib.contextmanager
def unchanged(paths: Sequence[Path]) -> Iterator[None]:
    """Raise at the end if a file, or any file in a folder, is not as it was at the start."""
    before, changed = _state(paths), "it was changed while it was read; run again"
    try:
        yield
    except Exception:
        if _state(paths) != before:  # what looked like damage was the change
            raise RefusedRunError(changed) from None
        raise
    if _state(paths) != before:
        raise RefusedRunError(changed)

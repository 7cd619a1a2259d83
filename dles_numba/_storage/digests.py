"""Digests of the files of a store, noted as they are read."""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator
from typing import Any

from xxhash import xxh3_128

from .places import Place

Digests = dict[str, bytes]
"""By the place of each file. A file that is not there has an empty one."""

_noting = contextvars.ContextVar[tuple[str, Digests] | None]("noting", default=None)


@contextlib.contextmanager
def noting(store: Place, digests: Digests) -> Iterator[None]:
    """Within the block, add the digest of each file of the store that is read whole."""
    token = _noting.set((str(store.absolute()), digests))
    try:
        yield
    finally:
        _noting.reset(token)


def note(file: Place, data: Any) -> None:
    """A place calls this with what it has read, or with None."""
    if (current := _noting.get()) is not None:
        (store, digests), name = current, str(file)
        if name.startswith(store) and name not in digests:
            digests[name] = b"" if data is None else xxh3_128(data).digest()


def digest_of(pieces: Iterable[Any]) -> bytes:
    digest = xxh3_128()
    for piece in pieces:
        digest.update(piece)
    return digest.digest()

"""Where inputs and outputs lie: on a disk, in a bucket, or on a web server."""

import enum
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path, PurePath
from typing import Any, NamedTuple, Protocol, Self

from .._errors import RefusedRunError, RefusedValueError

STORE_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
NODE_METADATA = STORE_METADATA[:3]
"""A folder that has one of these files is a Zarr array or group."""

_CHUNK_NAME = re.compile(r"c|(c\.)?\d+(\.\d+)*")
NOT_AS_WRITTEN = (
    "what was written is not in the output's folder; "
    "something removed it, or a worker writes to a disk of its own"
)


def is_chunk(name: str) -> bool:
    """Tell by its name whether a file in a store could be read as a chunk or a shard."""
    return bool(_CHUNK_NAME.fullmatch(name.rpartition("/")[2]))


class Existing(enum.Enum):
    """What becomes of an output that is there already."""

    REFUSE = "the job fails"
    REPLACE = "it gives way"
    RESUME = "it stays, if it is what the job makes"


class Place(Protocol):
    """A file or a folder. `disk.py`, `bucket.py` and `web.py` each have one kind."""

    @property
    def is_local(self) -> bool: ...

    @property
    def can_list(self) -> bool: ...

    @property
    def threads(self) -> int:
        """How many of its files to read or write at once."""

    @property
    def path(self) -> Path:
        """For what only a disk can hold. Any other place refuses."""

    @property
    def shown(self) -> Any:
        """What the user gets: a path, or a URL as a string."""

    @property
    def name(self) -> str: ...

    @property
    def suffix(self) -> str: ...

    @property
    def parent(self) -> Self: ...

    def __truediv__(self, name: str | PurePath) -> Self: ...

    def absolute(self) -> Self: ...

    def resolve(self) -> Self: ...

    def identity(self) -> object:
        """Return something that is equal for all names of one file, existing or not."""

    def is_store(self) -> bool:
        """Tell whether it is the folder of a Zarr array or group."""

    def children(self) -> tuple[list[str], list[str]]:
        """Return the names of the folders in it, and of the files."""

    def names_below(self) -> list[str]:
        """Return the names of the files at any depth, with slashes."""

    def files(self) -> list["Entry"]:
        """List the files at any depth, or a file itself."""

    def state(self) -> bytes:
        """Return a digest that changes when it does, or any file below it."""

    def read(self) -> Any:
        """Return its bytes, or None if there is no such file."""

    def stream(self, start: int = 0, end: int | None = None) -> Iterator[Any]:
        """Yield its bytes in pieces. Raise `FileNotFoundError` if there is no such file."""

    def write(self, data: Any) -> int:
        """Write a new file whole, and return its size.

        A worker that is wrongly believed dead may write the same file as its successor.
        """

    def copy_from(self, source: "Place") -> int | None:
        """Like `write`. Return None if a server has no such source."""

    def has_store(self) -> bool:
        """Tell whether an output is there already. Raise if that is no store."""

    def own_store(self, existing: Existing) -> AbstractContextManager["Output"]:
        """Own it as the output of this run, or raise if another run does."""

    @staticmethod
    def clear_leftovers(targets: Sequence[Any]) -> list[Path]:
        """Clean up after the dead runs for outputs of this kind. Return what must stay."""


class Entry(NamedTuple):
    place: Place
    name: str  # below the place that was listed, with slashes
    size: int
    tag: str = ""
    """An object store's word for its content."""


def _no_check() -> None:
    pass


class Draft(NamedTuple):
    """Where an output is written until it is whole. It can be sent to a cluster's worker."""

    place: Place
    check: Callable[[], None] = _no_check
    """Raises unless the run still owns the output, and the caller sees the same place."""


class Staged(NamedTuple):
    """What has been written into a draft."""

    sizes: Mapping[str, int]
    """By the place of each file."""
    notices: list[str]
    sidecars: Sequence[str] = ()
    """The names that a file's further hidden files are to get, in their order."""
    metadata: Mapping[Path, bytes] = {}
    """The files that make a store readable, by their paths within it. They are still to write."""


class Output(Protocol):
    """An output that this run owns. If it is not published, nothing of it stays."""

    @property
    def draft(self) -> Draft: ...

    def publish(self, staged: Staged) -> list[str]:
        """Check that all is there, and only then let readers see it. Return any notices."""


def appeared(target: object) -> RefusedRunError:
    return RefusedRunError(f"the output {target} has appeared meanwhile")


def not_replaceable(target: object) -> RefusedValueError:
    return RefusedValueError(
        f"the output {target} exists and is no Zarr store, so it is never replaced"
    )

"""What every format offers: it opens an input to lazy images, and writes an output from some.

A writer keeps the extras of an input in its own format, such as tags or other arrays. From any
other input it takes the descriptions alone, and names the rest in a notice.
"""

import abc
import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple, Protocol

from .._errors import RefusalError, RefusedValueError
from .._image.lazy import LazyImage
from .._image.values import Values
from .._run.blocks import Blocks, Limits
from .._run.driver import Driver
from .._run.source import Source
from .._storage.places import Place, Staged
from .._storage.sidecars import Sidecars
from .records import Record, values_in


class Opening(NamedTuple):
    """What a reader needs to know."""

    source: Place
    max_memory: int
    target: Path | None = None
    nodata: float | str | None = None
    """A value, or "none", in place of the file's own."""
    axes: str | None = None
    """The user's letters, in place of the file's own."""
    indices: bool = False
    """Whether a palette image is to be read as its stored values."""
    wants_labels: bool = False
    sidecars: Sidecars = Sidecars()
    has_its_set: bool = True
    """Whether the batch also has the other files that belong with this one."""

    @property
    def path(self) -> Path:
        return self.source.path

    def reads_indices(self, record: Record | None) -> bool:
        """The palette of a label image only shows its values."""
        return self.indices or self.wants_labels or values_in(record) is Values.LABELS


class Opened(abc.ABC):
    """An input, of which no pixel has been read yet."""

    suffix: ClassVar[str]
    """That of an output which keeps most of such an input."""
    name: str
    kind: str
    images: Sequence[Source]
    record: Record | None
    """How it was made, if it is an output of ours."""
    notices: list[str]
    borrowed: Sequence[bytes] = ()
    """What was read of other files than its sidecars, such as the XML of an OME set."""

    @abc.abstractmethod
    def only_image(self) -> Source:
        """Return all of it as one image, for an output in another format. Raise if it is none."""

    @abc.abstractmethod
    def extras(self) -> dict[str, str]:
        """Name what it has beyond its descriptions, each with the suffix that would keep it."""


class Target(NamedTuple):
    """What a writer needs to know."""

    place: Place
    """The output's name."""
    draft: Place
    """Where it is written until it is whole."""
    format_name: str
    compression: str | None
    limits: Limits


class Recorder(Protocol):
    """Gives an output's record. The input's digest in it is known only once that has been read."""

    def finished(self) -> Record: ...

    def early(self) -> Record:
        """Return one of the same length, for a format that has it before the pixels."""


class Writer(abc.ABC):
    """Making one plans the output, with all refusals and notices that need no pixels."""

    NATIVE: ClassVar[type[Opened]]
    """The inputs whose images, layout and extras it can all keep."""

    def __init__(
        self, opened: Opened, images: Sequence[LazyImage], target: Target, notices: list[str]
    ) -> None:
        self._target, self._notices = target, notices
        self.blocks: list[Blocks] = []
        self.metadata: Mapping[Path, bytes] = {}
        """The files that make a store readable, by their paths within it."""

    @abc.abstractmethod
    def try_pixels(self, driver: Driver) -> None:
        """Compute all and write nothing, for the refusals and notices that only the pixels tell."""

    @abc.abstractmethod
    def write(self, driver: Driver, recorder: Recorder) -> Staged: ...


class NoImageError(RefusedValueError):
    """Such an input fails only if the user has named it. In a folder it is passed over."""


@contextlib.contextmanager
def decoding(part: str) -> Iterator[None]:
    """Turn a decoder's error, which would not help a user, into a refusal that names `part`."""
    try:
        yield
    except Exception as error:
        if isinstance(error, RefusalError | MemoryError) or getattr(error, "strerror", None):
            raise
        if "truncated" in str(error):
            raise RefusedValueError("the file is truncated") from error
        is_known = isinstance(error, NotImplementedError)
        state = "not supported" if is_known else "damaged or not supported"
        raise RefusedValueError(f"it is {state}: {part} cannot be decoded") from error

"""The hidden folder in which a job keeps images between its passes."""

import contextlib
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

from .._workers import current_stop
from .claims import hidden_scratch, remove
from .disk import Disk
from .places import Place


def folder_beside(draft: Place) -> Place:
    """A cluster's workers see it, and whoever cleans up after a dead run removes it."""
    return Disk(hidden_scratch(draft.path)) if draft.is_local else draft / "scratch"


def temporary_folder() -> Place:
    return Disk(Path(tempfile.gettempdir(), f"dles-{uuid.uuid4().hex}"))


@contextlib.contextmanager
def removed_afterward(folder: Place) -> Iterator[None]:
    if not folder.is_local:  # after a failure, it goes with the rest of the draft
        yield
        folder.remove(folder.names_below())  # type: ignore[attr-defined]
        return
    with current_stop().holding(lambda: None, lambda: remove(folder.path)):
        try:
            yield
        finally:
            remove(folder.path)

"""Filtering one file into another."""

import contextlib
import os
import threading
from collections.abc import Callable
from typing import NamedTuple

from ..._errors import RefusalError
from ..._jit.pool import limited_threads
from .._formats.document import Opening
from .._formats.opening import open_document
from .._streaming.blocks import BLOCK_BYTES
from .._streaming.settings import Settings
from .._streaming.stream import filtered_pages
from .naming import Job
from .saving import fit_target, save

# Large files take turns, so that the memory of a batch is that of its largest file.
_LARGE_FROM_BYTES = 4 * BLOCK_BYTES
_large_file_turn = threading.Lock()


def _reset_turn() -> None:
    global _large_file_turn
    _large_file_turn = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_turn)


class Outcome(NamedTuple):
    job: Job
    failure: str | None = None
    notices: tuple[str, ...] = ()
    is_refusal: bool = False
    """Whether the cause of the failure lies in the input."""

    @classmethod
    def of_error(cls, job: Job, error: Exception) -> "Outcome":
        return cls(job, describe(error), is_refusal=isinstance(error, RefusalError))


class Threads(NamedTuple):
    """How many a file may use."""

    small: int
    large: int


def describe(error: BaseException) -> str:
    """Return the cause of a failure, in one line."""
    if isinstance(error, MemoryError):
        return "there is not enough memory; lower --max-memory to refuse such files at once"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f" ({error.filename})" if error.filename else "")
    text = " ".join(str(error).split())
    return text if isinstance(error, RefusalError) else f"unexpected {type(error).__name__}: {text}"


def filter_file(
    job: Job,
    settings: Settings,
    may_replace: bool,
    threads: Threads,
    report: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Do a job, and turn any failure into its outcome. `report` is told each share done."""
    opening = Opening(job.source, settings.max_memory, job.target, settings.nodata, job.has_its_set)
    try:
        with open_document(opening) as document:
            fit_target(document, job, settings)
            size = sum(page.size for page in document.images)
            is_large = size > _LARGE_FROM_BYTES
            with (
                _large_file_turn if is_large else contextlib.nullcontext(),
                limited_threads(threads.large if is_large else threads.small),
                filtered_pages(
                    document, settings, job.target.parent, lambda n: report(n / size)
                ) as pages,
            ):
                save(document, pages, job, settings, may_replace)
    except Exception as error:  # one file must not end the batch
        return Outcome.of_error(job, error)
    return Outcome(job, None, tuple(dict.fromkeys(document.notices)))

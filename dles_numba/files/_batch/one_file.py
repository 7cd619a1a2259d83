"""Filtering one file into another."""

import contextlib
import os
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._errors import RefusalError
from ..._jit.pool import limited_threads
from .._formats.document import Document
from .._formats.opening import open_document
from .._formats.plain_writing import check_fits, encode
from .._formats.tiff.writing import write_tiff
from .._streaming.settings import Settings
from .._streaming.stream import BLOCK_BYTES, filtered_rows
from . import atomic
from .jobs import Job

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
    if isinstance(error, RefusalError):
        return text
    return f"the file is damaged or not supported ({type(error).__name__}: {text})"


def _write(
    document: Document,
    job: Job,
    settings: Settings,
    may_replace: bool,
    advance: Callable[[int], None],
) -> None:
    with (
        filtered_rows(document, settings, job.target.parent, advance) as bands,
        atomic.writing(job.target, may_replace) as file,
    ):
        if job.format_name == "TIFF":
            write_tiff(file, document.pages, bands, settings.compression, job[:2])
        else:
            file.write(encode(np.concatenate(list(bands)), document.pages[0], job.format_name))


def filter_file(
    job: Job,
    settings: Settings,
    may_replace: bool,
    threads: Threads,
    report: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Do a job, and turn any failure into its outcome. `report` is told each share done."""
    try:
        with open_document(job.source, settings.max_memory) as document:
            if job.format_name != "TIFF":
                check_fits(document, job.format_name, settings.max_memory)
                document.pages = [page for page in document.pages if page.base is None]
                document.stacks.clear()
            if job.format_name == "JPEG":
                document.notices.append("warning: JPEG is lossy and makes false colors; use PNG")
            size = sum(page.size for page in document.pages if page.base is None)
            is_large = size > _LARGE_FROM_BYTES
            turn = _large_file_turn if is_large else contextlib.nullcontext()
            with turn, limited_threads(threads.large if is_large else threads.small):
                _write(document, job, settings, may_replace, lambda n: report(n / size))
    except Exception as error:  # decoders raise every kind on damaged files
        return Outcome(job, describe(error))
    return Outcome(job, None, tuple(dict.fromkeys(document.notices)))

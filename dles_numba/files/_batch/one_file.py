"""Filtering one file into another."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..._errors import RefusedRunError, RefusedValueError
from ..._jit.pool import limited_threads
from .._formats.document import Document
from .._formats.opening import open_document
from .._streaming.blocks import BLOCK_BYTES
from .._streaming.settings import Settings
from .._streaming.stream import filtered_pages
from .._streaming.work import Work, plan_work
from .atomic import NOT_AS_WRITTEN, check_free, publish
from .clashes import foreign_notices, unwanted_sidecars
from .naming import Job
from .ownership import Claim, claimed
from .saving import fit_target, save
from .syncing import sync
from .unchanged import unchanged

# Large files take turns, so that the memory of a batch is that of its largest file.
_LARGE_FROM_BYTES = 4 * BLOCK_BYTES
_large_file_turn = threading.Lock()


def _reset_turn() -> None:
    global _large_file_turn
    _large_file_turn = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_turn)


class Threads(NamedTuple):
    """How many threads a small file may use, and how many a large one."""

    small: int
    large: int


class Staged(NamedTuple):
    """What a worker says that it has written."""

    sidecars: list[str]
    sizes: list[int]  # the size of the image, then that of each sidecar
    notices: list[str]


def _sizes(claim: Claim, count: int) -> list[int]:
    return [claim.hidden(number).stat().st_size for number in range(count)]


@contextlib.contextmanager
def planned(job: Job, settings: Settings) -> Iterator[tuple[Document, Work]]:
    """Open the input and plan the work, which finds the refusals and notices
    that need no pixels.
    """
    opening = settings.opening(job.source, job.target, job.sidecars)._replace(
        has_its_set=job.has_its_set
    )
    with open_document(opening) as document:
        fit_target(document, job, settings)
        work = plan_work(document, settings)
        if job.format_name == "TIFF" and document.tiff_refusal:
            raise RefusedValueError(document.tiff_refusal)
        yield document, work


def image_bytes(document: Document) -> int:
    return sum(page.size for page in document.images)


def stage_file(
    plan: tuple[Document, Work],
    job: Job,
    settings: Settings,
    claim: Claim,
    threads: Threads,
    report: Callable[[float], None] = lambda share: None,
) -> Staged:
    """Write the output under its hidden names. `report` gets each share of the work when it is
    done.
    """
    document, work = plan
    size = image_bytes(document)
    is_large = size > _LARGE_FROM_BYTES
    with (
        _large_file_turn if is_large else contextlib.nullcontext(),
        limited_threads(threads.large if is_large else threads.small),
        filtered_pages(
            document, work, settings, job.target.parent, lambda n: report(n / size)
        ) as pages,
    ):
        sidecars = save(document, pages, job, settings, claim)
    return Staged(sidecars, _sizes(claim, 1 + len(sidecars)), document.notices)


def sync_staged(claim: Claim, staged: Staged) -> None:
    """Wait until the hidden files are on the disk, and check that they are as they were written."""
    try:
        for number in range(len(staged.sizes)):
            sync(claim.hidden(number))
        is_whole = _sizes(claim, len(staged.sizes)) == staged.sizes
    except FileNotFoundError:
        is_whole = False
    if not is_whole:
        raise RefusedRunError(NOT_AS_WRITTEN)


def finish(job: Job, claim: Claim, staged: Staged) -> list[str]:
    """Wait for the disk, name the output, and return the notices."""
    sync_staged(claim, staged)
    foreign: list[Path] = []

    def find_stale() -> list[Path]:
        # Searching the folder for sidecars takes longer than writing a small image.
        if not (job.has_namesakes or os.path.lexists(job.target)):
            return []
        stale, foreign[:] = unwanted_sidecars(job.target, staged.sidecars)
        return stale

    publish(claim, job.existing, list(map(job.target.with_name, staged.sidecars)), find_stale)
    return staged.notices + foreign_notices(foreign)


@contextlib.contextmanager
def owned(job: Job) -> Iterator[Claim]:
    with claimed(job.target) as claim:
        check_free(job.target, job.existing)
        yield claim


def filter_file(job: Job, stage: Callable[[Job, Claim], Staged]) -> list[str]:
    """Own the output, let `stage` write it, here or on a worker, and finish it."""
    with owned(job) as claim:
        with unchanged(job.inputs):
            staged = stage(job, claim)
        return finish(job, claim, staged)

"""A batch of small files, in forked children that take them in groups.

A child takes each step for all files of a group before it takes the next. So the Python code of a
step is still in the processor's caches when the next file needs it. And the disk has worked by the
time that the files are synced, so the child hardly waits, and few children keep all cores busy.
That matters: many processes that take turns on a core push each other out of its caches.
"""

import collections
import contextlib
import functools
import mmap
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from ..._errors import RefusedRunError
from ..._jit.pool import thread_count
from ..._workers import as_yielded
from .._streaming.blocks import BLOCK_BYTES
from .._streaming.settings import Settings
from .forking import forked
from .naming import Job
from .one_file import Staged, Threads, finish, image_bytes, owned, planned, stage_file
from .outcomes import Outcome, outcome_of_error, success
from .ownership import Claim, clear_leftovers
from .syncing import is_on_local_disk
from .unchanged import unchanged

_SMALL_BYTES = BLOCK_BYTES // 4
_LEAST_JOBS_PER_CHILD = 8
MOST_JOBS_WITHOUT_FORK = 4 * _LEAST_JOBS_PER_CHILD
_MOST_JOBS_PER_GROUP = 16
# Spare children compute while others wait for a disk, or much longer for a server.
_CORES_PER_SPARE, _SPARE_FOR_SERVER = 8, 5


def _groups(count: int, children: int) -> Iterator[range]:
    """Split the numbers of the jobs. The last groups are short, so that all end together."""
    start = 0
    while start < count:
        size = min(max((count - start) // (2 * children), 1), _MOST_JOBS_PER_GROUP)
        yield range(start, start := start + size)


def _stage(job: Job, settings: Settings, claim: Claim) -> Generator[None, None, Staged | None]:
    """Write a file under its hidden names, unless it is too large."""
    with unchanged(job.inputs), planned(job, settings) as plan:
        size = image_bytes(plan[0])
        if size > _SMALL_BYTES:
            return None
        # An open file may hold its pixels, and a group must hold no more than one small file does.
        if size * _MOST_JOBS_PER_GROUP <= _SMALL_BYTES:
            yield
        return stage_file(plan, job, settings, claim, Threads(small=1, large=1))


def _steps(job: Job, settings: Settings) -> Generator[Outcome | None, None, None]:
    """Filter a file. Yield None between the steps, and then the outcome, unless it is too large."""
    try:
        with owned(job) as claim:
            yield None
            staged = yield from _stage(job, settings, claim)
            if staged is None:
                return
            yield None
            outcome = success(job, finish(job, claim, staged))
    except Exception as error:
        outcome = outcome_of_error(job, error)
    yield outcome


def _filter_group(
    jobs: Sequence[Job], settings: Settings, is_at_risk: mmap.mmap, group: range
) -> Iterator[dict[int, tuple[Any, ...]]]:
    """Yield the outcomes of the jobs that are small, several at a time, by their numbers.

    A child has inherited the jobs, and pickling one is slow. So each outcome comes without its job.
    """
    outcomes: dict[int, tuple[Any, ...]] = {}
    with contextlib.ExitStack() as cleanup:
        turns = collections.deque(
            (number, cleanup.enter_context(contextlib.closing(_steps(jobs[number], settings))))
            for number in group
        )
        while turns:
            number, steps = turn = turns.popleft()
            is_at_risk[number], outcome = True, None
            with contextlib.suppress(StopIteration):  # the file is too large
                if (outcome := next(steps)) is None:
                    turns.append(turn)
            if outcome is None:
                is_at_risk[number] = False
                continue
            outcomes[number] = outcome[1:]
            # These are told at once, or Ctrl-C or this child's death would lose them.
            if outcome.notices or outcome.failure is not None:
                yield outcomes
                outcomes = {}
    yield outcomes


def run_forked(jobs: Sequence[Job], settings: Settings, left: list[Job]) -> Iterator[Outcome]:
    """Filter the small files. Put the others into `left`, to save memory.

    If a child dies, its jobs go there too, unless they are at risk: the one that may have killed
    it, and those whose outputs it may have named. They fail.
    """
    is_local = all(is_on_local_disk(path.parent) for path in (jobs[0].source, jobs[0].target))
    spare = 1 + thread_count() // _CORES_PER_SPARE + (0 if is_local else _SPARE_FOR_SERVER)
    count = min(thread_count() + spare, len(jobs) // _LEAST_JOBS_PER_CHILD)
    with (
        mmap.mmap(-1, len(jobs)) as is_at_risk,  # the children share this memory
        forked(functools.partial(_filter_group, jobs, settings, is_at_risk), count) as call,
    ):

        def work(group: range) -> Iterator[Outcome]:
            unfinished = {number: jobs[number] for number in group}
            try:
                for outcomes in call(group):
                    yield from (Outcome(unfinished.pop(n), *rest) for n, rest in outcomes.items())
            except RefusedRunError as error:
                clear_leftovers(jobs[number].target for number in group)
                for number in filter(is_at_risk.__getitem__, list(unfinished)):
                    yield Outcome(unfinished.pop(number), str(error))
            left.extend(unfinished.values())

        yield from as_yielded(work, list(_groups(len(jobs), count)), count)

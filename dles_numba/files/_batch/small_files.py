"""A batch of small files, in forked children that take them in groups.

A child first writes all files of a group, and only then syncs and names them. The disk has worked
meanwhile, so the child hardly waits, and few children keep all cores busy. That matters: many
processes that take turns on a core push each other out of its caches.
"""

import contextlib
import functools
import mmap
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..._errors import RefusedRunError
from ..._jit.pool import thread_count
from ..._workers import as_yielded
from .._streaming.settings import Settings
from .forking import forked
from .naming import Job
from .one_file import Staged, Threads, TooLarge, prepared, stage_file
from .outcomes import Outcome, outcome_of
from .ownership import Claim, clear_leftovers
from .syncing import is_on_local_disk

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


def _filter_group(
    jobs: Sequence[Job], settings: Settings, is_at_risk: mmap.mmap, group: range
) -> Iterator[dict[int, tuple[Any, ...]]]:
    """Yield the outcomes of the jobs that are small, several at a time, by their numbers.

    A child has inherited the jobs, and pickling one is slow. So each outcome comes without its job.
    """
    outcomes: dict[int, tuple[Any, ...]] = {}
    finishes: dict[int, Callable[[], list[str]]] = {}

    def stage(job: Job, claim: Claim) -> Staged:
        return stage_file(job, settings, claim, Threads(small=1, large=0))

    def prepare(job: Job, number: int) -> list[str]:
        finishes[number] = claims.enter_context(prepared(job, stage))
        return []

    with contextlib.ExitStack() as claims:
        for number in group:
            is_at_risk[number] = True
            with contextlib.suppress(TooLarge):
                if (outcome := outcome_of(jobs[number], prepare, number)).failure is not None:
                    yield {number: outcome[1:]}
            is_at_risk[number] = False
        for number in finishes:
            is_at_risk[number] = True
            outcome = outcome_of(jobs[number], lambda job, finish: finish(), finishes[number])
            outcomes[number] = outcome[1:]
            if outcome.notices:  # after Ctrl-C the output stays, so they must be told at once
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

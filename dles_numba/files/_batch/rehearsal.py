"""A job up to the point where it would write: for `--dry-run` and `dles info`."""

import collections
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._errors import RefusedRunError
from .._formats.sniffing import STORE
from .._streaming.blocks import BLOCK_BYTES
from .._streaming.facts import Facts
from .._streaming.settings import Settings
from .._streaming.stream import filtered_pages
from .._streaming.work import facts_of_work
from .atomic import in_the_way
from .clashes import foreign_notices, planned_names, unwanted_sidecars
from .naming import Existing, Job
from .one_file import planned
from .one_store import plan_store


class Rehearsal(NamedTuple):
    kind: str
    images: list[Facts]
    notices: list[str]


def _is_small(images: list[Facts]) -> bool:
    return (
        sum(math.prod(each.shape) * np.dtype(each.dtype).itemsize for each in images) <= BLOCK_BYTES
    )


def _rehearse_store(job: Job, settings: Settings, tries_pixels: bool) -> Rehearsal:
    from .._stores.sources import opened
    from .._stores.tasks import Filtering

    notices: list[str] = []
    try:
        kind, images, _, rounds = plan_store(job, job.target.absolute(), settings, notices)
        for task in (each for each in rounds if isinstance(each, Filtering)):
            items = task.items(1)
            for item in items if tries_pixels and _is_small(images) else ():
                task.result(item, notices)
    finally:
        opened.cache_clear()
    return Rehearsal(kind, images, notices)


def rehearse(job: Job, settings: Settings, tries_pixels: bool) -> Rehearsal:
    """With `tries_pixels` a small image is filtered too, for what only its pixels can tell."""
    if job.format_name == STORE:
        return _rehearse_store(job, settings, tries_pixels)
    with planned(job, settings) as (document, work):
        images = facts_of_work(document, work)
        if tries_pixels and _is_small(images):
            with filtered_pages(document, work, settings, Path(), lambda size: None) as pages:
                for _, bands in pages:
                    collections.deque(bands, maxlen=0)
    return Rehearsal(document.kind, images, document.notices)


def dry_run(job: Job, settings: Settings) -> list[str]:
    """Return the notices that the job would give, or raise its refusal."""
    notices = rehearse(job, settings, tries_pixels=True).notices
    if job.format_name == STORE:
        return notices
    stale, foreign = unwanted_sidecars(job.target, planned_names(job))
    if stale and job.existing is Existing.REFUSE:
        raise RefusedRunError(in_the_way(stale[0]))
    return notices + foreign_notices(foreign)

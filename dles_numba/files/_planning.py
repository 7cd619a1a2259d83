"""The plan of a job: it opens the input, applies the steps, and hands the results to a writer.

All that needs no pixel happens here, so a dry run and `dles info` stop where a run goes on.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from .._chain.amending import amended
from .._chain.chain import Chain
from .._formats.file_writer import FileWriter
from .._formats.interface import Opened, Opening, Recorder, Target, Writer, decoding
from .._formats.opening import open_document
from .._formats.page_images import OpenedFile
from .._run.cluster import Cluster
from .._run.driver import Driver, limits_for
from .._storage.places import Place, Staged
from ._jobs import Job
from ._settings import Settings


@contextlib.contextmanager
def _opened(job: Job, settings: Settings) -> Iterator[Opened]:
    """The paths are absolute, since a cluster's worker may open the input again."""
    opening = Opening(
        job.source.absolute(),
        settings.max_memory,
        Path(job.target.name) if job.writes_store else job.target.path,
        settings.nodata,
        settings.axes,
        settings.indices,
        settings.calls[0].names_labels,
        job.sidecars.absolute(),
        job.has_its_set,
    )
    if job.reads_store:
        from .._formats.zarr.store import OpenedStore

        with decoding("its metadata"):
            store = OpenedStore(opening)
        yield store
    else:
        with open_document(opening) as document:
            yield OpenedFile(document, opening)


def _writer(job: Job) -> type[Writer]:
    if not job.writes_store:
        return FileWriter
    from .._formats.zarr.writing import StoreWriter

    return StoreWriter


class JobPlan:
    def __init__(
        self, opened: Opened, writer: type[Writer], target: Target, settings: Settings
    ) -> None:
        self.opened, self.notices = opened, list(opened.notices)
        calls = settings.calls
        sources = opened.images if isinstance(opened, writer.NATIVE) else [opened.only_image()]
        infos = [amended(each.info, settings.amendments, calls, self.notices) for each in sources]
        images = [each.described_as(info) for each, info in zip(sources, infos, strict=True)]
        self.chain = Chain(images, target.limits, self.notices)
        if settings.nodata is None and any(call.needs_two_values for call in calls):
            self.chain.check_masks()
        for call in calls:
            self.chain.add(call, tells_size=settings.is_dry)
        self.writer = writer(opened, self.chain.images, target, self.notices)
        self.pixel_bytes = sum(info.size for info in infos)
        self.memory = max(each.memory for each in (*self.chain.blocks, *self.writer.blocks))

    def try_pixels(self, driver: Driver) -> None:
        """Compute all and write nothing, for the refusals and notices that only the pixels tell."""
        self.chain.survey(driver)
        self.writer.try_pixels(driver)

    def write(self, driver: Driver, recorder: Recorder) -> Staged:
        self.chain.survey(driver)
        return self.writer.write(driver, recorder)


@contextlib.contextmanager
def planned(
    job: Job, settings: Settings, draft: Place, cluster: Cluster | None = None
) -> Iterator[JobPlan]:
    has_server = not (job.source.is_local and draft.is_local)
    limits = limits_for(settings.max_memory, cluster, has_server)
    target = Target(job.target, draft, job.format_name, settings.compression, limits)
    with _opened(job, settings) as opened:
        yield JobPlan(opened, _writer(job), target, settings)

"""The plan of a job: it opens the input, applies the steps, and hands the results to a writer.

All that needs no pixel happens here, so a dry run and `dles info` stop where a run goes on.
"""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._chain.amending import amended
from .._chain.chain import Chain
from .._chain.channels import with_channel
from .._errors import RefusalError, RefusedValueError
from .._formats.file_writer import FileWriter
from .._formats.interface import Opened, Opening, Target, Writer, decoding
from .._formats.opening import open_document
from .._formats.page_images import OpenedFile
from .._image.info import ImageInfo
from .._image.lazy import LazyImage
from .._image.values import Values
from .._run.cluster import Cluster
from .._run.driver import Driver, limits_for
from .._storage.disk import Disk
from .._storage.file_types import STORE
from .._storage.places import Place
from .._storage.scratch import folder_beside, removed_afterward, temporary_folder
from .._table import Takes
from ._jobs import Job
from ._measuring import Measurement
from ._settings import Settings


@contextlib.contextmanager
def _opened(job: Job, settings: Settings) -> Iterator[Opened]:
    """The paths are absolute, since a cluster's worker may open the input again."""
    opening = Opening(
        job.source.absolute(),
        settings.max_memory,
        Path(job.target.name) if job.format_name == STORE else job.target.path,
        settings.nodata,
        settings.axes,
        settings.indices,
        any(call.names_labels for call in settings.calls[:1]),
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


def _intensities(
    job: Job, settings: Settings, inputs: Sequence[LazyImage], cleanup: contextlib.ExitStack
) -> Sequence[LazyImage] | None:
    """Return the images whose values are measured, if there are any."""
    if job.intensities is None:
        takes_values = settings.calls[0].takes & (Takes.GRAY | Takes.COLOR)
        is_marked = any(each.info.values is not Values.INTENSITY for each in inputs)
        return inputs if takes_values and not is_marked else None
    # The options on how to read an input are meant for the labels.
    plain = settings._replace(calls=(), nodata=None, axes=None, indices=False)
    try:
        return cleanup.enter_context(_opened(job.intensities, plain)).images
    except RefusalError as error:
        raise RefusedValueError(f"its intensities in {job.intensities.source}: {error}") from None


class JobPlan:
    def __init__(
        self,
        job: Job,
        settings: Settings,
        target: Target,
        scratch: Place,
        cleanup: contextlib.ExitStack,
    ) -> None:
        self.opened = opened = cleanup.enter_context(_opened(job, settings))
        self.notices, calls, writer = list(opened.notices), settings.calls, _writer(job)
        is_native = not job.has_output or isinstance(opened, writer.NATIVE)
        sources = opened.images if is_native else [opened.only_image()]
        inputs = [each.described_as(self._amended(each.info, settings)) for each in sources]
        self.pixel_bytes = sum(each.info.size for each in inputs)
        chosen = settings.channel
        images = inputs if chosen is None else [with_channel(each, chosen) for each in inputs]
        self.chain = chain = Chain(images, target.limits, scratch, self.notices)
        if settings.nodata is None and any(call.needs_two_values for call in calls):
            chain.check_masks()
        for call in calls:
            chain.add(call, tells_size=settings.is_dry)

        self.measurement: Measurement | None = None
        if settings.measures:
            if job.has_output:
                chain.keep_results()
            measured = _intensities(job, settings, inputs, cleanup)
            self.measurement = Measurement(chain, measured, settings, target.limits, self.notices)
        self.writer = writer(opened, chain.images, target, self.notices) if job.has_output else None
        self._last = [each for each in (self.measurement, self.writer) if each]
        self.memory = max(blocks.memory for each in (chain, *self._last) for blocks in each.blocks)
        self._cleanup, self._scratch = cleanup, scratch

    def _amended(self, info: ImageInfo, settings: Settings) -> ImageInfo:
        if settings.channel is not None:  # it does not matter whether they are one color
            info = info._replace(channels=info.channels._replace(is_unsure=False))
        return amended(info, settings.amendments, settings.calls, self.notices)

    def survey(self, driver: Driver) -> Driver:
        """Make the passes that come first, and return the driver for each of the last ones."""
        if self.chain.scratch_images:
            self._cleanup.enter_context(removed_afterward(self._scratch))
        driver = driver.for_share(1 / (self.chain.pass_count + len(self._last)))
        self.chain.survey(driver)
        return driver


@contextlib.contextmanager
def planned(
    job: Job, settings: Settings, draft: Place, cluster: Cluster | None = None
) -> Iterator[JobPlan]:
    has_server = not (job.source.is_local and draft.is_local)
    limits = limits_for(settings.max_memory, cluster, has_server)
    target = Target(job.target, draft, job.format_name, settings.compression, limits)
    if job.workspace:
        scratch: Place = Disk(job.workspace / "scratch")
    else:
        scratch = temporary_folder() if settings.is_dry else folder_beside(draft)
    with contextlib.ExitStack() as cleanup:
        yield JobPlan(job, settings, target, scratch, cleanup)

"""A batch from start to end: where its jobs run, and what the user is told."""

import contextlib
import dataclasses
import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from .._errors import RefusedTypeError, RefusedValueError, printable
from .._jit.threads import thread_count
from .._options import DEFAULT_COMPRESSION
from .._run.cluster import connected
from .._storage.disk import Disk
from .._storage.naming import as_place
from .._storage.places import Existing, Place
from .._storage.syncing import sync_all
from .._workers import as_finished, may_fork, stoppable
from ._finding import Schedule
from ._forking import MOST_JOBS_WITHOUT_FORK, run_forked
from ._jobs import Job, Outcome, describe
from ._reporting import Reporting
from ._running import ClusterRunner, DryRunner, Runner
from ._schedule import check_existing, make_schedule
from ._settings import Settings, Steps, make_settings

_PathLike = str | os.PathLike[str]
_Report = Callable[[Job, float], None]

_MOST_NAMED = 3
_MOST_OPEN_OUTPUTS = 512  # each takes one of the process's file descriptors


@dataclasses.dataclass
class Summary:
    """What became of a batch. In place of a path, a store with a URL has that as a string.

    Attributes
    ----------
    written : list of Path
        The outputs that were written.
    skipped : list of Path
        The outputs that `resume` found finished.
    failed : dict of Path to str
        Each input that has no output, with the cause.
    notices : dict of Path to list of str
        What is worth knowing about an input, such as a conversion to RGB.
    passed_over : list of Path
        The files in a folder that may be images, but were left alone. Each has a notice.
    counts : dict of Path to int
        After `measure`, the number of objects in each input.
    tables : list of Path
        The tables that were written.
    """

    written: list[Path] = dataclasses.field(default_factory=list)
    skipped: list[Path] = dataclasses.field(default_factory=list)
    failed: dict[Path, str] = dataclasses.field(default_factory=dict)
    notices: dict[Path, list[str]] = dataclasses.field(default_factory=dict)
    passed_over: list[Path] = dataclasses.field(default_factory=list)
    counts: dict[Path, int] = dataclasses.field(default_factory=dict)
    tables: list[Path] = dataclasses.field(default_factory=list)


class _Reporter:
    """Writes to standard error; the bar appears only on a terminal."""

    def __init__(self, files: int, is_on: bool) -> None:
        self._is_on = is_on
        self._lock = threading.Lock()
        self._shares: dict[Place, float] = {}
        self._finished = 0
        self._notices: dict[tuple[str, bool], list[Place]] = {}
        self._bar: Any = None
        if is_on and files and sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                total=files,
                leave=False,
                dynamic_ncols=True,
                miniters=0,
                bar_format="{percentage:3.0f}% |{bar}| {desc} [{elapsed}<{remaining}]",
                desc=f"0/{files} files",
            )

    def _show(self, job: Job) -> None:
        if self._bar is None:
            return
        name = printable(job.source.name)[-30:]
        self._bar.set_description_str(f"{self._finished}/{self._bar.total} files, {name}", False)
        done = min(self._finished + sum(self._shares.values()), self._bar.total)
        self._bar.update(done - self._bar.n)

    def advance(self, job: Job, share: float) -> None:
        with self._lock:
            self._shares[job.source] = self._shares.get(job.source, 0) + share
            self._show(job)

    def finish(self, job: Job) -> None:
        with self._lock:
            self._shares.pop(job.source, None)
            self._finished += 1
            self._show(job)

    def say(self, path: Place | str, text: str) -> None:
        # The batch goes on if nobody listens any more.
        if self._is_on and sys.stderr:
            with contextlib.suppress(OSError, ValueError):
                write = print if self._bar is None else self._bar.write
                write(printable(f"{path}: {text}"), file=sys.stderr)

    def note(self, path: Place, text: str, names_all: bool = False) -> None:
        """Keep a notice for the end, where it is said once for all the files that have it."""
        with self._lock:
            self._notices.setdefault((text, names_all), []).append(path)

    def close(self) -> None:
        notices, self._notices = self._notices, {}
        if self._bar is not None:
            self._bar.close()
        for (text, names_all), paths in notices.items():
            named = sorted(paths, key=lambda path: Path(str(path)))
            if not names_all:
                named = named[:_MOST_NAMED]
            names = ", ".join(map(str, named))
            if len(named) < len(paths):
                names += f" and {len(paths) - len(named)} more"
            self.say(names if len(paths) == 1 else f"{len(paths)} files ({names})", text)


class _Record:
    """Fills a summary, and tells the user."""

    def __init__(self, reporter: _Reporter, schedule: Schedule) -> None:
        self._reporter = reporter
        self.summary = Summary()
        for path, error in schedule.failures:
            self._fail(path, getattr(error, "strerror", None) or describe(error))
        for path, cause in schedule.passed_over:
            self._pass_over(path, cause)

    def note(self, path: Place, text: str, names_all: bool = False) -> None:
        self.summary.notices.setdefault(path.shown, []).append(text)
        self._reporter.note(path, text, names_all)

    def _fail(self, path: Place, cause: str) -> None:
        self.summary.failed[path.shown] = cause
        self._reporter.say(path, cause)

    def _pass_over(self, path: Place, cause: str) -> None:
        self.summary.passed_over.append(path.shown)
        self.note(path, f"passed over: {cause}", names_all=True)

    def add(self, outcome: Outcome) -> None:
        job, summary = outcome.job, self.summary
        self._reporter.finish(job)
        if outcome.failure is not None:
            (self._pass_over if outcome.is_passed_over else self._fail)(job.source, outcome.failure)
            return
        if job.has_output:
            (summary.skipped if outcome.is_skipped else summary.written).append(job.target.shown)
        if outcome.findings:
            summary.counts[job.source.shown] = outcome.findings.objects
        for text in outcome.notices:
            self.note(job.source, text)


@contextlib.contextmanager
def _tidying(targets: Sequence[Place]) -> Iterator[None]:
    """After the batch, sync the folders, and remove those that we created but left empty."""
    folders = {each.path.parent for each in targets if each.is_local}
    new = {each for folder in folders for each in (folder, *folder.parents) if not each.exists()}
    try:
        yield
    finally:
        for folder in sorted(new, reverse=True):
            with contextlib.suppress(OSError):
                folder.rmdir()
    sync_all(filter(os.path.isdir, folders | {folder.parent for folder in new}))


def _run_here(jobs: list[Job], settings: Settings, report: _Report) -> Iterator[Outcome]:
    """Give each core a file of its own, so that decoding, computing and encoding overlap."""
    cores = thread_count()
    if may_fork.get() and cores > 1 and len(jobs) > MOST_JOBS_WITHOUT_FORK:
        # The first file loads the kernels, or compiles them, once for all children.
        first, *rest = sorted(jobs, key=lambda job: job.existing is Existing.RESUME)
        yield Runner(settings, report).run(first)
        jobs = []
        yield from run_forked(rest, settings, jobs)
    runner = Runner(settings, report, threads=max(1, cores // max(len(jobs), 1)))
    yield from as_finished(runner.run, jobs, 1 if cores == 1 else cores + 1)


def _run_all(
    jobs: Sequence[Job], settings: Settings, address: str | None, report: _Report
) -> Generator[Outcome, None, None]:
    """Files go side by side. Stores take turns, since each keeps all workers busy."""
    files = [job for job in jobs if not job.is_spread]
    stores = [job for job in jobs if job.is_spread]
    if address is None:
        yield from _run_here(files, settings, report)
        yield from as_finished(Runner(settings, report).run, stores, 1)
        return
    with connected(address) as cluster:
        for job in jobs[:1]:
            if job.has_output:
                cluster.check_workers(job.target)
            if job.workspace:
                cluster.check_workers(Disk(job.workspace.parent))
        runner = ClusterRunner(settings, report, cluster)
        yield from as_finished(runner.run, files, min(cluster.calls_at_once, _MOST_OPEN_OUTPUTS))
        yield from as_finished(runner.run, stores, 1)


def _as_steps(operator: str | Steps, options: dict[str, Any]) -> Steps:
    if not isinstance(operator, list | tuple):
        return [(cast(str, operator), options)]
    if options:
        raise RefusedTypeError(f"with a list of steps, {min(options)} goes among a step's options")
    if not operator:
        raise RefusedValueError("the list of steps is empty")
    for step in operator:
        if not (isinstance(step, tuple | list) and len(step) == 2 and isinstance(step[1], Mapping)):
            raise RefusedTypeError(f"a step is a name and a dict of options, not {step!r}")
    return operator


def process(
    operator: str | Steps,
    inputs: _PathLike | Iterable[_PathLike],
    output: _PathLike | None = None,
    footprint: Any = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    rgb: bool = False,
    compression: str = DEFAULT_COMPRESSION,
    max_memory: int | str | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    nodata: float | str | None = None,
    join_channels: bool = False,
    axes: str | None = None,
    indices: bool = False,
    dry_run: bool = False,
    pixel_size: str | None = None,
    volume: bool = False,
    planes: bool = False,
    stored: bool = False,
    channel: str | int | None = None,
    **options: Any,
) -> Summary:
    """Apply an operator or a chain to image files, and write each result whole or not at all.

    Parameters
    ----------
    operator : str or list of (str, dict)
        The name of an operator, such as "closing". Or a name and options for each step,
        such as ``[("opening", {"footprint": "disk:2"}), ("threshold", {"above": 60})]``.
    inputs : path or iterable of paths
        Files, Zarr stores, and folders to search for both. A store may be a string that begins
        with s3://, gs://, az://, http:// or https://.
    output : path
        For one input, a path whose suffix chooses the format, such as ".png" or
        ".ome.zarr". Otherwise a folder. For Zarr it may begin with s3://, gs:// or az://.
        If the last step is "measure", it may be left out.
    footprint : array_like, str or path, optional
        An array, a mask image, or "square:N", "rect:HxW", "disk:R", "diamond:R" or "ball:R".
        A size may have a unit, as in "disk:2.5um", or be one for each axis, as in "ball:2,8,8".
        By default a 2-D cross. A 3-D one treats a stack of planes as a volume.
    overwrite, resume : bool, optional
        Replace existing outputs, or skip those that were made from the same input with the same
        options, while any other fails. With neither, they are refused.
    rgb : bool, optional
        Treat the three channels of a stack, or three gray bands, as red, green and blue.
    compression : {"deflate", "zstd", "lzw", "none"}, optional
        Of TIFF outputs. By default deflate, but none for ImageJ and electron microscope files.
    max_memory : int or str, optional
        The most that the run may use, such as "4GB". A file that needs more is refused.
        By default half the memory of the machine or container.
    scheduler : str, optional
        The address of a Dask scheduler whose workers can reach the inputs and outputs.
    progress : bool, optional
        Print failures and notices to standard error, and on a terminal a progress bar.
    nodata : number or "none", optional
        The value of invalid pixels, in place of each file's own.
    join_channels : bool, optional
        With ``method="projected"``, treat all bands or channels of a file as one pixel.
    axes : str, optional
        A letter for each axis of the inputs, such as "yxc" or "tzyx", in place of their own.
    indices : bool, optional
        Filter the stored values of palette and min-is-white images, and keep how they are shown.
    dry_run : bool, optional
        Write nothing, and return what a run would give. An output that would be refused is
        listed in ``failed``.
    pixel_size : str, optional
        The scale for a footprint with a unit, in place of each file's: "0.5um" or "2,0.5,0.5um".
    volume, planes : bool, optional
        Have the steps that follow connected pixels join the planes of a stack, or take each plane
        alone, with a threshold of its own. By default they join the planes along a named Z axis.
        A step can also have ``"volume"``, true or false, among its own options.
    stored : bool, optional
        Go by the stored values, and ignore a file's scale and offset.
    channel : str or int, optional
        Have the steps work on this channel alone: its name, or its number from 0.
    **options
        The operator's other arguments, such as `mode`, `distance` and `method`.

    Returns
    -------
    Summary
        A bad file does not raise: it is listed in ``failed``, and the others go on.

    Raises
    ------
    ValueError, TypeError, FileExistsError
        Before any work, if an argument is bad or an output would destroy something.
    OSError
        Before any work, if the scheduler cannot be reached, or has no workers that can do it.
    """
    settings = make_settings(
        _as_steps(operator, options if footprint is None else {"footprint": footprint, **options}),
        rgb=rgb,
        join_channels=join_channels,
        compression=compression,
        max_memory=max_memory,
        nodata=nodata,
        axes=axes,
        indices=indices,
        pixel_size=pixel_size,
        volume=volume,
        planes=planes,
        stored=stored,
        dry_run=dry_run,
        channel=channel,
    )
    paths = list(map(as_place, [inputs] if isinstance(inputs, str | os.PathLike) else inputs))
    if overwrite and resume:
        raise RefusedValueError("choose one of --overwrite and --resume")
    if output is None and not settings.measures:
        raise RefusedTypeError("an output is needed, unless the last step is measure")
    schedule = make_schedule(
        paths, output if output is None else os.fspath(output), overwrite, settings
    )
    targets, leftovers = [job.target for job in schedule.jobs if job.has_output], []
    if targets and not dry_run:
        with stoppable():
            leftovers = targets[0].clear_leftovers(targets)  # all lie in one folder or bucket
    if targets:
        check_existing(schedule, resume)
    reporting = Reporting(settings.reports, overwrite, resume)
    reporting.check(schedule)

    with stoppable() as stop, contextlib.ExitStack() as cleanup:
        reporter = cleanup.enter_context(
            contextlib.closing(_Reporter(len(schedule.jobs), progress))
        )
        # After Ctrl-C the finished outputs stay, so their notices must still be printed.
        cleanup.enter_context(stop.holding(lambda: None, reporter.close))
        record = _Record(reporter, schedule)
        for path in leftovers:
            record.note(Disk(path), "no lock tells whether its run is alive; if none is, delete it")
        if dry_run:
            outcomes = as_finished(DryRunner(settings).run, schedule.jobs, thread_count())
        else:
            cleanup.enter_context(_tidying([*targets, *map(Disk, reporting.paths)]))
            if settings.measures:
                cleanup.enter_context(reporting.begun(schedule))
            outcomes = _run_all(schedule.jobs, settings, scheduler, reporter.advance)
        for outcome in cleanup.enter_context(contextlib.closing(outcomes)):
            record.add(reporting.add(outcome))
        record.summary.tables = reporting.finish()
    record.summary.counts = dict(sorted(record.summary.counts.items(), key=lambda n: Path(n[0])))
    record.summary.written.sort(key=Path)
    record.summary.skipped.sort(key=Path)
    return record.summary

"""A batch from start to end."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..._errors import RefusedValueError
from ..._options import DEFAULT_COMPRESSION
from ..._workers import stoppable
from .atomic import sync_all
from .executors import run_all
from .jobs import check_existing, make_schedule
from .options import make_settings
from .outcomes import describe
from .ownership import clear_leftovers
from .reporting import Reporter

_PathLike = str | os.PathLike[str]


@dataclasses.dataclass
class Summary:
    """What became of a batch.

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
    """

    written: list[Path] = dataclasses.field(default_factory=list)
    skipped: list[Path] = dataclasses.field(default_factory=list)
    failed: dict[Path, str] = dataclasses.field(default_factory=dict)
    notices: dict[Path, list[str]] = dataclasses.field(default_factory=dict)


@contextlib.contextmanager
def _tidying(folders: set[Path]) -> Iterator[None]:
    """Afterwards, put the outputs' names on the disk, and remove the new folders that got none."""
    new = {each for folder in folders for each in (folder, *folder.parents) if not each.exists()}
    try:
        yield
    finally:
        for folder in sorted(new, reverse=True):
            with contextlib.suppress(OSError):
                folder.rmdir()
    sync_all(filter(os.path.isdir, folders | {folder.parent for folder in new}))


def process(
    operator: str,
    inputs: _PathLike | Iterable[_PathLike],
    output: _PathLike,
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
    **options: Any,
) -> Summary:
    """Apply an operator to image files, and write each result whole or not at all.

    Parameters
    ----------
    operator : str
        The name of an operator, such as "closing".
    inputs : path or iterable of paths
        Files, Zarr stores, and folders to search for both.
    output : path
        For one input, a path whose suffix chooses the format, such as ".png" or
        ".ome.zarr". Otherwise a folder.
    footprint : array_like, str or path, optional
        An array, a mask image, or "square:N", "rect:HxW", "disk:R", "diamond:R" or "ball:R".
        By default a 2-D cross. A 3-D one treats a stack of planes as a volume.
    overwrite, resume : bool, optional
        Replace existing outputs, or skip them. With neither, they are refused.
    rgb : bool, optional
        Treat the three channels of a stack, or three gray bands, as red, green and blue.
    compression : {"deflate", "zstd", "lzw", "none"}, optional
        Of TIFF outputs. By default deflate, but none for ImageJ and electron microscope files.
    max_memory : int or str, optional
        Refuse what must be decoded whole and is larger than this, such as "4GB".
        By default half the memory of the machine or container.
    scheduler : str, optional
        The address of a Dask scheduler whose workers share this file system.
    progress : bool, optional
        Print failures and notices to standard error, and on a terminal a progress bar.
    nodata : number or "none", optional
        The value of invalid pixels, in place of each file's own.
    join_channels : bool, optional
        With ``method="projected"``, treat all bands or channels of a file as one pixel.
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
        operator,
        {"footprint": footprint, **options},
        rgb,
        join_channels,
        compression,
        max_memory,
        nodata,
    )
    paths = [Path(inputs)] if isinstance(inputs, str | os.PathLike) else list(map(Path, inputs))
    if overwrite and resume:
        raise RefusedValueError("choose one of --overwrite and --resume")
    schedule = make_schedule(paths, os.fspath(output), overwrite)
    leftovers = clear_leftovers(job.target for job in schedule.jobs)
    check_existing(schedule, resume)
    summary = Summary(skipped=[job.target for job in schedule.finished])

    with stoppable(), contextlib.ExitStack() as cleanup:
        reporter = cleanup.enter_context(contextlib.closing(Reporter(len(schedule.jobs), progress)))

        def note(path: Path, notices: Sequence[str]) -> None:
            for text in notices:
                summary.notices.setdefault(path, []).append(text)
                reporter.say(path, text)

        for path, error in schedule.failures:
            summary.failed[path] = getattr(error, "strerror", None) or describe(error)
            reporter.say(path, summary.failed[path])
        for path, cause in schedule.passed_over:
            note(path, [f"passed over: {cause}"])
        for path in leftovers:
            note(path, ["no lock tells whether its run is alive; if none is, delete it"])
        cleanup.enter_context(_tidying({job.target.parent for job in schedule.jobs}))
        outcomes = run_all(schedule.jobs, settings, scheduler, reporter.advance)
        for job, failure, notices, is_passed_over, is_skipped in cleanup.enter_context(
            contextlib.closing(outcomes)
        ):
            reporter.finish(job)
            if failure is None:
                (summary.skipped if is_skipped else summary.written).append(job.target)
                note(job.source, notices)
            elif is_passed_over:
                note(job.source, [f"passed over: {failure}"])
            else:
                summary.failed[job.source] = failure
                reporter.say(job.source, failure)
    summary.written.sort()
    return summary

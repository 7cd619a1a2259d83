"""Writing a document's files. The image appears last, once its sidecars are in place."""

import contextlib
import filecmp
import io
import itertools
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._errors import RefusedValueError
from .._formats.document import Document, Sidecar
from .._formats.sidecar_names import BOUND_TO_PIXELS, sidecars_of
from .._formats.sniffing import VENDOR_SUFFIXES
from .._formats.tiff.writing import Written, write_tiff
from .._formats.whole.writing import encode, fit_into
from .._streaming.settings import Settings
from . import atomic
from .naming import Job


def fit_target(document: Document, job: Job, settings: Settings) -> None:
    """Refuse an output that would be wrong, and name what it loses."""
    if job.format_name != "TIFF":
        fit_into(document, job.format_name, settings.max_memory)
        return
    suffix = job.target.suffix.lower()
    if suffix in VENDOR_SUFFIXES and suffix != document.own_suffix:
        raise RefusedValueError(
            f"only a file of that kind can be written as {suffix}; write a .tif"
        )
    document.notices += document.tiff_notices
    if settings.compression in document.unreadable:
        document.notices.append(
            f"the usual reader of this kind of file cannot open {settings.compression}"
        )


def _holds(path: Path, content: Path | bytes) -> bool:
    if isinstance(content, Path):
        return filecmp.cmp(path, content, shallow=False)
    return path.read_bytes() == content


def _check_sidecars(document: Document, job: Job) -> tuple[list[Sidecar], list[Path]]:
    """Return those to write, and those of an earlier output that would now mislead."""
    new = [each for each in document.sidecars if not (each.path.is_file() and _holds(*each))]
    kept = {each.path for each in document.sidecars}
    stale = [
        path
        for kind, path in sidecars_of(job.target).items()
        if kind in BOUND_TO_PIXELS and path not in kept
    ]
    for path in stale + [each.path for each in new if each.path.exists()]:
        if not job.replaces_sidecars:
            raise RefusedValueError(
                f"{path} exists, and would be read with the output; pass --overwrite to replace it"
            )
    return new, stale


def save(
    document: Document, pages: Iterator[Written], job: Job, settings: Settings, may_replace: bool
) -> None:
    if job.format_name == "TIFF" and document.tiff_refusal:
        raise RefusedValueError(document.tiff_refusal)
    sidecars, stale = _check_sidecars(document, job)
    with contextlib.ExitStack() as outputs:
        image = outputs.enter_context(atomic.writing(job.target, may_replace))
        for path, content in sidecars:
            file = outputs.enter_context(atomic.writing(path, may_replace=True))
            with (
                io.BytesIO(content) if isinstance(content, bytes) else content.open("rb") as source
            ):
                shutil.copyfileobj(source, file)
        for added, part in itertools.groupby(pages, lambda written: written[0].sidecar):
            path = job.target.with_name(job.target.name + added)
            file = outputs.enter_context(atomic.writing(path, may_replace=True)) if added else image
            if job.format_name == "TIFF":
                write_tiff(file, document, part, settings.compression or document.compression)
            else:
                for page, bands in part:
                    file.write(encode(np.concatenate(list(bands)), page, job.format_name))
            file.flush()  # a full disk must show before any file is replaced
        for path in stale:
            path.unlink(missing_ok=True)

"""Writing a document's files under their hidden names."""

import contextlib
import io
import itertools
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..._errors import RefusedValueError
from .._formats.document import Document, Written
from .._formats.sniffing import VENDOR_SUFFIXES
from .._formats.whole.writing import fit_into, write_whole
from .._streaming.settings import Settings
from .atomic import staging
from .naming import Job
from .ownership import Claim


def fit_target(document: Document, job: Job, settings: Settings) -> None:
    """Refuse an output that would be wrong, and name what it loses."""
    if document.only_in_png and job.format_name != "PNG":
        lost = " or ".join(document.only_in_png)
        document.notices.append(f"{job.format_name} cannot hold {lost}; a .png would")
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


def save(
    document: Document, pages: Iterator[Written], job: Job, settings: Settings, claim: Claim
) -> list[str]:
    """Return the names of the sidecars, in the order of their hidden files."""
    names: list[str] = []
    with contextlib.ExitStack() as outputs:

        def sidecar(name: str) -> BinaryIO:
            names.append(name)
            return outputs.enter_context(staging(claim, len(names)))

        image = outputs.enter_context(staging(claim))
        for path, content in document.sidecars:
            with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as source:
                shutil.copyfileobj(source, sidecar(path.name))
        for added, part in itertools.groupby(pages, lambda written: written[0].sidecar):
            file = sidecar(job.target.name + added) if added else image
            if job.format_name == "TIFF":
                from .._formats.tiff.writing import write_tiff

                write_tiff(file, document, part, settings.compression or document.compression)
            else:
                for page, bands in part:
                    write_whole(file, bands, page, job.format_name)
    return names

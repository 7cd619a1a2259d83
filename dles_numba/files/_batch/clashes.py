"""Conflicts between sidecars. Many are named after an image's stem, which two images can share."""

import glob
import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from .._formats.sidecar_names import (
    AUXILIARY,
    BOUND_TO_PIXELS,
    OVERVIEWS,
    sidecar_path,
    sidecars_of,
)
from .._formats.sniffing import STORE
from .atomic import in_the_way, is_same_file
from .naming import Existing, Job

_REWRITTEN = (AUXILIARY, OVERVIEWS)  # the others are copied


def _planned(job: Job) -> Iterator[tuple[str, Path, Path]]:
    """Yield the kind, the source and the target of each sidecar that the output gets."""
    for kind, source in job.sidecars.known if job.format_name != STORE else ():
        if kind != OVERVIEWS or job.format_name == "TIFF":
            yield kind, source, sidecar_path(job.target, kind)


def planned_names(job: Job) -> list[str]:
    return [target.name for _, _, target in _planned(job)]


def lacks_sidecars(job: Job) -> bool:
    return any(not os.path.lexists(target) for _, _, target in _planned(job))


def _has_another_owner(image: Path, sidecars: Collection[Path]) -> bool:
    """Tell whether another file has the image's stem, as a shapefile beside its a.prj does."""
    return any(
        path.stem == image.stem and path != image and path not in sidecars
        for path in image.parent.glob(f"{glob.escape(image.stem)}.*")
    )


def unwanted_sidecars(image: Path, own: Collection[str]) -> tuple[list[Path], list[Path]]:
    """Return the sidecars beside an output that are not among its `own`.

    The first list has those left by an earlier output, and the second those of another file.
    """
    found = sidecars_of(image)
    unwanted = {kind: path for kind, path in found.items() if path.name not in own}
    by_stem = [path for kind, path in unwanted.items() if kind not in BOUND_TO_PIXELS]
    foreign = by_stem if by_stem and _has_another_owner(image, found.values()) else []
    return [path for path in unwanted.values() if path not in foreign], foreign


def foreign_notices(foreign: Sequence[Path]) -> list[str]:
    return [f"{path} belongs to another file, but may be read with the output" for path in foreign]


def check_existing_sidecars(job: Job) -> None:
    """Raise if a copied sidecar would replace another file."""
    for kind, source, target in () if job.existing is Existing.REPLACE else _planned(job):
        if kind not in _REWRITTEN and os.path.lexists(target) and not is_same_file(target, source):
            raise FileExistsError(in_the_way(target))


def find_clashes(jobs: Sequence[Job]) -> Iterator[tuple[Job, str]]:
    """Yield each job whose sidecar would replace an input's, or that would get another job's."""
    inputs = {path.resolve() for job in jobs for _, path in job.sidecars.known}
    planned: dict[Path, tuple[Job, Path]] = {}
    for job in jobs:
        for _, source, target in _planned(job):
            planned.setdefault(target, (job, source))
            if target.resolve() in inputs and not is_same_file(target, source):
                yield job, f"the output {target} is also an input; choose another output"
    stems = {(owner.target.parent, owner.target.stem) for owner, _ in planned.values()}
    for job in jobs if planned else ():
        if job.format_name == STORE or (job.target.parent, job.target.stem) not in stems:
            continue
        own = dict(job.sidecars.known)
        for kind, target in sidecars_of(job.target, lambda path: Path(path) in planned).items():
            owner, source = planned[target]
            if kind not in own or not (own[kind] == source or is_same_file(own[kind], source)):
                yield (
                    job,
                    (
                        f"{owner.source} and {job.source} would share the sidecar {target}; "
                        "rename one, or process them into different folders"
                    ),
                )

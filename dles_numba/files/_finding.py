"""Which inputs a batch has, and which output each gets."""

import collections
import contextlib
import dataclasses
import importlib.util
import itertools
import os
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from .._errors import RefusalError, RefusedValueError
from .._storage.claims import HIDDEN_SUFFIXES
from .._storage.disk import Disk
from .._storage.file_types import (
    NOT_AN_IMAGE,
    READ_ONLY_SUFFIXES,
    STORE,
    SUFFIXES,
    VENDOR_SUFFIXES,
    Format,
    format_of_suffix,
    format_of_target,
    has_image_suffix,
    is_text,
    sniff,
    why_unread,
)
from .._storage.naming import as_place
from .._storage.places import Place
from .._storage.sidecars import COMPANION, NDTIFF_INDEX, Listings, is_sidecar
from .._storage.web import read_only
from ._jobs import Job, describe

_OF_IMAGES = {
    *itertools.chain(*SUFFIXES.values(), READ_ONLY_SUFFIXES, VENDOR_SUFFIXES),
    *(".ndpi", ".lsm", ".ome", ".zarr"),
}
_NEEDS_ZARR = 'Zarr needs the dask extra: pip install "dles-numba[dask]"'


@dataclasses.dataclass
class Schedule:
    jobs: list[Job] = dataclasses.field(default_factory=list)
    failures: list[tuple[Place, Exception]] = dataclasses.field(default_factory=list)
    passed_over: list[tuple[Place, str]] = dataclasses.field(default_factory=list)
    listings: Listings = dataclasses.field(default_factory=Listings)
    lists_refusals: bool = False
    """In a dry run, what would refuse the whole batch is listed as a failure of one job."""
    overlays: Path | None = None
    """Their folder holds no inputs."""


class _Input(NamedTuple):
    place: Place
    is_store: bool
    is_folder: bool = False


def _has_zarr() -> bool:
    return importlib.util.find_spec("zarr") is not None


def _looked_at(places: Sequence[Place], schedule: Schedule) -> Iterator[_Input]:
    for place in places:
        try:
            is_store = place.is_store()
            yield _Input(place, is_store, not is_store and place.path.is_dir())
        except RefusalError as error:
            schedule.failures.append((place, error))


def _inputs_below(folder: Path, output: Place, schedule: Schedule) -> Iterator[_Input]:
    def report(error: OSError) -> None:
        schedule.failures.append((Disk(Path(error.filename)), error))

    outputs = output.resolve(), schedule.overlays and Disk(schedule.overlays).resolve()
    seen = {folder.resolve()}
    for parent, folders, names in os.walk(folder, onerror=report, followlinks=True):
        real = {name: Path(parent, name).resolve() for name in sorted(folders)}
        # Earlier outputs are no inputs, and links may go in circles.
        folders[:] = [
            name
            for name, path in real.items()
            if Disk(path) not in outputs
            and not name.endswith(HIDDEN_SUFFIXES)
            and not (path in seen and Path(parent, name).is_symlink())
        ]
        seen.update(real.values())
        stores = [name for name in folders if Disk(Path(parent, name)).is_store()]
        folders[:] = [name for name in folders if name not in stores]
        yield from (_Input(Disk(Path(parent, name)), is_store=True) for name in stores)
        for name in sorted(names):
            if not name.endswith(HIDDEN_SUFFIXES) and not name.startswith("._"):
                yield _Input(Disk(Path(parent, name)), is_store=False)


def _identify(given: _Input, is_named: bool, schedule: Schedule) -> Format | None:
    """Return an input's format, or None. That fails if it is named or looks like an image."""
    place = given.place
    if given.is_store:
        if _has_zarr():
            return Format(STORE, STORE)
        if is_named:
            raise RefusedValueError(_NEEDS_ZARR)
        schedule.passed_over.append((place, _NEEDS_ZARR))
        return None
    path = place.path
    if is_sidecar(path):
        if is_named:
            schedule.failures.append((place, RefusedValueError("it is a sidecar; pass its image")))
        elif not path.with_suffix("").exists() and path.suffix != ".ome":
            schedule.passed_over.append((place, "it is a sidecar whose image is not here"))
        return None
    try:
        is_file = path.is_file() or not path.exists()
        if is_file and (found := sniff(path)):
            return found
        cause = why_unread(path) if is_file else None
        if is_named or format_of_suffix(path):
            schedule.failures.append((place, RefusedValueError(cause or NOT_AN_IMAGE)))
        elif is_file and (cause := cause or _why_passed_over(path, schedule.listings)):
            schedule.passed_over.append((place, cause))
    except OSError as error:
        if is_named or format_of_suffix(path) or path.exists():
            schedule.failures.append((place, error))
    return None


def _why_passed_over(path: Path, listings: Listings) -> str | None:
    """Return the notice for a file of unknown format, or None if it is plainly no image."""
    if path.suffix.lower() in READ_ONLY_SUFFIXES:
        return "its content is not what its suffix says"
    is_an_index = path.name.startswith(".") or path.name in ("Thumbs.db", NDTIFF_INDEX)
    if is_an_index or is_text(path) or listings.follows_an_image(path):
        return None
    return "it is in no format that is read"


def _without_sidecars(inputs: Sequence[Place], listings: Listings) -> list[Place]:
    """Drop the sidecars that a shell's pattern has named. They are handled with their images."""
    if len(inputs) == 1:
        return list(inputs)
    followers: set[Path] = set()
    for path in (each.path for each in inputs if each.name and each.is_local):
        known, unknown = listings.sidecars(path)
        followers.update(each for _, each in known)
        if has_image_suffix(path):
            named = (
                path.with_name(start + end) for start in (path.name, path.stem) for end in unknown
            )
            followers.update(each for each in named if each.is_file() and not sniff(each))
    dropped: set[Place] = set(map(Disk, followers))
    return [each for each in inputs if each not in dropped and not each.name.endswith(COMPANION)]


def _with_companions(job: Job, named: set[Place], listings: Listings) -> Job:
    """Add the sidecars, and whether all files of an OME set are in the batch, as in a folder."""
    if not job.source.is_local or (job.source in named and job.reads_store):
        return job
    others: set[str] = set()
    if job.format_name == "TIFF" and job.source in named:
        from .._formats.tiff.kinds import ome

        with contextlib.suppress(Exception):  # the job itself says what is wrong with the file
            others = ome.other_files_of_set(job.source.path)
    has_its_set = all(job.source.parent / name in named for name in others)
    return job._replace(has_its_set=has_its_set, sidecars=listings.sidecars(job.source.path))


def _check_is_store(source: Place, target: Place, format_name: str | None) -> None:
    if not target.is_local and format_name != STORE:
        raise RefusedValueError(
            f"only Zarr is written to a URL; for {source}, pass an output that ends in .ome.zarr"
        )


def _names_one_output(target: Place, output: str, only: _Input | None) -> bool:
    """Tell whether the target is the output of the `only` input, or else a folder for outputs."""
    if only and format_of_target(target) == STORE:
        if not _has_zarr():
            raise RefusedValueError(_NEEDS_ZARR)
        return True
    is_folder = output.endswith(("/", os.sep)) or (target.is_local and target.path.is_dir())
    names_a_file = bool(target.suffix) and not is_folder
    if target.is_store():
        raise RefusedValueError(f"{target} is a Zarr store, but the outputs need a folder")
    if only and names_a_file:
        return True
    if (target.is_local and target.path.is_file()) or (names_a_file and format_of_suffix(target)):
        raise RefusedValueError(f"{target} names one file, but several inputs need a folder")
    return False


def _only_job(only: _Input, target: Place, schedule: Schedule) -> list[Job]:
    _check_is_store(only.place, target, name := format_of_target(target))
    if name is None:
        raise RefusedValueError(
            f"cannot tell the format of {target}: end it in .tif, .png, .webp, .bmp, .jpg or "
            ".ome.zarr, or in / for a folder"
        )
    return [Job(only.place, target, name)] if _identify(only, True, schedule) else []


def _job_in_folder(source: Place, found: Format, target: Place, is_named: bool) -> Job:
    name = found.written_as
    _check_is_store(source, target, name)
    if name == STORE:
        return Job(source, target, name, is_named=is_named)
    if format_of_suffix(target) != name:
        is_known = format_of_suffix(target) or (
            found.is_read_only and target.suffix.lower() in READ_ONLY_SUFFIXES
        )
        start = target.path.stem if is_known else target.name
        target = target.parent / (start + SUFFIXES[name][0])
    is_optional = found.is_read_only and not is_named
    return Job(source, target, name, is_optional, is_named)


def _jobs_in_folder(given: _Input, folder: Place, schedule: Schedule) -> Iterator[Job]:
    if not given.is_folder:
        if found := _identify(given, True, schedule):
            yield _job_in_folder(given.place, found, folder / given.place.absolute().name, True)
        return
    top = given.place.path
    for each in _inputs_below(top, folder, schedule):
        if found := _identify(each, False, schedule):
            below = "/".join(each.place.path.parts[len(top.parts) :])
            yield _job_in_folder(each.place, found, folder / below, False)._replace(name=below)


def _with_distinct_names(jobs: list[Job]) -> Iterator[Job]:
    """Rename outputs that would collide: of a.jpg and a.png, the first is written as a.jpg.png."""

    def claim(job: Job) -> int:
        """The lowest has the best right to the name."""
        if job.source.name == job.target.name:
            return 0
        return 1 if format_of_suffix(job.source) else 2

    rivals: dict[tuple[Place, str], list[Job]] = {}
    keys = [(job.source.parent, str(job.target).casefold()) for job in jobs]
    for job, key in zip(jobs, keys, strict=True):
        rivals.setdefault(key, []).append(job)
    for job, key in zip(jobs, keys, strict=True):
        is_beaten = claim(job) and any(
            claim(other) <= claim(job)
            and other.source.name.casefold() != job.source.name.casefold()
            for other in rivals[key]
        )
        yield (
            job._replace(target=job.target.parent / (job.source.name + job.target.suffix))
            if is_beaten
            else job
        )


def find_jobs(named: Sequence[Place], output: str, schedule: Schedule) -> list[Job]:
    places, target = _without_sidecars(named, schedule.listings), as_place(output)
    if not target.can_list:
        raise read_only(target)
    inputs = list(_looked_at(places, schedule))
    only = inputs[0] if inputs and len(places) == 1 and not inputs[0].is_folder else None
    if inputs and _names_one_output(target, output, only):
        jobs = _only_job(inputs[0], target, schedule)
    else:
        jobs = [job for each in inputs for job in _jobs_in_folder(each, target, schedule)]
    if not jobs and not schedule.failures:
        causes = "".join(f"; {path}: {cause}" for path, cause in schedule.passed_over[:3])
        raise RefusedValueError(
            f"found no images in {', '.join(map(str, places)) or 'no inputs'}{causes}"
        )
    all_named = set(named)
    return [
        _with_companions(job, all_named, schedule.listings)._replace(
            name=job.name or job.source.absolute().name, shown=str(job.source), number=number
        )
        for number, job in enumerate(_with_distinct_names(jobs))
    ]


def find_inputs(named: Sequence[Place], schedule: Schedule) -> list[Job]:
    """Return the jobs of a run into a new folder, which is never made."""
    return find_jobs(named, uuid.uuid4().hex + os.sep, schedule)


def _without_suffixes(name: str) -> str:
    """Undo what an output does to a name: a.jpg becomes a.png, and a.svs becomes a.svs.tif."""
    while (suffix := PurePosixPath(name).suffix).lower() in _OF_IMAGES:
        name = name.removesuffix(suffix)
    return name


def pair_with_intensities(schedule: Schedule, place: Place) -> list[Place]:
    """Give each job the image with its name, and return all that were found."""
    found = Schedule()
    images = find_inputs([place], found)
    if not images:
        raise RefusedValueError(f"--intensity {place}: {describe(found.failures[0][1])}")
    if images[0].is_named:
        if len(schedule.jobs) > 1:
            raise RefusedValueError("--intensity names one image, but several inputs need a folder")
        schedule.jobs = [job._replace(intensities=images[0]) for job in schedule.jobs]
        return [place]
    by_stem = collections.defaultdict(list)
    for image in images:
        by_stem[_without_suffixes(image.name)].append(image)
    jobs, schedule.jobs = schedule.jobs, []
    for job in jobs:
        alike = by_stem[_without_suffixes(job.name)]
        alike = [each for each in alike if each.name == job.name] or alike
        if len(alike) == 1:
            schedule.jobs.append(job._replace(intensities=alike[0]))
        else:
            cause = f"{place} has {'several images' if alike else 'no image'} of its name"
            schedule.failures.append((job.source, RefusedValueError(cause)))
    return [each.source for each in images]

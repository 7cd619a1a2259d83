"""A new OME-Zarr for the image in a file, and the rounds of tasks that fill it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np
import zarr

from .._formats.color_spaces import full_scale
from .._formats.document import Document, Opening, Page, Role
from .._formats.texts import readable
from .._streaming.levels import subsampling
from .._streaming.settings import Settings
from .sources import FileSource
from .tasks import Array, Filtering, Round, StorePlan, Subsampling

_CHUNK_SIDE = 1024


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (*[1] * (len(shape) - 2), *(min(side, _CHUNK_SIDE) for side in shape[-2:]))


def _channels(document: Document, page: Page, count: int) -> list[dict[str, Any]]:
    top = float(full_scale(np.zeros(0, page.samples.dtype)))
    window = {"min": 0.0, "max": top, "start": 0.0, "end": top}
    names = document.calibration.channel_names if page.samples.per_pixel == 1 else ()
    primaries = dict(
        zip(
            page.bands.color,
            [("red", "FF0000"), ("green", "00FF00"), ("blue", "0000FF")],
            strict=False,
        )
    )
    others = [(names[n] if n < len(names) and names[n] else str(n), "FFFFFF") for n in range(count)]
    labels = [primaries.get(n, other) for n, other in enumerate(others)]
    return [
        {"label": name, "color": color, "window": window, "active": True} for name, color in labels
    ]


def _left_out(document: Document, page: Page, opening: Opening) -> Iterator[str]:
    yield from document.only_in_tiff
    yield from document.only_in_png
    if any(each.role is Role.COPY for each in document.pages):
        yield "its label or overview images"
    if page.icc_profile or page.form.colormap is not None:
        yield "its color profile or lookup table"
    if page.orientation != 1:
        yield "its orientation"
    if opening.sidecars.known:
        yield "its sidecars"


def _factor(length: int, smaller: int, step: int | None) -> float:
    last = subsampling(length, smaller, step)[-1]
    return step or float(last / (smaller - 1) if smaller > 1 else length)


def plan_from_file(
    opening: Opening, target: Path, settings: Settings, notices: list[str]
) -> StorePlan:
    """Make an OME-Zarr 0.5 with the file's levels, scale and channel names."""
    source = FileSource.of(opening, settings.axes)
    document, page = source.file.document, source.page()
    notices += document.notices
    if lost := list(dict.fromkeys(_left_out(document, page, opening))):
        notices.append(f"an OME-Zarr gets its scale and channel names, but not {' or '.join(lost)}")
    letters, microns = source.axes.replace("S", "C"), document.microns(page)
    kinds = {"T": "time", "C": "channel"}
    axes = [
        {"name": letter.lower(), "type": kinds.get(letter, "space")}
        | ({"unit": "micrometer"} if letter in microns else {})
        for letter in letters
    ]
    # A thumbnail, in strips where the image has tiles, is no level.
    levels = [
        each
        for each in document.pages
        if each.base is page and each.form.has_strips <= page.form.has_strips
    ]
    files: dict[str, Any] = {}
    group = zarr.create_group(zarr.storage.MemoryStore(files), zarr_format=3)
    arrays, rounds = list[Array](), list[Round]()
    datasets, previous = [], 1
    for number, level in enumerate([page, *sorted(levels, key=lambda each: -each.size)]):
        shape = (*source.shape[:-2], level.height, level.width)
        names = list(letters.lower())
        group.create_array(
            str(number),
            shape=shape,
            dtype=page.samples.dtype,
            chunks=_chunks(shape),
            dimension_names=names,
        )
        arrays.append(
            Array(target / str(number), json.loads(files[f"{number}/zarr.json"].to_bytes()))
        )
        factors = {
            "Y": _factor(page.height, level.height, level.step),
            "X": _factor(page.width, level.width, level.step),
        }
        scale = [microns.get(letter, 1.0) * factors.get(letter, 1) for letter in letters]
        datasets.append(
            {"path": str(number), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        )
        if number:
            steps = (*[None] * (len(shape) - 2), *[level.step and level.step // previous] * 2)
            rounds.append(Subsampling(arrays[-2], arrays[-1], steps, number))
        previous = level.step or 1
    count = source.shape[letters.index("C")] if "C" in letters else 1
    ome = {
        "version": "0.5",
        "multiscales": [{"name": readable(opening.path.name), "axes": axes, "datasets": datasets}],
        "omero": {"channels": _channels(document, page, count)},
    }
    group.attrs["ome"] = cast(Any, ome)
    metadata = {Path(name): data.to_bytes() for name, data in files.items()}
    task = Filtering(source, arrays[0], settings, notices)
    return StorePlan(
        document.kind, [task.facts("", document.scale(page))], metadata, [task, *rounds]
    )

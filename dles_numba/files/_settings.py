"""What is done to each file: the options of a batch, checked once before any file is opened."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._calls import Call, call_by_name
from .._chain.amending import Amendments
from .._chain.footprints import SHAPES, Shape, footprint_axes, parse_pixel_size, parse_shape
from .._errors import RefusedValueError
from .._formats.interface import Opening
from .._formats.opening import open_document
from .._image.axes import parse_axes
from .._image.info import upright
from .._image.values import Values
from .._operators.arguments import check_center, parse_element, parse_spacing
from .._operators.images import is_masked_array
from .._options import (
    COMPRESSIONS,
    DEFAULT_COMPRESSION,
    Kind,
    check_choice,
    is_given,
    parse_size,
)
from .._run.memory import usable_memory
from .._storage.disk import Disk
from .._storage.naming import as_place
from .._storage.places import Place
from .._table import MEASURE

Steps = Sequence[tuple[str, Mapping[str, Any]]]
"""The name and the options of each operator, in their order."""


class Reports(NamedTuple):
    """The paths that `measure` is given."""

    table: Path | None = None
    summary: Path | None = None
    overlay: Path | None = None
    intensity: Place | None = None


class Settings(NamedTuple):
    calls: tuple[Call, ...]
    amendments: Amendments
    nodata: float | str | None
    axes: str | None
    indices: bool
    compression: str | None
    max_memory: int
    is_dry: bool
    channel: str | None
    reports: Reports

    @property
    def measures(self) -> bool:
        return self.calls[-1].operator == MEASURE


def _reports(calls: Sequence[Call]) -> Reports:
    if any(call.operator == MEASURE for call in calls[:-1]):
        raise RefusedValueError("measure gives tables, so it must be the last step")
    if calls[-1].operator != MEASURE:
        return Reports()
    given = {name: calls[-1].arguments[name] for name in Reports._fields}
    places = {name: as_place(path) for name, path in given.items() if path is not None}
    intensity = places.pop("intensity", None)
    for name, place in places.items():
        if not place.is_local:
            raise RefusedValueError(f"--{name} must lie on a disk, not at {place}")
        if name != "overlay" and place.suffix.lower() != ".csv":
            raise RefusedValueError(f"--{name} is written as CSV, so its name must end in .csv")
    return Reports(**{name: place.path for name, place in places.items()}, intensity=intensity)


def _parse_nodata(nodata: float | str | None) -> float | str | None:
    text = str(nodata).strip().lower()
    try:
        if nodata is None or text == "none":
            return nodata and text
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    except ValueError:
        raise RefusedValueError(f"nodata must be a number, nan or none, not {nodata!r}") from None


def _read_array(path: Path, name: str, max_memory: int) -> Any:
    """Read a NumPy file, or an image: its largest channel, masked where it is transparent."""
    try:
        if path.suffix.lower() == ".npy":
            return np.asarray(np.load(path))
        with open_document(Opening(Disk(path), max_memory)) as document:
            first = document.images[0]
            planes = [
                upright(page.read(0, page.height).pixels, page.orientation)
                for page in document.images
            ]
        pixels = np.asarray(planes[0] if len(planes) == 1 else planes)
    except Exception as error:
        raise RefusedValueError(f"cannot read the {name} from {path}: {error}") from error
    values = pixels[..., : first.samples.colors].max(-1)
    if first.channels.alpha is None:
        return values
    return np.ma.array(values, mask=pixels[..., first.channels.alpha] == 0)


def _parse_footprint(text: str, max_memory: int) -> Any:
    """In a mask image, the visible pixels count unless they are black.

    If black is the only color on a transparent ground, the black pixels count.
    """
    if (shape := parse_shape(text)) is not None:
        return shape
    if not Path(text).is_file():
        raise RefusedValueError(
            f"the footprint {text!r} is neither a mask image nor one of {SHAPES}, "
            "in pixels or in a unit such as um or m"
        )
    values = _read_array(Path(text), "footprint", max_memory)
    if not is_masked_array(values):
        return values
    is_drawn_in_black = values.mask.any() and not values.filled(0).any()
    return ~values.mask if is_drawn_in_black else values.filled(0)


def _with_arrays(call: Call, max_memory: int) -> Call:
    """Make an array of each such option that is given as a text or a path."""

    def parsed(name: str, value: Any) -> Any:
        if not isinstance(value, str | os.PathLike):
            return value
        if name == "footprint":
            return _parse_footprint(os.fspath(value), max_memory)
        return _read_array(Path(value), name, max_memory)

    operator = call.operator
    shared, own = (
        [p.name for p in each if p.kind is Kind.ARRAY] for each in (operator.shared, operator.own)
    )
    call = call.with_options(**{name: parsed(name, getattr(call.options, name)) for name in shared})
    return call._replace(
        arguments={**call.arguments, **{n: parsed(n, call.arguments[n]) for n in own}}
    )


def _check_footprint(call: Call) -> None:
    footprint, structure = call.options.footprint, call.options.structure
    if isinstance(footprint, Shape):
        if structure is not None:
            raise RefusedValueError("a structure is in pixels, so its footprint can have no unit")
    elif (element := parse_element(footprint, structure, 2)) and call.options.method == "labels":
        check_center(element)
    if (axes := footprint_axes(call)) > 3:
        raise RefusedValueError(f"a footprint for files has at most 3 axes, not {axes}")
    if call.options.spacing is not None:
        parse_spacing(call.options.spacing, axes or 2, 3)


def _with_volume(calls: Sequence[Call], is_volume: bool) -> list[Call]:
    """Follow --volume or --planes in each step that it concerns, unless that has its own word."""
    concerns = [bool(call.operator.joined_axes) or footprint_axes(call) == 3 for call in calls]
    if is_volume and not any(concerns):
        raise RefusedValueError(
            "--volume is for steps that follow connected pixels; for others, use a 3-D footprint"
        )
    return [
        call.with_volume(is_volume) if is_concerned and call.is_volume is None else call
        for call, is_concerned in zip(calls, concerns, strict=True)
    ]


def make_settings(
    steps: Steps,
    *,
    rgb: bool = False,
    join_channels: bool = False,
    compression: str = DEFAULT_COMPRESSION,
    max_memory: int | str | None = None,
    nodata: float | str | None = None,
    axes: str | None = None,
    indices: bool = False,
    pixel_size: str | None = None,
    volume: bool = False,
    planes: bool = False,
    stored: bool = False,
    dry_run: bool = False,
    channel: str | int | None = None,
) -> Settings:
    limit = usable_memory() // 2 if max_memory is None else parse_size(max_memory)
    calls = [
        _with_arrays(call_by_name(*step), limit)._replace(uses_stored=stored) for step in steps
    ]
    values = Values.INTENSITY
    for call in calls:
        _check_footprint(call)
        # This refuses a step that cannot take what the one before it gives, whatever the input.
        values = call.for_values(values).result_values(values)
    if volume and planes:
        raise RefusedValueError("choose one of --volume and --planes")
    check_choice("compression", compression, COMPRESSIONS)
    if channel is not None and (rgb or join_channels):
        raise RefusedValueError("--channel takes one channel alone, so none can be joined")
    if join_channels and (rgb or all(call.options.method != "projected" for call in calls)):
        raise RefusedValueError(
            "--join-channels needs --method projected, and does not go with --rgb"
        )
    return Settings(
        tuple(_with_volume(calls, volume) if volume or planes else calls),
        Amendments(bool(rgb), bool(join_channels), parse_pixel_size(pixel_size)),
        _parse_nodata(nodata),
        parse_axes(axes),
        bool(indices),
        compression if is_given(compression) else None,
        limit,
        dry_run,
        None if channel is None else str(channel).strip(),
        _reports(calls),
    )

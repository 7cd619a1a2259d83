"""What is done to each file: the options of a batch, checked once before any file is opened."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._engine.regions import touching
from .._errors import RefusedValueError
from .._formats.axes import parse_axes
from .._formats.document import Opening
from .._formats.records import Record
from .._formats.scales import Scale
from .._operators.arguments import check_center, is_sequence, parse_element, parse_spacing
from .._options import (
    COMPRESSIONS,
    DEFAULT_COMPRESSION,
    Kind,
    check_choice,
    is_given,
    parse_size,
)
from .._run.memory import usable_memory
from .._storage.sidecars import Sidecars
from .._table import Call, Gives, call_by_name
from ._footprints import Shape, as_text, parse_footprint, parse_pixel_size, read_array

Steps = Sequence[tuple[str, Mapping[str, Any]]]
"""The name and the options of each operator, in their order."""


class Settings(NamedTuple):
    calls: tuple[Call, ...]
    is_volume: bool
    """Whether any step joins the planes of a stack."""
    rgb: bool
    joins_channels: bool
    compression: str | None
    max_memory: int
    nodata: float | str | None
    axes: str | None
    indices: bool
    pixel_size: Scale | None
    is_dry: bool
    recipe: Record
    """The steps and the options in the words of a record, as far as they need no image."""

    def opening(self, source: Path, target: Path, sidecars: Sidecars) -> Opening:
        indices = self.indices or self.calls[0].names_labels
        return Opening(
            source, self.max_memory, target, self.nodata, sidecars=sidecars, indices=indices
        )


def _parse_nodata(nodata: float | str | None) -> float | str | None:
    text = str(nodata).strip().lower()
    try:
        if nodata is None or text == "none":
            return nodata and text
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    except ValueError:
        raise RefusedValueError(f"nodata must be a number, nan or none, not {nodata!r}") from None


def digest_of_array(array: Any) -> str:
    values = np.asarray(array, "<f8") + 0.0
    size = "x".join(map(str, values.shape))
    return f"{size}:{hashlib.sha256(values.tobytes()).hexdigest()[:16]}"


def _named_footprint(footprint: Any) -> str:
    """Name a footprint by its cells, so that a text, an array and a file can be the same."""
    if isinstance(footprint, Shape):
        return str(footprint)
    if is_sequence(footprint):
        return ",".join(f"{count}*{_named_footprint(cells)}" for cells, count in footprint)
    cells = np.asarray(footprint) != 0
    if cells.ndim == 2 and cells.all():
        height, width = cells.shape
        return f"square:{width}" if height == width else f"rect:{height}x{width}"
    if len(set(cells.shape)) == 1 and len(cells) % 2:
        for kind in {2: ("disk", "diamond"), 3: ("ball",)}.get(cells.ndim, ()):
            if np.array_equal(cells, (shape := Shape(kind, (len(cells) // 2,))).cells()):
                return str(shape)
    return digest_of_array(cells)


def _plain(value: Any) -> Any:
    """Return a value as JSON holds it, the same for all its spellings."""
    if isinstance(value, str | bool):
        return value if isinstance(value, bool) else str(value)
    if np.ndim(value):
        return [_plain(each) for each in value]
    if not np.isfinite(float(value)):
        return str(float(value))
    return int(value) if value == int(value) else float(value)


def _recorded_options(call: Call) -> dict[str, Any]:
    """Defaults are stated too, since a later release may have others."""
    options, found = call.options, dict[str, Any]()
    if call.operator.has_footprint and options.footprint is not None:
        found["footprint"] = _named_footprint(options.footprint)
    if options.structure is not None:
        found["structure"] = digest_of_array(options.structure)
    values = options._asdict() | {"distance": options.distance.lower(), **call.arguments}
    for each in (*call.operator.own, *call.operator.shared):
        if each.kind is not Kind.ARRAY and values[each.name] is not None:
            found[each.name] = _plain(values[each.name])
    if call.is_volume:
        found["volume"] = True
    return found


def _checked_call(name: str, given: Mapping[str, Any], max_memory: int) -> tuple[Call, int]:
    """Return the call with its arrays read, and the count of axes that it joins."""
    call = call_by_name(name, given)
    footprint, structure = call.options.footprint, call.options.structure
    if isinstance(footprint, str | os.PathLike):
        footprint = parse_footprint(os.fspath(footprint), max_memory)
    if isinstance(structure, str | os.PathLike):
        structure = read_array(Path(structure), "structure", max_memory)
    if footprint is None and structure is None:
        # By default an extremum has all neighbors that touch it, and all else has a cross.
        ndim = 3 if call.is_volume else 2
        footprint = touching(ndim, ndim if call.gives is Gives.MARKS else 1)
    call = call.with_options(footprint=footprint, structure=structure)
    if isinstance(footprint, Shape):
        if structure is not None:
            raise RefusedValueError("a structure is in pixels, so its footprint can have no unit")
        axes = footprint.ndim
    else:
        element = parse_element(footprint, structure, 2)
        assert element is not None
        axes = element.ndim
        if call.options.method == "labels":
            check_center(element)
        if call.is_volume:
            call = call.with_options(footprint=element.window.centered_cells())
    if axes > 3:
        raise RefusedValueError(f"a footprint for files has at most 3 axes, not {axes}")
    if call.options.spacing is not None:
        parse_spacing(call.options.spacing, axes, 3)
    return call, 3 if call.is_volume else axes


def _with_volume(steps: Steps) -> Steps:
    """Have all steps that follow connected pixels join the planes."""
    is_connected = [call_by_name(*step).operator.joined_axes for step in steps]
    if not any(is_connected):
        raise RefusedValueError(
            "--volume is for steps that follow connected pixels; for others, use a 3-D footprint"
        )
    return [
        (name, {"volume": True, **options} if joins else options)
        for (name, options), joins in zip(steps, is_connected, strict=True)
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
    dry_run: bool = False,
) -> Settings:
    limit = usable_memory() // 2 if max_memory is None else parse_size(max_memory)
    checked = [_checked_call(*step, limit) for step in (_with_volume(steps) if volume else steps)]
    calls, has_labels = tuple(call for call, _ in checked), False
    for call in calls:  # refuse a step that cannot take what the one before it gives
        _, has_labels = call.given(has_labels)
    check_choice("compression", compression, COMPRESSIONS)
    if join_channels and (rgb or all(call.options.method != "projected" for call in calls)):
        raise RefusedValueError(
            "--join-channels needs --method projected, and does not go with --rgb"
        )
    nodata, axes, scale = _parse_nodata(nodata), parse_axes(axes), parse_pixel_size(pixel_size)
    reading = {"rgb": bool(rgb), "join_channels": bool(join_channels), "indices": bool(indices)}
    microns = scale and as_text(list(scale.microns.values()), "um")
    named = {"nodata": nodata, "axes": axes and axes.lower(), "pixel_size": microns}
    recipe = {
        "steps": [[call.operator.name, _recorded_options(call)] for call in calls],
        "options": {key: True for key, is_set in reading.items() if is_set}
        | {key: _plain(value) for key, value in named.items() if value is not None},
    }
    return Settings(
        calls,
        any(joined == 3 for _, joined in checked),
        rgb,
        join_channels,
        compression if is_given(compression) else None,
        limit,
        nodata,
        axes,
        indices,
        scale,
        dry_run,
        recipe,
    )

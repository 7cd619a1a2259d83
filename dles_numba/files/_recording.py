"""The record that a job gives its output: the settings as they take effect, and the input."""

import hashlib
from typing import Any

import numpy as np

from .. import __version__
from .._chain.chain import Chain
from .._chain.filtered import BlockStep
from .._chain.footprints import Shape, as_text, footprint_axes
from .._formats.records import VERSION, Record
from .._operators.arguments import is_sequence
from .._options import Kind
from .._parameters import OBJECTS, SPLIT_SPACING
from ._fingerprint import Fingerprint
from ._settings import Settings

_NO_DIGEST = "0" * 32


def _digest_of_array(array: Any) -> str:
    values = np.asarray(array, "<f8") + 0.0
    size = "x".join(map(str, values.shape))
    return f"{size}:{hashlib.sha256(values.tobytes()).hexdigest()[:16]}"


def _digest_of_cells(cells: Any) -> str:
    size = "x".join(map(str, cells.shape))
    return f"{size}:{hashlib.sha256(np.packbits(cells).data).hexdigest()[:16]}"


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
    return _digest_of_cells(cells)


def _plain(value: Any) -> Any:
    """Return a value as JSON holds it, the same for all its spellings."""
    if isinstance(value, str | bool):
        return value if isinstance(value, bool) else str(value)
    if np.ndim(value):
        return [_plain(each) for each in value]
    if not np.isfinite(float(value)):
        return str(float(value))
    return int(value) if value == int(value) else float(value)


def _step_options(steps: list[BlockStep]) -> dict[str, Any]:
    """Return the options that have an effect, with defaults, which a later release may change."""
    # Of several images, one with alpha speaks for all, since it heeds the most options.
    step = max(steps, key=lambda each: each.bound.channels.alpha is not None)
    given, call, channels = step.given, step.bound.call, step.bound.channels
    values = given.options._asdict() | {
        "footprint": (given if footprint_axes(given) else call).options.footprint,
        "method": call.options.method,
        "distance": call.options.distance.lower(),
        **call.arguments,
        **{name: text for name, text in given.arguments.items() if isinstance(text, str)},
    }
    if SPLIT_SPACING in call.operator.own:  # one that comes from the file is in the reading
        values["spacing"] = given.arguments["spacing"]
    if channels.is_coverage:
        values["alpha"] = "mask"
    elif channels.alpha is None and values["alpha"] != "band":
        values["alpha"] = None
    if values["method"] != "dles":
        values["distance"] = None
    if values["mode"] != "constant":
        values["cval"] = None

    options: dict[str, Any] = {}
    for each in sorted(
        (*call.operator.own, *call.operator.shared), key=lambda p: p.kind is not Kind.ARRAY
    ):
        value = values[each.name]
        if value is None and each == OBJECTS:
            value = "mask"
        if value is not None and each.kind is not Kind.PATH:
            name = _named_footprint if each.name == "footprint" else _digest_of_array
            options[each.name] = name(value) if each.kind is Kind.ARRAY else _plain(value)
    flags = {
        "volume": any(each.joins_planes for each in steps),
        "planes": any(each.survey and each.is_by_planes for each in steps),
    }
    return options | {name: True for name, is_set in flags.items() if is_set}


def _run_options(chain: Chain, settings: Settings) -> dict[str, Any]:
    rgb, joins_channels, microns = settings.amendments
    has_stored = any(step.values.is_ignoring for steps in chain.steps for step in steps)
    flags = {
        "rgb": rgb,
        "join_channels": joins_channels,
        "indices": settings.indices,
        "stored": has_stored,
    }
    named = {
        "channel": settings.channel,
        "nodata": settings.nodata,
        "axes": settings.axes and settings.axes.lower(),
        "pixel_size": microns and as_text(list(microns.values()), "um"),
    }
    options = {name: True for name, is_set in flags.items() if is_set}
    return options | {name: _plain(value) for name, value in named.items() if value is not None}


def _reading(steps: tuple[BlockStep, ...]) -> dict[str, Any]:
    """Return what was made of one image that no option says."""
    channels = steps[0].bound.channels
    reading = {"color": list(channels.color), "alpha": channels.alpha}
    footprints = [
        _digest_of_cells(step.bound.call.options.footprint)
        for step in steps
        if isinstance(step.given.options.footprint, Shape)
    ]
    sizes = [
        _plain(step.bound.call.arguments[each.name])
        for step in steps
        for each in step.given.operator.own
        if each == SPLIT_SPACING
        or (each.takes_unit and isinstance(step.given.arguments[each.name], str))
    ]
    in_pixels = {"footprints": footprints, "sizes": sizes}
    return reading | {key: values for key, values in in_pixels.items() if values}


def as_applied(chain: Chain, settings: Settings) -> Record:
    readings = {repr(each): each for each in map(_reading, zip(*chain.steps, strict=True))}
    return {
        "steps": [[steps[0].given.operator.name, _step_options(steps)] for steps in chain.steps],
        "options": _run_options(chain, settings),
        "images": list(readings.values()),
        "values": chain.images[0].info.values.value,
    }


class Recording:
    """A record whose digest is taken while the input is read."""

    def __init__(self, applied: Record, fingerprint: Fingerprint) -> None:
        self._head = {"version": VERSION, "release": __version__, **applied}
        self._input = fingerprint

    def finished(self) -> Record:
        return self._head | {"input": self._input.facts()}

    def early(self) -> Record:
        """Its digest is zeros, unless the input is small enough to be read once more."""
        if self._input.is_quick:
            return self.finished()
        return self._head | {"input": self._input.sizes() | {"digest": _NO_DIGEST}}

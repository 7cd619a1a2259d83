"""The record that a job gives its output: the settings as they take effect, and the input."""

from collections.abc import Sequence
from typing import Any

from .. import __version__
from .._formats.records import VERSION, Record
from ._filtering import BlockFilter
from ._fingerprint import Fingerprint
from ._footprints import Shape
from ._settings import Settings, digest_of_array
from ._stage import Stage

_NO_DIGEST = "0" * 32


def _as_applied(options: dict[str, Any], stage: Stage) -> dict[str, Any]:
    """Settle the options that depend on the image, and leave out those that have no effect."""
    call, applied = stage.call, dict(options)
    if call.operator.method:
        applied["method"] = str(call.options.method)
    elif any("mask" in each.choices for each in call.operator.own):
        applied["method"] = call.arguments["method"] or "mask"
    if stage.has_coverage:
        applied["alpha"] = "mask"
    elif stage.bands.alpha is None and applied.get("alpha") != "band":
        applied.pop("alpha", None)
    if applied.get("method") != "dles":
        applied.pop("distance", None)
    if applied.get("mode") != "constant":
        applied.pop("cval", None)
    return applied


def _reading(apply: BlockFilter, settings: Settings) -> dict[str, Any]:
    """Return what was made of an image that no option says."""
    reading = {"color": list(apply.bands.color), "alpha": apply.bands.alpha}
    pairs = zip(settings.calls, apply.stages, strict=True)
    footprints = [
        digest_of_array(stage.call.options.footprint)
        for call, stage in pairs
        if isinstance(call.options.footprint, Shape)
    ]
    return reading | ({"footprints": footprints} if footprints else {})


def settings_as_applied(filters: Sequence[BlockFilter], settings: Settings) -> Record:
    """Of several images, one with alpha speaks for all, since it heeds the most options."""
    steps, images = settings.recipe["steps"], list[dict[str, Any]]()
    for each in dict.fromkeys(filters):
        if (reading := _reading(each, settings)) not in images:
            images.append(reading)
    if filters:
        stages = max(filters, key=lambda each: each.bands.alpha is not None).stages
        pairs = zip(steps, stages, strict=True)
        steps = [[name, _as_applied(options, stage)] for (name, options), stage in pairs]
    return {"steps": steps, "options": settings.recipe["options"], "images": images}


class Recording:
    """A record whose digest is taken while the input is read."""

    def __init__(self, applied: Record, fingerprint: Fingerprint) -> None:
        self._head = {"version": VERSION, "release": __version__, **applied}
        self.input = fingerprint

    def finished(self) -> Record:
        return self._head | {"input": self.input.facts()}

    def early(self) -> Record:
        """Return it for a format that has it before the pixels. The digest may be zeros."""
        if self.input.is_quick:
            return self.finished()
        return self._head | {"input": self.input.sizes() | {"digest": _NO_DIGEST}}

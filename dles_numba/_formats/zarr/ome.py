"""The images of an OME-Zarr. Writers bend its schema, so only what a run needs is read."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import RefusedValueError
from ..._table import Gives
from ..document import LABEL_NAMES, Calibration
from ..scales import microns_in
from .nodes import Node

_VERSIONS = ("0.4", "0.5")
_SECONDS = {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600}
_OF_A_MASK = {"label": "mask", "color": "FFFFFF"}
_TYPES = {"time": "T", "channel": "C"}


class Multiscale(NamedTuple):
    group: Node
    entry: dict[str, Any]  # within the group's attributes

    @property
    def version(self) -> str:
        return str(self.group.ome.get("version") or self.entry.get("version", "0.4"))

    @property
    def paths(self) -> list[Path]:
        return [self.group.path / dataset["path"] for dataset in self.entry["datasets"]]

    @property
    def axes(self) -> str:
        """Axes of space are Z, Y and X by their names, or else in that order."""
        listed = self.entry["axes"]
        kinds = [each.get("type") or _kind_of(each["name"]) for each in listed]
        names = [
            each["name"].upper()
            for each, kind in zip(listed, kinds, strict=True)
            if kind == "space"
        ]
        if len(names) not in (2, 3):
            raise RefusedValueError(f"its metadata has {len(names)} axes of space, not 2 or 3")
        usual = "ZYX"[-len(names) :]
        spatial = iter(names if sorted(names) == sorted(usual) else usual)
        return "".join(
            next(spatial) if kind == "space" else _TYPES.get(kind, "Q") for kind in kinds
        )

    def _transformation(self, level: int | None, kind: str) -> list[float] | None:
        """Return a level's scale or translation. Level None stands for the whole image."""
        owner = self.entry if level is None else self.entry["datasets"][level]
        listed = owner.get("coordinateTransformations") or ()
        return next((each.get(kind) for each in listed if each["type"] == kind), None)

    def _scale(self, level: int | None) -> list[float]:
        return self._transformation(level, "scale") or [1.0] * len(self.entry["axes"])

    def scale(self, axes: str) -> dict[str, tuple[float, str]]:
        facts = zip(axes, self._scale(0), self._scale(None), self.entry["axes"], strict=False)
        return {
            letter: (own * whole, axis.get("unit", ""))
            for letter, own, whole, axis in facts
            if "unit" in axis or own * whole != 1
        }

    def steps(self, level: int) -> tuple[int | None, ...]:
        """Return by how much a level is smaller than the one before it, if by a whole number."""
        pairs = zip(self._scale(level), self._scale(level - 1), strict=True)
        ratios = [own / base if base else math.inf for own, base in pairs]
        return tuple(
            round(n) if 1 < n < math.inf and abs(n - round(n)) < 1e-6 else None for n in ratios
        )

    def align_level(self, level: int) -> None:
        """Give a level its base's translation, since subsampling begins with the first pixel."""
        zeros = [0.0] * len(self.entry["axes"])
        base, own = (self._transformation(n, "translation") or zeros for n in (level - 1, level))
        if own != base:
            listed = self.entry["datasets"][level].setdefault("coordinateTransformations", [])
            listed[:] = [each for each in listed if each["type"] != "translation"]
            listed.append({"type": "translation", "translation": list(base)})

    @property
    def is_named_rgb(self) -> bool:
        labels = [str(each.get("label")).lower() for each in self._channels[:3]]
        return labels == ["red", "green", "blue"]

    def may_be_rgb(self, dtype: Any) -> bool:
        """Fluorescence is often shown in these colors too, but seldom has 8 bits."""
        colors = [str(each.get("color")).lstrip("#").upper() for each in self._channels]
        return bool(colors == ["FF0000", "00FF00", "0000FF"] and dtype == "u1")

    @property
    def _channels(self) -> list[dict[str, Any]]:
        return list((self.group.ome.get("omero") or {}).get("channels", ()))

    def calibration(self, axes: str) -> Calibration:
        """Return its position, its channels, and the step of its time."""
        zeros, position = [0.0] * len(self.entry["axes"]), {}
        own, whole = (self._transformation(n, "translation") or zeros for n in (0, None))
        facts = zip(axes, own, self._scale(None), whole, self.entry["axes"], strict=False)
        for letter, start, factor, shift, axis in facts:
            if letter in "ZYX" and (unit := microns_in(axis.get("unit", ""))):
                position[letter] = (start * factor + shift) * unit
        step, unit_of_time = self.scale(axes).get("T", (0, ""))
        colors = [str(each.get("color")).lstrip("#") for each in self._channels]
        return Calibration(
            channel_names=[str(each.get("label") or "") for each in self._channels],
            channel_colors=[each for each in colors if re.fullmatch("[0-9a-fA-F]{6}", each)],
            position=position if any(position.values()) else {},
            seconds=step * _SECONDS.get(unit_of_time, 0) or None,
        )

    def fit_display(self, gives: Gives, white: float, joins_color: bool) -> None:
        """Have the channels' windows show the new values. A difference keeps the contrast."""
        channels = self._channels
        if joins_color and channels:
            self.group.ome["omero"]["channels"] = [channels[0] | _OF_A_MASK, *channels[3:]]
        for channel in self._channels:
            window = channel.get("window") or {}
            if gives >= Gives.RATIO:
                window.update(min=0.0, start=0.0, end=white, max=white)
            if gives is Gives.DIFFERENCE and window.get("start") and "end" in window:
                window.update(start=0.0, end=abs(window["end"] - window["start"]))
            if gives is Gives.DIFFERENCE and window.get("min") and "max" in window:
                window.update(min=0.0, max=max(window["max"] - window["min"], window.get("end", 0)))
        if gives >= Gives.MARKS:
            self.group.ome.pop("image-label", None)
        if gives is Gives.LABELS:  # their count is not known yet, so a viewer must find it
            self.group.ome.pop("omero", None)
            if not self.group.path.parts:  # a plate's images must stay images
                self.group.ome["image-label"] = {}


def _kind_of(name: str) -> str:
    return {"t": "time", "c": "channel", **dict.fromkeys("zyx", "space")}.get(name.lower(), "")


def _has_multiscales(node: Node | None) -> bool:
    return node is not None and isinstance(node.ome.get("multiscales"), list)


def is_annotation(path: Path, nodes: Mapping[Path, Node]) -> bool:
    """Tell whether a node lies in labels or a table, or is a slide's label or macro image."""
    for node in filter(None, map(nodes.get, (path, *path.parents))):
        if node.path.name in ("labels", "tables") or "encoding-type" in node.attributes:
            return True
        if "image-label" in node.ome and node.path.parts:  # alone, a label image is the input
            return True
        is_series = node.path.name.isdigit() and int(node.path.name) and _has_multiscales(node)
        if is_series and any(
            LABEL_NAMES.fullmatch(str(each.get("name"))) for each in node.ome["multiscales"]
        ):
            return True
    return False


def _check_listed(folders: set[Path], nodes: Mapping[Path, Node]) -> None:
    """Refuse a listed well or image without metadata, which would be copied unfiltered."""
    for node in nodes.values():
        listed = [(well["path"], "well") for well in node.ome.get("plate", {}).get("wells", ())]
        listed += [
            (each["path"], "multiscales") for each in node.ome.get("well", {}).get("images", ())
        ]
        if "bioformats2raw.layout" in node.ome and "plate" not in node.ome:
            names = (each.name for each in folders if each.parent == node.path)
            listed += [(name, "multiscales") for name in names if name.isdigit()]
        for path, key in ((node.path / name, key) for name, key in listed):
            if path in folders and key not in getattr(nodes.get(path), "ome", ()):
                raise RefusedValueError(
                    f"it is damaged: the metadata of {path.as_posix()} is missing"
                )


def find_multiscales(folders: set[Path], nodes: Mapping[Path, Node]) -> Iterator[Multiscale]:
    """Yield the pyramids to filter. A plate or a series has many."""
    _check_listed(folders, nodes)
    for node in nodes.values():
        if _has_multiscales(node) and not is_annotation(node.path, nodes):
            for multiscale in (Multiscale(node, entry) for entry in node.ome["multiscales"]):
                # Some writers add a word of their own to the version.
                if multiscale.version.partition("-")[0] not in _VERSIONS:
                    raise RefusedValueError(
                        f"it is OME-Zarr {multiscale.version}; only 0.4 and 0.5 are supported"
                    )
                yield multiscale

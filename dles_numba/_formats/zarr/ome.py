"""The images of an OME-Zarr. Writers bend its schema, so only what a run needs is read."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import RefusedValueError
from ..._image.info import Channels, Grid, ImageInfo, white
from ..._image.units import Quantity, microns_in
from ..._image.values import Change, Values
from ..document import LABEL_NAMES
from .nodes import Node

_VERSION = re.compile(r"0\.[456](?!\d)")  # some writers add a word of their own
_OF_A_MASK = {"label": "mask", "color": "FFFFFF"}
_PLAIN = "identity", "scale", "translation"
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
    def _axes(self) -> list[dict[str, Any]]:
        """From version 0.6 on, they are those of the coordinate system that the arrays lead to."""
        if "coordinateSystems" not in self.entry:
            return list(self.entry["axes"])
        systems = {each["name"]: each["axes"] for each in self.entry["coordinateSystems"]}
        output = self.entry["datasets"][0]["coordinateTransformations"][0]["output"]
        return list(systems[output["name"] if isinstance(output, dict) else output])

    @property
    def axes(self) -> str:
        """Axes of space are Z, Y and X by their names, or else in that order."""
        listed = self._axes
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

    def _transformations(self, level: int | None) -> list[dict[str, Any]]:
        """Level None stands for the whole image.

        In version 0.6 its transformations lead to other coordinate systems, and so do not count.
        """
        if level is None and "coordinateSystems" in self.entry:
            return []
        owner = self.entry if level is None else self.entry["datasets"][level]
        listed = owner.get("coordinateTransformations") or ()
        return [step for each in listed for step in each.get("transformations", [each])]

    def _numbers(self, level: int | None, kind: str, neutral: float) -> list[float]:
        found = (each.get(kind) for each in self._transformations(level) if each["type"] == kind)
        return next(found, None) or [neutral] * len(self._axes)

    def _scale(self, level: int | None) -> list[float]:
        return self._numbers(level, "scale", 1.0)

    def _translation(self, level: int | None) -> list[float]:
        return self._numbers(level, "translation", 0.0)

    def grid(self, axes: str) -> Grid:
        if others := {each["type"] for each in self._transformations(0)} - set(_PLAIN):
            raise RefusedValueError(f"its transformation {min(others)} is not supported")
        steps, position = {}, {}
        own = zip(self._scale(0), self._translation(0), strict=False)
        whole = zip(self._scale(None), self._translation(None), strict=False)
        for letter, axis, (step, start), (factor, shift) in zip(
            axes, self._axes, own, whole, strict=False
        ):
            unit = str(axis.get("unit") or "")
            if unit or step * factor != 1:
                steps[letter] = Quantity(step * factor, unit)
            if letter in "ZYX" and (microns := microns_in(unit)):
                position[letter] = (start * factor + shift) * microns
        return Grid(steps, position if any(position.values()) else {})

    def steps(self, level: int) -> tuple[int | None, ...]:
        """Return by how much a level is smaller than the one before it, if by a whole number."""
        pairs = zip(self._scale(level), self._scale(level - 1), strict=True)
        ratios = [own / base if base else math.inf for own, base in pairs]
        return tuple(
            round(n) if 1 < n < math.inf and abs(n - round(n)) < 1e-6 else None for n in ratios
        )

    def align_level(self, level: int) -> None:
        """Give a level its base's translation, since subsampling begins with the first pixel."""
        base, dataset = self._translation(level - 1), self.entry["datasets"][level]
        if self._translation(level) == base:
            return
        steps = [each for each in self._transformations(level) if each["type"] != "translation"]
        steps.append({"type": "translation", "translation": list(base)})
        if "coordinateSystems" in self.entry:  # there, a level has just one transformation
            ends = {
                key: dataset["coordinateTransformations"][0][key] for key in ("input", "output")
            }
            scale = {"type": "scale", "scale": self._scale(level)}
            steps = [{"type": "sequence", "transformations": [scale, steps[-1]], **ends}]
        dataset["coordinateTransformations"] = steps

    @property
    def _shown(self) -> list[dict[str, Any]]:
        return list((self.group.ome.get("omero") or {}).get("channels", ()))

    def channels(self) -> Channels:
        tints = [str(each.get("color")).lstrip("#") for each in self._shown]
        return Channels(
            names=tuple(str(each.get("label") or "") for each in self._shown),
            tints=tuple(each for each in tints if re.fullmatch("[0-9a-fA-F]{6}", each)),
        )

    def fit_display(self, result: ImageInfo, has_fewer: bool) -> None:
        """Have the channels' windows show the result. A difference keeps the contrast."""
        change, top, ome = result.change, float(white(result.dtype)), self.group.ome
        if has_fewer and (channels := self._shown):
            if (chosen := result.channels.chosen) is None:  # a color has become one channel
                ome["omero"]["channels"] = [channels[0] | _OF_A_MASK, *channels[3:]]
            else:
                ome["omero"]["channels"] = channels[chosen : chosen + 1]
        for channel in self._shown:
            window = channel.get("window") or {}
            if change >= Change.RATIO:
                window.update(min=0.0, start=0.0, end=top, max=top)
            if change is Change.DIFFERENCE and window.get("start") and "end" in window:
                window.update(start=0.0, end=abs(window["end"] - window["start"]))
            if change is Change.DIFFERENCE and window.get("min") and "max" in window:
                window.update(min=0.0, max=max(window["max"] - window["min"], window.get("end", 0)))
        if change is Change.NEW or result.dtype.kind not in "iu":
            ome.pop("image-label", None)
        if change is Change.NEW and is_label_image(result):
            ome.pop("omero", None)  # their count is not known yet, so a viewer must find it
            if not self.group.path.parts:  # a plate's images must stay images
                ome["image-label"] = {}


def is_label_image(info: ImageInfo) -> bool:
    """The specification allows only integers."""
    return info.values is Values.LABELS and info.dtype.kind in "iu"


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
                if not _VERSION.match(multiscale.version):
                    raise RefusedValueError(
                        f"it is OME-Zarr {multiscale.version}; only 0.4 to 0.6 are supported"
                    )
                yield multiscale

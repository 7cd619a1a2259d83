"""A copy of a store without its images' chunks, and the rounds of tasks that fill those in."""

import itertools
import math
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from yaozarrs import v04, v05

from ..._arguments.checks import check_dtype
from ..._errors import RefusedValueError
from ..._workers import current_stop
from .._formats.document import decoding
from .._formats.sniffing import STORE_METADATA, is_store
from .._streaming.settings import Settings
from .arrays import check_size, open_array
from .sources import ArraySource
from .tasks import Filtering, Round, Subsampling

_MULTISCALES: dict[str, Any] = {"0.4": v04.Multiscale, "0.5": v05.Multiscale}
_LETTERS = {
    "time": "T",
    "channel": "C",
    "band": "C",
    "t": "T",
    "c": "C",
    "z": "Z",
    "y": "Y",
    "x": "X",
}
_LOSSY = re.compile(
    "jpeg|jpg|webp|avif|heif|zfp|sz3|sperr|lerc|quantize|bitround|scaleoffset", re.I
)


def _plain_axes(array: Any) -> str:
    """By their names if they have usual ones, or else as in an array in memory."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get(
        "_ARRAY_DIMENSIONS", ()
    )
    axes = "".join(_LETTERS.get(str(name).lower(), "Q") for name in names)
    is_color: bool = array.ndim > 2 and array.shape[-1] in (3, 4)
    if axes.count("Y") == axes.count("X") == 1:
        return axes[:-1] + "S" if is_color and axes[-1] in "CQ" else axes
    if array.ndim < 2:
        raise RefusedValueError("it has fewer than two axes")
    return "Q" * (int(array.ndim) - 2 - is_color) + "YX" + "S" * is_color


def _ome_axes(multiscale: Any) -> str:
    spatial = sum(axis.type == "space" for axis in multiscale.axes)
    names = "".join(_LETTERS.get(axis.name.lower(), "Q") for axis in multiscale.axes[-spatial:])
    front = "".join(_LETTERS.get(axis.type or "", "Q") for axis in multiscale.axes[:-spatial])
    return front + (names if sorted(names) == sorted("ZYX"[-spatial:]) else "ZYX"[-spatial:])


def _multiscales(attributes: Mapping[str, Any]) -> list[Any]:
    """Return none for a label image, which is copied."""
    ome = attributes.get("ome", attributes)
    if "image-label" in ome:
        return []
    found = []
    for each in ome.get("multiscales", ()):
        version = str(ome.get("version") or each.get("version", "0.4"))
        if version not in _MULTISCALES:
            raise RefusedValueError(f"it is OME-Zarr {version}; only 0.4 and 0.5 are supported")
        found.append(_MULTISCALES[version].model_validate(each))
    return found


def _scale(dataset: Any) -> Any:
    return next(
        np.array(each.scale) for each in dataset.coordinateTransformations if each.type == "scale"
    )


def _steps(base: Any, level: Any) -> tuple[int | None, ...]:
    with np.errstate(all="ignore"):
        ratios = _scale(level) / _scale(base)
    return tuple(
        round(n) if n > 1 and math.isfinite(n) and abs(n - round(n)) < 1e-6 else None
        for n in ratios
    )


class _Mirror:
    """Copies a store, but for the chunks of its images."""

    def __init__(self, source: Path, target: Path, settings: Settings, notices: list[str]) -> None:
        self._source, self._target = source, target
        self._settings, self._notices = settings, notices
        self._filled: set[Path] = set()
        self.rounds: list[Round] = []

    def _claim(self, path: Path) -> bool:
        """Return False if an earlier round fills that array."""
        if path.is_absolute() or ".." in path.parts:
            raise RefusedValueError(f"its dataset {path} lies outside it")
        array = open_array(self._source / path)
        check_dtype(array.dtype, "its image")
        check_size(self._source / path, array, self._settings.max_memory)
        if lossy := _LOSSY.search(repr((array.filters, array.compressors, array.serializer))):
            raise RefusedValueError(
                f"its codec {lossy[0]} can lose values, which would make false colors; "
                "convert it to a lossless one"
            )
        is_new = path not in self._filled
        self._filled.add(path)
        return is_new

    def _filter(self, path: Path, axes: str | None = None) -> None:
        if self._claim(path):
            array = open_array(self._source / path)
            if axes is not None and len(axes) != array.ndim:
                raise RefusedValueError(
                    f"its metadata has {len(axes)} axes, but its array has {array.ndim}"
                )
            dtype = array.dtype.newbyteorder("=")
            source = ArraySource(
                self._source / path,
                axes or _plain_axes(array),
                array.shape,
                dtype,
                self._settings.nodata,
            )
            self.rounds.append(
                Filtering(source, self._target / path, self._settings, self._notices)
            )

    def find_images(self, path: Path = Path()) -> None:
        """A plate or a series has many."""
        node = zarr.open(zarr.storage.LocalStore(self._source / path, read_only=True), mode="r")
        if isinstance(node, zarr.Array):
            return None if path.parts else self._filter(path)
        multiscales = _multiscales(node.attrs.asdict())
        for multiscale in multiscales:
            self._filter(path / multiscale.datasets[0].path, _ome_axes(multiscale))
            for base, level in itertools.pairwise(multiscale.datasets):
                if self._claim(path / level.path):
                    group = self._target / path
                    self.rounds.append(
                        Subsampling(group / base.path, group / level.path, _steps(base, level))
                    )
        for child in [] if multiscales else sorted((self._source / path).iterdir()):
            if is_store(child) and child.name != "labels":
                self.find_images(path / child.name)

    def copy(self, path: Path = Path()) -> None:
        (self._target / path).mkdir(exist_ok=True)
        for child in (self._source / path).iterdir():
            current_stop().check()
            if path in self._filled and child.name not in STORE_METADATA:
                continue
            if child.is_dir():
                self.copy(path / child.name)
            else:
                shutil.copyfile(child, self._target / path / child.name)


def mirror_store(source: Path, target: Path, settings: Settings, notices: list[str]) -> list[Round]:
    mirror = _Mirror(source, target, settings, notices)
    with decoding():
        mirror.find_images()
    if not mirror.rounds:
        raise RefusedValueError("it is a Zarr group with no OME image; name the array in it")
    mirror.copy()
    return mirror.rounds

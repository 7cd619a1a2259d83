"""A new OME-Zarr 0.5 from a description alone, with its levels, scale and channel names."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import RefusedValueError
from ..._image.info import PRIMARY_TINTS, ImageInfo, white
from ..._image.levels import Level, factor
from ..texts import readable
from .arrays import Metadata, new_array
from .ome import is_label_image

_CHUNK_SIDE = 1024


class NewStore(NamedTuple):
    order: list[int]
    """The image's axis for each of the arrays'."""
    arrays: list[Metadata]
    """That of the image, and of each level. Their names are their numbers."""
    metadata: dict[Path, bytes]


def _axes(info: ImageInfo) -> dict[str, int]:
    """Return the image's axis for each of OME's letters. One with no meaning is taken for depth."""
    found: dict[str, int] = {}
    for axis, (letter, length) in enumerate(zip(info.axes, info.shape, strict=True)):
        if length > 1 or letter in "YX":
            is_channel = letter == "S" or axis == info.channels.axis
            name = "C" if is_channel else letter if letter in "TCYX" else "Z"
            if found.setdefault(name, axis) != axis:
                raise RefusedValueError(
                    f"OME-Zarr has no place for its axes {info.axes.lower()}; write a .tif"
                )
    return {letter: found[letter] for letter in "TCZYX" if letter in found}


def _shown_channels(info: ImageInfo, count: int) -> list[dict[str, Any]]:
    channels, top = info.channels, float(white(info.dtype))
    window = {"min": 0.0, "max": top, "start": 0.0, "end": top}
    color = channels.color
    primaries = dict(zip(color, ("red", "green", "blue"), strict=False))
    tints = dict(zip(color, PRIMARY_TINTS, strict=False))
    names = dict(enumerate(channels.names)) if len(channels.names) <= count else {}
    return [
        {
            "label": names.get(n) or primaries.get(n, str(n)),
            "color": tints.get(n, "FFFFFF"),
            "window": window,
            "active": True,
        }
        for n in range(count)
    ]


def new_store(info: ImageInfo, name: str) -> NewStore:
    axes, (height, width) = _axes(info), map(info.length, "YX")
    steps = {axis: (size, "micrometer") for axis, size in info.pixel_size().microns.items()}
    if seconds := info.grid.seconds:
        steps["T"] = seconds, "second"
    front = [info.shape[axis] for axis in axes.values()][:-2]
    arrays, datasets, names = [], list[dict[str, Any]](), [letter.lower() for letter in axes]
    for number, level in enumerate([Level(height, width), *info.levels]):
        plane = level.height, level.width
        chunks = (*[1] * len(front), *(min(side, _CHUNK_SIDE) for side in plane))
        arrays.append(new_array((*front, *plane), info.dtype, chunks=chunks, dimension_names=names))
        factors = {
            "Y": factor(height, level.height, level.step),
            "X": factor(width, level.width, level.step),
        }
        scale = [steps.get(letter, (1.0,))[0] * factors.get(letter, 1) for letter in axes]
        transformations = [{"type": "scale", "scale": scale}]
        datasets.append({"path": str(number), "coordinateTransformations": transformations})

    listed = [
        {"name": letter.lower(), "type": {"T": "time", "C": "channel"}.get(letter, "space")}
        | ({"unit": steps[letter][1]} if letter in steps else {})
        for letter in axes
    ]
    multiscale = {"name": readable(name), "axes": listed, "datasets": datasets}
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [multiscale]}
    if is_label_image(info):
        ome["image-label"] = {}
    else:
        ome["omero"] = {
            "channels": _shown_channels(info, info.shape[axes["C"]] if "C" in axes else 1)
        }
    nodes = {Path(str(number)): array for number, array in enumerate(arrays)}
    nodes[Path()] = {"attributes": {"ome": ome}, "zarr_format": 3, "node_type": "group"}
    metadata = {
        path / "zarr.json": json.dumps(node, indent=2).encode() for path, node in nodes.items()
    }
    return NewStore(list(axes.values()), arrays, metadata)

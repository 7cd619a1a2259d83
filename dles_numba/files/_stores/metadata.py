"""The metadata of a Zarr array, and what we need to know of it."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import RefusedRunError
from .._remote.places import read
from .codecs import Encoding

Metadata = dict[str, Any]
"""The JSON metadata of an array, in Zarr format 2 or 3."""


class Description(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunk: tuple[int, ...]
    unit: tuple[int, ...]
    """The shape of what is written as one file: a chunk, or a shard of several."""
    fill: Any
    """The value of a missing chunk, as a NumPy scalar, or None if there is none."""
    file_name: Callable[[tuple[int, ...]], str]
    codec_names: str
    encoding: Encoding | None = None
    """Set for a plain array, which needs no help from Zarr."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def read_metadata(path: Path) -> Metadata:
    """Read an array's metadata. In format 2 that leaves out the attributes."""
    for name in ("zarr.json", ".zarray"):
        if (data := read(path / name)) is not None:
            return dict(json.loads(bytes(data)))
    raise RefusedRunError(f"the array {path} is gone, or a worker cannot see it")


def has_fill(metadata: Metadata) -> bool:
    """Tell whether a missing chunk is defined. GDAL writes no fill value, even in format 3."""
    return metadata.get("fill_value") is not None


def chunk_shape(array: Metadata) -> list[int]:
    return list(
        array["chunks"]
        if "chunks" in array
        else array["chunk_grid"]["configuration"]["chunk_shape"]
    )


def chunk_name(array: Metadata, index: Sequence[int]) -> str:
    encoding = array.get("chunk_key_encoding", {"name": "v2"})
    start = ["c"] * (encoding["name"] == "default")
    given = encoding.get("configuration", {}).get("separator") or array.get("dimension_separator")
    return str(given or ("/" if start else ".")).join([*start, *map(str, index)]) or "0"

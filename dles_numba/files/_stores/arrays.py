"""Opening a Zarr array. Zarr trusts what it reads, so checks are put in its way.

Read the pixels through `chunks.py`, which also checks those of format 2.
"""

import dataclasses
import json
import math
import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
import zarr
from zarr.abc.codec import BytesBytesCodec
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.codecs import ShardingCodec

from ..._errors import RefusedValueError
from .._formats.document import check_memory, check_not_hollow

_BLOSC_HEADER = 16


def _cut(what: str) -> RefusedValueError:
    return RefusedValueError(f"it is damaged: {what} is cut short")


def check_blosc(data: Any) -> None:
    """Blosc reads as many bytes as its header says, even beyond the end of what it was given."""
    stored = memoryview(data).cast("B")
    if len(stored) < max(int.from_bytes(stored[12:_BLOSC_HEADER], "little"), _BLOSC_HEADER):
        raise _cut("a chunk")


@dataclasses.dataclass(frozen=True)
class _BloscCheck(BytesBytesCodec):
    """It follows Blosc among the codecs, and so precedes it in reading."""

    is_fixed_size = False

    async def _decode_single(self, chunk_data: Any, chunk_spec: Any) -> Any:
        check_blosc(chunk_data.as_numpy_array())
        return chunk_data

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        return input_byte_length

    def to_dict(self) -> Any:
        return {"name": "blosc check"}


def _checked_codecs(codecs: Any) -> Any:
    checked = []
    for codec in codecs:
        if isinstance(codec, ShardingCodec):
            codec = dataclasses.replace(codec, codecs=_checked_codecs(codec.codecs))
        checked.append(codec)
        if codec.to_dict()["name"] in ("blosc", "numcodecs.blosc"):
            checked.append(_BloscCheck())
    return checked


class _CheckedStore(zarr.storage.LocalStore):
    """Zarr takes a part of a shard that comes back empty for one that was never written."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        data, least = await super().get(key, prototype, byte_range), 1
        if isinstance(byte_range, RangeByteRequest):
            least = byte_range.end - byte_range.start
        elif isinstance(byte_range, SuffixByteRequest):
            least = byte_range.suffix
        if data is not None and len(data) < least:
            raise _cut(f"its file {key}")
        return data


def read_metadata(path: Path) -> dict[str, Any]:
    """Return an array's, in either format."""
    if (path / "zarr.json").exists():
        return dict(json.loads((path / "zarr.json").read_bytes()))
    attributes = json.loads((path / ".zattrs").read_bytes()) if (path / ".zattrs").exists() else {}
    return {**json.loads((path / ".zarray").read_bytes()), "attributes": attributes}


def has_fill(path: Path) -> bool:
    """With no fill value, a missing chunk is undefined. GDAL writes that even in format 3."""
    return read_metadata(path).get("fill_value") is not None


def open_array(path: Path, mode: Literal["r", "r+"] = "r") -> Any:
    document: Any = read_metadata(path)
    config: Any = {"write_empty_chunks": not has_fill(path)}
    if document["zarr_format"] == 3 and config["write_empty_chunks"]:
        document["fill_value"] = 0
    if document["zarr_format"] == 3:  # older GDAL leaves out a codec that it takes for granted
        codecs = document.setdefault("codecs", [])
        if all(codec["name"] in ("gzip", "zstd", "blosc") for codec in codecs):
            codecs.insert(0, {"name": "bytes", "configuration": {"endian": "little"}})
    # As a store of its own, so that no part of the path is taken for a URL.
    store = _CheckedStore(path, read_only=True) if mode == "r" else zarr.storage.LocalStore(path)
    array: Any = zarr.Array(zarr.AsyncArray(document, zarr.storage.StorePath(store), config))
    if mode != "r" or document["zarr_format"] != 3:
        return array
    metadata = dataclasses.replace(array.metadata, codecs=_checked_codecs(array.metadata.codecs))
    return zarr.Array(zarr.AsyncArray(metadata, array.store_path))


def unit_of(array: Any) -> tuple[int, ...]:
    """Return the shape of what is written as one file."""
    return tuple(array.shards or array.chunks)


def check_size(path: Path, array: Any, max_memory: int) -> None:
    """Refuse what a few lines of metadata can declare, but no run could finish."""
    item_bytes = np.dtype(array.dtype).itemsize
    check_memory(item_bytes * math.prod(array.chunks), max_memory, "use smaller chunks")
    if (declared := item_bytes * math.prod(array.shape)) > max_memory:
        files = sum(len(names) for _, _, names in os.walk(path))
        check_not_hollow(declared, files * item_bytes * math.prod(unit_of(array)), max_memory)

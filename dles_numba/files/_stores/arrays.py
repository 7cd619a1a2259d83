"""Opening a Zarr array, with checks for the damage that Zarr itself would take for data.

Read the pixels through `chunks.py`, which also checks those of format 2.
"""

import asyncio
import contextlib
import copy
import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.abc.codec import BytesBytesCodec
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.codecs import ShardingCodec

from ..._errors import RefusedRunError, RefusedValueError
from .._formats.document import check_memory, check_not_hollow
from .._remote.places import can_list, names_below, read
from .._remote.urls import Remote

_BLOSC_HEADER = 16


def _cut(what: str) -> RefusedValueError:
    return RefusedValueError(f"it is damaged: {what} is cut short")


def check_blosc(data: Any) -> None:
    """Refuse a chunk that is shorter than its header says. Blosc would read beyond its end."""
    stored = memoryview(data).cast("B")
    if len(stored) < max(int.from_bytes(stored[12:_BLOSC_HEADER], "little"), _BLOSC_HEADER):
        raise _cut("a chunk")


@dataclasses.dataclass(frozen=True)
class _BloscCheck(BytesBytesCodec):
    """A codec that only checks. It is listed after Blosc, so in reading it runs before Blosc."""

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


def _checked_part(data: Any, key: str, byte_range: Any) -> Any:
    """Refuse a part of a shard that comes back short. Zarr would take an empty one for fill."""
    least = 1
    if isinstance(byte_range, RangeByteRequest):
        least = byte_range.end - byte_range.start
    elif isinstance(byte_range, SuffixByteRequest):
        least = byte_range.suffix
    if data is not None and len(data) < least:
        raise _cut(f"its file {key}")
    return data


class _LocalStore(zarr.storage.LocalStore):
    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        return _checked_part(await super().get(key, prototype, byte_range), key, byte_range)


class _RemoteStore(zarr.storage.ObjectStore):  # type: ignore[type-arg]
    """Reads parts of shards. If a server will not send a part, the whole shard is read and kept."""

    def __init__(self, url: Remote) -> None:
        super().__init__(url.client(), read_only=True)
        self._url, self._whole = url, zarr.storage.MemoryStore()

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        file = self._url / key
        if not await self._whole.exists(key):
            with contextlib.suppress(Exception):  # if it is a failure, the next request names it
                if byte_range is not None:
                    return _checked_part(
                        await super().get(file.key, prototype, byte_range), key, byte_range
                    )
            if (data := await asyncio.to_thread(read, file)) is None:
                return None
            await self._whole.set(key, prototype.buffer.from_bytes(data))
        return _checked_part(await self._whole.get(key, prototype, byte_range), key, byte_range)


Metadata = dict[str, Any]
"""The JSON metadata of an array, in Zarr format 2 or 3."""


def read_metadata(path: Path) -> Metadata:
    """Read an array's metadata. In format 2 that leaves out the attributes."""
    for name in ("zarr.json", ".zarray"):
        if (data := read(path / name)) is not None:
            return dict(json.loads(bytes(data)))
    raise RefusedRunError(f"the array {path} is gone, or a worker cannot see it")


def has_fill(metadata: Metadata) -> bool:
    """Tell whether a missing chunk is defined. GDAL writes no fill value, even in format 3."""
    return metadata.get("fill_value") is not None


def open_in(store: Any, metadata: Metadata) -> Any:
    document: Any = copy.deepcopy(metadata)
    config: Any = {"write_empty_chunks": not has_fill(metadata)}
    if document["zarr_format"] == 3 and config["write_empty_chunks"]:
        document["fill_value"] = 0
    if document["zarr_format"] == 3:  # older GDAL leaves out a codec that it takes for granted
        codecs = document.setdefault("codecs", [])
        if all(codec["name"] in ("gzip", "zstd", "blosc") for codec in codecs):
            codecs.insert(0, {"name": "bytes", "configuration": {"endian": "little"}})
    return zarr.Array(zarr.AsyncArray(document, zarr.storage.StorePath(store), config))


def described(metadata: Metadata) -> Any:
    """Return an array that tells its shape, dtype and codecs, but has no chunks."""
    return open_in(zarr.storage.MemoryStore(), metadata)


def open_to_read(path: Path, metadata: Metadata) -> Any:
    # As a store of its own, so that no part of a local path is taken for a URL.
    store = _RemoteStore(path) if isinstance(path, Remote) else _LocalStore(path, read_only=True)
    array = open_in(store, metadata)
    if metadata["zarr_format"] != 3:
        return array
    checked = dataclasses.replace(array.metadata, codecs=_checked_codecs(array.metadata.codecs))
    return zarr.Array(zarr.AsyncArray(checked, array.store_path))


def unit_of(array: Any) -> tuple[int, ...]:
    """Return the shape of what is written as one file."""
    return tuple(array.shards or array.chunks)


def check_size(path: Path, array: Any, max_memory: int) -> None:
    """Refuse chunks too large for the memory, and a huge array that holds next to nothing."""
    item_bytes = np.dtype(array.dtype).itemsize
    check_memory(item_bytes * math.prod(array.chunks), max_memory, "use smaller chunks")
    if (declared := item_bytes * math.prod(array.shape)) > max_memory and can_list(path):
        files = len(names_below(path))
        check_not_hollow(declared, files * item_bytes * math.prod(unit_of(array)), max_memory)

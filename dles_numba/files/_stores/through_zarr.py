"""Opening an array with Zarr, with checks for the damage that Zarr itself would take for data.

Read the pixels through `chunks.py`, which also checks those of format 2.
"""

import asyncio
import contextlib
import copy
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.abc.codec import BytesBytesCodec
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.codecs import ShardingCodec

from ..._errors import RefusedValueError
from .._remote.places import read
from .._remote.urls import Remote
from .codecs import Encoding, check_blosc, codec_of, cut_short, encoding_of_format_3
from .metadata import Description, Metadata, has_fill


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
        raise cut_short(f"its file {key}")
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


def _open_in(store: Any, metadata: Metadata) -> Any:
    document: Any = copy.deepcopy(metadata)
    config: Any = {"write_empty_chunks": not has_fill(metadata)}
    if document["zarr_format"] == 3 and config["write_empty_chunks"]:
        document["fill_value"] = 0
    if document["zarr_format"] == 3:  # older GDAL leaves out a codec that it takes for granted
        codecs = document.setdefault("codecs", [])
        if all(codec["name"] in ("gzip", "zstd", "blosc") for codec in codecs):
            codecs.insert(0, {"name": "bytes", "configuration": {"endian": "little"}})
    return zarr.Array(zarr.AsyncArray(document, zarr.storage.StorePath(store), config))


def open_to_read(path: Path, metadata: Metadata) -> Any:
    # As a store of its own, so that no part of a local path is taken for a URL.
    store = _RemoteStore(path) if isinstance(path, Remote) else _LocalStore(path, read_only=True)
    array = _open_in(store, metadata)
    if metadata["zarr_format"] != 3:
        return array
    checked = dataclasses.replace(array.metadata, codecs=_checked_codecs(array.metadata.codecs))
    return zarr.Array(zarr.AsyncArray(checked, array.store_path))


def description(metadata: Metadata) -> Description:
    array = _open_in(zarr.storage.MemoryStore(), metadata)
    return Description(
        shape=tuple(array.shape),
        dtype=array.dtype,
        chunk=tuple(array.chunks),
        unit=tuple(array.shards or array.chunks),
        fill=array.fill_value if has_fill(metadata) else None,
        file_name=array.metadata.encode_chunk_key,
        codec_names=repr((array.filters, array.compressors, array.serializer)),
    )


def encoding_of(array: Any) -> Encoding | None:
    """None leaves the chunks to Zarr."""
    metadata, dtype = array.metadata, np.dtype(array.dtype)
    if metadata.zarr_format == 3:
        own = [codec.to_dict() for codec in metadata.codecs if not isinstance(codec, _BloscCheck)]
        return encoding_of_format_3(dtype, own)
    codecs = [*(metadata.filters or ()), *filter(None, [metadata.compressor])]
    if any(codec.codec_id == "pickle" for codec in codecs):
        raise RefusedValueError("its chunks are pickled, and reading them could run any code")
    return Encoding(dtype, metadata.order, [codec_of(each.get_config()) for each in codecs])


def encoded(metadata: Metadata, part: tuple[slice, ...], pixels: Any) -> Any:
    """Return the file of one chunk or shard, or None for an empty one."""
    files: dict[str, Any] = {}
    _open_in(zarr.storage.MemoryStore(files), metadata)[part] = pixels
    return next((each.as_numpy_array() for each in files.values()), None)

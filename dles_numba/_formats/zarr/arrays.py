"""A Zarr array's metadata and codecs, with checks for the damage that Zarr would take for data.

Read the pixels through `chunks.py`, which also checks those of format 2.
"""

import asyncio
import contextlib
import copy
import dataclasses
import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, cast

import imagecodecs
import numcodecs
import numpy as np
import zarr
from zarr.abc.codec import BytesBytesCodec
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.codecs import ShardingCodec

from ..._errors import RefusedRunError, RefusedValueError
from ..._run.memory import check_memory, check_not_hollow
from ..._storage.places import Place
from ..._storage.web import Url

_BLOSC_HEADER = 16
_ZSTD_USUAL, _ZSTD_SMALL_INPUT = 3, 2**18
_SHUFFLES = {"noshuffle": 0, "shuffle": 1, "bitshuffle": 2}


class Encoding(NamedTuple):
    """How a chunk is stored."""

    dtype: np.dtype[Any]
    order: Literal["C", "F"]
    codecs: list[Any]


def _cut_short(what: str) -> RefusedValueError:
    return RefusedValueError(f"it is damaged: {what} is cut short")


def check_blosc(data: Any) -> None:
    """Refuse a chunk that is shorter than its header says. Blosc would read beyond its end."""
    stored = memoryview(data).cast("B")
    if len(stored) < max(int.from_bytes(stored[12:_BLOSC_HEADER], "little"), _BLOSC_HEADER):
        raise _cut_short("a chunk")


def as_bytes(data: Any) -> Any:
    """View a codec's input or output as a flat array of bytes."""
    is_array = isinstance(data, np.ndarray)
    return data.ravel("A").view(np.uint8) if is_array else np.frombuffer(data, np.uint8)


class _Zstd(NamedTuple):
    """The build in imagecodecs is a third faster than that in numcodecs."""

    level: int
    """With 0, the store leaves the choice to us."""
    codec_id: str = "zstd"

    def encode(self, data: Any) -> Any:
        return imagecodecs.zstd_encode(as_bytes(data), self.level or _ZSTD_USUAL)

    def decode(self, data: Any) -> Any:
        return imagecodecs.zstd_decode(data)


ZSTD_OF_ANY_LEVEL = _Zstd(0)


def quicker_zstd(chunk_bytes: int) -> _Zstd:
    """What zstd calls level 2 for a large input, it calls level 1 for a small one."""
    return _Zstd(1 if chunk_bytes <= _ZSTD_SMALL_INPUT else 2)


def _codec_of(configuration: dict[str, Any]) -> Any:
    """Take a codec's entry in the metadata of format 2."""
    is_zstd, level = configuration["id"] == "zstd", configuration.get("level", 0)
    if is_zstd and level >= 0 and not configuration.get("checksum"):
        return _Zstd(level)
    return numcodecs.get_codec(configuration)


def _codec_of_format_3(entry: dict[str, Any], item_bytes: int) -> Any:
    """Return None for a codec that has no equal in format 2."""
    name, options = entry["name"], dict(entry.get("configuration", {}))
    if name == "blosc" and options.pop("typesize", item_bytes) == item_bytes:
        options["shuffle"] = _SHUFFLES[options["shuffle"]]
    elif name not in ("zstd", "gzip"):
        return None
    return _codec_of({"id": name, **options})


def _encoding_of_format_3(dtype: np.dtype[Any], entries: list[dict[str, Any]]) -> Encoding | None:
    """None leaves the chunks to Zarr."""
    first, *others = entries
    codecs = [_codec_of_format_3(each, dtype.itemsize) for each in others]
    if first["name"] != "bytes" or None in codecs:
        return None
    byte_order = {"little": "<", "big": ">"}[first.get("configuration", {}).get("endian", "little")]
    return Encoding(dtype.newbyteorder(byte_order), "C", codecs)  # type: ignore[arg-type]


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

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def read_metadata(place: Place) -> Metadata:
    """Read an array's metadata. In format 2 that leaves out the attributes."""
    for name in ("zarr.json", ".zarray"):
        if (data := (place / name).read()) is not None:
            return dict(json.loads(bytes(data)))
    raise RefusedRunError(f"the array {place} is gone, or a worker cannot see it")


def _has_fill(metadata: Metadata) -> bool:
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
    start = ["c"] if encoding["name"] == "default" else []
    given = encoding.get("configuration", {}).get("separator") or array.get("dimension_separator")
    return str(given or ("/" if start else ".")).join([*start, *map(str, index)]) or "0"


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
        raise _cut_short(f"its file {key}")
    return data


class _LocalStore(zarr.storage.LocalStore):
    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        # An output whose chunks are all empty has no folder yet, which Zarr would refuse.
        if not self.root.exists():
            return None
        return _checked_part(await super().get(key, prototype, byte_range), key, byte_range)


class _RemoteStore(zarr.storage.ObjectStore):  # type: ignore[type-arg]
    """Reads parts of shards. If a server will not send a part, the whole shard is read and kept."""

    def __init__(self, url: Url) -> None:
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
            if (data := await asyncio.to_thread(file.read)) is None:
                return None
            await self._whole.set(key, prototype.buffer.from_bytes(data))
        return _checked_part(await self._whole.get(key, prototype, byte_range), key, byte_range)


def _open_in(store: Any, metadata: Metadata) -> Any:
    document: Any = copy.deepcopy(metadata)
    config: Any = {"write_empty_chunks": not _has_fill(metadata)}
    if document["zarr_format"] == 3 and config["write_empty_chunks"]:
        document["fill_value"] = 0
    if document["zarr_format"] == 3:  # older GDAL leaves out a codec that it takes for granted
        codecs = document.setdefault("codecs", [])
        if all(codec["name"] in ("gzip", "zstd", "blosc") for codec in codecs):
            codecs.insert(0, {"name": "bytes", "configuration": {"endian": "little"}})
    return zarr.Array(zarr.AsyncArray(document, zarr.storage.StorePath(store), config))


def open_to_read(place: Place, metadata: Metadata) -> Any:
    # As a store of its own, so that no part of a local path is taken for a URL.
    store = (
        _LocalStore(place.path, read_only=True)
        if place.is_local
        else _RemoteStore(cast(Url, place))
    )
    array = _open_in(store, metadata)
    if metadata["zarr_format"] != 3:
        return array
    checked = dataclasses.replace(array.metadata, codecs=_checked_codecs(array.metadata.codecs))
    return zarr.Array(zarr.AsyncArray(checked, array.store_path))


def described(metadata: Metadata) -> Description:
    array = _open_in(zarr.storage.MemoryStore(), metadata)
    return Description(
        shape=tuple(array.shape),
        dtype=array.dtype,
        chunk=tuple(array.chunks),
        unit=tuple(array.shards or array.chunks),
        fill=array.fill_value if _has_fill(metadata) else None,
        file_name=array.metadata.encode_chunk_key,
        codec_names=repr((array.filters, array.compressors, array.serializer)),
    )


def encoding_of(document: Metadata) -> Encoding | None:
    """None leaves the chunks to Zarr."""
    array = _open_in(zarr.storage.MemoryStore(), document)
    metadata, dtype = array.metadata, np.dtype(array.dtype)
    if metadata.zarr_format == 3:
        return _encoding_of_format_3(dtype, [codec.to_dict() for codec in metadata.codecs])
    codecs = [*(metadata.filters or ()), *filter(None, [metadata.compressor])]
    if any(codec.codec_id == "pickle" for codec in codecs):
        raise RefusedValueError("its chunks are pickled, and reading them could run any code")
    return Encoding(dtype, metadata.order, [_codec_of(each.get_config()) for each in codecs])


def may_change_values(codec_names: str) -> bool:
    """Tell whether a filter may have kept the input whole, and yet not keep the output."""
    return bool(re.search("delta|astype|categorize|packbits", codec_names, re.I))


def check_kept(pixels: Any, decoded: Any) -> None:
    if decoded.tobytes() != pixels.astype(decoded.dtype).tobytes():
        raise RefusedValueError(
            "its filters, such as Delta or AsType, cannot hold the values of the result; "
            "convert it to a store without them"
        )


def encoded(metadata: Metadata, part: tuple[slice, ...], pixels: Any, checks: bool) -> Any:
    """Return the file of one chunk or shard, or None for an empty one."""
    files: dict[str, Any] = {}
    array = _open_in(zarr.storage.MemoryStore(files), metadata)
    array[part] = pixels
    if checks:
        check_kept(pixels, array[part])
    return next((each.as_numpy_array() for each in files.values()), None)


def new_array(shape: Sequence[int], dtype: np.dtype[Any], **layout: Any) -> Metadata:
    """Return the metadata of a new array, with Zarr's usual codecs."""
    files: dict[str, Any] = {}
    zarr.create_array(zarr.storage.MemoryStore(files), shape=tuple(shape), dtype=dtype, **layout)
    return dict(json.loads((files.get("zarr.json") or files[".zarray"]).to_bytes()))


def check_size(place: Place, array: Description, max_memory: int) -> None:
    """Refuse chunks too large for the memory, and a huge array that holds next to nothing."""
    item_bytes = array.dtype.itemsize
    check_memory(item_bytes * math.prod(array.chunk), max_memory, "use smaller chunks")
    if (declared := item_bytes * array.size) > max_memory and place.can_list:
        files = len(place.names_below())
        check_not_hollow(declared, files * item_bytes * math.prod(array.unit), max_memory)


def retyped(
    metadata: Metadata, dtype: np.dtype[Any], lengths: Mapping[int, int | None]
) -> Metadata:
    """Return the metadata of an array with the same chunks and attributes, but another dtype.

    `lengths` has the axes that change, with None for one that goes.
    """
    old = described(metadata)
    kept = [axis for axis in range(old.ndim) if lengths.get(axis, 0) is not None]
    shape, chunk, unit = (
        tuple(lengths.get(axis) or sides[axis] for axis in kept)
        for sides in (old.shape, old.chunk, old.unit)
    )
    layout = {"zarr_format": metadata["zarr_format"], "chunks": chunk, "fill_value": 0}
    new = new_array(shape, dtype, shards=None if unit == chunk else unit, **layout)
    for key in ("attributes", "chunk_key_encoding", "dimension_separator"):
        if key in metadata:
            new[key] = metadata[key]
    if names := metadata.get("dimension_names"):
        new["dimension_names"] = [names[axis] for axis in kept]
    return new if _has_fill(metadata) else new | {"fill_value": None}

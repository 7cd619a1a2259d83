"""Describing an array: a plain one from its metadata alone, and any other through Zarr.

Importing Zarr takes as long as filtering twenty megapixels. So we know the few forms that most
arrays have. Whatever departs from them in the least is left to Zarr, to read or to refuse.
"""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._formats.document import check_memory, check_not_hollow
from .._remote.places import can_list, names_below
from .codecs import SHUFFLES, Encoding, codec_of, encoding_of_format_3
from .metadata import Description, Metadata, chunk_name, chunk_shape

_DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")
_LEVELS, _SEPARATORS = range(10), (".", "/")
_ZSTD = {"level": range(23), "checksum": bool}
_BLOSC = {"cname": ("lz4", "lz4hc", "zlib", "zstd"), "clevel": _LEVELS, "blocksize": range(2**30)}


def _named(name: Any, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}


_COMMON = {"shape": list, "fill_value": (int, float, "NaN"), "attributes": dict}
_FORMAT_2 = _COMMON | {
    "zarr_format": 2,
    "chunks": list,
    "dtype": tuple(np.dtype(name).str.replace("<", end) for name in _DTYPES for end in "<>"),
    "order": ("C", "F"),
    "filters": None,
    "dimension_separator": _SEPARATORS,
    "compressor": (
        None,
        {"id": ("gzip", "zlib", "zstd"), "level": _LEVELS},
        {"id": "zstd", **_ZSTD},
        {"id": "blosc", **_BLOSC, "shuffle": range(-1, 3)},
    ),
}
_BYTES = ({"name": "bytes"}, _named("bytes", endian=("little", "big")))
_COMPRESSORS = (
    _named("gzip", level=_LEVELS),
    _named("zstd", **_ZSTD),
    _named("blosc", **_BLOSC, shuffle=tuple(SHUFFLES), typesize=range(1, 9)),
)
_FORMAT_3 = _COMMON | {
    "zarr_format": 3,
    "node_type": "array",
    "data_type": _DTYPES,
    "chunk_grid": _named("regular", chunk_shape=list),
    "chunk_key_encoding": _named(("default", "v2"), separator=_SEPARATORS),
    "codecs": ([_BYTES], [_BYTES, _COMPRESSORS]),
    "dimension_names": list,
    "storage_transformers": [],
}


def _has_form(value: Any, form: Any) -> bool:
    """Compare JSON with a pattern of it. There a tuple, a range or a type gives a choice."""
    if isinstance(form, tuple):
        return any(_has_form(value, each) for each in form)
    if isinstance(form, range):
        return type(value) is int and value in form
    if isinstance(form, type):
        return type(value) is form
    if type(value) is not type(form):
        return False
    if isinstance(form, dict):
        return value.keys() == form.keys() and all(_has_form(value[k], form[k]) for k in form)
    if isinstance(form, list):
        return len(value) == len(form) and all(map(_has_form, value, form))
    return bool(value == form)


def _plain_encoding(metadata: Metadata) -> Encoding | None:
    if _has_form({"attributes": {}, "dimension_separator": "."} | metadata, _FORMAT_2):
        compressor = metadata["compressor"]
        codecs = [codec_of(compressor)] if compressor else []
        return Encoding(np.dtype(metadata["dtype"]), metadata["order"], codecs)
    optional: Metadata = {"attributes": {}, "dimension_names": [], "storage_transformers": []}
    if _has_form(optional | metadata, _FORMAT_3):
        dtype, codecs = np.dtype(metadata["data_type"]), metadata["codecs"]
        if dtype.itemsize == 1 or "configuration" in codecs[0]:
            return encoding_of_format_3(dtype, codecs)
    return None


def _plain(metadata: Metadata) -> Description | None:
    if not (encoding := _plain_encoding(metadata)):
        return None
    shape, chunk = tuple(metadata["shape"]), tuple(chunk_shape(metadata))
    dtype = np.dtype(metadata.get("data_type", encoding.dtype))
    names, given = metadata.get("dimension_names", [None] * len(shape)), metadata["fill_value"]
    try:
        with np.errstate(over="ignore"):
            fill = dtype.type(given)
    except (ValueError, OverflowError):
        return None
    is_plain = (
        0 < len(shape) == len(chunk) == len(names)
        and all(_has_form(length, range(1, 2**62)) for length in shape + chunk)
        and all(_has_form(name, (str, None)) for name in names)
        and (given == "NaN" or (fill.item() == given and type(given) in (int, type(fill.item()))))
    )
    file_name = functools.partial(chunk_name, metadata)
    array = Description(shape, dtype, chunk, chunk, fill, file_name, "", encoding)
    return array if is_plain else None


def described(metadata: Metadata) -> Description:
    if plain := _plain(metadata):
        return plain
    from . import through_zarr

    return through_zarr.description(metadata)


def check_size(path: Path, array: Description, max_memory: int) -> None:
    """Refuse chunks too large for the memory, and a huge array that holds next to nothing."""
    item_bytes = array.dtype.itemsize
    check_memory(item_bytes * math.prod(array.chunk), max_memory, "use smaller chunks")
    if (declared := item_bytes * array.size) > max_memory and can_list(path):
        files = len(names_below(path))
        check_not_hollow(declared, files * item_bytes * math.prod(array.unit), max_memory)

"""The codecs that we call ourselves, on a chunk that is a file of its own.

The usual one, zstd, needs no numcodecs, which is slow to import.
"""

from typing import Any, Literal, NamedTuple

import imagecodecs
import numpy as np

from ..._errors import RefusedValueError

_BLOSC_HEADER = 16
_ZSTD_USUAL, _ZSTD_SMALL_INPUT = 3, 2**18
SHUFFLES = {"noshuffle": 0, "shuffle": 1, "bitshuffle": 2}


class Encoding(NamedTuple):
    """How a chunk is stored."""

    dtype: np.dtype[Any]
    order: Literal["C", "F"]
    codecs: list[Any]


def cut_short(what: str) -> RefusedValueError:
    return RefusedValueError(f"it is damaged: {what} is cut short")


def check_blosc(data: Any) -> None:
    """Refuse a chunk that is shorter than its header says. Blosc would read beyond its end."""
    stored = memoryview(data).cast("B")
    if len(stored) < max(int.from_bytes(stored[12:_BLOSC_HEADER], "little"), _BLOSC_HEADER):
        raise cut_short("a chunk")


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


def codec_of(configuration: dict[str, Any]) -> Any:
    """Take a codec's entry in the metadata of format 2."""
    is_zstd, level = configuration["id"] == "zstd", configuration.get("level", 0)
    if is_zstd and level >= 0 and not configuration.get("checksum"):
        return _Zstd(level)
    import numcodecs

    return numcodecs.get_codec(configuration)


def _codec_of_format_3(entry: dict[str, Any], item_bytes: int) -> Any:
    """Return None for a codec that has no equal in format 2."""
    name, options = entry["name"], dict(entry.get("configuration", {}))
    if name == "blosc" and options.pop("typesize", item_bytes) == item_bytes:
        options["shuffle"] = SHUFFLES[options["shuffle"]]
    elif name not in ("zstd", "gzip"):
        return None
    return codec_of({"id": name, **options})


def encoding_of_format_3(dtype: np.dtype[Any], entries: list[dict[str, Any]]) -> Encoding | None:
    """None leaves the chunks to Zarr."""
    first, *others = entries
    codecs = [_codec_of_format_3(each, dtype.itemsize) for each in others]
    if first["name"] != "bytes" or None in codecs:
        return None
    byte_order = {"little": "<", "big": ">"}[first.get("configuration", {}).get("endian", "little")]
    return Encoding(dtype.newbyteorder(byte_order), "C", codecs)  # type: ignore[arg-type]

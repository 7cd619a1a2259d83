"""The record in each output: how it was made, and from which input. The manual defines it."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath, PurePosixPath
from typing import Any

from .._image.values import Values
from .._storage.digests import digest_of
from .._storage.places import NODE_METADATA, Place, is_chunk

Record = Mapping[str, Any]

VERSION = 2
NAME = "dles-numba"
"""The key of a record. Where a format has no keys, the text begins with it and a colon."""
LINE = re.compile(rf"{NAME}:(\{{[ -;=-~]*\}})".encode())

_MOST_BYTES_IN_VERSION_1, _MOST_FILES_IN_VERSION_1 = 2**23, 64


def as_json(record: Record) -> str:
    """Return one line of ASCII, which XML can hold as it is."""
    text = json.dumps(record, separators=(",", ":"))
    return re.sub("[<>&\x7f]", lambda found: f"\\u{ord(found[0]):04x}", text)


def as_line(record: Record) -> bytes:
    return f"{NAME}:{as_json(record)}".encode()


def from_json(text: Any) -> Record:
    """A record that is damaged comes back empty, and so matches no run."""
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError):
        return {}


def from_line(data: bytes) -> Record | None:
    found = LINE.search(data)
    return from_json(found[1]) if found else None


def values_in(record: Record | None) -> Values:
    """Return what the values of an output are. Of version 1, only its steps can tell."""
    if not record or why_unusable(record):
        return Values.INTENSITY
    if record["version"] > 1:
        return next(
            (each for each in Values if each.value == record.get("values")), Values.INTENSITY
        )
    values = Values.INTENSITY
    for name, options in record["steps"]:
        method = options.get("method")
        if name in ("threshold", "h_maxima", "h_minima"):
            values = Values.MASK
        elif name == "label" or method == "labels":
            values = Values.LABELS
        elif method not in (None, "mask", "zhang", "lee"):  # it ranked them as gray levels
            values = Values.INTENSITY
    return values


def digest_in_version_1(inputs: Sequence[Place]) -> str | None:
    """Return None for an input of which that version did not read all."""
    if not inputs[0].can_list:
        return None
    files = [entry for each in inputs for entry in sorted(each.files(), key=lambda e: e.name)]
    size = sum(each.size for each in files)
    if size > _MOST_BYTES_IN_VERSION_1 or len(files) > _MOST_FILES_IN_VERSION_1:
        return None
    digest = hashlib.sha256(json.dumps([(each.name, each.size) for each in files]).encode())
    for each in files:
        digest.update(each.place.read() or b"")
    return digest.hexdigest()[:32]


def chunks_digest(sizes: Mapping[str, int], metadata: Iterable[PurePath]) -> str:
    """Hash the names and sizes of a store's chunks. A node that has been added does not count.

    `sizes` is by the names within the store, and `metadata` has the paths that it was written with.
    """
    files = {PurePosixPath(name): size for name, size in sizes.items()}
    nodes = {file.parent for file in files if file.name in NODE_METADATA}
    added = nodes - {PurePosixPath(each.parent.as_posix()) for each in metadata}
    chunks = sorted(
        (str(file), size)
        for file, size in files.items()
        if is_chunk(file.name) and not (added and added.intersection(file.parents))
    )
    return digest_of([json.dumps(chunks).encode()]).hex()


def _flags(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        yield f"--{name.replace('_', '-')}"
        if value is not True:
            yield ",".join(map(str, value)) if isinstance(value, list) else str(value)


def as_command(record: Record) -> str:
    """Return the operators and options in the command's words."""
    steps = [
        " ".join([name.replace("_", "-"), *_flags(options)]) for name, options in record["steps"]
    ]
    return " ".join([" --then ".join(steps), *_flags(record["options"])])


def why_unusable(record: Record) -> str | None:
    try:
        if record["version"] not in range(1, VERSION + 1):
            return f"has a record of version {record['version']}, which needs a later dles-numba"
        as_command(record), record["input"]["name"], record["input"]["digest"]
    except (KeyError, TypeError, ValueError, AttributeError):
        return "has a damaged record of how it was made"
    return None

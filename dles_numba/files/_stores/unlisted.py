"""What a store holds by its metadata, for a web server, which cannot list a folder."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .metadata import Metadata, chunk_name, chunk_shape

CONSOLIDATED = (".zmetadata", "zmetadata")
GDAL_SIDECAR = "pam.aux.xml"
_SERIES = "bioformats2raw.layout"

NOTICE = (
    "a web server lists no files, so the output has only what the metadata names: "
    "images, labels, and all that is consolidated"
)


def _with_parents(folder: Path, names: Iterable[Any]) -> list[Path]:
    paths = [Path(str(name)) for name in names]
    inside = [path for path in paths if not path.anchor and ".." not in path.parts]
    return [folder / each for path in inside for each in (path, *path.parents)]


def named_children(path: Path, ome: Mapping[Path, Any]) -> tuple[list[Path], list[Path]]:
    """Return the folders and files to ask for. `ome` has the path's and its parent's attributes."""
    own = ome.get(path, {})
    listed = [*own.get("plate", {}).get("wells", ()), *own.get("well", {}).get("images", ())]
    listed += [each for image in own.get("multiscales", ()) for each in image["datasets"]]
    names = [each["path"] for each in listed] + list(own.get("labels", ()))
    names += ["labels"] * ("multiscales" in own) + ["OME", "0"] * (_SERIES in own)
    folders = _with_parents(path, names) + _with_parents(path.parent, own.get("series", ()))
    if path.name.isdigit() and path in ome and _SERIES in ome.get(path.parent, ()):
        folders.append(path.with_name(str(int(path.name) + 1)))  # the series have no gap
    files = ["METADATA.ome.xml"] * (path.name == "OME")
    files += [] if path.parts else [*CONSOLIDATED, GDAL_SIDECAR]
    return folders, [path / name for name in files]


def consolidated_children(path: Path, document: Mapping[str, Any]) -> list[Path]:
    """In format 2 the keys are files of metadata, and in format 3 they are nodes."""
    if "zarr_consolidated_format" in document:
        return _with_parents(path, (Path(key).parent for key in document["metadata"]))
    return _with_parents(path, (document.get("consolidated_metadata") or {}).get("metadata", ()))


def chunk_names(array: Metadata) -> Iterator[str]:
    """Yield all that can exist. Zarr itself would need to know the array's codecs."""
    counts = (
        -(-n // max(side, 1)) for n, side in zip(array["shape"], chunk_shape(array), strict=True)
    )
    for index in itertools.product(*map(range, counts)):
        yield chunk_name(array, index)

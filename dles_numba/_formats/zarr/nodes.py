"""The groups and arrays of a store, and its metadata as the output gets it."""

import dataclasses
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import RefusedValueError
from ..._image.values import Change
from ..._storage.places import NODE_METADATA, STORE_METADATA, Place
from ..._workers import map_on_threads
from .. import records
from ..rasters import without_statistics
from ..records import Record
from ..refitting import fitted_gdal_xml
from ..texts import as_bytes, as_text, parse_xml
from .arrays import Metadata, chunk_name, chunk_shape

CONSOLIDATED = (".zmetadata", "zmetadata")
GDAL_SIDECAR = "pam.aux.xml"
_SERIES = "bioformats2raw.layout"

UNLISTED_NOTICE = (
    "a web server lists no files, so the output has only what the metadata names: "
    "images, labels, and all that is consolidated"
)


def _with_parents(folder: Path, names: Iterable[Any]) -> list[Path]:
    paths = [Path(str(name)) for name in names]
    inside = [path for path in paths if not path.anchor and ".." not in path.parts]
    return [folder / each for path in inside for each in (path, *path.parents)]


def _named_children(path: Path, nodes: Mapping[Path, "Node"]) -> tuple[list[Path], list[Path]]:
    """Return the folders and files to ask a web server for, which cannot list a folder."""
    own: Any = nodes[path].ome if path in nodes else {}
    listed = [*own.get("plate", {}).get("wells", ()), *own.get("well", {}).get("images", ())]
    listed += [each for image in own.get("multiscales", ()) for each in image["datasets"]]
    names = [each["path"] for each in listed] + list(own.get("labels", ()))
    if "multiscales" in own:
        names.append("labels")
    if _SERIES in own:
        names += ["OME", "0"]
    folders = _with_parents(path, names) + _with_parents(path.parent, own.get("series", ()))
    is_in_series = path.parent in nodes and _SERIES in nodes[path.parent].ome
    if path.name.isdigit() and path in nodes and is_in_series:
        folders.append(path.with_name(str(int(path.name) + 1)))  # the series have no gap
    files = [] if path.parts else [*CONSOLIDATED, GDAL_SIDECAR]
    if path.name == "OME":
        files.append("METADATA.ome.xml")
    return folders, [path / name for name in files]


def _consolidated_children(path: Path, document: Mapping[str, Any]) -> list[Path]:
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


@dataclasses.dataclass
class Node:
    path: Path  # within the store
    attributes: dict[str, Any]
    """The writer may change these, and the output then gets the changed ones."""
    array: Metadata
    """The metadata of an array, which is empty for a group."""
    has_new_array: bool = False
    """Whether the writer has changed `array`, as for another dtype."""

    def __post_init__(self) -> None:
        self._stored = json.dumps(self.attributes)

    @property
    def has_changed(self) -> bool:
        return self.has_new_array or json.dumps(self.attributes) != self._stored

    @property
    def ome(self) -> Any:
        """OME's attributes, which version 0.5 keeps under a key of their own."""
        return self.attributes.get("ome", self.attributes)


class Contents(NamedTuple):
    """All of a store but the chunks. The paths are within it."""

    nodes: dict[Path, Node]
    """Parents come before their children."""
    metadata: dict[Path, bytes]
    folders: set[Path]
    other_files: list[Path]


def _parsed(metadata: Mapping[Path, bytes], path: Path) -> dict[str, Any]:
    """Return a file of metadata, or nothing if there is none."""
    try:
        document = json.loads(metadata.get(path, b"{}"))
    except ValueError:
        document = None
    if not isinstance(document, dict):
        raise RefusedValueError(f"it is damaged: its file {path.as_posix()} is no valid JSON")
    return document


def _node_at(path: Path, metadata: Mapping[Path, bytes]) -> Node | None:
    version_3, array, _, attributes = (_parsed(metadata, path / name) for name in STORE_METADATA)
    if not any(path / name in metadata for name in NODE_METADATA):
        return None
    if version_3.get("node_type") == "array":
        array = version_3
    elif array:
        array = array | {"attributes": attributes}
    return Node(path, version_3.get("attributes", attributes), array)


def _is_metadata(file: Path) -> bool:
    return file.name in (*CONSOLIDATED, GDAL_SIDECAR) or file.name.endswith(".ome.xml")


def read_contents(store: Place) -> Contents:
    """Read all folders of one depth at once. Metadata that is damaged anywhere is refused."""
    nodes: dict[Path, Node] = {}
    metadata: dict[Path, bytes] = {}
    folders, seen, others, threads = set[Path](), {Path()}, list[Path](), store.threads

    def read_all(files: list[Path]) -> None:
        found = map_on_threads(lambda file: (store / file).read(), files, threads)
        metadata.update(
            (f, bytes(data)) for f, data in zip(files, found, strict=True) if data is not None
        )

    def children(path: Path) -> tuple[list[Path], list[Path]]:
        if not store.can_list:
            return _named_children(path, nodes)
        inner, files = (store / path).children()
        return [path / name for name in inner], [path / name for name in files]

    level = [Path()]
    while level:
        read_all([path / name for path in level for name in STORE_METADATA])
        nodes.update((path, node) for path in level if (node := _node_at(path, metadata)))
        folders.update(path for path in level if path in nodes or store.can_list)
        groups = [path for path in level if not (path in nodes and nodes[path].array)]
        listings = map_on_threads(children, groups, threads)
        files = [file for _, each in listings for file in each if file.name not in STORE_METADATA]
        read_all(list(filter(_is_metadata, files)))
        others += itertools.filterfalse(_is_metadata, files)
        inner = {path for each, _ in listings for path in each}
        if not store.can_list:
            for path, name in itertools.product(groups, ("zarr.json", *CONSOLIDATED)):
                inner.update(_consolidated_children(path, _parsed(metadata, path / name)))
        seen.update(level := sorted(inner - seen))
    for file, data in metadata.items():
        if file.name in CONSOLIDATED:
            _parsed(metadata, file)
        elif file.name.endswith(".ome.xml"):
            parse_xml(as_text(data) or "<", file.name)
    return Contents(dict(sorted(nodes.items())), metadata, folders, others)


def possible_files(store: Place) -> list[str]:
    """Name all that a store on a web server may hold, as far as its metadata tells."""
    contents = read_contents(store)
    files = [*contents.metadata, *contents.other_files]
    for path, node in contents.nodes.items():
        files += [path / name for name in chunk_names(node.array)] if node.array else []
    return sorted(each.as_posix() for each in files)


def _updated(path: Path, document: Any, nodes: Mapping[Path, Node]) -> Any:
    """Put what the nodes say into a file of metadata, which may repeat its children's."""

    def of(node_path: Path, stored: Any) -> Any:
        return nodes[node_path].attributes if node_path in nodes else stored

    if path.name == ".zattrs":
        return of(path.parent, document)
    if path.name == ".zarray" and path.parent in nodes and nodes[path.parent].has_new_array:
        array = nodes[path.parent].array
        return {key: value for key, value in array.items() if key != "attributes"}
    if path.name in CONSOLIDATED:
        listed = document.get("metadata", {})
        return document | {
            "metadata": {
                key: _updated(path.parent / key, each, nodes) for key, each in listed.items()
            }
        }
    if path.name != "zarr.json":
        return document
    result = dict(document)
    if path.parent in nodes and nodes[path.parent].has_new_array:
        result = dict(nodes[path.parent].array)
    if "attributes" in document:
        result["attributes"] = of(path.parent, document["attributes"])
    if consolidated := document.get("consolidated_metadata"):
        result["consolidated_metadata"] = consolidated | {
            "metadata": {
                key: _updated(path.parent / key / path.name, each, nodes)
                for key, each in consolidated.get("metadata", {}).items()
            }
        }
    return result


def output_metadata(
    metadata: Mapping[Path, bytes], changed: Mapping[Path, Node], change: Change
) -> dict[Path, bytes]:
    """Return the output's files of metadata.

    A file in which nothing has changed keeps its bytes.
    """
    result = dict(metadata)
    for file, data in metadata.items():
        if file.name == GDAL_SIDECAR:
            xml = without_statistics(as_text(data))
            result[file] = as_bytes(fitted_gdal_xml(xml, change))
        elif changed and file.name in (*STORE_METADATA, *CONSOLIDATED):
            stored = _parsed(metadata, file)
            text = json.dumps(_updated(file, stored, changed), indent=2)
            if text != json.dumps(stored, indent=2):
                result[file] = text.encode()
    return result


def record_in(attributes: Mapping[str, Any]) -> Record | None:
    return records.from_json(attributes[records.NAME]) if records.NAME in attributes else None


def add_record(metadata: dict[Path, bytes], record: Record) -> None:
    """Put it into the top node's attributes, as a text: netCDF could not hold an object."""
    own, changed = {records.NAME: records.as_json(record)}, {}
    if Path("zarr.json") in metadata:
        changed["zarr.json"] = top = _parsed(metadata, Path("zarr.json"))
        top["attributes"] = top.get("attributes", {}) | own
    else:
        changed[".zattrs"] = _parsed(metadata, Path(".zattrs")) | own
        for name in CONSOLIDATED:
            if "metadata" in (consolidated := _parsed(metadata, Path(name))):
                consolidated["metadata"][".zattrs"] = changed[".zattrs"]
                changed[name] = consolidated
    metadata.update({Path(n): json.dumps(each, indent=2).encode() for n, each in changed.items()})

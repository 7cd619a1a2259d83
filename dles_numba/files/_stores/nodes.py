"""The groups and arrays of a store, and its metadata with some of their attributes changed."""

import dataclasses
import itertools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import RefusedValueError
from ..._workers import map_on_threads
from .._formats.offsets import without_offsets
from .._formats.rasters import without_statistics
from .._formats.sniffing import STORE_METADATA
from .._formats.texts import as_bytes, as_text, parse_xml
from .._remote import places
from .metadata import Metadata
from .unlisted import CONSOLIDATED, GDAL_SIDECAR, consolidated_children, named_children


@dataclasses.dataclass
class Node:
    path: Path  # within the store
    attributes: dict[str, Any]
    """The planner may change these, and the output then gets the changed ones."""
    array: Metadata
    """The metadata of an array; empty for a group."""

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
    if not any(path / name in metadata for name in STORE_METADATA[:3]):
        return None
    if version_3.get("node_type") == "array":
        array = version_3
    elif array:
        array = array | {"attributes": attributes}
    return Node(path, version_3.get("attributes", attributes), array)


def _is_metadata(file: Path) -> bool:
    return file.name in (*CONSOLIDATED, GDAL_SIDECAR) or file.name.endswith(".ome.xml")


def read_contents(store: Path) -> Contents:
    """Read all folders of one depth at once. Metadata that is damaged anywhere is refused."""
    nodes: dict[Path, Node] = {}
    metadata: dict[Path, bytes] = {}
    folders, seen, others, threads = set[Path](), {Path()}, list[Path](), places.threads_for(store)

    def read_all(files: list[Path]) -> None:
        found = map_on_threads(lambda file: places.read(store / file), files, threads)
        metadata.update(
            (f, bytes(data)) for f, data in zip(files, found, strict=True) if data is not None
        )

    def children(path: Path) -> tuple[list[Path], list[Path]]:
        if not places.can_list(store):
            return named_children(
                path,
                {each.path: each.ome for each in (nodes.get(path), nodes.get(path.parent)) if each},
            )
        inner, files = places.children(store / path)
        return [path / name for name in inner], [path / name for name in files]

    level = [Path()]
    while level:
        read_all([path / name for path in level for name in STORE_METADATA])
        nodes.update((path, node) for path in level if (node := _node_at(path, metadata)))
        folders.update(path for path in level if path in nodes or places.can_list(store))
        groups = [path for path in level if not (path in nodes and nodes[path].array)]
        listings = map_on_threads(children, groups, threads)
        files = [file for _, each in listings for file in each if file.name not in STORE_METADATA]
        read_all(list(filter(_is_metadata, files)))
        others += itertools.filterfalse(_is_metadata, files)
        inner = {path for each, _ in listings for path in each}
        if not places.can_list(store):
            for path, name in itertools.product(groups, ("zarr.json", *CONSOLIDATED)):
                inner.update(consolidated_children(path, _parsed(metadata, path / name)))
        seen.update(level := sorted(inner - seen))
    for file, data in metadata.items():
        if file.name in CONSOLIDATED:
            _parsed(metadata, file)
        elif file.name.endswith(".ome.xml"):
            parse_xml(as_text(data) or "<", file.name)
    return Contents(dict(sorted(nodes.items())), metadata, folders, others)


def _with_attributes(path: Path, document: Any, nodes: Mapping[Path, Node]) -> Any:
    """Put the nodes' attributes into a file of metadata, which may repeat its children's."""

    def of(node_path: Path, stored: Any) -> Any:
        return nodes[node_path].attributes if node_path in nodes else stored

    if path.name == ".zattrs":
        return of(path.parent, document)
    if path.name in CONSOLIDATED:
        listed = document.get("metadata", {})
        return document | {
            "metadata": {
                key: _with_attributes(path.parent / key, each, nodes)
                for key, each in listed.items()
            }
        }
    if path.name != "zarr.json":
        return document
    result = dict(document)
    if "attributes" in document:
        result["attributes"] = of(path.parent, document["attributes"])
    if consolidated := document.get("consolidated_metadata"):
        result["consolidated_metadata"] = consolidated | {
            "metadata": {
                key: _with_attributes(path.parent / key / path.name, each, nodes)
                for key, each in consolidated.get("metadata", {}).items()
            }
        }
    return result


def output_metadata(
    metadata: Mapping[Path, bytes], changed: Mapping[Path, Node], is_difference: bool
) -> dict[Path, bytes]:
    """Return the output's files of metadata.

    A file in which nothing has changed keeps its bytes.
    """
    result = dict(metadata)
    for file, data in metadata.items():
        if file.name == GDAL_SIDECAR:
            xml = without_statistics(as_text(data))
            result[file] = as_bytes(without_offsets(xml) if is_difference else xml)
        elif changed and file.name in (*STORE_METADATA, *CONSOLIDATED):
            stored = _parsed(metadata, file)
            text = json.dumps(_with_attributes(file, stored, changed), indent=2)
            if text != json.dumps(stored, indent=2):
                result[file] = text.encode()
    return result

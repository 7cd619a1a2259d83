"""The groups and arrays of a store, and a copy of it with some of their attributes changed."""

import dataclasses
import json
import shutil
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..._errors import RefusedValueError
from ..._workers import current_stop
from .._formats.offsets import without_offsets
from .._formats.rasters import without_statistics
from .._formats.sniffing import STORE_METADATA, is_store
from .._formats.texts import as_bytes, as_text, parse_xml

_CONSOLIDATED = (".zmetadata", "zmetadata")
_GDAL_SIDECAR = "pam.aux.xml"


def _document(store: Path, path: Path) -> dict[str, Any]:
    """Return a file of metadata, or nothing if there is none."""
    try:
        document = json.loads((store / path).read_bytes())
    except FileNotFoundError:
        return {}
    except ValueError:
        document = None
    if not isinstance(document, dict):
        raise RefusedValueError(f"it is damaged: its file {path.as_posix()} is no valid JSON")
    return document


@dataclasses.dataclass
class Node:
    path: Path  # within the store
    attributes: dict[str, Any]
    """The output gets them as they are when it is created."""
    is_array: bool

    @property
    def ome(self) -> Any:
        """OME's attributes, which version 0.5 keeps under a key of their own."""
        return self.attributes.get("ome", self.attributes)


def _walk(store: Path, path: Path) -> Iterator[Node]:
    current_stop().check()
    version_3, array, _, attributes = (_document(store, path / name) for name in STORE_METADATA)
    is_array = bool(array) or version_3.get("node_type") == "array"
    if is_store(store / path):
        yield Node(path, version_3.get("attributes", attributes), is_array)
    for child in [] if is_array else sorted((store / path).iterdir()):
        if child.is_dir():
            yield from _walk(store, path / child.name)
        elif child.name in _CONSOLIDATED:
            _document(store, path / child.name)
        elif child.name.endswith(".ome.xml"):
            parse_xml(as_text(child.read_bytes()) or "<", child.name)


def read_nodes(store: Path) -> dict[Path, Node]:
    """Parents come before their children. Metadata that is damaged anywhere is refused."""
    return {node.path: node for node in _walk(store, Path())}


def _with_attributes(path: Path, document: Any, nodes: Mapping[Path, Node]) -> Any:
    """Put the nodes' attributes into a file of metadata, which may repeat its children's."""

    def of(node_path: Path, stored: Any) -> Any:
        return nodes[node_path].attributes if node_path in nodes else stored

    if path.name == ".zattrs":
        return of(path.parent, document)
    if path.name in _CONSOLIDATED:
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


def copy_store(
    source: Path,
    target: Path,
    changed: Mapping[Path, Node],
    filled: Container[Path],
    is_difference: bool,
    path: Path = Path(),
) -> None:
    """Copy all but the chunks of the `filled` arrays. What has not `changed` keeps its bytes."""
    if path.parts:
        (target / path).mkdir()
    for name in (child.name for child in (source / path).iterdir()):
        current_stop().check()
        child = path / name
        if path in filled and name not in STORE_METADATA:
            continue
        if (source / child).is_dir():
            copy_store(source, target, changed, filled, is_difference, child)
            continue
        shutil.copyfile(source / child, target / child)
        if name == _GDAL_SIDECAR:
            xml = without_statistics(as_text((source / child).read_bytes()))
            (target / child).write_bytes(as_bytes(without_offsets(xml) if is_difference else xml))
        elif changed and name in (*STORE_METADATA, *_CONSOLIDATED):
            stored = _document(source, child)
            text = json.dumps(_with_attributes(child, stored, changed), indent=2)
            if text != json.dumps(stored, indent=2):
                (target / child).write_text(text)

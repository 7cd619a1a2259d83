"""A store's copy: what becomes of each array, and of the metadata."""

from pathlib import Path

import numpy as np

from .._errors import RefusedValueError
from .._formats.document import Bands, decoding
from .._formats.texts import as_bytes, as_text
from .._formats.values import fitted_ome_xml
from .._formats.zarr import variables
from .._formats.zarr.arrays import check_size, retyped
from .._formats.zarr.chunks import Chunks
from .._formats.zarr.nodes import UNLISTED_NOTICE, Node, output_metadata
from .._operators.arguments import white
from .._storage.places import Place
from .._table import Gives
from ._filtering import BlockFilter
from ._store import ArraySource, Store, StoreImage
from ._to_store import StorePlan

_INVALID = {Gives.MARKS: 128, Gives.LABELS: np.iinfo(np.uint32).max}
"""A store has no mask, so its nodata must be a value that no mark or label has."""


def _changed_lengths(image: StoreImage, apply: BlockFilter) -> dict[int, int | None]:
    """A color may have become one sample. Only OME-Zarr, which lists its axes, keeps that axis."""
    axis = apply.layout.channels
    if axis is None or apply.count == image.chunks.shape[axis]:
        return {}
    if image.multiscale:
        return {axis: apply.count}
    if apply.count > 1:
        raise RefusedValueError("its bands would no longer fit their coordinates; write a .tif")
    return {axis: None}


def _retype(node: Node, apply: BlockFilter, lengths: dict[int, int | None]) -> None:
    if names := node.attributes.get("_ARRAY_DIMENSIONS"):
        kept = [name for axis, name in enumerate(names) if lengths.get(axis, 0) is not None]
        node.attributes["_ARRAY_DIMENSIONS"] = kept
    variables.set_nodata(node, apply.fill)
    node.array, node.is_retyped = retyped(node.array, apply.dtype, apply.fill, lengths), True


def _output(plan: StorePlan, node: Node) -> Chunks:
    # The attributes can be long, and no task needs them.
    return Chunks(plan.target / node.path, node.array | {"attributes": {}})


def _add_image(plan: StorePlan, store: Store, image: StoreImage) -> BlockFilter:
    node, shape = image.node, image.chunks.shape
    apply = plan.filter_for(image.meaning, image.axes, shape)
    levels = [level for level in store.levels if level.image == node.path]
    lengths = _changed_lengths(image, apply)
    if apply.is_retyping:
        if image.states_nodata:
            apply.fill = _INVALID[apply.gives]
        elif image.meaning.nodata is not None or apply.adds_mask:
            plan.notices.append("a Zarr has no mask, so its invalid pixels become 0")
        for each in (node, *(store.nodes[level.path] for level in levels)):
            _retype(each, apply, lengths)
    if image.multiscale:
        image.multiscale.fit_display(apply.gives, float(white(apply.dtype)), bool(lengths))
    else:
        variables.fit_attributes(node, apply.gives)

    facts = apply.facts(
        node.path.as_posix() if node.path.parts else "", image.axes, shape, image.scale
    )
    order = [axis for axis in range(len(shape)) if lengths.get(axis, 0) is not None]
    source = ArraySource(image.chunks, image.meaning.nodata)
    plan.add_image(source, apply, _output(plan, node), facts, order)
    for level in levels:
        before, own = (_output(plan, store.nodes[path]) for path in (level.before, level.path))
        plan.add_level(before, own, level.steps, store.depths[level.path])
    return apply


def _add_copies(plan: StorePlan, store: Store) -> None:
    unfiltered = []
    for path, array in store.numeric_others().items():
        check_size(store.place / path, array, plan.settings.max_memory)
        if array.ndim:
            plan.add_check(Chunks(store.place / path))
        if store.may_be_image(path, array):
            unfiltered.append(path.as_posix())
    for path, node in store.nodes.items():
        if node.array and path not in store.depths:
            plan.add_copy(store.place, path, node.array)
    plan.add_copy(store.place, Path(), {}, [each.as_posix() for each in store.contents.other_files])
    if unfiltered := unfiltered + sorted(store.unopened):
        plan.notices.append(
            f"its arrays {', '.join(unfiltered[:9])} are no images that we know, and are "
            "copied unfiltered; to filter one, name it as the input"
        )


def plan_from_store(plan: StorePlan, source: Place) -> None:
    with decoding("its metadata"):
        store = Store(source, plan.settings, plan.notices)
        filters = [_add_image(plan, store, image) for image in store.images]
        apply = filters[0]
        plan.kind, plan.record = store.kind, store.record
        plan.bands = Bands() if apply.is_retyping else store.bands
        has_color = any(each.bands.color for each in filters)
        if plan.settings.rgb and store.kind == "Zarr dataset" and not has_color:
            plan.notices.append("--rgb joins no variables, so each is a gray image of its own")
        _add_copies(plan, store)
        if not store.nodes[Path()].array and not source.can_list:
            plan.notices.append(UNLISTED_NOTICE)
        changed = {path: node for path, node in store.nodes.items() if node.has_changed}
        plan.metadata = output_metadata(store.contents.metadata, changed, apply.gives)
        for file, data in plan.metadata.items():
            if apply.is_retyping and file.name.endswith(".ome.xml"):
                has_one_channel = has_color and apply.count == 1
                xml = fitted_ome_xml(as_text(data), apply.dtype, has_one_channel)
                plan.metadata[file] = as_bytes(xml)

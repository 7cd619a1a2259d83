"""A store's image as the pages of a file: a GeoTIFF if it lies on a map, else an OME-TIFF."""

import html
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import RefusedValueError
from .._formats.document import (
    ALPHA,
    CENTIMETER,
    REDUCED,
    UNSPECIFIED,
    Calibration,
    Document,
    Page,
    Part,
    Resolution,
    Rows,
    Samples,
    TiffForm,
    as_stack,
    decoding,
    make_level,
)
from .._formats.records import NAME as RECORD
from .._formats.tiff import GDAL_METADATA, GDAL_NODATA
from .._formats.tiff.kinds.geotiff import place_on_map
from .._formats.zarr import variables
from ._bands import Pages
from ._blocks import Source
from ._filtering import BlockFilter, Meaning, find_layout
from ._jobs import Job
from ._settings import Settings
from ._store import ArraySource, Store, StoreImage
from ._to_file import FilePlan

_SMALLEST_LEVEL = 512
_KNOWN_ATTRIBUTES = {RECORD, "ome", "multiscales", "omero", "_creator", "bioformats2raw.layout"}


class _Variables(Source):
    """Arrays of one shape as one, along a new first axis."""

    def __init__(self, sources: Sequence[ArraySource]) -> None:
        self._sources, first = sources, sources[0]
        self.shape, self.unit = (len(sources), *first.shape), (1, *first.unit)
        self.dtype, self.is_masked = first.dtype, first.is_masked

    @property
    def threads(self) -> int:
        return self._sources[0].threads

    def read(self, part: Part) -> Rows:
        pixels, invalid = self._sources[part[0].start].read(part[1:])
        return Rows(pixels[np.newaxis], None if invalid is None else invalid[np.newaxis])


def _only_source(images: list[StoreImage]) -> tuple[Source, str]:
    """Return it with its axes. The like variables of a dataset become bands."""
    sources = [ArraySource(each.chunks, each.meaning.nodata) for each in images]
    kinds = {
        (
            each.axes,
            source.shape,
            source.unit,
            source.dtype,
            str(each.meaning.nodata),
            str(each.scale),
            str(each.place),
        )
        for each, source in zip(images, sources, strict=True)
    }
    if not images[1:]:
        return sources[0], images[0].axes
    if len(kinds) == 1 and not images[0].multiscale and not set(images[0].axes) & set("CS"):
        return _Variables(sources), f"C{images[0].axes}"
    example = (images[0].multiscale.group if images[0].multiscale else images[0].node).path
    raise RefusedValueError(
        f"it has {len(images)} images that do not fit one file; "
        f"write a .zarr, or name one of them, such as its {example.as_posix()}"
    )


def _pyramid(image: StoreImage) -> list[tuple[int, int]]:
    """Return the shapes of a plane and its levels. If it has none, halve it until it is small."""
    rows, columns = map(image.axes.index, "YX")
    shapes = [(each[rows], each[columns]) for each in (image.chunks.shape, *image.level_shapes)]
    while not image.level_shapes and max(shapes[-1]) > _SMALLEST_LEVEL:
        height, width = shapes[-1]
        shapes.append((-(-height // 2), -(-width // 2)))
    return list(dict.fromkeys(shapes))


def _unread(start: int, stop: int, columns: slice) -> Rows:
    raise AssertionError("these pages only describe the output")


def _band_items(images: list[StoreImage], count: int, meaning: Meaning) -> Iterator[str]:
    """Yield GDAL's metadata: each band's name, and the scale, offset and unit of its values."""
    roles = {"scale_factor": "scale", "add_offset": "offset", "units": "unittype"}
    for band in range(count):
        node = images[band * len(images) // count].node
        told = {role: node.attributes[key] for key, role in roles.items() if key in node.attributes}
        if not meaning.bands.color and len(images) == count:
            told["description"] = node.path.name
        for role, value in told.items():
            text = html.escape(html.escape(str(value)))  # GDAL unescapes it twice
            yield f'<Item name="{role.upper()}" sample="{band}" role="{role}">{text}</Item>'


def _lost(store: Store, is_on_map: bool) -> Iterator[str]:
    """Name what no file of ours holds."""
    image = store.images[0]
    if others := store.other_arrays():
        yield f"its arrays {', '.join(others[:9])}"
    if image.multiscale and "omero" in image.multiscale.group.ome:
        yield "its display ranges"
    if image.multiscale and image.multiscale.group.ome.get("image-label"):
        yield "its labels' colors and properties"
    known = _KNOWN_ATTRIBUTES | {"image-label"} | variables.known_attributes(is_on_map)
    nodes = [store.nodes[path] for each in store.images for path in each.node.path.parents]
    nodes += [each.node for each in store.images]
    if names := sorted({name for node in nodes for name in node.attributes} - known):
        yield f"its attributes {', '.join(names[:9])}"
    if any(name.endswith(".ome.xml") for name in map(str, store.contents.metadata)):
        yield "its OME-XML"
    if image.place and not is_on_map:
        yield "its georeferencing"
    elif not is_on_map and set(image.scale) & set("ZYX") - set(image.meaning.scale.microns):
        yield "its scale and position, which have no unit of length"


def _calibration(image: StoreImage, images: list[StoreImage], settings: Settings) -> Calibration:
    calibration = image.calibration
    if images[1:]:
        calibration = calibration._replace(channel_names=[each.node.path.name for each in images])
    microns = (settings.pixel_size or image.meaning.scale).microns
    return calibration._replace(microns={n: microns[n] for n in microns if n in image.axes})


def _only_in_tiff(document: Document, image: StoreImage, is_on_map: bool) -> Iterator[str]:
    calibration, page = document.calibration, document.pages[0]
    if is_on_map:
        yield "its georeferencing"
    if any(calibration.position.values()):
        yield "its position"
    if any(calibration.channel_names) and not page.bands.color:
        yield "its channel names"
    if page.nodata is not None:
        yield "which pixels are invalid"
    if image.level_shapes:
        yield "its lower levels"


def _sample_axes(axes: str, image: StoreImage, apply: BlockFilter) -> list[int]:
    """Return the axis of one pixel's color and alpha, if there is one."""
    if "S" in axes or (image.is_shown_as_rgb and "C" in axes):
        return [axes.index("S" if "S" in axes else "C")]
    is_color = apply.layout.channels is not None and apply.bands.color == (0, 1, 2)
    return [apply.layout.channels or 0] if is_color else []


def _samples(count: int, is_one_pixel: bool, image: StoreImage, apply: BlockFilter) -> Samples:
    is_shown = is_one_pixel and not apply.is_retyping
    is_rgb = (
        is_shown and count >= 3 and (apply.bands.color[:3] == (0, 1, 2) or image.is_shown_as_rgb)
    )
    colors, alpha = 3 if is_rgb else 1, apply.bands.alpha if is_shown else None
    extras = tuple(ALPHA if band == alpha else UNSPECIFIED for band in range(colors, count))
    return Samples(apply.dtype, colors, extras)


def _add_plane(
    document: Document, image: StoreImage, samples: Samples, shapes: Sequence[tuple[int, int]]
) -> Page:
    """Add a page of the first shape, and a level for each of the others."""
    page, *levels = pages = [Page(*shape, samples, _unread) for shape in shapes]
    for each in pages:
        each.form = TiffForm(subfiletype=0 if each is page else REDUCED, has_strips=False)
        if (nodata := image.meaning.nodata) is not None:
            each.form.set_text(GDAL_NODATA, str(nodata[0]))
    for level in levels:
        make_level(level, page)
    page.nodata = image.meaning.nodata
    document.pages += pages
    return page


def _locate(document: Document, images: list[StoreImage], is_on_map: bool) -> None:
    first, place, microns = document.pages[0], images[0].place, document.calibration.microns
    if place and is_on_map:
        place_on_map(first.form, *place)
        items = "".join(_band_items(images, first.samples.per_pixel, images[0].meaning))
        first.form.set_text(GDAL_METADATA, items and f"<GDALMetadata>{items}</GDALMetadata>")
        if not place.wkt:
            document.tiff_notices.append("it names no reference system, so the GeoTIFF has none")
    elif "X" in microns and "Y" in microns:
        first.resolution = Resolution(1e4 / microns["X"], 1e4 / microns["Y"], CENTIMETER)


def plan_to_file(job: Job, settings: Settings) -> FilePlan:
    document, is_tiff = Document([]), job.format_name == "TIFF"
    with decoding("its metadata"):
        store = Store(job.source.absolute(), settings, document.notices)
        images, image = store.images, store.images[0]
        source, axes = _only_source(images)
        is_on_map = bool(image.place) and not re.search(r"(?i)\.ome\.\w+$", job.target.name)
        if lost := " or ".join(_lost(store, is_on_map)):
            document.notices.append(f"{job.format_name} cannot hold {lost}; a .zarr would")
    if not math.prod(source.shape):
        raise RefusedValueError("its image is empty")
    document.kind, document.record = store.kind, store.record
    document.calibration = _calibration(image, images, settings)
    layout = find_layout(axes, source.shape, settings, document.notices)
    apply = BlockFilter(image.meaning, layout, source.shape, settings, document.notices)

    # GDAL shows only a file's first page, so on a map every further axis becomes bands.
    others = [axis for axis, letter in enumerate(axes) if letter not in "YX"]
    of_pixel, shape = _sample_axes(axes, image, apply), apply.result_shape(source.shape)
    inner = others if is_on_map else of_pixel
    outer = [axis for axis in others if axis not in inner]
    count = math.prod(shape[axis] for axis in inner)
    samples = _samples(count, [count] == [shape[axis] for axis in of_pixel], image, apply)
    shapes = _pyramid(image)[: None if is_tiff else 1]
    lengths = [shape[axis] for axis in outer]
    planes = [_add_plane(document, image, samples, shapes) for _ in range(math.prod(lengths))]
    document.stacks = [stack := as_stack("".join(axes[axis] for axis in outer), planes, lengths)]
    _locate(document, images, is_on_map)
    document.only_in_tiff += _only_in_tiff(document, image, is_on_map)

    plan = FilePlan(document, job, settings, is_new_ome=not is_on_map)
    order = [*outer, layout.rows, layout.columns, *inner]
    plan.add_array(source, apply, Pages(stack.pages[..., np.newaxis], order))
    plan.finish()
    return plan

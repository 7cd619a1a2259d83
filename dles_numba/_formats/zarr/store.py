"""Opening a store: which of its arrays are images, which are their levels, and what they mean."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import RefusedValueError
from ..._image.axes import guess_axes, with_color, wrong_count
from ..._image.info import RGB, Channels, ImageInfo
from ..._image.levels import Level
from ..._image.values import Values
from ..._operators.arguments import check_dtype
from ..._run.source import Source
from .. import records
from ..interface import NoImageError, Opened, Opening
from ..rasters import given_nodata
from . import variables
from .arrays import Description, check_size, described
from .chunks import Chunks
from .nodes import Node, read_contents, record_in
from .ome import Multiscale, find_multiscales, is_annotation
from .sources import ArraySource, StackedSource

_KNOWN_ATTRIBUTES = {
    *(records.NAME, "ome", "multiscales", "omero", "image-label", "_creator"),
    *("bioformats2raw.layout", *variables.DESCRIBED_ATTRIBUTES),
}
_LOSSY = re.compile(
    "jpeg|jpg|webp|avif|heif|zfp|sz3|sperr|lerc|quantize|bitround|scaleoffset|castvalue", re.I
)


class StoredImage(NamedTuple):
    """Where in its store an image lies."""

    node: Node
    multiscale: Multiscale | None = None
    missing: Sequence[Any] = ()
    """The values that its metadata declares as invalid."""


class LevelArray(NamedTuple):
    """An array of a pyramid that is subsampled from the one before it."""

    path: Path
    before: Path
    steps: tuple[int | None, ...]
    image: Path


class OpenedStore(Opened):
    suffix = ".zarr"
    images: list[ArraySource]

    def __init__(self, opening: Opening) -> None:
        self.place, self.opening, self.notices = opening.source.absolute(), opening, []
        self.name, self.contents = self.place.name, read_contents(self.place)
        self.nodes = self.contents.nodes
        self.record = record_in(self.nodes[Path()].attributes)
        self.images, self.stored = [], list[StoredImage]()
        self.levels: list[LevelArray] = []
        self.depths: dict[Path, int] = {}
        """Each image and level, with its depth in a pyramid."""
        self.unopened: set[str] = set()
        self.kind = self._add_images()
        if not self.images and self.unopened:
            raise RefusedValueError(f"Zarr cannot open its array {min(self.unopened)}")
        if not self.images:
            raise NoImageError(
                "it is a Zarr group with no OME image, and no variable with two spatial "
                "dimensions; name the array in it, or pass --axes"
            )

    def _open(self, path: Path) -> Description:
        if path.is_absolute() or ".." in path.parts:
            raise RefusedValueError(f"its dataset {path} lies outside it")
        if path not in self.nodes:
            raise RefusedValueError(f"it is damaged: the metadata of {path.as_posix()} is missing")
        array = described(self.nodes[path].array)
        check_dtype(array.dtype, "its image")
        check_size(self.place / path, array, self.opening.max_memory)
        if lossy := _LOSSY.search(array.codec_names):
            raise RefusedValueError(
                f"its codec {lossy[0]} can lose values, which would make false colors; "
                "convert it to a lossless one"
            )
        self.depths.setdefault(path, 0)
        return array

    def _add(self, stored: StoredImage, array: Description, axes: str, **meaning: Any) -> None:
        """Describe an image. Unless more is said of its samples, they are RGB or RGBA."""
        path, dtype = stored.node.path, variables.shown_dtype(stored.node, array)
        given, missing = self.opening.nodata, stored.missing
        if given is not None:
            missing = given_nodata(given, dtype)
        info = ImageInfo(
            array.shape, dtype, axes, nodata=tuple(missing[:1]), is_tiled=True, **meaning
        )
        if "S" in axes and info.channels.axis is None:
            color = Channels.of_color(axes.index("S"), info.length("S"))
            info = info._replace(channels=color._replace(names=info.channels.names))
        if not info.channels.color and info.values is Values.INTENSITY:
            info = info._replace(values=records.values_in(self.record))
        info = info._replace(name=path.as_posix() if path.parts else "")
        self.images.append(ArraySource(Chunks(self.place / path), info, missing))
        self.stored.append(stored)

    def _given_axes(self, array: Description) -> str | None:
        axes = self.opening.axes
        if axes and len(axes) != array.ndim:
            raise wrong_count(axes, array.shape)
        return axes and with_color(axes, array.shape)

    def _with_color(self, info: ImageInfo) -> ImageInfo:
        """OME-Zarr has no word for one color, so the channels' names or our record must say it."""
        record, channels = self.record or {}, info.channels
        if self.opening.axes or "C" not in info.axes:
            return info
        count, recorded = info.length("C"), record.get("bands")
        is_named = [name.lower() for name in channels.names[:3]] == ["red", "green", "blue"]
        if recorded and max(*recorded["color"], recorded["alpha"] or 0, 1) < count:
            channels = channels._replace(**recorded | {"color": tuple(recorded["color"])})
        elif count >= 3 and (is_named or record.get("options", {}).get("rgb")):
            channels = channels._replace(color=RGB)
        else:
            is_unsure = info.is_shown_as_rgb and not record
            return info._replace(channels=channels._replace(is_unsure=is_unsure))
        channels = channels._replace(axis=info.axes.index("C"))
        return info._replace(axes=info.axes.replace("C", "S"), channels=channels)

    def _is_label_image(self, multiscale: Multiscale) -> bool:
        """Its own attribute is optional, but it then lies among an image's labels."""
        folder = self.place.parent
        is_listed = folder.name == "labels" and folder.is_store()
        return not multiscale.group.path.parts and (
            "image-label" in multiscale.group.ome or is_listed
        )

    def _add_base(self, multiscale: Multiscale, path: Path, axes: str, array: Description) -> None:
        info = self._with_color(ImageInfo(array.shape, array.dtype, axes, multiscale.channels()))
        self._add(
            StoredImage(self.nodes[path], multiscale),
            array,
            info.axes,
            channels=info.channels,
            values=Values.LABELS if self._is_label_image(multiscale) else Values.INTENSITY,
            grid=multiscale.grid(axes),
        )

    def _add_multiscale(self, multiscale: Multiscale) -> None:
        """Its first array is the image, and each level is subsampled from the one before it.

        An array that is no smaller than the one before it is filtered as an image of its own.
        """
        paths, base = multiscale.paths, None
        for level, path in enumerate(paths):
            is_new, array = path not in self.depths, self._open(path)
            axes = self._given_axes(array) or multiscale.axes
            if len(axes) != array.ndim:
                raise RefusedValueError(
                    f"its metadata has {len(axes)} axes, but its array has {array.ndim}"
                )
            is_level = (
                base is not None
                and array.size < base.size
                and all(map(int.__le__, array.shape, base.shape))
            )
            if is_level:
                multiscale.align_level(level)
            if is_new and is_level:
                before, base_path = paths[level - 1], self.stored[-1].node.path
                self.depths[path] = self.depths[before] + 1
                self.levels.append(LevelArray(path, before, multiscale.steps(level), base_path))
                info, plane = self.images[-1].info, (array.shape[axes.index(n)] for n in "YX")
                self.images[-1].info = info._replace(levels=(*info.levels, Level(*plane)))
            elif is_new:
                self._add_base(multiscale, path, axes, array)
            base = array

    def _add_variable(self, node: Node, axes: str | None) -> None:
        array = self._open(node.path)
        if not axes or "Y" not in axes:
            guessed = guess_axes(array.shape, self.notices)
            if axes and set(axes[guessed.index("Y") :][:2]) != {"Q"}:
                self.notices.append("its dimensions name no plane, so it is guessed; see --axes")
            axes = guessed
        channels = None
        if (axis := max(axes.find("C"), axes.find("S"))) >= 0:
            channels = variables.stated_channels(node, axis, array.shape[axis], axes[-1] == "S")
            axes = axes.replace("C", "S") if channels and not self.opening.axes else axes
        self._add(
            StoredImage(node, missing=variables.missing_values(self.place, node, array)),
            array,
            axes,
            channels=channels if channels and "S" in axes else Channels(),
            calibrations=(variables.calibration_of(node),),
            grid=variables.grid_of(self.place, node, axes, self.nodes),
            quantity=node.path.name,
        )

    def _add_array(self, node: Node) -> None:
        array = described(node.array)
        self._add_variable(node, self._given_axes(array) or variables.named_axes(node, array, {}))

    def numeric_others(self) -> Mapping[Path, Description]:
        """Return the numeric arrays that are neither filtered nor subsampled so far."""
        found = {}
        for path in self.nodes.keys() - self.depths.keys():
            try:
                if self.nodes[path].array:
                    found[path] = described(self.nodes[path].array)
            except (ValueError, TypeError, KeyError):  # such as a table's text, with a rare codec
                is_flat = len(self.nodes[path].array.get("shape", ())) < 2
                if not (is_flat or is_annotation(path.parent, self.nodes)):
                    self.unopened.add(path.as_posix())
        return {path: found[path] for path in sorted(found) if found[path].dtype.kind in "biuf"}

    def may_be_image(self, path: Path, array: Description) -> bool:
        node, nodes = self.nodes[path], self.nodes
        return (
            array.ndim > 1
            and array.size > 0
            and not is_annotation(path.parent, nodes)
            and not variables.describes_others(node, nodes)
        )

    def _add_dataset(self) -> None:
        """In a dataset of xarray or GDAL, each variable with two spatial dimensions is an image."""
        arrays = {
            path: each
            for path, each in self.numeric_others().items()
            if self.may_be_image(path, each)
        }
        given = self.opening.axes
        if given and arrays and all(len(given) != array.ndim for array in arrays.values()):
            raise wrong_count(given, next(iter(arrays.values())).shape)
        for path, array in arrays.items():
            is_given_for = given and len(given) == array.ndim
            axes = (
                self._given_axes(array)
                if is_given_for
                else variables.named_axes(self.nodes[path], array, self.nodes)
            )
            if axes and ("Y" in axes or axes.count("Q") > 1):
                self._add_variable(self.nodes[path], axes)

    def _other_arrays(self) -> list[str]:
        """Name what is neither an image nor a level, nor gives one its scale or its position."""
        used = set(self.depths)
        for image, (node, _, _) in zip(self.images, self.stored, strict=True):
            axes, grid = image.info.axes, image.info.grid
            with_steps = {*grid.steps, *("YX" if grid.place else "")}
            names = zip(axes, variables.dimension_names(node), strict=False)
            used |= {node.path.parent / name for axis, name in names if axis in with_steps}
            if mapping := variables.grid_mapping(node, self.nodes):
                used.add(mapping.path)
        return [
            path.as_posix() for path, node in self.nodes.items() if node.array and path not in used
        ]

    def extras(self) -> dict[str, str]:
        extras, multiscale = [], self.stored[0].multiscale
        if others := self._other_arrays():
            extras.append(f"its arrays {', '.join(others[:9])}")
        if multiscale and "omero" in multiscale.group.ome:
            extras.append("its display ranges")
        if multiscale and multiscale.group.ome.get("image-label"):
            extras.append("its labels' colors and properties")
        paths = {path for node, _, _ in self.stored for path in (node.path, *node.path.parents)}
        names = {name for path in paths & self.nodes.keys() for name in self.nodes[path].attributes}
        if unknown := sorted(names - _KNOWN_ATTRIBUTES):
            extras.append(f"its attributes {', '.join(unknown[:9])}")
        if any(file.name.endswith(".ome.xml") for file in self.contents.metadata):
            extras.append("its OME-XML")
        return dict.fromkeys(extras, self.suffix)

    def only_image(self) -> Source:
        """The variables of a dataset become channels, if they differ only in their values."""
        first, (node, multiscale, _) = self.images[0], self.stored[0]
        if not self.images[1:]:
            return first
        kinds = {
            repr((each.info._replace(name="", quantity="", calibrations=()), each.unit))
            for each in self.images
        }
        if len(kinds) == 1 and not multiscale and first.info.channel_axis is None:
            return StackedSource(self.images)
        example = (multiscale.group if multiscale else node).path
        raise RefusedValueError(
            f"it has {len(self.images)} images that do not fit one file; "
            f"write a .zarr, or name one of them, such as its {example.as_posix()}"
        )

    def _refuse_to_miss_labels(self) -> None:
        """The method labels would go to the image, while its labels are only copied."""
        paths = [path for path in self.nodes if path.parent.name == "labels"]
        if paths and self.opening.wants_labels:
            raise RefusedValueError(
                f"its labels would only be copied; name them as the input, as in "
                f"{self.place.name}/{paths[0].as_posix()}"
            )

    def _add_images(self) -> str:
        """Return what kind of store it is."""
        if (root := self.nodes[Path()]).array:
            self._add_array(root)
            return "Zarr array"
        if multiscales := list(find_multiscales(self.contents.folders, self.nodes)):
            self._refuse_to_miss_labels()
            for multiscale in multiscales:
                self._add_multiscale(multiscale)
            return f"OME-Zarr {multiscales[0].version}"
        self._add_dataset()
        return "Zarr dataset"

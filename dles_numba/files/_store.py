"""A store as a run understands it: its images, their levels, and the rest."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import RefusedValueError
from .._formats.axes import guess_axes, with_color, wrong_count
from .._formats.document import Bands, Calibration, NoImageError, Part, Pixels, Rows, is_nodata
from .._formats.rasters import NEGATIVE_SCALE, given_nodata, stored_nodata
from .._formats.scales import IN_DEGREES, MERCATOR, Scale, microns_in
from .._formats.zarr import variables
from .._formats.zarr.arrays import Description, check_size, described
from .._formats.zarr.chunks import Chunks
from .._formats.zarr.nodes import Node, read_contents, record_in
from .._formats.zarr.ome import Multiscale, find_multiscales, is_annotation
from .._operators.arguments import check_dtype
from .._operators.images import with_plain_booleans
from .._storage.places import Place
from ._blocks import Source
from ._filtering import Meaning
from ._settings import Settings

_LOSSY = re.compile(
    "jpeg|jpg|webp|avif|heif|zfp|sz3|sperr|lerc|quantize|bitround|scaleoffset|castvalue", re.I
)


class ArraySource(Source):
    def __init__(self, chunks: Chunks, nodata: Pixels | None = None) -> None:
        self._chunks, self._nodata, self.is_masked = chunks, nodata, nodata is not None
        self.shape, self.dtype, self.unit = chunks.shape, chunks.dtype, chunks.unit
        self.reads_parts = chunks.is_sharded

    @property
    def threads(self) -> int:
        return self._chunks.place.threads

    def read(self, part: Part) -> Rows:
        pixels = with_plain_booleans(self._chunks.read(part))
        return Rows(pixels, None if self._nodata is None else is_nodata(pixels, self._nodata))


class StoreImage(NamedTuple):
    node: Node
    chunks: Chunks
    axes: str
    meaning: Meaning
    scale: Mapping[str, tuple[float, str]]
    calibration: Calibration
    multiscale: Multiscale | None = None
    is_shown_as_rgb: bool = False
    states_nodata: bool = False
    place: variables.MapPlace | None = None
    level_shapes: Sequence[tuple[int, ...]] = ()


class Level(NamedTuple):
    """An array of a pyramid that is subsampled from the one before it."""

    path: Path
    before: Path
    steps: tuple[int | None, ...]
    image: Path


class Store:
    def __init__(self, place: Place, settings: Settings, notices: list[str]) -> None:
        self.place, self._settings, self._notices = place, settings, notices
        self.contents = read_contents(place)
        self.nodes = self.contents.nodes
        self.record = record_in(self.nodes[Path()].attributes)
        self.images: list[StoreImage] = []
        self.levels: list[Level] = []
        self.depths: dict[Path, int] = {}
        """Each image and level, with its depth in a pyramid."""
        self.unopened: set[str] = set()
        self.bands = Bands()
        """What the channels mean, if its record says so."""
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
        check_size(self.place / path, array, self._settings.max_memory)
        if lossy := _LOSSY.search(array.codec_names):
            raise RefusedValueError(
                f"its codec {lossy[0]} can lose values, which would make false colors; "
                "convert it to a lossless one"
            )
        self.depths.setdefault(path, 0)
        return array

    def _meaning(self, chunks: Chunks, axes: str, scale: Scale, fill: float | None) -> Meaning:
        nodata = None
        if self._settings.nodata is not None:
            nodata = given_nodata(self._settings.nodata, chunks.dtype)
        elif fill is not None and (sample := stored_nodata(fill, chunks.dtype)) is not None:
            nodata = np.array([sample])
        meaning = Meaning.of_array(axes, chunks.shape, chunks.dtype)
        return meaning._replace(nodata=nodata, scale=scale)

    def _given_axes(self, array: Description) -> str | None:
        axes = self._settings.axes
        if axes and len(axes) != array.ndim:
            raise wrong_count(axes, array.shape)
        return axes and with_color(axes, array.shape)

    def _bands(self, multiscale: Multiscale, axes: str, array: Description) -> Bands | None:
        """Return what the channels mean, if their names or our record say that they are a color."""
        record = self.record or {}
        if self._settings.axes or "C" not in axes:
            return None
        count, recorded = array.shape[axes.index("C")], record.get("bands")
        if recorded and max(*recorded["color"], recorded["alpha"] or 0, 1) < count:
            self.bands = Bands(**recorded | {"color": tuple(recorded["color"])})
        elif count >= 3 and (multiscale.is_named_rgb or record.get("options", {}).get("rgb")):
            self.bands = Bands((0, 1, 2))
        else:
            if multiscale.may_be_rgb(array.dtype) and not record:
                self._refuse_to_guess_color(axes)
            return None
        return self.bands

    def _refuse_to_guess_color(self, axes: str) -> None:
        settings, call = self._settings, self._settings.calls[0]
        is_apart = call.options.method == "channelwise" or not call.operator.methods
        if not (is_apart or settings.rgb or settings.joins_channels):
            raise RefusedValueError(
                "its three 8-bit channels are shown in red, green and blue; pass --rgb if they "
                f"are one color, or else --method channelwise or --axes {axes.lower()}"
            )

    def _is_label_image(self, multiscale: Multiscale) -> bool:
        """Its own attribute is optional, but it then lies among an image's labels."""
        folder = self.place.parent
        is_listed = folder.name == "labels" and folder.is_store()
        return not multiscale.group.path.parts and (
            "image-label" in multiscale.group.ome or is_listed
        )

    def _add_base(self, multiscale: Multiscale, path: Path, axes: str, array: Description) -> None:
        chunks, bands = Chunks(self.place / path), self._bands(multiscale, axes, array)
        axes = axes.replace("C", "S") if bands else axes
        scale = multiscale.scale(axes)
        meaning = self._meaning(chunks, axes, Scale.of_steps(scale), None)
        meaning = meaning._replace(
            bands=bands or meaning.bands, has_labels=self._is_label_image(multiscale)
        )
        calibration, is_rgb = multiscale.calibration(axes), multiscale.may_be_rgb(array.dtype)
        self.images.append(
            StoreImage(
                self.nodes[path], chunks, axes, meaning, scale, calibration, multiscale, is_rgb
            )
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
                before, image = paths[level - 1], self.images[-1]
                self.depths[path] = self.depths[before] + 1
                self.levels.append(Level(path, before, multiscale.steps(level), image.node.path))
                self.images[-1] = image._replace(level_shapes=[*image.level_shapes, array.shape])
            elif is_new:
                self._add_base(multiscale, path, axes, array)
            base = array

    def _add_variable(self, node: Node, axes: str | None) -> None:
        array = self._open(node.path)
        if not axes or "Y" not in axes:
            guessed = guess_axes(array.shape, self._notices)
            if axes and set(axes[guessed.index("Y") :][:2]) != {"Q"}:
                self._notices.append("its dimensions name no plane, so it is guessed; see --axes")
            axes = guessed
        bands = None
        if (channels := max(axes.find("C"), axes.find("S"))) >= 0:
            bands = variables.stated_bands(node, array.shape[channels], axes[-1] == "S")
            axes = axes.replace("C", "S") if bands and not self._settings.axes else axes
        fill = variables.nodata_of(self.place, node, array, self._notices)
        if float(node.attributes.get("scale_factor", 1)) < 0:
            self._notices.append(NEGATIVE_SCALE)
        grids = variables.grids_of(self.place, node, axes, self.nodes)
        place = variables.place_of(node, grids, self.nodes)
        steps = {axis: (grid.step, grid.unit) for axis, grid in grids.items()}
        scale, chunks = Scale.of_steps(steps), Chunks(self.place / node.path)
        if place and place.meters:
            _, across, skew_x, _, skew_y, down = place.transform
            sides = {"Y": np.hypot(down, skew_x), "X": np.hypot(across, skew_y)}
            microns = {axis: 1e6 * place.meters * float(side) for axis, side in sides.items()}
            is_mercator = re.search(r'(?i)(METHOD|PROJECTION)\["(popular|mercator)', place.wkt)
            scale = Scale({**scale.microns, **microns}, MERCATOR if is_mercator else "")
        elif place:
            scale = Scale({}, IN_DEGREES) if place.wkt.startswith("GEOG") else scale
        position = {
            n: grid.first * unit for n, grid in grids.items() if (unit := microns_in(grid.unit))
        }
        meaning, calibration = (
            self._meaning(chunks, axes, scale, fill),
            Calibration(position=position),
        )
        meaning = meaning._replace(bands=bands) if bands and "S" in axes else meaning
        image = StoreImage(node, chunks, axes, meaning, steps, calibration)
        self.images.append(image._replace(states_nodata=fill is not None, place=place))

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
        given = self._settings.axes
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

    def other_arrays(self) -> list[str]:
        """Name what is neither an image nor a level, nor gives one its scale or its position."""
        used = set(self.depths)
        for image in self.images:
            names = zip(image.axes, variables.dimension_names(image.node), strict=False)
            used |= {image.node.path.parent / name for axis, name in names if axis in image.scale}
            if mapping := variables.grid_mapping(image.node, self.nodes):
                used.add(mapping.path)
        return [
            path.as_posix() for path, node in self.nodes.items() if node.array and path not in used
        ]

    def _refuse_to_miss_labels(self) -> None:
        """The method labels would go to the image, while its labels are only copied."""
        paths = [path for path in self.nodes if path.parent.name == "labels"]
        if paths and self._settings.calls[0].names_labels:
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

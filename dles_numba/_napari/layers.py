"""What is in view of a layer, and the layers that show its results."""

import itertools
import math
import re
from typing import Any, NamedTuple

import napari
import numpy as np

from .._errors import RefusedValueError
from .._image.info import Channels, ImageInfo, white
from .._image.units import microns_in
from .._image.values import Change, Values
from .choice import Choice, Part, Picture

_WHOLE_PLANE_PIXELS = 2**22  # so that moving around in such an image needs no new preview
_OUR_MARK = "dles_numba preview"
PIXELS = "pixels"


def levels_of(layer: Any) -> list[Any]:
    levels = list(layer.data) if layer.multiscale else [layer.data]
    return [each.data if hasattr(each, "dims") else each for each in levels]  # within xarray's


def is_preview(layer: Any) -> bool:
    return _OUR_MARK in layer.metadata


def is_labels(layer: Any) -> bool:
    return isinstance(layer, napari.layers.Labels)


def is_rgb(layer: Any) -> bool:
    return bool(getattr(layer, "rgb", False))


def has_alpha(layer: Any) -> bool:
    return is_rgb(layer) and layer.data.shape[-1] == 4


def described(layer: Any) -> ImageInfo:
    """The last two axes are the plane. What those before them mean, a layer does not say."""
    data, axes = levels_of(layer)[0], "YX".rjust(layer.ndim, "Q")
    shape, dtype = tuple(data.shape), np.dtype(data.dtype)
    if is_rgb(layer):
        return ImageInfo(shape, dtype, f"{axes}S", Channels.of_color(layer.ndim, shape[-1]))
    return ImageInfo(
        shape, dtype, axes, values=Values.LABELS if is_labels(layer) else Values.INTENSITY
    )


def is_see_through(layer: Any) -> bool:
    is_mixed = layer.opacity < 1 or layer.blending in ("additive", "minimum", "multiplicative")
    return bool(is_mixed or has_alpha(layer) or is_labels(layer))


def units_of(layer: Any) -> dict[str, tuple[str, tuple[float, ...]]]:
    """Return by its title the layer's unit as the command spells it, and a pixel's size in it."""
    if layer is None:
        return {}
    scale, units = np.abs(layer.scale[-3:]), layer.units[-3:]
    microns = [microns_in(str(unit)) or 0 for unit in units]
    if microns[-1] and microns[-2]:
        steps = tuple(
            float(step * n / microns[-1]) for step, n in zip(scale, microns, strict=True) if n
        )
        name = re.sub("[µμ]", "u", f"{units[-1]:~}")
        return {name.replace("um", "µm"): (name, steps)}
    # Any length can stand for a unit with no name, since both sizes are in it.
    return {"its scale's": ("um", tuple(scale.tolist()))} if (scale != 1).any() else {}


def pixel_at(layer: Any, position: Any) -> Any:
    """Return the color or gray level at a place of the world, or None outside the image."""
    index, data = np.rint(layer.world_to_data(position)).astype(int), levels_of(layer)[0]
    if not all(0 <= at < length for at, length in zip(index, data.shape, strict=False)):
        return None
    pixel = np.asarray(data[tuple(index.tolist())])
    return np.atleast_1d(pixel.astype(np.uint8) if pixel.dtype == bool else pixel)[:3].tolist()


class View(NamedTuple):
    part: Part
    """Of the full resolution, without the channels."""
    across: int
    """The axis that runs from left to right."""


def view_of(viewer: Any, layer: Any, is_left_half: bool) -> View:
    if viewer.dims.ndisplay != 2:
        raise RefusedValueError("the preview needs the 2-D view")
    data, camera, displayed = levels_of(layer)[0], viewer.scene.camera, list(viewer.dims.displayed)
    shown = [axis - viewer.dims.ndim + layer.ndim for axis in displayed]
    if min(shown) < 0:
        raise RefusedValueError("the layer does not have the axes that are shown")
    height, width = np.divide(viewer.canvas.size, 2 * camera.zoom)
    corners = np.tile(viewer.dims.point, (4, 1)).astype(float)
    offsets = itertools.product((-height, height), (-width, 0 if is_left_half else width))
    corners[:, displayed] = np.add(camera.center[-2:], list(offsets))
    places = np.rint([layer.world_to_data(corner) for corner in corners])
    starts = places.min(0).clip(0).astype(int).tolist()
    stops = np.minimum(places.max(0) + 1, data.shape[: layer.ndim]).astype(int).tolist()
    is_small = math.prod(data.shape[axis] for axis in shown) <= _WHOLE_PLANE_PIXELS
    if is_small and isinstance(data, np.ndarray) and not (layer.multiscale or is_left_half):
        for axis in shown:
            starts[axis], stops[axis] = 0, data.shape[axis]
    if any(start >= stop for start, stop in zip(starts, stops, strict=True)):
        place = "the left half of the view" if is_left_half else "the view"
        raise RefusedValueError(f"move the layer into {place}")
    return View(tuple(map(slice, starts, stops)), shown[-1])


def placing(layer: Any, first_pixel: Any = None) -> dict[str, Any]:
    """Return the arguments that put a new layer where this one, or one of its pixels, is."""
    names = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
    found = {name: getattr(layer, name) for name in names}
    matrix = np.array(layer.affine.affine_matrix)
    if first_pixel is not None:
        found["translate"] = np.linalg.solve(matrix, [*layer.data_to_world(first_pixel), 1])[:-1]
    return found | {"affine": matrix}


def looks(layer: Any, choice: Choice) -> dict[str, Any]:
    """Return the arguments that show a result as the layer is shown, as far as they still fit."""
    result, details = choice.result(), {"blending": layer.blending, "opacity": layer.opacity}
    if result.values is Values.LABELS:
        return details | {"colormap": layer.colormap} if is_labels(layer) else {}
    if result.change is Change.NEW:  # napari finds the range of any values but marks
        limits = {"contrast_limits": (0, 255)} if result.values is Values.MASK else {}
        return {"rgb": bool(result.channels.color), **limits}
    low, high = layer.contrast_limits
    ranges = {Change.DIFFERENCE: (0, high - low), Change.RATIO: (0, white(result.dtype))}
    details |= {"rgb": layer.rgb, "gamma": layer.gamma}
    details["contrast_limits"] = ranges.get(result.change, (low, high))
    return details if layer.rgb else details | {"colormap": layer.colormap}


def add_above(viewer: Any, below: Any, data: Any, details: dict[str, Any]) -> Any:
    """Add a layer just above another, so that it hides no overlay. Labels have no `rgb`."""
    layers, add = viewer.layers, viewer.add_image if "rgb" in details else viewer.add_labels
    layer = add(data, **details)
    if below in layers:
        layers.move(layers.index(layer), layers.index(below) + 1)
    return layer


class PreviewLayers:
    """One layer for each role of a picture. They never take the user's selection."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._layers: dict[str, Any] = {}
        self._details: dict[str, dict[str, Any]] = {}
        """What each was last given. The user may have changed that since."""
        self._hidden: Any = None
        viewer.layers.events.removed.connect(self._after_removal)

    def _after_removal(self, event: Any) -> None:
        if event.value == self._layers.get("preview"):  # the user has deleted it
            self._show_source()

    def why_unseen(self) -> str | None:
        """Say why the preview, once shown, cannot be seen."""
        layer, layers = self._layers.get("preview"), self._viewer.layers
        if layer is None or layer not in layers:
            return "the preview was deleted; change an option to get a new one"
        for each in layers[layers.index(layer) + 1 :]:
            is_image = isinstance(each, napari.layers.Image) and not is_preview(each)
            if is_image and each.visible and not is_see_through(each):
                return f"the layer {each.name} lies above the preview, and may cover it"
        return None

    def _update(self, role: str, pixels: Any, details: dict[str, Any]) -> None:
        layer, before = self._layers[role], self._details[role]
        for name, value in details.items():
            if value is not before.get(name) and np.any(value != before.get(name)):
                setattr(layer, name, value)
        layer.data = pixels

    def show(self, picture: Picture, source: Any, view: View, choice: Choice) -> None:
        role, first_pixel = picture.role, [each.start for each in view.part]
        if role != "preview":
            first_pixel[view.across] = view.part[view.across].stop
        details = placing(source, first_pixel)
        details |= {"rgb": True} if role == "false colors" else looks(source, choice)
        layer, layers = self._layers.get(role), self._viewer.layers
        kind = source.ndim, details.get("rgb"), details.keys()
        if (
            layer is not None
            and layer in layers
            and kind == (layer.ndim, self._details[role].get("rgb"), self._details[role].keys())
        ):
            self._update(role, picture.pixels, details)
        else:
            self.remove(role)
            selected, below = list(layers.selection), [source, *self._layers.values()][-1]
            own = {"name": role, "multiscale": False, "metadata": {_OUR_MARK: True}}
            self._layers[role] = add_above(self._viewer, below, picture.pixels, details | own)
            layers.selection = selected
        self._details[role] = details
        if shows_through(source, choice) and source.visible:
            self._hidden, source.visible = source, False
        elif not shows_through(source, choice):
            self._show_source()

    def _show_source(self) -> None:
        if self._hidden is not None:
            self._hidden.visible, self._hidden = True, None

    def remove(self, *roles: str) -> None:
        """Remove those of these roles, or else all."""
        for role in roles or list(self._layers):
            if (layer := self._layers.pop(role, None)) is not None and layer in self._viewer.layers:
                self._viewer.layers.remove(layer)
        if not roles:
            self._show_source()


def shows_through(source: Any, choice: Choice) -> bool:
    """Tell whether a result needs its source hidden. New labels are meant to lie over an image."""
    return is_see_through(source) and (is_labels(source) or not choice.gives_labels)

"""The description of an image: all that is known of it before any pixel is read."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .levels import Level
from .maps import MapPlace
from .units import PixelSize, Quantity, microns_in, seconds_in
from .values import Calibration, Change, Values

RGB = (0, 1, 2)
PRIMARY_TINTS = ("FF0000", "00FF00", "0000FF")


class Channels(NamedTuple):
    """What the channels mean. Each that is neither color nor alpha is a gray image of its own."""

    color: tuple[int, ...] = ()
    """Red, green and blue, by their indices along `axis`."""
    alpha: int | None = None
    is_coverage: bool = False
    """Whether alpha only says where the image is valid, as it does in a raster."""
    axis: int | None = None
    """The axis along which the samples of one pixel lie, if a pixel has several."""
    are_joined: bool = False
    """Whether the method "projected" takes all samples but alpha for one color."""
    is_unsure: bool = False
    """Whether the file leaves it open if three of them are one color."""
    is_premultiplied: bool = False
    names: tuple[str, ...] = ()
    tints: tuple[str, ...] = ()
    """The colors in which a viewer shows them, as RRGGBB."""
    profile: bytes | None = None
    chosen: int | None = None
    """If the user has picked one channel of the input, its number there."""

    @classmethod
    def of_color(cls, axis: int, count: int) -> "Channels":
        """Three samples are RGB and four are RGBA, as in an array in memory."""
        return cls(RGB, 3 if count > 3 else None, axis=axis)


class Grid(NamedTuple):
    """Where the pixels lie in space and time."""

    steps: Mapping[str, Quantity] = {}
    """From one pixel to the next, by the letter of each axis."""
    position: Mapping[str, float] = {}
    """That of the first pixel, in microns."""
    place: MapPlace | None = None
    remark: str = ""
    """Why it has no steps, or why they may mislead."""

    def with_microns(self, microns: Mapping[str, float]) -> "Grid":
        """Replace its steps in space."""
        steps = {axis: step for axis, step in self.steps.items() if axis not in "ZYX"}
        return self._replace(steps=steps | {n: Quantity(size, "µm") for n, size in microns.items()})

    @property
    def microns(self) -> dict[str, float]:
        """Those of its steps that are lengths."""
        sizes = {n: abs(size) * (microns_in(unit) or 0) for n, (size, unit) in self.steps.items()}
        return {axis: size for axis, size in sizes.items() if 0 < size < math.inf}

    @property
    def seconds(self) -> float | None:
        size, unit = self.steps.get("T", Quantity(0))
        seconds = size * (seconds_in(unit) or 0)
        return seconds if 0 < seconds < math.inf else None


class ImageInfo(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: str
    """A capital letter for each axis, as `axes.py` explains."""
    channels: Channels = Channels()
    values: Values = Values.INTENSITY
    calibrations: tuple[Calibration, ...] = (Calibration(),)
    """One for all channels, or one for each index along `channel_axis`."""
    change: Change = Change.NONE
    """The furthest that any step has taken its values from those of the input."""
    nodata: tuple[Any, ...] = ()
    """The stored value of an invalid sample: one for all, or one for each sample of a pixel."""
    has_mask: bool = False
    """Whether pixels can be invalid whatever their values."""
    grid: Grid = Grid()
    orientation: int = 1
    """EXIF's number for how the stored pixels are turned and mirrored to be shown."""
    levels: tuple[Level, ...] = ()
    """Those of its pyramid, from large to small."""
    is_tiled: bool = False
    """Whether it is stored in tiles or chunks, for viewers that read only a part."""
    name: str = ""
    """Its name within an input that has several images."""
    quantity: str = ""
    """What a variable measures. Images with different ones share no threshold."""
    partial_axes: str = ""
    """The letters of the axes along which further planes lie in other files."""

    @property
    def size(self) -> int:
        """The bytes of all its pixels."""
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def is_masked(self) -> bool:
        return self.has_mask or bool(self.nodata)

    @property
    def sample_count(self) -> int:
        """How many samples a pixel has."""
        return 1 if self.channels.axis is None else self.shape[self.channels.axis]

    @property
    def channel_axis(self) -> int | None:
        """The axis of a pixel's samples, or else that of channels which are images of their own."""
        if self.channels.axis is None and "C" in self.axes:
            return self.axes.index("C")
        return self.channels.axis

    @property
    def is_shown_as_rgb(self) -> bool:
        """Fluorescence is often shown in red, green and blue too, but seldom has 8 bits."""
        return tuple(map(str.upper, self.channels.tints)) == PRIMARY_TINTS and self.dtype == "u1"

    def length(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)]

    def steps(self) -> dict[str, Quantity]:
        """Return the step along each axis that has one, as the file states it."""
        steps = {**(self.grid.place.steps() if self.grid.place else {}), **self.grid.steps}
        return {letter: step for letter, step in steps.items() if letter in self.axes}

    def pixel_size(self) -> PixelSize:
        """A step in a unit of length overrules a map, since only the user sets both."""
        microns, place = self.grid.microns, self.grid.place
        if place is None or "X" in microns:
            return PixelSize(microns, remark=self.grid.remark)
        on_ground = place.pixel_size(self.length("Y"), self.length("X"))
        return on_ground._replace(microns={**microns, **on_ground.microns})


def white(dtype: np.dtype[Any]) -> Any:
    return np.iinfo(dtype).max if dtype.kind in "iu" else 1


def upright(pixels: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Return a view of the picture as it is shown. Its last axes are rows, columns and samples."""
    if orientation == 1:
        return pixels
    pixels = np.flip(pixels, tuple(axis - 3 for axis in flipped_axes(orientation)))
    return pixels.swapaxes(-3, -2) if is_transposed(orientation) else pixels


def flipped_axes(orientation: int) -> list[int]:
    """Return which of the stored rows (0) and columns (1) are shown backward."""
    return [axis for axis, each in enumerate(((3, 4, 6, 7), (2, 3, 7, 8))) if orientation in each]


def is_transposed(orientation: int) -> bool:
    return orientation in (5, 6, 7, 8)

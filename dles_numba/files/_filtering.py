"""The steps of a run on the blocks of one image: which axes they join, and what they leave."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import RefusedValueError
from .._formats.document import (
    ALPHA,
    Bands,
    Document,
    Flags,
    Page,
    Pixels,
    Rows,
    Samples,
    is_nodata,
    is_transposed,
    upright,
)
from .._formats.scales import Scale, true_scale
from .._operators.step import WHOLE, radii_of
from .._options import is_given
from .._table import Call, Gives
from ._footprints import in_pixels
from ._settings import Settings
from ._stage import Stage

COLLISIONS = "some valid results equal the nodata value"


class Meaning(NamedTuple):
    """What the samples of an image mean. Unlike a page, it can be sent to a cluster's worker."""

    samples: Samples
    bands: Bands
    orientation: int = 1
    nodata: Pixels | None = None
    has_mask: bool = False
    scale: Scale = Scale()
    has_labels: bool = False

    @classmethod
    def of_page(cls, page: Page, document: Document) -> "Meaning":
        scale = true_scale(document, page)
        return cls(page.samples, page.bands, page.orientation, page.nodata, page.has_invalid, scale)

    @classmethod
    def of_array(
        cls, axes: str, shape: Sequence[int], dtype: np.dtype[Any], bands: Bands | None = None
    ) -> "Meaning":
        count = shape[axes.index("S")] if "S" in axes else 1
        colors = 3 if count >= 3 else 1
        samples = Samples(dtype, colors, (ALPHA,) * (count - colors))
        return cls(samples, bands or samples.bands)


class Facts(NamedTuple):
    """What a run has understood of one image, as `dles info` shows it."""

    name: str  # within its input
    shape: tuple[int, ...]
    dtype: str
    axes: str
    color: list[int]  # the bands or channels that are filtered as one pixel
    alpha: int | None
    nodata: Any
    mask: bool
    scale: Mapping[str, Any]  # by axis, the step from one pixel to the next and its unit


class Layout(NamedTuple):
    """The axes that are filtered together. Along any other, each index is an image of its own."""

    depth: int | None
    rows: int
    columns: int
    channels: int | None


def _misses_planes(call: Call) -> bool:
    """Tell whether a step follows connected pixels within a plane, with no footprint to say so."""
    operator, footprint = call.operator, call.options.footprint
    is_told = call.is_volume or getattr(footprint, "ndim", 2) == 3
    is_told |= operator.has_footprint and operator.gives is Gives.SAME
    return operator.joined_axes == 3 and radii_of(call) != 0 and not is_told


def joined_axes(
    axes: str, shape: Sequence[int], settings: Settings, notices: list[str]
) -> tuple[int | None, int | None]:
    """Among the axes before a plane's, find those of depth and of channels that are joined."""
    depth = channel = None
    others = [index for index, name in enumerate(axes) if name != "C" and shape[index] > 1]
    if settings.is_volume and others:
        depth = next((index for index in others if axes[index] == "Z"), others[-1])
        if axes[depth] not in "ZQI":
            mixed = "time points" if axes[depth] == "T" else f"planes along {axes[depth]}"
            notices.append(f"it has no Z axis, so the 3-D footprint mixes its {mixed}")
    if settings.rgb or settings.joins_channels:
        unnamed = [
            i
            for i in others
            if axes[i] in "QI" and i != depth and (shape[i] == 3 or settings.joins_channels)
        ]
        if "C" in axes:
            channel = axes.index("C")
        elif unnamed:
            channel = unnamed[-1]
    is_stack = any(axes[index] in "ZQI" and index != channel for index in others)
    if is_stack and any(map(_misses_planes, settings.calls)):
        notices.append(
            "each plane of its stack is taken alone, so an area is that in one plane; "
            "--volume joins them"
        )
    return depth, channel


def no_stack(settings: Settings) -> RefusedValueError:
    if any(call.is_volume for call in settings.calls):
        return RefusedValueError("it is no stack of planes; leave out --volume")
    return RefusedValueError("the footprint is 3-D, but this is no stack of planes; use a 2-D one")


def check_channels(channels: int, samples: int, settings: Settings) -> None:
    if channels > 1 and (channels, samples) != (3, 1) and not settings.joins_channels:
        raise RefusedValueError(f"--rgb needs 3 gray channels, but it has {channels}")


def find_layout(axes: str, shape: Sequence[int], settings: Settings, notices: list[str]) -> Layout:
    outer = [axis for axis, name in enumerate(axes) if name not in "YXS"]
    names, lengths = "".join(axes[n] for n in outer), [shape[n] for n in outer]
    joined = joined_axes(names, lengths, settings, notices)
    depth, channels = (None if n is None else outer[n] for n in joined)
    if settings.is_volume and depth is None:
        raise no_stack(settings)
    if "S" in axes and shape[axes.index("S")] > 1:
        channels = axes.index("S")
    elif channels is not None:
        check_channels(shape[channels], 1, settings)
    return Layout(depth, axes.index("Y"), axes.index("X"), channels)


def _bands(image: Meaning, count: int, call: Call, settings: Settings, notices: list[str]) -> Bands:
    """Return what the `count` samples of a block mean, after the user's options."""
    color, alpha, is_coverage = image.bands
    meaning = call.options.alpha
    joins_all = settings.joins_channels and call.options.method == "projected"
    if count > image.samples.per_pixel:  # channels in pages of their own
        return Bands(tuple(range(count)) if settings.rgb or joins_all else ())
    grays = [n for n in range(count) if n != alpha]
    if settings.rgb and not color and len(grays) >= 3:
        color = tuple(grays[:3])
        if len(grays) > 3:
            notices.append(
                f"--rgb takes the first three of its {len(grays)} bands as red, green and blue"
            )
    if meaning == "band":
        alpha = None
    elif is_given(meaning) and alpha is None and color and count == 4:
        (alpha,) = set(grays) - set(color)
    if joins_all:
        color = tuple(n for n in range(count) if n != alpha)
        color = color if len(color) > 1 else ()
    return Bands(
        color,
        alpha,
        is_coverage and alpha is not None and (meaning == "mask" or not is_given(meaning)),
    )


class BlockFilter:
    """Takes blocks with a `Layout` through all steps. Footprints follow the orientation."""

    def __init__(
        self,
        meaning: Meaning,
        layout: Layout,
        shape: Sequence[int],
        settings: Settings,
        notices: list[str],
    ) -> None:
        self._meaning, self.layout, self.stages = meaning, layout, list[Stage]()
        self._lengths = {axis: shape[axis] for axis in layout[:3] if axis is not None}
        self._count = 1 if layout.channels is None else shape[layout.channels]
        self.dtype, self.count = meaning.samples.dtype, self._count
        """The result's dtype, and its count of samples along the axis of channels."""
        self.has_labels = meaning.has_labels
        self.gives = Gives.SAME
        """The furthest that any step takes the values from those of the input."""
        self.fill = 0
        """What an invalid pixel holds among marks or labels."""
        scale = (settings.pixel_size or meaning.scale).upright(meaning.orientation)
        for call in settings.calls:
            call, self.has_labels = call.given(self.has_labels)
            call = in_pixels(call, scale, notices, tells_size=settings.is_dry)
            bands = Bands()
            if not self.is_retyping:
                bands = _bands(meaning, self._count, call, settings, notices)
            self.stages.append(stage := Stage(call, self.dtype, self.count, bands, notices))
            self.dtype, self.count = stage.step.dtype, stage.result_count
            self.gives = call.gives if stage.is_retyping else max(self.gives, call.gives)
        self.bands = self.stages[0].bands
        self.is_connected = any(stage.step.is_connected for stage in self.stages)
        self.adds_mask = any(each.is_retyping and each.has_coverage for each in self.stages)
        """Whether the result has invalid pixels in place of the input's alpha."""
        self._modes = {each.call.options.mode for each in self.stages if radii_of(each.call) != 0}
        self.wraps = self._modes == {"wrap"}

    @property
    def is_retyping(self) -> bool:
        return self.gives in (Gives.MARKS, Gives.LABELS)

    def result_shape(self, shape: Sequence[int]) -> list[int]:
        return [self.count if axis == self.layout.channels else n for axis, n in enumerate(shape)]

    def halo(self, axis: int) -> int:
        depth, rows, columns, channels = self.layout
        if axis == channels:
            return WHOLE
        if is_transposed(self._meaning.orientation):
            rows, columns = columns, rows
        shown = depth, rows, columns
        if axis not in shown:
            return 0
        halo = sum(stage.step.halo(shown.index(axis)) for stage in self.stages)
        # A block cannot both go on at the image's other end, and end where the image does.
        is_mixed = "wrap" in self._modes and not self.wraps
        return WHOLE if halo and is_mixed else min(halo, WHOLE)

    def memory(self, shape: Sequence[int], is_masked: bool) -> int:
        """Bound the bytes that filtering a block takes, with the block itself."""
        pixels = math.prod(shape) // self._count
        most = max(stage.bytes_per_pixel(is_masked or self.adds_mask) for stage in self.stages)
        if self.is_retyping and self.stages[1:]:  # the caller still holds the input
            most += self._count * (self._meaning.samples.dtype.itemsize + is_masked)
        return pixels * most

    def facts(
        self, name: str, axes: str, shape: Sequence[int], scale: Mapping[str, tuple[float, str]]
    ) -> Facts:
        meaning, (color, alpha, is_coverage) = self._meaning, self.bands
        nodata = [] if meaning.nodata is None else meaning.nodata.tolist()
        values = [n if math.isfinite(n) else str(n) for n in nodata]  # JSON has no others
        return Facts(
            name,
            tuple(map(int, shape)),
            meaning.samples.dtype.name,
            axes.lower(),
            list(color),
            alpha,
            values[0] if len(values) == 1 else values or None,
            meaning.has_mask or is_coverage,
            {
                axis.lower(): {"step": step, "unit": unit}
                for axis, (step, unit) in scale.items()
                if axis in axes
            },
        )

    def _by_pixel(self, flags: Flags) -> Flags:
        """Turn flags of nodata samples into those of pixels: a color needs all its bands set."""
        color, alpha, _ = self.bands
        pixel = list(color) if color or self._count != 2 else [0]
        if alpha is not None:
            pixel.append(alpha)
        if len(pixel) < 2 or self.layout.channels is None:
            return flags
        samples = np.moveaxis(flags, self.layout.channels, 0)
        joined = functools.reduce(np.logical_and, (samples[n] for n in color or [0]))
        if len(pixel) == self._count:
            return np.expand_dims(joined, self.layout.channels)
        samples[pixel] = joined
        return flags

    def collisions(self, result: Rows) -> Flags | None:
        """Flag the valid results that equal the nodata value, if there is one."""
        if self._meaning.nodata is None or result.invalid is None or self.is_retyping:
            return None
        axis = self.layout.channels or 0  # a value for each sample needs them last
        flags = is_nodata(np.moveaxis(result.pixels, axis, -1), self._meaning.nodata)
        return self._by_pixel(np.moveaxis(flags, -1, axis)) > result.invalid

    def _images(self, block: Pixels) -> Iterator[Pixels]:
        """Yield views of planes, rows, columns and samples, turned upright."""
        depth, rows, columns, channels = self.layout
        # Two new axes stand in for a depth and for channels that there may not be.
        depth = block.ndim if depth is None else depth
        channels = block.ndim + 1 if channels is None else channels
        axes = depth, rows, columns, channels
        arranged = np.moveaxis(block[..., np.newaxis, np.newaxis], axes, range(-4, 0))
        for index in np.ndindex(arranged.shape[:-4]):
            yield upright(arranged[index], self._meaning.orientation)

    def _samples_last(self, block: Pixels) -> Pixels:
        channels = self.layout.channels
        return block[..., np.newaxis] if channels is None else np.moveaxis(block, channels, -1)

    def _samples_back(self, block: Pixels) -> Pixels:
        channels = self.layout.channels
        return block[..., 0] if channels is None else np.moveaxis(block, -1, channels)

    def _through(self, stage: Stage, block: Rows, notices: list[str]) -> Rows:
        """Filter in place unless the stage is retyping. That spares a block of memory."""
        pixels, invalid = block
        result, samples = pixels, self._samples_last(pixels)
        if stage.is_retyping:
            shape = (*samples.shape[:-1], stage.result_count)
            result = self._samples_back(np.empty(shape, stage.step.dtype))
        is_part = any(pixels.shape[axis] != length for axis, length in self._lengths.items())
        flags = itertools.repeat(None) if invalid is None else self._images(invalid)
        for each in zip(self._images(pixels), flags, self._images(result), strict=False):
            stage.filter(*each, is_part, notices)
        if stage.is_retyping:
            invalid = stage.invalid_in_result(
                samples, None if invalid is None else self._samples_last(invalid)
            )
            invalid = None if invalid is None else self._samples_back(invalid)
        return Rows(result, invalid)

    def __call__(self, block: Rows, notices: list[str]) -> Rows:
        if block.invalid is not None and self._meaning.nodata is not None:
            block = block._replace(invalid=self._by_pixel(block.invalid))
        for stage in self.stages:
            block = self._through(stage, block, notices)
        if self.is_retyping and block.invalid is not None:
            np.copyto(block.pixels, self.dtype.type(self.fill), where=block.invalid)
        return block

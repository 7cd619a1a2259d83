"""The pass that measures the objects of a label image, block by block."""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from .._engine.regions.measuring import Sums, merged, sums_of
from .._errors import RefusedValueError
from .._image.lazy import Allowance, Block, Box, LazyImage, Pixels, read_alone, within
from .._kernels.regions.measuring import MARGIN
from .._run.blocks import Blocks, Limits, Sink
from .._run.driver import Driver
from .._run.scratch import CHUNK_SIDES
from .._run.views import WithMargin
from .._workers import lazy
from .outlines import Preview, PreviewPart

Plane = tuple[int, ...]
"""The index of a plane or a volume, along the outer axes of an upright view."""

# At worst every other pixel is an object. Its sums are held by bands, and then merged.
_BYTES_PER_PIXEL, _BYTES_PER_SAMPLE = 320, 110
_SMALLEST_SIDES = {2: 256, 3: 64}
_INDEXED_EVERY, _INDEXED_AT_ONCE = 256, 64


class _Part(NamedTuple):
    """What one block holds of one plane or volume."""

    plane: Plane
    sums: Sums
    valid_pixels: int
    preview: PreviewPart | None


class _BlockMeasure(NamedTuple):
    """It can be sent to a cluster's worker."""

    labels: WithMargin
    intensities: LazyImage | None
    inner_axes: int
    preview: Preview | None

    def _channels(self, plane: Plane, inner: Box) -> Sequence[Pixels]:
        """Return each channel's values, with NaN for the invalid ones."""
        if self.intensities is None:
            return []
        info = self.intensities.info
        of_channels = [range(n) for n in info.shape[: info.axes.count("C")]]
        stacked = [range(n, n + 1) for n in plane[self.labels.info.axes.count("C") :]]
        pixels, invalid = read_alone(self.intensities, (*of_channels, *stacked, *inner))
        if invalid is not None:
            pixels = np.where(invalid, np.float64(np.nan), pixels)
        indices = np.ndindex(pixels.shape[: -self.inner_axes])
        return [pixels[index] for index in indices]

    def parts(self, box: Box, block: Block) -> list[_Part]:
        outer, inner = box[: -self.inner_axes], box[-self.inner_axes :]
        own, parts = within(inner, self.labels.reach(box)[-self.inner_axes :]), []
        for index in np.ndindex(*map(len, outer)):
            labels, invalid = block.cut(index)
            if labels.dtype.kind == "f":
                invalid = np.isnan(labels) if invalid is None else np.isnan(labels) | invalid
                labels = labels + 0  # this turns -0.0 into 0.0
            labels = labels.view(np.uint8) if labels.dtype == bool else labels
            labels = labels if invalid is None else np.where(invalid, 0, labels)
            around = None
            if self.inner_axes == 2:
                spare = (
                    (n.start, side - n.stop) for n, side in zip(own, labels.shape, strict=True)
                )
                around = np.pad(
                    labels, [(MARGIN - before, MARGIN - after) for before, after in spare]
                )
            plane = tuple(span[n] for span, n in zip(outer, index, strict=True))
            channels, labels = self._channels(plane, inner), labels[own]
            sums = sums_of(labels, channels, [span.start for span in inner], around)
            valid = labels.size - (0 if invalid is None else np.count_nonzero(invalid[own]))
            preview = self.preview.part(plane, inner, labels, channels) if self.preview else None
            parts.append(_Part(plane, sums, int(valid), preview))
        return parts


class _Shelved:
    """A block's sums in a scratch file. Only an index of their labels stays in memory."""

    def __init__(self, sums: Sums, file: IO[bytes]) -> None:
        self.index, self._last = sums.labels[::_INDEXED_EVERY].copy(), sums.labels[-1]
        fields = [(name, each.dtype, each.shape[1:]) for name, each in sums._asdict().items()]
        records = np.empty(len(sums.labels), fields)
        for name, each in sums._asdict().items():
            records[name] = each
        self._file, self._start, self._count = file, file.seek(0, 2), len(records)
        self._dtype = records.dtype
        file.write(records.view(np.uint8).data)

    def between(self, lowest: Any, end: Any) -> Sums | None:
        """Return those from one label on, and below another unless that is None."""
        if lowest > self._last or (end is not None and end <= self.index[0]):
            return None
        first = max(int(np.searchsorted(self.index, lowest, "right")) - 1, 0) * _INDEXED_EVERY
        entries = len(self.index) if end is None else int(np.searchsorted(self.index, end))
        count, size = min(entries * _INDEXED_EVERY, self._count) - first, self._dtype.itemsize
        self._file.seek(self._start + first * size)
        records = np.frombuffer(self._file.read(count * size), self._dtype)
        records = records[records["labels"] >= lowest]
        records = records if end is None else records[records["labels"] < end]
        return Sums(*(records[name] for name in Sums._fields))


class Measured:
    """All that was found in one plane or volume."""

    def __init__(self) -> None:
        self.valid_pixels = self.object_pixels = 0
        self._blocks: list[_Shelved] = []

    def add(self, part: _Part, shelf: IO[bytes]) -> None:
        self.valid_pixels += part.valid_pixels
        self.object_pixels += int(part.sums.sizes.sum())
        if len(part.sums.labels):
            self._blocks.append(_Shelved(part.sums, shelf))

    def objects(self) -> Iterator[Sums]:
        """Yield them in the order of their labels, some thousands at a time."""
        indices = [each.index for each in self._blocks]
        starts = np.unique(np.sort(np.concatenate(indices))[::_INDEXED_AT_ONCE]) if indices else ()
        for lowest, end in itertools.zip_longest(starts, starts[1:]):
            parts = (each.between(lowest, end) for each in self._blocks)
            yield merged([each for each in parts if each is not None])

    @lazy
    def count(self) -> int:
        return sum(len(each.labels) for each in self.objects())


def _stacks_and_planes(image: LazyImage) -> tuple[int, ...]:
    return image.info.shape[image.info.axes.count("C") :]


class MeasuringPass:
    """Takes upright views. Each channel of the labels is measured on all of the intensities."""

    def __init__(
        self,
        labels: LazyImage,
        intensities: LazyImage | None,
        inner_axes: int,
        preview: Preview | None,
        limits: Limits,
    ) -> None:
        shape, self._preview = labels.info.shape, preview
        outer = len(shape) - inner_axes
        margins = [0] * outer + [MARGIN if inner_axes == 2 else 0] * inner_axes
        self._measure = _BlockMeasure(
            WithMargin(labels, margins, margins), intensities, inner_axes, preview
        )
        sides = zip(CHUNK_SIDES[inner_axes], shape[outer:], strict=True)
        sink = Sink(
            [1] * outer + [max(min(*each, _SMALLEST_SIDES[inner_axes]), 1) for each in sides],
            "measure fewer channels",
            pixel_bytes=_BYTES_PER_PIXEL,
        )
        if intensities is not None:
            if (own := _stacks_and_planes(labels)) != (other := _stacks_and_planes(intensities)):
                raise RefusedValueError(
                    f"apart from channels, its shape is {own}, but its intensities have {other}"
                )
            of_channels = intensities.info.shape[: -len(own)]
            need = intensities.memory([*of_channels, *sink.unit[-len(own) :]], Allowance(0))
            sink = sink._replace(
                pixel_bytes=_BYTES_PER_PIXEL + _BYTES_PER_SAMPLE * math.prod(of_channels),
                retained_bytes=need.peak + need.retained,
            )
        if preview:
            sink = sink._replace(retained_bytes=sink.retained_bytes + preview.memory)
        self.blocks = [Blocks(self._measure.labels, sink, limits)]

    def run(self, driver: Driver, shelf: IO[bytes]) -> dict[Plane, Measured]:
        """The results are valid as long as the `shelf` is open."""
        planes: dict[Plane, Measured] = collections.defaultdict(Measured)

        def take(parts: list[_Part]) -> bool:
            for part in parts:
                planes[part.plane].add(part, shelf)
                if self._preview and part.preview:
                    self._preview.add(part.preview)
            return False

        driver.survey(self.blocks[0], self._measure.parts, take)
        return {plane: planes[plane] for plane in sorted(planes)}

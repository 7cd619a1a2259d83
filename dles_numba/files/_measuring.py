"""What `measure` makes of one input: its rows, its count and its overlays, all still hidden."""

import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._chain.binding import depth_axis
from .._chain.chain import Chain
from .._chain.columns import measured_channels, object_columns, size_name
from .._chain.measuring import Measured, MeasuringPass, Plane
from .._chain.outlines import Preview
from .._chain.sizes import own_scale
from .._engine.regions.measuring import Sums
from .._errors import RefusedValueError
from .._formats.tables import TablePart, write_part
from .._image.lazy import LazyImage, Pixels
from .._run.blocks import Limits
from .._run.driver import Driver
from .._run.views import upright_view
from ._jobs import Findings
from ._settings import Settings

OVERLAY_KEY = "dles-numba overlay"
_SHELF_MEMORY = 2**22


def _plane_columns(letters: str) -> list[str]:
    """Name the axes. One of no known meaning is taken for depth, if there is no other."""
    known = {"C": "channel", "T": "t", "Z": "z"}
    names = [known.get(letter, "plane" if "Z" in letters else "z") for letter in letters]
    return [f"{name}_{n}" if name in names[:n] else name for n, name in enumerate(names)]


class _ImageMeasure:
    """For one image of an input."""

    def __init__(
        self,
        chain: Chain,
        number: int,
        intensities: LazyImage | None,
        settings: Settings,
        limits: Limits,
        notices: list[str],
    ) -> None:
        labels, depth = chain.images[number], chain.measured_depths[number]
        self._info, self._view = labels.info, upright_view(labels, depth)
        self._inner = 2 if depth is None else 3
        # Other programs often save labels without the scale of their image.
        self._placed = (
            labels.info if intensities is None or labels.info.steps() else intensities.info
        )
        self._scale = own_scale(self._placed, "ZYX"[-self._inner :], notices)
        self._thresholds = [
            steps[number] for steps in chain.steps if steps[0].given.operator.name == "threshold"
        ]
        self._channels, self._channel_count, view = [], 0, None
        if intensities is not None:
            own_depth = None if depth is None else depth_axis(intensities.info)
            view = upright_view(intensities, own_depth)
            self._channels = measured_channels(intensities.info, settings.calls[-1].uses_stored)
            self._channel_count = math.prod(view.info.shape[: view.info.axes.count("C")])
        self.preview = self._preview(intensities) if settings.reports.overlay else None
        self.passes = MeasuringPass(self._view, view, self._inner, self.preview, limits)

    def _preview(self, intensities: LazyImage | None) -> Preview:
        shape = self._view.info.shape
        if intensities is None:
            return Preview(shape, (), self._info.dtype)
        info, chosen = intensities.info, self._info.channels.chosen
        if chosen is None and "C" in self._view.info.axes:  # the plane in the middle
            chosen = shape[0] // 2
        shown: Sequence[int] = [min(chosen or 0, self._channel_count - 1)]
        if chosen is None and len(info.channels.color) == 3:
            shown = info.channels.color
        return Preview(shape, shown, info.dtype)

    def _keys(self, plane: Plane, count: int) -> dict[str, Pixels]:
        names = _plane_columns(self._view.info.axes)[: len(plane)]
        return {name: np.full(count, index) for name, index in zip(names, plane, strict=True)}

    def _columns(self, plane: Plane, sums: Sums) -> dict[str, Pixels]:
        shape = self._view.info.shape[-self._inner :]
        columns = object_columns(sums, self._placed, shape, self._scale, self._channels)
        return self._keys(plane, len(sums.labels)) | columns

    def rows(self, planes: dict[Plane, Measured]) -> Iterator[dict[str, Pixels]]:
        """An empty batch comes first, so that an image with no object still gives its columns."""
        nothing = Sums.of_nothing(np.empty(0, int), self._inner, self._channel_count)
        yield self._columns((0,) * (len(self._view.info.shape) - self._inner), nothing)
        for plane, measured in planes.items():
            yield from (self._columns(plane, sums) for sums in measured.objects())

    def summary(self, plane: Plane, measured: Measured) -> dict[str, Pixels]:
        size = size_name(self._scale)
        row: dict[str, object] = {
            "count": measured.count,
            f"total_{size}": measured.object_pixels * math.prod(self._scale.steps),
            f"{size}_share": measured.object_pixels / (measured.valid_pixels or math.nan),
            "unit": self._scale.unit,
        }
        position = dict(zip(self._view.sources, plane, strict=False))
        levels = self._thresholds[-1].shown_levels(position) if self._thresholds else [math.nan]
        row |= zip(("threshold", "upper_threshold"), levels, strict=False)
        return self._keys(plane, 1) | {name: np.array([value]) for name, value in row.items()}

    @property
    def name(self) -> str:
        return self._info.name


def _write_overlay(picture: Pixels, path: Path) -> None:
    from PIL import Image, PngImagePlugin

    mark = PngImagePlugin.PngInfo()
    mark.add_text(OVERLAY_KEY, "")
    Image.fromarray(picture).save(path, "PNG", pnginfo=mark, compress_level=3)


class Measurement:
    """Making one reads no pixel, and raises all refusals that need none."""

    def __init__(
        self,
        chain: Chain,
        intensities: Sequence[LazyImage] | None,
        settings: Settings,
        limits: Limits,
        notices: list[str],
    ) -> None:
        if intensities is not None and len(intensities) != len(chain.images):
            raise RefusedValueError(
                f"it has {len(chain.images)} images, but its intensities have {len(intensities)}"
            )
        self._has_table = settings.reports.table is not None
        self._images = [
            _ImageMeasure(
                chain, n, (intensities and intensities[n]) or None, settings, limits, notices
            )
            for n in range(len(chain.images))
        ]
        self.blocks = [blocks for each in self._images for blocks in each.passes.blocks]

    def run(self, driver: Driver, file: str, folder: Path) -> Findings:
        """`file` is the input's name in the tables, and `folder` is the job's own."""
        folder.mkdir(parents=True, exist_ok=True)
        count, rows, summaries, overlays = (
            0,
            list[TablePart](),
            list[TablePart](),
            dict[str, Path](),
        )
        driver = driver.for_share(1 / len(self._images))
        for number, image in enumerate(self._images):
            name = image.name if self._images[1:] else ""
            texts = {"file": file} | ({"image": name} if name else {})
            with tempfile.SpooledTemporaryFile(_SHELF_MEMORY, dir=str(folder)) as shelf:
                planes = image.passes.run(driver, shelf)
                count += sum(each.count for each in planes.values())
                if self._has_table:
                    rows.append(write_part(folder / f"{number}.rows", texts, image.rows(planes)))
            if planes:
                batches = itertools.starmap(image.summary, planes.items())
                summaries.append(write_part(folder / f"{number}.summary", texts, batches))
            if planes and image.preview:
                overlays[name] = folder / f"{number}.png"
                _write_overlay(image.preview.picture(), overlays[name])
        return Findings(count, rows, summaries, overlays)

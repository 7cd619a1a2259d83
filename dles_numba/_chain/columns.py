"""The columns of the table of objects, from their sums and the descriptions of the images."""

import math
from typing import NamedTuple

import numpy as np

from .._engine.regions.measuring import Sums, eccentricities
from .._errors import RefusedValueError
from .._image.info import ImageInfo
from .._image.lazy import Pixels
from .._image.values import Calibration
from .channels import channel_names
from .sizes import Scale


class MeasuredChannel(NamedTuple):
    number: int
    """Among the channels of an upright view."""
    name: str
    calibration: Calibration


def measured_channels(info: ImageInfo, uses_stored: bool) -> list[MeasuredChannel]:
    """List all but alpha. One with no name of its own goes by its number."""
    axes = [n for n, letter in enumerate(info.axes) if letter == "C" or n == info.channels.axis]
    axes = [axis for axis in axes if info.shape[axis] > 1]
    names = [channel_names(info, axis) for axis in axes] or [channel_names(info, info.channel_axis)]
    channels = []
    for number, index in enumerate(np.ndindex(*map(len, names))):
        at = dict(zip(axes, index, strict=False))
        if (
            info.channels.alpha is not None
            and at.get(info.channels.axis or 0) == info.channels.alpha
        ):
            continue
        parts = (
            own[n] if own[n] and own.count(own[n]) == 1 else f"{own[n]}_{n}".lstrip("_")
            for own, n in zip(names, index, strict=True)
        )
        calibration = info.calibrations[
            at.get(info.channel_axis or 0, 0) * bool(info.calibrations[1:])
        ]
        if calibration.is_curve and not uses_stored:
            raise RefusedValueError(
                "its values are calibrated by a curve; pass --stored to measure the stored values"
            )
        channels.append(
            MeasuredChannel(number, "_".join(parts), Calibration() if uses_stored else calibration)
        )
    if len({each.name for each in channels}) < len(channels):  # a name that is another's number
        return [each._replace(name=f"{each.name}_{each.number}") for each in channels]
    return channels


def _centroids(sums: Sums, info: ImageInfo, scale: Scale) -> dict[str, Pixels]:
    """The center of the first pixel is at 0, unless the image lies on a map."""
    indices = sums.centroids()
    lengths = indices @ scale.sides.T
    if info.grid.place and info.orientation == 1:
        left, across, skew_x, top, skew_y, down = info.grid.place.in_crs_units()
        rows, columns = indices[:, -2] + 0.5, indices[:, -1] + 0.5
        lengths[:, -1] = left + columns * across + rows * skew_x
        lengths[:, -2] = top + columns * skew_y + rows * down
    return {f"centroid_{axis}": each for axis, each in zip("xyz", lengths.T[::-1], strict=False)}


def _intensities(sums: Sums, channels: list[MeasuredChannel]) -> dict[str, Pixels]:
    columns, statistics = dict[str, Pixels](), sums.statistics()
    for number, name, (scale, offset, *_) in channels:
        own = {kind: values[:, number] for kind, values in statistics.items()}
        ends = [scale * own[kind] + offset for kind in ("min", "max")]
        lowest, highest = ends if scale > 0 else ends[::-1]
        columns |= {
            f"mean_{name}": scale * own["mean"] + offset,
            f"min_{name}": lowest,
            f"max_{name}": highest,
            f"std_{name}": abs(scale) * own["std"],
            f"sum_{name}": scale * own["sum"] + offset * own["count"],
        }
    return columns


def size_name(scale: Scale) -> str:
    return "area" if len(scale.steps) == 2 else "volume"


def object_columns(
    sums: Sums,
    info: ImageInfo,
    shape: tuple[int, ...],
    scale: Scale,
    channels: list[MeasuredChannel],
) -> dict[str, Pixels]:
    """`info` says where the image lies. `shape` is that of one plane or volume, upright."""
    columns = {"label": sums.labels, size_name(scale): sums.sizes * math.prod(scale.steps)}
    columns |= _centroids(sums, info, scale)
    for axis, first, last in zip("xyz", sums.first.T[::-1], sums.last.T[::-1], strict=False):
        columns |= {f"bbox_{axis}_start": first, f"bbox_{axis}_stop": last + 1}
    if len(shape) == 2:
        axes = sums.axes(scale.sides)
        columns |= {
            "perimeter": sums.perimeters(*scale.steps),
            "axis_major_length": axes[:, 0],
            "axis_minor_length": axes[:, 1],
            "eccentricity": eccentricities(axes),
        }
    columns["touches_border"] = ((sums.first == 0) | (sums.last + 1 == shape)).any(-1)
    columns["unit"] = np.full(len(sums.labels), scale.unit)
    return columns | _intensities(sums, channels)

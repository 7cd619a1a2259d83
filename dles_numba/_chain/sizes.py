"""An image's own unit of length, and the arguments of a step that are given in a unit."""

import math
from typing import NamedTuple

import numpy as np

from .._calls import Call
from .._errors import RefusedValueError
from .._image.info import ImageInfo
from .._image.lazy import Pixels
from .._image.units import microns_in, parse_extent, short_name
from .._operators.arguments import parse_spacing
from .._options import Kind, Parameter
from .._parameters import AREA, SPLIT_SPACING
from .footprints import SLACK_IN_UNITS, microns_along, shown_size

PIXELS = "px"
_METER = 1e6


class Scale(NamedTuple):
    """The distances between the pixels of a plane or a volume, as it is shown."""

    steps: tuple[float, ...]
    unit: str = PIXELS
    shear: float = 0.0
    """How far each row is shifted against the one above it."""

    @property
    def sides(self) -> Pixels:
        """The matrix that leads from indices to lengths."""
        sides = np.diag(self.steps)
        sides[-1, -2] = self.shear
        return sides


def own_scale(info: ImageInfo, axes: str, notices: list[str]) -> Scale:
    """`axes` is YX or ZYX. On a map, lengths are meters on the ground."""
    size, stated = shown_size(info), info.grid.steps
    if all(size.microns.get(axis) for axis in axes):
        if size.remark:
            notices.append(f"{size.remark}; --pixel-size sets another scale")
        unit = (microns_in(stated["X"].unit) if "X" in stated else None) or _METER
        steps = tuple(size.microns[axis] / unit for axis in axes)
        return Scale(steps, short_name(unit), size.shear / unit)
    if "X" in size.microns or (info.grid.place and size.remark):
        cause = size.remark or "its planes have no distance"
        notices.append(f"lengths are in pixels, since {cause}; --pixel-size sets a scale")
    elif all(axis in stated and 0 < abs(stated[axis].size) < math.inf for axis in axes):
        units = {stated[axis].unit for axis in axes}
        if len(units) == 1:
            return Scale(tuple(abs(stated[axis].size) for axis in axes), units.pop() or "unknown")
    return Scale((1.0,) * len(axes))


def _pixels_in(parameter: Parameter, text: str, info: ImageInfo, axes: str) -> int:
    amount, power = parse_extent(text) or (0.0, 0)
    if power != len(axes):
        wanted = "a volume, such as 50um3, or pass --planes" if "Z" in axes else "an area, as 20um2"
        raise RefusedValueError(
            f"{parameter.flag} {text} does not fit objects with {len(axes)} axes; give {wanted}"
        )
    pixel = math.prod(microns_along(axes, shown_size(info), f"{parameter.flag} {text}"))
    count = min(amount / pixel, 2**62)
    # That one is the smallest size that stays, and the others are the largest that goes.
    if parameter == AREA:
        return max(math.ceil(count / SLACK_IN_UNITS), 1)
    return math.floor(count * SLACK_IN_UNITS)


def with_sizes(
    call: Call, info: ImageInfo, axes: str, notices: list[str], tells_size: bool
) -> Call:
    """Give a call its areas in pixels, and its lengths and spacing in the image's own unit."""
    if SPLIT_SPACING in call.operator.own:
        given = call.arguments["spacing"]
        steps = own_scale(info, axes, notices).steps if given is None else given
        call = call.with_arguments(spacing=parse_spacing(steps, len(axes), 3))
    for each in call.operator.own:
        if not isinstance(text := call.arguments[each.name], str):
            continue
        if each.kind is Kind.AREA:
            call = call.with_arguments(**{each.name: (count := _pixels_in(each, text, info, axes))})
            if remark := shown_size(info).remark:
                notices.append(f"{remark}; --pixel-size sets another scale")
            if tells_size or not count:
                notices.append(f"{each.flag} {text} is {count:,} pixels")
        elif each.kind is Kind.LENGTH:
            width = microns_along(axes, shown_size(info), f"{each.flag} {text}")[-1]
            pixels = (parse_extent(text) or (0.0, 0))[0] / width
            call = call.with_arguments(**{each.name: pixels * call.arguments["spacing"][-1]})
    return call

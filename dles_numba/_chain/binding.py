"""A step maps a description to a description. It refuses here what it cannot take."""

from typing import NamedTuple

import numpy as np

from .._calls import Call, wrong_connectivity
from .._errors import RefusedValueError
from .._image.info import Channels, ImageInfo
from .._image.values import Calibration, Change
from .._operators.arguments import parse_element
from .._operators.step import default_footprint, needs_color, radii_of, takes_no_color
from .._options import is_given
from .._table import Takes
from .footprints import footprint_axes, in_pixels
from .sizes import with_sizes

_UNNAMED = "QI"


class Bound(NamedTuple):
    """A call with all that depended on its image settled."""

    call: Call
    """Its footprint is an array, and its method is that for the image's values."""
    depth: int | None
    """The axis of a stack whose planes it takes together."""
    channels: Channels
    """What the samples are to this step."""
    result: ImageInfo


def needs_depth(call: Call) -> bool:
    """Tell whether the user has asked for a volume."""
    return bool(call.is_volume) or footprint_axes(call) == 3


def depth_axis(info: ImageInfo) -> int | None:
    """Return the axis that a volume would span: Z, or else one with no name, or else any."""
    stacked = [
        axis
        for axis, (letter, length) in enumerate(zip(info.axes, info.shape, strict=True))
        if letter not in "YXCS" and axis != info.channels.axis
        if length > 1 or letter in info.partial_axes
    ]
    ranks = {axis: (info.axes[axis] == "Z", info.axes[axis] in _UNNAMED, axis) for axis in stacked}
    return max(stacked, key=ranks.__getitem__, default=None)


def _depth(call: Call, info: ImageInfo, notices: list[str]) -> int | None:
    axis = depth_axis(info)
    if axis is None:
        return None
    letter = info.axes[axis]
    if radii_of(call) == 0:  # to such a step a stack is only more pixels
        return None if call.is_volume is False else axis
    if not needs_depth(call):
        # A footprint with two axes says "plane by plane", as does --planes.
        is_told = call.operator.has_shape or footprint_axes(call) or call.is_volume is False
        if is_told or not call.can_join_planes:
            return None
        if letter in _UNNAMED:
            notices.append(
                "each plane of its stack is taken alone, so an area is that in one plane; "
                "--volume joins them"
            )
        if letter != "Z":
            return None
    elif letter not in ("Z", *_UNNAMED) and not call.is_volume:
        mixed = "time points" if letter == "T" else f"planes along {letter}"
        raise RefusedValueError(
            f"it has no Z axis, so the 3-D footprint would mix its {mixed}; pass --volume if that "
            f"is meant, or --axes {info.axes.replace(letter, 'Z').lower()} if they are slices"
        )
    if letter in info.partial_axes:
        raise RefusedValueError(
            "this file is no stack: some of the planes are in other files; join the set into "
            "one file" + ("" if needs_depth(call) else ", or pass --planes")
        )
    return axis


def _with_footprint(call: Call, is_volume: bool) -> Call:
    footprint, axes = call.options.footprint, footprint_axes(call)
    if not axes:
        return call.with_options(footprint=default_footprint(call, 3 if is_volume else 2))
    if is_volume and axes < 3:  # the footprint stays flat, but connected pixels join the planes
        element = parse_element(footprint, None, 2)
        assert element is not None
        cells = element.window.centered_cells()
        return call.with_options(footprint=cells.reshape((1,) * (3 - axes) + cells.shape))
    return call


def with_alpha(info: ImageInfo, meaning: str) -> Channels:
    """Follow `--alpha`, which can also make a fourth band alpha, or deny that it is."""
    channels = info.channels
    if meaning == "band":
        return channels._replace(alpha=None)
    if is_given(meaning) and channels.alpha is None and channels.color and info.sample_count == 4:
        (alpha,) = set(range(4)) - set(channels.color)
        return channels._replace(alpha=alpha)
    return channels


def _channels(call: Call, info: ImageInfo, notices: list[str]) -> Channels:
    meaning = call.options.alpha
    channels = with_alpha(info, meaning)
    has_alpha = channels.alpha is not None
    is_coverage = (
        has_alpha and channels.is_coverage and (meaning == "mask" or not is_given(meaning))
    )
    if channels.are_joined and call.options.method == "projected":
        color = tuple(n for n in range(info.sample_count) if n != channels.alpha)
        channels = channels._replace(color=color if len(color) > 1 else ())
    if Takes.COLOR not in call.takes and (channels.color or (has_alpha and not is_coverage)):
        raise takes_no_color(call)
    if call.takes is Takes.COLOR and (not channels.color or info.sample_count > 3 + has_alpha):
        raise needs_color(call)
    if call.gives.joins_color:
        is_coverage |= has_alpha and meaning == "mask"
        if has_alpha and not is_coverage:
            notices.append(
                "a mask has no alpha; --alpha mask keeps the transparent pixels, as invalid ones"
            )
        if channels.is_unsure and channels.color:
            notices.append(
                "it is stored as planar RGB, so its three planes became one; "
                f"if they are a stack, pass --axes {info.axes.replace('S', 'Z').lower()}"
            )
    return channels._replace(is_coverage=is_coverage)


def _result(call: Call, info: ImageInfo, channels: Channels) -> ImageInfo:
    gives = call.gives
    result = info._replace(
        values=call.result_values(info.values),
        change=max(info.change, gives.change),
        calibrations=tuple(each.after(gives.change) for each in info.calibrations),
    )
    if gives.change is not Change.NEW:
        return result
    result = result._replace(
        dtype=np.dtype(gives.dtype or info.dtype),
        calibrations=(Calibration(),),
        nodata=(),
        has_mask=info.is_masked,
        channels=info.channels._replace(profile=None),
    )
    if not gives.joins_color or not (channels.color or channels.alpha is not None):
        return result
    count = info.sample_count - len(channels.color[1:]) - (channels.alpha is not None)
    return result._replace(
        shape=tuple(count if axis == channels.axis else n for axis, n in enumerate(info.shape)),
        channels=Channels(axis=channels.axis, chosen=channels.chosen),
        has_mask=info.is_masked or channels.is_coverage,
    )


def bind(call: Call, info: ImageInfo, notices: list[str], tells_size: bool = False) -> Bound:
    """With `tells_size`, a notice says how many pixels a footprint with a unit has."""
    call = call.for_values(info.values)
    depth = _depth(call, info, notices)
    is_volume = bool(call.is_volume) or depth is not None
    if (connectivity := call.arguments.get("connectivity") or 1) > 2 and not is_volume:
        raise wrong_connectivity(connectivity)
    call = _with_footprint(in_pixels(call, info, notices, tells_size), is_volume)
    call = with_sizes(call, info, "ZYX" if is_volume else "YX", notices, tells_size)
    channels = _channels(call, info, notices)
    return Bound(call, depth, channels, _result(call, info, channels))

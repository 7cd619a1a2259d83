"""The user's word on an image, which amends its description once, before the first step."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._calls import Call
from .._errors import RefusedValueError
from .._image.info import RGB, Channels, ImageInfo
from .._options import ALPHA
from .binding import depth_axis, needs_depth, with_alpha


class Amendments(NamedTuple):
    rgb: bool = False
    joins_channels: bool = False
    pixel_size: Mapping[str, float] | None = None
    """In microns, by the letter of each axis."""


def _axis_to_join(info: ImageInfo, takes_any_count: bool, calls: Sequence[Call]) -> int | None:
    """Find channels that are images of their own so far. An axis with no name may hold them."""
    depth = depth_axis(info) if any(map(needs_depth, calls)) else None
    unnamed = [
        axis
        for axis, (letter, length) in enumerate(zip(info.axes, info.shape, strict=True))
        if letter in "QI" and axis != depth and (length == 3 or (takes_any_count and length > 1))
    ]
    if "C" in info.partial_axes:
        raise RefusedValueError(
            "its channels cannot be joined: some of the planes are in other files; "
            "join the set into one file"
        )
    if "C" in info.axes:
        return info.axes.index("C") if info.length("C") > 1 else None
    return unnamed[-1] if unnamed else None


def _joined(
    info: ImageInfo, given: Amendments, calls: Sequence[Call], notices: list[str]
) -> Channels:
    channels = info.channels._replace(are_joined=given.joins_channels, is_unsure=False)
    if channels.axis is None:
        axis = _axis_to_join(info, given.joins_channels, calls)
        if given.rgb and axis is not None and info.shape[axis] != 3:
            raise RefusedValueError(f"--rgb needs 3 gray channels, but it has {info.shape[axis]}")
        if given.rgb and axis is None and info.quantity and info.name:
            notices.append("--rgb joins no variables, so each is a gray image of its own")
        return channels._replace(axis=axis, color=RGB if given.rgb and axis is not None else ())
    if "C" in info.axes and info.axes.index("C") != channels.axis and info.length("C") > 1:
        raise RefusedValueError(
            f"its {info.length('C')} channels cannot be joined, since each has several samples"
        )
    grays = [n for n in range(info.sample_count) if n != channels.alpha]
    if not given.rgb or channels.color or len(grays) < 3:
        return channels
    if len(grays) > 3:
        notices.append(
            f"--rgb takes the first three of its {len(grays)} bands as red, green and blue"
        )
    return channels._replace(color=tuple(grays[:3]))


def amended(
    info: ImageInfo, given: Amendments, calls: Sequence[Call], notices: list[str]
) -> ImageInfo:
    channels = info.channels
    if given.rgb or given.joins_channels:
        channels = _joined(info, given, calls, notices)
    ranks_colors = calls[0].operator.methods and calls[0].options.method != "channelwise"
    if channels.is_unsure and not channels.color and ranks_colors:
        raise RefusedValueError(
            "its three 8-bit channels are shown in red, green and blue; pass --rgb if they "
            f"are one color, or else --method channelwise or --axes {info.axes.lower()}"
        )
    info = info._replace(channels=channels)
    # If all steps agree on what a fourth channel is, the output is to say so too.
    meanings = [call.options.alpha for call in calls if ALPHA in call.operator.shared]
    if len(set(meanings)) == 1:
        info = info._replace(channels=with_alpha(info, meanings[0]))
    if given.pixel_size:
        info = info._replace(grid=info.grid.with_microns(given.pixel_size)._replace(remark=""))
    return info

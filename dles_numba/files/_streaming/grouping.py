"""Which pages are filtered together."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from ..._errors import RefusedValueError
from .._formats.document import Document, Page, Stack
from .settings import Settings

Group = NDArray[np.object_]
"""Pages by plane and channel."""

NO_STACK = "the footprint is 3-D, but this is no stack of planes; use a 2-D one"


def joined_axes(
    axes: str, shape: Sequence[int], settings: Settings, notices: list[str]
) -> tuple[int | None, int | None]:
    """Among the axes before a plane's, find the depth axis and the channel axis that are to be
    joined.
    """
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
        channel = axes.index("C") if "C" in axes else unnamed[-1] if unnamed else None
    return depth, channel


def check_channels(channels: int, samples: int, settings: Settings) -> None:
    if channels > 1 and (channels, samples) != (3, 1) and not settings.joins_channels:
        raise RefusedValueError(f"--rgb needs 3 gray channels, but it has {channels}")


def _stack_groups(stack: Stack, settings: Settings, notices: list[str]) -> Group:
    joined = joined_axes(stack.axes, stack.pages.shape, settings, notices)
    axes = [stack.pages.ndim + spare if axis is None else axis for spare, axis in enumerate(joined)]
    pages = np.moveaxis(stack.pages[..., np.newaxis, np.newaxis], axes, (-2, -1))
    return pages.reshape(-1, *pages.shape[-2:])


def _check(group: Group, settings: Settings) -> None:
    if any(page is None for page in group.flat):
        what = (
            "the footprint is 3-D, but this file is no stack"
            if len(group) > 1
            else "its channels cannot be joined"
        )
        raise RefusedValueError(
            f"{what}: some of the planes are in other files; join the set into one file"
        )
    check_channels(group.shape[1], group[0, 0].samples.per_pixel, settings)


def find_groups(document: Document, settings: Settings, taken: Collection[Page]) -> list[Group]:
    """Return the groups in file order, without the pages that are `taken`."""
    groups = [
        group
        for stack in document.stacks
        if stack.pages.flat[0] not in taken
        for group in _stack_groups(stack, settings, document.notices)
        if group.size > 1 and any(group.flat)
    ]
    if settings.is_volume and not taken and not any(len(group) > 1 for group in groups):
        raise RefusedValueError(NO_STACK)
    for group in groups:
        _check(group, settings)
    grouped = {page for group in groups for page in group.flat}.union(taken)
    groups += [np.full((1, 1), page) for page in document.images if page not in grouped]
    order = {page: number for number, page in enumerate(document.pages)}
    return sorted(groups, key=lambda group: order[group[0, 0]])

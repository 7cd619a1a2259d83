"""Which pages are filtered together."""

import numpy as np
from numpy.typing import NDArray

from ..._errors import RefusedValueError
from .._formats.document import Document, Stack
from .settings import Settings

Group = NDArray[np.object_]
"""Pages by plane and channel."""


def _stack_groups(stack: Stack, settings: Settings, notices: list[str]) -> Group:
    axes, pages = stack.axes + "zc", stack.pages[..., np.newaxis, np.newaxis]
    depth, channel = axes.index("z"), axes.index("c")
    if settings.is_volume:
        others = [index for index, name in enumerate(stack.axes) if name != "C"]
        depth = axes.index("Z") if "Z" in axes else others[-1] if others else depth
        if axes[depth] not in "ZzQI":
            mixed = "time points" if axes[depth] == "T" else f"planes along {axes[depth]}"
            notices.append(f"it has no Z axis, so the 3-D footprint mixes its {mixed}")
    if settings.rgb or settings.joins_channels:
        unnamed = [
            i
            for i, name in enumerate(axes)
            if name in "QI" and i != depth and (pages.shape[i] == 3 or settings.joins_channels)
        ]
        channel = axes.index("C") if "C" in axes else unnamed[-1] if unnamed else channel
    pages = np.moveaxis(pages, (depth, channel), (-2, -1))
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
    channels = group.shape[1]
    is_rgb = channels == 3 and group[0, 0].samples.per_pixel == 1
    if channels > 1 and not is_rgb and not settings.joins_channels:
        raise RefusedValueError(f"--rgb needs 3 gray channels, but it has {channels}")


def find_groups(document: Document, settings: Settings) -> list[Group]:
    """Return them in file order."""
    groups = [
        group
        for stack in document.stacks
        for group in _stack_groups(stack, settings, document.notices)
        if group.size > 1 and any(group.flat)
    ]
    if settings.is_volume and not any(len(group) > 1 for group in groups):
        raise RefusedValueError(
            "the footprint is 3-D, but this is no stack of planes; use a 2-D one"
        )
    for group in groups:
        _check(group, settings)
    grouped = {page for group in groups for page in group.flat}
    groups += [np.full((1, 1), page) for page in document.images if page not in grouped]
    order = {page: number for number, page in enumerate(document.pages)}
    return sorted(groups, key=lambda group: order[group[0, 0]])

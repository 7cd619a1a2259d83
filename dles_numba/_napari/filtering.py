"""Filtering a part of a layer for the preview, or all of it. Nothing here touches the viewer."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arguments.images import Image, as_image
from .._errors import RefusedValueError
from .._operators import dilation
from .choice import Choice

MOST_PREVIEW_PIXELS = 2**23
_CYAN = np.array([0, 255, 255, 255], np.uint8)

Part = tuple[slice, ...]


class Picture(NamedTuple):
    role: str
    pixels: Image
    note: str = ""


def _with_halo(choice: Choice, part: Part, shape: Sequence[int]) -> Part:
    """Return all that the result in `part` depends on. The footprint spans the last axes."""
    settings = choice.settings()
    sides = settings.options.footprint.shape
    is_global, depth = settings.operator.is_global, settings.operator.depth
    halos = [0] * (len(part) - len(sides))
    halos += [max(shape) if is_global else depth * (side // 2) for side in sides]
    block = tuple(
        slice(max(each.start - halo, 0), min(each.stop + halo, length))
        for each, halo, length in zip(part, halos, shape, strict=False)
    )
    # A ball reads many planes for one, so it gets more room.
    if (
        math.prod(each.stop - each.start for each in block)
        > MOST_PREVIEW_PIXELS * (len(sides) - 1) ** 2
    ):
        raise RefusedValueError(
            "this operator needs the whole image, which is too large for a preview"
            if is_global
            else "zoom in for a preview, which is always at full resolution"
        )
    return block


def _false_colors(choice: Choice, image: Image, result: Image, part: Part) -> Picture:
    from .._command.evidence import flag_false_colors, reach_of

    settings, image, result = choice.settings(), image[..., :3], result[..., :3]
    if settings.operator.is_global:  # a color can come from anywhere
        colors = [
            np.ascontiguousarray(each).view(f"V{3 * each.itemsize}")[..., 0]
            for each in (result, image)
        ]
        false = ~np.isin(colors[0], colors[1])
        marked, note = false, f"{false.mean():.0%} of its colors are false, and outlined."
    else:
        reach = reach_of(settings.options.footprint, settings.operator.depth)
        false, marked = flag_false_colors(image, result, reach, part)
        note = f"{false.mean():.0%} of its colors are false; {marked.mean():.1%} visibly, outlined."
    # An outline leaves the colors themselves to be seen.
    outline = dilation(marked, channel_axis=None) & ~marked
    return Picture("false colors", outline[..., np.newaxis] * _CYAN, note)


def preview(choice: Choice, data: Any, part: Part, compares: bool) -> Iterator[Picture]:
    """Yield each picture when it is ready. Each equals that `part` of the whole result."""
    block = _with_halo(choice, part, data.shape)
    inner = tuple(
        slice(own.start - at.start, own.stop - at.start)
        for own, at in zip(part, block, strict=True)
    )
    image = as_image(data[block])
    yield Picture("preview", choice.function()(image)[inner])
    if compares:
        yield Picture("per channel", result := choice.per_channel().function()(image)[inner])
        if not choice.settings().operator.is_difference:  # a difference is no color
            yield _false_colors(choice, image, result, inner)


def _whole_level(choice: Choice, data: Any, spatial_axes: int, is_lazy: bool) -> Any:
    function, settings = choice.function(), choice.settings()
    if not is_lazy:
        return function(data)
    import dask.array

    lazy = data if isinstance(data, dask.array.Array) else dask.array.from_array(data, name=False)
    function(
        np.zeros((1,) * spatial_axes + data.shape[spatial_axes:], data.dtype)
    )  # errors come now
    if not settings.operator.is_global:
        return function(lazy)
    batch = spatial_axes - settings.options.footprint.ndim
    whole_images = lazy.rechunk([1] * batch + [-1] * (lazy.ndim - batch))
    return whole_images.map_blocks(function, meta=np.empty((0,) * lazy.ndim, lazy.dtype))


def whole(choice: Choice, levels: Sequence[Any], spatial_axes: int) -> list[Any]:
    """Return each level's result, which is lazy unless the layer is one array in memory.

    A lower level is filtered with a smaller footprint. To subsample the full resolution, as the
    command does, would compute all of that as soon as the layer is shown.
    """
    is_lazy = len(levels) > 1 or type(levels[0]) not in (np.ndarray, np.ma.MaskedArray)
    widths = [each.shape[spatial_axes - 1] for each in levels]
    return [
        _whole_level(choice.shrunk(widths[0] / width), level, spatial_axes, is_lazy)
        for level, width in zip(levels, widths, strict=True)
    ]

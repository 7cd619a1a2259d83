"""Which axis holds the channels: as given, or as far as that can be guessed safely."""

from numbers import Integral
from typing import Any

import numpy as np

from .._engine.element import Element
from .._errors import RefusedTypeError, RefusedValueError, warn_caller
from .._options import Options
from .footprints import cross

COLOR_CHANNELS = (3, 4)


def _is_color_shaped(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 3 and shape[-1] in COLOR_CHANNELS


def _ways_out(shape: tuple[int, ...], footprint_axes: int, method: str) -> str:
    ways = [
        f"if axis {axis} holds RGB(A), pass channel_axis={axis}"
        for axis, length in enumerate(shape)
        if length in COLOR_CHANNELS
    ][:1]
    if len(shape) >= 3:
        method = method if method == "projected" else "channelwise"
        ways.append(f"if the last axis holds bands, pass channel_axis=-1, method={method!r}")
    filtered = "x".join(map(str, shape[-footprint_axes:]))
    return "; ".join([*ways, f"if it is a stack of gray {filtered} images, pass channel_axis=None"])


def _guess(
    shape: tuple[int, ...], dtype: np.dtype[Any], element: Element | None, options: Options
) -> int | None:
    last = len(shape) - 1
    if element is None:
        # A volume of booleans is often cropped to a few columns, and is hardly ever a color image.
        may_be_color = dtype.kind != "b" or options.asks_for_color
        if options.method == "projected" and len(shape) >= 3 and not _is_color_shaped(shape):
            warn_caller(
                f"the image of shape {shape} is filtered as a gray volume; if an axis holds "
                "bands, pass it as channel_axis, and for a volume pass channel_axis=None"
            )
        return last if may_be_color and _is_color_shaped(shape) else None
    if element.ndim < len(shape):
        if _is_color_shaped(shape):
            return last
        raise RefusedValueError(
            f"the image of shape {shape} has more axes than the {element.ndim}-D footprint, and "
            "is not a color image with its channels last: "
            + _ways_out(shape, element.ndim, options.method)
        )
    if element.ndim == len(shape) and options.asks_for_color and _is_color_shaped(shape):
        if not element.radius[last]:
            return last
        if options.method != "channelwise":
            warn_caller(
                f"the footprint spans the last axis of the image of shape {shape}, so that is "
                "filtered as a gray volume; for color pass a footprint with one axis fewer, "
                "for a volume pass channel_axis=None"
            )
    return None


def _checked(shape: tuple[int, ...], options: Options) -> int:
    given = options.channel_axis
    if not isinstance(given, Integral) or isinstance(given, bool):
        error = RefusedValueError if isinstance(given, str) else RefusedTypeError
        raise error(f"channel_axis must be 'auto', None or an integer, not {given!r}")
    if not -len(shape) <= int(given) < len(shape):
        raise RefusedValueError(
            f"channel_axis={given} is out of range for an image of shape {shape}"
        )
    axis = int(given) % len(shape)
    if shape[axis] not in COLOR_CHANNELS and options.method not in ("channelwise", "projected"):
        raise RefusedValueError(
            f"channel_axis={given} has {shape[axis]} channels, but color needs 3 (RGB) or "
            "4 (RGBA); pass method='channelwise' or 'projected' for others, "
            "or channel_axis=None for gray"
        )
    return axis


def find_axes(
    shape: tuple[int, ...], dtype: np.dtype[Any], element: Element | None, options: Options
) -> tuple[int | None, Element]:
    """Return the channel axis, and the element over the other axes."""
    given = options.channel_axis
    if isinstance(given, str) and given == "auto":
        axis = _guess(shape, dtype, element, options)
    else:
        axis = None if given is None else _checked(shape, options)
    spatial = len(shape) - (axis is not None)
    if element is None:
        return axis, cross(spatial)
    if axis is not None and element.ndim == len(shape) > 1 and not element.radius[axis]:
        return axis, element.without_axis(axis)
    if element.ndim > max(spatial, 1):
        raise RefusedValueError(
            f"the footprint has {element.ndim} axes, but the image of shape {shape} has only "
            f"{spatial} spatial ones; pass a footprint with at most {spatial}"
        )
    return axis, element

"""Differences and choices between images, a slab at a time so that memory stays small."""

from typing import Any

import numpy as np

from .._engine.arrays import bit_flip, slabs, unsigned
from .._engine.tiling import round_up
from .._errors import RefusedValueError
from .._image.info import white
from .._jit.linking import as_int64
from .._jit.simd import LANES
from .._jit.threads import run_once
from .._kernels.definition.distances import chosen
from .._kernels.definition.levels import float_levels
from .._kernels.methods.nearness import pick_nearer
from .basics import Basics
from .request import Image, Request


def _saturating_difference(left: Image, right: Image) -> Image:
    result: Image
    if left.dtype.kind == "b":
        result = left & ~right
    elif left.dtype.kind == "u":
        result = np.maximum(left, right) - right
    else:
        result = left - right
    if left.dtype.kind == "i":
        limits = np.iinfo(left.dtype)
        overflows = (left ^ right) & (left ^ result) < 0
        result[overflows] = np.where(left[overflows] < 0, limits.min, limits.max)
    return result


def _fit(values: Image, dtype: np.dtype[Any]) -> Image:
    if values.dtype == dtype or values.dtype.kind == "b" or dtype.kind not in "iu":
        return values
    lowest, highest = np.iinfo(dtype).min, np.iinfo(dtype).max
    if values.dtype.kind in "iu":  # older NumPy refuses limits that the values cannot reach
        own = np.iinfo(values.dtype)
        lowest, highest = max(lowest, own.min), min(highest, own.max)
    return np.asarray(values.clip(lowest, highest))


def _alpha_in(request: Request, image: Image, slab: tuple[Any, ...]) -> Image:
    """Return the alpha of each sample in a slab, in a shape that broadcasts to the slab's."""
    alpha = image[request.channels(3, 4)]
    return np.asarray((alpha if request.is_color else np.broadcast_to(alpha, image.shape))[slab])


def _as_seen(
    request: Request, image: Image, slab: tuple[Any, ...], result: Image | None = None
) -> Image:
    """Return a slab, with black for each color that alpha hides under "shape".

    Where the `result` is transparent too, the color stays, since it cannot do harm.
    """
    pixels: Image = image[slab]
    if request.alpha != "shape":
        return pixels
    is_hidden = _alpha_in(request, image, slab) == 0
    if result is not None:
        is_hidden &= _alpha_in(request, result, slab) != 0
    return np.where(is_hidden, image.dtype.type(0), pixels) if is_hidden.any() else pixels


def subtract(basics: Basics, left: Image, right: Image, image: Image, out: Image) -> Image:
    """Write `left - right`, saturating, to `out`; colors get the alpha of `image`.

    Of labels, it writes those of `left` where the two differ.
    `out` is one of the others, or overlaps none of them.
    """
    dtype = np.result_type(image, out)
    if dtype.kind == "f" and "f" not in (image.dtype.kind, out.dtype.kind):
        dtype = np.result_type(image)

    def operand(values: Image, slab: tuple[Any, ...]) -> Image:
        # scikit-image rounds the filtered image to the dtype of `out` before it subtracts.
        is_rounded = values is not image and out.dtype.kind == "f"
        seen = _as_seen(basics.request, values, slab)
        return np.asarray(seen.astype(out.dtype, copy=False) if is_rounded else seen, dtype)

    with np.errstate(invalid="ignore", over="ignore"):
        for slab in slabs(image.shape):
            if basics.request.is_labels:
                result = np.where(left[slab] == right[slab], dtype.type(0), left[slab])
            else:
                result = _saturating_difference(operand(left, slab), operand(right, slab))
            if basics.request.is_color:
                if dtype.kind in "if":
                    result.clip(0, np.finfo(dtype).max if dtype.kind == "f" else None, out=result)
                alpha = np.s_[..., basics.request.colors :]
                result[alpha] = image[slab][alpha]
            if basics.mask is not None:
                np.copyto(result, image[slab], "unsafe", basics.absent(slab))
            out[slab] = _fit(result, out.dtype)
    return out


def require_light(basics: Basics, image: Image) -> None:
    """Refuse an image that lies below black, since its share of the background means nothing."""
    request, is_negative = basics.request, False
    if image.dtype.kind not in "if":
        return
    has_alpha = request.channels_per_pixel == 4 and request.alpha != "band"
    colors = request.channels(0, 3) if has_alpha else ...
    for slab in slabs(image[colors].shape):
        values = image[colors][slab]
        values = values if basics.mask is None else values[~basics.mask[colors][slab]]
        if (values > 0).any():
            return
        is_negative |= bool((values < 0).any())
    if is_negative:
        raise RefusedValueError(
            "flatten_background divides by the background, but these values are negative; "
            "add an offset so that 0 is black, or subtract the background with black_tophat"
        )


def divide(basics: Basics, image: Image, background: Image) -> Image:
    """Overwrite `background` with the image's share of it, from 0 to white. Alpha stays."""
    top, request = white(image.dtype), basics.request
    # No float64 may exceed a 64-bit white, or it would wrap around.
    most = float(top) if float(top) <= top else np.nextafter(float(top), 0)
    with np.errstate(all="ignore"):
        for slab in slabs(image.shape):
            pixels, under = image[slab], _as_seen(request, background, slab, image)
            share = (np.multiply(pixels, top, dtype=float) / under).clip(0, most)
            result = (share if image.dtype.kind == "f" else np.rint(share)).astype(under.dtype)
            result[pixels >= under] = top
            if basics.mask is not None:
                np.copyto(result, pixels, where=basics.absent(slab))
            background[slab] = result
    if request.channels_per_pixel == 4 and request.alpha != "band":
        background[request.channels(3, 4)] = image[request.channels(3, 4)]
    return background


def _gap(left: Image, right: Image) -> Image:
    if left.dtype.kind == "b":
        return np.asarray(left ^ right)
    gap: Image = np.maximum(left, right) - np.minimum(left, right)
    return gap.view(unsigned(gap.dtype)) if gap.dtype.kind == "i" else gap


def _rises(pixels: Image, above: Image, below: Image) -> Image:
    return _gap(above, pixels) < _gap(pixels, below)


def _squared_distance(left: Image, right: Image, colors: int) -> Image:
    total = np.zeros(left.shape[:-1])
    for channel in range(colors):
        pair = left[..., channel], right[..., channel]
        if left.dtype.kind == "f":
            pair = tuple(np.where(np.isinf(each), each, float_levels(each)) for each in pair)  # type: ignore[assignment]
        total += np.square(np.where(pair[0] == pair[1], 0, _gap(*pair)), dtype=np.float64)
    return total


def _nearer_color(request: Request, pixels: Image, dilated: Image, eroded: Image) -> Image:
    kind, channels = pixels.dtype.kind, pixels.shape[-1]
    dtype = np.result_type(
        pixels, np.float32 if kind == "f" else np.uint8 if kind == "b" else pixels
    )
    padded = np.zeros((3, round_up(pixels.size, LANES * channels)), dtype)
    for row, colors in zip(padded, (pixels, dilated, eroded), strict=True):
        row[: pixels.size].reshape(pixels.shape)[...] = colors
    samples = padded if kind == "f" else padded.view(unsigned(dtype))
    flip, like = (1.0, np.float64) if kind == "f" else (as_int64(bit_flip(dtype, False)), np.uint64)
    distance, is_euclidean = chosen(request.recipe.distance), request.recipe.method == "reference"
    run_once(pick_nearer, *samples, channels, flip, distance, is_euclidean, np.zeros(1, like))
    return padded[2, : pixels.size].reshape(pixels.shape)


def keep_nearer(basics: Basics, image: Image, dilated: Image, eroded: Image) -> None:
    """Overwrite `eroded` with `dilated` wherever that is nearer to `image`."""
    request = basics.request
    with np.errstate(invalid="ignore", over="ignore"):
        for slab in slabs(image.shape):
            pixels = _as_seen(request, image, slab, dilated)
            above, below = dilated[slab], eroded[slab]
            if request.is_projected:
                up, down = (
                    _squared_distance(pixels, each, request.colors) for each in (above, below)
                )
                nearer = np.where((up < down)[..., np.newaxis], above, below)
            elif request.is_color:
                nearer = _nearer_color(request, pixels, above, below)
            else:
                nearer = np.where(_rises(pixels, above, below), above, below)
            if request.alpha == "shape":  # colors decide only between equal alphas
                own, high, low = (
                    _alpha_in(request, each, slab) for each in (image, dilated, eroded)
                )
                nearer = np.where(
                    high > low, np.where(_rises(own, high, low), above, below), nearer
                )
            eroded[slab] = nearer

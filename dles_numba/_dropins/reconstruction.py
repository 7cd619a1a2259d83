"""Reconstruction, and the extrema that are found with it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments.checks import as_image, is_masked_array
from .._arguments.request import Request
from .._arguments.values import check_values
from .._composing.by_reconstruction import reconstruct_in_order
from .._composing.dask_arrays import is_dask_array
from .._composing.outputs import empty_like
from .._engine.dtypes import bit_flip, unsigned
from .._engine.regions.reconstruction import reconstruct_gray
from .._errors import RefusedTypeError, RefusedValueError, warn_caller
from .._layout.slabs import slabs
from .._options import Options, check_choice
from .passing import as_booleans, is_plain, theirs

Image = NDArray[Any]

_EXACT_IN_FLOAT64 = 2**52


def _neighbors(footprint: Any, ndim: int) -> NDArray[np.bool_] | None:
    """Return None for a footprint that is not usual."""
    if footprint is None:
        return np.ones((3,) * ndim, bool)
    is_usual = (
        is_plain(footprint) and footprint.ndim == ndim and all(n % 2 for n in footprint.shape)
    )
    return as_booleans(footprint) if is_usual else None


def _check_order(seed: Image, mask: Image, erodes: bool) -> None:
    if any(
        (seed[slab] < mask[slab] if erodes else seed[slab] > mask[slab]).any()
        for slab in slabs(mask.shape)
    ):
        side, name = ("greater", "erosion") if erodes else ("less", "dilation")
        raise RefusedValueError(
            f"the seed must be {side} than or equal to the mask for reconstruction by {name}"
        )


def _has_nan(*images: Image) -> bool:
    return any(each.dtype.kind == "f" and np.isnan(each.min()) for each in images)


def _in_color_order(seed: Any, mask: Any, erodes: bool, footprint: Any, options: Options) -> Image:
    if is_masked_array(seed) or is_masked_array(mask) or is_dask_array(seed) or is_dask_array(mask):
        raise RefusedTypeError(
            "reconstruction of colors takes plain arrays, neither masked nor Dask ones"
        )
    seed, mask = as_image(seed), as_image(mask)
    if seed.shape != mask.shape or not np.can_cast(seed.dtype, mask.dtype, "equiv"):
        raise RefusedValueError(
            "seed and mask must agree in shape and dtype, "
            f"but are {seed.shape} {seed.dtype} and {mask.shape} {mask.dtype}"
        )
    request, result = Request(mask.shape, mask.dtype, options), empty_like(mask)
    arranged = [request.arrange(each) for each in (seed, mask, result)]
    cells = _neighbors(
        None if footprint is None else as_image(footprint), arranged[0].ndim - request.is_color
    )
    if cells is None:
        raise RefusedValueError(
            "the footprint must have the image's spatial axes, each of odd length"
        )
    if mask.size:
        if _has_nan(seed, mask):
            raise RefusedValueError("a color with a NaN has no place in the order; replace it")
        for each in arranged[:2]:
            check_values(request, each, None, True, warn_caller)

        def check(marker: Image, ceiling: Image) -> None:  # an erosion's keys are inverted
            _check_order(*((ceiling, marker) if erodes else (marker, ceiling)), erodes)

        reconstruct_in_order(
            request, arranged[0], arranged[1], cells, erodes, arranged[2], check=check
        )
    return result


def reconstruction(
    seed: ArrayLike,
    mask: ArrayLike,
    method: str = "dilation",
    footprint: Any = None,
    offset: Any = None,
    *,
    channel_axis: int | None = None,
    reference: ArrayLike | None = None,
) -> Any:
    """Let `seed` spread as far as `mask` allows.

    Parameters
    ----------
    seed, mask : ndarray
        Of one shape. For dilation the seed is nowhere above the mask; for erosion, below.
    method : {"dilation", "erosion"}, optional
        Whether high values spread, or low ones.
    footprint : ndarray, optional
        The pixels that one spreads to; by default all that touch it.
    offset : ndarray, optional
        The footprint's center, as in scikit-image. Not for colors.
    channel_axis : int, optional
        The axis of RGB or RGBA. Colors are ordered as by ``method="reference"``, and none is new.
    reference : number or color, optional
        The highest color of that order; by default white.

    Returns
    -------
    ndarray
        Floats, as in scikit-image; with `channel_axis` or `reference`, the dtype of `mask`.

    Examples
    --------
    >>> reconstruction(np.array([0, 4, 0, 0, 0]), np.array([3, 5, 6, 1, 7])).tolist()
    [3.0, 4.0, 4.0, 1.0, 1.0]
    """
    erodes = method == "erosion"
    if channel_axis is not None or reference is not None:
        check_choice("method", method, ("dilation", "erosion"))
        if offset is not None:
            raise RefusedValueError(
                "offset does not go with colors; pad the footprint to center it"
            )
        options = Options(channel_axis=channel_axis, method="reference", reference=reference)
        return _in_color_order(seed, mask, erodes, footprint, options)

    start: Any = seed
    limit: Any = mask
    is_usual = is_plain(start) and is_plain(limit) and start.shape == limit.shape and offset is None
    cells = _neighbors(footprint, limit.ndim) if is_usual else None
    if cells is None or method not in ("dilation", "erosion") or _has_nan(start, limit):
        return theirs("reconstruction")(seed, mask, method, footprint, offset)
    _check_order(start, limit, erodes)
    result = np.empty(
        limit.shape, np.float32 if limit.dtype.kind == "f" and limit.itemsize <= 4 else float
    )
    # Rounding keeps the order, so it may come before or after.
    common = np.result_type(start, limit)
    reconstruct_gray(
        start,
        limit,
        cells,
        erodes,
        common if common.itemsize < result.itemsize else result.dtype,
        result,
    )
    return result


def _integer_extrema(image: Image, height: int, cells: NDArray[np.bool_], is_minima: bool) -> Image:
    """Turned so that the extrema are maxima of unsigned integers."""
    dtype = unsigned(image.dtype)
    keys = image.view(dtype) ^ dtype.type(bit_flip(image.dtype, is_minima))
    lowered = np.maximum(keys, height) - height
    reconstruct_gray(lowered, keys, cells, False, dtype, lowered)
    return np.asarray(keys - lowered >= height).view(np.uint8)


def _extrema(name: str, image: Any, h: Any, footprint: Any) -> Any:
    is_minima, is_number = name == "h_minima", isinstance(h, int | float | np.integer | np.floating)
    is_usual = is_plain(image, "iuf") and image.dtype.isnative and is_number and h > 0
    cells = _neighbors(footprint, image.ndim) if is_usual else None
    if cells is not None:
        lowest, highest = image.min(), image.max()
        is_float = image.dtype.kind == "f"
        with np.errstate(all="ignore"):
            if h > highest - lowest:  # this overflows as it does in scikit-image
                return np.zeros(image.shape, np.uint8)
        if is_float and np.isfinite(highest - lowest):
            margin = 2 * np.finfo(image.dtype).resolution * np.abs(image)  # against rounding
            seed = image + h + margin if is_minima else image - h - margin
            rebuilt = reconstruction(seed, image, "erosion" if is_minima else "dilation", cells)
            return ((rebuilt - image if is_minima else image - rebuilt) >= h).view(np.uint8)
        if not is_float and h == int(h) and max(-int(lowest), int(highest)) < _EXACT_IN_FLOAT64:
            return _integer_extrema(image, int(h), cells, is_minima)
    return theirs(name)(image, h, footprint)


def h_maxima(image: ArrayLike, h: float, footprint: Any = None) -> Any:
    """Find the maxima from which every path to a higher one falls by at least `h`.

    Parameters
    ----------
    image : ndarray
        A gray image of any dimension.
    h : number
        The least height, above 0.
    footprint : ndarray, optional
        The neighbors of a pixel; by default all that touch it.

    Returns
    -------
    ndarray of uint8
        1 on those maxima, 0 elsewhere.
    """
    return _extrema("h_maxima", image, h, footprint)


def h_minima(image: ArrayLike, h: float, footprint: Any = None) -> Any:
    """Find the minima from which every path to a lower one rises by at least `h`.

    Parameters
    ----------
    image : ndarray
        A gray image of any dimension.
    h : number
        The least depth, above 0.
    footprint : ndarray, optional
        The neighbors of a pixel; by default all that touch it.

    Returns
    -------
    ndarray of uint8
        1 on those minima, 0 elsewhere.
    """
    return _extrema("h_minima", image, h, footprint)

"""Reconstruction, and the extrema: those of a given height, and all local ones."""

from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import RefusedTypeError, RefusedValueError, warn_caller
from ..._operators.arguments import as_cells
from ..._operators.connected.extrema import h_extrema, local_extrema
from ..._operators.connected.filters import color_reconstruction, gray_reconstruction
from ..._operators.images import Image, as_picture
from ..._operators.request import Request, find_channel_axis
from ..._options import DEFAULT_ALPHA, Options, check_choice
from . import Given, clipped_connectivity, refuse_float16


def neighbors(footprint: Any, ndim: int, offset: Any = None) -> Image:
    """Return the cells that a pixel spreads to, with that pixel in their middle."""
    cells = np.ones((3,) * ndim, bool) if footprint is None else as_cells(footprint, ndim)
    if cells.ndim != ndim or (offset is None and not cells.size % 2):
        raise RefusedValueError(
            f"the footprint must have the image's {ndim} spatial axes, each of odd length"
        )
    if offset is None:
        return cells
    center = np.ravel(offset)
    if (
        center.dtype.kind not in "iu"
        or len(center) != ndim
        or not all(0 <= at < length for at, length in zip(center, cells.shape, strict=True))
    ):
        raise RefusedValueError(
            f"offset must be the index of a cell of the footprint, not {offset}"
        )
    excess = np.subtract(cells.shape, 1) - 2 * center.astype(int)
    return np.pad(cells, [(max(each, 0), max(-each, 0)) for each in excess])


def reconstruction(
    seed: ArrayLike,
    mask: ArrayLike,
    method: str = "dilation",
    footprint: Any = None,
    offset: Any = None,
    *,
    channel_axis: int | Literal["auto"] | None = "auto",
    reference: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Let `seed` spread as far as `mask` allows.

    Parameters
    ----------
    seed, mask : ndarray
        Of one shape. For dilation the seed is nowhere above the mask; for erosion, below.
        A pixel that is masked or NaN in either stays so, and nothing passes through it.
    method : {"dilation", "erosion"}, optional
        Whether high values spread, or low ones.
    footprint : ndarray, optional
        The pixels that one spreads to; by default all that touch it.
    offset : ndarray, optional
        The footprint's center, as in scikit-image. Not for colors.
    channel_axis : "auto", int or None, optional
        The axis of RGB or RGBA, or None for gray. "auto" knows color as `dilation` does.
        Colors are ordered as by ``method="reference"``, and none is new.
    reference : number or color, optional
        The highest color of that order; by default white.
    alpha : {"shape", "carry"}, optional
        Whether a fourth channel ranks first or last.

    Returns
    -------
    ndarray
        Floats, as in scikit-image; for colors or with `reference`, the dtype of `mask`.

    Examples
    --------
    >>> reconstruction([0, 4, 0, 0, 0], [3, 5, 6, 1, 7]).tolist()
    [3.0, 4.0, 4.0, 1.0, 1.0]
    """
    check_choice("method", method, ("dilation", "erosion"))
    check_choice("alpha", alpha, ("shape", "carry"))
    start = Given(as_picture(seed, channel_axis), name="seed")
    limit = Given(as_picture(mask, channel_axis), name="mask")
    options = Options(channel_axis=channel_axis, reference=reference, alpha=alpha)
    axis = find_channel_axis(
        limit.values, options, None if footprint is None else np.ndim(footprint)
    )
    erodes, is_ordered = method == "erosion", axis is not None or reference is not None
    values = start.values, limit.values
    if values[0].shape != values[1].shape or (is_ordered and values[0].dtype != values[1].dtype):
        wanted = "shape and dtype" if is_ordered else "shape"
        found = " and ".join(f"{each.shape} {each.dtype}" for each in values)
        way_out = "" if axis is None else "; for a gray volume pass channel_axis=None"
        raise RefusedValueError(f"seed and mask must agree in {wanted}, but are {found}{way_out}")
    masked = start if limit.mask is None else limit
    if start.mask is not None and limit.mask is not None:
        limit.mask |= start.mask
    if not is_ordered:
        cells = neighbors(footprint, limit.values.ndim, offset)
        return masked.returned(gray_reconstruction(*values, masked.mask, erodes, cells))
    if offset is not None:
        raise RefusedValueError("offset does not go with colors; pad the footprint to center it")
    options = options._replace(channel_axis=axis, method="reference")
    request = Request(limit.values.shape, limit.values.dtype, options)
    cells = neighbors(footprint, request.arrange(limit.values).ndim - request.is_color)
    result = color_reconstruction(*values, masked.mask, erodes, cells, request)
    return masked.returned(result.astype(limit.original.dtype, copy=False))


def _extrema(original: Any, h: Any, footprint: Any, is_minima: bool) -> Any:
    given = Given(original)
    image, height = given.values, h.ravel()[0] if getattr(h, "size", 0) == 1 else h
    if image.dtype.kind == "b":
        raise RefusedTypeError("extrema of a height need numbers; convert the booleans with astype")
    if not isinstance(height, Real | np.bool_):
        raise RefusedTypeError(f"h must be a number, not {h!r}")
    if not float(height) > 0:
        raise RefusedValueError(
            f"h must be above 0, not {h}; for all extrema use local_maxima or local_minima"
        )
    marks = h_extrema(image, given.mask, height, neighbors(footprint, image.ndim), is_minima)
    return given.returned(marks.view(np.uint8))


def h_maxima(image: ArrayLike, h: float, footprint: Any = None) -> Any:
    """Find the maxima from which every path to a higher one falls by at least `h`.

    Parameters
    ----------
    image : ndarray
        A gray image of any dimension. No path leads through a masked pixel or a NaN.
    h : number
        The least height, above 0.
    footprint : ndarray, optional
        The neighbors of a pixel; by default all that touch it.

    Returns
    -------
    ndarray of uint8
        1 on those maxima, 0 elsewhere.
    """
    return _extrema(image, h, footprint, is_minima=False)


def h_minima(image: ArrayLike, h: float, footprint: Any = None) -> Any:
    """Find the minima from which every path to a lower one rises by at least `h`.

    Parameters
    ----------
    image : ndarray
        A gray image of any dimension. No path leads through a masked pixel or a NaN.
    h : number
        The least depth, above 0.
    footprint : ndarray, optional
        The neighbors of a pixel; by default all that touch it.

    Returns
    -------
    ndarray of uint8
        1 on those minima, 0 elsewhere.
    """
    return _extrema(image, h, footprint, is_minima=True)


def _neighborhood(footprint: Any, connectivity: Any, ndim: int) -> Image | int:
    if footprint is None:
        return clipped_connectivity(connectivity, ndim)
    cells = as_cells(footprint, ndim)
    if cells.ndim != ndim:
        raise RefusedValueError(f"the footprint must have the image's number of dimensions, {ndim}")
    if cells.shape != (3,) * ndim:
        raise RefusedValueError(
            f"each dimension size of the footprint must be 3, not {cells.shape}"
        )
    return cells


def _local_extrema(
    image: Any,
    footprint: Any,
    connectivity: Any,
    indices: bool,
    allows_borders: bool,
    is_minima: bool,
) -> Any:
    given = Given(image)
    if min(shape := given.values.shape) >= (1 if allows_borders else 3):
        refuse_float16(given.values)
        around = _neighborhood(footprint, connectivity, len(shape))
        marks = local_extrema(given.values, given.mask, around, allows_borders, is_minima)
    elif (marks := np.zeros(shape, bool)).size:
        warn_caller(
            "maxima can't exist for an image with any dimension smaller 3 if borders aren't allowed"
        )
    return np.nonzero(marks) if indices else given.returned(marks)


def local_maxima(
    image: ArrayLike,
    footprint: Any = None,
    connectivity: int | None = None,
    indices: bool = False,
    allow_borders: bool = True,
) -> Any:
    """Find the plateaus whose neighbors are all lower. A flat image has none.

    Parameters
    ----------
    image : ndarray
        A gray image of any dimension. A masked pixel or a NaN is nobody's neighbor.
    footprint : ndarray, optional
        The neighbors of a pixel, 3 long on each axis, in place of `connectivity`.
    connectivity : int, optional
        Along how many axes at once two neighbors may differ; by default all.
    indices : bool, optional
        Return the indices of the pixels, an array for each axis.
    allow_borders : bool, optional
        Whether a plateau may touch the border.

    Returns
    -------
    ndarray of bool, or tuple of ndarray

    Examples
    --------
    >>> local_maxima([1, 3, 3, 2, 2, 4], indices=True)[0].tolist()
    [1, 2, 5]
    """
    return _local_extrema(image, footprint, connectivity, indices, allow_borders, is_minima=False)


def local_minima(
    image: ArrayLike,
    footprint: Any = None,
    connectivity: int | None = None,
    indices: bool = False,
    allow_borders: bool = True,
) -> Any:
    """Find the plateaus whose neighbors are all higher.

    The arguments and the result are those of `local_maxima`.
    """
    return _local_extrema(image, footprint, connectivity, indices, allow_borders, is_minima=True)

"""The functions of `skimage.segmentation` that lead from a mask to its objects, and our `split`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._engine.regions import touching, watershed as engine
from ..._errors import RefusedTypeError, RefusedValueError
from ..._operators.arguments import parse_spacing
from ..._operators.connected.splitting import Split
from ..._operators.images import Image, absent_pixels
from . import Given, clipped_connectivity, whole
from .extrema import local_minima
from .objects import components_of, label, label_dtype


def _steps(connectivity: Any, offset: Any, ndim: int) -> Image:
    """Return the way to each neighbor."""
    if connectivity is None or not np.ndim(connectivity):
        reach = clipped_connectivity(1 if connectivity is None else connectivity, ndim)
        cells = touching(ndim, reach)
    elif (cells := np.asarray(connectivity, bool)).ndim != ndim:
        raise RefusedValueError(f"connectivity must have the {ndim} axes of the image")
    if offset is None and not all(side % 2 for side in cells.shape):
        raise RefusedValueError("connectivity has an even side, so it needs an offset")
    steps = np.argwhere(cells) - (np.array(cells.shape) // 2 if offset is None else offset)
    return np.asarray(steps[steps.any(-1)])


def _like_image(array: Any, name: str, image: Image) -> Image:
    if np.shape(array) != image.shape:
        raise RefusedValueError(
            f"{name} must have the shape of the image, {image.shape}, not {np.shape(array)}"
        )
    return np.asarray(np.ma.filled(array, 0))


def _markers(given: Given, markers: Any, connectivity: Any, walls: Image | None) -> Image:
    """Make those that are not given as scikit-image does."""
    image = given.values
    if markers is None:
        if np.ndim(connectivity):
            raise RefusedValueError("with an array for connectivity, markers must be given")
        reach = clipped_connectivity(connectivity, image.ndim)
        is_lowest = np.asarray(local_minima(given.original, connectivity=reach))
        return np.asarray(
            label(is_lowest if walls is None else is_lowest & ~walls, 0, False, reach)
        )
    if not isinstance(markers, np.ndarray | list | tuple):
        from skimage.util import regular_seeds

        share = 1 - (0 if walls is None else np.count_nonzero(walls)) / image.size
        return np.asarray(regular_seeds(image.shape, int(markers / (share or 1))))
    markers = _like_image(markers, "markers", image)
    if markers.dtype.kind not in "biu":
        raise RefusedTypeError(f"markers must hold integers, not {markers.dtype}")
    return np.asarray(markers, markers.dtype.newbyteorder("="))


def watershed(
    image: ArrayLike,
    markers: Any = None,
    connectivity: Any = 1,
    offset: Any = None,
    mask: ArrayLike | None = None,
    compactness: float = 0,
    watershed_line: bool = False,
) -> Any:
    """Flood an image from its markers, and give each pixel the label that reaches it first.

    The result is scikit-image's, unless markers with different labels lie at the same value. Then
    the smaller label goes first, so that flipping the inputs flips the result.

    Parameters
    ----------
    image : array_like
        Gray, of any dimension. Low values are flooded first. Masked pixels and NaN are walls.
    markers : array_like of int, or int, optional
        The labels to spread, with 0 elsewhere; or about how many to put on a regular grid.
        By default each local minimum is one.
    connectivity : int or array_like, optional
        Along how many axes at once two neighbors may differ, or the neighbors as ones and zeros.
    offset : array_like, optional
        The index of the center in an array `connectivity`.
    mask : array_like of bool, optional
        Only the pixels where it is true are labeled.
    compactness : float, optional
        Above 0, it favors round basins. scikit-image then does the work.
    watershed_line : bool, optional
        Leave a line of 0 between the basins. scikit-image then does the work.

    Returns
    -------
    ndarray
        With the dtype of `markers`, and 0 where no label arrives.

    Examples
    --------
    >>> watershed([0, 1, 2, 1, 0], [7, 0, 0, 0, 3]).tolist()
    [7, 7, 3, 3, 3]
    """
    given = Given(image)
    values = given.values
    walls = absent_pixels([values], given.mask)
    if mask is not None:
        is_outside = _like_image(mask, "mask", values) == 0
        walls = is_outside if walls is None else walls | is_outside
    steps = _steps(connectivity, offset, values.ndim)
    if not values.size:
        return given.returned(np.zeros(values.shape, np.int32))
    seeds = _markers(given, markers, connectivity, walls)
    if not (compactness or watershed_line):
        return given.returned(engine.watershed(values, seeds, walls, steps))
    from skimage import segmentation

    inside = None if walls is None else ~walls
    arguments = connectivity, offset, inside, compactness, watershed_line
    return given.returned(segmentation.watershed(values, seeds, *arguments))


def split(image: ArrayLike, h: float | None = None, spacing: Any = None) -> Any:
    """Number the objects, and part those that touch at their necks.

    Each peak of the distance to an object's outside gives one part, by a watershed. No pixel is
    lost to a dividing line. Where nothing splits, the result is that of `label`.

    Parameters
    ----------
    image : array_like
        A mask or a label image, of any dimension. Masked pixels and NaN belong to no object.
    h : float, optional
        A peak counts only if it stands more than this above the neck that joins it to a higher one.
        So a larger `h` splits less. By default it is the shortest side of a pixel.
    spacing : float or sequence of float, optional
        The distance between pixels along each axis, in the unit of `h`. By default 1.

    Returns
    -------
    ndarray
        The parts, numbered from 1 in the order of their first pixels: int32 for booleans, and
        otherwise int64.

    Examples
    --------
    >>> rows, columns = np.mgrid[-10:11, -18:19]
    >>> two_disks = rows**2 + (abs(columns) - 8) ** 2 <= 81
    >>> np.bincount(split(two_disks).ravel())[1:].tolist()
    [252, 243]
    """
    given = Given(image)
    values, dtype = given.values, label_dtype(given.values)
    rule = Split.of(h, parse_spacing(spacing, values.ndim, values.ndim))
    parts = rule.on_whole(values, absent_pixels([values], given.mask)) if values.size else values
    return given.returned(parts.astype(dtype, copy=False))


def clear_border(
    labels: ArrayLike,
    buffer_size: int = 0,
    bgval: Any = 0,
    mask: ArrayLike | None = None,
    *,
    out: NDArray[Any] | None = None,
) -> Any:
    """Remove the objects that touch the image's border.

    Parameters
    ----------
    labels : array_like
        A mask or a label image. An object is a connected set of one value.
    buffer_size : int, optional
        Objects within so many further pixels of the border go too.
    bgval : number, optional
        What the removed pixels become. As in scikit-image, so does all background if any of it lies
        at the border.
    mask : array_like of bool, optional
        Remove the objects that reach where this is false, instead of those at the border.
    out : ndarray, optional
        Where to put the result. It may be `labels`.

    Returns
    -------
    ndarray
        With the dtype of `labels`, or `out` if that was given.

    Examples
    --------
    >>> clear_border([4, 4, 0, 4, 7, 0]).tolist()
    [0, 0, 0, 4, 7, 0]
    """
    given = Given(labels, out, "labels")
    result = given.values.astype(given.original.dtype)
    if mask is None:
        width = whole("buffer_size", buffer_size) + 1
        if not 0 < width <= min(result.shape):
            raise RefusedValueError("buffer_size must be from 0 to below the shortest side")
        is_border = np.ones(result.shape, bool)
        is_border[(slice(width, -width),) * result.ndim] = False
    elif (inside := _like_image(mask, "mask", result)).dtype != bool:
        raise RefusedTypeError(f"mask must hold booleans, not {inside.dtype}")
    else:
        is_border = ~inside
    if found := components_of(given, 0, None):
        goes = np.zeros(found.count + 1, bool)
        goes[found.numbers_at(np.flatnonzero(is_border))] = True
        is_cleared = found.painted(goes[found.numbers], outside=int(goes[0]))
        result[is_cleared if given.mask is None else is_cleared & ~given.mask] = bgval
    return given.returned(result)

"""The binary operators. Unlike `dilation`, theirs mirrors the footprint, as SciPy does."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments.checks import check_out
from .._arguments.footprints import cross, is_sequence
from .._arguments.request import Request
from .._composing.outputs import deliver
from .._composing.steps import Steps
from .._engine.element import MOST_CELLS, composed_shape
from .._errors import RefusedValueError, warn_caller
from .._options import Options, check_choice
from .passing import DILATE, ERODE, as_booleans, is_plain

_Steps = Sequence[tuple[Any, int]]


def _by_scipy(image: Any, steps: _Steps, erodes: bool, mode: str) -> Any:
    """scikit-image plans to drop these functions, so rare calls go to what it is built on."""
    from scipy import ndimage

    apply = ndimage.binary_erosion if erodes else ndimage.binary_dilation
    border = mode != "min" if erodes else mode == "max"
    for cells, count in steps:
        # Its other way of repeating overruns memory if the footprint is larger than the image.
        image = apply(image, cells, count, border_value=border, brute_force=True)
    return image


def _is_usual(image: Any, steps: _Steps) -> bool:
    return (
        is_plain(image)
        and all(
            is_plain(cells) and cells.ndim == image.ndim and count > 0 and cells.any()
            for cells, count in steps
        )
        and math.prod(composed_shape([(cells.shape, count) for cells, count in steps]))
        <= MOST_CELLS
    )


def _odd(footprint: Any) -> Any:
    """These operators center an even footprint one cell later than the gray ones."""
    cells = np.asarray(footprint)
    padding = [(0, 1 - length % 2) for length in cells.shape]
    return cells if cells.size % 2 else np.pad(cells, padding)


def _as_steps(footprint: Any, ndim: int) -> _Steps:
    if footprint is None:
        return [(cross(ndim).window.cells, 1)]
    if hasattr(footprint, "__array_interface__"):
        return [(_odd(footprint), 1)]
    if not is_sequence(footprint) or any(isinstance(cells, Sequence) for cells, _ in footprint):
        raise RefusedValueError("footprint must be an array, or a sequence of (array, repetitions)")
    return [(_odd(cells), count) for cells, count in footprint]


def _apply(name: str, image: Any, footprint: Any, out: Any, mode: str, *order: bool) -> Any:
    warn_caller(
        f"`binary_{name}` is deprecated in scikit-image, though it stays in dles_numba. "
        f"Use `skimage.morphology.{name}` instead if your code must run on both.",
        FutureWarning,
    )
    check_choice("mode", mode, ("ignore", "min", "max"))
    steps = _as_steps(footprint, np.ndim(image))
    if out is not None:
        check_out(out, np.shape(image))
    if not _is_usual(image, steps):
        for erodes in order:
            image = _by_scipy(image, steps, erodes, mode)
        return deliver(image, out)
    options = Options(
        steps[0][0] if len(steps) == steps[0][1] == 1 else steps, mode, channel_axis=None
    )
    result = as_booleans(image)
    filters = Steps(Request(result.shape, result.dtype, options))
    for erodes in order[:-1]:
        result = filters.filter(result, None, erodes, mirrored=not erodes)
    return filters.filter(result, out, order[-1], mirrored=not order[-1])


def binary_dilation(
    image: ArrayLike,
    footprint: Any = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "ignore",
) -> Any:
    """Grow the objects.

    Parameters
    ----------
    image : ndarray
        Its nonzero pixels are the objects.
    footprint : ndarray or sequence of (ndarray, int), optional
        By default a cross.
    out : ndarray, optional
        Where to put the result.
    mode : {"ignore", "min", "max"}, optional
        What lies outside the image.

    Returns
    -------
    ndarray of bool
        The result, or `out` if that was given.
    """
    return _apply("dilation", image, footprint, out, mode, DILATE)


def binary_erosion(
    image: ArrayLike,
    footprint: Any = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "ignore",
) -> Any:
    """Shrink the objects.

    Parameters
    ----------
    image : ndarray
        Its nonzero pixels are the objects.
    footprint : ndarray or sequence of (ndarray, int), optional
        By default a cross.
    out : ndarray, optional
        Where to put the result.
    mode : {"ignore", "min", "max"}, optional
        What lies outside the image.

    Returns
    -------
    ndarray of bool
        The result, or `out` if that was given.
    """
    return _apply("erosion", image, footprint, out, mode, ERODE)


def binary_opening(
    image: ArrayLike,
    footprint: Any = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "ignore",
) -> Any:
    """Remove what is smaller than the footprint: erode, then dilate.

    Parameters
    ----------
    image : ndarray
        Its nonzero pixels are the objects.
    footprint : ndarray or sequence of (ndarray, int), optional
        By default a cross.
    out : ndarray, optional
        Where to put the result.
    mode : {"ignore", "min", "max"}, optional
        What lies outside the image.

    Returns
    -------
    ndarray of bool
        The result, or `out` if that was given.
    """
    return _apply("opening", image, footprint, out, mode, ERODE, DILATE)


def binary_closing(
    image: ArrayLike,
    footprint: Any = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "ignore",
) -> Any:
    """Fill gaps smaller than the footprint: dilate, then erode.

    Parameters
    ----------
    image : ndarray
        Its nonzero pixels are the objects.
    footprint : ndarray or sequence of (ndarray, int), optional
        By default a cross.
    out : ndarray, optional
        Where to put the result.
    mode : {"ignore", "min", "max"}, optional
        What lies outside the image.

    Returns
    -------
    ndarray of bool
        The result, or `out` if that was given.
    """
    return _apply("closing", image, footprint, out, mode, DILATE, ERODE)

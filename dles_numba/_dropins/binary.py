"""The binary operators. Unlike `dilation`, theirs mirrors the footprint, as SciPy does."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments.footprints import as_cells, cross, is_sequence
from .._arguments.images import Image, as_booleans
from .._arguments.request import Request
from .._composing.steps import Steps
from .._engine.element import MOST_CELLS, composed_shape
from .._errors import RefusedValueError, warn_caller
from .._options import Options, check_choice
from .given import DILATE, ERODE, Given

_Sequence = Sequence[tuple[Image, int]]


def _odd(footprint: Any, ndim: int) -> Image:
    """Pad a footprint to odd sides. An even one is centered a cell later than in `dilation`."""
    cells = as_cells(footprint, 0)
    if cells.ndim != ndim or not cells.size:
        raise RefusedValueError(
            f"the footprint must have the image's {ndim} axes, none of them empty, "
            f"but its shape is {cells.shape}"
        )
    return cells if cells.size % 2 else np.pad(cells, [(0, 1 - n % 2) for n in cells.shape])


def _as_sequence(footprint: Any, ndim: int) -> _Sequence:
    if footprint is None:
        return [(cross(ndim).window.cells, 1)]
    if hasattr(footprint, "__array_interface__"):
        return [(_odd(footprint, ndim), 1)]
    if not is_sequence(footprint) or any(isinstance(cells, Sequence) for cells, _ in footprint):
        raise RefusedValueError("footprint must be an array, or a sequence of (array, repetitions)")
    return [(_odd(cells, ndim), count) for cells, count in footprint]


def _until_stable(image: Image, step: Callable[[Image], Image]) -> Image:
    """Repeat a step until nothing changes, which is what SciPy does for zero repetitions."""
    # Brent's method finds a cycle of any length: compare with a state that is saved again after
    # each power of two.
    earlier, count = image, 0
    while not np.array_equal(following := step(image), image):
        if np.array_equal(following, earlier):
            raise RefusedValueError(
                "zero repetitions mean until nothing changes, but with this footprint the image "
                "changes forever; pass a number of repetitions"
            )
        image, count = following, count + 1
        earlier = earlier if count & count - 1 else image
    return following


def _filter(image: Image, mask: Image | None, parts: _Sequence, mode: str, erodes: bool) -> Image:
    def once(image: Image, cells: Image) -> Image:
        return _filter(image, mask, [(cells, 1)], mode, erodes)

    is_single = len(parts) == parts[0][1] == 1
    if is_single and not parts[0][0].any():
        return np.full(image.shape, erodes) if mask is None else image.copy()
    if is_single or (
        all(count > 0 and cells.any() for cells, count in parts)
        and math.prod(composed_shape([(cells.shape, n) for cells, n in parts])) <= MOST_CELLS
    ):
        options = Options(parts[0][0] if is_single else parts, mode, channel_axis=None)
        steps = Steps(Request(image.shape, image.dtype, options), mask)
        return steps.filter(image, None, erodes, mirrored=not erodes)
    for cells, count in parts:
        for _ in range(count):
            image, before = once(image, cells), image
            if np.array_equal(image, before):
                break
        if count < 1:
            image = _until_stable(image, functools.partial(once, cells=cells))
    return image


def _apply(name: str, image: Any, footprint: Any, out: Any, mode: str, *order: bool) -> Any:
    warn_caller(
        f"`binary_{name}` is deprecated in scikit-image, though it stays in dles_numba. "
        f"Use `skimage.morphology.{name}` instead if your code must run on both.",
        FutureWarning,
    )
    check_choice("mode", mode, ("ignore", "min", "max"))
    given = Given(image, out)
    parts, result = _as_sequence(footprint, given.values.ndim), as_booleans(given.values)
    for erodes in order if result.size else ():
        result = _filter(result, given.mask, parts, mode, erodes)
    return given.returned(result)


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

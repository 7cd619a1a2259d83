"""The binary operators: with a footprint, which theirs mirror as SciPy does, or with a ball."""

import functools
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._engine.element import MOST_CELLS, composed_shape
from ..._errors import RefusedTypeError, RefusedValueError, warn_caller
from ..._operators.arguments import as_cells, cross, is_sequence
from ..._operators.basics import Basics
from ..._operators.binary import filter_by_ball, repeated
from ..._operators.images import Image, as_booleans
from ..._operators.request import Request
from ..._options import Options, check_choice
from . import DILATE, ERODE, Given, described_as

_Sequence = Sequence[tuple[Image, int]]

_WITH_FOOTPRINT = """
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
_WITH_BALL = """
    Parameters
    ----------
    image : ndarray
        Its nonzero pixels are the objects.
    radius : float
        Of the ball, in the units of `spacing`.
    out : ndarray of bool, optional
        Where to put the result.
    spacing : float or sequence of float, optional
        The distance between pixels along each axis; by default 1.

    Returns
    -------
    ndarray of bool
        The result, or `out` if that was given.
    """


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
        basics = Basics(Request(image.shape, image.dtype, options), mask)
        return basics.filter(image, None, erodes, mirrored=not erodes)
    for cells, count in parts:
        image = repeated(functools.partial(once, cells=cells), image, count)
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
    if result.size:
        for erodes in order:
            result = _filter(result, given.mask, parts, mode, erodes)
    return given.returned(result)


@described_as(_WITH_FOOTPRINT)
def binary_dilation(
    image: ArrayLike,
    footprint: Any = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "ignore",
) -> Any:
    """Grow the objects."""
    return _apply("dilation", image, footprint, out, mode, DILATE)


@described_as(_WITH_FOOTPRINT)
def binary_erosion(
    image: ArrayLike,
    footprint: Any = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "ignore",
) -> Any:
    """Shrink the objects."""
    return _apply("erosion", image, footprint, out, mode, ERODE)


@described_as(_WITH_FOOTPRINT)
def binary_opening(
    image: ArrayLike,
    footprint: Any = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "ignore",
) -> Any:
    """Remove what is smaller than the footprint: erode, then dilate."""
    return _apply("opening", image, footprint, out, mode, ERODE, DILATE)


@described_as(_WITH_FOOTPRINT)
def binary_closing(
    image: ArrayLike,
    footprint: Any = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "ignore",
) -> Any:
    """Fill gaps smaller than the footprint: dilate, then erode."""
    return _apply("closing", image, footprint, out, mode, DILATE, ERODE)


def _as_numbers(value: Any, name: str, shape: tuple[int, ...]) -> Image:
    numbers = np.asarray(float(value) if isinstance(value, Real) else value)
    if numbers.dtype.kind not in "biuf":
        raise RefusedTypeError(f"{name} must be a number, not {value!r}")
    try:
        return np.broadcast_to(numbers, shape) if numbers.ndim else numbers
    except ValueError:
        raise RefusedValueError(
            f"{name} must be one number, or have the shape {shape}, not {numbers.shape}"
        ) from None


def _apply_ball(image: Any, radius: Any, out: Any, spacing: Any, *order: bool) -> Any:
    given = Given(image, out)
    result, ndim = as_booleans(given.values), given.values.ndim
    radius = _as_numbers(radius, "radius", result.shape)
    steps = _as_numbers(1 if spacing is None else spacing, "spacing", (ndim,)).astype(float)
    spacing = tuple(steps.tolist()) if steps.ndim else (float(steps),) * ndim
    if not all(abs(step) < 1e50 for step in spacing):
        raise RefusedValueError(f"spacing must be finite and below 1e50, not {spacing}")
    for erodes in order:
        result = filter_by_ball(result, given.mask, radius, spacing, erodes)
    return given.returned(result)


@described_as(_WITH_BALL)
def isotropic_dilation(
    image: ArrayLike, radius: float, out: NDArray[Any] | None = None, spacing: Any = None
) -> Any:
    """Add what lies within `radius` of an object."""
    return _apply_ball(image, radius, out, spacing, DILATE)


@described_as(_WITH_BALL)
def isotropic_erosion(
    image: ArrayLike, radius: float, out: NDArray[Any] | None = None, spacing: Any = None
) -> Any:
    """Remove what lies within `radius` of the background."""
    return _apply_ball(image, radius, out, spacing, ERODE)


@described_as(_WITH_BALL)
def isotropic_opening(
    image: ArrayLike, radius: float, out: NDArray[Any] | None = None, spacing: Any = None
) -> Any:
    """Remove what a ball of `radius` does not fit into."""
    return _apply_ball(image, radius, out, spacing, ERODE, DILATE)


@described_as(_WITH_BALL)
def isotropic_closing(
    image: ArrayLike, radius: float, out: NDArray[Any] | None = None, spacing: Any = None
) -> Any:
    """Fill the gaps that a ball of `radius` does not fit into."""
    return _apply_ball(image, radius, out, spacing, DILATE, ERODE)

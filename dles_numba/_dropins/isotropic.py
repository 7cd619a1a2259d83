"""Binary operators with a Euclidean ball, which scikit-image takes from a distance transform."""

import functools
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._composing.outputs import deliver, empty_like
from .._engine import running
from .._engine.element import MOST_CELLS
from .._engine.recipe import GRAY, Recipe
from .._engine.regions.distances import squared_distances
from .._layout import thresholds
from .._layout.window import Window
from .passing import DILATE, ERODE, as_booleans, can_receive, is_plain, theirs

Image = NDArray[Any]

_CLEAR_GAP = 1e-9  # relative; far above the rounding of any distance
_CACHED_BALL_CELLS = 2**14


class _Ball(NamedTuple):
    limit: float  # a squared distance well between those inside and outside
    window: Window | None  # unless it is too large to slide


def _distances(offsets: Sequence[Image], spacing: Sequence[float]) -> Image:
    """Round as SciPy does."""
    return np.asarray(
        np.sqrt(
            sum(
                np.square(each * step) for each, step in zip(np.ix_(*offsets), spacing, strict=True)
            )
        )
    )


def _make_ball(radius: float, spacing: tuple[float, ...], lengths: tuple[int, ...]) -> _Ball | None:
    """Return None where two equal distances round to either side: SciPy's choice then decides."""
    distances = _distances([np.arange(length) for length in lengths], spacing)
    orthant = distances <= radius
    inside, outside = (
        distances.max(initial=0, where=orthant),
        distances.min(initial=np.inf, where=~orthant),
    )
    if outside - inside <= _CLEAR_GAP * inside:
        return None
    window = None
    if (
        orthant[..., 0].sum() << orthant.ndim - 1 <= thresholds.MOST_BALL_RUNS
        and orthant.size << orthant.ndim <= MOST_CELLS
    ):
        window = Window.centered(np.pad(orthant, [(n - 1, 0) for n in lengths], "reflect"))
    return _Ball(float(inside + min(outside, 2 * inside + 1)) ** 2 / 4, window)


_cached_ball = functools.lru_cache(32)(_make_ball)


def _steps_of(spacing: Any, ndim: int) -> tuple[float, ...] | None:
    steps = np.asarray(1.0 if spacing is None else spacing)
    if steps.dtype.kind not in "iuf" or steps.shape not in ((), (ndim,)):
        return None
    result = tuple(np.broadcast_to(steps, ndim).astype(float).tolist())
    return result if all(1e-50 < step < 1e50 for step in result) else None


def _near_nothing(shape: tuple[int, ...], radius: float, spacing: tuple[float, ...]) -> Image:
    """Where no pixel is a target, SciPy measures to one just before the first corner."""
    lengths = [
        min(length, int(radius / step) + 2) for length, step in zip(shape, spacing, strict=True)
    ]
    offsets = [np.arange(length) + (axis == 0) for axis, length in enumerate(lengths)]
    result = np.zeros(shape, bool)
    result[tuple(map(slice, lengths))] = _distances(offsets, spacing) <= radius
    return result


def _filter(
    image: Image, radius: float, spacing: tuple[float, ...], ball: _Ball, erodes: bool
) -> Image:
    if image.all() if erodes else not image.any():
        return _near_nothing(image.shape, radius, spacing) != erodes  # type: ignore[no-any-return]
    if ball.window is None or ball.window.cells.size > 4 * image.size + _CACHED_BALL_CELLS:
        squares = squared_distances(image != erodes, spacing)
        return squares > ball.limit if erodes else squares <= ball.limit
    result = empty_like(image)
    running.apply(running.Images(image, result), ball.window, Recipe(GRAY, "ignore"), erodes)
    return result


def _apply(name: str, image: Any, radius: Any, out: Any, spacing: Any, *order: bool) -> Any:
    is_usual = (
        is_plain(image)
        and isinstance(radius, Real)
        and 0 <= float(radius) < 1e50
        and can_receive(out, image)
    )
    ball = None
    if is_usual and (steps := _steps_of(spacing, image.ndim)):
        lengths = tuple(
            min(n, int(radius / step) + 2) for n, step in zip(image.shape, steps, strict=True)
        )
        make = _cached_ball if math.prod(lengths) <= _CACHED_BALL_CELLS else _make_ball
        ball = make(float(radius), steps, lengths)
    if ball is None:
        return theirs(f"isotropic_{name}")(image, radius, out, spacing)
    assert steps is not None
    result = as_booleans(image)
    for erodes in order:
        result = _filter(result, float(radius), steps, ball, erodes)
    return deliver(result, out)


def isotropic_dilation(
    image: ArrayLike, radius: float, out: NDArray[Any] | None = None, spacing: Any = None
) -> Any:
    """Add what lies within `radius` of an object.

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
    return _apply("dilation", image, radius, out, spacing, DILATE)


def isotropic_erosion(
    image: ArrayLike, radius: float, out: NDArray[Any] | None = None, spacing: Any = None
) -> Any:
    """Remove what lies within `radius` of the background.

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
    return _apply("erosion", image, radius, out, spacing, ERODE)


def isotropic_opening(
    image: ArrayLike, radius: float, out: NDArray[Any] | None = None, spacing: Any = None
) -> Any:
    """Remove what a ball of `radius` does not fit into.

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
    return _apply("opening", image, radius, out, spacing, ERODE, DILATE)


def isotropic_closing(
    image: ArrayLike, radius: float, out: NDArray[Any] | None = None, spacing: Any = None
) -> Any:
    """Fill the gaps that a ball of `radius` does not fit into.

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
    return _apply("closing", image, radius, out, spacing, DILATE, ERODE)

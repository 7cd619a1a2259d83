"""From the `footprint` and `structure` arguments to windows."""

import functools
import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import engine
from .rule import GRAY, Rule
from .window import CACHED_CELLS, Window

MOST_CELLS = 2**24


class Element:
    """A structuring element: windows, each to be applied some number of times."""

    def __init__(self, steps: Sequence[tuple[Window, int]]) -> None:
        self.steps = tuple(steps)
        self.ndim = len(steps[0][0].shape)
        self.is_flat = steps[0][0].lifts is None
        _check_size(_composed_shape([(window.shape, count) for window, count in steps]))

    @functools.cached_property
    def applied_steps(self) -> tuple[tuple[Window, int], ...]:
        """The steps as scikit-image applies them to a gray image: the first at least once."""
        (first, count), *others = self.steps
        steps = (first, max(count, 1)), *others
        return tuple(
            (w, min(n, 1) if w.mask.size == 1 and self.is_flat else n) for w, n in steps if n
        )

    @functools.cached_property
    def radius(self) -> tuple[int, ...]:
        """How far along each axis one dilation can move a value."""
        return tuple(
            sum(window.radius[axis] * count for window, count in self.applied_steps)
            for axis in range(self.ndim)
        )

    @functools.cached_property
    def window(self) -> Window:
        """All steps as one window."""
        (window, count), *others = self.steps
        if count == 1 and not others:
            return window
        total = Window(np.ones((1,) * self.ndim, bool), (0,) * self.ndim)
        for window, count in self.steps:
            if self.is_flat and window.mask.all():
                shape = _composed_shape([(window.shape, count)])
                total = _sum(total, Window(np.ones(shape, bool), [count * r for r in window.reach]))
            else:
                total = functools.reduce(_sum, [window] * count, total)
        return total

    def repeated(self, times: int) -> "Element":
        if times == 1:
            return self
        return Element([(window, count * times) for window, count in self.steps])


def _sum(first: Window, second: Window) -> Window:
    """Return the Minkowski sum, by dilating one window with the other."""
    padding = list(zip(second.reach, second.mirrored.reach, strict=True))
    reach = [a + b for a, b in zip(first.reach, second.reach, strict=True)]
    canvas: NDArray[Any] = np.pad(first.mask, padding)
    if second.lifts is not None:
        lifts = 0.0 if first.lifts is None else np.pad(first.lifts, padding)
        canvas = np.where(canvas, lifts, -np.inf)
    total = np.empty_like(canvas)
    engine.apply(canvas, total, second.mirrored, Rule(GRAY, "ignore"), erodes=False)
    return Window(total, reach) if second.lifts is None else Window(total > -np.inf, reach, total)


def _composed_shape(steps: Sequence[tuple[tuple[int, ...], int]]) -> tuple[int, ...]:
    return tuple(
        1 + sum((shape[axis] - 1) * count for shape, count in steps)
        for axis in range(len(steps[0][0]))
    )


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_CELLS:
        raise ValueError(
            f"the footprint is too large: it spans {shape}, more than 2**24 cells; "
            "use a smaller one, or shrink the image first"
        )


def _as_array(value: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"{name} must be a rectangular array, or a sequence of (array, repetitions) pairs"
        ) from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold booleans or real numbers, not {array.dtype}")
    _check_size(array.shape)
    return array


def _as_mask(footprint: Any, image_ndim: int) -> NDArray[np.bool_]:
    array = _as_array(footprint, "footprint")
    is_plain = not isinstance(footprint, np.ndarray)
    if (array.ndim == 0 and image_ndim) or (is_plain and array.ndim == 1 and (array > 1).any()):
        raise ValueError(
            f"footprint must be an array of ones and zeros, not the size {footprint!r}; "
            "build one with footprint_rectangle or disk"
        )
    return np.atleast_1d(array != 0)


def _window(mask: NDArray[np.bool_], lifts: NDArray[np.float64] | None = None) -> Window:
    if not mask.any():
        raise ValueError("All-zero footprint is not supported: set at least one of its cells")
    return Window.centered(mask, lifts)


@functools.lru_cache(maxsize=128)
def _cached_element(steps: tuple[tuple[tuple[int, ...], bytes, int], ...]) -> Element:
    return Element(
        [(_window(np.frombuffer(cells, bool).reshape(shape)), n) for shape, cells, n in steps]
    )


def _flat_element(steps: Sequence[tuple[NDArray[np.bool_], int]]) -> Element:
    if len({mask.ndim for mask, _ in steps}) > 1:
        raise ValueError("the footprints of a sequence must all have the same number of axes")
    if any(count < 0 for _, count in steps):
        raise ValueError("the repetitions in a footprint sequence must not be negative")
    shape = _composed_shape([(mask.shape, count) for mask, count in steps])
    _check_size(shape)
    if math.prod(shape) > CACHED_CELLS:
        return Element([(_window(mask), count) for mask, count in steps])
    return _cached_element(tuple((mask.shape, mask.tobytes(), count) for mask, count in steps))


def _is_sequence(footprint: Any) -> bool:
    return (
        isinstance(footprint, Sequence)
        and len(footprint) > 0
        and all(
            isinstance(step, Sequence)
            and len(step) == 2
            and isinstance(step[1], Integral)
            and (isinstance(step[0], Sequence) or np.ndim(step[0]) > 0)
            for step in footprint
        )
    )


def _non_flat_element(footprint: Any, structure: Any, image_ndim: int) -> Element:
    lifts = _as_array(structure, "structure")
    if lifts.dtype.kind in "iu" and lifts.size and max(-int(lifts.min()), int(lifts.max())) > 2**53:
        raise ValueError("the offsets in structure must be at most 2**53 in size")
    lifts = lifts.astype(np.float64)
    if _is_sequence(footprint):
        raise ValueError("structure needs one footprint array; use footprint_from_sequence")
    mask = np.ones(lifts.shape, bool) if footprint is None else _as_mask(footprint, image_ndim)
    if mask.shape != lifts.shape or not lifts.ndim:
        raise ValueError(
            f"structure must be an array shaped like the footprint, {mask.shape}, not {lifts.shape}"
        )
    mask = mask & (lifts != -np.inf)
    if not np.isfinite(lifts[mask]).all():
        raise ValueError("structure must be finite, or -inf for cells outside the footprint")
    return Element([(_window(mask, np.where(mask, lifts, 0.0)), 1)])


def parse_element(footprint: Any, structure: Any, image_ndim: int) -> Element | None:
    """Return the element that the arguments describe, or None for the default."""
    if structure is not None:
        return _non_flat_element(footprint, structure, image_ndim)
    if footprint is None:
        return None
    steps = footprint if _is_sequence(footprint) else [(footprint, 1)]
    return _flat_element([(_as_mask(each, image_ndim), int(count)) for each, count in steps])


@functools.cache
def cross(ndim: int) -> Element:
    """Return scikit-image's default: the center and its nearest neighbors."""
    shape = (3,) * max(ndim, 1)
    _check_size(shape)
    mask = np.zeros(shape, bool)
    for axis in range(len(shape)):
        mask[tuple(slice(None) if other == axis else 1 for other in range(len(shape)))] = True
    return Element([(_window(mask), 1)])

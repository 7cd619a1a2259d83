"""Checks of single arguments, each with an error that names the cause and the way out."""

import functools
import math
import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.element import Element, check_size, composed_shape
from .._engine.window import CACHED_CELLS, Window
from .._errors import RefusedTypeError, RefusedValueError
from .._image.info import white
from .._options import HEX_COLOR
from .images import as_booleans, is_masked_array


def check_dtype(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c":
        raise RefusedTypeError(
            f"Complex type not supported: {name} must be real; use abs() or .real"
        )
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise RefusedTypeError(
            f"{name} must be an array of booleans, integers, or floats of at most 64 bits, "
            f"not {dtype}; convert it with astype, or read it first if it is a file"
        )


def check_out(out: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(out, np.ndarray):
        raise RefusedTypeError(f"out must be a NumPy array or None, not {type(out).__name__}")
    check_dtype(out.dtype, "out")
    if out.shape != shape:
        raise RefusedValueError(f"out must have the image's shape {shape}, not {out.shape}")
    if not out.flags.writeable:
        raise RefusedValueError("out is read-only; pass a writable array, or None")


def _numbers(value: Any, name: str, dtype: np.dtype[Any]) -> list[Any]:
    """Return a number or a color as Python numbers, which hold 64-bit integers exactly."""
    if isinstance(value, str) and re.fullmatch(HEX_COLOR, value):
        top = white(dtype)
        parts = bytes.fromhex(value[1:])
        return [n / 255 if dtype.kind == "f" else (2 * n * top + 255) // 510 for n in parts]
    items = np.asarray(value, object).tolist()
    items = items if isinstance(items, list) else [items]
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    if not all(isinstance(item, Real) for item in items):
        raise RefusedTypeError(f"{name} must be a number or a color, not {value!r}")
    return items


def _check_range(value: Any, dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "f":
        highest: Any = float(np.finfo(dtype).max)
        lowest = -highest
    else:
        lowest, highest = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, white(dtype))
    if not lowest <= value <= highest:
        raise RefusedValueError(
            f"{name}={value} does not fit the image's dtype {dtype.name}; "
            f"pass a value from {lowest} to {highest}"
        )


def parse_cval(
    cval: Any, dtype: np.dtype[Any], channels: int, is_color: bool, has_alpha: bool
) -> NDArray[Any]:
    """Return `cval` for each channel. Fractions are cut off for integers, as in scikit-image."""
    values = _numbers(cval, "cval", dtype)
    if has_alpha and len(values) == 3:
        values.append(white(dtype))
    if len(values) not in (1, channels):
        expected = "a number" if channels == 1 else f"a number or {channels} numbers"
        raise RefusedValueError(f"cval must be {expected} for this image, not {cval!r}")
    for index, value in enumerate(values):
        is_finite = isinstance(value, int) or math.isfinite(value)
        if is_finite and dtype.kind != "f":
            values[index] = min(int(value), 1) if dtype.kind == "b" else int(value)
        if is_finite or dtype.kind != "f":
            _check_range(values[index], dtype, "cval")
        elif is_color and not math.isnan(value):
            raise RefusedValueError(
                "cval must not be infinite for a color image; use mode='ignore'"
            )
    return np.array(values * (channels // len(values)), dtype)


def parse_reference(reference: Any, dtype: np.dtype[Any]) -> tuple[Any, ...]:
    values = [white(dtype)] if reference is None else _numbers(reference, "reference", dtype)
    if len(values) not in (1, 3):
        raise RefusedValueError(
            f"reference must be a gray level or three numbers, RGB, not {reference!r}"
        )
    for value in values:
        _check_range(value, dtype, "reference")
    if dtype.kind in "iu" and dtype.itemsize > 2:
        if any(value != int(value) for value in values):
            raise RefusedValueError(f"reference must be whole numbers for {dtype.name}; round it")
        values = [int(value) for value in values]
    return tuple(values * (3 // len(values)))


def check_structure(element: Element, dtype: np.dtype[Any]) -> None:
    weights = element.steps[0][0].weights
    if weights is None:
        return
    if dtype.kind == "b":
        raise RefusedTypeError(
            "structure needs an image of numbers; convert the boolean one with astype"
        )
    if dtype.kind == "f":
        _check_range(float(np.abs(weights).max()), dtype, "structure")
    elif (weights != np.rint(weights)).any():
        raise RefusedValueError(
            f"structure must hold whole numbers for a {dtype.name} image; "
            "round it, or convert the image to floats"
        )


def check_center(element: Element) -> None:
    if not element.window.has_center:
        raise RefusedValueError(
            "for method 'labels' the footprint must hold its own center; set that cell"
        )


def parse_spacing(spacing: Any, axes: int, image_axes: int) -> tuple[float, ...]:
    """Return the distance between pixels along each of the last `axes`."""
    steps = np.asarray(1 if spacing is None else spacing)
    if steps.dtype.kind not in "iuf":
        raise RefusedTypeError(f"spacing must be a number, or one for each axis, not {spacing!r}")
    if steps.shape not in ((), (axes,), (max(image_axes, axes),)):
        raise RefusedValueError(
            f"spacing must have a number for each of the {axes} axes, not {spacing!r}"
        )
    steps = np.broadcast_to(steps, steps.size if steps.ndim else axes)[-axes:].astype(float)
    if not ((steps > 1e-100) & (steps < 1e100)).all():
        raise RefusedValueError(f"spacing must be positive and finite, not {spacing!r}")
    return tuple(steps.tolist())


def _as_array(value: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(value.filled(0) if is_masked_array(value) else value)
    except ValueError:
        raise RefusedValueError(
            f"{name} must be a rectangular array, or a sequence of (array, repetitions) pairs"
        ) from None
    if array.dtype.kind not in "biuf":
        raise RefusedTypeError(f"{name} must hold booleans or real numbers, not {array.dtype}")
    check_size(array.shape)
    return array


def as_cells(footprint: Any, image_ndim: int) -> NDArray[np.bool_]:
    array = _as_array(footprint, "footprint")
    is_plain = not isinstance(footprint, np.ndarray)
    if (array.ndim == 0 and image_ndim) or (is_plain and array.ndim == 1 and (array > 1).any()):
        raise RefusedValueError(
            f"footprint must be an array of ones and zeros, not the size {footprint!r}; "
            "build one with footprint_rectangle or disk"
        )
    return np.atleast_1d(as_booleans(array).copy())


def _window(cells: NDArray[np.bool_], weights: NDArray[np.float64] | None = None) -> Window:
    if not cells.any():
        raise RefusedValueError(
            "All-zero footprint is not supported: set at least one of its cells"
        )
    return Window.centered(cells, weights)


@functools.lru_cache(maxsize=128)
def _cached_element(steps: tuple[tuple[tuple[int, ...], bytes, int], ...]) -> Element:
    return Element(
        [(_window(np.frombuffer(raw, bool).reshape(shape)), n) for shape, raw, n in steps]
    )


def _flat_element(steps: Sequence[tuple[NDArray[np.bool_], int]]) -> Element:
    if len({cells.ndim for cells, _ in steps}) > 1:
        raise RefusedValueError(
            "the footprints of a sequence must all have the same number of axes"
        )
    if any(count < 0 for _, count in steps):
        raise RefusedValueError("the repetitions in a footprint sequence must not be negative")
    shape = composed_shape([(cells.shape, count) for cells, count in steps])
    check_size(shape)
    if math.prod(shape) > CACHED_CELLS:
        return Element([(_window(cells), count) for cells, count in steps])
    return _cached_element(tuple((cells.shape, cells.tobytes(), count) for cells, count in steps))


@functools.lru_cache(maxsize=128)
def _array_element(
    shape: tuple[int, ...], dtype: np.dtype[Any], raw: bytes, image_ndim: int
) -> Element:
    """Parse a plain array. The result is cached, since parsing takes longer than a small image."""
    return _flat_element([(as_cells(np.frombuffer(raw, dtype).reshape(shape), image_ndim), 1)])


def is_sequence(footprint: Any) -> bool:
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


def centered_as_in_scipy(footprint: Any, image_ndim: int) -> Any:
    """Make even sides odd. SciPy's filters take the later of two middle cells for the center."""
    if is_sequence(footprint):
        return footprint
    cells = as_cells(footprint, image_ndim)
    padding = [(0, 1 - length % 2) for length in cells.shape]
    return np.pad(cells, padding) if any(after for _, after in padding) else cells


def _non_flat_element(footprint: Any, structure: Any, image_ndim: int) -> Element:
    weights = _as_array(structure, "structure")
    if (
        weights.dtype.kind in "iu"
        and weights.size
        and max(-int(weights.min()), int(weights.max())) > 2**53
    ):
        raise RefusedValueError("the offsets in structure must be at most 2**53 in size")
    weights = weights.astype(np.float64)
    if is_sequence(footprint):
        raise RefusedValueError("structure needs one footprint array; use footprint_from_sequence")
    cells = np.ones(weights.shape, bool) if footprint is None else as_cells(footprint, image_ndim)
    if cells.shape != weights.shape or not weights.ndim:
        raise RefusedValueError(
            "structure must be an array shaped like the footprint, "
            f"{cells.shape}, not {weights.shape}"
        )
    cells = cells & (weights != -np.inf)
    if is_masked_array(structure):
        cells &= ~np.ma.getmaskarray(structure)
    if not np.isfinite(weights[cells]).all():
        raise RefusedValueError("structure must be finite, or -inf for cells outside the footprint")
    return Element([(_window(cells, np.where(cells, weights, 0.0)), 1)])


def parse_element(footprint: Any, structure: Any, image_ndim: int) -> Element | None:
    """Return the element that the arguments describe, or None for the default."""
    if structure is not None:
        return _non_flat_element(footprint, structure, image_ndim)
    if footprint is None:
        return None
    if (
        type(footprint) is np.ndarray
        and footprint.size <= CACHED_CELLS
        and footprint.dtype.kind in "biuf"
    ):
        return _array_element(footprint.shape, footprint.dtype, footprint.tobytes(), image_ndim)
    steps = footprint if is_sequence(footprint) else [(footprint, 1)]
    return _flat_element([(as_cells(each, image_ndim), int(count)) for each, count in steps])


@functools.cache
def cross(ndim: int) -> Element:
    """Return scikit-image's default: the center and its nearest neighbors."""
    shape = (3,) * max(ndim, 1)
    check_size(shape)
    cells = np.zeros(shape, bool)
    for axis in range(len(shape)):
        cells[tuple(slice(None) if other == axis else 1 for other in range(len(shape)))] = True
    return Element([(_window(cells), 1)])

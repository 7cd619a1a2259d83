"""Checks of the arguments, each with an error that names the cause and the way out."""

import math
import re
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.element import Element
from .._errors import RefusedTypeError, RefusedValueError
from .._options import HEX_COLOR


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


def white(dtype: np.dtype[Any]) -> Any:
    return np.iinfo(dtype).max if dtype.kind in "iu" else 1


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

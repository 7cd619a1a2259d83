"""Telling the calls that we speed up from those that are passed on."""

import importlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

ERODE, DILATE = True, False


def theirs(name: str) -> Any:
    return getattr(importlib.import_module("skimage.morphology"), name)


def is_plain(array: Any, kinds: str = "biuf") -> bool:
    """Return whether it is a NumPy array of real numbers, with an axis and a pixel."""
    return (
        type(array) in (np.ndarray, np.memmap)
        and array.dtype.kind in kinds
        and array.itemsize <= 8
        and min(array.size, array.ndim) > 0
    )


def can_receive(out: Any, image: NDArray[Any], kinds: str = "biuf") -> bool:
    return out is None or (
        is_plain(out, kinds) and out.shape == image.shape and out.flags.writeable
    )


def as_booleans(image: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(image if image.dtype.kind == "b" else image != 0)

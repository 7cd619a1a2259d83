"""A drop-in for `scipy.ndimage`, with its results to the bit. Nothing is taken for color here.

The names below are ours. Every other name, and any call with a rare argument, goes to SciPy.
"""

import importlib as _importlib
import typing as _typing

from ._compat.scipy import binary as _binary, gray as _gray
from ._compat.scipy.composed import (
    binary_closing as binary_closing,
    binary_dilation as binary_dilation,
    binary_erosion as binary_erosion,
    binary_opening as binary_opening,
    binary_propagation as binary_propagation,
    black_tophat as black_tophat,
    grey_closing as grey_closing,
    grey_dilation as grey_dilation,
    grey_erosion as grey_erosion,
    grey_opening as grey_opening,
    morphological_gradient as morphological_gradient,
    or_scipys as _or_scipys,
    white_tophat as white_tophat,
)

maximum_filter = _or_scipys(_gray.maximum_filter)
minimum_filter = _or_scipys(_gray.minimum_filter)
median_filter = _or_scipys(_gray.median_filter)
percentile_filter = _or_scipys(_gray.percentile_filter)
rank_filter = _or_scipys(_gray.rank_filter)
binary_fill_holes = _or_scipys(_binary.binary_fill_holes)
label = _or_scipys(_binary.label)
distance_transform_edt = _or_scipys(_binary.distance_transform_edt)


def __getattr__(name: str) -> _typing.Any:
    if name == "__all__" or not name.startswith("__"):
        return getattr(_importlib.import_module("scipy.ndimage"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__getattr__("__all__")})

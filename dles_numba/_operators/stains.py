"""Unmixing the stains of a bright-field slide (Ruifrok and Johnston, 2001)."""

import functools
import math
from typing import Any

import numpy as np

from .._engine.arrays import slabs
from .._image.info import white
from .._parameters import STAIN
from .basics import Basics
from .images import Image
from .step import composes

_ABSORPTIONS = (0.65, 0.70, 0.29), (0.07, 0.99, 0.11), (0.27, 0.57, 0.78)
"""How much red, green and blue each stain absorbs, in the order of `STAIN.choices`."""
_DARKEST = 1e-6  # as in scikit-image, this share of white has the density 1


def _densities(samples: Image) -> Image:
    shares = np.multiply(samples, 1 / white(samples.dtype), dtype=np.float64)
    return np.asarray(np.log(np.maximum(shares, _DARKEST)) / math.log(_DARKEST))


@functools.cache
def _weights(stain: str) -> Image:
    return np.asarray(np.linalg.inv(_ABSORPTIONS)[:, STAIN.choices.index(stain)])


@functools.cache
def _tables(stain: str, dtype: np.dtype[Any]) -> Image:
    """Return what each value of each channel adds to a stain."""
    return np.outer(_weights(stain), _densities(np.arange(white(dtype) + 1, dtype=dtype)))


@composes("unmix", radii=0, copies=0)
def _unmix(basics: Basics, image: Image, out: None, stain: str) -> Image:
    result, dtype = np.empty(image.shape[:-1], np.float32), basics.request.dtype
    has_tables = dtype.kind == "u" and dtype.itemsize <= 2
    for slab in slabs(result.shape):
        channels = np.moveaxis(image[slab], -1, 0)
        if has_tables:
            red, green, blue = map(np.take, _tables(stain, dtype), channels)
        else:
            red, green, blue = map(np.multiply, _weights(stain), map(_densities, channels))
        result[slab] = np.maximum(red + green + blue, 0)
    return result

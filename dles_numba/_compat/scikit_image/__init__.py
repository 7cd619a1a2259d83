"""Further functions of `skimage.morphology`, with its signatures and its results.

On rare input it can crash, hang or be wrong, so nothing is passed on to it.
"""

import math
import textwrap
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from ..._errors import RefusedTypeError
from ..._jit.compiling import Function
from ..._operators.arguments import check_dtype, check_out
from ..._operators.images import Image, as_image, deliver, values_and_mask, with_mask

ERODE, DILATE = True, False


def described_as(sections: str) -> Callable[[Function], Function]:
    """Add to a function's summary the sections of the docstring that it shares with others."""

    def describe(function: Function) -> Function:
        function.__doc__ = f"{function.__doc__}\n{textwrap.dedent(sections)}"
        return function

    return describe


def whole(name: str, value: Any, rounded: Callable[[Any], int] = math.floor) -> int:
    """Round a count, and keep it within what a kernel can take."""
    if type(value) is int and 0 <= value < 2**53:
        return value
    if not isinstance(value, int | Real | np.bool_ | np.ndarray) or math.isnan(value):
        raise RefusedTypeError(f"{name} must be a number, not {value!r}")
    return rounded(min(max(float(value), -1), 2**60))


def clipped_connectivity(connectivity: Any, ndim: int) -> int:
    """Return along how many axes at once neighbors may differ. None stands for all."""
    return ndim if connectivity is None else min(max(whole("connectivity", connectivity), 1), ndim)


def refuse_float16(image: Image) -> None:
    """Raise as scikit-image's `flood` and local extrema do, since programs may expect that."""
    if image.dtype == np.float16:
        raise RefusedTypeError("dtype of `image` is float16 which is not supported; use float32")


class Given:
    """A checked image. Its `values` are in native byte order, and have at least one axis."""

    def __init__(self, image: Any, out: Any = None, name: str = "image") -> None:
        self.original, self._out = as_image(image), out
        values, mask = values_and_mask(self.original)
        # scikit-image computes long doubles in float64 too.
        dtype = np.dtype(float) if values.dtype.char == "g" else values.dtype
        dtype = dtype if dtype.isnative else dtype.newbyteorder("=")
        check_dtype(dtype, name)
        if out is not None:
            check_out(out, values.shape)
        self.values: Image = np.array(values, dtype, copy=None, ndmin=1)
        self.mask: Image | None = None if mask is None else np.atleast_1d(mask).copy()

    def objects(self) -> Image:
        """Flag the nonzero pixels. A masked one is background."""
        objects = self.values if self.values.dtype.kind == "b" else self.values != 0
        return objects if self.mask is None else objects & ~self.mask

    def returned(self, result: Image) -> Any:
        """Return the result as the caller expects it: in `out`, and with the image's mask."""
        shape, mask = self.original.shape, self.mask
        if not shape:
            result, mask = result.reshape(shape), None if mask is None else mask.reshape(shape)
        if self._out is not None:
            deliver(result, np.asarray(self._out))
            result = self._out
        return with_mask(result, mask, self.original)

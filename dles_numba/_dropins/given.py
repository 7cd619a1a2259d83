"""An image on its way into a further function, and the result on its way out."""

from typing import Any

import numpy as np

from .._arguments.checks import check_dtype, check_out
from .._arguments.images import Image, as_image, values_and_mask
from .._composing.outputs import deliver, with_mask

ERODE, DILATE = True, False


class Given:
    """`values` are in native byte order, and like `mask` have at least one axis."""

    def __init__(self, image: Any, out: Any = None, name: str = "image") -> None:
        self.original, self._out = as_image(image), out
        values, mask = values_and_mask(self.original)
        # scikit-image computes long doubles in float64 too.
        dtype = np.dtype(float) if values.dtype.char == "g" else values.dtype.newbyteorder("=")
        check_dtype(dtype, name)
        if out is not None:
            check_out(out, values.shape)
        self.values: Image = np.atleast_1d(values.astype(dtype, copy=False))
        self.mask: Image | None = None if mask is None else np.atleast_1d(mask).copy()

    def returned(self, result: Image) -> Any:
        """Return the result as the caller expects it: in `out`, and with the image's mask."""
        shape, mask = self.original.shape, self.mask
        if not shape:
            result, mask = result.reshape(shape), None if mask is None else mask.reshape(shape)
        if self._out is not None:
            deliver(result, np.asarray(self._out))
            result = self._out
        return with_mask(result, mask, self.original)

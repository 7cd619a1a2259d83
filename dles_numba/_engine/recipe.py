"""What a dilation or an erosion does apart from its window, and the codes that it may work on."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_PROBES = 24


class Code(NamedTuple):
    """A sample is a number of `bits`, times `multiplier`, over `divisor`."""

    bits: int
    multiplier: float = 1.0
    divisor: float = 1.0


_FOR_INTEGERS = (Code(8), Code(8, 257.0), Code(16))
_FOR_FLOATS = (
    Code(8),
    Code(8, 1 / 255),
    Code(8, 1.0, 255.0),
    Code(16),
    Code(16, 1 / 65535),
    Code(16, 1.0, 65535.0),
)


def arithmetic_for(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.float32 if dtype.itemsize <= (4 if dtype.kind == "f" else 2) else np.float64)


@functools.cache
def _table(dtype: np.dtype[Any]) -> tuple[tuple[Code, ...], NDArray[Any]]:
    codes: tuple[Code, ...] = _FOR_FLOATS if dtype.kind == "f" else _FOR_INTEGERS
    codes = tuple(
        each for each in codes if dtype.kind != "i" or dtype.itemsize > 2 or each == Code(8)
    )
    rows = [
        (2**bits - 1, multiplier, divisor, divisor / multiplier)
        for bits, multiplier, divisor in codes
    ]
    return codes, np.array(rows, arithmetic_for(dtype)).T[..., np.newaxis]


@functools.lru_cache(128)
def _places(size: int) -> NDArray[np.int64]:
    """Choose pixels to look at. Steps of the golden ratio avoid repeating a row or a column."""
    return (np.arange(1, _PROBES + 1) * 0.6180339887498949 % 1 * size).astype(np.int64)


def guess_codes(image: NDArray[Any], mask: NDArray[Any] | None) -> tuple[Code, ...]:
    """Return the smallest codes that fit a few pixels. Two that round alike may both fit."""
    if image.itemsize == 1:
        return (Code(8),)
    codes, (largest, multiplier, divisor, inverse) = _table(image.dtype)
    samples = image.flat[_places(image.size)]
    samples = samples if mask is None else samples[~mask.flat[_places(image.size)]]
    with np.errstate(all="ignore"):
        nearest = np.minimum(np.abs(np.rint(samples * inverse)), largest)
        fits = ((nearest * multiplier / divisor == samples) | (samples != samples)).all(-1).tolist()
    fitting = list(itertools.compress(codes, fits)) or ([Code(16)] if image.itemsize == 2 else [])
    return tuple([code for code in fitting if code.bits == fitting[0].bits])


def looks_patchy(image: NDArray[Any]) -> bool:
    """Guess whether most colors repeat their neighbor's, as they do after a dilation."""
    places, channels = _places(image.size), image.shape[-1]  # the first pixel meets the last
    return bool((image.flat[places] == image.flat[places - channels]).sum() > _PROBES / 3)


GRAY, LABELS = "gray", "labels"
WITHOUT_COLOR = GRAY, LABELS
"""The methods that take each sample on its own."""

MAJORITY = "majority"

SHAPE, EVEN, CARRIED = "shape", "even", "carried"
"""What alpha does. `EVEN` is a quicker `SHAPE`, which gives up the tiles where alpha varies."""


class Recipe(NamedTuple):
    method: str
    """`GRAY`, `LABELS`, "dles", "les", "reference" or "projected"."""
    mode: str
    fill: bytes = b""
    """For `mode="constant"`, the value or color in native byte order."""
    distance: str = "mhyab"
    reference: tuple[float, ...] = ()
    rejects_infinity: bool = False
    alpha: str | None = None
    """If the last of four channels is alpha: `SHAPE`, `EVEN` or `CARRIED`."""
    codes: tuple[Code, ...] = ()
    """How the samples may stand for small whole numbers. "dles" tries them in turn."""
    is_patchy: bool = False
    """Whether windows seem to hold few distinct colors, which favors the champions of "dles"."""
    may_screen: bool = True
    """Whether "projected" tries float32 first. It gives up the tiles with extreme values."""

    statistic: float | str | None = None
    """In place of the maximum: a percentile from 0 to 100, or for `GRAY` the `MAJORITY`."""
    has_gaps: bool = True
    """Whether a statistic allows for absent samples. If not, it gives up the tiles with any."""

    @property
    def has_channels(self) -> bool:
        """Whether the last axis of the images holds channels."""
        return self.method not in WITHOUT_COLOR or self.alpha is not None

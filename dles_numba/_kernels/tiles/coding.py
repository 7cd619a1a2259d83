"""A picture of 8 or 16 bits that is stored in a wider dtype, as its small whole numbers."""

from typing import NamedTuple

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import kernel
from ..._simd import (
    LANES,
    Lanes,
    any_lane,
    convert,
    load,
    maximum,
    minimum,
    reinterpret,
    rint,
    store,
)
from .keys import Plane


class Coding(NamedTuple):
    """A sample is `code * multiplier / divisor`, rounded as in `like`, an array of floats."""

    multiplier: float
    divisor: float
    largest: float
    like: Plane


@inline
def _decoded(codes: Lanes, coding: Coding, samples: Plane) -> Lanes:
    values = codes * coding.multiplier
    return convert(values if coding.divisor == 1.0 else values / coding.divisor, samples)


@kernel
def to_codes(samples: Plane, size: int, coding: Coding, raw: Plane, codes: Plane) -> None:
    """Raise unless `from_codes` gives back every bit. `raw` is unsigned, as wide as a sample."""
    inverse = coding.divisor / coding.multiplier
    for index in range(0, size, LANES):
        values = load(samples, index)
        nearest = minimum(
            maximum(rint(convert(values, coding.like) * inverse), 0.0), coding.largest
        )
        if any_lane(
            reinterpret(_decoded(nearest, coding, samples), raw) != reinterpret(values, raw)
        ):
            raise ValueError
        store(codes, index, convert(convert(nearest, np.int32), codes))


@kernel
def from_codes(codes: Plane, size: int, coding: Coding, samples: Plane) -> None:
    for index in range(0, size, LANES):
        values = convert(convert(load(codes, index), np.int32), coding.like)
        store(samples, index, _decoded(values, coding, samples))

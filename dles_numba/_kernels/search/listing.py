"""Listing the set lanes of a mask, with no branch."""

from typing import Any

from ..._jit.compiling import inline
from ..._simd import count_bits, set_bits, store
from ..tiles.keys import Plane


@inline
def append_lanes(found: Plane, count: int, mask: Any, first: Any) -> int:
    """Append `first` plus the number of each set bit of `mask`."""
    store(found, count, set_bits(mask & 255) + first)
    store(found, count + count_bits(mask & 255), set_bits(mask >> 8) + (first + 8))
    return count + count_bits(mask)  # type: ignore[no-any-return]

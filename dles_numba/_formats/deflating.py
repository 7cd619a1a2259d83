"""Deflate, as fast as is possible without making a file much larger.

ISA-L is several times as fast as zlib and libdeflate. On most photographs it compresses about as
well, but on graphics and masks much worse. So a sample of the data decides.
"""

import zlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from .._jit.threads import thread_count
from .._workers import map_on_threads

try:
    from isal import isal_zlib
except ImportError:  # it has no wheel for this platform
    fast_zlib: Any = zlib
else:
    fast_zlib = isal_zlib

FAST_LEVEL = 1
"""For `fast_zlib`, which has the interface of `zlib`."""

Compress = TypeVar("Compress", bound=Callable[[Any], Any])


def fastest_within(
    excess: float, candidates: Sequence[Compress], samples: Sequence[Any]
) -> Compress:
    """Return the first whose output is at most so many times as large as that of the last."""

    def size(compress: Compress) -> int:
        return sum(len(compress(sample)) for sample in samples)

    sizes = map_on_threads(size, candidates, thread_count())
    return next(each for each, n in zip(candidates, sizes, strict=True) if n <= excess * sizes[-1])

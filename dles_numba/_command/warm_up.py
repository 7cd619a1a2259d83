"""`dles warm-up`: compile the common kernels ahead of their first use."""

import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .. import _operators
from .._errors import RefusedValueError
from .._jit import cache
from .._jit.driver import compile_drivers
from .._options import METHODS


def _calls(dtype: str) -> Iterator[Callable[[], object]]:
    # 8-bit, 16-bit and other values have kernels of their own, as have three sizes of footprint.
    for channels, value in itertools.product(((), (3,), (4,)), (0, 1000, math.pi)):
        image = np.full((256, 256, *channels), value).astype(dtype)
        for side in (3, 9, 63):
            for mode in ("reflect", "ignore"):
                yield functools.partial(_operators.closing, image, np.ones((side, side)), mode=mode)
            yield functools.partial(_operators.closing, np.ma.array(image), np.ones((side, side)))
            yield functools.partial(_operators.closing, image, np.ones((side, side)), distance="1h")
            yield functools.partial(
                _operators.closing, image, np.ones((side, side)), method="projected"
            )
        yield functools.partial(_operators.closing, image, alpha="shape")
        yield functools.partial(_operators.closing, image.astype(image.dtype.newbyteorder()))
        yield functools.partial(_operators.toggle_contrast, image)
        for method in METHODS:
            white = 1 if method == "reference" else None
            yield functools.partial(_operators.closing, image, method=method, reference=white)


def warm_up(dtypes: Sequence[str], say: Callable[[str], None]) -> None:
    folder = cache.folders()[1]
    if folder is None:
        raise RefusedValueError("no cache folder can be written; set NUMBA_CACHE_DIR to one")
    compile_drivers()
    for dtype in dtypes:
        started = time.perf_counter()
        for call in _calls(dtype):
            call()
        say(f"{dtype}: ready after {time.perf_counter() - started:.1f} s")
    say(f"The cache is in {folder}")

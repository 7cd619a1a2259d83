"""`dles warm-up`: compile the common kernels ahead of their first use."""

import functools
import itertools
import math
import subprocess
import sys
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .. import morphology, ndimage
from .._errors import RefusedValueError
from .._jit import compiling
from .._jit.threads import compile_drivers, thread_count
from .._options import COLOR_METHODS
from .._run.memory import usable_memory
from .._workers import current_stop, map_on_threads

Call = Callable[[], object]

_BYTES_PER_PROCESS = 10**9

# It finds the very package that we are, and leaves Ctrl-C to us.
_PROGRAM = f"""
import sys
sys.path[:] = sys.argv[3:]
import signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
from {__name__} import _compile
_compile(*sys.argv[1:3])
"""

_ON_ANY_IMAGE = (
    "diameter_opening",
    "max_tree",
    "max_tree_local_maxima",
    "skeletonize",
    "thin",
    "medial_axis",
    "convex_hull_image",
    "convex_hull_object",
)
_OF_NDIMAGE = (
    "binary_closing",
    "binary_propagation",
    "binary_fill_holes",
    "label",
    "distance_transform_edt",
)


def _images(dtype: str) -> Iterator[Any]:
    # 8-bit, 16-bit and other values have kernels of their own.
    for channels, value in itertools.product(((), (3,), (4,)), (0, 1000, math.pi)):
        yield (image := np.full((256, 256, *channels), value).astype(dtype))
        if channels == (4,):  # and so has an alpha that varies
            yield image * np.tri(256, dtype=image.dtype)[..., np.newaxis]


def _closings(dtype: str, **options: Any) -> Iterator[Call]:
    # So have three sizes of footprint.
    for image, side in itertools.product(_images(dtype), (3, 9, 63)):
        closing = functools.partial(morphology.closing, footprint=np.ones((side, side)), **options)
        yield functools.partial(closing, image)
        yield functools.partial(closing, image, mode="ignore")
        yield functools.partial(closing, np.ma.array(image))


def _other_options(dtype: str) -> Iterator[Call]:
    for image in _images(dtype):
        yield functools.partial(morphology.closing, image, alpha="carry")
        yield functools.partial(morphology.closing, image.astype(image.dtype.newbyteorder()))
        yield functools.partial(morphology.toggle_contrast, image)
        for method in COLOR_METHODS:
            white = 1 if method == "reference" else None
            yield functools.partial(morphology.closing, image, method=method, reference=white)


def _rank_filters(dtype: str) -> Iterator[Call]:
    # The small boxes each have a network of their own, and the others take the three further ways.
    footprints = *(np.ones((side, side)) for side in (3, 5, 13, 31)), np.tri(41)
    for image, footprint in itertools.product(_images(dtype), footprints):
        for function in (morphology.median, morphology.majority):
            yield functools.partial(function, image[:80, :80], footprint)
            yield functools.partial(function, np.ma.masked_equal(image[:80, :80], 0), footprint)


def _further_calls(dtype: str) -> Iterator[Call]:
    """Each of the further functions, on an image that is cut into parts and on one that is not."""
    gray = (np.indices((1100, 1000)).sum(0) // 100 % 7).astype(dtype)
    corner, color = gray[:40, :200], np.stack([gray[:40, :200]] * 3, -1)
    for image in (gray, corner):
        yield functools.partial(morphology.label, image)
        yield functools.partial(morphology.area_opening, image)
        yield functools.partial(morphology.remove_small_holes, image > 0)
        if gray.dtype.kind != "f":
            yield functools.partial(morphology.remove_small_objects, image)
        for name in _OF_NDIMAGE:
            yield functools.partial(getattr(ndimage, name), image)
    yield functools.partial(morphology.expand_labels, corner)
    yield functools.partial(morphology.fill_holes, corner)
    yield functools.partial(morphology.sieve, corner, 9)
    yield functools.partial(morphology.split, corner)
    yield functools.partial(morphology.watershed, corner)
    if gray.dtype.kind in "iu":
        yield functools.partial(
            morphology.regionprops_table, corner, corner, ["perimeter", "intensity_mean"]
        )
    for cells in (None, np.eye(3)):
        yield functools.partial(morphology.closing, corner, cells, method="labels")
    for name in _ON_ANY_IMAGE:
        yield functools.partial(getattr(morphology, name), corner)
    for image, axis in ((corner, None), (color, -1)):
        yield functools.partial(morphology.area_closing, image, channel_axis=axis)
        yield functools.partial(morphology.reconstruction, image, image, channel_axis=axis)
        yield functools.partial(morphology.closing_by_reconstruction, image)
    for cells in (np.ones((3, 3)), np.eye(3)):
        yield functools.partial(morphology.flood, corner, (0, 0), footprint=cells)
        yield functools.partial(morphology.local_minima, corner, cells)
    if dtype != "bool":
        yield functools.partial(morphology.h_maxima, corner, 1)
    yield functools.partial(morphology.skeletonize, corner, method="lee")
    yield functools.partial(morphology.skeletonize, color)
    yield functools.partial(morphology.isotropic_closing, corner, 2)
    yield functools.partial(ndimage.grey_closing, corner, 3, mode="constant")
    for mode in ("ignore", "min"):
        yield functools.partial(morphology.binary_closing, corner, mode=mode)


# The calls of one family share most of their kernels, and share few with any other.
_FAMILIES: dict[str, Callable[[str], Iterator[Call]]] = {
    "further": _further_calls,
    "default": _closings,
    "distances": functools.partial(_closings, distance="1h"),
    "projected": functools.partial(_closings, method="projected"),
    "ranks": _rank_filters,
    "options": _other_options,
}


def _compile(dtype: str, family: str) -> None:
    compile_drivers()
    with warnings.catch_warnings(action="ignore"):
        for call in _FAMILIES[family](dtype):
            call()


def warm_up(dtypes: Sequence[str], say: Callable[[str], None]) -> None:
    """Numba compiles one function at a time, so each core gets a process."""
    folder = compiling.folders()[1]
    if folder is None:
        raise RefusedValueError("no cache folder can be written; set NUMBA_CACHE_DIR to one")
    jobs = list(itertools.product(dict.fromkeys(dtypes), _FAMILIES))
    count = max(min(thread_count(), len(jobs), usable_memory() // _BYTES_PER_PROCESS), 1)
    pending, lock, started = Counter(dtype for dtype, _ in jobs), threading.Lock(), time.monotonic()

    def compile_job(job: tuple[str, str]) -> None:
        dtype, process = job[0], subprocess.Popen([sys.executable, "-c", _PROGRAM, *job, *sys.path])
        with current_stop().holding(lambda: None, process.kill):
            if status := process.wait():
                raise RefusedValueError(f"compiling for {dtype} ended with status {status}")
        with lock:
            pending[dtype] -= 1
            if not pending[dtype]:
                say(f"{dtype}: ready after {time.monotonic() - started:.1f} s")

    map_on_threads(compile_job, jobs, count)
    say(f"The cache is in {folder}")

"""Speeding up SciPy and scikit-image in a program that does not know of us.

This file lists the functions that we take over, with what each gains, and counts their calls.
Nothing here imports NumPy before the program does, or Numba before a call gains by it.
"""

import collections
import contextlib
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._errors import require

TESTED = {"scipy": ("1.13", "1.14", "1.15", "1.16", "1.17", "1.18"), "skimage": ("0.26", "0.27")}
"""The minor versions that have passed `tests/compat/accelerate/`."""


class Target(NamedTuple):
    ours: str | None = None
    """Where in `_compat` our function of that name is. With None, it only calls other targets."""
    nanoseconds: Callable[..., float] = lambda image, **others: 0
    """What we save on each pixel of a call. The estimates are low rather than high."""


def _is_plain(cells: Any) -> bool:
    """Tell whether NumPy can count the cells without an error."""
    import numpy as np

    try:
        return np.asarray(cells).dtype.kind in "biuf"
    except ValueError:  # lists of several lengths
        return False


def _for_window(image: Any, size: Any, footprint: Any, **others: Any) -> float:
    """SciPy treats a box axis by axis, and any other footprint cell by cell."""
    import numpy as np

    require(footprint is None or _is_plain(footprint), "an unusual footprint")
    return 10 if footprint is None or np.all(footprint) else 3 + int(np.count_nonzero(footprint))


def _for_rank(image: Any, size: Any, footprint: Any, **others: Any) -> float:
    """SciPy selects among all cells of each window. A size is taken to be for two axes."""
    import numpy as np

    require(_is_plain(size if footprint is None else footprint), "an unusual footprint")
    cells = (
        np.prod(np.resize(size, 2), dtype=float)
        if footprint is None
        else np.count_nonzero(footprint)
    )
    return 5 * float(cells)


def _for_repetitions(image: Any, structure: Any, iterations: Any, **others: Any) -> float:
    """We pass over the whole image for each, but SciPy only visits the pixels that change."""
    import numpy as np

    require(isinstance(iterations, int | np.integer), "unusual iterations")
    require(structure is None or _is_plain(structure), "an unusual footprint")
    if iterations < 1:
        return 5
    first = 5 + (0 if structure is None else math.sqrt(np.count_nonzero(structure)))
    return float(first - (iterations - 1) * (0.1 + 50_000 / image.size))


def _along_rows(nanoseconds: float) -> Callable[..., float]:
    """Short rows, such as the three channels of a pixel, gain nothing from our runs."""
    return lambda image, **others: nanoseconds if image.shape[-1] >= 32 else 0


def _of_scikit_image(nanoseconds: float, *names: str) -> dict[str, Target]:
    return dict.fromkeys(names, Target("accelerate.scikit_image", _along_rows(nanoseconds)))


def _composed(names: str) -> dict[str, Target]:
    return dict.fromkeys(names.split(), Target())


_GRAY = Target("scipy.gray", _for_window)
_RANK = Target("scipy.gray", _for_rank)
_BINARY = Target("scipy.binary", _for_repetitions)

TARGETS = {
    "scipy.ndimage._filters": {
        **dict.fromkeys(("maximum_filter", "minimum_filter"), _GRAY),
        **dict.fromkeys(("median_filter", "percentile_filter", "rank_filter"), _RANK),
    },
    "scipy.ndimage._measurements": {"label": Target("scipy.binary", _along_rows(3))},
    "scipy.ndimage._morphology": {
        "grey_dilation": _GRAY,
        "grey_erosion": _GRAY,
        "binary_dilation": _BINARY,
        "binary_erosion": _BINARY,
        "binary_fill_holes": Target("scipy.binary", lambda image, **others: 20),
        "distance_transform_edt": Target("scipy.binary", lambda image, **others: 60),
        **_composed("grey_opening grey_closing white_tophat black_tophat morphological_gradient"),
        **_composed("binary_opening binary_closing binary_propagation"),
    },
    "skimage.filters._median": _composed("median"),
    "skimage.measure._label": _of_scikit_image(3, "label"),
    "skimage.segmentation._expand_labels": _of_scikit_image(80, "expand_labels"),
    "skimage.segmentation._watershed": _of_scikit_image(100, "watershed"),
    "skimage.morphology.gray": _composed(
        "dilation erosion opening closing white_tophat black_tophat"
    ),
    "skimage.morphology.binary": _composed(
        "binary_dilation binary_erosion binary_opening binary_closing"
    ),
    "skimage.morphology.isotropic": _of_scikit_image(60, "isotropic_dilation", "isotropic_erosion")
    | _composed("isotropic_opening isotropic_closing"),
    "skimage.morphology.grayreconstruct": _of_scikit_image(200, "reconstruction"),
    "skimage.morphology.extrema": _of_scikit_image(8, "local_maxima")
    | _composed("local_minima h_maxima h_minima"),
    "skimage.morphology.misc": _of_scikit_image(8, "remove_small_objects")
    | _composed("remove_small_holes"),
    "skimage.morphology.max_tree": _of_scikit_image(
        1000,
        "max_tree",
        "max_tree_local_maxima",
        "area_opening",
        "area_closing",
        "diameter_opening",
        "diameter_closing",
    ),
    "skimage.morphology._skeletonize": _of_scikit_image(8, "skeletonize")
    | _of_scikit_image(200, "thin", "medial_axis"),
    "skimage.morphology.convex_hull": _of_scikit_image(30, "convex_hull_image")
    | _of_scikit_image(200, "convex_hull_object"),
}
"""By the module that defines them. Not `flood`: on a small region, theirs is much faster."""

# From scikit-image 0.27 on, its modules hold copies of these, and it calls the originals itself.
ORIGINS = {
    name.replace("skimage", "_skimage2").replace(".max_tree", "._max_tree"): name
    for name in TARGETS
    if name.startswith("skimage")
}


def say(text: str) -> None:
    """Print to standard error. A warning could end a program that treats those as errors."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(f"dles_numba: {text}\n")


class Tally:
    def __init__(self) -> None:
        # By function, and by the reason for passing on, which is empty for our own calls.
        self._calls: collections.Counter[tuple[str, str]] = collections.Counter()
        self._seconds: collections.defaultdict[tuple[str, str], float] = collections.defaultdict(
            float
        )

    def add(self, function: str, reason: str, seconds: float) -> None:
        self._calls[function, reason] += 1
        self._seconds[function, reason] += seconds

    def __str__(self) -> str:
        if not self._calls:
            return "this process called none of the functions that we accelerate"
        width = max(len(function) for function, _ in self._calls)
        lines = ["the calls of this process", f"{'function':{width}}    calls  seconds  by"]
        for (function, reason), calls in sorted(self._calls.items()):
            by = f"passed on: {reason}" if reason else "ours"
            lines.append(
                f"{function:{width}} {calls:8} {self._seconds[function, reason]:8.3f}  {by}"
            )
        return "\n".join(lines)

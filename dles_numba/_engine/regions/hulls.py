"""Convex hulls in an image of two axes."""

import numpy as np

from ..._jit.linking import STOP
from ..._jit.threads import run_once
from ..._kernels.regions.hulls import Objects, fill_hulls
from .components import Components, Runs
from .keys import Image, flat, sorted_places

_WORST_SECONDS = 5e-8  # for each pixel


def _filled(objects: Objects, shape: tuple[int, ...]) -> Image:
    out, chains = np.zeros(shape, np.uint8), np.empty((2, 2 * shape[0] + 2, 2), np.int64)
    run_once(fill_hulls, objects, chains, out, STOP, seconds=_WORST_SECONDS * out.size)
    return out.view(bool)


def _is_on_one_line(starts: Image, ends: Image, width: int) -> bool:
    rows, columns = np.divmod(np.concatenate([starts, ends - 1]).astype(np.int64), width)
    rows, columns = rows - rows[0], columns - columns[0]
    return not (rows * columns[-1] - columns * rows[-1]).any()


def hull_of_all(runs: Runs, has_margin: bool, has_border: bool) -> Image | None:
    """Fill the hull of all runs, of which there must be one. Return None if it has no area."""
    starts, ends = runs.places()
    if not has_margin and _is_on_one_line(starts, ends, runs.shape[1]):
        return None
    objects = Objects(np.zeros_like(starts), starts, ends, int(has_margin), int(has_border))
    return _filled(objects, runs.shape)


def hulls_of_each(found: Components) -> Image:
    order = sorted_places(flat(found.numbers))
    numbers, starts, ends = (each[order] for each in (found.numbers, *found.places()))
    return _filled(Objects(numbers, starts, ends, 1, 1), found.shape)

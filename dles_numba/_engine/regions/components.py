"""Connected components: removing the small ones, and filling their holes or convex hulls."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import RefusedValueError, warn_caller
from ..._jit.linking import STOP
from ..._jit.threads import run_once, run_parts
from ..._kernels.regions import components
from ..._kernels.regions.components import WORD, Objects, fill_hulls
from ..._workers import current_stop
from .. import thresholds
from ..arrays import long_rows_last, part_starts, place_dtype, unsigned
from . import NO_FLAGS, Image, flat, flat_steps, padded_places, sorted_places, touching

_SMALL_TABLE = 2**22  # counts of labels
_WORST_SECONDS = 5e-9  # for each pixel and neighboring row


@functools.cache
def _earlier_rows(ndim: int, connectivity: int) -> NDArray[np.int64]:
    """Return the steps to each earlier row that can touch one, and whether corners count there."""
    steps = [
        each for each in itertools.product((-1, 0, 1), repeat=ndim - 1) if each < (0,) * (ndim - 1)
    ]
    rows = [
        (*each, sum(map(abs, each)) < connectivity)
        for each in steps
        if sum(map(abs, each)) <= connectivity
    ]
    return np.array(rows, np.int64).reshape(-1, ndim)


class Runs:
    """The stretches of equal values along the rows of an image of booleans or integers."""

    def __init__(
        self, image: Image, background: int | None = 0, absent: Image | None = None
    ) -> None:
        """The image is not empty. Background and absent pixels belong to no run."""
        self.shape, self._pixels = image.shape, flat(image)
        self._seconds, width = _WORST_SECONDS * image.size, image.shape[-1]
        self._has_one_value = image.dtype.kind == "b" and background is not None
        count, per_row = image.size // width, -(-width // WORD)
        bands = part_starts(count, thresholds.COMPONENT_BAND_PIXELS // width)
        words = np.zeros((3, count * per_row + 1), np.int64)
        self._rows = components.Rows(width, bands, words[0], words[1], words[2])
        value = np.array([] if background is None else [background], image.dtype)
        flags = NO_FLAGS if absent is None else flat(absent)
        self._on_bands(components.find_runs, self._pixels, value.view(self._pixels.dtype), flags)
        self.run_count = int(np.add.accumulate(words[2], out=words[2])[-1])
        self._place_dtype = place_dtype(image.size)

    def _on_bands(self, step: Any, *arguments: Any, effort: int = 1) -> None:
        count = len(self._rows.bands) - 1
        run_parts(step, count, self._rows, *arguments, seconds=effort * self._seconds)

    def places(self) -> tuple[Image, Image]:
        """Return the flat place of each run's first pixel, and of the one after its last."""
        starts, ends = np.empty((2, self.run_count), self._place_dtype)
        run_once(components.list_runs, self._rows, starts, ends)
        return starts, ends

    def painted(self, values: Image, out: Image | None = None, outside: int = 0) -> Image:
        """Give each run its value. `out` is in C order, and may be the image itself."""
        out = np.empty(self.shape, values.dtype) if out is None else out
        if self.run_count:
            self._on_bands(components.paint_runs, flat(values), outside, flat(out))
        else:
            out[...] = outside
        return out


class Components(Runs):
    """The connected components, numbered from 1 in the order of their first pixels."""

    def __init__(
        self,
        image: Image,
        connectivity: int,
        background: int | None = 0,
        absent: Image | None = None,
    ) -> None:
        super().__init__(image, background, absent)
        self.numbers = np.zeros(self.run_count, self._place_dtype)
        """For each run, the number of its component."""
        neighbors, shape = _earlier_rows(image.ndim, connectivity), self.shape[:-1]
        pixels = self._pixels[:0] if self._has_one_value else self._pixels
        arguments = pixels, self.numbers, np.array(shape, np.int64), neighbors
        self._on_bands(components.join_runs, *arguments, 0, STOP, effort=len(neighbors) + 1)
        if len(self._rows.bands) > 2:
            reach = sum(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
            seconds = self._seconds * len(neighbors) * reach / int(self._rows.bands[1])
            run_parts(components.join_runs, 1, self._rows, *arguments, reach, STOP, seconds=seconds)
        self.count: int = run_once(components.number_components, self.numbers)

    def sizes(self) -> Image:
        """Return the count of pixels for each number."""
        sizes = np.zeros(self.count + 1, self._place_dtype)
        run_once(components.count_pixels, self._rows, self.numbers, sizes)
        return sizes

    def numbers_at(self, places: Any) -> Image:
        """Return the components' numbers at some flat indices, with 0 for the background."""
        runs = np.array(places, np.int64)
        run_once(components.find_runs_at, self._rows, runs.reshape(-1))
        return np.asarray(self.numbers[runs] * (runs >= 0) if self.run_count else runs + 1)

    def firsts(self) -> Image:
        """Return the flat place of the first pixel for each number, and 0 for the number 0."""
        is_first = np.diff(np.maximum.accumulate(self.numbers), prepend=0) > 0
        return np.append(0, self.places()[0][is_first]).astype(np.int64)

    def across(self, axis: int, index: int) -> Image:
        """Return the numbers at one index of an axis, with 0 for the background."""
        sides = [[index] if n == axis else range(side) for n, side in enumerate(self.shape)]
        return self.numbers_at(np.ravel_multi_index(np.ix_(*sides), self.shape).squeeze(axis))

    def touch(self, faces: Iterable[tuple[int, int]]) -> NDArray[np.bool_]:
        """Flag the numbers that lie on any of some faces, each given by an axis and an index."""
        flags = np.zeros(self.count + 1, bool)
        for axis, index in faces:
            flags[self.across(axis, index)] = True
        return flags

    def walls(self, image: Image, is_wanted: Image, connectivity: int) -> tuple[Image, Image]:
        """For each wanted number, return the lowest and the highest bits around it, apart from 0.

        Where there are none, those are all ones, and 0.
        """
        padded = np.pad(image + 0 if image.dtype.kind == "f" else image, 1)  # -0.0 becomes 0.0
        steps = flat_steps(np.argwhere(touching(image.ndim, connectivity)) - 1, padded.shape)
        values, (starts, ends) = flat(padded), self.places()
        moved = padded_places(starts, self.shape)
        highest = np.zeros(self.count + 1, values.dtype)
        runs, lowest = (moved, moved + (ends - starts), self.numbers), ~highest
        run_once(components.find_walls, runs, steps, values, flat(is_wanted), lowest, highest)
        return lowest, highest


def without_small_components(
    original: NDArray[np.bool_], value: bool, most: int, connectivity: int
) -> NDArray[np.bool_]:
    """Return a copy in which those of `value` that have at most `most` pixels are inverted."""
    order = long_rows_last(original.shape)
    found = Components(original.transpose(order), connectivity, int(not value))
    results = found.sizes() > most if value else found.sizes() <= most
    return _turned_back(found.painted(results.take(found.numbers), outside=int(not value)), order)


def with_holes_filled(objects: NDArray[np.bool_], connectivity: int) -> NDArray[np.bool_]:
    """Return a copy with only the background that reaches the border."""
    order = long_rows_last(objects.shape)
    found = Components(objects.transpose(order), connectivity, 1)
    faces = ((axis, end) for axis, length in enumerate(found.shape) for end in (0, length - 1))
    return _turned_back(found.painted(~found.touch(faces)[found.numbers], outside=1), order)


def values_around(is_hole: Image, image: Image, connectivity: int) -> tuple[Image, Image]:
    """For each pixel of a hole, return the value around that hole, and whether it is the only one.

    Zeros do not count. With nothing else around it, the value is 0.
    """
    found = Components(is_hole, connectivity)
    lowest, highest = found.walls(image, np.ones(found.count + 1, bool), connectivity)
    numbers = found.numbers_at(np.flatnonzero(is_hole))
    return highest[numbers].view(image.dtype), (lowest >= highest)[numbers]


def _turned_back(image: Image, order: list[int]) -> Image:
    """Undo a transposition, and return the image in C order."""
    if order == sorted(order):
        return image
    return np.ascontiguousarray(image.transpose([*map(order.index, range(image.ndim))]))


def without_small_labels(labels: NDArray[Any], most: int) -> NDArray[Any]:
    """Return a copy in which the labels that have at most `most` pixels are 0."""
    result = np.array(labels, order="C")
    samples = result.reshape(-1).view(unsigned(labels.dtype))
    largest = int(samples.max())
    if largest > np.iinfo(labels.dtype).max:
        raise RefusedValueError("labels must not be negative; number the objects anew with label")
    if largest == 1:
        warn_caller("Only one label was provided; did you mean to use a boolean array?")
    if largest < max(samples.size, _SMALL_TABLE):
        run_once(components.clear_small_labels, samples, np.zeros(largest + 1, np.int64), most)
    else:  # a table of all numbers up to the largest would outgrow the image
        _, places, sizes = np.unique(samples, return_inverse=True, return_counts=True)
        samples[(sizes <= most)[places]] = 0
    return result


_WORST_HULL_SECONDS = 5e-8  # for each pixel


def _filled(objects: Objects, shape: tuple[int, ...]) -> Image:
    out, chains = np.zeros(shape, np.uint8), np.empty((2, 2 * shape[0] + 2, 2), np.int64)
    run_once(fill_hulls, objects, chains, out, STOP, seconds=_WORST_HULL_SECONDS * out.size)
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


def hull_in_space(runs: Runs, has_margin: bool, tolerance: float) -> Image | None:
    """Like `hull_of_all`, for more than two axes. A pixel may lie outside by `tolerance`."""
    from scipy.spatial import ConvexHull, QhullError

    (starts, ends), ndim = runs.places(), len(runs.shape)
    points = np.transpose(np.unravel_index(np.union1d(starts, ends - 1), runs.shape)).astype(float)
    corners = tuple(slice(int(each.min()), int(each.max()) + 1) for each in points.T)
    if has_margin:
        with contextlib.suppress(
            QhullError
        ):  # fewer points are quicker, but flat ones have no hull
            points = points[ConvexHull(points).vertices]
        sides = np.concatenate([np.eye(ndim), -np.eye(ndim)]) / 2
        points = (points[:, np.newaxis] + sides).reshape(-1, ndim)
    try:
        faces = ConvexHull(points).equations
    except QhullError:
        return None
    hull, places = np.zeros(runs.shape, bool), np.ogrid[corners]
    hull[corners] = True
    for *normal, offset in np.unique(faces, axis=0):
        current_stop().check()
        hull[corners] &= sum(map(np.multiply, normal, places), offset) < tolerance
    return hull


def hulls_of_each(found: Components) -> Image:
    order = sorted_places(flat(found.numbers))
    numbers, starts, ends = (each[order] for each in (found.numbers, *found.places()))
    return _filled(Objects(numbers, starts, ends, 1, 1), found.shape)

"""Measuring labeled objects: sums that add up across blocks, and the measures that follow."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._image.lazy import cut
from ..._jit.threads import run_once, thread_count
from ..._kernels.regions import measuring
from ..._kernels.regions.measuring import MARGIN, SHARES, ObjectRuns, exact_product, exact_sum
from ..._workers import map_on_threads
from .. import thresholds
from . import Image, flat
from .components import Runs

Pair = tuple[Image, Image]
"""A number in twice the precision: rounded, and what that lacks."""


class Sums(NamedTuple):
    """Each array has a row for each label, in rising order. `measuring.py` of the kernels fills it.

    A last axis of length 2 holds a `Pair`.
    """

    labels: Image
    moments: Image
    steps: Image
    """Of the outline: down, across and diagonally."""
    values: Image
    first: Image
    """The lowest index along each axis."""
    last: Image
    lowest: Image
    """The lowest value of each channel."""
    highest: Image

    @classmethod
    def of_nothing(cls, labels: Image, ndim: int, channels: int) -> "Sums":
        count, products = len(labels), math.comb(ndim + 2, 2)
        sums = (np.zeros((count, *each)) for each in ((products, 2), (3,), (3 * channels, 2)))
        ends = [np.full((count, n), end) for n in (ndim, channels) for end in (np.inf, -np.inf)]
        return cls(labels, *sums, *ends)

    def _moment(self, first: int, second: int) -> Pair:
        """0 stands for the factor 1, and the axes count from 1."""
        return _pair(self.moments[:, math.comb(max(first, second) + 1, 2) + min(first, second)])

    @property
    def sizes(self) -> Image:
        return self._moment(0, 0)[0]

    def centroids(self) -> Image:
        axes = range(1, self.first.shape[1] + 1)
        return np.stack([self._moment(0, axis)[0] / self.sizes for axis in axes], -1)

    def variances(self, sides: Image) -> Image:
        """Return those along the objects' own axes, from the largest down.

        `sides` is the matrix that leads from indices to lengths.
        """
        ndim, moment = len(sides), self._moment
        matrices = np.empty((len(self.labels), ndim, ndim))
        for one, other in np.ndindex(ndim, ndim):
            sums = moment(one + 1, other + 1), moment(0, one + 1), moment(0, other + 1)
            matrices[:, one, other] = _covariance(self.sizes, *sums)
        return np.asarray(np.linalg.eigvalsh(sides @ matrices @ sides.T)[:, ::-1].clip(0))

    def axes(self, sides: Image) -> Image:
        """Return the axes' lengths of the ellipse or ellipsoid with the same variances."""
        return np.asarray(2 * np.sqrt((len(sides) + 2) * self.variances(sides)))

    def perimeters(self, height: float, width: float) -> Image:
        """Take the sides of a pixel."""
        down, across, diagonal = self.steps.T / SHARES
        return np.asarray(down * height + across * width + diagonal * math.hypot(height, width))

    def statistics(self) -> dict[str, Image]:
        """Each has a column for each channel. Of no values, the sum is 0 and the others are NaN."""
        with np.errstate(all="ignore"):
            (count, _), total, squares = (_pair(self.values[:, n::3]) for n in range(3))
            spread = np.sqrt(_covariance(count, squares, total, total).clip(0))
            is_even = (self.lowest == self.highest) & np.isfinite(self.lowest)
            return {
                "mean": total[0] / count,
                "min": np.where(count, self.lowest, np.nan),
                "max": np.where(count, self.highest, np.nan),
                "std": np.where(is_even, 0.0, spread),
                "sum": total[0],
                "count": count,
            }


def eccentricities(axes: Image) -> Image:
    major, minor = axes.T
    ratios = np.divide(minor, major, out=np.ones(len(axes)), where=major > 0)
    return np.asarray(np.sqrt(1 - ratios**2))


def _pair(sums: Image) -> Pair:
    """Round a sum anew. Beside an infinity its error is NaN, and is dropped."""
    rounded, error = sums[..., 0], sums[..., 1]
    return exact_sum(rounded, np.where(np.isfinite(error), error, 0.0))


def _times(left: Pair, right: Pair) -> Pair:
    product, error = exact_product(left[0], right[0])
    return product, error + (left[0] * right[1] + left[1] * right[0])


def _covariance(count: Image, products: Pair, first: Pair, second: Pair) -> Image:
    own, of_sums = _times((count, np.zeros_like(count)), products), _times(first, second)
    return np.asarray(((own[0] - of_sums[0]) + (own[1] - of_sums[1])) / count**2)


def _add_pairs(totals: Image, rows: Image, terms: Image) -> None:
    own = totals[rows]
    with np.errstate(all="ignore"):
        own[..., 0], error = exact_sum(own[..., 0], terms[..., 0])
        own[..., 1] += error + terms[..., 1]
    totals[rows] = own


def merged(parts: Sequence[Sums]) -> Sums:
    """Add up the sums of one or more blocks."""
    if len(parts) == 1:
        return parts[0]
    labels = np.unique(np.concatenate([each.labels for each in parts]))
    total = Sums.of_nothing(labels, parts[0].first.shape[1], parts[0].lowest.shape[1])
    for part in parts:
        rows = np.searchsorted(labels, part.labels)
        _add_pairs(total.moments, rows, part.moments)
        _add_pairs(total.values, rows, part.values)
        total.steps[rows] += part.steps
        for own, new in ((total.first, part.first), (total.lowest, part.lowest)):
            own[rows] = np.minimum(own[rows], new)
        for own, new in ((total.last, part.last), (total.highest, part.highest)):
            own[rows] = np.maximum(own[rows], new)
    return total


def _sums_of_band(
    labels: Image, origin: Image, channels: Iterable[Image], count: int, around: Image | None
) -> Sums:
    labels = np.ascontiguousarray(labels)
    starts, ends = Runs(flat(labels).reshape(labels.shape)).places()
    names, rows = np.unique(labels.ravel()[starts], return_inverse=True)
    sums, runs = Sums.of_nothing(names, labels.ndim, count), ObjectRuns(starts, ends, rows)
    if not len(names):
        return sums
    shape, scratch = np.array(labels.shape, np.int64), np.empty(labels.ndim + 1)
    extremes = sums.first, sums.last
    run_once(measuring.add_moments, runs, shape, origin, sums.moments, *extremes, scratch)
    for number, channel in enumerate(channels):
        values = np.require(channel, np.float64, ["C", "A"]).ravel()
        run_once(measuring.add_values, runs, values, number, sums.values, sums.lowest, sums.highest)
    if around is not None:
        run_once(measuring.add_outlines, runs, labels.shape[1], flat(around), sums.steps)
    return sums


def sums_of(
    labels: Image, channels: Sequence[Image], origin: Sequence[int], around: Image | None = None
) -> Sums:
    """Measure a block that is not empty, and whose first pixel has the index `origin`.

    Of a plane, `around` may give the labels with a `MARGIN`. Then the outlines are measured too.
    """
    rows = max(thresholds.MEASURED_BAND_PIXELS * len(labels) // labels.size, 1)

    def of_band(span: range) -> Sums:
        band, corner = slice(span.start, span.stop), np.array(origin, np.int64)
        corner[0] += span.start
        wider = None if around is None else around[span.start : span.stop + 2 * MARGIN]
        values = (each[band] for each in channels)
        return _sums_of_band(labels[band], corner, values, len(channels), wider)

    return merged(map_on_threads(of_band, cut(len(labels), rows), thread_count()))

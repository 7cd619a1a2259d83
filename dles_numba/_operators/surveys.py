"""Surveys: a first pass for a step that must know something of the whole image.

Each block is measured alone, and the small summaries are merged in any order. The conclusion is an
argument for the step, which is then local again. Or it is a further survey.
"""

import abc
import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .images import Image

_MOST_OTSU_LEVELS = 2**20  # up to this range, each integer has a bin, as in scikit-image
_OTSU_BINS = 2**16  # for any other values


class Survey(abc.ABC):
    argument: str
    """The name under which the step gets the conclusion."""
    title = ""
    """If the user is to be told the conclusion, what it is called."""

    @abc.abstractmethod
    def measure(self, values: Image) -> Any:
        """Return the summary of some finite values, which may be none."""

    @abc.abstractmethod
    def merge(self, first: Any, second: Any) -> Any: ...

    @abc.abstractmethod
    def conclude(self, summary: Any) -> Any: ...

    def summary(self, parts: Iterable[Image]) -> Any:
        return functools.reduce(self.merge, map(self.measure, parts))


def concluded(survey: Survey, parts: Callable[[], Iterable[Image]]) -> Any:
    """Take a survey to its end, on values that can be had as often as needed."""
    found: Any = survey
    while isinstance(found, Survey):
        found = found.conclude(found.summary(parts()))
    return found


class Extremes(Survey):
    """Its summary is the lowest and the highest value, or an empty array."""

    def measure(self, values: Image) -> Image:
        return np.array([values.min(), values.max()]) if values.size else values.copy()

    def merge(self, first: Image, second: Image) -> Image:
        return self.measure(np.concatenate([first, second]))


class ObjectValue(Extremes):
    """The value that marks the objects of a mask, or None if it has none."""

    argument = "object_value"

    def measure(self, values: Image) -> Image:
        return super().measure(values[values != 0])

    def conclude(self, summary: Image) -> Any:
        return summary[1] if summary.size else None


class _OtsuRange(Extremes):
    """Wide integers and floats need their range before they can be sorted into bins."""

    argument, title = "otsu_level", "Otsu's threshold"

    def conclude(self, summary: Image) -> Any:
        lowest, highest = summary.tolist() or (0, 0)
        if lowest == highest:
            return summary[0] if summary.size else 0
        return _OtsuHistogram(lowest, highest)


class _Histogram(NamedTuple):
    """It lists only the bins that are in use, so that a small plane has a small one."""

    tops: Image
    """The largest value in each bin."""
    counts: Image


class _OtsuHistogram(Survey):
    argument, title = _OtsuRange.argument, _OtsuRange.title

    def __init__(self, lowest: Any, highest: Any) -> None:
        self._lowest, self._highest = lowest, highest
        self._is_exact = isinstance(lowest, int) and highest - lowest <= _MOST_OTSU_LEVELS

    def _bins(self, values: Image) -> Image:
        lowest, highest = self._lowest, self._highest
        if values.dtype.kind == "f":  # halves, so that no difference overflows
            halves = np.multiply(values, 0.5, dtype=float) - lowest / 2
            shares = halves / (highest / 2 - lowest / 2)
        else:
            levels = np.subtract(values, values.dtype.type(lowest), dtype="u8", casting="unsafe")
            if self._is_exact:
                return np.asarray(levels.view(np.int64))
            shares = levels / float(highest - lowest)
        return np.asarray(np.rint(shares * (_OTSU_BINS - 1)), np.int64)

    def _tally(self, values: Image, weights: Image | None) -> _Histogram:
        bins = self._bins(values)
        counts = np.bincount(bins, weights)
        used = np.flatnonzero(counts)
        if self._is_exact:
            tops = used.astype(values.dtype) + values.dtype.type(self._lowest)
        else:
            np.maximum.at(tops := np.full(len(counts), self._lowest, values.dtype), bins, values)
            tops = tops[used]
        return _Histogram(tops, counts[used])

    def measure(self, values: Image) -> _Histogram:
        return self._tally(values, None)

    def merge(self, first: _Histogram, second: _Histogram) -> _Histogram:
        return self._tally(*map(np.concatenate, zip(first, second, strict=True)))

    def conclude(self, summary: _Histogram) -> Any:
        """Return the largest value of the lower class, so that the level cuts through no bin."""
        from skimage.filters import threshold_otsu

        tops, bins = summary.tops, self._bins(summary.tops)
        if len(tops) < 2:
            return tops[0] if len(tops) else 0
        bins -= 0 if tops.dtype == np.uint8 else bins[0]
        return tops[np.searchsorted(bins, threshold_otsu(hist=(summary.counts, bins)))]


def otsu(dtype: np.dtype[Any]) -> Survey:
    if dtype.kind == "f" or dtype.itemsize > 2:
        return _OtsuRange()
    limits = np.iinfo(np.uint8 if dtype.kind == "b" else dtype)
    return _OtsuHistogram(limits.min, limits.max)

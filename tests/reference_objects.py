"""The watershed, `split` and the measures, by their definitions. None of it is the package's."""

import heapq
import itertools
from fractions import Fraction

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist


def neighbors(pixel, shape, connectivity):
    for step in itertools.product((-1, 0, 1), repeat=len(shape)):
        other = tuple(at + n for at, n in zip(pixel, step, strict=True))
        is_inside = all(0 <= at < length for at, length in zip(other, shape, strict=True))
        if is_inside and 0 < sum(map(abs, step)) <= connectivity:
            yield other


def watershed(image, markers, connectivity=1, mask=True):
    is_open = (image == image) & mask
    labels, ages = np.where(is_open, markers, 0).astype(markers.dtype), itertools.count()
    starts = sorted(map(tuple, np.argwhere(labels)), key=labels.__getitem__)
    queue = sorted((image[pixel].item(), next(ages), pixel) for pixel in starts)
    while queue:
        level, _, pixel = heapq.heappop(queue)
        for other in neighbors(pixel, image.shape, connectivity):
            if is_open[other] and not labels[other]:
                labels[other] = labels[pixel]
                heapq.heappush(queue, (max(image[other].item(), level), next(ages), other))
    return labels


def label(image):
    """Number the connected sets of each value but 0, in the order of their first pixels."""
    labels, numbers = np.zeros(image.shape, int), itertools.count(1)
    for first in map(tuple, np.argwhere(image)):
        if not labels[first]:
            labels[first], pending = next(numbers), [first]
            for pixel in pending:
                for other in neighbors(pixel, image.shape, image.ndim):
                    if image[other] == image[first] and not labels[other]:
                        labels[other] = labels[first]
                        pending.append(other)
    return labels


def _highest_around(values):
    return ndimage.maximum_filter(values, 3, mode="constant", cval=-np.inf)


def _markers(is_inside, depths, h):
    ceiling = np.where(is_inside, depths, -np.inf)
    levels = ceiling - h
    while ((higher := np.minimum(_highest_around(levels), ceiling)) != levels).any():
        levels = higher
    plateaus = label(
        is_inside * (1 + np.unique(levels, return_inverse=True)[1].reshape(levels.shape))
    )
    return label(is_inside & ~np.isin(plateaus, plateaus[_highest_around(levels) > levels]))


def split(image, h=None, spacing=1):
    spacing, objects = np.ones(image.ndim) * spacing, label(image)
    parts = np.zeros(image.shape, int)
    for number in range(1, objects.max() + 1):
        is_inside, depths = objects == number, np.zeros(image.shape)
        inner, outer = (np.argwhere(each) * spacing for each in (is_inside, ~is_inside))
        depths[is_inside] = cdist(inner, outer).min(-1)
        markers = _markers(is_inside, depths, spacing.min() if h is None else h)
        parts[is_inside] = (
            parts.max() + watershed(-depths, markers, image.ndim, is_inside)[is_inside]
        )
    return label(parts)


def mean_and_deviation(values):
    """Compute them exactly, and round only at the end."""
    exact = list(map(Fraction, values.tolist()))
    mean = sum(exact) / len(exact)
    return float(mean), float(sum((each - mean) ** 2 for each in exact) / len(exact)) ** 0.5

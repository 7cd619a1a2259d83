"""The rank filters and the sieve, pixel by pixel, from their definitions."""

import collections
import itertools
import math

import numpy as np
import reference
from reference_projected import squared_distance


def _windows(image, shape, footprint, mode, cval, absent):
    """Yield each position that is not absent, with what its window sees. `shape` lacks channels."""
    footprint = np.asarray(footprint, bool)
    footprint = footprint.reshape((1,) * (len(shape) - footprint.ndim) + footprint.shape)
    offsets = np.argwhere(footprint) - np.array(footprint.shape) // 2
    if mode in ("min", "max"):
        mode, cval = "constant", reference.extreme(image.dtype, 1 if mode == "max" else -1)
    fill = np.broadcast_to(np.asarray(cval, image.dtype), image.shape[len(shape) :])[()]
    for position in itertools.product(*map(range, shape)):
        seen = []
        for offset in offsets:
            places = zip(position, offset, shape, strict=True)
            index = tuple(reference.source_index(p + int(o), n, mode) for p, o, n in places)
            if None in index:
                seen += [fill] * (mode == "constant")
            elif absent is None or not absent[index]:
                seen.append(image[index])
        if seen and (absent is None or not absent[position]):
            yield position, seen


def _numbers(seen):
    return [each for each in seen if np.all(each == each)]


def _signed(value):
    """Order -0.0 before 0.0."""
    return value.item(), math.copysign(1, value)


def _pick(values, percent):
    return sorted(values, key=_signed)[min(int(len(values) * percent / 100), len(values) - 1)]


def _mode_for(mode, percent):
    return "ignore" if (mode, percent) in (("min", 100), ("max", 0)) else mode


def percentile(image, footprint, percent, mode="nearest", cval=0, absent=None):
    result, mode = image.copy(), _mode_for(mode, percent)
    for position, seen in _windows(image, image.shape, footprint, mode, cval, absent):
        result[position] = _pick(_numbers(seen), percent) if _numbers(seen) else np.nan
    return result


def color_percentile(
    image, footprint, percent, mode="nearest", cval=0, absent=None, alpha="shape", projects=True
):
    """With `projects`, take the candidate nearest to the per-channel result."""
    result, has_alpha = image.copy(), image.shape[-1] == 4 and alpha != "band"
    sign, mode = 1 if percent >= 50 else -1, _mode_for(mode, percent)
    for position, seen in _windows(image, image.shape[:-1], footprint, mode, cval, absent):
        if not (candidates := _numbers(seen)):
            result[position] = np.nan
            continue
        if has_alpha and alpha == "shape":
            chosen = _pick([pixel[3] for pixel in candidates], percent)
            candidates = [pixel for pixel in candidates if pixel[3] == chosen]
        aim = np.array([_pick(channel, percent) for channel in np.transpose(candidates)])

        def order(pixel, aim=aim):
            values = [[sign * part for part in _signed(value)] for value in pixel]
            return -squared_distance(pixel, aim, len(pixel) - has_alpha), values

        result[position] = max(candidates, key=order) if projects else aim
    return result


def majority(image, footprint, mode="nearest", cval=0, absent=None, has_channels=False):
    result, shape = image.copy(), image.shape[: image.ndim - has_channels]
    for position, seen in _windows(image, shape, footprint, mode, cval, absent):
        counts = collections.Counter(tuple(np.ravel(each).tolist()) for each in _numbers(seen))
        tied = [value for value, count in counts.items() if count == max(counts.values())]
        own = tuple(np.ravel(image[position]).tolist())
        winner = own if own in tied else min(tied, default=(np.nan,))
        result[position] = winner if has_channels else winner[0]
    return result


def sieve(image, max_size, connectivity=1, absent=None):
    steps = itertools.product((-1, 0, 1), repeat=image.ndim)
    steps = [step for step in steps if 0 < np.count_nonzero(step) <= connectivity]
    present = {p for p in np.ndindex(image.shape) if absent is None or not absent[p]}

    def around(position):
        return {tuple(np.add(position, step).tolist()) for step in steps} & present

    patches, first_of = {}, {}
    for first in sorted(present):
        pending = [] if first in first_of else [first]
        while pending:
            if (position := pending.pop()) not in first_of and image[position] == image[first]:
                first_of[position] = first
                patches.setdefault(first, []).append(position)
                pending += around(position)

    def largest_neighbor(first):
        others = {first_of[p] for own in patches[first] for p in around(own)} - {first}
        return min(others, key=lambda n: (-len(patches[n]), image[n], n), default=None)

    result = image.copy()
    for first, positions in patches.items():
        patch, visited = first, set()
        while patch is not None and patch not in visited and len(patches[patch]) <= max_size:
            visited.add(patch)
            patch = largest_neighbor(patch)
        if patch is not None and patch not in visited:
            result[tuple(np.transpose(positions))] = image[patch]
    return result

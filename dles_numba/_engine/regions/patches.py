"""The sieve: small patches of a class map take the values of larger ones."""

import numpy as np

from . import Image, flat_steps, keys_of, touching
from .components import Components


def _best_neighbors(numbers: Image, merits: Image, is_small: Image, connectivity: int) -> Image:
    """For each small patch, return the highest merit among its neighbors, or else 0."""
    padded, best = np.pad(numbers, 1).ravel(), np.zeros_like(merits)
    places = np.flatnonzero(is_small[padded])
    own, shape = padded[places], tuple(length + 2 for length in numbers.shape)
    for step in flat_steps(np.argwhere(touching(numbers.ndim, connectivity)) - 1, shape):
        others = padded[places + step]
        np.maximum.at(best, own, np.where(others == own, 0, merits[others]))
    return best


def sieved(image: Image, absent: Image | None, most: int, connectivity: int) -> Image:
    """The image is not empty. Absent pixels belong to no patch, and get the number 0."""
    keys = keys_of(image)
    found = Components(keys, connectivity, None, absent)
    firsts, sizes = found.firsts(), found.sizes()
    is_small = (sizes > 0) & (sizes <= most)

    # The last in this order is the largest, then that of the smallest value, then the first.
    by_merit = np.lexsort((-firsts, ~keys.flat[firsts], sizes))
    merits = np.argsort(by_merit)
    numbers = found.painted(found.numbers)
    best = by_merit[_best_neighbors(numbers, merits, is_small, connectivity)]
    # Each round doubles how far the pointers lead. They end at a large patch, at 0, or in a circle.
    pointers = np.where(is_small, best, np.arange(len(sizes)))
    for _ in range(found.count.bit_length()):
        if np.array_equal(further := pointers[pointers], pointers):
            break
        pointers = further
    changes = (is_small & (sizes[pointers] > most))[numbers]
    result = image.copy()
    result[changes] = image.flat[firsts[pointers[numbers[changes]]]]
    return result

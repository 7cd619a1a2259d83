"""The objects of a mask or a label image: floods, small objects, holes and skeletons."""

from collections.abc import Callable

import numpy as np

from ..._engine.arrays import long_rows_last
from ..._engine.regions import connectivity_of, skeletons
from ..._engine.regions.components import (
    Components,
    with_holes_filled,
    without_small_components,
    without_small_labels,
)
from ..._engine.regions.reconstruction import reconstruct_gray
from ..._engine.window import Window
from ..._workers import current_stop
from ..images import Image, absent_pixels
from .cleaning import FillHoles


def spread(seeds: Image, limit: Image, window: Window) -> Image:
    """Dilate booleans in place within `limit`, until nothing changes."""
    reconstruct_gray(seeds, limit, window.mirrored.centered_cells(), False, seeds.dtype, seeds)
    return seeds


def reached(is_open: Image, seed: tuple[int, ...], neighbors: Image | int) -> Image:
    """Flag the open pixels that a seed reaches through `neighbors`: cells, or a connectivity."""
    connectivity = neighbors if isinstance(neighbors, int) else connectivity_of(neighbors)
    if connectivity is None:
        result = np.zeros(is_open.shape, bool)
        result[seed] = True
        reconstruct_gray(result, is_open, np.asarray(neighbors), False, result.dtype, result)
        return result
    is_by_columns = is_open.flags.f_contiguous and not is_open.flags.c_contiguous
    order = list(range(is_open.ndim))[::-1] if is_by_columns else long_rows_last(is_open.shape)
    turned = np.ascontiguousarray(is_open.transpose(order))
    found = Components(turned, connectivity)
    place = np.ravel_multi_index([seed[axis] for axis in order], turned.shape, "wrap")
    result = found.painted(found.numbers == found.numbers_at([place]), turned)
    return result.transpose(np.argsort(order))


def without_small(
    image: Image, mask: Image | None, value: bool, most: int, connectivity: int
) -> Image:
    """Remove the labels, or the components of `value`, that have at most so many pixels."""
    if not image.size or most < 1:
        return image.copy()
    present = image if mask is None else np.where(mask, image.dtype.type(not value), image)
    if image.dtype.kind == "b":
        result = without_small_components(present, value, most, connectivity)
    else:
        result = without_small_labels(present, most)
    if mask is not None:
        np.copyto(result, image, where=mask)
    return result


def filled(image: Image, mask: Image | None, connectivity: int) -> Image:
    absent = absent_pixels([image], mask)
    if not image.size:
        return image.copy()
    if image.dtype.kind == "b" and absent is None:
        return with_holes_filled(image, connectivity)
    return FillHoles(connectivity).on_whole(image, absent)


def skeleton(objects: Image, is_by_lee: bool, may_erase: bool = False) -> Image:
    """Thin an image or a volume. Only Lee's rule takes a volume.

    As scikit-image applies that rule, it can erase an object of even thickness. Unless it
    `may_erase`, such objects are thinned again, by a stricter rule that spares each end of a line.
    """
    if objects.ndim == 2 and not is_by_lee:
        return skeletons.thinned(objects, skeletons.zhang_suen())
    planes = objects[0] if objects.ndim == 3 and len(objects) == 1 else objects
    rule = skeletons.lee(planes.ndim)
    lines = skeletons.thinned(planes, rule)
    if not may_erase and planes.size:
        found = Components(planes, planes.ndim)
        is_erased = np.ones(found.count + 1, bool)
        is_erased[found.numbers_at(np.flatnonzero(lines))] = False
        if is_erased[1:].any():
            erased = found.painted(is_erased[found.numbers])
            lines |= skeletons.thinned(erased, rule._replace(is_strict=1))
    return lines.reshape(objects.shape)


def each_thinned(names: Image, objects: Image, thin: Callable[[Image], Image]) -> Image:
    """Thin the objects so that each name, a whole number, gets a skeleton of its own."""
    lines = thin(objects)
    clumps, pieces = (
        Components(objects, objects.ndim),
        Components(names, names.ndim, None, ~objects),
    )
    if clumps.count == pieces.count:
        return lines
    from scipy.ndimage import find_objects

    clump_of_piece = np.zeros(pieces.count + 1, np.int64)
    clump_of_piece[pieces.numbers] = clumps.numbers_at(pieces.places()[0])
    touches_others = np.bincount(clump_of_piece)[clump_of_piece] > 1
    numbers = pieces.painted(pieces.numbers)
    for number, box in enumerate(find_objects(numbers), 1):
        if touches_others[number]:
            current_stop().check()
            # With a margin, a flat piece of a volume is still thinned as a volume.
            box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in box)
            piece = numbers[box] == number
            np.copyto(lines[box], thin(piece), where=piece)
    return lines

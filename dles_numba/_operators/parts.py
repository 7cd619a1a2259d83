"""Filtering an array part by part, so that an operator's working copies stay small."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._engine import thresholds
from .._engine.tiling import choose_extents
from .._image.lazy import as_part, cut, with_halo, within
from .basics import Basics
from .images import Image, deliver, empty_like, may_overlap

Part = tuple[Any, ...]


def _parts(shape: Sequence[int], halos: Sequence[int], wraps: bool) -> Iterator[tuple[Part, ...]]:
    """Cut an image. Yield the index of each part, of it with its halo, and of it within that."""
    window, ones = [2 * halo + 1 for halo in halos], [1] * len(shape)
    extents = choose_extents(shape, window, ones, thresholds.PART_PIXELS, 0, 1)
    for box in itertools.product(*map(cut, shape, extents)):
        reach = tuple(with_halo(*each, wraps) for each in zip(box, halos, shape, strict=True))
        outer: Part = np.ix_(*map(np.mod, reach, shape)) if wraps else as_part(reach)
        yield as_part(box), outer, within(box, reach)


def in_parts(
    compose: Callable[[Basics, Image, Image | None], Image],
    basics: Basics,
    image: Image,
    out: Image | None,
    radii: int = 1,
) -> Image:
    """Run a composition in which no value travels further than so many radii of the footprint."""
    request, mask = basics.request, basics.mask
    shape = image.shape[: image.ndim - request.is_color]
    if math.prod(shape) <= thresholds.PART_PIXELS:
        return deliver(compose(basics, image, out), out)
    halos = [0] * (len(shape) - request.element.ndim)
    halos += [radii * radius for radius in request.element.radius]
    out = empty_like(image) if out is None else out
    image = image.copy() if may_overlap(image, out) else image
    for own, outer, inner in _parts(shape, halos, request.recipe.mode == "wrap"):
        of_part = type(basics)(request, None if mask is None else mask[outer])
        deliver(compose(of_part, image[outer], None)[inner], out[own])
    return out

"""Filtering an array part by part, so that an operator's working copies stay small."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._engine import thresholds
from .._engine.tiling import choose_extents, cut_axis
from .basics import Basics
from .images import Image, deliver, empty_like, may_overlap

Part = tuple[Any, ...]


def _parts(shape: Sequence[int], halos: Sequence[int], wraps: bool) -> Iterator[tuple[Part, ...]]:
    """Cut an image. Yield the index of each part, of it with its halo, and of it within that."""
    window, ones = [2 * halo + 1 for halo in halos], [1] * len(shape)
    extents = choose_extents(shape, window, ones, thresholds.PART_PIXELS, 0, 1)
    axes = zip(shape, extents, halos, strict=True)
    for spans in itertools.product(*(cut_axis(*each, wraps) for each in axes)):
        own = tuple(slice(span.start, span.stop) for span, _ in spans)
        inner = tuple(slice(span.start - at.start, span.stop - at.start) for span, at in spans)
        if wraps:
            outer: Part = np.ix_(*(np.mod(at, n) for (_, at), n in zip(spans, shape, strict=True)))
        else:
            outer = tuple(slice(at.start, at.stop) for _, at in spans)
        yield own, outer, inner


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

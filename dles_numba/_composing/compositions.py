"""Each operator as a composition of dilations and erosions."""

import functools
from collections.abc import Callable
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .._arguments.request import Image, Request, can_write_directly, deliver, empty_like
from .._errors import RefusedTypeError, RefusedValueError
from .._options import FIRST_FILTERS, GRADIENT_KINDS, check_choice
from .pointwise import keep_nearer, subtract


def _opening(request: Request, image: Image, out: Image | None = None) -> Image:
    return request.dilate(request.erode(image), out, mirrored=True)


def _closing(request: Request, image: Image, out: Image | None = None) -> Image:
    return request.erode(request.dilate(image), out, mirrored=True)


def _workspace(image: Image, out: Image | None) -> Image | None:
    """Return `out` if a step can write there while later ones still need `image`."""
    return out if can_write_directly(image, out) else None


def _difference(
    request: Request, left: Image, right: Image, image: Image, out: Image | None
) -> Image:
    filtered = right if left is image else left
    if out is not None and not np.may_share_memory(image, out):
        return subtract(request, left, right, image, out)
    is_like_out = out is None or out.dtype == filtered.dtype
    result = filtered if is_like_out else np.empty_like(out)
    return deliver(subtract(request, left, right, image, result), out)


def _white_tophat(request: Request, image: Image, out: Image | None) -> Image:
    opened = _opening(request, image, _workspace(image, out))
    return _difference(request, image, opened, image, out)


def _black_tophat(request: Request, image: Image, out: Image | None) -> Image:
    closed = _closing(request, image, _workspace(image, out))
    return _difference(request, closed, image, image, out)


def _gradient(request: Request, image: Image, out: Image | None, *, kind: str) -> Image:
    workspace = _workspace(image, out)
    if kind == "internal":
        return _difference(request, image, request.erode(image, workspace), image, out)
    lower = request.erode(image) if kind == "full" else image
    return _difference(request, request.dilate(image, workspace), lower, image, out)


def _toggle_contrast(request: Request, image: Image, out: Image | None) -> Image:
    result = request.erode(image, _workspace(image, out))
    keep_nearer(request, image, request.dilate(image), result)
    return deliver(result, out)


def _alternating_filter(
    request: Request, image: Image, out: Image | None, *, size: int, first: str
) -> Image:
    filters = (_opening, _closing) if first == "opening" else (_closing, _opening)
    result = None
    for grown in [request.repeated(times) for times in range(size, 0, -1)][::-1]:
        for apply in filters:
            image = result = apply(grown, image, result)
    return deliver(image, out)


class Operator(NamedTuple):
    compose: Callable[[Request, Image, Image | None], Image]
    depth: int
    """How many radii of the footprint a value can travel."""

    def halo(self, request: Request, axis: int) -> int:
        """Return how far beyond a block the input can affect its output."""
        return self.depth * request.radius(axis)

    def on_block(self, image: Image, request: Request, out: Image | None = None) -> Image:
        """Run on an array in memory that fits `request`."""
        if not image.size:
            return empty_like(image) if out is None else out
        arranged = request.arrange(image)
        request.check_values(arranged, protects_out=out is not None)
        out = empty_like(image) if out is None else out
        self.compose(request, arranged, request.arrange(np.asarray(out)))
        return out


def gradient(kind: str = "full") -> Operator:
    check_choice("kind", kind, GRADIENT_KINDS)
    return Operator(functools.partial(_gradient, kind=kind), 1)


def alternating_filter(size: int = 2, first: str = "opening") -> Operator:
    check_choice("first", first, FIRST_FILTERS)
    if not isinstance(size, Integral) or isinstance(size, bool):
        raise RefusedTypeError(f"size must be an integer, not {size!r}")
    if size < 1:
        raise RefusedValueError(f"size must be at least 1, not {size}")
    compose = functools.partial(_alternating_filter, size=int(size), first=first)
    return Operator(compose, 2 * size * (size + 1))


DILATION = Operator(Request.dilate, 1)
EROSION = Operator(Request.erode, 1)
OPENING = Operator(_opening, 2)
CLOSING = Operator(_closing, 2)
WHITE_TOPHAT = Operator(_white_tophat, 2)
BLACK_TOPHAT = Operator(_black_tophat, 2)
TOGGLE_CONTRAST = Operator(_toggle_contrast, 1)

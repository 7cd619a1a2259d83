"""Each operator as a composition of dilations and erosions."""

import functools
from numbers import Integral
from typing import Any, cast

import numpy as np

from .._arguments.request import Image
from .._errors import RefusedTypeError, RefusedValueError
from .._options import DEFAULT_AREA, FIRST_FILTERS, GRADIENT_KINDS, OPERATORS, check_choice
from . import by_reconstruction
from .operator import Operator
from .outputs import can_write_directly, deliver, may_overlap
from .pointwise import keep_nearer, subtract
from .steps import Steps


def _workspace(image: Image, out: Image | None) -> Image | None:
    """Return `out` if a step can write there while later ones still need `image`."""
    return out if can_write_directly(image, out) else None


def _difference(steps: Steps, left: Image, right: Image, image: Image, out: Image | None) -> Image:
    filtered = right if left is image else left
    if out is not None and not may_overlap(image, out):
        return subtract(steps, left, right, image, out)
    is_like_out = out is None or out.dtype == filtered.dtype
    result = filtered if is_like_out else np.empty_like(out)
    return deliver(subtract(steps, left, right, image, result), out)


def _white_tophat(steps: Steps, image: Image, out: Image | None) -> Image:
    opened = steps.open(image, _workspace(image, out))
    return _difference(steps, image, opened, image, out)


def _black_tophat(steps: Steps, image: Image, out: Image | None) -> Image:
    closed = steps.close(image, _workspace(image, out))
    return _difference(steps, closed, image, image, out)


def _gradient(steps: Steps, image: Image, out: Image | None, *, kind: str) -> Image:
    workspace = _workspace(image, out)
    if kind == "internal":
        return _difference(steps, image, steps.erode(image, workspace), image, out)
    lower = steps.erode(image) if kind == "full" else image
    return _difference(steps, steps.dilate(image, workspace), lower, image, out)


def _toggle_contrast(steps: Steps, image: Image, out: Image | None) -> Image:
    result = steps.erode(image, _workspace(image, out))
    keep_nearer(steps, image, steps.dilate(image), result)
    return deliver(result, out)


def _alternating_filter(
    steps: Steps, image: Image, out: Image | None, *, size: int, first: str
) -> Image:
    filters = (Steps.open, Steps.close) if first == "opening" else (Steps.close, Steps.open)
    result = None
    for grown in [steps.repeated(times) for times in range(size, 0, -1)][::-1]:
        for apply in filters:
            image = result = apply(grown, image, result)
    return deliver(image, out)


def _check_count(name: str, count: Any) -> None:
    if not isinstance(count, Integral) or isinstance(count, bool):
        raise RefusedTypeError(f"{name} must be an integer, not {count!r}")
    if count < 1:
        raise RefusedValueError(f"{name} must be at least 1, not {count}")


def _area_filter(closes: bool, area: int = DEFAULT_AREA) -> Operator:
    from .._engine.regions.max_tree import MaxTree
    from .by_size import by_size

    _check_count("area", area)
    return by_size(MaxTree.areas, int(area), 1, closes)


def gradient(kind: str = "full") -> Operator:
    check_choice("kind", kind, GRADIENT_KINDS)
    return Operator(functools.partial(_gradient, kind=kind), 1, is_difference=True)


def alternating_filter(size: int = 2, first: str = "opening") -> Operator:
    check_choice("first", first, FIRST_FILTERS)
    _check_count("size", size)
    compose = functools.partial(_alternating_filter, size=int(size), first=first)
    return Operator(compose, 2 * size * (size + 1))


DILATION = Operator(Steps.dilate, 1)
EROSION = Operator(Steps.erode, 1)
OPENING = Operator(Steps.open, 2)
CLOSING = Operator(Steps.close, 2)
WHITE_TOPHAT = Operator(_white_tophat, 2, is_difference=True)
BLACK_TOPHAT = Operator(_black_tophat, 2, is_difference=True)
TOGGLE_CONTRAST = Operator(_toggle_contrast, 1)


def by_name(name: str, options: dict[str, Any]) -> Operator:
    """Find an operator, and take its own options out of `options`."""
    check_choice("operator", name, tuple(OPERATORS))
    makers: dict[str, Any] = {
        "gradient": (gradient, ["kind"]),
        "alternating_filter": (alternating_filter, ["size", "first"]),
        "area_opening": (functools.partial(_area_filter, False), ["area"]),
        "area_closing": (functools.partial(_area_filter, True), ["area"]),
    }
    if name not in makers:
        return cast(
            Operator, globals().get(name.upper()) or getattr(by_reconstruction, name.upper())
        )
    make, own = makers[name]
    return cast(Operator, make(**{key: options.pop(key) for key in own if key in options}))

"""The max-tree, its maxima, and the area and diameter filters."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.regions import keys_of, touching
from ..._engine.regions.max_tree import MaxTree
from ..._errors import RefusedValueError
from ..._operators.connected.filters import Measure, by_size, gray_by_size
from ..._operators.images import Image, absent_pixels, as_picture
from ..._operators.request import Request, find_channel_axis
from ..._operators.step import Composition, Step
from ..._options import DEFAULT_ALPHA, Options
from ..._parameters import AREA
from . import Given, clipped_connectivity, whole


def _cells(image: Image, connectivity: Any) -> Image:
    return touching(image.ndim, clipped_connectivity(connectivity, image.ndim))


def _given_tree(parent: Any, traverser: Any) -> tuple[Image, Image] | None:
    """As in scikit-image, a tree counts only if both of its parts are given."""
    if parent is None or traverser is None:
        return None
    return np.asarray(parent), np.asarray(traverser)


def _tree(given: Given, connectivity: Any, parent: Any = None, traverser: Any = None) -> MaxTree:
    cells, absent = _cells(given.values, connectivity), absent_pixels([given.values], given.mask)
    return MaxTree(keys_of(given.values), cells, absent, _given_tree(parent, traverser))


def max_tree(image: ArrayLike, connectivity: int = 1) -> tuple[Any, Any]:
    """Build the tree of the connected components of all thresholds of an image.

    Parameters
    ----------
    image : ndarray
        A gray image of any dimension. A masked pixel or a NaN is its own parent, and nobody else's.
    connectivity : int, optional
        Along how many axes at once two neighbors may differ.

    Returns
    -------
    parent : ndarray of int64
        The flat index of each pixel's parent. The first of a component's lowest pixels is the
        parent of the others, and of those that stand for the components within it.
    tree_traverser : ndarray of int64
        All flat indices by rising value, so that parents come before their children.

    Examples
    --------
    >>> [each.tolist() for each in max_tree([1, 3, 3, 2])]
    [[0, 3, 1, 0], [0, 3, 1, 2]]
    """
    given = Given(image)
    if not given.values.size:
        return given.returned(np.zeros(given.values.shape, np.int64)), np.zeros(0, np.int64)
    tree = _tree(given, connectivity)
    traverser = tree.traverser().astype(np.int64)
    return given.returned(tree.parents.astype(np.int64).reshape(given.values.shape)), traverser


def max_tree_local_maxima(
    image: ArrayLike, connectivity: int = 1, parent: Any = None, tree_traverser: Any = None
) -> Any:
    """Number the plateaus that have no higher neighbor, the highest first.

    Parameters
    ----------
    image, connectivity
        As for `max_tree`.
    parent, tree_traverser : ndarray, optional
        What `max_tree` has returned for this image.

    Returns
    -------
    ndarray of uint64
        From 1 on, and 0 elsewhere.
    """
    given = Given(image)
    if not given.values.size:
        return given.returned(np.zeros(given.values.shape, np.uint64))
    tree = _tree(given, connectivity, parent, tree_traverser)
    return given.returned(tree.numbered_maxima())


def _inverted(image: Image) -> Image:
    """For floats this rounds, as in scikit-image."""
    return np.asarray(1 - image if image.dtype.kind == "f" else ~image)


def _filter(
    image: Any,
    measure: Measure,
    threshold: Any,
    closes: bool,
    connectivity: Any,
    tree: tuple[Any, Any],
    options: Options,
) -> Any:
    is_nan = isinstance(threshold, float | np.floating) and math.isnan(threshold)
    least = 0 if is_nan else whole("the threshold", threshold, math.ceil)  # no size is below NaN
    image = as_picture(image, options.channel_axis)
    options = options._replace(channel_axis=find_channel_axis(image, options), method="reference")
    options.check_choices()
    if options.channel_axis is not None or options.reference is not None:
        if any(each is not None for each in tree):
            raise RefusedValueError(
                "parent and tree_traverser do not go with colors; leave them out, "
                "or for a gray volume pass channel_axis=None"
            )
        request = Request(image.shape, image.dtype, options)
        reach = clipped_connectivity(connectivity, request.element.ndim)
        arguments = {"measure": measure, "least": least, "closes": closes, "connectivity": reach}
        return Step(Composition(by_size, radii=None), request, arguments).on_block(image)

    given = Given(image)
    result = given.values.copy()
    if result.size:
        values = _inverted(result) if closes else result
        cells, absent = _cells(values, connectivity), absent_pixels([values], given.mask)
        result = gray_by_size(
            values, cells, absent, measure, least, tree=_given_tree(*tree), clears_roots=True
        )
        result = _inverted(result) if closes else result
        if given.mask is not None:
            np.copyto(result, given.values, where=given.mask)
    return given.returned(result.astype(given.original.dtype, copy=False))


def area_opening(
    image: ArrayLike,
    area_threshold: int = AREA.default,
    connectivity: int = 1,
    parent: Any = None,
    tree_traverser: Any = None,
    *,
    channel_axis: int | Literal["auto"] | None = "auto",
    reference: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Remove bright specks of fewer than `area_threshold` pixels, and move no other outline.

    Parameters
    ----------
    image : ndarray
        Of any dimension. A pixel that is masked or NaN stays so, and nothing passes through it.
    area_threshold : int, optional
        The count of pixels of the smallest speck that stays.
    connectivity : int, optional
        Along how many axes at once two neighbors may differ.
    parent, tree_traverser : ndarray, optional
        What `max_tree` has returned for this image. Not for colors.
    channel_axis : "auto", int or None, optional
        The axis of RGB or RGBA, or None for gray. "auto" knows color as `dilation` does.
        Colors are ordered as by ``method="reference"``, and none is new.
    reference : number or color, optional
        The highest color of that order; by default white.
    alpha : {"shape", "carry", "mask", "band"}, optional
        What a fourth channel means, as in `dilation`.

    Returns
    -------
    ndarray
        With the dtype of `image`.

    Examples
    --------
    >>> area_opening([1, 9, 1, 5, 6, 1], 2).tolist()
    [1, 1, 1, 5, 5, 1]
    """
    tree = parent, tree_traverser
    options = Options(channel_axis=channel_axis, reference=reference, alpha=alpha)
    return _filter(image, MaxTree.areas, area_threshold, False, connectivity, tree, options)


def area_closing(
    image: ArrayLike,
    area_threshold: int = AREA.default,
    connectivity: int = 1,
    parent: Any = None,
    tree_traverser: Any = None,
    *,
    channel_axis: int | Literal["auto"] | None = "auto",
    reference: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Fill dark specks of fewer than `area_threshold` pixels, and move no other outline.

    The arguments are those of `area_opening`, but a given tree is that of the inverted image.
    As in scikit-image, gray floats are rounded by passing through ``1 - image``.
    """
    tree = parent, tree_traverser
    options = Options(channel_axis=channel_axis, reference=reference, alpha=alpha)
    return _filter(image, MaxTree.areas, area_threshold, True, connectivity, tree, options)


def diameter_opening(
    image: ArrayLike,
    diameter_threshold: int = 8,
    connectivity: int = 1,
    parent: Any = None,
    tree_traverser: Any = None,
    *,
    channel_axis: int | Literal["auto"] | None = "auto",
    reference: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Remove the bright specks that are shorter than `diameter_threshold` along every axis.

    The other arguments are those of `area_opening`. Unlike that, it keeps thin, long lines.
    """
    tree, least = (parent, tree_traverser), diameter_threshold
    options = Options(channel_axis=channel_axis, reference=reference, alpha=alpha)
    return _filter(image, MaxTree.diameters, least, False, connectivity, tree, options)


def diameter_closing(
    image: ArrayLike,
    diameter_threshold: int = 8,
    connectivity: int = 1,
    parent: Any = None,
    tree_traverser: Any = None,
    *,
    channel_axis: int | Literal["auto"] | None = "auto",
    reference: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Fill the dark specks that are shorter than `diameter_threshold` along every axis.

    The other arguments are those of `area_closing`.
    """
    tree, least = (parent, tree_traverser), diameter_threshold
    options = Options(channel_axis=channel_axis, reference=reference, alpha=alpha)
    return _filter(image, MaxTree.diameters, least, True, connectivity, tree, options)

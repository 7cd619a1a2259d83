"""The functions on the shapes of objects: hulls and skeletons."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.regions import skeletons
from ..._engine.regions.components import (
    Runs,
    hull_in_space,
    hull_of_all,
    hulls_of_each,
)
from ..._engine.regions.distances import squared_distances, take_roots
from ..._engine.regions.skeletons import ALL_ROUNDS, medial_pixels, thinned
from ..._errors import RefusedValueError, warn_caller
from ..._operators.connected.objects import skeleton
from ..._operators.images import Image, as_booleans, as_image
from ..._options import check_choice
from . import Given, whole
from .objects import components_of


def convex_hull_image(
    image: ArrayLike,
    offset_coordinates: bool = True,
    tolerance: float = 1e-10,
    include_borders: bool = True,
) -> Any:
    """Fill the smallest convex polygon around all nonzero pixels.

    Parameters
    ----------
    image : ndarray
        Of two or more axes.
    offset_coordinates : bool, optional
        Whether the polygon goes around the middles of the pixels' sides, or only their centers.
    tolerance : float, optional
        Only for more than two axes. For two the result is exact.
    include_borders : bool, optional
        Whether a pixel whose center lies on the polygon belongs to the hull.

    Returns
    -------
    ndarray of bool

    Examples
    --------
    >>> convex_hull_image([[1, 0, 1, 0]]).tolist()
    [[True, True, True, False]]
    """
    given = Given(image)
    objects, hull = given.objects(), None
    if not objects.any():
        warn_caller("Input image is entirely zero, no valid convex hull. Returning empty image")
    elif objects.ndim < 2:
        raise RefusedValueError("a convex hull needs an image of at least 2 axes")
    else:
        runs, has_margin = Runs(objects), bool(offset_coordinates)
        if objects.ndim == 2:
            hull = hull_of_all(runs, has_margin, bool(include_borders))
        else:
            hull = hull_in_space(runs, has_margin, tolerance)
        if hull is None:
            warn_caller(
                "Failed to get convex hull image. Returning empty image: the centers of its "
                "pixels lie on one line or plane; leave offset_coordinates at True"
            )
    return given.returned(np.zeros(objects.shape, bool) if hull is None else hull)


def convex_hull_object(image: ArrayLike, *, connectivity: int = 2) -> Any:
    """Fill the convex hull of each object. The hulls may overlap.

    Parameters
    ----------
    image : ndarray
        Of two axes. Its objects are the regions that `label` finds.
    connectivity : {1, 2}, optional
        With 1, pixels that touch only at a corner are no neighbors.

    Returns
    -------
    ndarray of bool
    """
    given = Given(image)
    if given.original.ndim != 2 or connectivity not in (1, 2):
        raise RefusedValueError(
            "convex_hull_object needs an image of 2 axes, and a connectivity of 1 or 2"
        )
    found = components_of(given, None, connectivity)
    return given.returned(hulls_of_each(found) if found else np.zeros(given.values.shape, bool))


def _check_axes(name: str, given: Given, *allowed: int) -> None:
    if given.original.ndim not in allowed:
        counts = " or ".join(map(str, allowed))
        raise RefusedValueError(
            f"{name} needs an image of {counts} axes, not {given.original.ndim}"
        )


def skeletonize(image: ArrayLike, *, method: str | None = None) -> Any:
    """Thin the objects to lines of one pixel's width.

    Parameters
    ----------
    image : ndarray
        Of two or three axes. Its nonzero pixels are the objects.
    method : {"zhang", "lee"}, optional
        By default Zhang and Suen's for two axes, and Lee's, which alone takes three.
        Each object keeps at least one pixel, also one that scikit-image erases.

    Returns
    -------
    ndarray of bool

    Examples
    --------
    >>> int(skeletonize(np.ones((3, 5))).sum())
    4
    """
    if method is not None:
        check_choice("method", method, ("zhang", "lee"))
    given = Given(image)
    allowed = (2,) if method == "zhang" else (2, 3)
    _check_axes(f"skeletonize with {method or 'any'} method", given, *allowed)
    return given.returned(skeleton(given.objects(), is_by_lee=method == "lee"))


def thin(image: ArrayLike, max_num_iter: int | None = None) -> Any:
    """Thin the objects by Guo and Hall's rule.

    Parameters
    ----------
    image : ndarray
        Of two axes. Its nonzero pixels are the objects.
    max_num_iter : int, optional
        After how many rounds to stop. By default, and with 0, when nothing changes.

    Returns
    -------
    ndarray of bool
    """
    given = Given(image)
    _check_axes("thin", given, 2)
    if not given.values.size:
        raise RefusedValueError("thin needs an image that is not empty")
    rounds = whole("max_num_iter", max_num_iter, math.ceil) if max_num_iter else ALL_ROUNDS
    return given.returned(thinned(given.objects(), skeletons.guo_hall(), rounds))


def _squares_to_background(objects: Image) -> Image:
    if not objects.all():
        return squared_distances(~objects, (1.0, 1.0))
    # With no background, SciPy measures from the pixel above the first.
    rows, columns = np.ogrid[: float(len(objects)), : float(objects.shape[1])]
    return np.asarray((rows + 1) ** 2 + columns**2)


def medial_axis(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    return_distance: bool = False,
    *,
    rng: Any = None,
) -> Any:
    """Find the ridges of the distance to the background.

    Parameters
    ----------
    image : ndarray
        Of two axes. Its nonzero pixels are the objects.
    mask : ndarray, optional
        Where it is zero, a pixel counts as background, but keeps its value in the result.
    return_distance : bool, optional
        Also return the distances.
    rng : numpy.random.Generator or int, optional
        Draws the order of pixels that tie. Pass a number to get the same result each time.

    Returns
    -------
    axis : ndarray of bool
    distance : ndarray of float64
        Only with `return_distance`.
    """
    given = Given(image)
    _check_axes("medial_axis", given, 2)
    objects = counted = given.objects()
    if mask is not None:
        is_counted = as_booleans(np.asarray(as_image(mask)))
        if is_counted.shape != objects.shape:
            raise RefusedValueError(
                f"mask must have the shape {objects.shape}, not {is_counted.shape}"
            )
        counted = objects & is_counted
    squares = _squares_to_background(counted)
    axis = medial_pixels(counted, squares, np.random.default_rng(rng))
    result = given.returned(axis if mask is None else axis | (objects ^ counted))
    return (result, given.returned(take_roots(squares))) if return_distance else result

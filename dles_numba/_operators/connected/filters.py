"""Reconstruction, and the filters by reconstruction and by size, in a total order of the pixels."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike, NDArray

from ..._engine.arrays import slabs
from ..._engine.recipe import GRAY
from ..._engine.regions import keys_of, touching
from ..._engine.regions.max_tree import MaxTree
from ..._engine.regions.reconstruction import color_order, reconstruct_colors, reconstruct_gray
from ..._errors import RefusedValueError
from ..._image.info import white
from ..._options import DEFAULT_ALPHA, DEFAULT_DISTANCE, DEFAULT_ORDER, Options
from ..basics import Basics
from ..calling import Footprint, apply, documented
from ..images import Image, absent_pixels, deliver, empty_like
from ..request import Request, check_values, largest_finite, with_white
from ..step import Compose, composes, with_opaque_hidden_alpha

__all__ = ["closing_by_reconstruction", "opening_by_reconstruction"]

Measure = Callable[[MaxTree], Image]
"""Gives the size of each component: `MaxTree.areas` or `MaxTree.diameters`."""


def _as_colors(request: Request, image: Image) -> Image:
    """Return a view in which a gray image has three channels, which share their memory."""
    return image if request.is_color else as_strided(image, (*image.shape, 3), (*image.strides, 0))


def _with_alpha(image: Image, channel: int) -> Image:
    """Return one channel of a "channelwise" image as a gray RGBA image."""
    return np.stack([image[channel]] * 3 + [image[3]], -1)


def _in_order(
    request: Request,
    images: list[Image],
    absent: Image | None,
    out: Image,
    on_grays: Callable[..., object],
    on_colors: Callable[..., object],
) -> None:
    """Filter images that `Request.arrange` has returned, as grays or as colors.

    Both functions take the images, `absent` and `out`, and the second also the order. A gray image
    goes the way of colors if it has a `reference`, and so does a channel that ranks after alpha.
    """
    is_shape = request.alpha == "shape"
    if request.recipe.method != GRAY:
        *colors, target = (_as_colors(request, each) for each in (*images, out))
        on_colors(*colors, absent, target, request.recipe.reference, is_shape)
    elif is_shape and any((each[3] != images[0][3].flat[0]).any() for each in images):
        for channel in range(3):
            colors = [_with_alpha(each, channel) for each in images]
            walls = absent_pixels(colors, None if absent is None else absent[channel, ..., None], 3)
            top = max(white(out.dtype), *(largest_finite(each[channel], walls) for each in images))
            on_colors(*colors, walls, target := empty_like(colors[0]), (top,) * 3, is_shape)
            out[channel] = (
                target[..., 0]
                if walls is None
                else np.where(walls, images[-1][channel], target[..., 0])
            )
        on_grays(*(each[3] for each in images), None if absent is None else absent[3], out[3])
    else:
        on_grays(*images, absent, out)


def _batched(cells: Image, ndim: int) -> Image:
    """The axes before those of the neighbors are a batch."""
    return cells.reshape((1,) * (ndim - cells.ndim) + cells.shape)


def _reconstruct_in_order(
    request: Request,
    images: list[Image],
    cells: Image,
    erodes: bool,
    out: Image,
    absent: Image | None,
    check: Callable[[Image, Image], None] = lambda marker, ceiling: None,
) -> None:
    def on_grays(seed: Image, limit: Image, absent: Image | None, out: Image) -> None:
        dtype = limit.dtype.newbyteorder("=")
        reconstruct_gray(seed, limit, _batched(cells, limit.ndim), erodes, dtype, out, absent)

    def on_colors(seed: Image, limit: Image, absent: Image | None, out: Image, *order: Any) -> None:
        neighbors, ranking = _batched(cells, limit.ndim - 1), color_order([seed, limit], *order)
        reconstruct_colors(seed, limit, neighbors, erodes, ranking, out, absent, check)

    _in_order(request, images, absent, out, on_grays, on_colors)


def _check_order(seed: Image, mask: Image, erodes: bool, absent: Image | None = None) -> None:
    for slab in slabs(mask.shape):
        is_beyond = seed[slab] < mask[slab] if erodes else seed[slab] > mask[slab]
        if (is_beyond if absent is None else is_beyond & ~absent[slab]).any():
            side, name = ("greater", "erosion") if erodes else ("less", "dilation")
            raise RefusedValueError(
                f"the seed must be {side} than or equal to the mask for reconstruction by {name}"
            )


def _restore_walls(result: Image, seed: Image, limit: Image, absent: Image | None) -> None:
    """A masked pixel keeps its stored value, and a NaN of either image stays."""
    if absent is not None:
        result[absent] = limit[absent]
        if seed.dtype.kind == "f":
            np.copyto(result, seed, where=np.isnan(seed))


def reconstruct_to_floats(
    seed: Image, limit: Image, cells: Image, erodes: bool, absent: Image | None
) -> Image:
    """Return the dtype that scikit-image does. The values of absent pixels are arbitrary."""
    is_single = limit.dtype.kind == "f" and limit.itemsize <= 4
    result = np.empty(limit.shape, np.float32 if is_single else float)
    # Rounding to the result's floats keeps the order, so we may work in a narrower dtype first.
    common = np.result_type(seed, limit)
    dtype = common if common.itemsize < result.itemsize else result.dtype
    if result.size:
        reconstruct_gray(seed, limit, cells, erodes, dtype, result, absent)
    return result


def gray_reconstruction(
    seed: Image, limit: Image, mask: Image | None, erodes: bool, cells: Image
) -> Image:
    absent = absent_pixels([seed, limit], mask)
    if limit.size:
        _check_order(seed, limit, erodes, absent)
    result = reconstruct_to_floats(seed, limit, cells, erodes, absent)
    _restore_walls(result, seed, limit, absent)
    return result


def color_reconstruction(
    seed: Image, limit: Image, mask: Image | None, erodes: bool, cells: Image, request: Request
) -> Image:
    result = empty_like(limit)
    seed, limit, target = (request.arrange(each) for each in (seed, limit, result))
    mask = None if mask is None else request.arrange(mask)
    if not limit.size:
        return result
    for each in (seed, limit):
        check_values(request, each, mask, protects_out=True)
    request = with_white(request, [seed, limit], mask, is_part=False)
    absent = absent_pixels([seed, limit], mask, request.colors * request.is_color)

    def check(marker: Image, ceiling: Image) -> None:  # an erosion's keys are inverted
        _check_order(*((ceiling, marker) if erodes else (marker, ceiling)), erodes)

    # As in the operators, a masked alpha alone counts as opaque, and keeps its stored value.
    images = [with_opaque_hidden_alpha(request, each, mask) for each in (seed, limit)]
    _reconstruct_in_order(request, images, cells, erodes, target, absent, check)
    _restore_walls(target, seed, limit, absent)
    if mask is not None:
        np.copyto(target, limit, where=mask)
    return result


def _walls(basics: Basics, image: Image) -> Image | None:
    """Flag the pixels that nothing passes through."""
    request = basics.request
    return absent_pixels([image], basics.mask, request.colors if request.is_color else 0)


def _color_bytes(request: Request) -> int:
    """Return the size of a pixel if it goes the way of colors in `_in_order`, or else 0."""
    is_gray = request.recipe.method == GRAY
    if is_gray and request.alpha != "shape":
        return 0
    copies = 4 if is_gray else 1  # a channel with its alpha is filtered as a color
    return copies * max(request.channels_per_pixel, 3) * request.dtype.itemsize


def _reconstruction_bytes(request: Request) -> int:
    """Estimate the memory for a pixel's marker, its keys in the order, and its place in a queue."""
    if not (color := _color_bytes(request)):
        return request.channels_per_pixel * (3 * request.dtype.itemsize + 1)
    # Colors of more than 8 bits are ranked by sorting them.
    return color + 20 if request.dtype == np.uint8 else 7 * color + 56


def _tree_bytes(request: Request) -> int:
    """Estimate the memory for a pixel's key and its node in the max-tree."""
    if not (color := _color_bytes(request)):
        return request.channels_per_pixel * (request.dtype.itemsize + 22)
    return color + 28 if request.dtype == np.uint8 else 4 * color + 32


def _by_reconstruction(basics: Basics, image: Image, out: Image | None, closes: bool) -> Image:
    request, absent = basics.request, _walls(basics, image)
    result = basics.filter(image, None, erodes=not closes)
    if image.dtype.kind == "f":  # a window with nothing but NaN says nothing of its pixel
        np.copyto(result, image, where=np.isnan(result))
    cells = touching(request.element.ndim, request.element.ndim)
    _reconstruct_in_order(request, [result, image], cells, closes, result, absent)
    if absent is not None:
        result[absent] = image[absent]
    return deliver(result, out)


@composes("opening_by_reconstruction", None, copies=0, pixel_bytes=_reconstruction_bytes)
def _opening_by_reconstruction(basics: Basics, image: Image, out: Image | None) -> Image:
    return _by_reconstruction(basics, image, out, closes=False)


@composes("closing_by_reconstruction", None, copies=0, pixel_bytes=_reconstruction_bytes)
def _closing_by_reconstruction(basics: Basics, image: Image, out: Image | None) -> Image:
    return _by_reconstruction(basics, image, out, closes=True)


def gray_by_size(
    image: Image,
    cells: Image,
    absent: Image | None,
    measure: Measure,
    least: int,
    closes: bool = False,
    tree: tuple[Image, Image] | None = None,
    clears_roots: bool = False,
) -> Image:
    """Keep the components whose measure is at least `least`.

    The component of the whole image, the root of the tree, keeps its value unless `clears_roots`.
    """
    found = MaxTree(keys_of(image, closes), cells, absent, tree)
    return found.filtered(image, measure(found) >= least, clears_roots=clears_roots)


def by_size(
    basics: Basics,
    image: Image,
    out: Image | None,
    measure: Measure,
    least: int,
    connectivity: int,
    closes: bool,
) -> Image:
    """Like `gray_by_size`, in the order of the request. Colors are filtered as their ranks."""
    request, absent = basics.request, _walls(basics, image)
    cells = touching(request.element.ndim, connectivity)

    def filtered(grays: Image, absent: Image | None) -> Image:
        return gray_by_size(grays, _batched(cells, grays.ndim), absent, measure, least, closes)

    def on_grays(grays: Image, absent: Image | None, out: Image) -> None:
        out[...] = filtered(grays, absent)

    def on_colors(colors: Image, absent: Image | None, out: Image, *order: Any) -> None:
        ranking = color_order([colors], *order)
        ranks = np.empty(colors.shape[:-1], ranking.dtype)
        for slab in slabs(ranks.shape):
            ranks[slab] = ranking.keys(0, colors, slab)
        ranks = filtered(ranks, absent)
        for slab in slabs(ranks.shape):
            out[slab] = ranking.colors(ranks[slab])

    _in_order(request, [image], absent, result := empty_like(image), on_grays, on_colors)
    if absent is not None:
        result[absent] = image[absent]
    return deliver(result, out)


def _composes_by_size(name: str) -> Callable[[Compose], Compose]:
    return composes(name, None, copies=0, pixel_bytes=_tree_bytes)


@_composes_by_size("area_opening")
def _area_opening(basics: Basics, image: Image, out: Image, area: int, connectivity: int) -> Image:
    return by_size(basics, image, out, MaxTree.areas, area, connectivity, closes=False)


@_composes_by_size("area_closing")
def _area_closing(basics: Basics, image: Image, out: Image, area: int, connectivity: int) -> Image:
    return by_size(basics, image, out, MaxTree.areas, area, connectivity, closes=True)


@_composes_by_size("diameter_opening")
def _diameter_opening(
    basics: Basics, image: Image, out: Image, diameter: int, connectivity: int
) -> Image:
    return by_size(basics, image, out, MaxTree.diameters, diameter, connectivity, closes=False)


@_composes_by_size("diameter_closing")
def _diameter_closing(
    basics: Basics, image: Image, out: Image, diameter: int, connectivity: int
) -> Image:
    return by_size(basics, image, out, MaxTree.diameters, diameter, connectivity, closes=True)


@documented
def opening_by_reconstruction(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    method: str = DEFAULT_ORDER,
    reference: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Remove bright details smaller than the footprint, and leave all other outlines.

    The erosion spreads back within the image, across sides and corners. NaN stays, and blocks it.

    Examples
    --------
    >>> opening_by_reconstruction([[0, 9, 0, 5, 7, 7, 7, 0]]).tolist()
    [[0, 0, 0, 5, 7, 7, 7, 0]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, DEFAULT_DISTANCE, method, reference, None, alpha
    )
    return apply("opening_by_reconstruction", image, out, options)


@documented
def closing_by_reconstruction(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    method: str = DEFAULT_ORDER,
    reference: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Fill dark details smaller than the footprint, and leave all other outlines.

    The dilation spreads back within the image, across sides and corners. NaN stays, and blocks it.

    Examples
    --------
    >>> closing_by_reconstruction([[9, 0, 9, 4, 2, 2, 2, 9]]).tolist()
    [[9, 9, 9, 4, 2, 2, 2, 9]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, DEFAULT_DISTANCE, method, reference, None, alpha
    )
    return apply("closing_by_reconstruction", image, out, options)

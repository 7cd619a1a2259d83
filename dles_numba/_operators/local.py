"""The operators that reach a bounded distance: how each is composed, and its public function."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._options import DEFAULT_ALPHA, DEFAULT_CHANNELWISE, DEFAULT_DISTANCE, DEFAULT_METHOD, Options
from .basics import Basics
from .calling import Footprint, apply, documented
from .images import Image, can_write_directly, deliver, may_overlap
from .pointwise import divide, keep_nearer, require_light, subtract
from .step import composes

__all__ = [
    "alternating_filter",
    "black_tophat",
    "closing",
    "dilation",
    "erosion",
    "flatten_background",
    "gradient",
    "opening",
    "toggle_contrast",
    "white_tophat",
]

composes("dilation", radii=1, copies=0)(Basics.dilate)
composes("erosion", radii=1, copies=0)(Basics.erode)
composes("opening", radii=2, copies=1)(Basics.open)
composes("closing", radii=2, copies=1)(Basics.close)


def _workspace(image: Image, out: Image | None) -> Image | None:
    """Return `out` if a step can write there while later ones still need `image`."""
    return out if can_write_directly(image, out) else None


def _difference(
    basics: Basics, left: Image, right: Image, image: Image, out: Image | None
) -> Image:
    filtered = right if left is image else left
    if out is not None and not may_overlap(image, out):
        return subtract(basics, left, right, image, out)
    is_like_out = out is None or out.dtype == filtered.dtype
    result = filtered if is_like_out else np.empty_like(out)
    return deliver(subtract(basics, left, right, image, result), out)


@composes("white_tophat", radii=2, copies=1)
def _white_tophat(basics: Basics, image: Image, out: Image | None) -> Image:
    opened = basics.open(image, _workspace(image, out))
    return _difference(basics, image, opened, image, out)


@composes("black_tophat", radii=2, copies=1)
def _black_tophat(basics: Basics, image: Image, out: Image | None) -> Image:
    closed = basics.close(image, _workspace(image, out))
    return _difference(basics, closed, image, image, out)


@composes("gradient", radii=1, copies=1)
def _gradient(basics: Basics, image: Image, out: Image | None, *, kind: str) -> Image:
    workspace = _workspace(image, out)
    if kind == "internal":
        return _difference(basics, image, basics.erode(image, workspace), image, out)
    lower = basics.erode(image) if kind == "full" else image
    return _difference(basics, basics.dilate(image, workspace), lower, image, out)


@composes("toggle_contrast", radii=1, copies=1)
def _toggle_contrast(basics: Basics, image: Image, out: Image | None) -> Image:
    result = basics.erode(image, _workspace(image, out))
    keep_nearer(basics, image, basics.dilate(image), result)
    return deliver(result, out)


@composes("flatten_background", radii=2, copies=1)
def _flatten_background(basics: Basics, image: Image, out: Image | None) -> Image:
    require_light(basics, image)
    return deliver(divide(basics, image, basics.close(image, _workspace(image, out))), out)


@composes("alternating_filter", radii=lambda size, first: 2 * size * (size + 1), copies=2)
def _alternating_filter(
    basics: Basics, image: Image, out: Image | None, *, size: int, first: str
) -> Image:
    filters = (Basics.open, Basics.close) if first == "opening" else (Basics.close, Basics.open)
    result = None
    basics.repeated(size)  # a footprint that grows too large is refused before any work
    for times in range(1, size + 1):
        grown = basics.repeated(times)
        for each in filters:
            image = result = each(grown, image, result)
    return deliver(image, out)


@documented
def dilation(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    distance: str = DEFAULT_DISTANCE,
    method: str = DEFAULT_METHOD,
    reference: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
    spacing: ArrayLike | None = None,
) -> Any:
    """Grow bright regions: each pixel becomes the largest of its neighborhood.

    Examples
    --------
    >>> dilation([[0, 0, 9, 0, 0]]).tolist()
    [[0, 9, 9, 9, 0]]

    Red next to green gives one of the two, never yellow:

    >>> dilation([[(255, 0, 0), (0, 255, 0)]]).tolist()
    [[[255, 0, 0], [255, 0, 0]]]

    An object of a label image grows only into the background:

    >>> dilation([0, 0, 1, 1, 7, 7, 0, 0], method="labels").tolist()
    [0, 1, 1, 1, 7, 7, 7, 0]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha, spacing
    )
    return apply("dilation", image, out, options)


@documented
def erosion(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    distance: str = DEFAULT_DISTANCE,
    method: str = DEFAULT_METHOD,
    reference: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
    spacing: ArrayLike | None = None,
) -> Any:
    """Shrink bright regions: each pixel becomes the smallest of its neighborhood.

    Examples
    --------
    >>> erosion([[0, 9, 9, 9, 0]]).tolist()
    [[0, 0, 9, 0, 0]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha, spacing
    )
    return apply("erosion", image, out, options)


@documented
def opening(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    distance: str = DEFAULT_DISTANCE,
    method: str = DEFAULT_METHOD,
    reference: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
    spacing: ArrayLike | None = None,
) -> Any:
    """Remove bright details smaller than the footprint: erode, then dilate.

    Examples
    --------
    >>> opening([[0, 9, 0, 9, 9, 9, 0]]).tolist()
    [[0, 0, 0, 9, 9, 9, 0]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha, spacing
    )
    return apply("opening", image, out, options)


@documented
def closing(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    distance: str = DEFAULT_DISTANCE,
    method: str = DEFAULT_METHOD,
    reference: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
    spacing: ArrayLike | None = None,
) -> Any:
    """Fill dark details smaller than the footprint: dilate, then erode.

    Examples
    --------
    >>> closing([[9, 0, 9, 0, 0, 0, 9]]).tolist()
    [[9, 9, 9, 0, 0, 0, 9]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha, spacing
    )
    return apply("closing", image, out, options)


@documented
def white_tophat(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    distance: str = DEFAULT_DISTANCE,
    method: str = DEFAULT_METHOD,
    reference: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
    spacing: ArrayLike | None = None,
) -> Any:
    """Keep the small bright details: the image minus its opening.

    Integers saturate. Colors are subtracted per channel, clipped at 0, and keep their alpha.

    Examples
    --------
    >>> white_tophat([[2, 9, 2, 7, 7, 7]]).tolist()
    [[0, 7, 0, 0, 0, 0]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha, spacing
    )
    return apply("white_tophat", image, out, options)


@documented
def black_tophat(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    distance: str = DEFAULT_DISTANCE,
    method: str = DEFAULT_METHOD,
    reference: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
    spacing: ArrayLike | None = None,
) -> Any:
    """Keep the small dark details: the closing minus the image.

    Integers saturate. Colors are subtracted per channel, clipped at 0, and keep their alpha.

    Examples
    --------
    >>> black_tophat([[7, 2, 7, 2, 2, 2]]).tolist()
    [[0, 5, 0, 0, 0, 0]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha, spacing
    )
    return apply("black_tophat", image, out, options)


@documented
def gradient(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    distance: str = DEFAULT_DISTANCE,
    method: str = DEFAULT_METHOD,
    reference: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
    spacing: ArrayLike | None = None,
    kind: str = "full",
) -> Any:
    """Mark edges: the dilation minus the erosion.

    Integers saturate. Colors are subtracted per channel, clipped at 0, and keep their alpha.

    Examples
    --------
    >>> gradient([[0, 0, 9, 9]]).tolist()
    [[0, 9, 9, 0]]
    >>> gradient([[0, 0, 9, 9]], kind="internal").tolist()
    [[0, 0, 9, 0]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha, spacing
    )
    return apply("gradient", image, out, options, kind=kind)


@documented
def toggle_contrast(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    distance: str = DEFAULT_DISTANCE,
    method: str = DEFAULT_METHOD,
    reference: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Sharpen edges: each pixel takes the nearer of its dilation and its erosion.

    A tie goes to the erosion. Colors are compared by `distance`; under "les" by "mhyab",
    and under "reference" and "projected" by Euclidean distance.

    Examples
    --------
    >>> toggle_contrast([[0, 1, 8, 9]]).tolist()
    [[0, 0, 9, 9]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha
    )
    return apply("toggle_contrast", image, out, options)


@documented
def flatten_background(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    distance: str = DEFAULT_DISTANCE,
    method: str = DEFAULT_CHANNELWISE,
    reference: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Whiten a shaded background: the image divided by its closing, scaled to white.

    The footprint must be larger than the dark details to keep. White is the dtype's largest value,
    or 1.0 for floats. Integers are rounded, and alpha stays. The default method is "channelwise".

    Examples
    --------
    >>> row = np.uint8([[200, 200, 40, 200, 100, 100, 20, 100]])
    >>> flatten_background(row, [[1, 1, 1]]).tolist()
    [[255, 255, 51, 255, 255, 255, 51, 255]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha
    )
    return apply("flatten_background", image, out, options)


@documented
def alternating_filter(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "reflect",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    distance: str = DEFAULT_DISTANCE,
    method: str = DEFAULT_METHOD,
    reference: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    alpha: str = DEFAULT_ALPHA,
    spacing: ArrayLike | None = None,
    size: int = 2,
    first: str = "opening",
) -> Any:
    """Remove bright and dark noise: open and close with a growing footprint.

    Round ``n`` uses the sequence ``[(footprint, n)]``.

    Examples
    --------
    >>> alternating_filter([[5, 5, 9, 5, 5, 5, 0, 5, 5, 5]], size=1).tolist()
    [[5, 5, 5, 5, 5, 5, 5, 5, 5, 5]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha, spacing
    )
    return apply("alternating_filter", image, out, options, size=size, first=first)

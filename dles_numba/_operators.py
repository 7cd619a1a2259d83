"""The public operators: their signatures and docstrings."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike, NDArray

from ._arguments import checks
from ._arguments.images import as_image, is_dask_array
from ._arguments.request import Request
from ._composing import compositions
from ._composing.by_reconstruction import (
    CLOSING_BY_RECONSTRUCTION,
    OPENING_BY_RECONSTRUCTION,
    in_total_order,
)
from ._composing.dask_arrays import lazily
from ._composing.operator import Operator
from ._docstrings import documented
from ._options import DEFAULT_ALPHA, DEFAULT_DISTANCE, DEFAULT_METHOD, DEFAULT_ORDER, Options

Footprint: TypeAlias = ArrayLike | Sequence[tuple[ArrayLike, int]] | None


def _apply(operator: Operator, image: Any, out: Any, options: Options) -> Any:
    if is_dask_array(image):
        return lazily(operator, image, out, options)
    image = as_image(image)
    request = Request(image.shape, image.dtype, options)
    if out is not None:
        checks.check_out(out, image.shape)
    return operator.on_block(image, request, out)


@documented()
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
) -> Any:
    """Grow bright regions: each pixel becomes the largest of its neighborhood.

    Examples
    --------
    >>> dilation([[0, 0, 9, 0, 0]]).tolist()
    [[0, 9, 9, 9, 0]]

    Red next to green gives one of the two, never yellow:

    >>> dilation([[(255, 0, 0), (0, 255, 0)]]).tolist()
    [[[255, 0, 0], [255, 0, 0]]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha
    )
    return _apply(compositions.DILATION, image, out, options)


@documented()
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
) -> Any:
    """Shrink bright regions: each pixel becomes the smallest of its neighborhood.

    Examples
    --------
    >>> erosion([[0, 9, 9, 9, 0]]).tolist()
    [[0, 0, 9, 0, 0]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha
    )
    return _apply(compositions.EROSION, image, out, options)


@documented()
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
) -> Any:
    """Remove bright details smaller than the footprint: erode, then dilate.

    Examples
    --------
    >>> opening([[0, 9, 0, 9, 9, 9, 0]]).tolist()
    [[0, 0, 0, 9, 9, 9, 0]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha
    )
    return _apply(compositions.OPENING, image, out, options)


@documented()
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
) -> Any:
    """Fill dark details smaller than the footprint: dilate, then erode.

    Examples
    --------
    >>> closing([[9, 0, 9, 0, 0, 0, 9]]).tolist()
    [[9, 9, 9, 0, 0, 0, 9]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha
    )
    return _apply(compositions.CLOSING, image, out, options)


@documented()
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
) -> Any:
    """Keep the small bright details: the image minus its opening.

    Integers saturate. Colors are subtracted per channel, clipped at 0, and keep their alpha.

    Examples
    --------
    >>> white_tophat([[2, 9, 2, 7, 7, 7]]).tolist()
    [[0, 7, 0, 0, 0, 0]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha
    )
    return _apply(compositions.WHITE_TOPHAT, image, out, options)


@documented()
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
) -> Any:
    """Keep the small dark details: the closing minus the image.

    Integers saturate. Colors are subtracted per channel, clipped at 0, and keep their alpha.

    Examples
    --------
    >>> black_tophat([[7, 2, 7, 2, 2, 2]]).tolist()
    [[0, 5, 0, 0, 0, 0]]
    """
    options = Options(
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha
    )
    return _apply(compositions.BLACK_TOPHAT, image, out, options)


@documented(
    """kind : {"full", "internal", "external"}, optional
    "internal" is the image minus its erosion, "external" the dilation minus the image.
"""
)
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
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha
    )
    return _apply(compositions.gradient(kind), image, out, options)


@documented()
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
    return _apply(compositions.TOGGLE_CONTRAST, image, out, options)


@documented(
    """size : int, optional
    The number of rounds.
first : {"opening", "closing"}, optional
    Which filter begins each round.
"""
)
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
        footprint, mode, cval, channel_axis, distance, method, reference, structure, alpha
    )
    return _apply(compositions.alternating_filter(size, first), image, out, options)


@documented(by_reconstruction=True)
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
    return _apply(OPENING_BY_RECONSTRUCTION, image, out, in_total_order(options))


@documented(by_reconstruction=True)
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
    return _apply(CLOSING_BY_RECONSTRUCTION, image, out, in_total_order(options))

"""The public operators: their signatures and docstrings."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias, TypeVar

from numpy.typing import ArrayLike, NDArray

from ._arguments import checks
from ._arguments.request import Request
from ._composing import compositions
from ._composing.dask_arrays import is_dask_array, lazily
from ._composing.operator import Operator
from ._options import DEFAULT_ALPHA, DEFAULT_DISTANCE, DEFAULT_METHOD, Options

Footprint: TypeAlias = ArrayLike | Sequence[tuple[ArrayLike, int]] | None
Function = TypeVar("Function", bound=Callable[..., Any])

_PARAMETERS = """Parameters
----------
image : array_like or dask.array.Array
    A gray image of any dimension, or an RGB or RGBA image. The masked pixels of a
    `numpy.ma` array take no part and stay as they are; those with a NaN are filled in.
footprint : array_like or sequence of (array_like, int), optional
    The neighborhood, as ones and zeros; by default a cross. A sequence gives smaller
    footprints with their repetitions. Spatial axes in front of its own are a batch.
out : ndarray, optional
    Where to put the result. It may overlap `image`.
mode : str, optional
    What lies outside the image: "reflect", "constant", "nearest", "mirror", "wrap",
    "max", "min" or "ignore", as in scikit-image.
cval : number or color, optional
    The value outside the image for ``mode="constant"``. A color may be given as "#rrggbb".
channel_axis : "auto", int or None, optional
    The axis of the channels, or None for gray. With "auto" an image is color if it has
    at least three axes, the last of length 3 or 4, and more axes than the footprint.
distance : {"mhyab", "polar", "1h"}, optional
    How ``method="dles"`` measures a pixel's distance to the window's supremum.
method : {"dles", "les", "reference", "channelwise", "projected"}, optional
    The order of colors. "dles" picks the pixel nearest to the window's
    log-exp-supremum, "les" returns that supremum itself, "reference" picks the pixel
    nearest to one color, and "channelwise" treats each channel as a gray image.
    "projected" picks the pixel nearest to that result, and takes any number of channels.
reference : number or color, optional
    The color for ``method="reference"``; by default white.
structure : array_like, optional
    The offsets of a non-flat structuring element, shaped and placed like `footprint`.
alpha : {"carry", "shape", "mask", "band"}, optional
    What a fourth channel means. With "carry" it travels with its pixel, and hidden colors
    compete. With "shape" transparent pixels rank below all others, with "mask" they take
    no part, and with "band" it is a gray image of its own.
"""

_RETURNS = """
Returns
-------
ndarray or dask.array.Array
    The result, with the shape and dtype of `image`, or `out` if that was given.
    A masked image gives a masked array with the same mask."""


def _apply(operator: Operator, image: Any, out: Any, options: Options) -> Any:
    if is_dask_array(image):
        return lazily(operator, image, out, options)
    image = checks.as_image(image)
    request = Request(image.shape, image.dtype, options)
    if out is not None:
        checks.check_out(out, image.shape)
    return operator.on_block(image, request, out)


def _documented(own_parameters: str = "") -> Callable[[Function], Function]:
    """Put the shared sections in front of a docstring's examples."""

    def document(function: Function) -> Function:
        text = inspect.getdoc(function) or ""
        sections = _PARAMETERS + own_parameters + _RETURNS
        function.__doc__ = text.replace("Examples\n", f"{sections}\n\nExamples\n")
        return function

    return document


@_documented()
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


@_documented()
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


@_documented()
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


@_documented()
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


@_documented()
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


@_documented()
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


@_documented(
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


@_documented()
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


@_documented(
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

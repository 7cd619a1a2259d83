"""The sections that the docstrings of all operators share."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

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

_ORDER = """method : {"reference", "channelwise"}, optional
    Order colors by their distance to one color, or treat each channel as a gray image.
"""


def documented(
    own_parameters: str = "", by_reconstruction: bool = False
) -> Callable[[Function], Function]:
    """Put the shared sections in front of a docstring's examples."""
    sections = _PARAMETERS + own_parameters + _RETURNS
    if by_reconstruction:
        sections = re.sub(
            r"(?m)^(distance|structure) :.*\n(    .*\n)+| or dask.array.Array", "", sections
        )
        sections = re.sub(r"(?m)^method :.*\n(    .*\n)+", _ORDER, sections)

    def document(function: Function) -> Function:
        text = inspect.getdoc(function) or ""
        function.__doc__ = text.replace("Examples\n", f"{sections}\n\nExamples\n")
        return function

    return document

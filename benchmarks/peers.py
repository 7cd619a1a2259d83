"""Every dilation that is compared, each called as its best user would."""

import functools
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import TypeVar

import numpy as np

import dles_numba

from . import numpy_dles

Dilation = Callable[[np.ndarray, np.ndarray], np.ndarray]

Value = TypeVar("Value")

SCIKIT_IMAGE, OPENCV, DIPLIB = "scikit-image", "OpenCV", "DIPlib"
HIGRA, CC3D = "Higra", "cc3d"


def _scikit_image(image: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    from skimage.morphology import dilation

    if image.ndim == footprint.ndim:
        return dilation(image, footprint)
    result = np.empty_like(image)
    for channel in range(image.shape[-1]):
        dilation(image[..., channel], footprint, out=result[..., channel])
    return result


def _opencv(image: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    import cv2

    return cv2.dilate(image, footprint)  # all channels in one call


def diplib_selection(image: np.ndarray, footprint: np.ndarray, mode: str = "maximum") -> np.ndarray:
    """Keep the brightest whole pixel, or the darkest."""
    import diplib

    colors = diplib.Image(image, tensor_axis=2)
    kernel = diplib.Kernel(diplib.Image(footprint.astype(bool), None))
    brightness = diplib.SumTensorElements(colors)
    return np.asarray(diplib.SelectionFilter(colors, brightness, kernel, 0.0, mode))


def _opencv_closing(image: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    import cv2

    return cv2.morphologyEx(image, cv2.MORPH_CLOSE, footprint)


def _diplib_closing(image: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    return diplib_selection(diplib_selection(image, footprint), footprint, "minimum")


CLOSINGS = {OPENCV: _opencv_closing, DIPLIB: _diplib_closing}

PEERS: dict[str, Dilation] = {
    **{
        name: functools.partial(dles_numba.dilation, distance=name)
        for name in ("mhyab", "polar", "1h")
    },
    **{
        name: functools.partial(dles_numba.dilation, method=name)
        for name in ("les", "reference", "channelwise", "projected")
    },
    SCIKIT_IMAGE: _scikit_image,
    OPENCV: _opencv,
    DIPLIB: diplib_selection,
    "NumPy DLES": numpy_dles.dilation,
    "copy": lambda image, footprint: image.copy(),
}

PEER_MODULES = {OPENCV: "cv2", DIPLIB: "diplib", HIGRA: "higra", CC3D: "cc3d"}
MISSING = [name for name, module in PEER_MODULES.items() if not find_spec(module)]


def installed(by_peer: Mapping[str, Value]) -> dict[str, Value]:
    return {name: value for name, value in by_peer.items() if name not in MISSING}


def footprint_named(name: str) -> np.ndarray:
    """Build "9×9", "disk(4)" or "ball(3)"."""
    if "×" in name:
        return np.ones([int(side) for side in name.split("×")], np.uint8)
    kind, radius = name.rstrip(")").split("(")
    return getattr(dles_numba, kind)(int(radius))

"""Conversions of stored samples to RGB or to plain gray. Extra samples pass through."""

from collections.abc import Callable, Sequence
from typing import Any

import imagecodecs
import numpy as np

from .._image.info import white
from .._image.lazy import Pixels

# From XYZ under D50, the white of TIFF's Lab, to linear sRGB (Bradford adaptation).
_XYZ_TO_SRGB = np.array(
    [
        [3.1338561, -1.6168667, -0.4906146],
        [-0.9787684, 1.9161415, 0.0334540],
        [0.0719453, -0.2289914, 1.4052427],
    ]
)
_PIXELS_AT_ONCE = 2**18


def full_scale(pixels: Pixels) -> Any:
    return white(pixels.dtype)


def _in_floats(pixels: Pixels, count: int, to_rgb: Callable[[Pixels], Pixels]) -> Pixels:
    """Replace the first `count` samples by `to_rgb` of them, which returns 0 to 1."""
    flat = pixels.reshape(-1, pixels.shape[-1])
    result = np.empty((len(flat), flat.shape[1] - count + 3), pixels.dtype)
    result[:, 3:] = flat[:, count:]
    for start in range(0, len(flat), _PIXELS_AT_ONCE):
        part = slice(start, start + _PIXELS_AT_ONCE)
        rgb = to_rgb(flat[part, :count]).clip(0, 1) * full_scale(pixels)
        result[part, :3] = rgb if pixels.dtype.kind == "f" else np.rint(rgb)
    return result.reshape(*pixels.shape[:-1], -1)


def from_cmyk(pixels: Pixels, icc_profile: bytes | None) -> Pixels:
    """Go through the file's profile if it has one, to sRGB."""

    def to_rgb(cmyk: Pixels) -> Pixels:
        ink = cmyk / full_scale(cmyk)
        if icc_profile is None or icc_profile[16:20] != b"CMYK":
            plain: Pixels = (1 - ink[:, :3]) * (1 - ink[:, 3:])
            return plain
        inks = np.rint(ink * 65535).astype(np.uint16)[np.newaxis]
        srgb = imagecodecs.cms_profile("srgb")
        rgb = imagecodecs.cms_transform(
            inks, icc_profile, srgb, colorspace="cmyk", outcolorspace="rgb"
        )
        return np.asarray(rgb[0] / 65535)

    return _in_floats(pixels, 4, to_rgb)


def from_lab(pixels: Pixels, is_signed: bool) -> Pixels:
    """Convert TIFF's CIELab, whose a and b are signed, or its ICCLab, where they are offset."""
    from skimage.color import lab2xyz

    def to_rgb(stored: Pixels) -> Pixels:
        lab = stored.astype(float)
        if stored.dtype.kind != "f":
            half = 2 ** (8 * stored.itemsize - 1)
            lab[:, 0] *= 100 / (2 * half - 1)
            lab[:, 1:] = ((lab[:, 1:] + half * is_signed) % (2 * half) - half) * (128 / half)
        # Beyond this b, Z would be negative.
        lab[:, 2] = np.minimum(lab[:, 2], (lab[:, 0] + 16) * (199.99 / 116))
        linear: Pixels = (lab2xyz(lab, illuminant="D50") @ _XYZ_TO_SRGB.T).clip(0, 1)
        return np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)

    return _in_floats(pixels, 3, to_rgb)


def from_ycbcr(
    pixels: Pixels, weights: Sequence[float], footroom: Sequence[float] | None
) -> Pixels:
    """`weights` are TIFF's YCbCrCoefficients, and `footroom` is its ReferenceBlackWhite."""
    top, (red, green, blue) = full_scale(pixels), weights
    half = (top + 1) / 2
    black, white = np.reshape(footroom or (0, top, half, top, half, top), (3, 2)).T
    to_red, to_blue = 2 - 2 * red, 2 - 2 * blue
    matrix = [[1, 1, 1], [0, -blue * to_blue / green, to_blue], [to_red, -red * to_red / green, 0]]

    def to_rgb(stored: Pixels) -> Pixels:
        ycbcr = (stored - black) * np.array([top, top - half, top - half]) / (white - black)
        return np.asarray((np.trunc(ycbcr) if top == 255 else ycbcr) @ matrix / top)  # as libtiff

    return _in_floats(pixels, 3, to_rgb)


def palette_colors(colormap: Pixels) -> Pixels:
    """Return a TIFF color map as rows of RGB, in 8 bits unless it uses all 16."""
    if colormap.max() > 255:
        high, low = np.divmod(colormap, 256)
        if ((low != 0) & (low != high)).any():
            return colormap.T
        colormap = high
    return colormap.T.astype(np.uint8)


def from_palette(pixels: Pixels, colors: Pixels) -> Pixels:
    rgb = colors.take(pixels[..., 0].astype(np.uint16), axis=0)
    extras = pixels[..., 1:] * (full_scale(colors) / full_scale(pixels))
    return np.concatenate([rgb, np.rint(extras).astype(rgb.dtype)], -1)


def from_min_is_white(pixels: Pixels, bits: int) -> Pixels:
    result, gray = pixels.copy(), pixels[..., 0]
    if pixels.dtype.kind == "u":
        result[..., 0] = (2**bits - 1) - gray
    else:
        result[..., 0] = 1 - gray if pixels.dtype.kind == "f" else ~gray
    return result


def without_premultiplication(pixels: Pixels) -> Pixels:
    alpha = pixels[..., -1:]
    colors = pixels[..., :-1] * (full_scale(pixels) / np.maximum(alpha, 1))
    return np.concatenate(
        [np.rint(colors).clip(0, full_scale(pixels)).astype(alpha.dtype), alpha], -1
    )


def unscaled_notice(bits: int, dtype: np.dtype[Any]) -> str:
    return f"its {bits}-bit values are stored unscaled as {dtype.name}"


PALETTE_NOTICE = (
    "its palette is applied, and the colors are filtered as RGB; for a class map or a mask, "
    "pass --indices to filter the stored values"
)

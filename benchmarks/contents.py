"""The images that are measured: 8-bit RGB at any size, and their other formats."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
from PIL import Image, ImageOps
from skimage import data, draw, transform, util

PHOTOGRAPHS = (
    "astronaut",
    "coffee",
    "chelsea",
    "rocket",
    "immunohistochemistry",
    "hubble_deep_field",
)


def mosaic(side: int) -> np.ndarray:
    """Photographs at their own resolution, side by side in rows."""
    photographs = itertools.cycle([getattr(data, name)() for name in PHOTOGRAPHS])
    image = np.empty((side, side, 3), np.uint8)
    for top, left in itertools.product(range(0, side, 512), repeat=2):
        place, photograph = image[top : top + 512, left : left + 512], next(photographs)
        padded = np.pad(photograph, ((0, 512), (0, 512), (0, 0)), "symmetric")
        place[...] = padded[: place.shape[0], : place.shape[1]]
    return image


def noise(side: int) -> np.ndarray:
    return np.random.default_rng(0).integers(256, size=(side, side, 3), dtype=np.uint8)


def gradient(side: int) -> np.ndarray:
    rows, columns = np.indices((side, side)) * (255 / side)
    return np.stack([columns, rows, 255 - (rows + columns) / 2], -1).astype(np.uint8)


def graphics(side: int) -> np.ndarray:
    """Flat disks and bars in a few colors, most of which tie with each other."""
    rng = np.random.default_rng(0)
    palette = rng.integers(4, size=(12, 3)) * 85
    image = np.full((side, side, 3), 170, np.uint8)
    for _ in range(side * side // 4000):
        corner, size = rng.integers(side, size=2), rng.integers(4, 80, size=2)
        image[draw.disk(corner[::-1], size[0] / 2, shape=(side, side))] = rng.choice(palette)
        image[corner[0] :, corner[1] :][: size[0], : size[1]] = rng.choice(palette)
    return image


def gray_as_rgb(side: int) -> np.ndarray:
    return mosaic(side)[..., [1, 1, 1]].copy()


def enlarged(side: int) -> np.ndarray:
    """A photograph scaled up eight times."""
    small = mosaic(max(side // 8, 512))[: side // 8 + 1, : side // 8 + 1]
    return util.img_as_ubyte(transform.rescale(small, 8, order=3, channel_axis=-1)[:side, :side])


def clipped(side: int) -> np.ndarray:
    """Saturated colors: photographs with their blue channel empty."""
    return mosaic(side) * np.uint8([1, 1, 0])


CONTENTS: dict[str, Callable[[int], np.ndarray]] = {
    make.__name__.replace("_", " "): functools.cache(make)
    for make in (mosaic, noise, gradient, graphics, gray_as_rgb, enlarged, clipped)
}


def _sixteen_bits(image: np.ndarray) -> np.ndarray:
    """Fill the low byte with noise, as a sensor would."""
    return (
        image.astype(np.uint16) << 8 | noise(max(image.shape))[: image.shape[0], : image.shape[1]]
    )


FORMATS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "uint8": lambda image: image,
    "uint8 RGBA": lambda image: np.dstack([image, image[::-1, :, 1]]),
    "uint16": util.img_as_uint,
    "uint16, all bits": _sixteen_bits,
    "float32": util.img_as_float32,
    "float32, any values": lambda image: np.float32(_sixteen_bits(image) / 65537.3),
    "float64": util.img_as_float64,
}


def read_rgb(path: Path) -> np.ndarray:
    """Read a user's image as 8-bit RGB, which all peers take."""
    try:
        with Image.open(path) as image:
            return np.array(ImageOps.exif_transpose(image).convert("RGB"))
    except OSError as error:
        raise click.FileError(str(path), str(error)) from None


def touching_cells(side: int) -> np.ndarray:
    """Return a mask of round cells, many of which touch: 3,000 at a side of 2048."""
    rng, mask = np.random.default_rng(0), np.zeros((side, side), bool)
    for _ in range(3000 * side**2 // 2048**2):
        radius = int(rng.integers(9, 16))
        top, left = rng.integers(side - 2 * radius, size=2)
        rows, columns = np.ogrid[-radius : radius + 1, -radius : radius + 1]
        mask[top : top + rows.size, left : left + rows.size] |= rows**2 + columns**2 <= radius**2
    return mask


def checkerboard(rows: range, columns: range, side: int) -> np.ndarray:
    """Return a part of a square mask with that side, as `spiral` does too."""
    return np.not_equal.outer(np.array(rows) % 2, np.array(columns) % 2) * np.uint8(255)


def spiral(rows: range, columns: range, side: int) -> np.ndarray:
    """It is one line, a pixel wide, that winds from the border to the middle."""
    down, across = np.array(rows)[:, np.newaxis], np.array(columns)
    ring = np.minimum(np.minimum(down, side - 1 - down), np.minimum(across, side - 1 - across))
    # Along one diagonal, each ring is cut, and joined to the next.
    is_changed = (down == across + 1) & (2 * down < side)
    return ((ring % 2 == 0) ^ is_changed) * np.uint8(255)

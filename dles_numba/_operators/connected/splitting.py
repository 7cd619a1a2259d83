"""`split`: objects that touch are parted at their necks."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._engine.regions import watershed
from ..._engine.regions.components import Components
from ..._errors import RefusedTypeError
from ..._parameters import SPLIT_HEIGHT
from ..images import Image
from .rules import Tile, pieces_of

BYTES_AROUND, BYTES_WITHIN = 24, 64
"""The memory for each pixel of the box around some objects, and for each of the largest object."""

# So that 0.9 is three steps of 0.3, whatever the rounding.
_KEPT_DIGITS = 12


class Split(NamedTuple):
    """Lengths are in the shortest side of a pixel. So ties are exact, whatever the unit."""

    height: float
    spacing: tuple[float, ...]

    @classmethod
    def of(cls, h: Any, spacing: tuple[float, ...]) -> "Split":
        if isinstance(h := SPLIT_HEIGHT.checked(h), str):
            raise RefusedTypeError(f"an array has no unit, so h must be a number, not {h!r}")
        lengths = min(spacing) if h is None else h, *spacing
        height, *sides = (float(f"{each / min(spacing):.{_KEPT_DIGITS}g}") for each in lengths)
        return cls(height, tuple(sides))

    def parts(self, found: Components, is_wanted: Image | None = None) -> tuple[Image, Image]:
        """Return an image in which the parts count from 1, and each one's first flat place."""
        return watershed.split(found, self.height, self.spacing, is_wanted)

    def on_whole(self, image: Image, absent: Image | None) -> Image:
        return self.parts(pieces_of(Tile.of_all(image, absent), None))[0]

    def named_parts(self, tile: Tile, seeds: Image) -> Image:
        """Split the objects that have these flat places of the image. All lie within the tile.

        A part is named by 1 plus the place of its first pixel, on which all tiles agree.
        """
        found, indices = pieces_of(tile, None), np.unravel_index(seeds, tile.whole)
        own = tuple(each - start for each, start in zip(indices, tile.origin, strict=True))
        is_wanted = np.zeros(found.count + 1, bool)
        is_wanted[found.numbers_at(np.ravel_multi_index(own, found.shape))] = True
        parts, firsts = self.parts(found, is_wanted)
        dtype = name_dtype(tile.whole)
        return np.asarray(np.append(0, tile.in_image(firsts) + 1).astype(dtype)[parts])


def name_dtype(shape: tuple[int, ...]) -> np.dtype[Any]:
    return np.dtype(np.uint32 if math.prod(shape) < 2**32 else np.uint64)

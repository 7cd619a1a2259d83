"""An opened image file, whatever its format."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import RefusedValueError

Pixels = NDArray[Any]
"""Rows, columns and samples."""

UNSPECIFIED, ASSOCIATED_ALPHA, ALPHA = range(3)
"""The kinds of extra samples, numbered as in TIFF."""

NO_UNIT, INCH, CENTIMETER = 1, 2, 3


class Samples(NamedTuple):
    dtype: np.dtype[Any]
    colors: int  # 1 for gray, 3 for RGB
    extras: tuple[int, ...] = ()

    @property
    def per_pixel(self) -> int:
        return self.colors + len(self.extras)

    @property
    def has_alpha(self) -> bool:
        """Readers show a lone fourth sample as alpha, whatever it is called."""
        is_lone_fourth = self.colors == 3 and len(self.extras) == 1
        return bool(self.extras) and (self.extras[0] != UNSPECIFIED or is_lone_fourth)


class Resolution(NamedTuple):
    """Pixels per unit, as numbers or as fractions."""

    x: Any
    y: Any
    unit: int

    def per_inch(self) -> tuple[float, float]:
        x, y = (v[0] / v[1] if isinstance(v, tuple) else v for v in (self.x, self.y))
        return (x * 2.54, y * 2.54) if self.unit == CENTIMETER else (x, y)


@dataclasses.dataclass
class Page:
    """One plane, as gray (bright is large) or RGB."""

    height: int
    width: int
    samples: Samples
    read: Callable[[int, int], Pixels]
    """Returns the rows from the first number up to the second."""
    forget: Callable[[], None] = lambda: None
    """Frees what `read` has kept for the next call."""
    orientation: int = 1
    icc_profile: bytes | None = None
    resolution: Resolution | None = None
    base: int | None = None
    """For a level of a pyramid, the number of the page that it is a smaller copy of."""
    tiff_options: dict[str, Any] = dataclasses.field(default_factory=dict)
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()

    @property
    def row_size(self) -> int:
        return self.width * self.samples.per_pixel * self.samples.dtype.itemsize

    @property
    def size(self) -> int:
        return self.height * self.row_size


class Stack(NamedTuple):
    """Page numbers along the axes of a series; -1 where a plane is not in the file."""

    axes: str
    pages: NDArray[np.int64]


@dataclasses.dataclass
class Document:
    pages: list[Page]
    stacks: list[Stack] = dataclasses.field(default_factory=list)
    notices: list[str] = dataclasses.field(default_factory=list)


def upright(pixels: Pixels, orientation: int) -> Pixels:
    """Return a view that shows as an EXIF or TIFF orientation says; more axes may lead."""
    if orientation in (3, 4, 6, 7):
        pixels = pixels[..., ::-1, :, :]
    if orientation in (2, 3, 7, 8):
        pixels = pixels[..., ::-1, :]
    return pixels.swapaxes(-3, -2) if is_transposed(orientation) else pixels


def is_transposed(orientation: int) -> bool:
    return orientation in (5, 6, 7, 8)


def check_memory(size: int, limit: int, way_out: str) -> None:
    if size > limit:
        raise RefusedValueError(
            f"{size / 1e6:,.1f} MB of it must be held at once, over the limit of "
            f"{limit / 1e6:,.1f} MB; raise --max-memory, or {way_out}"
        )

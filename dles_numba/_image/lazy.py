"""A lazy image: a description, and a way to compute any box of its pixels.

A reader gives one, each step makes a new one from it, and a writer asks the last for its boxes.
"""

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .info import ImageInfo

Pixels = NDArray[Any]
Flags = NDArray[np.bool_]

Box = tuple[range, ...]
"""The indices along each axis of an image."""

Part = tuple[slice, ...]
"""Such indices as NumPy takes them."""

Spans = Sequence[Sequence[range]]
"""The pieces into which each axis is cut. Every combination of them is a box."""


class Block(NamedTuple):
    """The pixels in a box. Several blocks may share their memory, so none is ever changed."""

    pixels: Pixels
    invalid: Flags | None = None
    """A flag for each sample, if the image is masked."""

    def cut(self, part: Part | tuple[int, ...]) -> "Block":
        return Block(self.pixels[part], None if self.invalid is None else self.invalid[part])

    def copy(self) -> "Block":
        return Block(self.pixels.copy("K"), None if self.invalid is None else self.invalid.copy())

    @classmethod
    def empty(cls, info: ImageInfo, shape: Sequence[int]) -> "Block":
        """Make one to be filled with `paste`."""
        return cls(np.empty(shape, info.dtype), np.zeros(shape, bool) if info.is_masked else None)

    def paste(self, part: Part, piece: "Block") -> None:
        self.pixels[part] = piece.pixels
        if self.invalid is not None and piece.invalid is not None:
            self.invalid[part] = piece.invalid


def cut(length: int, side: int) -> list[range]:
    """Cut an axis into spans. The last may be shorter."""
    return [range(start, min(start + side, length)) for start in range(0, length, side)]


def as_part(box: Box) -> Part:
    return tuple(slice(span.start, span.stop) for span in box)


def with_halo(span: range, halo: int, length: int, wraps: bool) -> range:
    """Widen a span along an axis of some length.

    At the image's ends the operator's mode makes the border. Only with "wrap" does the halo run
    past an end, where it stands for the pixels at the other.
    """
    if not wraps:
        return range(max(span.start - halo, 0), min(span.stop + halo, length))
    is_part = len(span) + 2 * halo < length
    return range(span.start - halo, span.stop + halo) if is_part else range(length)


def within(box: Box, outer: Box) -> Part:
    """Return where a box lies in the block of another."""
    spans = zip(box, outer, strict=True)
    return tuple(slice(own.start - at.start, own.stop - at.start) for own, at in spans)


def block_bytes(info: ImageInfo, shape: Sequence[int]) -> int:
    return math.prod(shape) * (info.dtype.itemsize + info.is_masked)


class Memory(NamedTuple):
    """The bytes that an image takes to give boxes of one shape."""

    peak: int
    """For each box while it is computed."""
    block: int
    """For each box afterwards. Its block may be a view of a larger array."""
    retained: int = 0
    """Between the boxes, however many are in work."""
    reusable: int = 0
    """What is worth keeping for the next box, if there is room."""
    way_out: str = ""
    """What the user can do if this is too much, unless a smaller box would help."""


class Allowance(NamedTuple):
    """The bytes that the reader of an image may use beyond those of its boxes."""

    coding: int
    """For the threads that decode or encode side by side."""
    kept: int = 0
    """For what is `Memory.reusable`."""

    def threads(self, wanted: int, unit_bytes: int) -> int:
        """Each thread holds a tile or chunk twice: encoded, and decoded."""
        return max(min(wanted, self.coding // (2 * unit_bytes)), 1)


Read = Callable[[Box], Block]


class LazyImage(abc.ABC):
    """It can be pickled, so that a cluster's worker can compute its boxes."""

    info: ImageInfo
    halos: tuple[int, ...]
    """Along each axis, how far beyond a box the work for it reaches."""
    unit: tuple[int, ...]
    """The shape in which its input is decoded: that of a tile, a chunk or a few strips."""
    held_axes: tuple[int, ...] = ()
    """The axes along which a step holds its whole result. Boxes that differ only along these share
    that work, so they are to be read one after the other.
    """
    is_stored = False
    """Whether a box is only read, not computed, so that reading it again costs little."""

    @abc.abstractmethod
    def memory(self, sides: Sequence[int], allowance: Allowance) -> Memory:
        """Estimate what a box with these sides takes."""

    @abc.abstractmethod
    def reader(self, spans: Spans, allowance: Allowance) -> Read:
        """Return a function for these boxes. Knowing all, it keeps what several of them need."""


def read_alone(image: LazyImage, box: Box) -> Block:
    """Read a box that was not known beforehand. Nothing is kept for other boxes."""
    coding = block_bytes(image.info, [len(span) for span in box])
    return image.reader([[span] for span in box], Allowance(coding))(box)

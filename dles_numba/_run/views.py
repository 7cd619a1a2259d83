"""Lazy images that show another in a simpler way: upright, or each box with a margin."""

import abc
from collections.abc import Sequence

import numpy as np

from .._image.info import ImageInfo, flipped_axes, is_transposed
from .._image.lazy import Allowance, Block, Box, Flags, LazyImage, Memory, Pixels, Read, Spans
from .._image.nodata import by_pixel
from .source import covered


class View(LazyImage):
    """Each of its boxes is made from one box of another image."""

    _image: LazyImage

    @abc.abstractmethod
    def _in_image(self, spans: Spans) -> Spans: ...

    @abc.abstractmethod
    def _seen(self, pixels: Pixels, invalid: Flags | None, box: Box) -> Block:
        """Make a box from the image's. The flags already go by whole pixels."""

    def memory(self, sides: Sequence[int], allowance: Allowance) -> Memory:
        spans = self._in_image([[range(side)] for side in sides])
        return self._image.memory([len(span) for (span,) in spans], allowance)

    def reader(self, spans: Spans, allowance: Allowance) -> Read:
        read_image, info = self._image.reader(self._in_image(spans), allowance), self._image.info

        def read(box: Box) -> Block:
            own = tuple(span for (span,) in self._in_image([[span] for span in box]))
            pixels, invalid = read_image(own)
            if invalid is not None and info.nodata:
                invalid = by_pixel(invalid, info.channels)
            return self._seen(pixels, invalid, box)

        return read


class Turned(View):
    """An image with its axes in another order, and some of them backward."""

    def __init__(
        self,
        image: LazyImage,
        sources: Sequence[int | None],
        backward: Sequence[int],
        info: ImageInfo,
    ) -> None:
        """For each axis, `sources` has that of the image, or None for a new one of length 1.

        The image's other axes have length 1. `backward` lists axes of the image.
        """
        self._image, self.sources, self._backward, self.info = image, sources, backward, info
        self.halos = tuple(0 if n is None else image.halos[n] for n in sources)
        self.unit = tuple(1 if n is None else image.unit[n] for n in sources)
        self.held_axes = tuple(axis for axis, n in enumerate(sources) if n in image.held_axes)
        self.is_stored = image.is_stored

    def undone(self, result: LazyImage, info: ImageInfo) -> "Turned":
        """Turn an image with these axes back."""
        own = {source: axis for axis, source in enumerate(self.sources)}
        sources = [own.get(axis) for axis in range(len(info.shape))]
        return Turned(result, sources, [own[axis] for axis in self._backward], info)

    def _in_image(self, spans: Spans) -> list[list[range]]:
        given = dict(zip(self.sources, spans, strict=True))
        return [
            [
                range(length - span.stop, length - span.start) if axis in self._backward else span
                for span in given.get(axis, [range(1)])
            ]
            for axis, length in enumerate(self._image.info.shape)
        ]

    def _turned(self, array: Pixels, box: Box) -> Pixels:
        kept = [axis for axis in self.sources if axis is not None]
        moved = np.moveaxis(np.flip(array, tuple(self._backward)), kept, range(len(kept)))
        return moved.reshape([len(span) for span in box])

    def _seen(self, pixels: Pixels, invalid: Flags | None, box: Box) -> Block:
        flags = None if invalid is None else self._turned(invalid, box)
        return Block(self._turned(pixels, box), flags)


def described_as(image: LazyImage, info: ImageInfo) -> Turned:
    """Return the same pixels with another description."""
    return Turned(image, range(len(info.shape)), (), info)


def upright_view(image: LazyImage, depth: int | None) -> Turned:
    """Order the axes as channels, other stacks, any `depth`, rows and columns, as a viewer shows.

    Of the first two kinds, those of length 1 are left out. Only flags say what is invalid.
    """
    info = image.info
    plane = [info.axes.index("Y"), info.axes.index("X")]
    backward = [plane[n] for n in flipped_axes(info.orientation)]
    inner = [] if depth is None else [depth]
    inner += plane[::-1] if is_transposed(info.orientation) else plane
    outer = [axis for axis, length in enumerate(info.shape) if axis not in inner and length != 1]
    letters = {n: "C" if n == info.channels.axis else info.axes[n] for n in outer}
    outer.sort(key=lambda axis: (letters[axis] != "C", letters[axis] != "T"))
    axes = "".join(map(letters.__getitem__, outer)) + "ZYX"[-len(inner) :]
    shape = tuple(info.shape[axis] for axis in outer + inner)
    plain = ImageInfo(shape, info.dtype, axes, has_mask=info.is_masked)
    return Turned(image, outer + inner, backward, plain)


class WithMargin(LazyImage):
    """For a pass that looks beyond its boxes. Each block covers the `reach` of its box."""

    def __init__(self, image: LazyImage, before: Sequence[int], after: Sequence[int]) -> None:
        self._image, self.info, self._before, self._after = image, image.info, before, after
        self.halos = tuple(map(sum, zip(image.halos, after, strict=True)))
        self.unit, self.held_axes = image.unit, image.held_axes

    def _widened(self, axis: int, span: range) -> range:
        start, stop = span.start - self._before[axis], span.stop + self._after[axis]
        return range(max(start, 0), min(stop, self.info.shape[axis]))

    def reach(self, box: Box) -> Box:
        return tuple(self._widened(axis, span) for axis, span in enumerate(box))

    def memory(self, sides: Sequence[int], allowance: Allowance) -> Memory:
        return self._image.memory(covered(self.info, sides, self._after), allowance)

    def reader(self, spans: Spans, allowance: Allowance) -> Read:
        wider = [[self._widened(n, span) for span in along] for n, along in enumerate(spans)]
        read = self._image.reader(wider, allowance)
        return lambda box: read(self.reach(box))

"""A picture of an image with the outlines of its objects, for checking a count by eye."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._image.lazy import Box, Part, Pixels

LONGEST_SIDE = 2048
_SHOWN_PERCENTS = 0.1, 99.9
_OBJECTS_GRAY = np.uint8(90)  # where there are no intensities to show
_ON_GRAY, _ON_COLOR = (255, 40, 40), (0, 230, 0)


class PreviewPart(NamedTuple):
    where: Part
    labels: Pixels
    shown: Pixels
    """With a last axis of channels."""


def _with_full_contrast(shown: Pixels) -> Pixels:
    """Return bytes. The floats are overwritten."""
    values = shown[::4, ::4][np.isfinite(shown[::4, ::4])]
    low, high = np.percentile(values, _SHOWN_PERCENTS).tolist() if values.size else (0, 1)
    high = high if high > low else float(np.fmax.reduce(shown, None))
    with np.errstate(all="ignore"):
        shown -= low
        shown *= 255.99 / ((high - low) or 1)
    return np.asarray(np.fmax(shown.clip(0, 255, out=shown), 0, out=shown), np.uint8)


class Preview:
    """Of a stack it shows the plane in the middle, and of a large plane every so many pixels."""

    def __init__(self, shape: Sequence[int], channels: Sequence[int], dtype: np.dtype[Any]) -> None:
        """`shape` is that of an upright view of the labels. `channels` are none, one, or RGB."""
        self._middle, self._channels = tuple(length // 2 for length in shape[:-2]), channels
        self._keeps_contrast = not channels or (len(channels) == 3 and dtype == np.uint8)
        self._step = -(-max(*shape[-2:], 1) // LONGEST_SIDE)
        self._shape = tuple(-(-length // self._step) for length in shape[-2:])
        self._whole: PreviewPart | None = None
        pixel_bytes = 16 if self._keeps_contrast else 12 + 4 * len(channels)
        self.memory = math.prod(self._shape) * pixel_bytes

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker needs none of the parts so far."""
        return vars(self) | {"_whole": None}

    def part(
        self, plane: tuple[int, ...], box: Box, labels: Pixels, channels: Sequence[Pixels]
    ) -> PreviewPart | None:
        """Return what a block of one plane or volume adds, if anything."""
        depth, step = self._middle[len(plane) :], self._step
        if plane != self._middle[: len(plane)] or (depth and depth[0] not in box[0]):
            return None
        own: Any = (
            *(n - box[0].start for n in depth),
            *(slice(-span.start % step, None, step) for span in box[-2:]),
        )
        where = tuple(slice(-(-span.start // step), -(-span.stop // step)) for span in box[-2:])
        planes = [channels[n][own] for n in self._channels] or [(labels[own] != 0) * _OBJECTS_GRAY]
        shown = np.stack(planes, -1)
        shown = np.nan_to_num(shown).astype("u1") if self._keeps_contrast else shown.astype("f4")
        return PreviewPart(where, labels[own].copy(), shown)

    def add(self, part: PreviewPart) -> None:
        if self._whole is None:
            shown = np.zeros((*self._shape, part.shown.shape[-1]), part.shown.dtype)
            self._whole = PreviewPart((), np.zeros(self._shape, part.labels.dtype), shown)
        self._whole.labels[part.where], self._whole.shown[part.where] = part.labels, part.shown

    def picture(self) -> Pixels:
        """Return it in RGB, and forget it. An outline is an object's own outermost pixels."""
        assert self._whole is not None
        (_, labels, shown), self._whole = self._whole, None
        is_outline = np.ones(self._shape, bool)
        is_outline[1:-1, 1:-1] = False
        for earlier, later in ((np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:])):
            is_edge = labels[earlier] != labels[later]
            is_outline[earlier] |= is_edge
            is_outline[later] |= is_edge
        shown = shown if self._keeps_contrast else _with_full_contrast(shown)
        picture = shown if len(self._channels) == 3 else shown.repeat(3, -1)
        picture[is_outline & (labels != 0)] = _ON_COLOR if len(self._channels) == 3 else _ON_GRAY
        return picture

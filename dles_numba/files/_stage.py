"""One call of a chain, on the samples of a block: which are one color, and what alpha means."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._errors import RefusedValueError
from .._formats.document import Bands, Flags, Pixels
from .._operators.connected import masks as masks  # for its compositions
from .._operators.step import Step, step_for, takes_no_color
from .._table import Call, Gives, Takes

_DROPPED_ALPHA = "a mask has no alpha; --alpha mask keeps the transparent pixels, as invalid ones"


class _Part(NamedTuple):
    """Samples that are filtered together.

    A gray sample with alpha is listed three times, as RGB.
    """

    samples: tuple[int, ...]
    step: Step
    owns_alpha: bool = True
    """A further gray band goes by the alpha of the color, and leaves it to the color."""

    @property
    def index(self) -> Any:
        first, last = self.samples[0], self.samples[-1]
        if self.step.request.channel_axis is None:
            return first
        return (
            slice(first, last + 1)
            if self.samples == tuple(range(first, last + 1))
            else list(self.samples)
        )

    def further_bytes(self, is_masked: bool) -> int:
        """Return the memory for a pixel beyond that of the block."""
        total = self.step.bytes_per_pixel(is_masked)
        if isinstance(self.index, list):  # the step gets a copy
            return total
        return total - len(self.samples) * self.step.request.dtype.itemsize


class Stage:
    """Filters arrays of planes, rows, columns and `count` samples."""

    def __init__(
        self, call: Call, dtype: np.dtype[Any], count: int, bands: Bands, notices: list[str]
    ) -> None:
        self.call, self._dtype, self._count, self.bands = call, dtype, count, bands
        self.is_retyping = call.operator.result_dtype is not None
        """Whether it gives marks or labels. A color then becomes one sample, and alpha goes."""
        takes_color = call.operator.takes in (Takes.IMAGE, Takes.ANYTHING) and not call.names_labels
        if not takes_color and (bands.color or (bands.alpha is not None and not bands.is_coverage)):
            raise takes_no_color(call)
        self._parts = list(self._apart() if self.is_retyping else self._split())
        self.step = self._parts[0].step  # all have its halo and its dtype
        self.result_count = len(self._parts) if self.is_retyping else count
        self.has_coverage = bands.is_coverage
        """Whether the pixels with alpha 0 are invalid."""
        if self.is_retyping and bands.alpha is not None:
            self.has_coverage |= call.options.alpha == "mask"
            if not self.has_coverage:
                notices.append(_DROPPED_ALPHA)

    def _part(self, *samples: int, alpha: str = "carry") -> _Part:
        has_channels = len(samples) > 1
        shape = (1, 1, 1, len(samples)) if has_channels else (1, 1, 1)
        call = self.call.with_options(channel_axis=-1 if has_channels else None, alpha=alpha)
        return _Part(samples, step_for(call, shape, self._dtype))

    def _apart(self) -> Iterator[_Part]:
        color, alpha, _ = self.bands
        if color:
            yield self._part(*color)
        yield from (self._part(n) for n in range(self._count) if n not in (*color, alpha))

    def _split(self) -> Iterator[_Part]:
        (color, alpha, is_coverage), options = self.bands, self.call.options
        rest = [n for n in range(self._count) if n != alpha or not is_coverage]
        is_steered = alpha is not None and not is_coverage and options.alpha in ("shape", "mask")
        if options.method == "channelwise" and not is_steered:
            yield self._part(*rest, alpha="band")
            return
        if alpha is not None and not is_coverage:
            color = color or (0, 0, 0)
            if len(color) != 3:
                raise RefusedValueError(
                    f"it has alpha beside {len(color)} bands; pass --alpha band to join that too"
                )
            if is_steered:
                for band in (n for n in rest if n not in (*color, alpha)):
                    part = self._part(band, band, band, alpha, alpha=str(options.alpha))
                    yield part._replace(owns_alpha=False)
            yield self._part(*color, alpha, alpha=str(options.alpha))
            rest = [] if is_steered else [n for n in rest if n != alpha]
        elif color == (0, 1, 2) and rest == [0, 1, 2, 3] and options.method != "projected":
            yield self._part(*rest, alpha="band")
            return
        elif color:
            yield self._part(*color, alpha="band")
        yield from (self._part(n) for n in rest if n not in color)

    def bytes_per_pixel(self, is_masked: bool) -> int:
        """Bound the memory for the block, the result and the work."""
        is_masked |= self.has_coverage
        total = self._count * (self._dtype.itemsize + is_masked)
        if self.is_retyping:
            total += self.result_count * self.step.dtype.itemsize
        return total + max(part.further_bytes(is_masked) for part in self._parts)  # they take turns

    def _outside(self, image: Pixels, invalid: Flags | None) -> Flags | None:
        if not self.has_coverage:
            return invalid
        is_outside: Flags = image[..., [self.bands.alpha or 0]] == 0
        return is_outside if invalid is None else invalid | is_outside

    def invalid_in_result(self, image: Pixels, invalid: Flags | None) -> Flags | None:
        """For a stage that is retyping. Here only the samples must be the last axis."""
        invalid = self._outside(image, invalid)
        if invalid is None or invalid.shape[-1] == 1:
            return invalid
        return invalid[..., [part.samples[0] for part in self._parts]]

    def filter(
        self, image: Pixels, invalid: Flags | None, out: Pixels, is_part: bool, notices: list[str]
    ) -> None:
        """`out` is the image itself, unless the stage is retyping."""
        alpha, kept_alpha, invalid = self.bands.alpha, None, self._outside(image, invalid)
        options = self.call.options
        if alpha is not None and not self.has_coverage:
            if self.is_retyping and options.alpha == "shape":  # what is hidden is never marked
                is_hidden = image[..., [alpha]] == 0
                invalid = is_hidden if invalid is None else invalid | is_hidden
            elif self.call.gives is not Gives.SAME and options.method == "channelwise":
                kept_alpha = image[..., alpha].copy()
        for number, part in enumerate(self._parts):
            mask = (
                None if invalid is None else np.broadcast_to(invalid, image.shape)[..., part.index]
            )
            result = pixels = image[..., part.index]
            if self.is_retyping:
                result = np.empty(pixels.shape, out.dtype)
            part.step.on_samples(pixels, mask, result, is_part=is_part, notices=notices)
            if self.is_retyping:
                out[..., number] = any_channel(result) if part.samples[1:] else result
            elif not part.owns_alpha:
                out[..., part.samples[0]] = result[..., 0]
            elif isinstance(part.index, list):  # such an index gives a copy
                out[..., part.index] = result
        if kept_alpha is not None:
            out[..., alpha] = kept_alpha


def any_channel(marks: Any) -> Any:
    """A color is marked if any of its channels is."""
    return marks[..., 0] | marks[..., 1] | marks[..., 2]

"""One step on the samples of an image: which of them go through the operator together.

The operators know gray, RGB and RGBA. A file can have any mix of color, alpha and further bands.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._calls import Call
from .._errors import RefusedValueError
from .._image.info import RGB, Channels, ImageInfo
from .._image.lazy import Flags, Pixels
from .._image.values import Change
from .._operators.step import Step, step_for
from .calibration import negative


class Group(NamedTuple):
    """Samples that are filtered together. A gray one with alpha is listed three times, as RGB."""

    samples: tuple[int, ...]
    step: Step
    owns_alpha: bool = True
    """A further gray band is ranked with the alpha of the color, but does not change that alpha."""

    @property
    def index(self) -> Any:
        """NumPy's index of its samples. Only a list gives a copy."""
        first, last = self.samples[0], self.samples[-1]
        if self.step.request.channel_axis is None:
            return first
        is_in_a_row = self.samples == tuple(range(first, last + 1))
        return slice(first, last + 1) if is_in_a_row else list(self.samples)


class SampleFilter:
    """Filters arrays of planes, rows, columns and samples."""

    def __init__(self, call: Call, info: ImageInfo, channels: Channels, is_reversed: bool) -> None:
        self._call, self._channels, self._is_reversed = call, channels, is_reversed
        self._dtype, self._count = info.dtype, info.sample_count
        self.groups = list(self._without_alpha() if call.gives.joins_color else self._with_alpha())

    def _group(self, *samples: int, alpha: str = "carry") -> Group:
        has_channels = len(samples) > 1
        shape = (1, 1, 1, len(samples)) if has_channels else (1, 1, 1)
        call = self._call.with_options(channel_axis=-1 if has_channels else None, alpha=alpha)
        return Group(samples, step_for(call, shape, self._dtype))

    def _without_alpha(self) -> Iterator[Group]:
        """Each of these groups becomes one sample of the result."""
        color, alpha = self._channels.color, self._channels.alpha
        if color:
            yield self._group(*color, alpha="band")
        yield from (self._group(n) for n in range(self._count) if n not in (*color, alpha))

    def _with_alpha(self) -> Iterator[Group]:
        color, alpha, options = self._channels.color, self._channels.alpha, self._call.options
        rest = [n for n in range(self._count) if n != alpha or not self._channels.is_coverage]
        alpha = alpha if alpha in rest else None
        is_steered = alpha is not None and options.alpha in ("shape", "mask")
        if options.method == "channelwise" and not is_steered:
            yield self._group(*rest, alpha="band")
            return
        if alpha is not None:
            color = color or (0, 0, 0)
            if len(color) != 3:
                raise RefusedValueError(
                    f"it has alpha beside {len(color)} bands; pass --alpha band to join that too"
                )
            if is_steered:
                for band in (n for n in rest if n not in (*color, alpha)):
                    group = self._group(band, band, band, alpha, alpha=str(options.alpha))
                    yield group._replace(owns_alpha=False)
            yield self._group(*color, alpha, alpha=str(options.alpha))
            rest = [] if is_steered else [n for n in rest if n != alpha]
        elif color == RGB and rest == [0, 1, 2, 3] and options.method != "projected":
            yield self._group(*rest, alpha="band")
            return
        elif color:
            yield self._group(*color, alpha="band")
        yield from (self._group(n) for n in rest if n not in color)

    def work_bytes(self, pixels: int, is_masked: bool) -> int:
        """Estimate the memory beside the image and the result. The groups take turns."""

        def of_group(group: Group) -> int:
            copies = 2 * isinstance(group.index, list) + self._is_reversed
            own = pixels * len(group.samples) * copies * self._dtype.itemsize
            return own + group.step.work_bytes(pixels, is_masked or self._channels.is_coverage)

        return max(map(of_group, self.groups))

    def _with_transparent(self, image: Pixels, invalid: Flags | None) -> Flags:
        is_transparent = image[..., [self._channels.alpha or 0]] == 0
        flags = is_transparent if invalid is None else invalid | is_transparent
        return np.broadcast_to(flags, image.shape)

    def invalid_in_result(self, image: Pixels, invalid: Flags | None) -> Flags | None:
        """Where alpha is dropped, flags take over its coverage. Any axes may lead here."""
        if not self._call.gives.joins_color:
            return invalid
        if self._channels.is_coverage:
            invalid = self._with_transparent(image, invalid)
        return None if invalid is None else invalid[..., [each.samples[0] for each in self.groups]]

    def inputs(
        self, image: Pixels, invalid: Flags | None
    ) -> Iterator[tuple[Group, Pixels, Flags | None]]:
        """Yield each group with its pixels, and the flags of those that take no part."""
        call, channels = self._call, self._channels
        # Without alpha in the result, a color that alpha hides would come to light.
        hides = call.gives.joins_color and call.options.alpha == "shape"
        if channels.is_coverage or (hides and channels.alpha is not None):
            invalid = self._with_transparent(image, invalid)
        for group in self.groups:
            pixels = image[..., group.index]
            mask = None if invalid is None else invalid[..., group.index]
            yield group, negative(pixels) if self._is_reversed else pixels, mask

    def filter(
        self,
        image: Pixels,
        invalid: Flags | None,
        out: Pixels,
        arguments: list[Mapping[str, Any]],
        is_part: bool,
    ) -> None:
        """Fill `out`. For each group, `arguments` has those that depend on its channel or plane."""
        gives, alpha = self._call.gives, self._channels.alpha
        for number, (group, pixels, mask) in enumerate(self.inputs(image, invalid)):
            index = number if gives.joins_color else group.index
            result = (
                np.empty_like(pixels, out.dtype) if isinstance(index, list) else out[..., index]
            )
            step = group.step.with_arguments(arguments[number]) if arguments[number] else group.step
            step.on_samples(pixels, mask, result, is_part=is_part)
            if self._is_reversed and gives.change is not Change.NEW:
                # A difference is the same either way, but its invalid pixels are reversed too.
                is_value = True if gives.change is Change.NONE else False if mask is None else mask
                np.copyto(result, negative(result), where=is_value)
            if not group.owns_alpha:
                out[..., group.samples[0]] = result[..., 0]
            elif isinstance(index, list):
                out[..., index] = result
        # Under "channelwise", a difference would also be taken of alpha.
        would_lose_alpha = (
            gives.change is not Change.NONE and self._call.options.method == "channelwise"
        )
        if (
            alpha is not None
            and not gives.joins_color
            and (self._channels.is_coverage or would_lose_alpha)
        ):
            out[..., alpha] = image[..., alpha]

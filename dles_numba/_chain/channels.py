"""The names of an image's channels, and `--channel`, which has the steps take one alone."""

from collections.abc import Sequence
from typing import Any

from .._errors import RefusedValueError
from .._image.info import Channels, ImageInfo
from .._image.lazy import Block, Box, Flags, LazyImage, Pixels, Spans
from .._run.views import View


def channel_names(info: ImageInfo, axis: int | None) -> list[str]:
    """Return the name of each channel along an axis, or an empty text for one that has none."""
    channels, count = info.channels, 1 if axis is None else info.shape[axis]
    # Where each channel has several samples, the file's names are those of the channels.
    is_named = len(channels.names) == count and (
        "C" not in info.axes or info.axes[axis or 0] == "C"
    )
    names = [name.strip() for name in channels.names] if is_named else [""] * count
    if axis == channels.axis:
        roles = [(channels.alpha, "alpha")]
        if len(channels.color) == 3 and not channels.are_joined:
            roles += zip(channels.color, ("red", "green", "blue"), strict=True)
        for number, role in roles:
            if number is not None:
                names[number] = names[number] or role
    return names


def choosable_axis(info: ImageInfo) -> int | None:
    has_channels = "C" in info.axes and info.length("C") > 1
    return info.axes.index("C") if has_channels else info.channel_axis


def listed(names: Sequence[str]) -> str:
    return ", ".join(f"{number} {name}".strip() for number, name in enumerate(names))


def _number_of(wanted: str, names: Sequence[str]) -> int:
    """Case counts only where it tells two names apart."""
    found = [n for n, name in enumerate(names) if name == wanted]
    found = found or [n for n, name in enumerate(names) if name.casefold() == wanted.casefold()]
    if wanted.isdecimal() and int(wanted) < len(names):
        found = sorted({*found, int(wanted)})
    if len(found) != 1:
        cause = f"--channel {wanted} is ambiguous" if found else f"it has no channel {wanted}"
        raise RefusedValueError(f"{cause}; its channels are {listed(names)}")
    return found[0]


class _OneChannel(View):
    """What alpha hides is invalid in it, since it has no alpha of its own."""

    def __init__(self, image: LazyImage, axis: int, number: int) -> None:
        info, channels = image.info, image.info.channels
        self._image, self._axis, self._number = image, axis, number
        self._is_sample = axis == channels.axis
        self._alpha = channels.alpha if self._is_sample and channels.alpha != number else None
        self.halos, self.held_axes, self.is_stored = image.halos, image.held_axes, image.is_stored
        self.unit = (*image.unit[:axis], 1, *image.unit[axis + 1 :])

        def own(values: tuple[object, ...]) -> Any:
            return values[number : number + 1] if len(values) > 1 else values

        kept = Channels(axis=axis) if self._is_sample else channels
        self.info = info._replace(
            shape=(*info.shape[:axis], 1, *info.shape[axis + 1 :]),
            channels=kept._replace(
                names=own(channels.names), tints=own(channels.tints), chosen=number
            ),
            has_mask=info.has_mask or self._alpha is not None,
        )
        if axis == info.channel_axis:
            self.info = self.info._replace(calibrations=own(info.calibrations))
        if self._is_sample:
            self.info = self.info._replace(nodata=own(info.nodata))

    def _in_image(self, spans: Spans) -> list[Sequence[range]]:
        """Only all samples of a pixel can tell whether it is valid."""
        everything = range(self._image.info.shape[self._axis])
        own = everything if self._is_sample else everything[self._number : self._number + 1]
        return [*spans[: self._axis], [own], *spans[self._axis + 1 :]]

    def _seen(self, pixels: Pixels, invalid: Flags | None, box: Box) -> Block:
        if not self._is_sample:
            return Block(pixels, invalid)
        if invalid is not None:
            invalid = invalid.take([self._number], self._axis)
        if self._alpha is not None:
            is_hidden = pixels.take([self._alpha], self._axis) == 0
            invalid = is_hidden if invalid is None else invalid | is_hidden
        return Block(pixels.take([self._number], self._axis), invalid)


def with_channel(image: LazyImage, wanted: str) -> LazyImage:
    axis = choosable_axis(image.info)
    if "C" in image.info.partial_axes:
        raise RefusedValueError(
            "some of its channels are in other files; join the set into one file"
        )
    number = _number_of(wanted, names := channel_names(image.info, axis))
    return image if axis is None or len(names) == 1 else _OneChannel(image, axis, number)

"""What the user has chosen, and its result on a layer. Nothing here touches the viewer."""

import functools
import math
import shlex
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._calls import Call
from .._chain.amending import amended
from .._chain.binding import Bound, bind
from .._chain.footprints import as_text
from .._errors import RefusedValueError
from .._image.info import ImageInfo
from .._image.values import Change, Values
from .._operators.calling import apply_call
from .._operators.images import Image, as_image
from .._operators.local import dilation
from .._operators.step import Step, radii_of, step_for
from .._table import OPERATORS
from ..files._settings import make_settings

FOOTPRINTS = {
    "disk": "dles_numba.disk({0})",
    "square": "dles_numba.footprint_rectangle(({0}, {0}))",
    "diamond": "dles_numba.diamond({0})",
    "ball": "dles_numba.ball({0})",
}


class Choice(NamedTuple):
    operator: str
    shape: str
    """Empty if the operator takes no footprint, or keeps its default."""
    size: float
    """The side of a square, and otherwise a radius."""
    options: dict[str, Any]
    """Those that differ from their defaults."""
    info: ImageInfo
    """The description of the layer."""
    unit: str = ""
    steps: tuple[float, ...] = ()
    """With a unit, the size of a pixel in it."""

    def _given(self) -> dict[str, Any]:
        footprint = {"footprint": f"{self.shape}:{self.size:.12g}{self.unit}"} if self.shape else {}
        return footprint | self.options

    def _of_run(self) -> dict[str, Any]:
        """A layer does not name its axes, so the command is told what the form has shown."""
        options: dict[str, Any] = (
            {"pixel_size": as_text(self.steps, self.unit)} if self.unit else {}
        )
        joins = OPERATORS[self.operator].joined_axes == 3 and not OPERATORS[self.operator].has_shape
        if joins and "Q" in self.info.axes and "volume" not in self.options:
            options["planes"] = True
        return options

    def _bound(self) -> Bound:
        """The command checks its options, and binds them to an image, in the same way."""
        settings = make_settings([(self.operator, self._given())], **self._of_run())
        return bind(
            settings.calls[0], amended(self.info, settings.amendments, settings.calls, []), []
        )

    def call(self) -> Call:
        return self._bound().call.with_options(
            channel_axis=-1 if self.info.channels.color else None
        )

    def result(self) -> ImageInfo:
        return self._bound().result

    @property
    def gives_labels(self) -> bool:
        return self.result().values is Values.LABELS

    def per_channel(self) -> "Choice":
        kept = {
            name: each
            for name, each in self.options.items()
            if name not in ("distance", "reference")
        }
        return self._replace(options=kept | {"method": "channelwise"})

    def shrunk(self, factor: float) -> "Choice":
        """Return the like of it for an image that is so many times smaller."""
        if self.unit:
            *depth, height, width = self.steps
            return self._replace(steps=(*depth, height * factor, width * factor))
        return self._replace(size=max(round(self.size / factor), int(self.shape == "square")))

    def as_python(self) -> str:
        """Only `files.process` knows units, and keeps the values of a mask."""
        if (
            self.unit
            or "volume" in self.options
            or not (self.shape and OPERATORS[self.operator].methods)
        ):
            arguments = [repr(self.operator), "'images'", "'results'"]
            given = self._given() | self._of_run()
            arguments += [f"{name}={value!r}" for name, value in given.items()]
            return f"dles_numba.files.process({', '.join(arguments)})"
        arguments = ["image", FOOTPRINTS[self.shape].format(int(self.size))]
        arguments += [f"{name}={value!r}" for name, value in self.options.items()]
        if "Q" in self.info.axes and not self.info.channels.color:
            arguments.append("channel_axis=None")
        return f"dles_numba.{self.operator}({', '.join(arguments)})"

    def as_command(self) -> str:
        words = ["dles", OPERATORS[self.operator].command, "images/", "-o", "results/"]
        for name, value in (self._given() | self._of_run()).items():
            words.append("-f" if name == "footprint" else f"--{name.replace('_', '-')}")
            if value is not True:
                words.append(",".join(map(str, value)) if isinstance(value, list) else str(value))
        return shlex.join(words)


def _surveys_planes(call: Call, step: Step) -> bool:
    return call.is_volume is False and step.survey(is_masked=False) is not None


def _result(call: Call, image: Any, is_part: bool = False) -> Any:
    """On an array, a survey takes in all planes, so those that are to be apart go one by one."""
    is_stack = image.ndim - (call.options.channel_axis is not None) > 2
    if is_stack and _surveys_planes(call, step_for(call, image.shape, image.dtype)):
        return np.stack([_result(call, plane, is_part) for plane in image])
    return apply_call(call, image, is_part=is_part)


MOST_PREVIEW_PIXELS = 2**23
_CYAN = np.array([0, 255, 255, 255], np.uint8)

Part = tuple[slice, ...]


class Picture(NamedTuple):
    role: str
    pixels: Image
    note: str = ""


def _with_halo(call: Call, part: Part, data: Any) -> Part:
    """Return all that the result in `part` depends on."""
    step = step_for(call, tuple(data.shape), np.dtype(data.dtype))
    halos = [step.halo(axis) for axis in range(len(part))]
    if is_surveyed := step.survey(is_masked=False) is not None:
        axes = 2 if _surveys_planes(call, step) else len(part)
        halos[-axes:] = data.shape[len(part) - axes : len(part)]
    block = tuple(
        slice(max(own.start - halo, 0), min(own.stop + halo, length))
        for own, halo, length in zip(part, halos, data.shape, strict=False)
    )
    # A ball reads many planes for one, so it gets more room.
    most = MOST_PREVIEW_PIXELS * (call.options.footprint.ndim - 1) ** 2
    if math.prod(each.stop - each.start for each in block) > most:
        raise RefusedValueError(
            "this operator needs the whole image, which is too large for a preview"
            if step.is_connected or is_surveyed
            else "zoom in for a preview, which is always at full resolution"
        )
    return block


def _false_colors(call: Call, image: Image, result: Image, part: Part) -> Picture:
    from .._cli.evidence import flag_false_colors, reach_of

    radii, image, result = radii_of(call), image[..., :3], result[..., :3]
    if radii is None:  # a color can come from anywhere
        colors = [
            np.ascontiguousarray(each).view(f"V{3 * each.itemsize}")[..., 0]
            for each in (result, image)
        ]
        false = ~np.isin(colors[0], colors[1])
        marked, note = false, f"{false.mean():.0%} of its colors are false, and outlined."
    else:
        reach = reach_of(call.options.footprint, radii)
        false, marked = flag_false_colors(image, result, reach, part)
        note = f"{false.mean():.0%} of its colors are false; {marked.mean():.1%} visibly, outlined."
    # An outline leaves the colors themselves to be seen.
    outline = dilation(marked, channel_axis=None) & ~marked
    return Picture("false colors", outline[..., np.newaxis] * _CYAN, note)


def preview(choice: Choice, data: Any, part: Part, compares: bool) -> Iterator[Picture]:
    """Yield each picture when it is ready. Each equals that `part` of the whole result."""
    call = choice.call()
    block = _with_halo(call, part, data)
    inner = tuple(
        slice(own.start - at.start, own.stop - at.start)
        for own, at in zip(part, block, strict=True)
    )
    image = as_image(data[block])
    yield Picture("preview", _result(call, image, image.shape != tuple(data.shape))[inner])
    if compares:
        result = apply_call(choice.per_channel().call(), image)[inner]
        yield Picture("per channel", result)
        if call.gives.change is Change.NONE:  # a difference is no color
            yield _false_colors(call, image, result, inner)


def _whole_level(call: Call, data: Any, spatial_axes: int, is_lazy: bool) -> Any:
    if not is_lazy:
        return _result(call, data)
    import dask.array

    lazy = data if isinstance(data, dask.array.Array) else dask.array.from_array(data, name=False)
    # One pixel shows the errors now, and not when the layer is drawn.
    pixel = _result(call, np.zeros((1,) * spatial_axes + data.shape[spatial_axes:], data.dtype))
    step = step_for(call, lazy.shape, lazy.dtype)
    if not (step.is_connected or _surveys_planes(call, step)):
        return _result(call, lazy)
    batch = spatial_axes - call.options.footprint.ndim
    whole_images = lazy.rechunk([1] * batch + [-1] * (lazy.ndim - batch))
    lost_axes = range(pixel.ndim, lazy.ndim)
    work = functools.partial(_result, call)
    return whole_images.map_blocks(work, meta=pixel[:0], drop_axis=list(lost_axes))


def whole(choice: Choice, levels: Sequence[Any], spatial_axes: int) -> list[Any]:
    """Return each level's result, which is lazy unless the layer is one array in memory.

    A lower level is filtered with a smaller footprint. To subsample the full resolution, as the
    command does, would compute all of that as soon as the layer is shown.
    """
    is_lazy = len(levels) > 1 or type(levels[0]) not in (np.ndarray, np.ma.MaskedArray)
    widths = [each.shape[spatial_axes - 1] for each in levels]
    return [
        _whole_level(choice.shrunk(widths[0] / width).call(), level, spatial_axes, is_lazy)
        for level, width in zip(levels, widths, strict=True)
    ]

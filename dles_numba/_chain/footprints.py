"""Footprints as the command takes them: a shape in pixels, or in a unit of length."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._calls import Call
from .._engine.element import MOST_CELLS
from .._errors import RefusedValueError
from .._image.info import ImageInfo, is_transposed
from .._image.lazy import Pixels
from .._image.units import PixelSize, microns_in
from .._operators.arguments import is_sequence

SHAPES = "square:N, rect:HxW, disk:R, diamond:R, ball:R"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_DECIMAL_COMMA = re.compile(r"(?<![\d.])(\d+),(\d+)(?![\d.])")
# For each shape, its axes by the count of its sizes.
_AXES = {
    "square": {1: 2},
    "rect": {2: 2, 3: 3},
    "disk": {1: 2, 2: 2},
    "diamond": {1: 2, 2: 2, 3: 3},
    "ball": {1: 3, 3: 3},
}
# A cell on the outline counts, however the sizes were rounded. Files round their scales too.
_SLACK_IN_PIXELS, SLACK_IN_UNITS = 1 + 1e-12, 1 + 1e-6
_EQUAL_STEPS = 1.01


def _lengths(text: str) -> tuple[list[float], str] | None:
    """Split a text such as 2,8,8, 2.5um or 1umx3um into its numbers and their one unit."""
    parts = [re.fullmatch(rf"({_NUMBER}) *(\D*)", each) for each in re.split("[,x×]", text.lower())]
    if not (found := [each for each in parts if each]) or len(found) < len(parts):
        return None
    unit = found[-1][2]
    if (unit and not microns_in(unit)) or any(each[2] not in ("", unit) for each in found):
        return None
    is_list = (
        len(found) > 2
        and not re.search("[x×]", text.lower())
        and not any(each[2] for each in found[:-1])
    )
    if unit and not is_list and (comma := _DECIMAL_COMMA.search(text)):
        whole, fraction = comma.groups()
        raise RefusedValueError(
            f"{text!r} is ambiguous: write {whole}.{fraction}{unit} for one length, "
            f"or {whole}{unit},{fraction}{unit} for two"
        )
    return [float(each[1]) for each in found], unit


def as_text(sizes: Sequence[float], unit: str, between: str = ",") -> str:
    """Undo `_lengths`. Two numbers each get the unit, or theirs would be a decimal comma."""
    between = unit + between if (len(sizes), between) == (2, ",") else between
    return between.join(f"{size:.12g}" for size in sizes) + unit


def parse_pixel_size(text: str | None) -> dict[str, float] | None:
    """Return the microns along each axis."""
    if text is None:
        return None
    sizes, unit = _lengths(str(text)) or ([], "")
    if not (unit and len(sizes) <= 3 and all(0 < size < math.inf for size in sizes)):
        raise RefusedValueError(
            f"pixel-size must be a length with its unit, such as 0.5um or 2,0.5,0.5um, not {text!r}"
        )
    axes = "ZYX" if len(sizes) != 2 else "YX"
    microns = np.resize(sizes, len(axes)) * (microns_in(unit) or 0)
    return dict(zip(axes, microns.tolist(), strict=True))


class Shape(NamedTuple):
    kind: str
    sizes: tuple[float, ...]
    """A radius, or the side of a box: for each axis, or one for all."""
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.kind}:{as_text(self.sizes, self.unit, 'x' if self.kind == 'rect' else ',')}"

    @property
    def ndim(self) -> int:
        return _AXES[self.kind][len(self.sizes)]

    def cells(self, steps: Sequence[float] = (1,), shear: float = 0) -> Pixels:
        """A shape with a unit needs the microns from one pixel to the next, as in `PixelSize`."""
        sizes = np.resize(self.sizes, self.ndim) * (microns_in(self.unit) or 1) / steps
        is_box = self.kind in ("square", "rect")
        if is_box and not self.unit:
            self._check(sizes)
            return np.ones(sizes.astype(int), bool)
        radii = sizes * (SLACK_IN_UNITS if self.unit else _SLACK_IN_PIXELS) / (2 if is_box else 1)
        slant, reach = shear / steps[-1], np.floor(radii)
        reach[-1] = np.floor(radii[-1] + abs(slant) * reach[-2])
        self._check(2 * reach + 1)
        # The same as scikit-image's, whose import would cost half a second and 60 MB.
        *outer, columns = np.ix_(*(np.arange(-each, each + 1) for each in reach))
        offsets = *outer, columns + slant * outer[-1]
        shares = [np.abs(each) / (radius or 1) for each, radius in zip(offsets, radii, strict=True)]
        if is_box:
            return np.broadcast_to(shares[-1] <= 1, (2 * reach + 1).astype(int)).copy()
        *others, last = (each if self.kind == "diamond" else each**2 for each in shares)
        return np.asarray(last <= 1 - sum(others))

    def _check(self, shape: Pixels) -> None:
        if not 0 < math.prod(shape.tolist()) <= MOST_CELLS:
            raise RefusedValueError(f"the footprint {self} must have from 1 to 2**24 cells")


def parse_shape(text: str) -> Shape | Pixels | None:
    """Return the cells, or a shape if those depend on the image's size. None is for no shape."""
    kind, _, rest = text.lower().partition(":")
    sizes, unit = _lengths(rest) or ([], "")
    has_fraction = kind in ("square", "rect") and not unit and any(size % 1 for size in sizes)
    if len(sizes) not in _AXES.get(kind, ()) or has_fraction:
        return None
    shape = Shape(kind, tuple(sizes), unit)
    return shape if unit else shape.cells()


def footprint_axes(call: Call) -> int:
    """Return how many axes the footprint or structure has that the user gave, or else 0."""
    footprint = call.options.structure if call.options.footprint is None else call.options.footprint
    if isinstance(footprint, Shape):
        return footprint.ndim
    return int(np.ndim(footprint[0][0] if is_sequence(footprint) else footprint))


def shown_size(info: ImageInfo) -> PixelSize:
    """If a photograph has an EXIF rotation, the footprint is applied to the upright picture."""
    size, names = info.pixel_size(), {"Y": "X", "X": "Y"} if is_transposed(info.orientation) else {}
    return size._replace(microns={names.get(n, n): step for n, step in size.microns.items()})


def _is_unequal(size: PixelSize) -> bool:
    steps = [size.microns.get(axis, 0) for axis in "ZYX"]
    return all(steps) and max(steps) > _EQUAL_STEPS * min(steps)


def _is_ball(cells: Any) -> bool:
    if not isinstance(cells, np.ndarray) or cells.shape != (len(cells),) * 3 or len(cells) < 3:
        return False
    return np.array_equal(cells, Shape("ball", (len(cells) // 2,)).cells())


def microns_along(axes: str, size: PixelSize, needed_by: str) -> list[float]:
    if missing := [axis for axis in axes if not size.microns.get(axis)]:
        cause = size.remark or "it has none"
        if "X" in size.microns:
            cause = f"it has none along {missing[0].lower()}"
        raise RefusedValueError(
            f"{needed_by} needs a scale, but {cause}; set one with --pixel-size, "
            f"such as {'2,0.5,0.5um' if 'Z' in axes else '0.5um'}"
        )
    return [size.microns[axis] for axis in axes]


def in_pixels(call: Call, info: ImageInfo, notices: list[str], tells_size: bool) -> Call:
    """Give a call the cells of its footprint for this image."""
    shape = call.options.footprint
    if not isinstance(shape, Shape):
        if "Z" in info.grid.steps and _is_ball(shape) and _is_unequal(size := shown_size(info)):
            sizes = ", ".join(f"{size.microns[axis]:g}" for axis in "ZYX")
            notices.append(
                f"its pixels are {sizes} µm apart along z, y and x, so a ball in pixels is not "
                "round; give its radius in a unit, as in ball:1um"
            )
        return call
    size = shown_size(info)
    steps = microns_along("ZYX"[-shape.ndim :], size, f"the footprint {shape}")
    cells = shape.cells(steps, size.shear)
    if size.remark:
        notices.append(f"{size.remark}; --pixel-size sets another scale")
    if tells_size or cells.size == 1:
        notices.append(f"the footprint {shape} is {'x'.join(map(str, cells.shape))} pixels")
    if call.options.method == "labels" and call.options.spacing is None:
        call = call.with_options(spacing=steps)
    return call.with_options(footprint=cells)

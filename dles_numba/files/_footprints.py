"""Footprints as the command takes them: a shape in pixels or in a unit, or a mask image."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._engine.element import MOST_CELLS
from .._errors import RefusedValueError
from .._formats.document import Opening, Pixels, upright
from .._formats.opening import open_document
from .._formats.scales import Scale, microns_in
from .._operators.images import is_masked_array
from .._table import Call

_SHAPES = "square:N, rect:HxW, disk:R, diamond:R, ball:R"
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
_SLACK_IN_PIXELS, _SLACK_IN_UNITS = 1 + 1e-12, 1 + 1e-6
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


def parse_pixel_size(text: str | None) -> Scale | None:
    if text is None:
        return None
    sizes, unit = _lengths(str(text)) or ([], "")
    if not (unit and len(sizes) <= 3 and all(0 < size < math.inf for size in sizes)):
        raise RefusedValueError(
            f"pixel-size must be a length with its unit, such as 0.5um or 2,0.5,0.5um, not {text!r}"
        )
    axes = "ZYX" if len(sizes) != 2 else "YX"
    steps = np.resize(sizes, len(axes)).tolist()
    return Scale.of_steps({axis: (step, unit) for axis, step in zip(axes, steps, strict=True)})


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

    def cells(self, steps: Sequence[float] = (1,)) -> Pixels:
        """A shape with a unit needs the microns from one pixel to the next, along each axis."""
        sizes = np.resize(self.sizes, self.ndim) * (microns_in(self.unit) or 1) / steps
        slack, is_box = (
            _SLACK_IN_UNITS if self.unit else _SLACK_IN_PIXELS,
            self.kind in ("square", "rect"),
        )
        if is_box and not self.unit:
            shape = sizes
        else:
            sizes *= slack / 2 if is_box else slack
            shape = 2 * np.floor(sizes) + 1
        if not 0 < math.prod(shape.tolist()) <= MOST_CELLS:
            raise RefusedValueError(f"the footprint {self} must have from 1 to 2**24 cells")
        if is_box:
            return np.ones(shape.astype(int), bool)
        # The same as scikit-image's, whose import would cost half a second and 60 MB.
        shares = [np.arange(-int(radius), int(radius) + 1) / (radius or 1) for radius in sizes]
        power = 1 if self.kind == "diamond" else 2
        return np.asarray(sum(np.abs(each) ** power for each in np.ix_(*shares)) <= 1)


def read_array(path: Path, name: str, max_memory: int) -> Any:
    """Read a NumPy file, or an image: its largest channel, masked where it is transparent."""
    try:
        if path.suffix.lower() == ".npy":
            return np.asarray(np.load(path))
        with open_document(Opening(path, max_memory)) as document:
            first = document.images[0]
            planes = [
                upright(page.read(0, page.height).pixels, page.orientation)
                for page in document.images
            ]
        pixels = np.asarray(planes[0] if len(planes) == 1 else planes)
    except Exception as error:
        raise RefusedValueError(f"cannot read the {name} from {path}: {error}") from error
    values = pixels[..., : first.samples.colors].max(-1)
    if first.bands.alpha is None:
        return values
    return np.ma.array(values, mask=pixels[..., first.bands.alpha] == 0)


def _read_footprint(path: Path, max_memory: int) -> Pixels:
    """Read a mask image. Its visible pixels count unless they are black.

    If black is the only color on a transparent ground, the black pixels count.
    """
    values = read_array(path, "footprint", max_memory)
    if not is_masked_array(values):
        return np.asarray(values)
    is_drawn_in_black = values.mask.any() and not values.filled(0).any()
    return np.asarray(~values.mask if is_drawn_in_black else values.filled(0))


def parse_footprint(text: str, max_memory: int) -> Shape | Pixels:
    """Return the cells, or a shape if those depend on the image's scale."""
    kind, _, rest = text.lower().partition(":")
    sizes, unit = _lengths(rest) or ([], "")
    has_fraction = kind in ("square", "rect") and not unit and any(size % 1 for size in sizes)
    if len(sizes) in _AXES.get(kind, ()) and not has_fraction:
        shape = Shape(kind, tuple(sizes), unit)
        return shape if unit else shape.cells()
    if Path(text).is_file():
        return _read_footprint(Path(text), max_memory)
    raise RefusedValueError(
        f"the footprint {text!r} is neither a mask image nor one of {_SHAPES}, "
        "in pixels or in a unit such as um or m"
    )


def _is_unequal(scale: Scale) -> bool:
    steps = [scale.microns.get(axis, 0) for axis in "ZYX"]
    return all(steps) and max(steps) > _EQUAL_STEPS * min(steps)


def _is_ball(cells: Any) -> bool:
    if not isinstance(cells, np.ndarray) or cells.shape != (len(cells),) * 3 or len(cells) < 3:
        return False
    return np.array_equal(cells, Shape("ball", (len(cells) // 2,)).cells())


def _steps(shape: Shape, scale: Scale) -> list[float]:
    axes = "ZYX"[-shape.ndim :]
    if missing := [axis for axis in axes if not 0 < scale.microns.get(axis, 0) < math.inf]:
        cause = scale.remark or "it has none"
        if "X" in scale.microns:
            cause = f"it has none along {missing[0].lower()}"
        raise RefusedValueError(
            f"the footprint {shape} needs a scale, but {cause}; set one with --pixel-size, "
            f"such as {'2,0.5,0.5um' if 'Z' in axes else '0.5um'}"
        )
    return [scale.microns[axis] for axis in axes]


def in_pixels(call: Call, scale: Scale, notices: list[str], tells_size: bool = False) -> Call:
    """Give a call its footprint for an upright image of this scale."""
    shape = cells = call.options.footprint
    if isinstance(shape, Shape):
        steps = _steps(shape, scale)
        cells = shape.cells(steps)
        if scale.remark:
            notices.append(f"{scale.remark}; --pixel-size sets another scale")
        if tells_size or cells.size == 1:
            notices.append(f"the footprint {shape} is {'x'.join(map(str, cells.shape))} pixels")
        if call.options.method == "labels" and call.options.spacing is None:
            call = call.with_options(spacing=steps)
    elif call.operator.has_footprint and _is_unequal(scale) and _is_ball(cells):
        sizes = ", ".join(f"{scale.microns[axis]:g}" for axis in "ZYX")
        notices.append(
            f"its pixels are {sizes} µm apart along z, y and x, so a ball in pixels is not round; "
            "give its radius in a unit, as in ball:1um"
        )
    if call.is_volume and isinstance(cells, np.ndarray) and cells.ndim == 2:
        cells = cells[np.newaxis]
    return call.with_options(footprint=cells)

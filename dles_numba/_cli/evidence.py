"""How a method does on one image: its time and its false colors, and pictures side by side."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from skimage.color import rgb2lab

from .._engine.element import Element
from .._engine.window import Window
from .._image.info import white
from .._jit.compiling import cached
from .._kernels.methods.nearness import flag_far
from .._options import DISTANCES
from .._workers import current_stop

Picture = NDArray[Any]

_GAP, _LINE = 8, 23


def side_by_side(rows: Sequence[Mapping[str, Picture]]) -> Image.Image:
    """Arrange 8-bit pictures in a grid, each under its title unless that is blank."""
    width = max(picture.shape[1] for row in rows for picture in row.values()) + _GAP
    lines = [max(len(title.strip().splitlines()) for title in row) for row in rows]
    heights = [
        len(next(iter(row.values()))) + _GAP + _LINE * n for row, n in zip(rows, lines, strict=True)
    ]
    sheet = Image.new("RGB", (width * max(map(len, rows)) - _GAP, sum(heights)), "white")
    draw, font, top = ImageDraw.Draw(sheet), ImageFont.load_default(18), 0
    for row, height in zip(rows, heights, strict=True):
        for column, (title, picture) in enumerate(row.items()):
            sheet.paste(Image.fromarray(picture), (column * width, top + height - len(picture)))
            draw.text((column * width + 2, top + _GAP // 2 + 2), title, "black", font)
        top += height
    return sheet


def untitled(pictures: Iterable[Picture]) -> dict[str, Picture]:
    return {" " * number: picture for number, picture in enumerate(pictures)}


def fitted(picture: Picture, width: int) -> Picture:
    """Scale by repeating or skipping pixels, which makes no new colors."""
    scale = max(picture.shape[:2]) / width
    rows, columns = (
        (np.arange(max(round(n / scale), 1)) * scale).astype(int) for n in picture.shape[:2]
    )
    return np.asarray(picture[np.ix_(rows, columns)])


def framed(picture: Picture, part: tuple[slice, slice]) -> Picture:
    """Mark where a close-up lies."""
    image, (rows, columns) = Image.fromarray(picture), part
    width = max(max(picture.shape) // 256, 1)
    box = columns.start, rows.start, columns.stop, rows.stop
    ImageDraw.Draw(image).rectangle(box, outline="white", width=width)
    return np.asarray(image)


def enlarge(picture: Picture, zoom: int) -> Picture:
    return picture.repeat(zoom, 0).repeat(zoom, 1)


VISIBLE_DIFFERENCE = 5.0
"""In CIELAB, as ΔE*ab."""

VARIANTS: dict[str, dict[str, str]] = {
    "channelwise": {"method": "channelwise"},
    "projected": {"method": "projected"},
    **{f"dles {name}": {"method": "dles", "distance": name} for name in DISTANCES},
    "reference": {"method": "reference"},
    "les": {"method": "les"},
}
_TIMED_RUNS = 3
_TAPS_BETWEEN_STOPS = 2**24


class Evidence(NamedTuple):
    """Shares are in percent. What does not apply to the operator is None."""

    milliseconds: float
    false_colors: float | None
    visibly_false_colors: float | None
    second_pass_changes: float | None
    second_pass_mean_change: float | None


def white_of(image: Picture) -> float:
    """Guess which value is white: floats and deep integers seldom use just their nominal range."""
    if image.dtype.kind == "b" or image.dtype == np.uint8:
        return float(white(image.dtype))
    largest = float(np.nanmax(image, initial=0))
    return (
        max(largest, 1.0)
        if image.dtype.kind == "f"
        else 2.0 ** max(int(largest).bit_length(), 8) - 1
    )


def shown(image: Picture, top: float) -> Picture:
    return np.asarray(np.rint(np.nan_to_num(np.asarray(image) / top).clip(0, 1) * 255), np.uint8)


_flag_far = cached(flag_far)


def _is_far(image: Picture, wanted: Picture, reach: Window, limit: float, part: Any) -> Picture:
    """Flag the colors that are over `limit` from every pixel in reach of their place in `part`."""
    reach = reach.arranged(image.ndim - 1, range(image.ndim - 1))
    padded = np.pad(
        image, [*zip(reach.reach, reach.mirrored.reach, strict=True), (0, 0)], "symmetric"
    )
    pixels, colors = (
        np.nan_to_num(each).astype(float, order="C").reshape(-1, 3) for each in (padded, wanted)
    )
    grid = np.arange(len(pixels)).reshape(padded.shape[:-1])
    places = grid[tuple(map(slice, image.shape[:-1]))][part].flatten()
    cells = np.argwhere(reach.cells)
    cells = cells[np.argsort(np.square(cells - reach.reach).sum(-1))]  # the nearest first
    offsets, flags = grid[tuple(cells.T)], np.empty(len(places), bool)
    for start in range(0, len(places), step := 1 + _TAPS_BETWEEN_STOPS // len(offsets)):
        current_stop().check()
        some = slice(start, start + step)
        _flag_far(pixels, colors[some], places[some], offsets, limit, flags[some])
    return flags.reshape(wanted.shape[:-1])


def reach_of(footprint: Any, depth: int) -> Window:
    """Return from where a color can come in `depth` steps, every second of them mirrored."""
    window = Window.centered(np.atleast_2d(footprint) != 0)
    return Element([(window, (depth + 1) // 2), (window.mirrored, depth // 2)]).window


def flag_false_colors(
    image: Picture, result: Picture, reach: Window, part: Any = ...
) -> tuple[Picture, Picture]:
    """Flag the colors that no pixel in reach has, and those that none is near.

    `result` is for a `part` of the image.
    """
    image, result, top = np.asarray(image), np.asarray(result), white_of(image)
    before, after = (rgb2lab(np.nan_to_num(each / top).clip(0, 1)) for each in (image, result))
    return _is_far(image, result, reach, 0.0, part), _is_far(
        before, after, reach, VISIBLE_DIFFERENCE, part
    )


def false_colors(image: Picture, result: Picture, reach: Window) -> tuple[float, float]:
    """Return the percentage of each kind."""
    false, visibly = flag_false_colors(image, result, reach)
    return float(100 * false.mean()), float(100 * visibly.mean())


def second_pass(once: Picture, twice: Picture, top: float) -> tuple[float, float]:
    """Return the percentage of pixels that change, and the mean change in percent of white."""
    change = np.nan_to_num(np.abs(np.asarray(twice, float) - np.asarray(once, float)))
    return float(100 * change.any(-1).mean()), float(100 * change.mean() / top)


def examine(
    apply: Callable[[Picture], Picture], image: Picture, reach: Window | None, repeats: bool
) -> tuple[Picture, Evidence]:
    """Apply a method, and measure it.

    `reach` is None for a difference, which has no false colors. `repeats` asks how much a second
    pass changes, which for an ideal opening or closing is nothing.
    """
    result, seconds = apply(image), []  # the first call may compile
    for _ in range(_TIMED_RUNS):
        started = time.perf_counter()
        apply(image)
        seconds.append(time.perf_counter() - started)
    false = false_colors(image, result, reach) if reach else (None, None)
    second = second_pass(result, apply(result), white_of(image)) if repeats else (None, None)
    return result, Evidence(1e3 * min(seconds), *false, *second)


def where_they_differ_most(results: Iterable[Picture], side: int) -> tuple[slice, slice]:
    """Return the square in which 8-bit results vary most."""
    spread = np.std([rgb2lab(each) for each in results], axis=0).sum(-1)
    height, width = (min(side, length) for length in spread.shape)
    sums = np.pad(spread, [(1, 0), (1, 0)]).cumsum(0).cumsum(1)
    totals = (
        sums[height:, width:]
        - sums[:-height, width:]
        - sums[height:, :-width]
        + sums[:-height, :-width]
    )
    top, left = map(int, np.unravel_index(totals.argmax(), totals.shape))
    return np.s_[top : top + height, left : left + width]


def caption(name: str, evidence: Evidence) -> str:
    if evidence.false_colors is None:
        return name
    false, visibly = evidence.false_colors, evidence.visibly_false_colors
    return f"{name}\n{false:.1f} % false colors, {visibly:.1f} % visibly"

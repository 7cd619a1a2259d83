"""`dles demo`: a drawing and a photograph, closed in three ways."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from skimage import data, morphology

from .._operators.local import closing
from .._storage.disk import writing
from .._storage.naming import as_place
from .evidence import (
    Evidence,
    Picture,
    caption,
    examine,
    fitted,
    framed,
    reach_of,
    side_by_side,
    untitled,
    where_they_differ_most,
)

_PANEL, _CLOSE_UP, _RADIUS = 384, 64, 4
RED, GREEN, BLUE, CREAM = (215, 30, 40), (20, 160, 60), (30, 60, 210), (240, 235, 215)


def drawing() -> Picture:
    """Lines and dots in three colors, thinner and thicker than the footprint."""
    image = Image.new("RGB", (192, 96), GREEN)
    draw = ImageDraw.Draw(image)
    draw.rectangle((96, 0, 192, 96), BLUE)
    for left in (0, 96):
        for number, width in enumerate((2, 4, 6)):
            draw.rectangle((left + 10 + 11 * number, 10, left + 9 + 11 * number + width, 86), RED)
        draw.ellipse((left + 50, 8, left + 88, 46), RED)
        draw.ellipse((left + 66, 24, left + 72, 30), GREEN if left == 0 else BLUE)
        draw.rectangle((left + 52, 54, left + 86, 86), CREAM)
        draw.line((left + 56, 82, left + 82, 58), "black", 2)
    return np.asarray(image)


def _per_channel(image: Picture, footprint: Picture) -> Picture:
    return np.dstack([morphology.closing(each, footprint) for each in image.transpose(2, 0, 1)])


def _closings(image: Picture) -> dict[str, tuple[Picture, Evidence]]:
    footprint = morphology.disk(_RADIUS)
    methods: dict[str, Callable[..., Picture]] = {
        "per channel": _per_channel,
        "DLES": closing,
        "projected": functools.partial(closing, method="projected"),
    }
    reach = reach_of(footprint, 2)
    return {
        name: examine(functools.partial(close, footprint=footprint), image, reach, repeats=False)
        for name, close in methods.items()
    }


def _row(image: Picture, closed: dict[str, tuple[Picture, Evidence]]) -> dict[str, Picture]:
    return {"original": image} | {
        caption(name, found): each for name, (each, found) in closed.items()
    }


def run_demo(output: Path, say: Callable[[str], None]) -> None:
    say(f"Closing the astronaut with disk({_RADIUS}); per channel is scikit-image.")
    closed = _closings(photograph := data.astronaut())
    for name, (_, found) in closed.items():
        say(
            f"{name:>12}: {found.milliseconds:6.1f} ms, {found.visibly_false_colors:4.1f}% visibly "
            f"false among {found.false_colors:4.1f}% false colors"
        )
    graphics, pictures = _row(drawing(), _closings(drawing())), _row(photograph, closed)
    close_up = where_they_differ_most([each for each, _ in closed.values()], _CLOSE_UP)
    rows = [
        {title: fitted(each, _PANEL) for title, each in graphics.items()},
        {title: fitted(framed(each, close_up), _PANEL) for title, each in pictures.items()},
        untitled(fitted(each[close_up], _PANEL) for each in pictures.values()),
    ]
    with writing(as_place(output).path, may_replace=True) as file:
        side_by_side(rows).save(file, "PNG")
    say(f"Wrote {output}")

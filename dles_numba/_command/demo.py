"""`dles demo`: one photograph, closed in two ways."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from skimage import data, morphology

from .._operators import closing
from ..files._batch.atomic import writing

Picture = NDArray[Any]

_DETAIL = np.s_[315:400, 128:213]
_ZOOM = 6


def false_color_share(image: Picture, result: Picture, window: Picture) -> float:
    """Return the share of 8-bit RGB result pixels whose color is not in their window."""
    before, after = (each @ [65536, 256, 1] for each in (image, result))
    padded = np.pad(before, [((n - 1) // 2, n // 2) for n in window.shape], "symmetric")
    is_found = np.zeros(after.shape, bool)
    for row, column in np.argwhere(window):
        is_found |= padded[row:, column:][: after.shape[0], : after.shape[1]] == after
    return float(1 - is_found.mean())


def side_by_side(rows: list[dict[str, Picture]]) -> Image.Image:
    """Arrange pictures in a grid, each under its title unless that is blank."""
    height, width = next(iter(rows[0].values())).shape[:2]
    gap, title_height = 8, 34
    tops = np.cumsum(
        [0] + [height + (title_height if "".join(row).strip() else gap) for row in rows]
    )
    sheet = Image.new("RGB", ((width + gap) * max(map(len, rows)) - gap, int(tops[-1])), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(19)
    for row, bottom in zip(rows, tops[1:].tolist(), strict=True):
        for column, (title, picture) in enumerate(row.items()):
            left = column * (width + gap)
            sheet.paste(Image.fromarray(picture), (left, bottom - height))
            draw.text((left + 2, bottom - height - 27), title, "black", font)
    return sheet


def enlarge(picture: Picture, zoom: int) -> Picture:
    return picture.repeat(zoom, 0).repeat(zoom, 1)


def run_demo(output: Path, say: Callable[[str], None]) -> None:
    image, footprint = data.astronaut(), morphology.disk(4)
    methods: dict[str, Callable[[], Picture]] = {
        "per channel": lambda: np.dstack(
            [morphology.closing(c, footprint) for c in image.transpose(2, 0, 1)]
        ),
        "DLES": lambda: closing(image, footprint),
    }
    # A closing takes two steps, so a color can come from twice as far.
    reach = morphology.dilation(np.pad(footprint, 4), footprint)
    say("Closing the astronaut with disk(4). A first run compiles for some seconds.")
    pictures = {"original": image}
    for name, close in methods.items():
        close()
        started = time.perf_counter()
        result = close()
        seconds, share = time.perf_counter() - started, false_color_share(image, result, reach)
        say(f"{name:>12}: {seconds * 1e3:6.1f} ms, {share:5.1%} false colors")
        pictures[f"{name}: {share:.0%} false colors"] = result
    details = {" " * n: enlarge(each[_DETAIL], _ZOOM) for n, each in enumerate(pictures.values())}
    with writing(output, may_replace=True) as file:
        side_by_side([pictures, details]).save(file, "PNG")
    say(f"Wrote {output}")

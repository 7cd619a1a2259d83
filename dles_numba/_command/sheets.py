"""Pictures side by side, with titles."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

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

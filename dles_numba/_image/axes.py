"""What the axes of an array mean, as one capital letter each.

T is time, C channels, Z depth, and Y and X the plane. S holds the samples of one color, and Q is
an axis with no known meaning. A TIFF can have further letters, such as I for its list of pages.
"""

import re
from collections.abc import Sequence

from .._errors import RefusedValueError

_MOST_LIKELY_BANDS = 16


def parse_axes(text: str | None) -> str | None:
    """Check the user's `--axes`."""
    axes = None if text is None else str(text).upper()
    if axes is not None and not (
        re.fullmatch("[TCZYXSQI]+", axes)
        and axes.count("Y") == axes.count("X") == 1
        and max(axes.count("T"), axes.count("Z"), axes.count("C") + axes.count("S")) <= 1
    ):
        raise RefusedValueError(
            f"axes must be y, x and any of t, c and z, each once, and q for others, not {text!r}"
        )
    return axes and axes.replace("I", "Q")


def wrong_count(axes: str, shape: Sequence[int]) -> RefusedValueError:
    return RefusedValueError(
        f"--axes {axes.lower()} names {len(axes)} axes, but its shape is {tuple(shape)}"
    )


def with_color(axes: str, shape: Sequence[int]) -> str:
    """Three or four channels are one color if they come last, as in an array in memory."""
    return "".join(
        ("S" if length in (3, 4) and (letter == "S" or axis == len(axes) - 1) else "C")
        if letter in "CS"
        else letter
        for axis, (letter, length) in enumerate(zip(axes, shape, strict=True))
    )


def note_doubt(shape: Sequence[int], notices: list[str]) -> None:
    """Call this where the last two axes were taken for the plane because nothing names them."""
    if len(shape) > 2 and shape[-1] <= _MOST_LIKELY_BANDS and shape[-1] < min(shape[-3:-1]):
        notices.append(
            "its axes have no names, so the last two are taken for the plane, though the last is "
            f"short; if that holds bands, pass --axes {'q' * (len(shape) - 3)}yxc"
        )


def guess_axes(shape: Sequence[int], notices: list[str]) -> str:
    if len(shape) < 2:
        raise RefusedValueError("it has fewer than two axes")
    if len(shape) > 2 and shape[-1] in (3, 4):
        return "YXS".rjust(len(shape), "Q")
    note_doubt(shape, notices)
    return "YX".rjust(len(shape), "Q")

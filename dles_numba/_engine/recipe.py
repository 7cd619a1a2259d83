"""What a dilation or an erosion does, apart from its window."""

from typing import NamedTuple

from .codings import Code

GRAY = "gray"


class Recipe(NamedTuple):
    method: str
    """`GRAY`, "dles", "les", "reference" or "projected"."""
    mode: str
    fill: bytes = b""
    """For `mode="constant"`, the value or color in native byte order."""
    distance: str = "mhyab"
    reference: tuple[float, ...] = ()
    rejects_infinity: bool = False
    alpha: str | None = None
    """For "projected": the meaning of alpha, if the last channel is that."""
    codes: tuple[Code, ...] = ()
    """How the samples may stand for small whole numbers. "dles" tries them in turn."""

"""The choices that the operators and the command share. Importing this is cheap."""

import re
from typing import Any, NamedTuple

from ._errors import RefusedValueError

MODES = ("reflect", "constant", "nearest", "mirror", "wrap", "max", "min", "ignore")
METHODS = ("dles", "les", "reference", "channelwise", "projected")
ORDERS = ("reference", "channelwise")
"""The methods whose order of colors is a lattice, as reconstruction needs."""
DISTANCES = ("mhyab", "polar", "1h")
ALPHAS = ("carry", "shape", "mask", "band")
GRADIENT_KINDS = ("full", "internal", "external")
FIRST_FILTERS = ("opening", "closing")
DTYPES: tuple[str, ...] = (
    "bool",
    "uint8",
    "int8",
    "uint16",
    "int16",
    "uint32",
    "int32",
    "uint64",
    "int64",
)
DTYPES += ("float32", "float64")
COMPRESSIONS = ("deflate", "zstd", "lzw", "none")
HEX_COLOR = "#[0-9a-fA-F]{6}([0-9a-fA-F]{2})?"
OPERATORS = {
    "dilation": "Grow bright regions.",
    "erosion": "Shrink bright regions.",
    "opening": "Remove bright details smaller than the footprint.",
    "closing": "Fill dark details smaller than the footprint.",
    "white_tophat": "Keep only the small bright details.",
    "black_tophat": "Keep only the small dark details.",
    "gradient": "Mark edges.",
    "toggle_contrast": "Sharpen edges.",
    "alternating_filter": "Remove bright and dark noise.",
    "opening_by_reconstruction": "Remove small bright details, and leave all other outlines.",
    "closing_by_reconstruction": "Fill small dark details, and leave all other outlines.",
    "area_opening": "Remove bright specks of any shape, and leave all other outlines.",
    "area_closing": "Fill dark specks of any shape, and leave all other outlines.",
}
DEFAULT_AREA = 64


def not_offered(operator: str) -> tuple[str, ...]:
    """Return the options for files that an operator lacks."""
    if operator.startswith("area_"):
        return "distance", "structure", "join_channels", "footprint", "mode", "cval"
    return ("distance", "structure", "join_channels") * operator.endswith("_by_reconstruction")


class _Default(str):
    """A default that can be told from the same value given by the caller."""

    __slots__ = ()


DEFAULT_DISTANCE: str = _Default(DISTANCES[0])
DEFAULT_METHOD: str = _Default(METHODS[0])
DEFAULT_COMPRESSION: str = _Default(COMPRESSIONS[0])
DEFAULT_ORDER: str = _Default(ORDERS[0])
DEFAULT_ALPHA: str = _Default(ALPHAS[0])


def is_given(value: str) -> bool:
    return not isinstance(value, _Default)


class Options(NamedTuple):
    """The arguments that all operators have, not yet checked."""

    footprint: Any = None
    mode: str = "reflect"
    cval: Any = 0.0
    channel_axis: int | str | None = "auto"
    distance: str = DEFAULT_DISTANCE
    method: str = DEFAULT_METHOD
    reference: Any = None
    structure: Any = None
    alpha: str = DEFAULT_ALPHA

    @property
    def asks_for_color(self) -> bool:
        """Whether the caller named an option that only an image with channels can use."""
        return is_given(self.method) or is_given(self.distance) or self.alpha != "carry"

    def check_choices(self) -> None:
        """Check what does not depend on the image."""
        check_choice("mode", self.mode, MODES)
        check_choice("method", self.method, METHODS)
        distance_name(self.distance)
        check_choice("alpha", self.alpha, ALPHAS)
        if self.method != "dles" and is_given(self.distance):
            raise RefusedValueError(
                f"distance belongs to method 'dles', not {self.method!r}: leave it out"
            )
        if self.method == "projected" and self.structure is not None:
            raise RefusedValueError(
                "structure does not go with method 'projected', which returns only the image's "
                "own pixels; pass a flat footprint, or choose another method"
            )
        if self.method != "reference" and self.reference is not None:
            raise RefusedValueError(
                f"reference belongs to method 'reference', not {self.method!r}: "
                "leave it out, or choose that method"
            )


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise RefusedValueError(
            f"unsupported {name}, got {value!r}; choose from {', '.join(choices)}"
        )


def distance_name(distance: Any) -> str:
    """Also accept the paper's spellings, such as "mHyAB"."""
    name = distance.lower() if isinstance(distance, str) else distance
    check_choice("distance", name, DISTANCES)
    return str(name)


def parse_numbers(text: str) -> Any:
    """Return a number, a list of them, or a color that begins with #."""
    if re.fullmatch(HEX_COLOR, text):
        return text
    try:
        parts = [part.strip() for part in text.split(",")]
        numbers = [int(part) if part.lstrip("+-").isdigit() else float(part) for part in parts]
    except ValueError:
        raise RefusedValueError(
            f"{text!r} is neither a number nor a color like 255,128,0 or #ff8000"
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers


def printable(text: str) -> str:
    """Escape what a terminal would act on or could not show; file names can hold anything."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode() for char in text
    )

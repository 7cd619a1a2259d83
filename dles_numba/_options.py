"""The choices that the operators and the command share. Importing this is cheap."""

from typing import Any, NamedTuple

from ._errors import RefusedValueError

MODES = ("reflect", "constant", "nearest", "mirror", "wrap", "max", "min", "ignore")
METHODS = ("dles", "les", "reference", "channelwise")
DISTANCES = ("mhyab", "polar", "1h")
GRADIENT_KINDS = ("full", "internal", "external")
FIRST_FILTERS = ("opening", "closing")
COMPRESSIONS = ("deflate", "zstd", "lzw", "none")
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
}


class _Default(str):
    """A default that can be told from the same value given by the caller."""

    __slots__ = ()


DEFAULT_DISTANCE: str = _Default(DISTANCES[0])


class Options(NamedTuple):
    """The arguments that all operators have, not yet checked."""

    footprint: Any = None
    mode: str = "reflect"
    cval: Any = 0.0
    channel_axis: int | str | None = "auto"
    distance: str = DEFAULT_DISTANCE
    method: str = "dles"
    reference: Any = None
    structure: Any = None

    def check_choices(self) -> None:
        """Check what does not depend on the image."""
        check_choice("mode", self.mode, MODES)
        check_choice("method", self.method, METHODS)
        check_choice("distance", self.distance, DISTANCES)
        if self.method != "dles" and not isinstance(self.distance, _Default):
            raise RefusedValueError(
                f"distance belongs to method 'dles', not {self.method!r}: leave it out"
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


def printable(text: str) -> str:
    """Escape what a terminal would act on or could not show; file names can hold anything."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode() for char in text
    )

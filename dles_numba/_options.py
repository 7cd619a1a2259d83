"""Parameters, and the options that operators share. It imports no NumPy, like `_table.py`."""

import contextlib
import enum
import math
import re
from numbers import Integral, Real
from typing import Any, NamedTuple

from ._errors import RefusedTypeError, RefusedValueError
from ._image.units import parse_extent

MODES = ("reflect", "constant", "nearest", "mirror", "wrap", "max", "min", "ignore")
COLOR_METHODS = ("dles", "les", "reference", "channelwise", "projected")
METHODS = (*COLOR_METHODS, "labels")
ORDERS = ("reference", "channelwise")
"""The methods whose order of colors is a lattice, as the connected filters need."""
DISTANCES = ("mhyab", "polar", "1h")
ALPHAS = ("shape", "carry", "mask", "band")
COMPRESSIONS = ("deflate", "zstd", "lzw", "none")
_SIZE_PREFIXES = "", "k", "m", "g", "t"
HEX_COLOR = "#[0-9a-fA-F]{6}([0-9a-fA-F]{2})?"


class Default(str):
    """A default that can be told from the same value given by the caller."""

    __slots__ = ()


DEFAULT_DISTANCE: str = Default(DISTANCES[0])
DEFAULT_METHOD: str = Default(METHODS[0])
DEFAULT_COMPRESSION: str = Default(COMPRESSIONS[0])
DEFAULT_ORDER: str = Default(ORDERS[0])
DEFAULT_CHANNELWISE: str = Default("channelwise")
DEFAULT_ALPHA: str = Default(ALPHAS[0])
DEFAULT_PROJECTED: str = Default("projected")


def is_given(value: str) -> bool:
    return not isinstance(value, Default)


class Kind(enum.Enum):
    """What a parameter takes."""

    CHOICE = "one of some words"
    COUNT = "a whole number"
    AREA = "a count of pixels, or in a file also an area or a volume with its unit"
    LENGTH = "a number, or in a file also a length with its unit"
    NUMBER = "a number, or one of some words"
    LEVEL = "such a number on the scale of the image's values, as a file calibrates them"
    HEIGHT = "such a number that is a difference of two values"
    COLOR = "a number or a color"
    NUMBERS = "a number, or one for each axis"
    ARRAY = "an array, which the command takes as a file or a shape"
    PATH = "a file or a folder, which has no effect on the pixels"


class Parameter(NamedTuple):
    name: str
    kind: Kind
    default: Any
    help: str
    """Its line in the command's help, which adds the default of a choice or a count."""
    doc: str = ""
    """Its entry in a docstring, after the name."""
    choices: tuple[str, ...] = ()
    metavar: str | None = None
    label: str = ""
    """Its title in napari, if that is not its name."""
    least: int | None = 1
    """The lowest count. Any other number must be above it."""
    is_required: bool = False
    within: tuple[float, float] = (-math.inf, math.inf)
    """The range of a number, with both ends."""
    alias: str = ""
    """Another name for it, such as that in scikit-image."""

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    @property
    def is_number(self) -> bool:
        return self.kind in (Kind.NUMBER, Kind.LENGTH, Kind.LEVEL, Kind.HEIGHT)

    @property
    def takes_unit(self) -> bool:
        return self.kind in (Kind.AREA, Kind.LENGTH)

    def checked(self, value: Any) -> Any:
        """Check a choice or a number. The other kinds can only be checked against an image."""
        if value is None and self.default is None and not self.is_required:
            return None
        if isinstance(value, str) and self.takes_unit:
            extent = parse_extent(value)
            if extent and (extent[1] > 1) == (self.kind is Kind.AREA):
                return value.strip()
            if self.kind is Kind.AREA:
                value = self._count_in(value)
        if self.kind is Kind.CHOICE:
            check_choice(self.name, value, self.choices)
        elif self.kind in (Kind.COUNT, Kind.AREA):
            if not isinstance(value, Integral) or isinstance(value, bool):
                raise RefusedTypeError(f"{self.name} must be an integer, not {value!r}")
            if self.least is not None and int(value) < self.least:
                raise RefusedValueError(f"{self.name} must be at least {self.least}, not {value}")
            return int(value)
        elif self.is_number:
            return self._checked_number(value)
        return value

    def _count_in(self, text: str) -> int:
        try:
            return int(text)
        except ValueError:
            raise RefusedValueError(
                f"{self.name} must be a count of pixels, or an area or a volume such as 20um2, "
                f"1ha or 50um3, not {text!r}"
            ) from None

    def _checked_number(self, given: Any) -> Any:
        value = given
        if isinstance(given, str):
            if given.lower() in self.choices:
                return given.lower()
            with contextlib.suppress(RefusedValueError):
                value = parse_numbers(given)
        if not isinstance(value, Real) or math.isnan(value):
            expected = " or ".join(["a number", *self.choices])
            raise RefusedValueError(f"{self.name} must be {expected}, not {given!r}")
        if self.least is not None and float(value) <= self.least:
            raise RefusedValueError(f"{self.name} must be above {self.least}, not {value}")
        if not self.within[0] <= float(value) <= self.within[1]:
            lowest, highest = self.within
            raise RefusedValueError(f"{self.name} must be from {lowest} to {highest}, not {value}")
        return int(value) if isinstance(value, Integral) else float(value)


def choice(name: str, choices: tuple[str, ...], help: str, doc: str) -> Parameter:
    """The first choice is the default."""
    listed = ", ".join(f'"{each}"' for each in choices)
    return Parameter(name, Kind.CHOICE, choices[0], help, f"{{{listed}}}, optional{doc}", choices)


FOOTPRINT = Parameter(
    "footprint",
    Kind.ARRAY,
    None,
    "The shape of the window: square:N, rect:HxW, disk:R, diamond:R, ball:R, or a mask image. "
    "Sizes are in pixels, or in a unit as in disk:2.5um. ball:2,8,8 and rect:3x9x9 give one for "
    "each axis. [default: cross]",
    """array_like or sequence of (array_like, int), optional
    The neighborhood, as ones and zeros; by default a cross. A sequence gives smaller
    footprints with their repetitions. If it has fewer axes than the image, the image's
    leading axes are a batch. It may have up to 2**24 cells.""",
    metavar="SHAPE",
)
COLOR_METHOD = choice(
    "method",
    COLOR_METHODS,
    "Which color wins. Take dles to grow or shrink, projected to clean a photograph, reference to "
    "favor one color, and channelwise for unrelated channels; les is for study.",
    """
    Which color wins. "dles" picks the pixel nearest to the window's log-exp-supremum,
    a color above all of its pixels. "les" returns that supremum itself. "reference" picks
    the pixel nearest to one color. "channelwise" treats each channel as a gray image.
    "projected" picks the pixel nearest to that result, and takes any number of channels.""",
)
METHOD = choice(
    "method",
    METHODS,
    f"{COLOR_METHOD.help} Take labels if the values are the numbers of objects.",
    COLOR_METHOD.doc.partition("optional")[2]
    + """
    "labels" takes the values for the names of objects, which grow and shrink without
    eating each other. 0 is the background, and the image is never color.""",
)
SPACING = Parameter(
    "spacing",
    Kind.NUMBERS,
    None,
    "For the method labels: the distance between pixels along each axis. [default: 1]",
    """number or sequence of numbers, optional
    For ``method="labels"``: the distance between pixels along each axis, which decides
    the nearest object. It does not change the footprint.""",
    metavar="Y,X|Z,Y,X",
)
ORDER = choice(
    "method",
    ORDERS,
    "Which color wins. Take reference for no false colors, and channelwise for unrelated channels.",
    """
    Order colors by their distance to one color, or treat each channel as a gray image.""",
)
DISTANCE = choice(
    "distance",
    DISTANCES,
    "For the method dles: mhyab is the city-block distance in lightness and color, polar the "
    "Euclidean one, and 1h adds up lightness, chroma and hue.",
    """
    How ``method="dles"`` measures a pixel's distance to the window's supremum.""",
)
REFERENCE = Parameter(
    "reference",
    Kind.COLOR,
    None,
    "For the method reference: the color that wins. [default: white]",
    """number or color, optional
    The color for ``method="reference"``; by default white.""",
)
STRUCTURE = Parameter(
    "structure",
    Kind.ARRAY,
    None,
    "For a non-flat footprint: a .npy file or a gray image with the height of each cell.",
    """array_like, optional
    The offsets of a non-flat structuring element, shaped and placed like `footprint`, which
    by default is all its cells. Integer images need whole numbers, and ``-inf`` leaves a cell
    out. It does not go with ``method="projected"``.""",
    metavar="FILE",
)
MODE = Parameter(
    "mode",
    Kind.CHOICE,
    MODES[0],
    "What lies outside the image.",
    """str, optional
    What lies outside the image: "reflect", "constant", "nearest", "mirror", "wrap",
    "max", "min" or "ignore", as in scikit-image.""",
    MODES,
)
CVAL = Parameter(
    "cval",
    Kind.COLOR,
    0.0,
    "For the mode constant: the value outside. [default: 0]",
    """number or color, optional
    The value outside the image for ``mode="constant"``. A color may be given as "#rrggbb".
    For an RGBA image, three values mean an opaque color.""",
)
ALPHA = choice(
    "alpha",
    ALPHAS,
    "What a fourth channel means: shape grows and shrinks a picture as it looks, carry lets hidden "
    "colors compete, mask leaves transparent pixels out, and band is no alpha at all.",
    """
    What a fourth channel means. With "shape" alpha ranks first, so that a picture grows and
    shrinks as it looks. With "carry" it travels with its pixel, and hidden colors compete.
    With "mask" transparent pixels take no part, and "band" is a gray image of its own.""",
)


class Options(NamedTuple):
    """The arguments that all operators have, not yet checked."""

    footprint: Any = None
    mode: str = Default(MODES[0])
    cval: Any = 0.0
    channel_axis: int | str | None = "auto"
    distance: str = DEFAULT_DISTANCE
    method: str = DEFAULT_METHOD
    reference: Any = None
    structure: Any = None
    alpha: str = DEFAULT_ALPHA
    spacing: Any = None

    @property
    def asks_for_alpha(self) -> bool:
        return is_given(self.alpha) and self.alpha != "carry"

    @property
    def asks_for_color(self) -> bool:
        """Whether the caller named an option that only an image with channels can use."""
        return is_given(self.method) or is_given(self.distance) or self.asks_for_alpha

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
        if self.method == "labels" and (self.structure is not None or self.asks_for_alpha):
            name = "alpha" if self.structure is None else "structure"
            raise RefusedValueError(
                f"{name} does not go with method 'labels', whose values are names; leave it out"
            )
        if self.method != "labels" and self.spacing is not None:
            raise RefusedValueError(
                f"spacing belongs to method 'labels', not {self.method!r}: "
                "leave it out, or choose that method"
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


def parse_size(size: int | str) -> int:
    """Return the bytes for a number, or for a text such as "500MB" or "2GiB"."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) *([kmgt]?)(i?)b?", str(size).strip().lower())
    unit = (1024 if match[3] else 1000) ** _SIZE_PREFIXES.index(match[2]) if match else 0
    if not match or not 0 < float(match[1]) * unit < math.inf:
        raise RefusedValueError(f"max-memory must be a size such as 500MB or 8GB, not {size!r}")
    return int(float(match[1]) * unit)

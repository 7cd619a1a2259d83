"""Units of length and of time, in the spellings that files and users have."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

_METER = "met(er|re)s?"
_MICRONS = {
    f"pm|pico{_METER}": 1e-6,
    "å|[aå]ngstr(o|ö|oe)ms?": 1e-4,
    f"nm|nano{_METER}": 1e-3,
    f"[uμ]m|microns?|micro{_METER}": 1.0,
    f"mm|milli{_METER}": 1e3,
    f"cm|centi{_METER}": 1e4,
    f"dm|deci{_METER}": 1e5,
    f"m|{_METER}": 1e6,
    f"hm|hecto{_METER}": 1e8,
    f"km|kilo{_METER}": 1e9,
    "in|inch(es)?": 25400.0,
    "ft|foot|feet": 304800.0,
}
_SECOND = "sec(ond)?s?"
_SECONDS = {
    f"ns|nano{_SECOND}": 1e-9,
    f"[uμ]s|([uμ]|micro){_SECOND}": 1e-6,
    f"ms|(m|milli){_SECOND}": 1e-3,
    f"s|{_SECOND}": 1.0,
    "min(ute)?s?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
}
_HUGE_UNITS = ("Mm", "Pm", "Ms")  # in OME these are no spellings of mm, pm and ms


def _look_up(unit: str, sizes: Mapping[str, float]) -> float | None:
    # Unicode has two signs each for micro and for angstrom, and NFKC makes them one.
    name = unicodedata.normalize("NFKC", unit).strip()
    if name and name not in _HUGE_UNITS:
        for pattern, size in sizes.items():
            if re.fullmatch(pattern, name.lower()):
                return size
    return None


def microns_in(unit: str) -> float | None:
    """Return the length of a unit, or None if it is no length that we know."""
    return 1.0 if unit == "µm" else _look_up(unit, _MICRONS)


def seconds_in(unit: str) -> float | None:
    return _look_up(unit, _SECONDS)


def parse_extent(text: str) -> tuple[float, int] | None:
    """Read a length, an area or a volume, such as 20um2. Return it in microns, with their power."""
    text = re.sub(r"(?i)(?<![a-z])ha$", "hm2", unicodedata.normalize("NFKC", text).strip())
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *([^\d^]+)(?:\^?([23]))?", text)
    if not found or not (unit := microns_in(found[3])):
        return None
    power = int(found[4] or 1)
    amount = float(found[1] + (found[2] or "")) * unit**power
    return (amount, power) if amount < math.inf else None


def short_name(microns: float) -> str:
    """Return the usual name of a unit of length, in ASCII."""
    pattern = next(pattern for pattern, size in _MICRONS.items() if size == microns)
    return {1.0: "um", 1e-4: "angstrom"}.get(microns, pattern.partition("|")[0])


class Quantity(NamedTuple):
    size: float
    unit: str = ""


class PixelSize(NamedTuple):
    """The true distance from one pixel to the next, which a footprint with a unit goes by."""

    microns: Mapping[str, float] = {}
    """By the letter of each axis for which it is known."""
    shear: float = 0.0
    """How many microns along x each row is shifted against the one above it."""
    remark: str = ""
    """Why there is no size, or why it may mislead."""

"""Units of length and of time, in the spellings that files and users have."""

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

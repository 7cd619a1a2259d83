"""What the values of an image mean. The table of operators imports this, so it needs no NumPy."""

import enum
import math
from typing import Any, NamedTuple


class Values(enum.Enum):
    INTENSITY = "intensity"
    """Gray levels or colors. This is assumed of any image that says nothing else."""
    MASK = "mask"
    LABELS = "labels"


class Change(enum.IntEnum):
    """How far a result's values are from its input's. Each keeps less metadata than the last."""

    NONE = enum.auto()
    DIFFERENCE = enum.auto()
    """An offset cancels out, and a display range no longer fits."""
    RATIO = enum.auto()
    """They run from 0 to white, so the scale and the unit are gone too."""
    NEW = enum.auto()
    """Nothing that described the old values holds, not even their dtype or nodata value."""


class Calibration(NamedTuple):
    """A stored value means `scale * stored + offset`, as GDAL, xarray and ImageJ show it."""

    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    is_curve: bool = False
    """Whether the file has a function that is no straight line, which we cannot follow."""

    @classmethod
    def stated(cls, scale: Any, offset: Any, unit: Any) -> "Calibration":
        """Take a file's numbers or texts. A number that is missing or unusable has no effect."""
        return cls(_finite(scale) or 1.0, _finite(offset), str(unit or ""))

    @property
    def is_plain(self) -> bool:
        return (self.scale, self.offset, self.is_curve) == (1, 0, False)

    def after(self, change: Change) -> "Calibration":
        if change is Change.NONE:
            return self
        if change is Change.DIFFERENCE and not self.is_curve:
            return Calibration(abs(self.scale), 0.0, self.unit)
        return Calibration()


def _finite(stated: Any) -> float:
    try:
        number = float(stated)
    except (TypeError, ValueError):
        return 0.0
    return number if math.isfinite(number) else 0.0

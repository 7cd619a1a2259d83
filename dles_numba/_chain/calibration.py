"""Steps go by the values that a viewer shows, while the kernels work on those that are stored."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .._calls import Call
from .._engine.arrays import extreme
from .._errors import RefusedValueError
from .._image.info import ImageInfo
from .._image.lazy import Pixels
from .._image.values import Calibration, Change, Values
from .._options import Kind, Parameter
from .._parameters import ABOVE
from .._table import Takes

_WAY_OUT = "pass --stored to go by the stored values"


def negative(pixels: Pixels) -> Pixels:
    """Reverse the order of the values exactly, and keep their differences."""
    return -pixels if pixels.dtype.kind == "f" else ~pixels


def _limits(dtype: np.dtype[Any]) -> tuple[int, int]:
    return int(extreme(dtype, False)), int(extreme(dtype, True))


def _exact(number: float) -> Fraction:
    """Take a float as it was written, so that 0.2 is just 2,000 times 0.0001."""
    return Fraction(str(number))


class ShownValues:
    """How one step reads the stored values of one image.

    Under a negative scale, the highest stored value is the lowest that is shown. The step then gets
    the `negative` of the pixels.
    """

    def __init__(self, call: Call, info: ImageInfo) -> None:
        """Refuse an image for which the step's result would not be that of the shown values."""
        self._call, self._dtype = call, info.dtype
        is_ignored = call.uses_stored or info.values is Values.LABELS
        self._calibrations = (Calibration(),) if is_ignored else info.calibrations
        self.is_ignoring = call.uses_stored and not all(c.is_plain for c in info.calibrations)
        """Whether --stored may make a difference."""
        self._parameters = [p for p in call.operator.own if p.kind in (Kind.LEVEL, Kind.HEIGHT)]
        alpha = info.channels.alpha
        used = [each for n, each in enumerate(self._calibrations) if n != alpha]
        ranks_values = Takes.GRAY in call.takes
        self.is_reversed = ranks_values and any(each.scale < 0 for each in used)
        if self.is_reversed and any(each.scale > 0 for each in used):
            raise RefusedValueError(f"only some of its bands have a negative scale; {_WAY_OUT}")
        is_ratio = call.gives.change is Change.RATIO
        if (is_ratio or self._parameters) and any(each.is_curve for each in used):
            raise RefusedValueError(f"its values are calibrated by a curve; {_WAY_OUT}")
        if (is_ratio or not ranks_values) and (self.is_reversed or any(c.offset for c in used)):
            raise RefusedValueError(
                f"{call.operator.name} measures from 0, but its values are stored with an offset "
                f"or a negative scale; {_WAY_OUT}"
            )

    def _negative_of(self, value: Any) -> Any:
        return -value if self._dtype.kind == "f" else sum(_limits(self._dtype)) - value

    def with_border(self, call: Call) -> Call:
        """`cval` is a stored value, so it is reversed with the pixels."""
        cval = call.options.cval
        if not self.is_reversed or isinstance(cval, str):
            return call
        return call.with_options(cval=[self._negative_of(each) for each in np.ravel(cval).tolist()])

    def _calibration(self, channels: Sequence[int]) -> Calibration:
        found = {self._calibrations[n if self._calibrations[1:] else 0][:2] for n in channels}
        if len(found) > 1:
            raise RefusedValueError(f"its bands have different scales or offsets; {_WAY_OUT}")
        return Calibration(*found.pop())

    def _stored(self, parameter: Parameter, given: float, calibration: Calibration) -> Any:
        if math.isinf(given):
            return given
        scale, offset, is_float = *map(_exact, calibration[:2]), self._dtype.kind == "f"
        if parameter.kind is Kind.HEIGHT:
            exact = _exact(given) / abs(scale)
        else:
            exact = (_exact(given) - offset) / scale
            exact = self._negative_of(exact) if self.is_reversed else exact
        if not is_float:
            self._check_range(parameter, given, exact, calibration)
        if calibration.is_plain:
            return given
        if is_float:
            return float(exact)
        # Among integers, the rounded number selects the same values.
        return math.floor(exact) if parameter == ABOVE else math.ceil(exact)

    def _check_range(
        self, parameter: Parameter, given: float, stored: Fraction, calibration: Calibration
    ) -> None:
        lowest, highest = _limits(self._dtype)
        if parameter.kind is Kind.HEIGHT:
            is_beyond = stored > highest - lowest and not calibration.is_plain
        elif parameter == ABOVE:  # with a plain level of -1, a user may mean to mark everything
            is_beyond = stored > highest or (stored < lowest - 1 and not calibration.is_plain)
        else:
            is_beyond = stored < lowest or stored > highest + 1
        if is_beyond:
            ends = sorted(calibration.scale * end + calibration.offset for end in (lowest, highest))
            raise RefusedValueError(
                f"{parameter.flag} {given} is beyond all that its {self._dtype.name} values can "
                f"mean, which is from {ends[0]:.10g} to {ends[1]:.10g}"
                + ("" if calibration.is_plain else f"; {_WAY_OUT}")
            )

    def arguments(self, channels: Sequence[int]) -> dict[str, Any]:
        """Return the step's levels and heights for some channels, as the kernels need them."""
        given = {each: self._call.arguments[each.name] for each in self._parameters}
        return {
            each.name: self._stored(each, value, self._calibration(channels))
            for each, value in given.items()
            if isinstance(value, int | float)
        }

    def as_text(self, level: Any, channels: Sequence[int]) -> str:
        """Return a level that a survey has found, as the user would give it."""
        calibration = self._calibration(channels)
        if calibration.is_plain:
            return str(level)
        stored = _exact(level)
        stored = self._negative_of(stored) if self.is_reversed else stored
        return f"{float(stored * _exact(calibration.scale) + _exact(calibration.offset)):.12g}"

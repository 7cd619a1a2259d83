"""What the user has chosen: as a function to call, as Python's text, and as a command."""

import functools
import shlex
from typing import Any, NamedTuple

from .. import _operators
from .._options import OPERATORS
from ..files._batch.options import make_settings
from ..files._streaming.settings import Settings

OFFERED_OPERATORS = [name for name in OPERATORS if hasattr(_operators, name)]
FOOTPRINTS = {
    "disk": "dles_numba.disk({0})",
    "square": "dles_numba.footprint_rectangle(({0}, {0}))",
    "diamond": "dles_numba.diamond({0})",
    "ball": "dles_numba.ball({0})",
}


class Choice(NamedTuple):
    operator: str
    shape: str
    size: int
    """The side of a square, and otherwise a radius."""
    options: dict[str, Any]
    """Those that differ from their defaults."""
    is_gray_stack: bool

    def settings(self) -> Settings:
        """The command checks its options in the same way."""
        return make_settings(
            self.operator, {"footprint": f"{self.shape}:{self.size}", **self.options}
        )

    @property
    def _keywords(self) -> dict[str, Any]:
        return self.options | ({"channel_axis": None} if self.is_gray_stack else {})

    def function(self) -> Any:
        footprint = self.settings().options.footprint
        return functools.partial(
            getattr(_operators, self.operator), footprint=footprint, **self._keywords
        )

    def per_channel(self) -> "Choice":
        kept = {
            name: each
            for name, each in self.options.items()
            if name not in ("distance", "reference")
        }
        return self._replace(options=kept | {"method": "channelwise"})

    def shrunk(self, factor: float) -> "Choice":
        """Return the like of it for an image that is so many times smaller."""
        return self._replace(size=max(round(self.size / factor), self.shape == "square"))

    def as_python(self) -> str:
        arguments = ["image", FOOTPRINTS[self.shape].format(self.size)]
        arguments += [f"{name}={value!r}" for name, value in self._keywords.items()]
        return f"dles_numba.{self.operator}({', '.join(arguments)})"

    def as_command(self) -> str:
        words = [
            "dles",
            self.operator,
            "images/",
            "-o",
            "results/",
            "-f",
            f"{self.shape}:{self.size}",
        ]
        for name, value in self.options.items():
            words += [
                f"--{name}",
                ",".join(map(str, value)) if isinstance(value, list) else str(value),
            ]
        return shlex.join(words)

"""What every sweep is given, and what it fills."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from . import measuring
from .contents import CONTENTS
from .measuring import Timing
from .peers import footprint_named


@dataclasses.dataclass
class Table:
    title: str
    note: str
    unit: str = "ms"
    baseline: str | None = None
    """The row that the others are shown as multiples of."""
    is_transposed: bool = False
    """Whether rows are shown as columns."""
    rows: dict[str, dict[str, Timing | float]] = dataclasses.field(default_factory=dict)

    def add(self, column: str, cells: dict[str, Timing] | dict[str, float]) -> None:
        for row, cell in cells.items():
            self.rows.setdefault(row, {})[column] = cell


class Setup(NamedTuple):
    side: int
    rounds: int
    footprints: Sequence[str]
    own_images: dict[str, np.ndarray]
    is_quick: bool
    announce: Callable[[str], None]

    @property
    def mosaic(self) -> np.ndarray:
        return CONTENTS["mosaic"](self.side)

    def across_footprints(
        self, table: Table, calls: dict[str, Callable], footprints: Sequence[str] = ()
    ) -> Table:
        for name in footprints or self.footprints:
            self.announce(name)
            bound = {row: functools.partial(f, footprint_named(name)) for row, f in calls.items()}
            table.add(name, measuring.interleaved(bound, self.rounds))
        return table

"""What is done to each file."""

from typing import NamedTuple

from ..._composing.operator import Operator
from ..._options import Options


class Settings(NamedTuple):
    operator: Operator
    options: Options
    is_volume: bool
    rgb: bool
    joins_channels: bool
    compression: str | None
    max_memory: int
    nodata: float | str | None

"""What the kernels that select a pixel work on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._simd import Lanes
from ..definition.distances.bounds import Point
from ..definition.eigen import Eigen
from ..tiles.keys import Plane
from .gauge import Gauge

Words = tuple[Lanes, ...]


class Planes(NamedTuple):
    """The planes of a tile. A window's values stand at the first corner of its box."""

    colors: Eigen
    points: Point
    words: tuple[Plane, ...]
    suprema: Eigen
    references: Point  # the suprema again
    winners: tuple[Plane, ...]  # words
    denominators: Plane
    gauge: Gauge
    largest_weight: float
    distance: Any


class Scratch(NamedTuple):
    scores: NDArray[np.float32]  # a vector for each tap
    contenders: NDArray[np.uint32]  # taps
    windows: NDArray[np.uint16]  # for each contender, a bit for each window where it contends
    distances: NDArray[np.float64]  # a vector for each contender

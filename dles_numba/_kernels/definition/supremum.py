"""The log-exp-supremum (LES), in the paper's closed form."""

from ..._jit.compiling import inline
from ..._simd import Lanes, maximum, minimum, where
from .eigen import Eigen


@inline
def supremum(left: Eigen, right: Eigen, has_same_hue: Lanes) -> Eigen:
    """Return the LES of two colors. Like `max`, it is associative, commutative and idempotent.

    The largest eigenvalue keeps its eigenvector. The second is the largest one with another
    eigenvector: a lo, or the other color's hi unless the two share their hue.
    """
    lo = maximum(left.lo, right.lo)
    lo = where(has_same_hue, lo, maximum(lo, minimum(left.hi, right.hi)))
    return Eigen(maximum(left.hi, right.hi), lo, where(left.hi >= right.hi, left.hue, right.hue))


@inline
def with_gray_hue(color: Eigen) -> Eigen:
    """Give a gray the hue 0. `supremum` needs no such care: a gray's hue never affects it."""
    return Eigen(color.hi, color.lo, where(color.hi == color.lo, 0.0, color.hue))

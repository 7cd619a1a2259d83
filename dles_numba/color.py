"""The paper's building blocks, on arrays of colors.

Colors are RGB along the last axis. Floats are taken as they are, with 1 for white; uint8
and uint16 are divided by their largest value. Results are float64. The formulas are the very
ones that the kernels compile.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import RefusedTypeError as _RefusedTypeError, RefusedValueError as _RefusedValueError
from ._jit.compiling import body_for as _body_for
from ._kernels.definition import (
    distances as _distances,
    eigen as _eigen,
    formulas as _formulas,
    levels as _levels,
)
from ._options import distance_name as _distance_name

__all__ = [
    "cartesian_to_rgb",
    "distance",
    "eigendecomposition",
    "hcl_to_rgb",
    "infimum",
    "loewner_less_equal",
    "matrix_to_rgb",
    "rgb_to_cartesian",
    "rgb_to_hcl",
    "rgb_to_matrix",
    "supremum",
]

_Floats = NDArray[np.float64]

_WHITE = 65535 * _levels.GRID_STEP  # the level of 1.0
_ROOT_TWO = np.sqrt(2.0)


def _checked(values: ArrayLike, name: str, shape: tuple[int, ...] = (3,)) -> NDArray[np.generic]:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise _RefusedTypeError(f"{name} must be real numbers, not {array.dtype}")
    if array.shape[-len(shape) :] != shape:
        raise _RefusedValueError(
            f"the shape of {name} must end in {shape}, but it is {array.shape}"
        )
    return array


def _components(values: ArrayLike, name: str) -> _Floats:
    return np.moveaxis(_checked(values, name).astype(np.float64), -1, 0)


def _decompose(rgb: ArrayLike, sign: int = 1) -> _eigen.Eigen:
    """Return hi and lo with 1 for white, and the hue, of `sign` times the colors."""
    array = _checked(rgb, "colors")
    if array.dtype.kind == "f":
        levels, white = _levels.float_levels(array), _WHITE
    elif array.dtype.kind == "u" and array.itemsize <= 2:
        levels, white = array.astype(np.float64), 256**array.itemsize - 1
    else:
        raise _RefusedTypeError(
            f"{array.dtype} colors have no evident white; pass uint8, uint16, or floats from 0 to 1"
        )
    red, green, blue = np.moveaxis(sign * levels, -1, 0)
    hi, lo, hue = _eigen.eigendecomposition(red, green, blue, np.float64)
    return _eigen.Eigen(hi / white, lo / white, hue)


def _compose(color: _eigen.Eigen) -> _Floats:
    return np.stack(_eigen.recomposition(color), -1)


def rgb_to_hcl(rgb: ArrayLike) -> _Floats:
    """Return hue (0 to 1, and 0 for grays), chroma (0 to 1) and luminance (-1 to 1).

    The luminance is the paper's modified one, which makes the colors a bi-cone.

    Examples
    --------
    >>> rgb_to_hcl([0.0, 1.0, 1.0]).tolist()
    [0.5, 1.0, 0.0]
    """
    hi, lo, hue = _decompose(rgb)
    return np.stack([hue / _eigen.TURN % 1, hi - lo, hi + lo - 1], -1)


def hcl_to_rgb(hcl: ArrayLike) -> _Floats:
    """Undo `rgb_to_hcl`."""
    hue, chroma, luminance = _components(hcl, "hcl")
    hi, lo = (luminance + 1 + chroma) / 2, (luminance + 1 - chroma) / 2
    return _compose(_eigen.Eigen(hi, lo, hue % 1 * _eigen.TURN))


def rgb_to_cartesian(rgb: ArrayLike) -> _Floats:
    """Return x, y and z in the bi-cone: red lies on the x axis and white on the z axis."""
    hue, chroma, luminance = np.moveaxis(rgb_to_hcl(rgb), -1, 0)
    angle = 2 * np.pi * hue
    return np.stack([chroma * np.cos(angle), chroma * np.sin(angle), luminance], -1)


def cartesian_to_rgb(xyz: ArrayLike) -> _Floats:
    """Undo `rgb_to_cartesian`."""
    x, y, z = _components(xyz, "xyz")
    return hcl_to_rgb(np.stack([np.arctan2(y, x) / (2 * np.pi), np.hypot(x, y), z], -1))


def rgb_to_matrix(rgb: ArrayLike) -> _Floats:
    """Return the symmetric 2×2 matrices ``[[z - y, x], [x, z + y]] / sqrt(2)``."""
    x, y, z = np.moveaxis(rgb_to_cartesian(rgb), -1, 0) / _ROOT_TWO
    return np.stack([np.stack([z - y, x], -1), np.stack([x, z + y], -1)], -2)


def matrix_to_rgb(matrix: ArrayLike) -> _Floats:
    """Undo `rgb_to_matrix`."""
    entries = _checked(matrix, "matrix", (2, 2)).astype(np.float64)
    (alpha, upper), (lower, gamma) = np.moveaxis(entries, (-2, -1), (0, 1))
    return cartesian_to_rgb(np.stack([upper + lower, gamma - alpha, gamma + alpha], -1) / _ROOT_TWO)


def eigendecomposition(rgb: ArrayLike) -> tuple[_Floats, _Floats]:
    """Return the eigenvalues and eigenvectors of the colors' matrices.

    As in `numpy.linalg.eigh`, the values ascend and the vectors are columns.
    """
    hi, lo, hue = _decompose(rgb)
    angle = np.pi / 4 + hue * (np.pi / _eigen.TURN)
    cosine, sine = np.cos(angle), np.sin(angle)
    vectors = np.stack([np.stack([-sine, cosine], -1), np.stack([cosine, sine], -1)], -2)
    return (2 * np.stack([lo, hi], -1) - 1) / _ROOT_TWO, vectors


def loewner_less_equal(
    first: ArrayLike, second: ArrayLike, *, tolerance: float = 1e-12
) -> NDArray[np.bool_]:
    """Return where the matrix of `second` minus that of `first` is positive semi-definite.

    The order is partial: of red and green, neither is below the other. The smaller
    eigenvalue of the difference may be negative by `tolerance`.
    """
    x, y, z = np.moveaxis(rgb_to_cartesian(second) - rgb_to_cartesian(first), -1, 0)
    return np.asarray((z - np.hypot(x, y)) / _ROOT_TWO >= -tolerance)


def _fold(rgb: ArrayLike, axis: int | None, sign: int) -> _Floats:
    planes = np.stack(_decompose(rgb, sign))
    if axis is None:
        planes = planes.reshape(3, -1)
    elif planes.ndim > 1 and -planes.ndim <= axis < planes.ndim - 1 and axis != -1:
        planes = np.moveaxis(planes, axis % planes.ndim + 1, 1)
    else:
        raise _RefusedValueError(f"axis={axis} must be an axis of the colors other than their last")
    if not planes.shape[1]:
        raise _RefusedValueError("the set of colors is empty")
    while (count := planes.shape[1]) > 1:
        # The halves may share a color: the supremum is idempotent.
        left = _eigen.Eigen(*planes[:, : (count + 1) // 2])
        right = _eigen.Eigen(*planes[:, count // 2 :])
        planes = np.stack(_eigen.supremum(left, right, left.hue == right.hue))
    return sign * _compose(_eigen.Eigen(*planes[:, 0])) + 0.0


def supremum(rgb: ArrayLike, axis: int | None = None) -> _Floats:
    """Return the log-exp-supremum of the colors along `axis`, or of all of them, as RGB.

    Examples
    --------
    >>> supremum([(1.0, 0.0, 0.0), (0.0, 1.0, 0.0)]).tolist()
    [1.0, 1.0, 1.0]
    """
    return _fold(rgb, axis, 1)


def infimum(rgb: ArrayLike, axis: int | None = None) -> _Floats:
    """Return the dual of `supremum`: the inverse of the supremum of the inverted colors."""
    return _fold(rgb, axis, -1)


def distance(first: ArrayLike, second: ArrayLike, distance: str = "mhyab") -> _Floats:
    """Return the distance "mhyab", "polar" or "1h" between colors, which broadcast.

    Examples
    --------
    >>> float(distance([1.0, 1.0, 1.0], [1.0, 0.0, 0.0]))
    2.0
    """
    chosen = _distances.BY_NAME[_distance_name(distance)]
    gaps = _formulas.gaps_between(_decompose(first), _decompose(second), 1.0)
    return np.asarray(_body_for(_formulas.formula, type(chosen))(chosen, gaps))

"""The further functions of `skimage.morphology`, alone and in two whole programs."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import skimage

import dles_numba

from . import measuring
from .peers import DIPLIB, SCIKIT_IMAGE, installed
from .tables import Setup, Table

OURS = "dles_numba"


def spiral(side: int) -> np.ndarray:
    """A path of width 1 that winds inwards, and falls on its way."""
    rows, columns = np.indices((side, side))
    ring = np.minimum.reduce([rows, columns, side - 1 - rows, side - 1 - columns])
    is_path = (ring % 2 == 0) ^ (rows == columns + 1) & (rows < side // 2)
    return np.uint8(is_path * (255 - ring * 400 // side))


def tissue_mask(morphology: Any, gray: np.ndarray) -> np.ndarray:
    mask = morphology.closing(gray > 110, morphology.disk(5))
    mask = morphology.opening(mask, morphology.disk(3))
    return morphology.remove_small_holes(
        morphology.remove_small_objects(mask, max_size=500), max_size=500
    )


def spots(morphology: Any, gray: np.ndarray) -> np.ndarray:
    details = morphology.white_tophat(gray, morphology.disk(8))
    domes = morphology.reconstruction(morphology.erosion(details, morphology.disk(1)), details)
    return morphology.h_maxima(domes, 10)


def _cases(gray: np.ndarray) -> dict[str, tuple[Callable, Callable | None]]:
    """For each: a call on either `morphology`, and its like in DIPlib."""
    mask, disk = gray > 110, dles_numba.disk(5)
    seed, path = dles_numba.erosion(gray, dles_numba.disk(8)), spiral(len(gray))
    start = np.pad(path[:1, :1], (0, len(path) - 1))
    floats = [np.float32(each) + np.float32(0.1) for each in (seed, gray)]
    return {
        "binary_closing, disk(5)": (
            lambda m: m.binary_closing(mask, disk),
            lambda dip: dip.Closing(mask, dip.SE(disk > 0)),
        ),
        "isotropic_closing, radius 10": (
            lambda m: m.isotropic_closing(mask, 10),
            lambda dip: dip.Closing(mask, dip.SE(21, "elliptic")),
        ),
        "isotropic_dilation, radius 200": (lambda m: m.isotropic_dilation(mask, 200), None),
        "isotropic_dilation, radius 2000": (lambda m: m.isotropic_dilation(mask, 2000), None),
        "reconstruction": (
            lambda m: m.reconstruction(seed, gray),
            lambda dip: dip.MorphologicalReconstruction(seed, gray, 2),
        ),
        "reconstruction, float32": (
            lambda m: m.reconstruction(*floats),
            lambda dip: dip.MorphologicalReconstruction(*floats, 2),
        ),
        "reconstruction, spiral": (
            lambda m: m.reconstruction(start, path),
            lambda dip: dip.MorphologicalReconstruction(start, path, 2),
        ),
        "h_maxima": (
            lambda m: m.h_maxima(gray, 10),
            lambda dip: dip.Maxima(dip.HMaxima(gray, 10, 2), 2),
        ),
        "remove_small_objects": (
            lambda m: m.remove_small_objects(mask),
            lambda dip: dip.SmallObjectsRemove(mask, 65, 1),
        ),
        "remove_small_holes": (
            lambda m: m.remove_small_holes(mask),
            lambda dip: ~dip.SmallObjectsRemove(~mask, 65, 1),
        ),
        "program: tissue mask": (lambda m: tissue_mask(m, gray), None),
        "program: spots": (lambda m: spots(m, gray), None),
    }


def _with_diplib(call: Callable) -> object:
    import diplib

    return call(diplib)


def functions(setup: Setup) -> Iterator[Table]:
    note = (
        "The mosaic's green channel, or where it is over 110. Reconstruction starts from an "
        "erosion with disk(8). In the programs only the import differs."
    )
    table = Table("Further functions", note, baseline=OURS, is_transposed=True)
    for name, (call, like) in _cases(setup.mosaic[..., 1].copy()).items():
        setup.announce(name)
        calls = {
            OURS: functools.partial(call, dles_numba.morphology),
            SCIKIT_IMAGE: functools.partial(call, skimage.morphology),
        }
        calls |= installed({DIPLIB: functools.partial(_with_diplib, like)} if like else {})
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            table.add(name, measuring.interleaved(calls, setup.rounds))
    yield table

"""Connected filters, labels, skeletons and hulls, beside scikit-image and their fastest peers."""

import functools
import importlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import skimage

import dles_numba

from . import measuring
from .contents import CONTENTS, FORMATS, noise
from .functions import OURS, spiral
from .peers import CC3D, DIPLIB, HIGRA, MISSING, OPENCV, PEER_MODULES, SCIKIT_IMAGE
from .tables import Setup, Table

_LIBRARIES = {OURS: dles_numba.morphology, SCIKIT_IMAGE: skimage.morphology}
_TREE_SHARE = 3 / 8  # of the side: scikit-image would take minutes for the whole


class Case(NamedTuple):
    """`prepare` makes the input from a gray image. A peer's like is given its module first."""

    name: str
    prepare: Callable[[np.ndarray], np.ndarray] = np.asarray
    likes: tuple[tuple[str, Callable[[Any, np.ndarray], object]], ...] = ()
    options: tuple[tuple[str, Any], ...] = ()

    def call(self, library: Any, image: np.ndarray) -> object:
        return getattr(library, self.name)(image, **dict(self.options))

    def input(self, gray: np.ndarray) -> np.ndarray:
        side = round(len(gray) * _TREE_SHARE) if self.name in _TREES else None
        return self.prepare(gray[:side, :side].copy())


def _mask(gray: np.ndarray) -> np.ndarray:
    return gray > 110


def _blobs(gray: np.ndarray) -> np.ndarray:
    return dles_numba.remove_small_objects(dles_numba.opening(_mask(gray), dles_numba.disk(2)))


def _sixteen_bits(gray: np.ndarray) -> np.ndarray:
    return FORMATS["uint16, all bits"](gray[..., np.newaxis])[..., 0].copy()


def _volume(gray: np.ndarray) -> np.ndarray:
    side = len(gray) // 8
    return np.stack([_mask(gray[n : n + side, n : n + side]) for n in range(max(side // 4, 2))])


def _higra_tree(higra: Any, image: np.ndarray) -> Any:
    return higra.component_tree_max_tree(higra.get_4_adjacency_implicit_graph(image.shape), image)


def _opencv_flood(cv2: Any, image: np.ndarray) -> object:
    return cv2.floodFill(image.copy(), None, (0, 0), 7, 120, 120, 8 | cv2.FLOODFILL_FIXED_RANGE)


def _opencv_hulls(cv2: Any, mask: np.ndarray, is_one: bool = False) -> np.ndarray:
    result = np.zeros(mask.shape, np.uint8)
    outlines, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    for outline in [np.concatenate(outlines)] if is_one else outlines:
        cv2.fillConvexPoly(result, cv2.convexHull(outline), 1)
    return result


_TREES = ("area_opening", "diameter_opening", "max_tree", "max_tree_local_maxima")
_AREA = ((DIPLIB, lambda dip, image: dip.AreaOpening(image, filterSize=64, connectivity=1)),)
_SKELETON = ((DIPLIB, lambda dip, mask: dip.EuclideanSkeleton(mask)),)
_CC3D = (CC3D, lambda cc3d, image: cc3d.connected_components(image, connectivity=8))
_FROM_CORNER = (("seed_point", (0, 0)), ("tolerance", 120))

CASES = {
    "area_opening": Case("area_opening", likes=_AREA),
    "area_opening, uint16": Case("area_opening", _sixteen_bits, _AREA),
    "diameter_opening": Case("diameter_opening"),
    "max_tree": Case("max_tree", likes=((HIGRA, _higra_tree),)),
    "max_tree_local_maxima": Case("max_tree_local_maxima"),
    "local_maxima": Case(
        "local_maxima", likes=((DIPLIB, lambda dip, image: dip.Maxima(image, 2)),)
    ),
    "flood": Case("flood", options=_FROM_CORNER),
    "flood_fill": Case(
        "flood_fill", likes=((OPENCV, _opencv_flood),), options=(*_FROM_CORNER, ("new_value", 7))
    ),
    "label, bool": Case(
        "label",
        _mask,
        ((OPENCV, lambda cv2, mask: cv2.connectedComponents(mask.view(np.uint8))), _CC3D),
    ),
    "label, int32 of 8 levels": Case("label", lambda gray: np.int32(gray // 32), (_CC3D,)),
    "label, uint8": Case("label", likes=(_CC3D,)),
    "skeletonize": Case("skeletonize", _mask, _SKELETON),
    "skeletonize, Lee": Case("skeletonize", _mask, options=(("method", "lee"),)),
    "skeletonize, volume": Case("skeletonize", _volume),
    "thin": Case("thin", _mask),
    "medial_axis": Case("medial_axis", _mask, _SKELETON, (("rng", 0),)),
    "convex_hull_image": Case(
        "convex_hull_image", _mask, ((OPENCV, functools.partial(_opencv_hulls, is_one=True)),)
    ),
    "convex_hull_object": Case("convex_hull_object", _blobs, ((OPENCV, _opencv_hulls),)),
}


def _gray(side: int) -> np.ndarray:
    return CONTENTS["mosaic"](side)[..., 1].copy()


def _timed(setup: Setup, case: Case, image: np.ndarray, libraries: dict[str, Any]) -> dict:
    calls = {name: functools.partial(case.call, each, image) for name, each in libraries.items()}
    for peer, like in case.likes:
        if peer not in MISSING:
            calls[peer] = functools.partial(
                like, importlib.import_module(PEER_MODULES[peer]), image
            )
    return measuring.interleaved(calls, setup.rounds)


def connected(setup: Setup) -> Iterator[Table]:
    gray, side = _gray(setup.side), round(setup.side * _TREE_SHARE)
    note = (
        f"The mosaic's green channel, or where it is over 110; for the trees, {side}×{side} of it. "
        "The peers' skeletons and hulls follow other rules."
    )
    table = Table("Connected filters", note, baseline=OURS, is_transposed=True)
    for title, case in CASES.items():
        setup.announce(title)
        table.add(title, _timed(setup, case, case.input(gray), _LIBRARIES))
    ours = {OURS: _LIBRARIES[OURS]}
    table.add("area_opening, whole", _timed(setup, CASES["area_opening"], gray, ours))
    color = Case("area_opening", options=(("channel_axis", -1),))
    table.add("area_opening, whole, in color", _timed(setup, color, setup.mosaic, ours))
    yield table


def _each_crop(case: Case, library: Any, crops: list[np.ndarray]) -> None:
    for crop in crops:
        case.call(library, crop)


def crops(setup: Setup) -> Iterator[Table]:
    rng, gray, count = np.random.default_rng(0), _gray(512), 3 if setup.is_quick else 200
    places = zip(
        rng.integers(200, size=(count, 2)), rng.integers(16, 64, size=(count, 2)), strict=True
    )
    parts = [gray[y : y + height, x : x + width].copy() for (y, x), (height, width) in places]
    table = Table(
        "Connected filters, small crops",
        f"{count} crops with sides from 16 to 63.",
        baseline=OURS,
        is_transposed=True,
    )
    for title, case in CASES.items():
        inputs = [each for each in map(case.prepare, parts) if each.any()]
        calls = {
            name: functools.partial(_each_crop, case, each, inputs)
            for name, each in _LIBRARIES.items()
        }
        table.add(title, measuring.interleaved(calls, min(setup.rounds, 5)))
    yield table


def growth(setup: Setup) -> Iterator[Table]:
    contents = {
        "mosaic": _gray,
        "plateaus": lambda side: CONTENTS["graphics"](side)[..., 1].copy(),
        "spiral": spiral,
        "noise": lambda side: noise(side)[..., 1].copy(),
    }
    note = f"Our time for ten times the pixels of {setup.side}×{setup.side}, over that for those."
    table = Table("Connected filters, growth", note, "×")
    for content, make in list(contents.items())[: 1 if setup.is_quick else None]:
        grays = make(setup.side), make(round(setup.side * 10**0.5))
        for title, case in CASES.items():
            if case.prepare is not _volume:
                setup.announce(f"{title}, {content}")
                call = functools.partial(case.call, _LIBRARIES[OURS])
                calls = {
                    str(len(each)): functools.partial(call, case.prepare(each)) for each in grays
                }
                small, large = measuring.interleaved(calls, 1).values()
                table.add(content, {title: large.median / small.median})
    yield table


def connected_memory(setup: Setup) -> Iterator[Table]:
    note = "The peak of what NumPy allocates in one call, for each pixel; the result is included."
    table, gray = (
        Table("Connected filters, memory", note, "bytes", is_transposed=True),
        _gray(setup.side // 4),
    )
    for title, case in CASES.items():
        image = case.prepare(gray)
        calls = {
            name: functools.partial(case.call, each, image) for name, each in _LIBRARIES.items()
        }
        table.add(
            title, {name: measuring.allocated(call) / image.size for name, call in calls.items()}
        )
    yield table

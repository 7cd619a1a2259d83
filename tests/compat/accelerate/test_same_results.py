"""Whatever is called, nothing that the caller can see changes. `DLES_CALLS` asks for more calls."""

import inspect
import os
import pickle
import re

import numpy as np
import pytest
import scipy.ndimage
import skimage.filters
import skimage.morphology
import skimage.segmentation
from drawing import NDIMAGE, Draw, ndimage_call, outcome

import dles_numba
from dles_numba._compat.accelerate import TARGETS

CALLS = int(os.environ.get("DLES_CALLS", 100))
HAS_AXES = "axes" in inspect.signature(scipy.ndimage.grey_erosion).parameters
SKIMAGE = [name for module in TARGETS if module.startswith("skimage") for name in TARGETS[module]]


def check(function, make_call, capsys):
    calls = [make_call(seed) for seed in range(CALLS)]
    expected = [outcome(function, *call) for call in calls]
    with dles_numba.accelerate(threshold=False, report=True):
        found = [outcome(function, *call) for call in calls]
    assert [seed for seed in range(CALLS) if found[seed] != expected[seed]] == []
    report = capsys.readouterr().err
    ours = re.search(rf"\.{function.__name__} +(\d+) +[\d.]+  ours$", report, re.M)
    assert int(ours[1]) > CALLS / 5, report


@pytest.mark.parametrize("name", NDIMAGE)
def test_scipy(name, capsys):
    check(getattr(scipy.ndimage, name), lambda seed: ndimage_call(name, seed, HAS_AXES), capsys)


@pytest.mark.parametrize("name", NDIMAGE)
def test_the_drop_in_for_scipy(name):
    ours, theirs = getattr(dles_numba.ndimage, name), getattr(scipy.ndimage, name)
    for seed in range(CALLS, 2 * CALLS):
        call = ndimage_call(name, seed, HAS_AXES)
        assert outcome(ours, *call, False) == outcome(theirs, *call, False), seed
    assert pickle.loads(pickle.dumps(ours)) is ours
    own, their = (
        [(p.name, p.kind, p.default) for p in inspect.signature(each).parameters.values()]
        for each in (ours, theirs)
    )
    assert own[: None if HAS_AXES else len(their)] == their


def test_a_median_along_one_axis():
    assert dles_numba.ndimage.median_filter([1, 9, 1, 5, 0, 5], 3).tolist() == [1, 1, 5, 1, 5, 5]


def test_every_other_name_is_scipys_own():
    names = {}
    exec("from dles_numba.ndimage import *", names)
    assert names.keys() - {"__builtins__"} == set(scipy.ndimage.__all__)
    ours = [
        name for name in scipy.ndimage.__all__ if names[name] is not getattr(scipy.ndimage, name)
    ]
    assert sorted(ours) == sorted(NDIMAGE)
    assert "gaussian_filter" in dir(dles_numba.ndimage)


@pytest.mark.parametrize("mode", ["reflect", "constant"])
def test_a_box_that_is_taken_axis_by_axis(mode):
    image = np.random.default_rng(0).integers(1, 2**16, (400, 700), np.uint16)
    ours, theirs = (
        each.grey_dilation(image, (260, 301), mode=mode, origin=(9, -70))
        for each in (dles_numba.ndimage, scipy.ndimage)
    )
    assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("shape", [(500, 601), (40, 70, 101), (300_000,)])
def test_distances_on_several_threads(shape):
    image = np.random.default_rng(0).random(shape) > 0.001
    sampling = [0.3, 0.7, 0.1][: len(shape)]
    ours, theirs = (
        each.distance_transform_edt(image, sampling, return_indices=True)
        for each in (dles_numba.ndimage, scipy.ndimage)
    )
    assert all(map(np.array_equal, ours, theirs))
    assert np.array_equal(dles_numba.ndimage.distance_transform_edt(image, sampling), theirs[0])


def _reconstruction_call(draw):
    mask, erodes = draw.image(is_tame=True), draw.rarely(0.5)
    seed = draw.image(mask.dtype if draw.rarely(0.8) else None, is_tame=True)
    seed = (np.maximum if erodes != draw.rarely(0.03) else np.minimum)(seed, mask)
    if seed.dtype.kind == "f" and draw.rarely(0.2):
        seed = np.where(seed == 0, -seed, seed)
    footprint = draw.footprint(draw.ndim, (1, 3, 3, 5)) if draw.rarely(0.4) else None
    return [seed, mask, "erosion" if erodes else "dilation", footprint], {}


def _watershed_call(draw):
    """In most calls a marker's label follows from its value, so that no two labels tie."""
    image, mask = draw.image(), draw.one(None, draw.image("?", True, True))
    labels = 1 + np.unique(image, return_inverse=True)[1].reshape(draw.shape) % 99
    labels = draw.rng.integers(1, 9, draw.shape) if draw.rarely(0.2) else labels
    markers = (labels * (draw.rng.random(draw.shape) < 0.03)).astype(draw.one("i4", "u1", "i8"))
    keywords = {"connectivity": draw.one(*range(1, draw.ndim + 1)), "mask": mask}
    # With `watershed_line`, scikit-image's own queue can fill all memory on such plateaus.
    keywords["compactness"] = 0.1 * draw.rarely()
    return [image, draw.laid_out(markers)], keywords


def skimage_call(name, seed):
    is_flat = name in ("thin", "medial_axis") or "hull" in name
    draw = Draw(seed, 3, (2,) if is_flat else (2, 2, 3))
    connectivity = draw.one(*range(1, draw.ndim + 1))
    image, objects = draw.image(), draw.image(draw.one("?", "?", None), is_binary=True)
    if name in ("skeletonize", "thin", "medial_axis") and objects.dtype == bool:
        objects = objects.view("u1") != 0  # scikit-image crashes on other bytes
    out = draw.one(None, None, np.ones(draw.shape, bool), objects)
    calls = {
        "label": (
            [draw.one(image, objects), draw.one(None, 0, 1, -1), draw.rarely(0.5), connectivity],
            {},
        ),
        "expand_labels": (
            [
                image * (draw.rng.random(draw.shape) < 0.05) if draw.rarely(0.7) else image,
                draw.one(0, 1, 2.5, 30, np.float32(0.3)),
                draw.one(1, 0.1, draw.rng.choice([0.1, 0.3, 2], draw.ndim)),
            ],
            {},
        ),
        "binary_.*": ([objects, draw.footprint(draw.ndim)], {"mode": draw.one("min", "ignore")}),
        "isotropic_.*": (
            [objects, draw.one(0, 1, 2.5, 30), out, draw.one(None, 0.1, [0.3] * draw.ndim)],
            {},
        ),
        "h_m.*": ([draw.image(is_tame=True), draw.one(1, 2, 0.5)], {}),
        "local_.*": (
            [image, None, draw.one(None, connectivity), draw.rarely(0.3), draw.rarely(0.5)],
            {},
        ),
        "remove_.*": (
            [draw.one(image, objects, objects)],
            {
                draw.one(
                    "max_size", "min_size" if "objects" in name else "area_threshold"
                ): draw.one(0, 1, 4, 2.5, 64)
            }
            | {"connectivity": connectivity, "out": out},
        ),
        "max_tree.*": ([image, connectivity], {}),
        "(area|diameter)_.*": ([image, draw.one(0, 2, 3.5, 9, 5000), connectivity], {}),
        "skeletonize": ([objects], {"method": draw.one(None, "lee", "zhang")}),
        "thin": ([objects, draw.one(None, 0, 1, 3)], {}),
        "medial_axis": ([objects, None, draw.rarely(0.5)], {"rng": seed}),
        "convex_hull_image": ([objects, draw.rarely(0.9), 1e-10, draw.rarely(0.5)], {}),
        "convex_hull_object": ([objects], {"connectivity": connectivity}),
        "median": ([image, draw.one(None, draw.footprint(draw.ndim))], {}),
        "watershed": _watershed_call(Draw(seed, 3, (2, 2, 3))),
        "reconstruction": _reconstruction_call(draw),
        ".*": (
            [image, draw.one(None, draw.footprint(draw.ndim), [(draw.footprint(draw.ndim), 2)])],
            {
                "mode": draw.one("reflect", "ignore", "min", "constant"),
                "out": draw.one(None, None, image),
            },
        ),
    }
    return next(call for pattern, call in calls.items() if re.fullmatch(pattern, name))


@pytest.mark.libraries
@pytest.mark.parametrize("name", SKIMAGE)
def test_scikit_image(name, capsys):
    homes = {"expand_labels": skimage.segmentation, "median": skimage.filters}
    homes["watershed"] = skimage.segmentation
    module = homes.get(name, skimage.morphology)
    check(getattr(module, name), lambda seed: skimage_call(name, seed), capsys)

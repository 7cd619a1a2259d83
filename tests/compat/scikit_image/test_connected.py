"""The connected filters, labels, skeletons and hulls equal scikit-image's."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from samples import as_dtype, assert_identical, photograph, seeds
from scipy import ndimage
from skimage import morphology as theirs, util

from dles_numba import morphology as ours

FILTERS = ["area_opening", "area_closing", "diameter_opening", "diameter_closing"]
DTYPES = ["?", "u1", "i2", "f4", "f8"]
many = settings(max_examples=120)


@st.composite
def grays(draw, axes=(1, 2, 2, 3), least=1, dtypes=DTYPES):
    """Noise or blobs, in few levels or many. Rows may span several words of bits."""
    ndim, rng = draw(st.sampled_from(axes)), np.random.default_rng(draw(seeds))
    shape = [draw(st.integers(least, 36 // ndim**2 + 4)) for _ in range(ndim - 1)]
    shape.append(draw(st.integers(least, 20) | st.sampled_from([31, 32, 33, 64, 65, 130])))
    values = ndimage.uniform_filter(rng.random(shape), draw(st.sampled_from([1, 1, 3, 6])))
    values = (values - values.min()) / (np.ptp(values) or 1)
    levels, dtype = draw(st.sampled_from([2, 3, 6, 255])), draw(st.sampled_from(dtypes))
    if dtype == "?":
        return values > draw(st.sampled_from([0.1, 0.3, 0.5, 0.8]))
    image = as_dtype(np.uint8(np.round(values * (levels - 1))), dtype)
    return np.asfortranarray(image) if draw(st.booleans()) else image


def masks(axes=(2,)):
    return grays(axes, dtypes=["?"])


def check(name, *arguments, **options):
    results, said = [], []
    for library in (ours, theirs):
        as_gray = {"channel_axis": None} if library is ours and name in FILTERS else {}
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = getattr(library, name)(*arguments, **options, **as_gray)
        results.append(result if isinstance(result, tuple) else (result,))
        said.append([each.category for each in caught])
    assert said[0] == said[1]
    for actual, expected in zip(*results, strict=True):
        assert_identical(np.asarray(actual), np.asarray(expected))
        assert type(actual) is type(expected)
        assert np.asarray(actual).tobytes() == np.asarray(expected).tobytes()


@pytest.fixture
def in_parts(tune, monkeypatch):
    """Cut even small images into parts that must be joined."""
    tune(COMPONENT_BAND_PIXELS=40, TREE_PART_PIXELS=17, SMALL_IMAGE_SAMPLES=150)
    monkeypatch.setattr("dles_numba._engine.regions.max_tree._SEAMS_PER_PART", 0)


@many
@given(grays(least=3), st.integers(1, 3))
def test_max_tree_and_its_maxima(in_parts, image, connectivity):
    check("max_tree", image, connectivity)
    check("max_tree_local_maxima", image, connectivity)
    check("max_tree_local_maxima", image, 1, *theirs.max_tree(image, connectivity))


@many
@given(
    st.sampled_from(FILTERS),
    grays(least=3),
    st.sampled_from([0, 2, 2.5, 5, 20, 999]),
    st.integers(1, 3),
)
def test_area_and_diameter_filters(in_parts, name, image, threshold, connectivity):
    check(name, image, threshold, connectivity)
    tree = theirs.max_tree(util.invert(image) if "closing" in name else image, connectivity)
    check(name, image, threshold, 1, *tree)
    check(name.replace("closing", "opening"), util.invert(util.invert(image)), threshold, 1, *tree)


@pytest.mark.parametrize("name", [*FILTERS, "max_tree", "local_maxima", "local_minima"])
def test_zeros_of_both_signs_and_infinities(name):
    image = np.random.default_rng(0).choice([0.0, -0.0, np.inf, -np.inf, 1e-30], (12, 14))
    check(name, image, *[3] * (name in FILTERS))


@many
@given(
    st.sampled_from(["local_maxima", "local_minima"]), grays(), seeds, st.booleans(), st.booleans()
)
def test_local_extrema(in_parts, name, image, seed, indices, allow_borders):
    cells = np.random.default_rng(seed).random((3,) * image.ndim) < 0.4
    cells[(1,) * image.ndim] = True
    options = [{}, {"connectivity": 1}, {"footprint": cells | np.flip(cells)}][seed % 3]
    check(name, image, indices=indices, allow_borders=allow_borders, **options)


@many
@given(grays(dtypes=["?", "?", "u1", "i2", "u8"]), st.data())
def test_label(in_parts, image, data):
    background = data.draw(st.sampled_from([None, 1, -1, 2**40, int(image.flat[0])]))
    check("label", image, background, True, data.draw(st.none() | st.integers(1, image.ndim)))


@pytest.mark.parametrize("name", FILTERS)
def test_a_threshold_of_nan_removes_nothing(name):
    check(name, photograph()[:9, :12, 0], np.nan)


def test_label_of_floats_and_of_four_axes(in_parts):
    rng = np.random.default_rng(0)
    check("label", rng.normal(size=(9, 70)) * 2)
    for connectivity in range(1, 5):
        check("label", rng.random((4, 3, 5, 6)) < 0.15, connectivity=connectivity)


@many
@given(grays(), seeds, st.sampled_from([None, 0, 1, 0.004, 1.5, -2, 300, np.inf]))
def test_flood(in_parts, image, seed, tolerance):
    rng = np.random.default_rng(seed)
    point = tuple(int(rng.integers(-length, length)) for length in image.shape)
    cells = rng.random((5,) * image.ndim) < 0.3
    cells[(2,) * image.ndim] = cells.flat[0] = True
    options = [{}, {"connectivity": 1}, {"footprint": cells}][seed % 3]
    check("flood", image, point, tolerance=tolerance, **options)
    check("flood_fill", image, point, 1, tolerance=tolerance, **options)


@many
@given(masks((2, 2, 3)))
def test_skeletonize(image):
    """It has scikit-image's bits for each object that scikit-image does not erase."""
    labels = theirs.label(image)
    for method in (None, "lee"):
        lines, expected = (each.skeletonize(image, method=method) for each in (ours, theirs))
        assert_identical(lines & np.isin(labels, labels[expected]), expected)
        assert set(labels[lines]) == set(labels[image])


@many
@given(masks(), st.sampled_from([None, None, 0, 1, 2]))
def test_thin(image, rounds):
    check("thin", image, rounds)


def test_thinning_of_every_small_pattern():
    patterns = np.unpackbits(np.arange(2**16, dtype="<u2").view(np.uint8)).reshape(256, 256, 4, 4)
    image = np.pad(patterns, [(0, 0), (0, 0), (0, 1), (0, 1)]).swapaxes(1, 2).reshape(1280, 1280)
    check("skeletonize", image)
    check("skeletonize", image, method="lee")
    check("thin", image)
    labels, count = theirs.label(image, return_num=True)
    for lines in (ours.skeletonize(image), ours.thin(image)):
        assert len(np.unique(labels[lines])) == count


@settings(max_examples=25)
@given(masks(), seeds)
def test_medial_axis(image, seed):
    mask = np.random.default_rng(seed).random(image.shape) < 0.9 if seed % 2 else None
    check("medial_axis", image, mask, True, rng=seed)


@many
@given(masks((2, 2, 2, 3)), seeds, st.booleans(), st.booleans())
def test_convex_hull_image(image, seed, offset_coordinates, include_borders):
    image = image & (np.random.default_rng(seed).random(image.shape) < 4 ** -(seed % 4))
    points = np.argwhere(image)
    is_flat = image.any() and np.linalg.matrix_rank(points - points[0]) < image.ndim
    if is_flat and image.ndim == 3 and offset_coordinates:  # scikit-image's hull is empty
        assert ours.convex_hull_image(image)[image].all()
        return
    check("convex_hull_image", image, offset_coordinates, include_borders=include_borders)


@given(grays((2,), dtypes=["?", "?", "u1"]), st.integers(1, 2))
def test_convex_hull_object(image, connectivity):
    check("convex_hull_object", image[:, :40], connectivity=connectivity)


def test_a_photograph_in_parts_of_the_usual_size(tune):
    tune(COMPONENT_BAND_PIXELS=2**14, TREE_PART_PIXELS=2**14)
    gray = photograph()[:300, :200, 1]
    for name in ("max_tree", "area_opening", "local_maxima", "label"):
        check(name, gray)
    for name in ("label", "skeletonize", "thin", "convex_hull_image"):
        check(name, gray > 110)
    check("medial_axis", gray > 110, rng=0)

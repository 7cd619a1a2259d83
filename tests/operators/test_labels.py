"""The method "labels" and `fill_holes`, against their naive twins and against what follows."""

import dask.array
import numpy as np
import pytest
import reference_labels
from hypothesis import given, settings
from samples import MODES, OPERATORS, assert_identical, random_footprint, seeds
from scipy import ndimage
from skimage import segmentation

import dles_numba
from dles_numba import ball, diamond, disk

DTYPES = ["?", "u1", "i1", ">u2", "u4", "i4", "i8", "u8", "f2", "f4", "f8"]
STEPS = [1, 1, 2, 3, 0.1, 0.3, 0.1083, 2**0.5, 1 + 1e-13, 1 + 4e-13, 1 + 1e-11, 1e7]


def some_labels(rng, shape, dtype="u4"):
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        names = [-np.inf, -2.5, 1, 7, np.nan if rng.random() < 0.3 else 2, -0.0]
    elif dtype.kind == "b":
        names = [True]
    else:
        names = [np.iinfo(dtype).min, np.iinfo(dtype).max, np.iinfo(dtype).max - 1, 1, 7]
    side = rng.choice([1, 2, 4])
    coarse = rng.choice(np.array(names, dtype), [n // side + 1 for n in shape]).astype(dtype)
    coarse[rng.random(coarse.shape) < rng.choice([0.2, 0.7, 0.95])] = 0
    return coarse[np.ix_(*(np.arange(n) // side for n in shape))]


def some_footprint(rng, ndim):
    if rng.random() < 0.3:
        radius = rng.integers(1, 6 - ndim)
        return [np.ones(2 * radius + 1), rng.choice([disk, diamond])(radius), ball(radius)][
            ndim - 1
        ]
    footprint = random_footprint(rng, rng.integers(1, 8 - ndim, ndim), rng.choice([1, 0.6, 0.1]))
    footprint[tuple((n - 1) // 2 for n in footprint.shape)] = True
    return footprint


@pytest.mark.parametrize(
    ("name", "image", "expected"),
    [
        ("dilation", [0, 0, 1, 1, 7, 7, 0, 0], [0, 1, 1, 1, 7, 7, 7, 0]),
        ("dilation", [7, 0, 1], [7, 1, 1]),
        ("erosion", [1, 1, 1, 7, 7, 7], [1, 1, 0, 0, 7, 7]),
        ("closing", [1, 1, 0, 1, 0, 7, 7], [1, 1, 1, 1, 0, 7, 7]),
    ],
)
def test_the_worked_rows(name, image, expected):
    assert getattr(dles_numba, name)(image, [1, 1, 1], method="labels").tolist() == expected


@pytest.mark.parametrize("name", [*OPERATORS, "gradient"])
@settings(max_examples=150)
@given(seeds)
def test_every_operator_equals_its_twin(tune, name, seed):
    rng = np.random.default_rng(seed)
    tune(GRAY_TILE_BYTES=rng.choice([64, 2**18]), PART_PIXELS=rng.choice([4, 2**20]))
    shape = [[rng.integers(1, 60)], rng.integers(1, [9, 22]), rng.integers(1, [5, 6, 7])][seed % 3]
    image = some_labels(rng, shape, rng.choice(DTYPES))
    image = np.asfortranarray(image) if rng.random() < 0.2 else image
    if rng.random() < 0.3:
        image = np.ma.array(image, mask=rng.random(shape) < 0.2)
    footprint = some_footprint(rng, rng.integers(1, len(shape) + 1))
    options = {"mode": rng.choice(MODES), "cval": rng.choice([0, 1])}
    if rng.random() < 0.5:
        options["spacing"] = rng.choice(STEPS, len(shape))
    if name == "gradient":
        options["kind"] = rng.choice(["full", "internal", "external"])
    result = getattr(dles_numba, name)(
        image, footprint, method="labels", channel_axis=None, **options
    )
    assert_identical(np.asarray(result), reference_labels.apply(name, image, footprint, **options))
    assert_identical(np.ma.getmaskarray(result), np.ma.getmaskarray(image))


@pytest.mark.parametrize("footprint", [disk(7), diamond(7), np.ones((9, 14))])
@pytest.mark.parametrize("spacing", [1, (0.3, 0.1), (0.29, 0.1083), (1, 1 + 4e-12)])
def test_far_objects_tie_as_defined(footprint, spacing):
    rng = np.random.default_rng(0)
    image = rng.integers(1, 99, (20, 30), np.uint32) * (rng.random((20, 30)) < 0.03)
    assert_identical(
        dles_numba.dilation(image, footprint, method="labels", spacing=spacing),
        reference_labels.apply("dilation", image, footprint, spacing=spacing),
    )


def test_a_footprint_that_is_larger_than_the_image_keeps_its_distances():
    footprint = np.isin(np.arange(-9, 10), [-9, 0, 7])
    for mode in MODES:
        image = np.array([3, 0, 0, 5], np.uint32)
        assert_identical(
            dles_numba.dilation(image, footprint, method="labels", mode=mode),
            reference_labels.apply("dilation", image, footprint, mode=mode),
        )


@pytest.fixture(scope="module")
def nuclei():
    rng = np.random.default_rng(1)
    seeds = rng.permutation(300 * 400).reshape(300, 400).astype(np.uint32)
    return segmentation.expand_labels(seeds * (seeds < 200), 8)


@pytest.mark.parametrize("name", ["erosion", "opening"])
def test_each_object_gets_its_own_binary_result(nuclei, name):
    expected = np.zeros_like(nuclei)
    for label in range(1, 200):
        expected[getattr(dles_numba, name)(nuclei == label, disk(4), mode="ignore")] = label
    result = getattr(dles_numba, name)(nuclei, disk(4), mode="ignore", method="labels")
    assert_identical(result, expected)


@pytest.mark.parametrize("radius", [3, 40])
def test_a_disk_gives_each_pixel_the_smallest_of_the_nearest_labels(nuclei, radius):
    distances = np.array([ndimage.distance_transform_edt(nuclei != n) for n in range(1, 200)])
    expected = (distances.argmin(0) + 1) * (distances.min(0) <= radius)
    result = dles_numba.dilation(nuclei, disk(radius), method="labels", mode="ignore")
    assert_identical(result, expected.astype(np.uint32))


def test_the_alternating_filter_and_sequences(nuclei):
    expected = nuclei
    for footprint in (diamond(1), diamond(2)):
        for each in (dles_numba.opening, dles_numba.closing):
            expected = each(expected, footprint, method="labels")
    assert_identical(dles_numba.alternating_filter(nuclei, method="labels"), expected)


@pytest.mark.parametrize("name", ["dilation", "closing", "black_tophat", "gradient"])
@pytest.mark.parametrize("mode", ["reflect", "wrap"])
def test_dask_and_out_give_the_same(nuclei, name, mode):
    def call(image, out=None):
        return getattr(dles_numba, name)(image, disk(5), out, method="labels", mode=mode)

    expected, large = call(nuclei), nuclei + np.uint32(2**30) * (nuclei > 0)
    assert_identical(call(dask.array.from_array(nuclei, 70)).compute(), expected)
    assert_identical(call(own := nuclei.copy(), own), expected)
    assert_identical(call(large, np.empty(large.shape, "f4")), call(large).astype("f4"))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("toggle_contrast", {}, "no sense"),
        ("opening_by_reconstruction", {}, "no sense"),
        ("dilation", {"footprint": [[[1, 0, 1]]]}, "its own center"),
        ("dilation", {"footprint": disk(1)}, "looks like color"),
        ("dilation", {"channel_axis": -1}, "no channels"),
        ("dilation", {"structure": np.ones((3, 3))}, "structure does not go"),
        ("dilation", {"alpha": "shape"}, "alpha does not go"),
        ("dilation", {"distance": "polar"}, "distance belongs"),
        ("dilation", {"reference": 3}, "reference belongs"),
        ("dilation", {"spacing": (1, 2)}, "each of the 3 axes"),
        ("dilation", {"spacing": (1, 0, 1)}, "positive and finite"),
        ("erosion", {"spacing": np.nan}, "positive and finite"),
        ("dilation", {"spacing": 1, "method": "dles"}, "spacing belongs"),
    ],
)
def test_what_makes_no_sense_is_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(dles_numba, name)(np.zeros((5, 5, 3), "u1"), **{"method": "labels"} | options)


@settings(max_examples=300)
@given(seeds)
def test_fill_holes_equals_its_twin(seed):
    rng = np.random.default_rng(seed)
    shape = [[rng.integers(1, 90)], rng.integers(1, [14, 25]), rng.integers(1, 8, 3)][seed % 3]
    image = some_labels(rng, [n // 3 + 1 for n in shape], rng.choice(DTYPES))
    image = image[np.ix_(*(np.arange(n) // 3 for n in shape))]
    image[image == 0] = rng.choice([0, 1])
    image[rng.random(shape) < 0.15] = -0.0 if image.dtype.kind == "f" and seed % 2 else 0
    if rng.random() < 0.3:
        image = np.ma.array(image, mask=rng.random(shape) < 0.05)
    connectivity = int(rng.integers(1, len(shape) + 1))
    result = dles_numba.fill_holes(image, connectivity)
    assert_identical(np.asarray(result), reference_labels.fill_holes(image, connectivity))
    assert_identical(np.ma.getmaskarray(result), np.ma.getmaskarray(image))


def test_fill_holes_refuses_a_bad_connectivity():
    for connectivity in (0, 3):
        with pytest.raises(ValueError, match="connectivity must be"):
            dles_numba.fill_holes(np.ones((3, 3)), connectivity)


@settings(max_examples=300)
@given(seeds)
def test_expand_labels_and_the_indices_have_their_libraries_bits(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, [90, 40, 14, 7][seed % 4], seed % 4 + 1)
    image = some_labels(rng, shape, rng.choice(DTYPES))
    spacing = rng.choice([1, 1, 2, 3, 0.1, 0.3, 0.7], len(shape)) if rng.random() < 0.6 else 1
    distance = rng.choice([0, 1, 2, 2**0.5, 0.3, 5, np.inf, -1])
    assert_identical(
        dles_numba.expand_labels(image, distance, spacing),
        segmentation.expand_labels(image, distance, spacing),
    )
    pairs = (
        module.distance_transform_edt(image == 0, spacing, return_indices=True)
        for module in (dles_numba.ndimage, ndimage)
    )
    for ours, theirs in zip(*pairs, strict=True):
        assert_identical(ours, theirs)


def test_a_masked_label_does_not_expand():
    result = dles_numba.expand_labels(np.ma.array([5, 0, 0, 2, 0], mask=[1, 0, 0, 0, 1]))
    assert (result.data.tolist(), result.count()) == ([5, 0, 2, 2, 0], 3)

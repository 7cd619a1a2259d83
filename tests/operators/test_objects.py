"""From a mask to a table, on arrays: the watershed, `split`, `clear_border` and the measures."""

import inspect

import numpy as np
import pytest
import reference_objects as reference
from samples import assert_identical, blobs, picture
from scipy import ndimage
from skimage import color, data, filters, measure, morphology, segmentation

import dles_numba
from dles_numba import clear_border, regionprops_table, split, steps, watershed

SHAPES = (40,), (17, 23), (6, 7, 9)


@pytest.mark.parametrize(
    "theirs", [segmentation.watershed, segmentation.clear_border, measure.regionprops_table]
)
def test_the_signatures_are_scikit_images(theirs):
    own, other = (
        [(each.name, each.kind, each.default) for each in inspect.signature(f).parameters.values()]
        for f in (getattr(dles_numba, theirs.__name__), theirs)
    )
    assert own == other


@pytest.mark.parametrize(
    ("image", "markers", "expected"),
    [
        ([0, 1, 2, 1, 0], [7, 0, 0, 0, 3], [7, 7, 3, 3, 3]),
        ([0, 5, 5, 5, 5, 1], [7, 0, 0, 0, 0, 3], [7, 7, 7, 3, 3, 3]),
        ([0, 0, np.nan, 0], [7, 0, 3, 0], [7, 7, 0, 0]),
        ([0.0, 1, -0.0], [3, 0, 7], [3, 3, 7]),
        ([2**63 - 1, 2**63 - 1, 2**63 - 2], [3, 0, 7], [3, 7, 7]),
        ([0, 0, 0], [1, 0, -1], [1, -1, -1]),
    ],
)
def test_worked_watersheds(image, markers, expected):
    assert watershed(image, markers).tolist() == expected


def _relief(shape, dtype, seed):
    rng = np.random.default_rng(seed)
    image = rng.integers(-2, (3, 100)[seed % 2], shape) * (1, 1, 10**7)[seed % 3]
    markers = rng.integers(1, 6, shape) * (rng.random(shape) < 0.06)
    return image.astype(dtype), markers.astype(("i4", "u1")[seed % 2]), rng.random(shape) < 0.85


@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "i4", "u8", "f4", "f8"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_watershed_is_its_definition(shape, dtype):
    for seed in range(6):
        (image, markers, mask), reach = _relief(shape, dtype, seed), 1 + seed % len(shape)
        expected = reference.watershed(image, markers, reach, mask)
        assert_identical(watershed(image, markers, reach, mask=mask), expected)
        turned = [np.flip(each).T for each in (image, markers, mask, expected)]
        assert_identical(watershed(*turned[:2], reach, mask=turned[2]), turned[3])
        assert_identical(watershed(np.ma.array(image, mask=~mask), markers, reach).data, expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"markers": 9},
        {"markers": 9, "mask": blobs((30, 40), share=0.7)},
        {"connectivity": 2, "mask": blobs((30, 40), share=0.7)},
        {"markers": 9, "connectivity": [[1, 1, 0], [0, 1, 0], [0, 0, 1]]},
        {"markers": 9, "connectivity": np.ones((1, 5)), "offset": (0, 2)},
        {"markers": 9, "compactness": 0.1},
        {"markers": 9, "watershed_line": True},
    ],
)
def test_without_ties_the_watershed_is_scikit_images(options):
    image = ndimage.gaussian_filter(np.random.default_rng(0).random((30, 40)), 1)
    assert_identical(watershed(image, **options), segmentation.watershed(image, **options))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"markers": [1, 0]}, "markers must have the shape"),
        ({"markers": np.ones(3)}, "markers must hold integers"),
        ({"mask": [1]}, "mask must have the shape"),
        ({"connectivity": [1, 1]}, "needs an offset"),
    ],
)
def test_a_bad_watershed(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        watershed([1, 2, 3], **options)


def test_two_disks():
    rows, columns = np.mgrid[-10:11, -18:19]
    mask = rows**2 + (abs(columns) - 8) ** 2 <= 81
    assert np.bincount(split(mask).ravel())[1:].tolist() == [252, 243]
    assert_identical(split(mask, h=9), dles_numba.label(mask))


@pytest.mark.parametrize(("h", "spacing"), [(None, 1), (0, 1), (0.3, 1), (None, (4, 1.5, 0.5))])
@pytest.mark.parametrize("shape", [(40,), (30, 37), (7, 13, 14)])
def test_split_is_its_definition(shape, h, spacing, tune):
    tune(SPLIT_GROUP_PIXELS=50)
    spacing = np.resize(spacing, 3)[-len(shape) :]
    for seed in range(3):
        mask = blobs(shape, seed, 0.55)
        touching = mask * (1 + blobs(shape, seed + 9, smoothing=3))
        assert (split(mask, h, spacing) == reference.split(mask, h, spacing)).all()
        expected = reference.split(touching, h, spacing)
        for image in (touching, touching * -0.5):
            assert (split(image, h, spacing) == expected).all()


def test_split_in_the_words_of_scipy_and_scikit_image():
    mask, spacing = blobs((9, 60, 70), share=0.3, smoothing=2), (1.3, 0.7, 0.45)
    depths = ndimage.distance_transform_edt(mask, spacing)
    levels = morphology.reconstruction(np.where(mask, depths - 0.4, -9), np.where(mask, depths, -9))
    assert split(mask, 0.4, spacing).max() == measure.label(morphology.local_maxima(levels)).max()
    assert split(mask, 0.4, spacing).max() > measure.label(mask).max()


@pytest.mark.parametrize("unit", [0.1, 0.3, 0.499, 30])
def test_split_does_not_depend_on_the_unit(unit):
    mask = blobs((90, 90), smoothing=3)
    assert_identical(split(mask, spacing=unit), split(mask))
    assert_identical(split(mask, 3 * unit, (2 * unit, unit)), split(mask, 3, (2, 1)))


def test_split_of_nothing_and_of_everything():
    assert split(np.zeros((0, 3), bool)).shape == (0, 3)
    assert not split(np.zeros((4, 5))).any()
    assert (split(np.ones((4, 5), bool)) == 1).all()
    assert split(np.ma.masked_equal([1, 1, 9, 1], 9)).tolist() == [1, 1, None, 2]
    assert split([1, np.nan, 1]).tolist() == [1, 0, 2]


@pytest.mark.parametrize("h", [-1, np.nan, np.inf, "1um"])
def test_a_bad_height(h):
    with pytest.raises((ValueError, TypeError), match="h must be"):
        split([1, 1], h)


@pytest.mark.parametrize("shape", SHAPES[1:])
@pytest.mark.parametrize("dtype", ["?", "u1", "i4"])
def test_clear_border_is_scikit_images(shape, dtype):
    image = (blobs(shape, 1, 0.2, 0.6) * (1 + blobs(shape, 2))).astype(dtype)
    inside = ~blobs(shape, 3, 0.1)
    for options in ({}, {"buffer_size": 1}, {"bgval": 1}, {"mask": inside}):
        assert_identical(
            clear_border(image, **options), segmentation.clear_border(image, **options)
        )
    expected = segmentation.clear_border(image)
    assert_identical(steps.clear_border(image, channel_axis=None), expected)
    assert clear_border(image, out=image) is image
    assert_identical(image, expected)


FAST = ["label", "area", "num_pixels", "bbox", "area_bbox", "extent", "centroid"]
FAST += ["equivalent_diameter_area", "axis_major_length", "axis_minor_length"]
FAST += [f"intensity_{name}" for name in ("mean", "min", "max", "std")]


def _assert_same_table(*arguments, **options):
    ours, theirs = (
        f(*arguments, **options) for f in (regionprops_table, measure.regionprops_table)
    )
    assert [(name, n.dtype) for name, n in ours.items()] == [
        (k, n.dtype) for k, n in theirs.items()
    ]
    for name in ours:
        # A square root makes much of scikit-image's rounding near 0.
        slack = 1e-6 if name in ("eccentricity", "axis_minor_length") else 1e-12
        np.testing.assert_allclose(ours[name], theirs[name], 1e-12, slack, err_msg=name)


@pytest.mark.parametrize("spacing", [None, 0.3, (2, 1.5, 0.5)])
@pytest.mark.parametrize("shape", [(40, 50), (9, 12, 14)])
def test_the_table_is_scikit_images(shape, spacing, tune, monkeypatch):
    tune(MEASURED_BAND_PIXELS=300)
    rng, names = np.random.default_rng(0), FAST + ["eccentricity"] * (len(shape) == 2)
    if len(shape) == 2 and not np.ndim(spacing):
        names.append("perimeter")
    spacing = spacing[-len(shape) :] if np.ndim(spacing) else spacing
    scattered, intensities = rng.integers(-1, 4, shape), rng.normal(size=(*shape, 2))
    intensities[(3,) * len(shape)] = np.nan
    for labels in (split(blobs(shape)), scattered, scattered * 0, np.ones(shape, "u1")):
        for values in (intensities, rng.integers(999, size=shape, dtype="u2")):
            _assert_same_table(labels, values, names, spacing=spacing)
    monkeypatch.setattr(measure, "regionprops_table", None)
    assert len(regionprops_table(labels, values, names, spacing=spacing)) > len(names)


def test_other_properties_are_handed_to_scikit_image():
    def doubled(mask):
        return 2 * mask.sum()

    labels, names = (
        split(blobs((40, 50))),
        ["solidity", "area", "moments_hu", "centroid", "area_filled"],
    )
    _assert_same_table(labels, None, names, separator="_", extra_properties=[doubled])
    with pytest.raises(TypeError, match="ambiguous"):
        regionprops_table(labels > 0)
    with pytest.raises(AttributeError, match="intensity"):
        regionprops_table(labels, None, ["intensity_mean"])
    with pytest.raises(NotImplementedError, match="isotropic"):
        regionprops_table(labels, None, ["perimeter"], spacing=(1, 2))


def test_a_deviation_survives_a_large_mean():
    values = 1e9 + np.random.default_rng(0).normal(size=(30, 40)) / 1000
    table = regionprops_table(
        np.ones(values.shape, int), values, ["intensity_mean", "intensity_std"]
    )
    expected = reference.mean_and_deviation(values.ravel())
    np.testing.assert_allclose(np.ravel(list(table.values())), expected, 1e-7)


def test_a_masked_pixel_belongs_to_no_object():
    values = np.ma.masked_equal([[1, 99, 3]], 99)
    table = regionprops_table([[5, 5, 5]], values, ["area", "intensity_max"])
    assert table == {"area": [2], "intensity_max": [3]}


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257), 1 / 255, np.float32(1 / 255)])
def test_unmix_is_a_channel_of_rgb2hed(scale):
    image = np.vstack([data.immunohistochemistry()[:40, :50], picture("noise", (9, 50))]) * scale
    for number, stain in enumerate(("hematoxylin", "eosin", "dab")):
        found, expected = dles_numba.unmix(image, stain=stain), color.rgb2hed(image)[..., number]
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, expected, 1e-7, 1e-15 if image.dtype != "f4" else 1e-6)
    with pytest.raises(ValueError, match="takes a color image"):
        dles_numba.unmix(image[..., 0], stain="dab")


def test_thresholds_below_and_between():
    coins = data.coins()
    for options, expected in (
        ({"below": 80}, coins < 80),
        ({"below": "otsu"}, coins <= filters.threshold_otsu(coins)),
        ({"above": 80, "below": 90}, (coins > 80) & (coins < 90)),
        ({"above": "otsu", "below": 200}, (coins > filters.threshold_otsu(coins)) & (coins < 200)),
    ):
        assert_identical(steps.threshold(coins, **options), expected * np.uint8(255))
    colors = np.array([[[1, 2, 3], [1, 9, 3], [1, np.nan, 3]]])
    assert steps.threshold(colors, below=5).tolist() == [[255, 0, 0]]
    for options in ({"above": 9, "below": 3}, {"above": "otsu", "below": "otsu"}):
        with pytest.raises(ValueError, match="no value is both"):
            steps.threshold(coins, **options)


@pytest.mark.parametrize("function", [steps.remove_small_objects, steps.sieve, dles_numba.sieve])
def test_an_array_has_no_unit(function):
    with pytest.raises(TypeError, match="max_size"):
        function(np.ones((3, 3), bool), max_size="20um2")

"""The rank filters and the sieve equal their naive twins, by each of their algorithms."""

import dask.array as da
import numpy as np
import pytest
import rasterio.features
import reference_ranks as naive
import skimage.filters
import tifffile
from hypothesis import given, settings, strategies as st
from samples import MODES, as_dtype, assert_identical, footprints, picture, pictures, seeds
from scipy import ndimage

import dles_numba
from dles_numba import disk, majority, median, percentile, sieve
from dles_numba.files import process

PERCENTS = st.sampled_from([0, 12.5, 49, 50, 90, 100])
DTYPES = st.sampled_from(["u1", "i1", "?", ">u2", "f2", "f4", "i8", "f8"])
CLASSES = picture("patches", (40, 50))[..., 0] // 85 + (picture("noise", (40, 50))[..., 0] > 240)


@pytest.fixture(params=["counting", "edges", "columns"])
def way(request, tune):
    """Each count of cells has a network of its own, so only a few are compiled for the tests."""
    tune(MOST_NETWORK_TAPS=0)
    if request.param == "counting":
        tune(SECONDS_TO_SLIDE=(1, 1, 1), SECONDS_BY_COLUMNS=1)
    else:
        tune(SECONDS_TO_COUNT=1, SECONDS_BY_COLUMNS=1 if request.param == "edges" else 1e-9)


def gray_values(image, dtype, seed):
    """Floats get NaN, infinities and both zeros. Half of all images get a mask."""
    rng, values = np.random.default_rng(seed), image[..., 0]
    values = values > 127 if dtype == "?" else as_dtype(values, dtype)
    if values.dtype.kind == "f" and seed % 3:
        odd = rng.choice([np.nan, np.inf, -np.inf, 0.0, -0.0, -1.5], values.shape)
        values = np.where(rng.random(values.shape) < 0.3, odd, values).astype(dtype)
    return values, rng.random(values.shape) < 0.3 if seed % 2 else None


def with_mask(values, absent):
    if absent is None:
        return values
    mask = absent.reshape(absent.shape + (1,) * (values.ndim - absent.ndim))
    return np.ma.array(values, mask=np.broadcast_to(mask, values.shape))


def assert_same_bits(result, expected):
    assert_identical(np.asarray(result), expected)
    assert_identical(
        *(np.signbit(each) & (each == each) for each in (np.asarray(result), expected))
    )


@settings(max_examples=200)
@given(pictures(), footprints(), PERCENTS, st.sampled_from(MODES), DTYPES, seeds)
def test_gray_percentiles(way, image, footprint, percent, mode, dtype, seed):
    values, absent = gray_values(image, dtype, seed)
    result = percentile(with_mask(values, absent), footprint, percent=percent, mode=mode, cval=1)
    assert_same_bits(result, naive.percentile(values, footprint, percent, mode, 1, absent))
    assert_identical(np.ma.getmaskarray(result), np.ma.getmaskarray(with_mask(values, absent)))


@pytest.mark.parametrize(
    ("dtype", "footprint", "percent"),
    [
        ("u1", np.ones((3, 3)), 50),
        ("u1", np.ones((7, 7)), 50),
        ("u1", np.ones((1, 2)), 0),
        ("i2", np.ones((4, 5)), 30),
        ("f4", np.ones((5, 5)), 50),
        ("f8", disk(2), 100),
        ("u2", np.ones((11, 11)), 99),
        ("u1", np.tri(5), 10),
    ],
)
def test_networks_and_the_tiles_that_they_give_up(tune, dtype, footprint, percent):
    tune(RANK_TILE_BYTES=600, LEAST_NETWORK_SAMPLES=0)
    values = as_dtype(picture("noise", (30, 70))[..., 0], dtype)
    absent = np.zeros(values.shape, bool)
    absent[3, 4] = True
    if dtype[0] == "f":
        values[25, 60] = np.nan
    result = percentile(with_mask(values, absent), footprint, percent=percent, mode="reflect")
    assert_same_bits(result, naive.percentile(values, footprint, percent, "reflect", 0, absent))


def test_a_network_on_channels_and_volumes(tune):
    tune(RANK_TILE_BYTES=3000, LEAST_NETWORK_SAMPLES=0)
    image = picture("noise", (5, 31, 40))
    for footprint in (np.ones((3, 3)), dles_numba.ball(1)):
        cells = footprint.reshape(-1, 3, 3, 1)
        expected = ndimage.median_filter(image, footprint=cells, mode="nearest")
        assert_identical(median(image, footprint, method="channelwise"), expected)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("footprint", [disk(10), np.ones((16, 17)), dles_numba.ball(3)])
def test_large_windows_on_several_tiles_equal_scipys(way, tune, dtype, footprint):
    tune(RANK_TILE_BYTES=3000, COLUMNS_TILE_SAMPLES=3000, SORTED_TILE_SAMPLES=3000)
    shape = (9, 30, 40) if footprint.ndim == 3 else (90, 130)
    values = np.random.default_rng(0).normal(128, 30, shape).clip(0, 255)
    values = (values * (257 if dtype == "u2" else 1)).astype(dtype)
    expected = ndimage.percentile_filter(values, 30, footprint=footprint, mode="mirror")
    assert_identical(percentile(values, footprint, percent=30, mode="mirror"), expected)


@settings(max_examples=120)
@given(
    pictures(most=7),
    footprints(most=4),
    PERCENTS,
    st.sampled_from(MODES),
    st.sampled_from(["u1", "u2", "f4"]),
    st.sampled_from(["shape", "carry", "band"]),
    st.booleans(),
    seeds,
)
def test_colors(way, tune, image, footprint, percent, mode, dtype, alpha, projects, seed):
    rng, values = np.random.default_rng(seed), as_dtype(image, dtype)
    tune(PART_PIXELS=rng.choice([4, 2**20]))
    if seed % 5 < 2 and dtype != "u1":  # values that no 8-bit picture has
        values[..., :3] = values[..., :3] * rng.choice([1, 0.99], values[..., :3].shape)
    if seed % 3 == 0 and dtype == "f4":
        values[rng.random(values.shape[:2]) < 0.2] = np.nan
    absent, cval = rng.random(values.shape[:2]) < 0.3 if seed % 2 else None, [1] * values.shape[-1]
    method = "projected" if projects else "channelwise"
    options = {"percent": percent, "mode": mode, "cval": cval, "alpha": alpha, "method": method}
    result = percentile(with_mask(values, absent), footprint, channel_axis=-1, **options)
    expected = naive.color_percentile(
        values, footprint, percent, mode, cval, absent, alpha, projects
    )
    assert_same_bits(result, expected)


@pytest.mark.parametrize("mode", MODES)
def test_a_color_median_by_parts_and_in_place(tune, mode):
    image, footprint = picture("noise", (3, 40, 50), alpha=True), np.tri(4, 5)
    expected = median(image, footprint, mode=mode)
    tune(PART_PIXELS=400, MOST_NETWORK_TAPS=0)
    assert_identical(median(image, footprint, out=image, mode=mode), expected)


@pytest.mark.parametrize("mode", MODES)
def test_the_ends_are_the_projected_erosion_and_dilation(way, mode):
    image = picture("palette", (20, 30), alpha=True)
    for percent, extreme in ((0, dles_numba.erosion), (100, dles_numba.dilation)):
        expected = extreme(image, disk(2), mode=mode, method="projected")
        assert_identical(percentile(image, disk(2), percent=percent, mode=mode), expected)


def test_the_defaults_are_scikit_images(way):
    for values in (picture("noise", (20, 30))[..., 0], picture("noise", (5, 6, 7))[..., 0]):
        assert_identical(median(values), skimage.filters.median(values))
    values, steps = picture("noise", (20, 30))[..., 0], [(np.ones((3, 1)), 2), (np.ones((1, 3)), 1)]
    assert_identical(median(values, steps), skimage.filters.median(values, np.ones((5, 3))))


def test_an_even_footprint_on_a_dask_array():
    values = picture("noise", (20, 30))[..., 0]
    for function in (median, majority):
        lazy = function(da.from_array(values, 4), np.ones((2, 4)))
        assert_identical(lazy.compute(), function(values, np.ones((2, 4))))


@settings(max_examples=150)
@given(pictures(), footprints(), st.sampled_from(MODES), DTYPES, seeds)
def test_the_majority(image, footprint, mode, dtype, seed):
    values, absent = gray_values(image // 64 * 85, dtype, seed)
    result = majority(with_mask(values, absent), footprint, mode=mode, cval=1)
    assert_identical(np.asarray(result), naive.majority(values, footprint, mode, 1, absent))


def test_the_majority_of_a_window_with_more_cells_than_a_byte_counts():
    assert_identical(majority(CLASSES[:20], disk(10)), naive.majority(CLASSES[:20], disk(10)))


@given(pictures(), footprints(), st.sampled_from(MODES), st.sampled_from(["u1", "u2", "f4"]), seeds)
def test_each_color_is_a_class(image, footprint, mode, dtype, seed):
    values = as_dtype(image // 128 * 255, dtype)
    absent = np.random.default_rng(seed).random(values.shape[:2]) < 0.3 if seed % 2 else None
    options = {"mode": mode, "cval": [1] * values.shape[-1]}
    result = majority(with_mask(values, absent), footprint, alpha="carry", **options)
    expected = naive.majority(values, footprint, absent=absent, has_channels=True, **options)
    assert_identical(np.asarray(result), expected)


def test_hidden_colors_vote_as_one():
    red, row = (255, 0, 0, 255), np.ones((1, 5))
    image = np.uint8([[(1, 2, 3, 0), red, (4, 5, 6, 0), red, (7, 8, 9, 0)]])
    assert majority(image, row)[0, 2].tolist() == [0, 0, 0, 0]
    assert majority(image, row, alpha="carry")[0, 2].tolist() == list(red)


@settings(max_examples=100)
@given(pictures(ndim=3, most=4), st.integers(0, 9), st.integers(1, 3), DTYPES, seeds)
def test_the_sieve(image, max_size, connectivity, dtype, seed):
    values, absent = gray_values(image // 64 * 85, dtype, seed)
    walls = (values != values) | (False if absent is None else absent)
    result = sieve(with_mask(values, absent), max_size, connectivity)
    assert_identical(np.asarray(result), naive.sieve(values, max_size, connectivity, walls))


@pytest.mark.parametrize("connectivity", [1, 2])
def test_the_sieve_is_gdals_apart_from_ties(connectivity):
    """Where renaming the classes changes our result, a tie has decided it."""
    ours = sieve(CLASSES, 8, connectivity)
    is_sure = ours == 9 - sieve(9 - CLASSES[::-1, ::-1], 8, connectivity)[::-1, ::-1]
    theirs = rasterio.features.sieve(CLASSES, 9, connectivity=4 * connectivity)
    assert (is_sure & (ours != CLASSES)).sum() > 40
    assert_identical(ours[is_sure], theirs[is_sure])


def test_labels_have_no_median(in_a_folder):
    with pytest.raises(ValueError, match="majority"):
        median(CLASSES, method="labels")
    with pytest.raises(ValueError, match="majority"):
        process([("label", {}), ("median", {})], "in.tif", "out.tif")
    tifffile.imwrite("in.tif", CLASSES > 1)
    assert process([("label", {}), ("majority", {})], "in.tif", "labels.tif").written
    (cause,) = process("percentile", "labels.tif", "out.tif", percent=9).failed.values()
    assert "majority" in cause


@pytest.mark.parametrize("percent", [-1, 100.5, np.nan, "half", None])
def test_a_bad_percent(percent):
    with pytest.raises((TypeError, ValueError), match="percent"):
        percentile(CLASSES, percent=percent)

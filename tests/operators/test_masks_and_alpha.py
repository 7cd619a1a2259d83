"""Masked pixels are absent, and the fourth channel means what `alpha` says."""

import itertools

import dask.array as da
import numpy as np
import pytest
import reference_operators
from hypothesis import given, settings, strategies as st
from samples import (
    ALL_OPERATORS,
    DISTANCES,
    MODES,
    OPERATORS,
    as_dtype,
    assert_identical,
    footprints,
    picture,
    pictures,
    seeds,
)

import dles_numba

METHODS = ["dles", "les", "reference", "channelwise", "projected"]
ALPHAS = ["carry", "shape", "mask", "band"]
operators, modes = st.sampled_from([*OPERATORS, "gradient"]), st.sampled_from(MODES)
BOX = np.ones((3, 3))


def masked(image, seed, hides_alpha_alone=False):
    """Mask single samples or whole pixels, from none to nearly all."""
    rng = np.random.default_rng(seed)
    shape = (*image.shape[:2], 1)[: image.ndim] if seed % 2 else image.shape
    mask = np.broadcast_to(rng.random(shape) < rng.choice([0, 0.1, 0.3, 0.8]), image.shape).copy()
    if image.shape[2:] == (4,) and not hides_alpha_alone:
        mask[..., :3] |= mask[..., 3:]
    return np.ma.array(image, mask=mask)


def check(name, image, footprint, **options):
    actual = getattr(dles_numba, name)(image, footprint, **options)
    if image.ndim == 2:
        expected = reference_operators.apply(
            name, image[..., None], footprint, method="channelwise", **options
        )[..., 0]
    else:
        expected = reference_operators.apply(name, image, footprint, **options)
    assert_identical(np.asarray(actual), expected)
    assert type(actual) is type(image)
    assert_identical(np.ma.getmaskarray(actual), np.ma.getmaskarray(image))


@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "i8", "f2", "f4"])
@given(operators, pictures(), footprints(), modes, seeds)
def test_gray(dtype, name, image, footprint, mode, seed):
    image = image[..., 1] > 99 if dtype == "?" else as_dtype(image[..., 1], dtype)
    check(name, masked(image, seed), footprint, mode=mode, cval=1)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
@settings(max_examples=40)
@given(operators, pictures(most=6), footprints(), modes, seeds, st.sampled_from(DISTANCES))
def test_dles(algorithm, dtype, name, image, footprint, mode, seed, distance):
    image = as_dtype(image, dtype)
    if dtype == "f4":
        image[np.random.default_rng(seed).random(image.shape) < 0.03] = np.nan
    check(name, masked(image, seed), footprint, mode=mode, cval=1, distance=distance)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=40)
@given(operators, pictures(most=5), footprints(most=4), modes, seeds, st.sampled_from([0, 85]))
def test_every_method_and_alpha(method, alpha, name, image, footprint, mode, seed, cval):
    opacity = np.random.default_rng(seed).choice(np.uint8([0, 0, 127, 255]), image.shape[:2])
    image = np.dstack([image[..., :3], opacity])
    image = masked(image, seed) if seed % 3 else image
    check(name, image, footprint, mode=mode, cval=cval, method=method, alpha=alpha)


@pytest.mark.parametrize("method", ["dles", "channelwise", "projected"])
@settings(max_examples=30)
@given(
    operators,
    seeds,
    footprints(most=4),
    modes,
    st.sampled_from(ALPHAS),
    st.sampled_from(["f2", "f4"]),
)
def test_alpha_of_floats_with_nan(method, name, seed, footprint, mode, alpha, dtype):
    image = as_dtype(picture("palette", (4, 7), seed, alpha=True), dtype)
    image[np.random.default_rng(seed).random(image.shape) < 0.05] = np.nan
    check(name, image, footprint, mode=mode, method=method, alpha=alpha)


@pytest.mark.parametrize("method", METHODS[:4])
@settings(max_examples=25)
@given(operators, pictures(most=5), footprints(most=3), modes, seeds, st.sampled_from(ALPHAS))
def test_with_structure(method, name, image, footprint, mode, seed, alpha):
    structure = np.random.default_rng(seed).integers(-3, 4, footprint.shape) * 17
    options = {"method": method, "structure": structure, "alpha": alpha}
    check(name, masked(image, seed), footprint, mode=mode, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["u1", "f4"])
@given(
    st.sampled_from(ALL_OPERATORS),
    pictures(most=14),
    footprints(most=7),
    modes,
    seeds,
    st.sampled_from(ALPHAS),
)
def test_values_under_the_mask_change_nothing(
    method, dtype, name, image, footprint, mode, seed, alpha
):
    image = masked(as_dtype(image, dtype), seed, hides_alpha_alone=True)
    other = image.copy()
    garbage = [0, 1, 255] if dtype == "u1" else [0, np.nan, np.inf, -np.inf, 3e38]
    other.data[image.mask] = np.random.default_rng(seed).choice(garbage, image.mask.sum())
    options = {"mode": mode, "method": method, "alpha": alpha}
    first, second = (
        getattr(dles_numba, name)(each, footprint, **options) for each in (image, other)
    )
    assert_identical(first.filled(0), second.filled(0))
    assert_identical(second.data[image.mask], other.data[image.mask])


def test_a_pixel_with_only_its_alpha_masked_counts_as_opaque():
    image = np.ma.array(np.uint8([[(9, 9, 9, 7), (1, 1, 1, 5)]]), mask=[[(0, 0, 0, 1), (0,) * 4]])
    assert dles_numba.dilation(image).tolist() == [[[9, 9, 9, None], [9, 9, 9, 255]]]


@given(pictures(most=14), seeds, st.sampled_from([BOX, [(BOX, 2), (np.eye(3), 1)], [[1, 1]]]))
def test_a_gray_closing_is_extensive_and_idempotent(image, seed, footprint):
    image = masked(image[..., 0], seed)
    closed = dles_numba.closing(image, footprint, mode="ignore")
    assert (closed.data >= image.data).all()
    assert_identical(dles_numba.closing(closed, footprint, mode="ignore").data, closed.data)


@pytest.mark.parametrize(
    "footprint", [BOX, dles_numba.disk(5), [[1, 0, 0]]], ids=["3x3", "disk", "shift"]
)
@pytest.mark.parametrize("channels", [0, slice(None)], ids=["gray", "color"])
def test_any_tiles_and_strides(tune, channels, footprint):
    image = masked(picture("photograph", (150, 170))[..., channels], 4)
    image[40:90, 30:120] = np.ma.masked
    expected = dles_numba.closing(image, footprint).data
    tune(LIGHT_TILE_PIXELS=500, GRAY_TILE_BYTES=2000)
    image = np.ma.array(image.data, mask=np.asfortranarray(image.mask[::-1])[::-1])
    assert_identical(dles_numba.closing(image, footprint).data, expected)


@given(
    st.sampled_from(ALL_OPERATORS),
    pictures(most=12),
    footprints(),
    modes,
    seeds,
    st.sampled_from(ALPHAS),
    st.data(),
)
def test_inside_dask_arrays(name, image, footprint, mode, seed, alpha, data):
    image = masked(image if seed % 5 else image[..., 0], seed)
    image.fill_value = 7
    lazy = da.from_array(image, [data.draw(st.integers(1, n)) for n in image.shape], asarray=False)
    function = getattr(dles_numba, name)
    actual = function(lazy, footprint, mode=mode, alpha=alpha).compute(scheduler="sync")
    assert_identical(actual.data, function(image, footprint, mode=mode, alpha=alpha).data)
    assert_identical(np.ma.getmaskarray(actual), image.mask)


def test_nodata_does_not_spread():
    row = np.ma.masked_equal(np.int16([[5, 6, -9999, 7, 8]]), -9999)
    result = dles_numba.erosion(row, [[1, 1, 1]])
    assert result.tolist() == [[5, 5, None, 7, 7]]
    assert (result.data[0, 2], result.fill_value) == (-9999, -9999)
    assert not np.shares_memory(result.mask, row.mask)
    assert dles_numba.erosion([row[0]], [[1, 1, 1]]).tolist() == result.tolist()
    assert dles_numba.erosion(row, method="reference", reference=9).tolist() == result.tolist()


def test_masks_and_out():
    row, expected = np.ma.masked_equal([5, 6, -9, 7, 8], -9), [5, 5, None, 7, 7]
    plain, hard = np.zeros(5), np.ma.array(np.zeros(5), mask=True, hard_mask=True)
    assert dles_numba.erosion(row, out=plain).tolist() == expected
    assert plain.tolist() == [5, 5, -9, 7, 7]
    assert dles_numba.erosion(row, out=hard) is hard
    assert (hard.tolist(), hard.hardmask) == (expected, True)
    assert dles_numba.erosion(row.data, out=hard).tolist() == [5, -9, -9, -9, 7]
    assert dles_numba.erosion(row, out=row).tolist() == expected


def test_masked_cells_of_a_footprint_do_not_count():
    cells = np.ma.array([1, 1, 1], mask=[0, 0, 1])
    assert dles_numba.dilation([0, 9, 0], cells).tolist() == [0, 9, 9]
    assert dles_numba.dilation([0, 9, 0], structure=cells).tolist() == [1, 10, 10]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("hidden", [0, 255])
def test_a_logo_grows_and_shrinks_as_it_looks(method, hidden):
    logo = np.full((12, 12, 4), (hidden, hidden, hidden, 0), np.uint8)
    logo[4:8, 4:8] = red = (255, 0, 0, 255)
    for function, side, opaque in ((dles_numba.dilation, 5, 64), (dles_numba.erosion, 3, 4)):
        result = function(logo, np.ones((side, side)), method=method)
        assert result[result[..., 3] > 0].tolist() == [list(red)] * opaque


@pytest.mark.parametrize("method", METHODS)
def test_alpha_ranks_first(method):
    dot = np.uint8([[(255, 255, 255, 0), (0, 0, 0, 255), (255, 255, 255, 0)]])
    assert dles_numba.dilation(dot, method=method).tolist() == [[[0, 0, 0, 255]] * 3]
    solid, faint = [20, 60, 160, 255], [21, 61, 161, 1]
    edge = np.uint8([[solid, faint, [0] * 4]])
    assert dles_numba.dilation(edge, method=method).tolist() == [[solid, solid, faint]]


def cut_out(shape, seed):
    """A photograph with a soft edge, and wide areas of one alpha on both sides of it."""
    rows, columns = np.indices(shape)
    alpha = (np.hypot(rows - 2, columns - 3 - seed % 5) - 0.4 * max(shape)) * -60
    return np.dstack([picture("photograph", shape, seed), alpha.clip(0, 255).astype(np.uint8)])


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("method", ["dles", "projected"])
@pytest.mark.parametrize("side", [3, 9])
def test_tiles_with_even_and_with_varying_alpha(tune, side, method, dtype):
    tune(LIGHT_TILE_PIXELS=200, COLOR_TILE_PIXELS=200, GRAY_TILE_BYTES=800, MOST_TILE_GROWTH=1)
    image = as_dtype(cut_out((9, 70), side), dtype)
    if dtype == "u2":
        image[..., :3] ^= np.random.default_rng(0).integers(256, size=(9, 70, 3), dtype="u2")
    check("closing", image, np.ones((side, side)), method=method)


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_shortlists_with_varying_alpha_equal_the_scan(tune, dtype, distance):
    image, disk = as_dtype(cut_out((90, 120), 1), dtype), dles_numba.disk(14)
    image[60:, :40, 3] = picture("noise", (30, 40))[..., 0] // 128

    def closings():
        projected = dles_numba.closing(image, disk, method="projected")
        return np.stack([dles_numba.closing(image, disk, distance=distance), projected])

    listed = closings()
    tune(PRUNE_FROM_DENSITY=2)
    assert_identical(listed, closings())


WITH_AN_ORDER = ["opening_by_reconstruction", "closing_by_reconstruction"]


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *itertools.product([*ALL_OPERATORS, "flatten_background"], METHODS),
        *itertools.product(WITH_AN_ORDER, ["reference", "channelwise"]),
    ],
)
def test_hidden_colors_never_show_and_an_even_alpha_does_nothing(name, method):
    def filtered(image, **options):
        return getattr(dles_numba, name)(
            image, [[1, 1, 0, 1], [0, 1, 1, 0]], method=method, **options
        )

    image = picture("photograph", (12, 14), alpha=True)
    other = np.where(image[..., 3:] == 0, picture("noise", (12, 14), alpha=True), image)
    other[..., 3] = image[..., 3]
    first, second = filtered(image), filtered(other)
    is_visible = first[..., 3] > 0
    assert is_visible.any()
    assert_identical(first[..., 3], second[..., 3])
    assert_identical(first[is_visible], second[is_visible])
    image[..., 3] = 200
    assert_identical(filtered(image), filtered(image, alpha="carry"))


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("name", WITH_AN_ORDER)
def test_connected_filters_rank_alpha_first(name, dtype):
    function, image = getattr(dles_numba, name), picture("photograph", (20, 24), alpha=True)
    alpha = function(image[..., 3], BOX)
    assert_identical(function(as_dtype(image, dtype), BOX)[..., 3], as_dtype(alpha, dtype))
    pairs = image[..., 3:].astype(np.uint16) << 8 | image
    expected = function(pairs, BOX, method="channelwise", alpha="band").astype(np.uint8)
    actual = function(as_dtype(image, dtype), BOX, method="channelwise")
    assert_identical(actual, as_dtype(expected, dtype))


@pytest.mark.parametrize("alpha", ALPHAS)
def test_alpha_changes_nothing_without_a_fourth_channel(alpha):
    image = picture("palette", (9, 9))
    for each in (image, image[..., 0]):
        assert_identical(dles_numba.closing(each, alpha=alpha), dles_numba.closing(each))


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("method", ["dles", "channelwise", "projected"])
def test_channels_first_and_in_place(alpha, method):
    image = masked(picture("palette", (9, 12), alpha=True), 4)
    expected = dles_numba.white_tophat(image, BOX, alpha=alpha, method=method)
    planes = image.transpose(2, 0, 1).copy()
    dles_numba.white_tophat(planes, BOX, planes, channel_axis=0, alpha=alpha, method=method)
    assert_identical(planes.data.transpose(1, 2, 0), expected.data)

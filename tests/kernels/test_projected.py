"""The "projected" method equals its reference, and has the properties that follow from it."""

import dask.array as da
import numpy as np
import pytest
import reference_operators
import reference_projected
from hypothesis import given, settings, strategies as st
from samples import (
    ALL_OPERATORS,
    CONTENTS,
    GREEN,
    MODES,
    OPERATORS,
    RED,
    as_dtype,
    assert_identical,
    footprints,
    photograph,
    picture,
    pictures,
    seeds,
)
from skimage import morphology, util

import dles_numba
from dles_numba._engine import planning
from dles_numba._operators import basics as composing
from dles_numba._options import ALPHAS

operators, modes = st.sampled_from([*OPERATORS, "gradient"]), st.sampled_from(MODES)
BOX = np.ones((3, 3))


def projected(name, image, footprint, **options):
    return getattr(dles_numba, name)(
        image, footprint, method="projected", channel_axis=-1, **options
    )


def check(name, image, footprint, **options):
    expected = reference_operators.apply(name, image, footprint, method="projected", **options)
    assert_identical(np.asarray(projected(name, image, footprint, **options)), expected)


def with_bands(image, count):
    return np.dstack([image, image[::-1], image[:, ::-1]])[..., :count]


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">i2", "i4", "u8", "f2", "f4", ">f8"])
@settings(max_examples=40)
@given(operators, pictures(most=5), footprints(most=4), modes, st.sampled_from([1, 2, 3, 3, 4, 7]))
def test_equals_reference(dtype, name, image, footprint, mode, bands):
    check(name, as_dtype(with_bands(image, bands), dtype), footprint, mode=mode, cval=1)


@given(operators, pictures(most=5), footprints(most=4), modes, st.sampled_from([2, 4, 5]), seeds)
def test_masks_and_nan_in_many_bands(name, image, footprint, mode, bands, seed):
    rng, image = np.random.default_rng(seed), as_dtype(with_bands(image, bands), "f4")
    image[rng.random(image.shape) < 0.04] = np.nan
    check(
        name,
        np.ma.array(image, mask=rng.random(image.shape) < 0.1),
        footprint,
        mode=mode,
        alpha="band",
    )


@pytest.mark.parametrize("dtype", ["u2", "i8", "f4", "f8"])
def test_values_that_use_all_their_bits(dtype):
    scale = {"u2": 65535, "i8": 2.0**62}.get(dtype, 1)
    check("closing", (np.random.default_rng(0).random((6, 20, 5)) * scale).astype(dtype), BOX)


def nearly_tied_floats(shape, scale):
    """Few colors, each moved by up to four ulps, so that some are snapped and some are not."""
    rng = np.random.default_rng(0)
    levels = np.float32(rng.integers(3, size=shape) * scale)
    image = (levels.view("i4") + rng.integers(-4, 5, shape, "i4") * (levels != 0)).view("f4")
    return image * rng.choice(np.float32([1, 1, 1, -1]), shape)


@pytest.mark.parametrize("least_taps", [1, 10**9], ids=["shortlists", "scan"])
@pytest.mark.parametrize("scale", [20000 / 65535, 0.3 + 1e-6, 1e-10, 1e-22, 1e14, 1e30])
def test_floats_that_the_screen_cannot_tell_apart(tune, least_taps, scale):
    tune(PROJECTED_PRUNES_FROM_TAPS=(least_taps, least_taps))
    check("closing", nearly_tied_floats((7, 20, 3), scale), BOX)
    lone = nearly_tied_floats((3, 300, 2), 1.0)
    lone[1, 100:103] = nearly_tied_floats((3, 2), scale)
    check("opening", lone, np.ones((1, 2)))


def test_whole_numbers_whose_distances_round_to_the_same_float32():
    nearer, farther = [0, 65535, 65535], [65535, 0, 65534]
    check("dilation", np.uint16([[nearer, farther]]), BOX)
    assert projected("dilation", np.uint16([[nearer, farther]]), BOX).tolist() == [[nearer] * 2]


@pytest.mark.parametrize(("scale", "is_screened"), [(1, True), (1e-25, False), (1e25, False)])
def test_only_extreme_floats_leave_the_screen(monkeypatch, scale, is_screened):
    tried, build = [], planning.projected_pipeline
    monkeypatch.setattr(
        planning, "projected_pipeline", lambda each: tried.append(each.recipe) or build(each)
    )
    planning.forget_plans()
    check("dilation", picture("noise", (5, 20)) * np.float32(scale / 7), BOX)
    assert all(recipe.may_screen for recipe in tried) == is_screened


def test_large_windows_volumes_and_booleans(tune):
    tune(LIGHT_TILE_PIXELS=300)
    check("closing", photograph()[330:350, 130:166], morphology.disk(4))
    check("opening", picture("palette", (3, 4, 9)), morphology.ball(1))
    check("closing", picture("noise", (5, 9)) > 128, BOX, mode="constant", cval=1)


@pytest.mark.parametrize(("dtype", "bands"), [("u1", 3), ("i1", 4), ("f4", 3), ("u8", 2)])
@settings(max_examples=40)
@given(operators, pictures(most=5), footprints(most=5), modes, st.sampled_from(ALPHAS), seeds)
def test_shortlists_equal_reference(tune, dtype, bands, name, image, footprint, mode, alpha, seed):
    tune(PROJECTED_PRUNES_FROM_TAPS=(1, 1), PRUNE_FROM_DENSITY=0)
    rng, image = np.random.default_rng(seed), as_dtype(with_bands(image, bands), dtype)
    if dtype == "f4":
        image[rng.random(image.shape) < 0.03] = np.nan
    if seed % 2:
        image = np.ma.array(image, mask=rng.random(image.shape) < 0.1)
    check(name, image, footprint, mode=mode, cval=1, alpha=alpha if bands == 4 else "carry")


MIXED = np.concatenate(
    [photograph()[280:340, :150], *(picture(name, (12, 150)) for name in CONTENTS)]
)


@pytest.mark.parametrize(
    "footprint", [np.ones((31, 31)), morphology.disk(9), np.eye(12), morphology.ball(3)], ids=len
)
@pytest.mark.parametrize("scale", [1, np.float32(1 / 7), np.float32(1e36)])
@pytest.mark.parametrize("mode", ["reflect", "ignore", "max"])
def test_shortlists_equal_trying_every_cell(tune, footprint, scale, mode):
    image = (MIXED if footprint.ndim == 2 else MIXED.reshape(4, -1, 150, 3)) * scale
    tune(PROJECTED_PRUNES_FROM_TAPS=(10**9, 10**9))
    expected = projected("closing", image, footprint, mode=mode)
    tune(PROJECTED_PRUNES_FROM_TAPS=(1, 1), LIGHT_TILE_PIXELS=4000, COLOR_TILE_PIXELS=4000)
    assert_identical(projected("closing", image, footprint, mode=mode), expected)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("odd_value", [None, np.nan, -0.0, 0.123])
def test_an_8_bit_picture_in_floats_is_filtered_as_codes(monkeypatch, mode, odd_value):
    image, outcomes = util.img_as_float32(picture("photograph", (9, 40))), []
    if odd_value is not None:
        image[4, 20, 1] = odd_value
    recode = composing.recode
    monkeypatch.setattr(composing, "recode", lambda *a: outcomes.append(recode(*a)) or outcomes[-1])
    check("closing", image, BOX, mode=mode, cval=1)
    is_coded = len(outcomes) > 1 and outcomes[-1]
    assert is_coded == (odd_value is None and mode not in ("min", "max"))


def test_ties_go_to_the_larger_values_and_in_a_closing_to_the_own_pixel():
    pair = np.uint8([[RED, GREEN]])
    assert projected("dilation", pair, BOX).tolist() == [[list(RED)] * 2]
    assert projected("erosion", pair, BOX).tolist() == [[list(GREEN)] * 2]
    assert_identical(projected("closing", pair, BOX), pair)


@given(pictures(most=14), footprints(most=7), st.sampled_from(["opening", "closing"]))
def test_a_pixel_that_per_channel_leaves_alone_stays(image, footprint, name):
    image = image[..., :3]
    is_left = (getattr(dles_numba, name)(image, footprint, method="channelwise") == image).all(-1)
    assert_identical(projected(name, image, footprint)[is_left], image[is_left])


@given(pictures(most=14), footprints(most=7), st.sampled_from(ALL_OPERATORS[:4]), modes)
def test_gray_stored_as_rgb_gives_the_gray_result(image, footprint, name, mode):
    footprint[tuple((n - 1) // 2 for n in footprint.shape)] = True
    expected = getattr(dles_numba, name)(image[..., 0], footprint, mode=mode)
    assert_identical(
        projected(name, image[..., [0, 0, 0]], footprint, mode=mode), np.dstack([expected] * 3)
    )


@pytest.mark.parametrize("name", [*ALL_OPERATORS[:4], "toggle_contrast", "alternating_filter"])
def test_no_new_spectra_and_the_same_in_every_dtype(name):
    image = with_bands(np.concatenate([picture(each, (9, 40)) for each in CONTENTS]), 8)
    result = projected(name, image, BOX)
    assert np.isin(np.ascontiguousarray(result).view("u8"), image.copy().view("u8")).all()
    for convert in (util.img_as_uint, util.img_as_float32, np.int64):
        assert_identical(projected(name, convert(image), BOX), convert(result))


def test_toggle_contrast_is_euclidean():
    image = with_bands(picture("palette", (9, 20)), 5)
    upper, expected = (projected(name, image, BOX) for name in ("dilation", "erosion"))
    for at in np.ndindex(image.shape[:2]):
        up, down = (
            reference_projected.squared_distance(image[at], each[at], 5)
            for each in (upper, expected)
        )
        expected[at] = upper[at] if up < down else expected[at]
    assert_identical(projected("toggle_contrast", image, BOX), expected)


@pytest.mark.parametrize("name", ALL_OPERATORS)
def test_dask_arrays(name):
    image = with_bands(picture("noise", (30, 40)), 5)
    assert_identical(
        projected(name, da.from_array(image, (7, 13, 2)), BOX).compute(),
        projected(name, image, BOX),
    )


def test_refusals_and_warnings():
    bands = np.zeros((9, 9, 7))
    with pytest.raises(ValueError, match="structure does not go with"):
        projected("dilation", bands, None, structure=BOX)
    with pytest.raises(ValueError, match="channel_axis=-1, method='projected'"):
        dles_numba.dilation(bands, BOX, method="projected")
    with pytest.raises(ValueError, match="gray volume"):
        dles_numba.dilation(bands, method="projected")
    bands[0, 0, 6] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        projected("dilation", bands, BOX)

"""The paper's other methods, and non-flat structuring elements."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings, strategies as st
from samples import (
    DISTANCES,
    MODES,
    OPERATORS,
    as_dtype,
    assert_identical,
    either_alpha,
    footprints,
    photograph,
    picture,
    pictures,
    seeds,
)
from scipy import ndimage
from skimage import morphology

import dles_numba

modes, operators = st.sampled_from(MODES), st.sampled_from(OPERATORS)
BOX = np.ones((3, 3))


def both(operator, *arguments, **options):
    options["alpha"] = either_alpha(arguments[0])
    return (getattr(each, operator)(*arguments, **options) for each in (dles_numba, reference))


@given(operators, pictures(), footprints(), modes, st.sampled_from(["u1", "i2", "u4", "i8"]))
def test_les_on_integers(operator, image, footprint, mode, dtype):
    assert_identical(*both(operator, as_dtype(image, dtype), footprint, mode=mode, method="les"))


@given(
    st.sampled_from(OPERATORS[:2]), pictures(), footprints(), modes, st.sampled_from(["f4", "f8"])
)
def test_les_on_floats(operator, image, footprint, mode, dtype):
    image = as_dtype(image, dtype)
    image[0, ::3, 1] = np.nan
    actual, expected = both(operator, image, footprint, mode=mode, method="les")
    np.testing.assert_allclose(actual, expected, atol=4 * np.finfo(dtype).eps)


@given(pictures(most=14))
def test_les_is_associative_before_rounding(image):
    image = image / 255
    twice = dles_numba.dilation(dles_numba.dilation(image, BOX, method="les"), BOX, method="les")
    np.testing.assert_allclose(
        twice, dles_numba.dilation(image, np.ones((5, 5)), method="les"), atol=1e-12
    )


def test_les_keeps_float_grays_bit_for_bit():
    gray = np.random.default_rng(0).normal(size=(9, 20))
    expected = np.dstack([morphology.erosion(gray)] * 3)
    assert_identical(dles_numba.erosion(np.dstack([gray] * 3), method="les"), expected)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i8", "f2", "f4", "f8"])
@settings(max_examples=25)
@given(operators, pictures(most=6), footprints(), modes, st.booleans())
def test_reference_order(dtype, operator, image, footprint, mode, is_white):
    image = as_dtype(image, dtype)
    color = None if is_white else image[0, 0, :3].tolist()
    if image.dtype.kind == "f":
        image[-1, ::3, 0] = np.nan
    assert_identical(
        *both(operator, image, footprint, mode=mode, method="reference", reference=color)
    )


def test_reference_order_of_small_values_far_from_white():
    image = picture("near gray", (9, 20)).astype(np.int64)
    assert_identical(*both("dilation", image, BOX, method="reference"))


def test_reference_ties_survive_large_floats():
    image = picture("near gray", (20, 40)).astype(np.uint16) * 257
    options = {"method": "reference", "reference": (65535,) * 3}
    expected = dles_numba.dilation(image, BOX, **options).astype(float)
    assert_identical(dles_numba.dilation(image.astype(float), BOX, **options), expected)


@given(st.sampled_from(["opening", "closing"]), pictures(most=14), footprints())
def test_reference_openings_and_closings_are_idempotent(operator, image, footprint):
    options = {"mode": "ignore", "method": "reference", "reference": (200, 30, 90)}
    once = getattr(dles_numba, operator)(image, footprint, **options)
    assert_identical(getattr(dles_numba, operator)(once, footprint, **options), once)


def test_a_stain_as_the_reference_grows():
    image, brown = photograph("immunohistochemistry"), (120, 80, 50)
    grown = dles_numba.dilation(image, morphology.disk(3), method="reference", reference=brown)
    before, after = (
        np.linalg.norm(each - np.float64(brown), axis=-1) < 30 for each in (image, grown)
    )
    assert_identical(after, morphology.dilation(before, morphology.disk(3)))


def test_reference_on_gray():
    result = dles_numba.dilation(
        np.uint8([[0, 90, 200, 255, 110]]), method="reference", reference=100
    )
    assert result.tolist() == [[90, 90, 90, 110, 110]]


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize(("channels", "axis"), [(1, -1), (3, -1), (4, 0), (7, 1), (20, -1)])
def test_channelwise(operator, channels, axis):
    planes = np.random.default_rng(0).integers(256, size=(channels, 9, 30), dtype=np.uint8)
    function, cval = getattr(dles_numba, operator), np.arange(channels) * 10
    expected = [
        function(p, BOX, mode="constant", cval=c) for p, c in zip(planes, cval, strict=True)
    ]
    options = {"method": "channelwise", "channel_axis": axis, "alpha": "band"}
    actual = function(np.stack(planes, axis), BOX, mode="constant", cval=cval, **options)
    assert_identical(actual, np.stack(expected, axis))
    assert_identical(
        function(np.stack(planes, axis), **options), np.stack(list(map(function, planes)), axis)
    )


@given(seeds, st.sampled_from(MODES[:5]), st.sampled_from(["i4", "f4", "f8"]))
def test_gray_structure_equals_scipy(seed, mode, dtype):
    rng = np.random.default_rng(seed)
    image, structure = rng.integers(-99, 99, (9, 20)).astype(dtype), rng.integers(-9, 9, (3, 5))
    options = {"structure": structure, "mode": mode}
    assert_identical(dles_numba.erosion(image, **options), ndimage.grey_erosion(image, **options))
    assert_identical(dles_numba.opening(image, **options), ndimage.grey_opening(image, **options))
    mirrored = ndimage.grey_dilation(image, structure=np.flip(structure), mode=mode)
    assert_identical(dles_numba.dilation(image, **options), mirrored)


@given(operators, pictures(), footprints(), modes, seeds, st.sampled_from(["u1", "i1", "i8", "f4"]))
def test_gray_structure_saturates(operator, image, footprint, mode, seed, dtype):
    image, structure = (
        as_dtype(image[..., 0], dtype),
        np.random.default_rng(seed).integers(-300, 300, footprint.shape),
    )
    expected = getattr(reference, operator)(
        image, footprint, color=False, mode=mode, structure=structure
    )
    assert_identical(
        getattr(dles_numba, operator)(image, footprint, mode=mode, structure=structure), expected
    )


@pytest.mark.parametrize(
    "options", [*({"distance": d} for d in DISTANCES), {"method": "les"}, {"method": "reference"}]
)
@settings(max_examples=40)
@given(operators, pictures(most=6), footprints(), modes, seeds, st.sampled_from(["u1", "i2", "f4"]))
def test_color_structure(options, operator, image, footprint, mode, seed, dtype):
    structure = np.random.default_rng(seed).integers(-2, 3, footprint.shape) * 17
    image = image.astype(dtype) if dtype == "f4" and options != {"method": "les"} else image
    image = as_dtype(image, dtype) if dtype == "i2" else image
    if dtype == "f4" and options == {"method": "reference"}:
        options = options | {"reference": (255, 255, 255)}
    assert_identical(*both(operator, image, footprint, mode=mode, structure=structure, **options))


@pytest.mark.parametrize("method", ["dles", "les", "reference"])
def test_an_infinity_from_the_border_beats_a_weighted_nan(method):
    image = np.full((1, 9, 3), np.nan)
    actual, expected = both(
        "opening", image, [[1] * 3], mode="min", structure=[[-2, 0, 2]], method=method
    )
    assert np.isneginf(expected[0, 1]).all()
    assert_identical(actual, expected)


@pytest.mark.parametrize("method", ["dles", "les", "reference", "channelwise"])
def test_a_structure_of_zeros_is_flat(method):
    image, footprint = picture("palette", (9, 30), alpha=True), morphology.disk(2)
    structure = np.where(footprint, 0, -np.inf)
    flat = dles_numba.closing(image, footprint, method=method)
    assert_identical(dles_numba.closing(image, structure=structure, method=method), flat)

"""The gradient, toggle contrast and the alternating filter."""

import numpy as np
import pytest
import reference
from hypothesis import given, strategies as st
from samples import DISTANCES, as_dtype, assert_identical, footprints, photograph, picture, pictures
from skimage import morphology

import dles_numba

BOX = np.ones((3, 3))


@given(pictures(), footprints(), st.booleans(), st.sampled_from(["u1", "i1", "f4"]))
def test_gradients(image, footprint, is_color, dtype):
    image = as_dtype(image if is_color else image[..., 0], dtype)
    upper, lower = dles_numba.dilation(image, footprint), dles_numba.erosion(image, footprint)
    for kind, pair in {
        "full": (upper, lower),
        "internal": (image, lower),
        "external": (upper, image),
    }.items():
        expected = reference.difference(*pair, image, is_color)
        assert_identical(dles_numba.gradient(image, footprint, kind=kind), expected)


@given(pictures(), footprints(), st.sampled_from(["u1", "i1", "i8", "f8"]))
def test_gray_toggle_contrast(image, footprint, dtype):
    image = as_dtype(image[..., 0], dtype)
    upper, lower = dles_numba.dilation(image, footprint), dles_numba.erosion(image, footprint)
    is_nearer = abs(upper - image.astype(object)) < abs(lower - image.astype(object))
    assert_identical(
        dles_numba.toggle_contrast(image, footprint), np.where(is_nearer, upper, lower)
    )


@given(pictures(), footprints(), st.sampled_from(DISTANCES), st.sampled_from(["u1", "i2", "f4"]))
def test_color_toggle_contrast(image, footprint, distance, dtype):
    image = np.maximum(image, np.uint8([0, 0, 0, 1][: image.shape[-1]]))  # no color is hidden
    upper, expected = (
        f(image, footprint, distance=distance) for f in (dles_numba.dilation, dles_numba.erosion)
    )
    for at in np.ndindex(image.shape[:2]):
        own, *others = (
            reference.to_color(tuple(each[at][:3].tolist())) for each in (image, upper, expected)
        )
        up, down = (reference.distance_between(own, other, distance) for other in others)
        if image.shape[-1] == 4 and upper[at][3] != expected[at][3]:  # alpha decides
            up, down = (abs(int(each[at][3]) - int(image[at][3])) for each in (upper, expected))
        if up < down - 1e-9:
            expected[at] = upper[at]
    actual = dles_numba.toggle_contrast(as_dtype(image, dtype), footprint, distance=distance)
    assert_identical(actual, as_dtype(expected, dtype))


def test_toggle_contrast_by_euclidean_distance():
    image = picture("noise", (20, 30))
    upper, lower = (f(image, method="reference") for f in (dles_numba.dilation, dles_numba.erosion))
    up, down = (((each - image.astype(int)) ** 2).sum(-1, keepdims=True) for each in (upper, lower))
    assert_identical(
        dles_numba.toggle_contrast(image, method="reference"), np.where(up < down, upper, lower)
    )


@pytest.mark.parametrize("channels", [0, slice(None)], ids=["gray", "color"])
@pytest.mark.parametrize("order", [("opening", "closing"), ("closing", "opening")])
def test_alternating_filter(channels, order):
    expected = image = photograph()[300:340, 120:170, channels]
    for radius in (1, 2, 3):
        for operator in order:
            expected = getattr(dles_numba, operator)(expected, morphology.diamond(radius))
    assert_identical(dles_numba.alternating_filter(image, size=3, first=order[0]), expected)


def test_a_structure_grows_by_dilating_itself():
    expected = image = picture("noise", (9, 20))
    for structure in ([[-9, 0, -4]], [[-18, -9, 0, -4, -8]]):
        expected = dles_numba.closing(
            dles_numba.opening(expected, structure=structure), structure=structure
        )
    assert_identical(dles_numba.alternating_filter(image, structure=[[-9, 0, -4]]), expected)


@pytest.mark.parametrize("operator", ["toggle_contrast", "alternating_filter"])
def test_no_false_colors(operator):
    image = picture("noise", (30, 40), alpha=True)
    result = getattr(dles_numba, operator)(image, BOX)
    assert np.isin(result.view(np.uint32), image.view(np.uint32)).all()


def test_bad_options():
    with pytest.raises(ValueError, match="unsupported kind"):
        dles_numba.gradient([1], kind="outer")
    with pytest.raises(ValueError, match="unsupported first"):
        dles_numba.alternating_filter([1], first="erosion")
    with pytest.raises(ValueError, match="at least 1"):
        dles_numba.alternating_filter([1], size=0)
    with pytest.raises(TypeError, match="integer"):
        dles_numba.alternating_filter([1], size=1.5)
    with pytest.raises(ValueError, match="too large"):
        dles_numba.alternating_filter([[1]], size=10**6)


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "u8", "f4"])
@pytest.mark.parametrize("method", ["channelwise", "dles", "projected"])
def test_flatten_background_divides_by_the_closing(dtype, method):
    image = as_dtype(picture("photograph", (20, 30), alpha=True), dtype)
    image[:9, :9, :3], footprint = 0, np.ones((5, 5))
    closed = dles_numba.closing(image, footprint, method=method)
    white = 1 if dtype == "f4" else np.iinfo(dtype).max
    with np.errstate(all="ignore"):
        share = np.where(image >= closed, 1, (image / closed.astype(float)).clip(0, 1))
    options = {} if method == "channelwise" else {"method": method}
    result = dles_numba.flatten_background(image, footprint, **options)
    assert result.dtype == image.dtype
    assert (result[:5, :5, :3] == white).all()
    np.testing.assert_allclose(result[..., :3], (share * white)[..., :3], 1e-7, 0.5 * (white > 1))
    assert_identical(result[..., 3], image[..., 3])

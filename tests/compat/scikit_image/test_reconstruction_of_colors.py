"""Reconstruction in the order of the method "reference", against a naive loop."""

import functools

import dask.array as da
import numpy as np
import pytest
import reference
import tifffile
from hypothesis import given, settings, strategies as st
from samples import (
    MODES,
    RED,
    as_dtype,
    assert_identical,
    footprints,
    photograph,
    picture,
    pictures,
    seeds,
)
from skimage import morphology

import dles_numba
from dles_numba.files import process

NAMES = {"opening_by_reconstruction": 1, "closing_by_reconstruction": -1}
BOX = np.ones((3, 3))


def rank(pixel, color, is_shape=True):
    square = sum(
        (reference.exact(v) - reference.exact(r)) ** 2 for v, r in zip(pixel, color, strict=False)
    )
    red, green, *rest = pixel.tolist()
    return is_shape and rest[1:], -square, green, red, *rest


def naive(seed, mask, sign, key, absent=None):
    """Raise each pixel from its neighbors until nothing changes."""
    higher, lower = (max, min)[::sign]
    present = [at for at in np.ndindex(mask.shape[:2]) if absent is None or not absent[at]]
    result = mask.copy()
    for at in present:
        result[at] = lower(seed[at], mask[at], key=key)
    while True:
        before = result.copy()
        for at in present:
            near = [result[q] for q in present if max(abs(q[0] - at[0]), abs(q[1] - at[1])) <= 1]
            result[at] = lower(higher(near, key=key), mask[at], key=key)
        if (before == result).all():
            return result


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i8", "f4"])
@settings(max_examples=15)
@given(pictures(most=5), st.sampled_from(["dilation", "erosion"]), seeds)
def test_reconstruction(dtype, image, method, seed):
    mask, sign = as_dtype(image, dtype), 1 if method == "dilation" else -1
    color = mask[-1, -1, :3] if seed % 2 else None
    white = np.full(3, 1 if dtype == "f4" else np.iinfo(dtype).max, dtype)
    start = getattr(dles_numba, "erosion" if sign > 0 else "dilation")(
        mask, BOX, method="reference", reference=color
    )
    expected = naive(
        start, mask, sign, functools.partial(rank, color=white if color is None else color)
    )
    planes = [np.moveaxis(each, -1, 0) for each in (start, mask)]
    actual = dles_numba.reconstruction(*planes, method, channel_axis=0, reference=color)
    assert_identical(np.moveaxis(actual, 0, -1), expected)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@settings(max_examples=30)
@given(
    st.sampled_from(list(NAMES)),
    seeds,
    footprints(most=4),
    st.sampled_from(["carry", "shape", "mask"]),
)
def test_operators_with_masks_and_alpha(dtype, name, seed, footprint, alpha):
    image = as_dtype(picture("palette", (4, 8), seed, alpha=True), dtype)
    absent = np.random.default_rng(seed).random((4, 8)) < 0.15
    masked, color = np.ma.array(image, mask=np.dstack([absent] * 4)), as_dtype(np.uint8(RED), dtype)
    first = dles_numba.erosion if NAMES[name] > 0 else dles_numba.dilation
    start = first(masked, footprint, method="reference", reference=color, alpha=alpha).data
    key = functools.partial(rank, color=color, is_shape=alpha == "shape")
    expected = naive(
        start, image, NAMES[name], key, absent | (image[..., 3] == 0) & (alpha == "mask")
    )
    assert_identical(
        getattr(dles_numba, name)(masked, footprint, reference=color, alpha=alpha).data, expected
    )


@given(
    st.sampled_from(list(NAMES)),
    pictures(),
    footprints(),
    st.sampled_from(MODES),
    st.sampled_from(["u1", "i2", "f8"]),
)
def test_gray_and_per_channel(name, image, footprint, mode, dtype):
    image, (first, clip, method) = (
        image.astype(dtype),
        [("erosion", np.minimum, "dilation"), ("dilation", np.maximum, "erosion")][NAMES[name] < 0],
    )
    planes = np.moveaxis(image, -1, 0)
    starts = [
        clip(getattr(dles_numba, first)(plane, footprint, mode=mode), plane) for plane in planes
    ]
    expected = np.dstack(
        [morphology.reconstruction(*pair, method) for pair in zip(starts, planes, strict=True)]
    ).astype(dtype)
    function = functools.partial(getattr(dles_numba, name), footprint=footprint, mode=mode)
    assert_identical(function(image, method="channelwise", alpha="band"), expected)
    assert_identical(function(planes[0]), expected[..., 0])


def test_gray_with_a_reference_nan_and_booleans():
    row = np.float32([0, 5, 0, 5, 5, 5, 9, np.nan, 5, 0])
    opened = dles_numba.opening_by_reconstruction(row, np.ones(3))
    assert_identical(opened, np.float32([0, 0, 0, 5, 5, 5, 5, np.nan, 0, 0]))
    near_five = dles_numba.opening_by_reconstruction(row[:7], np.ones(3), reference=5)
    assert near_five.tolist() == [0, 0, 0, 5, 5, 5, 9]
    for options in ({}, {"reference": 1}):
        assert (
            dles_numba.opening_by_reconstruction(row > 0, np.ones(3), **options).tolist()
            == (opened > 0).tolist()
        )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda a: dles_numba.reconstruction(a, a // 2, channel_axis=-1), "seed must be less"),
        (
            lambda a: dles_numba.reconstruction(a // 2, a, "erosion", channel_axis=-1),
            "seed must be greater",
        ),
        (lambda a: dles_numba.reconstruction(a / 255, a, channel_axis=-1), "shape and dtype"),
        (lambda a: dles_numba.reconstruction(a, a, channel_axis=0), "color needs 3"),
        (
            lambda a: dles_numba.reconstruction(a, a, footprint=np.ones((2, 2)), channel_axis=-1),
            "odd length",
        ),
        (
            lambda a: dles_numba.opening_by_reconstruction(a, method="dles"),
            "reference, channelwise",
        ),
        (lambda a: dles_numba.closing_by_reconstruction(da.from_array(a)), "no Dask array"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(picture("noise", (9, 9)))


def test_the_command_takes_a_page_whole(tmp_path, tiny_blocks, only_blocks_count):
    tifffile.imwrite(
        source := tmp_path / "in.tif", image := np.tile(photograph()[:, :40], (2, 1, 1))
    )
    run = functools.partial(
        process, "opening_by_reconstruction", source, tmp_path / "out.tif", "disk:5"
    )
    assert "--max-memory" in run(max_memory=3 * image.nbytes).failed[source]
    assert_identical(
        tifffile.imread(*run().written),
        dles_numba.opening_by_reconstruction(image, dles_numba.disk(5)),
    )

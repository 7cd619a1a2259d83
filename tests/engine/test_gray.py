"""Gray images: as scikit-image wherever that is right, and as a naive loop elsewhere."""

import tracemalloc

import numpy as np
import pytest
import reference
from hypothesis import given, settings, strategies as st
from samples import MODES, OPERATORS, assert_identical, footprints, photograph, seeds
from skimage import morphology

import dles_numba

SAFE_DTYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"]
modes = st.sampled_from(MODES)


def random_gray(seed, shape, dtype):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "f":
        return rng.normal(size=shape).astype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < 0.5
    return rng.integers(256, size=(*shape, dtype.itemsize), dtype=np.uint8).view(dtype)[..., 0]


@st.composite
def gray_cases(draw, dtypes, least=1):
    ndim = draw(st.integers(1, 4))
    shape = [draw(st.integers(least, (70, 24, 7, 4)[ndim - 1])) for _ in range(ndim)]
    image = random_gray(draw(seeds), shape, draw(st.sampled_from(dtypes)))
    return image, draw(footprints(ndim, most=(9, 7, 4, 3)[ndim - 1]))


@pytest.mark.parametrize("operator", OPERATORS[:4])
@settings(max_examples=150)
@given(gray_cases(SAFE_DTYPES, least=4), modes, st.sampled_from([0, 1, 0.75]))
def test_equals_scikit_image(operator, case, mode, cval):
    expected = getattr(morphology, operator)(*case, mode=mode, cval=cval)
    assert_identical(getattr(dles_numba, operator)(*case, mode=mode, cval=cval), expected)


@pytest.mark.parametrize("operator", OPERATORS)
@given(gray_cases([*SAFE_DTYPES, "i8", "u8", "f2", ">u2", ">f4", ">i8"]), modes, seeds)
def test_equals_naive_loop(operator, case, mode, seed):
    image, footprint = case
    if image.dtype.kind == "f":
        image.flat[:: seed % 5 + 2] = [np.nan, np.inf, np.nan, -np.inf, np.nan]
    expected = getattr(reference, operator)(image, footprint, color=False, mode=mode, cval=1)
    assert_identical(getattr(dles_numba, operator)(image, footprint, mode=mode, cval=1), expected)


@given(seeds, footprints(least=6, most=30), modes)
def test_footprints_larger_than_the_image(seed, footprint, mode):
    image = random_gray(seed, (seed % 3 + 1, seed % 4 + 1), "u1")
    expected = reference.erosion(image, footprint, color=False, mode=mode)
    assert_identical(dles_numba.erosion(image, footprint, mode=mode), expected)


@pytest.mark.parametrize("operator", OPERATORS[:4])
@given(
    seeds, st.lists(st.tuples(footprints(most=4), st.integers(0, 3)), min_size=1, max_size=3), modes
)
def test_sequences_are_applied_step_by_step(operator, seed, sequence, mode):
    image = random_gray(seed, (9, 11), "u1")
    expected = getattr(morphology, operator)(image, sequence, mode=mode)
    assert_identical(getattr(dles_numba, operator)(image, sequence, mode=mode), expected)


@pytest.mark.parametrize(
    "thresholds",
    [
        {},
        {"GRAY_TILE_BYTES": 64},
        {"PASS_SOURCES": 2, "DIRECT_TAPS": 1},
        {"DIRECT_TAPS": 10**6},
        {"THREADS_FROM_SECONDS": 1e-9},
    ],
)
@pytest.mark.parametrize(
    "footprint", [np.ones((3, 3)), np.ones((70, 21)), morphology.disk(11), morphology.star(5)]
)
def test_every_plan_gives_the_same(tune, thresholds, footprint):
    tune(**thresholds)
    image = photograph()[:150, :, 0].copy()
    assert_identical(dles_numba.dilation(image, footprint), morphology.dilation(image, footprint))


@pytest.mark.parametrize("length", [2, 15, 16])
@pytest.mark.parametrize("shape", [(3, 3, 1), (3, 1, 2)])
def test_short_last_axes(length, shape):
    image = random_gray(0, (9, 40, length), "i2")
    expected = morphology.erosion(image, np.ones(shape), mode="ignore")
    assert_identical(dles_numba.erosion(image, np.ones(shape), mode="ignore"), expected)


@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize(
    ("dtype", "out_dtype"), [("u1", "i4"), ("u1", "f4"), ("f8", "f4"), ("i1", "i2"), ("?", "u1")]
)
def test_out_of_another_dtype_with_gaps(operator, dtype, out_dtype):
    image = random_gray(1, (9, 12), dtype)
    ours, theirs = np.zeros((2, 18, 36), out_dtype)
    out = ours[::2, ::3]
    assert getattr(dles_numba, operator)(image, out=out) is out
    getattr(morphology, operator)(image, out=theirs[::2, ::3])
    assert_identical(ours, theirs)


def test_a_gray_stack_is_a_batch_on_request():
    stack = random_gray(0, (3, 8, 9), "u1")
    expected = np.stack([morphology.dilation(plane, np.ones((2, 3))) for plane in stack])
    assert_identical(dles_numba.dilation(stack, np.ones((2, 3)), channel_axis=None), expected)


def test_true_may_be_stored_as_any_byte():
    image = np.uint8([[255, 1, 0, 2, 255, 255]]).view(bool)
    assert dles_numba.erosion(image, mode="ignore").tolist() == [[1, 0, 0, 0, 1, 1]]
    assert dles_numba.white_tophat(image, np.ones((1, 5))).tolist() == [[1, 1, 0, 0, 0, 0]]


def test_a_large_disk_needs_no_table_of_offsets():
    image, footprint = photograph()[..., 0].copy(), morphology.disk(100)
    dles_numba.dilation(image)
    tracemalloc.start()
    result = dles_numba.dilation(image, footprint)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6
    assert result[256, 256] == image[156:357, 156:357][footprint > 0].max()


ROW = [[1, 1, 1]]


@pytest.mark.parametrize("as_rgb", [False, True], ids=["gray", "color"])
@pytest.mark.parametrize(
    ("operator", "dtype", "values", "footprint", "options", "right"),
    [
        ("opening", "u1", [0, 9, 9, 0, 0], [[1, 1]], {}, [0, 9, 9, 0, 0]),
        ("dilation", "u1", [0, 0, 9, 0, 0], [[1, 1, 0]], {}, [0, 0, 9, 9, 0]),
        ("white_tophat", "u1", [0, 9, 0], [[1, 0, 0]], {}, [0, 0, 0]),
        ("white_tophat", "?", [0, 1, 0], [[1, 0, 0]], {}, [0, 0, 0]),
        ("white_tophat", "i1", [-100, 100, -100], ROW, {}, [0, 127, 0]),
        ("black_tophat", "i8", [2**62, -(2**62), 2**62], ROW, {}, [0, 2**63 - 1, 0]),
        ("erosion", "i8", [1, 2, 3], ROW, {"mode": "ignore"}, [1, 1, 2]),
        ("dilation", "i8", [2**53 + 1, 0], ROW, {}, [2**53 + 1] * 2),
        ("dilation", "u8", [0], ROW, {"mode": "constant", "cval": 2**64 - 2}, [2**64 - 2]),
        ("dilation", "f8", [1, np.nan, 3, 2], ROW, {}, [1, 3, 3, 3]),
        ("dilation", "f8", [2, 3, np.nan, 1], ROW, {}, [3, 3, 3, 1]),
        ("erosion", "f4", [np.nan, np.nan, 1], ROW, {"mode": "ignore"}, [np.nan, 1, 1]),
        ("dilation", "f2", [1, 2, 3], ROW, {}, [2, 3, 3]),
        ("dilation", ">u2", [1, 256, 2, 0], ROW, {}, [256, 256, 256, 2]),
        ("erosion", "u1", [10, 20, 30, 40], morphology.disk(8), {}, [10] * 4),
    ],
)
def test_inputs_that_break_other_libraries(
    as_rgb, operator, dtype, values, footprint, options, right
):
    image, expected = (np.array([row], dtype) for row in (values, right))
    if as_rgb:
        image, expected = (each[..., np.newaxis].repeat(3, -1) for each in (image, expected))
    assert_identical(getattr(dles_numba, operator)(image, footprint, **options), expected)

"""Masks, NaN, odd boolean bytes, byte order and subclasses in the further functions."""

import itertools

import dask.array as da
import numpy as np
import pytest
import skimage.measure
import skimage.morphology
import xarray
from hypothesis import given, settings, strategies as st
from PIL import Image
from samples import ALL_OPERATORS, assert_identical, picture, random_footprint, seeds
from scipy import ndimage

import dles_numba
from dles_numba._operators import binary

pytestmark = pytest.mark.filterwarnings("ignore:.*is deprecated:FutureWarning")
NAN, INF = np.nan, np.inf
STEPS = {
    "dilation": [False],
    "erosion": [True],
    "opening": [True, False],
    "closing": [False, True],
}
BINARY_CALLS = {
    **{f"binary_{name}": () for name in STEPS},
    **{f"isotropic_{name}": (1.5,) for name in STEPS},
    "remove_small_objects": (3,),
    "remove_small_holes": (3,),
}
shapes = st.lists(st.integers(1, 6), min_size=1, max_size=3).map(tuple)
NUMBERS = ["u1", "i1", ">u2", ">i4", "u8", "f2", ">f4", "f8"]


def random_flags(rng, shape):
    return rng.random(shape) < rng.choice([0, 0.2, 0.5, 0.8, 1])


def with_odd_bytes(flags, rng):
    return (flags * rng.choice(np.uint8([1, 2, 128, 255]), flags.shape)).view(bool)


def assert_same_bytes(actual, expected):
    for part in (np.ma.getdata, np.ma.getmaskarray):
        assert_identical(part(actual).view("u1"), part(expected).view("u1"))
        assert part(actual).view("u1").max() <= 1


def assert_masked(actual, values, mask):
    assert_identical(actual.data, values)
    assert_identical(actual.mask, mask)


def nearby(shape, at, reach):
    """The other pixels whose squared distance from `at` is at most `reach`."""
    return [q for q in np.ndindex(shape) if np.square(np.subtract(q, at)).sum() <= reach]


def flooded(seed, limit, walls):
    """Reconstruction by dilation, in float64, by repeating one step."""
    limit = np.where(walls, -INF, limit.astype(float))
    level = np.where(walls, -INF, seed.astype(float))
    while True:
        level, before = np.minimum(ndimage.maximum_filter(level, 3, mode="nearest"), limit), level
        if (level == before).all():
            return level


@settings(max_examples=200)
@given(
    st.sampled_from([*BINARY_CALLS, *ALL_OPERATORS, "opening_by_reconstruction"]),
    shapes,
    seeds,
    st.booleans(),
)
def test_any_true_byte_is_true_and_results_hold_only_ones(name, shape, seed, is_masked):
    rng = np.random.default_rng(seed)
    flags, mask = random_flags(rng, shape), random_flags(rng, shape)
    cells = random_footprint(rng, (3,) * len(shape), 0.2)
    results = []
    for store in (lambda each: with_odd_bytes(each, rng), np.copy):
        image = np.ma.array(store(flags), mask=store(mask)) if is_masked else store(flags)
        options = {"mode": "ignore"} if not BINARY_CALLS.get(name) else {}
        arguments = BINARY_CALLS.get(name) or [store(cells)]
        results.append(getattr(dles_numba, name)(image, *arguments, **options))
    assert_same_bytes(*results)


def test_pillows_masks_and_an_empty_window():
    image = np.asarray(Image.fromarray(np.eye(4, dtype=bool)))
    assert image.view("u1").max() == 255
    assert_same_bytes(dles_numba.closing(image), dles_numba.closing(np.eye(4, dtype=bool)))
    eroded = dles_numba.binary_erosion(np.ones((1, 3), bool), np.array([[0, 0, 1]]))
    assert eroded.view("u1").tolist() == [[1, 1, 1]]


@settings(max_examples=150)
@given(
    st.sampled_from(list(itertools.product(["binary", "isotropic"], STEPS))),
    shapes,
    seeds,
    st.sampled_from(["?", *NUMBERS]),
    st.sampled_from([0, 600]),
)
def test_masked_pixels_are_no_candidates(tune, name, shape, seed, dtype, most_runs):
    tune(MOST_BALL_RUNS=most_runs)
    binary._cached_ball.cache_clear()
    rng = np.random.default_rng(seed)
    expected, mask = random_flags(rng, shape), random_flags(rng, shape)
    image = np.ma.array(expected.astype(dtype), mask=mask)
    reach, arguments = (1, ()) if name[0] == "binary" else (4, (2,))
    for erodes in STEPS[name[1]]:
        expected, before = expected.copy(), expected
        for at in map(tuple, np.argwhere(~mask)):
            near = [before[q] for q in nearby(shape, at, reach) if not mask[q]]
            expected[at] = all(near) if erodes else any(near)
    assert_masked(getattr(dles_numba, "_".join(name))(image, *arguments), expected, mask)


@settings(max_examples=100)
@given(shapes, seeds, st.booleans(), st.integers(1, 3), st.integers(0, 6))
def test_a_masked_pixel_belongs_to_no_component(shape, seed, value, connectivity, most):
    rng = np.random.default_rng(seed)
    flags, mask = random_flags(rng, shape), random_flags(rng, shape)
    touching = ndimage.generate_binary_structure(len(shape), connectivity)
    labels = ndimage.label((flags == value) & ~mask, touching)[0]
    is_small = (np.bincount(labels.ravel()) <= most)[labels] & (labels > 0)
    remove = dles_numba.remove_small_objects if value else dles_numba.remove_small_holes
    actual = remove(np.ma.array(flags, mask=mask), connectivity=connectivity, max_size=most)
    assert_masked(actual, flags ^ is_small, mask)


@pytest.mark.filterwarnings("ignore:Only one label")
@given(shapes, seeds, st.sampled_from(["u1", ">i2", "i4", ">i8", "u8"]), st.integers(0, 6))
def test_labels_of_any_size(shape, seed, dtype, most):
    rng = np.random.default_rng(seed)
    top = np.iinfo(dtype).max
    labels = rng.choice(np.array([0, 2, 7, top // 3, top], dtype), shape).astype(dtype)
    mask, expected = random_flags(rng, shape), labels.copy()
    for label in np.unique(labels):
        if (is_it := (labels == label) & ~mask).sum() <= most:
            expected[is_it] = 0
    actual = dles_numba.remove_small_objects(np.ma.array(labels, mask=mask), max_size=most)
    assert_masked(actual, expected, mask)


def walled_image(shape, seed, dtype):
    """Return values from 20 to 100, a mask, and all walls. Floats also have NaN and infinities."""
    rng = np.random.default_rng(seed)
    image = (rng.integers(2, 11, shape) * 10).astype(dtype)
    if image.dtype.kind == "f":
        is_odd = rng.random(shape) < rng.choice([0, 0.3])
        image[is_odd] = rng.choice([NAN, NAN, INF, -INF], is_odd.sum())
    mask = random_flags(rng, shape) & bool(seed % 2)
    return image, mask, mask | (image != image)


@settings(max_examples=200)
@given(shapes, seeds, st.sampled_from(NUMBERS), st.sampled_from([1, -1]))
def test_nothing_is_reconstructed_through_a_wall(shape, seed, dtype, sign):
    limit, mask, walls = walled_image(shape, seed, dtype)
    is_kept = random_flags(np.random.default_rng(seed + 1), shape)
    start = np.where(is_kept, limit, (np.minimum, np.maximum)[sign < 0](limit, 60 - 50 * sign))
    start[mask] = 60 + 50 * sign  # beyond the limit, which must not matter there
    expected = sign * flooded(sign * start.astype(float), sign * limit.astype(float), walls)
    expected[walls] = limit[walls]
    images = [start, limit]
    if seed % 2:
        images[seed // 2 % 2] = np.ma.array(images[seed // 2 % 2], mask=mask)
    actual = dles_numba.reconstruction(
        *images, "dilation" if sign > 0 else "erosion", channel_axis=None
    )
    np.testing.assert_array_equal(np.ma.getdata(actual), expected)
    assert_identical(np.ma.getmaskarray(actual), mask)


@pytest.mark.filterwarnings("ignore:h is no whole number")
@settings(max_examples=200)
@given(
    shapes,
    seeds,
    st.sampled_from(NUMBERS),
    st.sampled_from([1, -1]),
    st.sampled_from([5, 15, 12.5]),
)
def test_extrema_between_walls(shape, seed, dtype, sign, h):
    image, mask, walls = walled_image(shape, seed, dtype)
    values, expected = sign * image.astype(float), np.zeros(shape, np.uint8)
    for at in map(tuple, np.argwhere(~walls & (values > -INF))):
        labels = ndimage.label(~walls & (values >= values[at] - h), np.ones((3,) * len(shape)))[0]
        expected[at] = values[labels == labels[at]].max() == values[at]
    levels = np.unique(values[~walls])
    if len(levels) < 2 or levels[-1] - levels[0] < h:  # as in scikit-image, such an image has none
        expected[...] = 0
    find = dles_numba.h_maxima if sign > 0 else dles_numba.h_minima
    actual = find(np.ma.array(image, mask=mask) if seed % 2 else image, h)
    assert_identical(np.ma.getdata(actual), expected)
    assert_identical(np.ma.getmaskarray(actual), mask)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_walls_between_colors(dtype):
    limit = np.tile(picture("noise", (1, 1)), (1, 5, 1)).astype(dtype) // 2
    seed, mask = np.zeros_like(limit), np.zeros(limit.shape, bool)
    seed[0, 0], expected = limit[0, 0], limit.copy()
    expected[0, 3:], mask[0, 2, 1] = 0, True
    rebuild = lambda *pair: dles_numba.reconstruction(*pair, channel_axis=-1, reference=255)  # noqa: E731
    assert_masked(rebuild(seed, np.ma.array(limit, mask=mask)), expected, mask)
    if dtype == "f4":
        limit[mask] = expected[mask] = NAN
        assert_identical(rebuild(seed, limit), expected)


@pytest.mark.parametrize(
    ("name", "arguments", "options", "expected"),
    [
        ("reconstruction", ([[0, 5, NAN, 0, 1]], [[1, 5, NAN, 7, 2]]), {}, [[1, 5, NAN, 1, 1]]),
        ("reconstruction", ([5, NAN, 0], [5, 5, 5]), {}, [5, NAN, 0]),
        (
            "reconstruction",
            ([[0, 4, 0]], [[3, 5, 6]], "dilation", [[1, 1]], [0, 0]),
            {},
            [[0, 4, 4]],
        ),
        ("remove_small_objects", (np.bool_([[1, 1, 0, 1, 1, 1]]), 3), {}, [[0, 0, 0, 1, 1, 1]]),
        ("remove_small_objects", (np.bool_([1, 1, 0, 1]),), {"min_size": 2}, [1, 1, 0, 0]),
        ("remove_small_holes", (np.bool_([0, 0, 1, 0]),), {"area_threshold": 2}, [0, 0, 1, 1]),
        (
            "remove_small_objects",
            ([[2**40, 2**40, 0, 7]],),
            {"max_size": 1},
            [[2**40, 2**40, 0, 0]],
        ),
        ("isotropic_dilation", (np.zeros((20, 20), bool), 10), {}, np.zeros((20, 20))),
        ("isotropic_erosion", (np.ones((20, 20), bool), 10), {}, np.ones((20, 20))),
        ("h_maxima", (np.int16([[-30000, 30000, -30000]]), 10), {}, [[0, 1, 0]]),
        ("h_maxima", ([2**62, 2**62 + 1, 2**62], 1), {}, [0, 1, 0]),
        ("h_minima", ([INF, 1, 2, -INF], 1), {}, [0, 1, 0, 1]),
    ],
)
def test_where_scikit_image_is_wrong(name, arguments, options, expected):
    np.testing.assert_array_equal(getattr(dles_numba, name)(*arguments, **options), expected)


def test_a_repetition_that_never_settles_is_refused():
    with pytest.raises(ValueError, match="changes forever"):
        dles_numba.binary_dilation(np.bool_([1, 0, 0]), [(np.array([1, 0, 1]), 0)])


class Subclass(np.ndarray):
    pass


@pytest.mark.parametrize("name", [*BINARY_CALLS, "h_maxima", "h_minima", "reconstruction"])
def test_every_kind_of_array_and_no_call_is_passed_on(monkeypatch, name):
    function = getattr(dles_numba, name)
    monkeypatch.setattr(skimage.morphology, name, function)  # as programs do to speed up others
    image = picture("patches", (9, 9))[..., 0].astype(np.int16) // 85
    image = image > 1 if name in BINARY_CALLS else image

    def call(array):
        arguments = [array] if name == "reconstruction" else BINARY_CALLS.get(name, (1,))
        return function(array, *arguments)

    expected = call(image)
    swapped = image.astype(image.dtype.newbyteorder())
    for other in (
        da.from_array(image, 4),
        xarray.DataArray(image),
        image.view(Subclass),
        swapped,
        image.tolist(),
    ):
        assert type(actual := call(other)) is np.ndarray
        assert_identical(actual, expected)
    masked = np.ma.array(image, mask=np.eye(9))
    assert_masked(call(da.from_array(masked, 4)), call(masked).data, masked.mask)
    assert_identical(call(image[..., np.newaxis])[..., 0], expected)
    assert (call(image[:0]).shape, call(image[0, 0]).shape) == ((0, 9), ())


@pytest.mark.parametrize("shape", [(4, 5, 1), (4, 1, 5), (1, 4, 5), (4, 1, 1), (1, 4, 1), (4, 1)])
@pytest.mark.parametrize("dtype", [int, bool])
def test_label_numbers_as_scikit_image_beside_an_axis_of_one(shape, dtype):
    image = np.random.default_rng(1).integers(0, 4, shape).astype(dtype)
    assert np.array_equal(dles_numba.label(image), skimage.measure.label(image))

"""The further functions give the installed scikit-image's results, warnings and errors."""

import copy
import inspect
import math
import tracemalloc
import warnings

import numpy as np
import pytest
import skimage
from hypothesis import given, settings, strategies as st
from samples import assert_identical, photograph, random_footprint, seeds
from scipy import ndimage
from skimage import morphology

import dles_numba
from dles_numba._engine.regions import reconstruction as flooding
from dles_numba._engine.regions.distances import squared_distances
from dles_numba._operators import binary

pytestmark = pytest.mark.filterwarnings("ignore:.*is deprecated:FutureWarning")
IS_0_26 = skimage.__version__.startswith("0.26")
STEPS = st.sampled_from(["dilation", "erosion", "opening", "closing"])
shapes = st.lists(st.integers(1, 7), max_size=3).flatmap(
    lambda front: st.integers(1, 110 // (len(front) + 1)).map(lambda n: (*front, n))
)
DTYPES = ["?", "u1", "i1", "u2", ">i2", "i4", "i8", "u8", "f2", "f4", "f8"]


def outcome(module, name, arguments, options):
    arguments, options = copy.deepcopy((arguments, options))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = getattr(module, name)(*arguments, **options)
        except (ValueError, TypeError, OverflowError) as error:
            return next(
                kind for kind in (ValueError, TypeError, OverflowError) if isinstance(error, kind)
            ), set()
    assert options.get("out", result) is result
    return result, {each.category for each in caught} & {UserWarning, FutureWarning}


def check(name, *arguments, theirs=None, **options):
    """`theirs` are arguments that mean the same, for a call that scikit-image gets wrong."""
    as_gray = {"channel_axis": None} if name == "reconstruction" else {}
    ours, our_warnings = outcome(dles_numba, name, arguments, options | as_gray)
    theirs, their_warnings = outcome(morphology, name, theirs or arguments, options)
    assert our_warnings == their_warnings
    if isinstance(theirs, type):
        assert ours is theirs
    else:
        assert_identical(ours, theirs)


def objects(shape, seed):
    rng = np.random.default_rng(seed)
    return rng.random(shape) < rng.choice([0, 0.02, 0.3, 0.6, 0.9, 0.98, 1])


def values(shape, seed, dtype):
    rng = np.random.default_rng(seed)
    levels = rng.integers(-3, 4, shape) * rng.choice([1, 40])
    return (
        (levels + rng.random(shape) * (seed % 2)).astype(dtype)
        if "f" in dtype
        else (levels > 0 if dtype == "?" else levels.astype(dtype))
    )


def neighbors(ndim, seed):
    rng = np.random.default_rng(seed)
    return (
        random_footprint(rng, rng.choice([1, 3, 3, 5], ndim), rng.choice([0.3, 0.7]))
        if seed % 3
        else None
    )


@pytest.mark.parametrize("name", sorted(set(dles_numba.__all__) & set(dir(morphology))))
def test_signatures(name):
    ours, theirs = (
        inspect.signature(getattr(each, name)).parameters.values()
        for each in (dles_numba, morphology)
    )
    # scikit-image 0.27 lowers this default. Ours stays, for the programs that rely on it.
    kept = {"max_size": 64}
    assert [(p.name, p.kind, p.default) for p in ours][: len(theirs)] == [
        (p.name, p.kind, kept.get(p.name, p.default)) for p in theirs
    ]


@settings(max_examples=300)
@given(
    STEPS,
    shapes,
    seeds,
    st.sampled_from(["ignore", "min", "max"]),
    st.sampled_from(["?", "?", "u1", "f4"]),
)
def test_binary(name, shape, seed, mode, dtype):
    rng = np.random.default_rng(seed)
    parts = [
        (random_footprint(rng, rng.integers(1, 5, len(shape)), 0.5), int(rng.integers(1, 4)))
        for _ in range(2)
    ]
    footprint = [None, parts[0][0], parts][seed % 3]
    out = {"out": np.empty(shape, dtype)} if seed % 5 == 0 else {}
    image = objects(shape, seed).astype(dtype)
    if footprint is parts and min(shape) < 5:  # SciPy overruns memory when it repeats those
        footprint = [(cells, 1) for cells, count in parts for _ in range(count)]
        ours = getattr(dles_numba, f"binary_{name}")
        assert_identical(ours(image, parts, mode=mode), ours(image, footprint, mode=mode))
    check(f"binary_{name}", image, footprint, mode=mode, **out)


@pytest.mark.parametrize("footprint", [np.zeros((3, 3)), [(np.ones((2, 3)), 0)], [[1, 1]], 3])
@pytest.mark.parametrize("name", ["binary_dilation", "binary_opening"])
def test_rare_binary_calls(name, footprint):
    check(name, np.eye(6, dtype=bool), footprint)
    check(name, np.eye(6, dtype=bool), mode="reflect")


@pytest.mark.parametrize("most_runs", [0, 600])
@settings(max_examples=200)
@given(STEPS, shapes, seeds, st.sampled_from([0, 0.5, 1, 2**0.5, 2, 2.5, 5, 13, 1000]), st.data())
def test_isotropic(tune, most_runs, name, shape, seed, radius, data):
    tune(MOST_BALL_RUNS=most_runs)
    binary._cached_ball.cache_clear()
    step = st.sampled_from([0.1, 0.3, 0.5, 1, 2, 1.7])
    spacing = data.draw(st.none() | step | st.tuples(*[step] * len(shape)))
    out = {"out": np.empty(shape, bool)} if seed % 5 == 0 else {}
    expected = image = objects(shape, seed)
    for step in {"opening": ["erosion", "dilation"], "closing": ["dilation", "erosion"]}.get(
        name, [name]
    ):
        # Where nothing can spread, scikit-image measures to a pixel outside the first corner.
        if expected.any() if step == "dilation" else not expected.all():
            expected = getattr(morphology, f"isotropic_{step}")(expected, radius, spacing=spacing)
    actual = getattr(dles_numba, f"isotropic_{name}")(image, radius, spacing=spacing, **out)
    assert_identical(actual, expected)
    assert out.get("out", actual) is actual


@pytest.mark.parametrize("spacing", [(0.1, 0.65), (0.65, 0.1), (0.1, 0.1), (0.3, 0.1, 0.7)])
def test_distances_are_rounded_as_scipys(spacing):
    for density in (0.002, 0.05):
        image = (
            np.random.default_rng(0).random((300, 300) if len(spacing) < 3 else (40,) * 3) < density
        )
        assert_identical(
            np.sqrt(squared_distances(image, spacing)),
            ndimage.distance_transform_edt(~image, spacing),
        )
        for radius in (0.5, 1.3, 2.1, 2.6, 3.9):
            check("isotropic_dilation", image, radius, spacing=spacing)


@pytest.mark.parametrize("radius", [3, 40, 400])
def test_small_and_large_balls(radius):
    check("isotropic_dilation", photograph()[..., 0] > 240, radius, spacing=(1, 0.5))
    check("isotropic_erosion", photograph()[..., 0] < 254, radius, spacing=(1, 0.5))


@pytest.mark.parametrize("radius", [-1, np.nan, np.inf, np.ones((5, 5))])
def test_rare_radii(radius):
    check("isotropic_dilation", np.eye(5), radius)


@pytest.mark.parametrize("dtype", DTYPES)
@given(
    shapes,
    seeds,
    st.booleans(),
    st.sampled_from([None, None, "u1", "f4", "f8"]),
    st.sampled_from([0, 2]),
)
def test_reconstruction(monkeypatch, dtype, shape, seed, erodes, seed_dtype, sweeps):
    monkeypatch.setattr(flooding, "_SWEEP_PAIRS", sweeps)
    monkeypatch.setattr(flooding, "_FIRST_QUEUE", 40)
    mask = values(shape, seed, dtype)
    start = np.where(objects(shape, seed + 1), mask.max() if erodes else mask.min(), mask).astype(
        seed_dtype or dtype
    )
    check(
        "reconstruction",
        start,
        mask,
        "erosion" if erodes else "dilation",
        neighbors(len(shape), seed),
    )


def spiral(side):
    """A path of width 1 that winds inwards."""
    rows, columns = np.indices((side, side))
    ring = np.minimum.reduce([rows, columns, side - 1 - rows, side - 1 - columns])
    return (ring % 2 == 0) ^ (rows == columns + 1) & (rows < side // 2)


def test_reconstruction_follows_a_spiral_and_a_photograph():
    for mask in (spiral(101) * photograph()[:101, :101, 0], photograph()[..., 1]):
        seed = np.zeros_like(mask)
        seed[0, 0] = mask[0, 0]
        check("reconstruction", seed, mask)


def test_reconstruction_needs_few_bytes_a_pixel():
    mask = np.tile(photograph()[..., 1], (2, 2))
    seed = dles_numba.erosion(mask, dles_numba.disk(8))
    dles_numba.reconstruction(seed[:9], mask[:9])
    tracemalloc.start()
    result = dles_numba.reconstruction(seed, mask)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - result.nbytes < 4 * mask.size


def test_rare_reconstructions():
    seed, mask = np.array([0, 4, 0, 0, 0]), np.array([3, 5, 6, 1, 7])
    check("reconstruction", seed, mask, footprint=np.ones(2), offset=np.array([0]))
    check("reconstruction", seed, mask, footprint=np.ones(2))
    check("reconstruction", seed, mask, "opening")
    check("reconstruction", mask, seed)


@pytest.mark.parametrize("dtype", DTYPES)
@given(
    st.sampled_from(["h_maxima", "h_minima"]),
    shapes,
    seeds,
    st.sampled_from([0, 1, 2, 40, 41.0, 0.5, 300, np.int64(3), np.float32(2), np.float64(0.7)]),
)
def test_extrema(dtype, name, shape, seed, h):
    image, footprint = values(shape, seed, dtype), neighbors(len(shape), seed)
    if image.dtype.kind == "i" and image.itemsize == 1:  # its range overflows in scikit-image
        theirs = image.astype("i2") if h % 1 else (image.astype(int) + 128).astype("u1")
        check(name, image, h, footprint, theirs=(theirs, h, footprint))
    elif image.dtype == np.uint64 and image.max() > 2**53:  # it would round these to float64
        near = image.astype("u2")  # each value keeps its distance from the nearer end of the range
        check(name, image, h, footprint, theirs=(image if h % 1 else near, h, footprint))
    else:
        check(name, image, h, footprint)


@pytest.mark.parametrize("name", ["h_maxima", "h_minima"])
def test_extrema_of_a_photograph(name):
    for scale in (np.uint8(1), np.float32(1 / 255)):
        check(name, photograph()[:99, :99, 0] * scale, 10 * scale)


@settings(max_examples=400)
@given(
    st.sampled_from(["objects", "holes"]),
    shapes,
    seeds,
    st.integers(0, 5),
    st.sampled_from([0, 1, 2, 2.5, 7, 64]),
)
def test_small_components(kind, shape, seed, connectivity, size):
    image = objects(shape, seed)
    image = np.asfortranarray(image) if seed % 7 == 0 else image
    out = {"out": np.empty_like(image)} if seed % 2 else {}
    if seed % 3:
        check(f"remove_small_{kind}", image, connectivity=connectivity, max_size=size, **out)
    else:
        # scikit-image 0.26 alone takes the old argument for `max_size`.
        meant = image, math.ceil(size) - (1 if IS_0_26 else 0), connectivity
        check(f"remove_small_{kind}", image, size, connectivity, theirs=meant, **out)


@given(
    st.sampled_from(["objects", "holes"]),
    shapes,
    seeds,
    st.sampled_from(["u1", "i1", ">u2", "i4", "i8", "u8", "f4"]),
    st.integers(0, 20),
)
def test_small_labels(kind, shape, seed, dtype, size):
    labels = np.random.default_rng(seed).integers(-(seed % 5 == 0), 2 + seed % 9, shape)
    check(
        f"remove_small_{kind}", labels.repeat(1 + 20 * (seed % 2), -1).astype(dtype), max_size=size
    )


def test_small_objects_in_place():
    image = photograph()[..., 0] > 128
    expected = morphology.remove_small_objects(image, max_size=64)
    assert dles_numba.remove_small_objects(image, out=image) is image
    assert_identical(image, expected)
    check("remove_small_objects", image, 3, max_size=4)

"""DLES equals the reference bit for bit, and has the properties that the ordering promises."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
import reference
from hypothesis import given, settings, strategies as st
from samples import (
    CONTENTS,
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
from skimage import morphology, transform, util

import dles_numba
from dles_numba._engine import dles_pipeline, running, thresholds
from dles_numba._engine.shortlisting import prunes
from dles_numba._engine.window import Window
from dles_numba._jit import threads
from dles_numba._kernels.definition.eigen import Eigen
from dles_numba._kernels.dles import champion_keys
from dles_numba._kernels.dles.screen import Planes

distances, modes = st.sampled_from(DISTANCES), st.sampled_from(MODES)
BOX = np.ones((3, 3))


def check(operator, image, footprint, **options):
    options["alpha"] = either_alpha(image)
    actual = getattr(dles_numba, operator)(image, footprint, **options)
    assert_identical(actual, getattr(reference, operator)(image, footprint, **options))


@pytest.mark.parametrize("distance", DISTANCES)
@given(st.sampled_from(OPERATORS), pictures(), footprints(), modes)
def test_equals_reference(algorithm, distance, operator, image, footprint, mode):
    check(operator, image, footprint, mode=mode, cval=85, distance=distance)


@pytest.mark.parametrize("dtype", ["i1", "u2", ">i2", "i4", "u8", "f2", "f4", ">f8"])
@settings(max_examples=25)
@given(st.sampled_from(OPERATORS), pictures(most=6), footprints(), modes, distances)
def test_equals_reference_in_other_dtypes(
    algorithm, dtype, operator, image, footprint, mode, distance
):
    check(operator, as_dtype(image, dtype), footprint, mode=mode, cval=1, distance=distance)


@settings(max_examples=25)
@given(pictures(3, most=4), st.integers(1, 3).flatmap(lambda n: footprints(n, most=3)), modes)
def test_volumes_and_batches(algorithm, image, footprint, mode):
    check("closing", image, footprint, mode=mode)


@settings(max_examples=25)
@given(pictures(most=4), footprints(least=8, most=21), modes, distances)
def test_footprints_larger_than_the_image(image, footprint, mode, distance):
    check("dilation", image, footprint, mode=mode, distance=distance)


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("footprint", [morphology.disk(4), np.ones((12, 11))], ids=["disk", "box"])
def test_crops_of_photographs(footprint, distance):
    check("erosion", photograph()[330:354, 130:166], footprint, distance=distance)


@pytest.mark.parametrize("distance", DISTANCES)
@settings(max_examples=20)
@given(seeds, st.sampled_from(["u2", "f4", "f8"]), st.sampled_from([1, 0.001, 1e-6]))
def test_values_that_use_all_their_bits(algorithm, distance, seed, dtype, spread):
    rng = np.random.default_rng(seed)
    values = (rng.random(3) + spread * rng.random((5, 18, 3))) / 2
    image = (values * (65535 if dtype == "u2" else 1)).astype(dtype)
    check("closing", image, BOX, distance=distance)


@pytest.mark.parametrize("distance", DISTANCES)
@given(pictures(most=5), seeds, modes, st.sampled_from(OPERATORS))
@settings(max_examples=25)
def test_pixels_with_nan_are_missing(algorithm, distance, image, seed, mode, operator):
    image = as_dtype(image, "f4")
    image[np.random.default_rng(seed).random(image.shape) < 0.25] = np.nan
    check(operator, image, [[1, 0, 0, 1]], mode=mode, distance=distance)


@pytest.mark.parametrize("distance", DISTANCES)
def test_extreme_values_side_by_side(algorithm, distance):
    image = picture("palette", (6, 20)).astype(float)
    image *= 2.0 ** np.random.default_rng(0).choice([-900, -40, 0, 1010], (6, 20, 1))
    check("dilation", image, [[1, 1]], distance=distance)
    check("erosion", image, BOX, distance=distance)


@pytest.mark.parametrize("operator", ["dilation", "erosion"])
def test_64_bit_integers_are_exact(algorithm, operator):
    image = picture("near gray", (6, 20)).astype(np.int64) + 2**62
    image[0, 0] -= 2**63 - 1
    check(operator, image, BOX)


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_the_screen_never_overrules_float64(algorithm, distance, dtype, tune, monkeypatch):
    """On many more windows than the reference could do: a huge margin sends all to float64."""
    smooth = transform.rescale(photograph()[300:364, 100:164], 6, order=3, channel_axis=-1)
    parts = [picture(name, (48, 384), 1) / 255 for name in CONTENTS]
    image = np.concatenate([smooth, photograph()[:, :384] / 255, *parts])
    image = {"u1": util.img_as_ubyte, "u2": util.img_as_uint, "f4": np.float32}[dtype](image)
    screened = dles_numba.dilation(image, np.ones((4, 5)), distance=distance)

    def unsure_planes(*fields):
        planes = Planes(*fields)
        gauge = planes.gauge._replace(is_whole=np.zeros(1, np.int64))
        return planes._replace(gauge=gauge, largest_weight=1e9)

    monkeypatch.setattr(dles_pipeline, "Planes", unsure_planes)
    tune(PRUNE_FROM_TAPS=10**9)
    assert_identical(screened, dles_numba.dilation(image, np.ones((4, 5)), distance=distance))


@given(pictures(), footprints(), distances)
def test_no_false_colors(image, footprint, distance):
    result = dles_numba.dilation(image, footprint, mode="wrap", distance=distance)
    offsets = [offset for offset, _ in reference.cells(footprint, None, 2, False)]
    windows = np.array([np.roll(image, np.negative(offset), (0, 1)) for offset in offsets])
    assert (windows == result).all(axis=-1).any(axis=0).all()


@given(pictures(most=20), footprints(most=12), distances)
def test_erosion_is_the_dual_of_dilation(image, footprint, distance):
    dual = ~dles_numba.dilation(~image, footprint, distance=distance)
    assert_identical(dles_numba.erosion(image, footprint, distance=distance), dual)


@given(pictures(most=20), footprints(most=9), distances, modes, st.sampled_from(OPERATORS[:4]))
def test_gray_stored_as_rgb_gives_the_gray_result(image, footprint, distance, mode, operator):
    gray = np.pad(image[..., 0], 5)
    expected = getattr(morphology, operator)(gray, footprint, mode=mode)
    actual = getattr(dles_numba, operator)(
        np.dstack([gray] * 3), footprint, mode=mode, distance=distance
    )
    assert_identical(actual, np.dstack([expected] * 3))


@pytest.mark.parametrize(
    "convert",
    [
        util.img_as_uint,
        util.img_as_float32,
        util.img_as_float64,
        np.int64,
        np.float32,
        np.float64,
        np.float16,
        lambda image: image / 255,
        lambda image: image * 2.0**200,
        lambda image: image - 1000.0,
    ],
)
@pytest.mark.parametrize("distance", DISTANCES)
def test_same_picture_in_every_dtype(algorithm, convert, distance):
    image = np.concatenate([picture(name, (20, 60)) for name in CONTENTS])
    expected = convert(dles_numba.closing(image, BOX, distance=distance))
    assert_identical(dles_numba.closing(convert(image), BOX, distance=distance), expected)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("footprint", [BOX, morphology.disk(6)], ids=["small", "large"])
def test_same_result_for_any_tiles_and_threads(tune, mode, footprint):
    image = util.img_as_float32(photograph()[200:330, 100:300])
    expected = dles_numba.opening(image, footprint, mode=mode)
    for pixels in (64, 1000, 10**6):
        tune(COLOR_TILE_PIXELS=pixels, LIGHT_TILE_PIXELS=pixels)
        assert_identical(dles_numba.opening(image, footprint, mode=mode), expected)
    count = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        assert_identical(dles_numba.opening(image, footprint, mode=mode), expected)
    finally:
        numba.set_num_threads(count)


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("footprint", [np.ones((31, 67)), morphology.disk(9)], ids=["box", "disk"])
def test_pruning_equals_scanning_on_large_windows(tune, monkeypatch, distance, footprint):
    monkeypatch.setattr(running, "guess_codes", lambda image, mask: ())
    image = np.concatenate([picture(name, (40, 150), alpha=True) for name in CONTENTS])
    pruned = dles_numba.dilation(image, footprint, distance=distance, mode="ignore")
    tune(PRUNE_FROM_TAPS=10**9)
    assert_identical(
        pruned, dles_numba.dilation(image, footprint, distance=distance, mode="ignore")
    )


@pytest.mark.parametrize("garbage", [0, -1, 0x7F80_0000_7F80_0000, 0x7FF0_0000_0000_0000])
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_what_the_scratch_held_before_does_not_matter(algorithm, monkeypatch, garbage, dtype):
    dirty = SimpleNamespace(**{**vars(np), "empty": lambda shape, _: np.full(shape, garbage)})
    monkeypatch.setattr(threads, "np", dirty)
    image = as_dtype(picture("palette", (4, 5), alpha=True), dtype)
    for footprint in ([0, 0, 0, 1], np.ones((6, 7))):
        check("closing", image, footprint, mode="constant", cval=1)


@pytest.mark.parametrize("is_in_bytes", [False, True])
def test_every_8_bit_hue_is_recovered_from_its_short_form(is_in_bytes):
    chroma, arc = np.ogrid[1:256, : 6 * 255]
    chroma, arc = (
        np.broadcast_to(each, (255, 6 * 255))[arc < 6 * chroma] for each in (chroma, arc)
    )
    short = np.float32(arc) / np.float32(chroma)
    if is_in_bytes:
        packed = champion_keys.as_bytes(Eigen(chroma, 0, short))
        short = champion_keys.as_eigen.bodies[champion_keys.ByteEigen](packed).hue
    assert len(np.unique(short)) == len(np.unique(arc / chroma))
    denominator = champion_keys.hue_denominators()[(short * 2**16).astype(int)]
    assert_identical(np.rint(np.float64(short) * denominator) / denominator, arc / chroma)


@pytest.mark.parametrize("most_bits", [0, 24])
def test_guesses_in_32_and_in_64_bits(tune, most_bits):
    tune(MOST_PLACE_BITS_IN_32=(most_bits, most_bits))
    check("dilation", picture("photograph", (12, 40)), np.ones((9, 9)), distance="polar")


def test_only_large_dense_footprints_are_pruned():
    windows = map(Window.centered, [np.ones((9, 9), bool), np.ones((4, 4), bool), np.eye(201) > 0])
    assert [prunes(each, thresholds.PRUNE_FROM_TAPS) for each in windows] == [True, False, False]


@pytest.mark.parametrize(
    "sequence",
    [
        morphology.disk(4, decomposition="sequence"),
        morphology.footprint_rectangle((5, 7), decomposition="separable"),
        morphology.diamond(3, decomposition="sequence"),
    ],
)
def test_a_sequence_is_composed_into_one_window(sequence):
    image = photograph()[300:340, 120:170]
    whole = morphology.footprint_from_sequence(sequence)
    assert_identical(dles_numba.closing(image, sequence), dles_numba.closing(image, whole))


def test_an_asymmetric_sequence_adds_its_offsets():
    image = picture("noise", (5, 20))
    sequence = [(np.array([[1, 1, 0]]), 2), (np.array([[0], [1]]), 1)]
    whole = [[0] * 5, [0] * 5, [1, 1, 1, 0, 0]]
    assert_identical(dles_numba.opening(image, sequence), dles_numba.opening(image, whole))


def test_boolean_colors():
    image = picture("noise", (9, 20)) > 128
    expected = dles_numba.closing(image * np.uint8(255), BOX, mode="constant", cval=255) > 0
    assert_identical(dles_numba.closing(image, BOX, mode="constant", cval=1), expected)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_1h_prunes_rightly_where_the_supremum_is_gray(tune, dtype):
    parts = [photograph()[300:380, :150], picture("ramp", (40, 150)), picture("palette", (40, 150))]
    image = as_dtype(np.concatenate(parts) * np.uint8([1, 1, 0]), dtype)
    pruned = dles_numba.dilation(image, np.ones((21, 21)), distance="1h", mode="ignore")
    tune(PRUNE_FROM_TAPS=10**9)
    assert_identical(
        pruned, dles_numba.dilation(image, np.ones((21, 21)), distance="1h", mode="ignore")
    )

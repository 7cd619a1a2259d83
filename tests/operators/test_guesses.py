"""What is guessed, and what is refused with advice."""

import mmap
import re

import numpy as np
import pytest
from samples import GREEN, OPERATORS, RED, assert_identical, picture
from skimage import morphology

import dles_numba
from dles_numba import color
from dles_numba._engine import planning

PAIR, BOX = np.uint8([[RED, GREEN]]), np.ones((3, 3))


@pytest.mark.parametrize("columns", [3, 4])
@pytest.mark.parametrize("name", OPERATORS)
def test_a_boolean_volume_is_never_guessed_to_be_color(name, columns):
    for volume in (
        np.ones((5, 5, columns), bool),
        np.random.default_rng(0).random((6, 5, columns)) < 0.7,
    ):
        assert_identical(getattr(dles_numba, name)(volume), getattr(morphology, name)(volume))


def test_boolean_colors_can_be_asked_for():
    for options in ({"method": "dles"}, {"channel_axis": -1}, {"footprint": BOX}):
        assert (dles_numba.dilation(PAIR > 0, **options) == [True, False, False]).all()


@pytest.mark.parametrize("bands", [1, 2, 7])
def test_each_advice_gives_the_right_result(bands):
    image = np.random.default_rng(0).integers(256, size=(8, 9, bands), dtype=np.uint8)
    with pytest.raises(ValueError, match="more axes") as caught:
        dles_numba.dilation(image, BOX)
    for meaning, axis in (("bands", 2), ("stack", 0)):
        advice = re.search(f"{meaning}.*?, pass ([^;]*)", str(caught.value))[1]
        expected = np.stack(
            [morphology.dilation(p, BOX) for p in np.moveaxis(image, axis, 0)], axis
        )
        assert_identical(dles_numba.dilation(image, BOX, **eval(f"dict({advice})")), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "dles"},
        {"distance": "mhyab"},
        {"method": "reference", "reference": RED},
        {"channel_axis": -1},
    ],
)
def test_a_color_option_makes_a_footprint_of_three_axes_color(options):
    assert dles_numba.dilation(PAIR, np.ones((1, 3, 1)), **options).tolist() == [[list(RED)] * 2]


def test_without_a_color_option_it_is_scikit_images():
    footprint = np.ones((1, 3, 1))
    assert_identical(dles_numba.dilation(PAIR, footprint), morphology.dilation(PAIR, footprint))


def test_a_color_option_with_a_footprint_across_the_channels_is_refused():
    ball = morphology.ball(1)
    with pytest.raises(ValueError, match="channel_axis=None"):
        dles_numba.dilation(PAIR, ball, method="dles")
    volume = dles_numba.dilation(PAIR, ball, method="dles", channel_axis=None)
    assert_identical(volume, morphology.dilation(PAIR, ball))


@pytest.mark.parametrize(("dtype", "out"), [("u8", "i8"), ("i8", "u8"), ("u1", "i1"), ("i2", "u1")])
def test_a_difference_saturates_into_any_integer_out(dtype, out):
    top = np.iinfo(dtype).max
    result = dles_numba.white_tophat(np.array([0, top, 0, 5, 0], dtype), out=np.empty(5, out))
    assert result.tolist() == [0, min(top, np.iinfo(out).max), 0, 5, 0]


@pytest.mark.parametrize("name", ["dilation", "white_tophat", "gradient", "toggle_contrast"])
@pytest.mark.parametrize("kind", ["memmap", "mmap"])
def test_one_file_mapped_as_image_and_as_out(tmp_path, tune, name, kind):
    tune(GRAY_TILE_BYTES=500)
    image, path = picture("noise", (90, 90))[..., 0], tmp_path / "image"
    image.tofile(path)
    with path.open("r+b") as file:
        first, second = (
            np.memmap(path, "u1", "r+", shape=image.shape)
            if kind == "memmap"
            else np.frombuffer(mmap.mmap(file.fileno(), 0), "u1").reshape(image.shape)
            for _ in range(2)
        )
    function = getattr(dles_numba, name)
    assert_identical(np.array(function(first, BOX, second)), function(image, BOX))


def test_small_images_of_many_shapes_share_few_pipelines(monkeypatch):
    built, build = [], planning.gray_pipeline
    monkeypatch.setattr(planning, "gray_pipeline", lambda each: built.append(each) or build(each))
    planning.forget_plans()
    rng = np.random.default_rng(0)
    for shape in rng.integers(10, 61, (500, 2)):
        region = rng.random(shape) < 0.8
        assert_identical(dles_numba.erosion(region), morphology.erosion(region))
    assert 0 < len(built) < 60


def test_the_papers_spelling_of_the_distances():
    image = picture("noise", (9, 9))
    for name in ("mHyAB", "1H"):
        assert_identical(
            dles_numba.dilation(image, distance=name),
            dles_numba.dilation(image, distance=name.lower()),
        )
        assert color.distance(*PAIR[0], name) == color.distance(*PAIR[0], name.lower())


@pytest.mark.parametrize(("dtype", "scale"), [("u1", 1), ("u2", 257), ("f4", 1 / 255)])
def test_a_hex_color_is_scaled_to_the_dtype(dtype, scale):
    result = dles_numba.dilation(np.zeros((1, 1, 3), dtype), mode="constant", cval="#785032")
    assert_identical(result[0, 0], (np.array([120, 80, 50]) * scale).astype(dtype))

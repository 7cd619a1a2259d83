"""With no option given, a call gives the right result, or is refused with the cause."""

import dask.array as da
import numpy as np
import pytest
import skimage.morphology
from PIL import Image
from samples import assert_identical, picture
from scipy import ndimage

import dles_numba

BOX = np.ones((3, 3))
BY_SIZE = ["area_opening", "area_closing", "diameter_opening", "diameter_closing"]


@pytest.fixture
def speck():
    image = np.full((5, 5, 3), (200, 0, 0), np.uint8)
    image[2, 2] = 200, 200, 0
    return image


@pytest.mark.parametrize("name", ["area_opening", "diameter_opening"])
def test_a_colored_speck_goes(speck, name):
    assert (getattr(dles_numba, name)(speck, 2) == (200, 0, 0)).all()


@pytest.mark.parametrize("name", BY_SIZE)
def test_filters_by_size_know_color_as_dilation_does(name):
    ours, theirs = getattr(dles_numba, name), getattr(skimage.morphology, name)
    image = picture("photograph", (20, 24))
    assert_identical(ours(image, 5), ours(image, 5, channel_axis=-1))
    assert_identical(ours(image, 5, channel_axis=None), theirs(image, 5))
    assert_identical(ours(image > 99, 5), ours(image > 99, 5, channel_axis=None))
    with pytest.raises(ValueError, match="channel_axis=None"):
        ours(image, 5, 1, *dles_numba.max_tree(image))


def test_reconstruction_knows_color_as_dilation_does(speck):
    seed = np.zeros_like(speck)
    seed[0, 0] = speck[0, 0]
    for footprint in (None, BOX):
        result = dles_numba.reconstruction(seed, speck, footprint=footprint)
        assert_identical(result, np.full_like(speck, (200, 0, 0)))
    volume = skimage.morphology.reconstruction(seed, speck)
    assert_identical(dles_numba.reconstruction(seed, speck, channel_axis=None), volume)
    assert_identical(dles_numba.reconstruction(seed, speck, footprint=np.ones((3, 3, 3))), volume)


def test_accelerate_still_takes_a_color_image_for_a_volume(capfd):
    image = picture("photograph", (20, 24))

    def results():
        filtered = [getattr(skimage.morphology, name)(image, 5) for name in BY_SIZE]
        return np.stack([*filtered, skimage.morphology.reconstruction(image // 2, image)])

    expected = results()
    with dles_numba.accelerate(report=True, threshold=False):
        assert_identical(results(), expected)
    assert capfd.readouterr().err.count(" ours") == 5


@pytest.mark.parametrize(
    "call",
    [
        lambda image: dles_numba.closing(image, BOX, method="reference"),
        lambda image: dles_numba.area_opening(image, 5),
        lambda image: dles_numba.opening_by_reconstruction(image, BOX),
        lambda image: dles_numba.reconstruction(image // 2, image),
    ],
)
def test_white_is_the_largest_of_floats_that_exceed_1(call):
    image = picture("photograph", (20, 24))
    image[3, 3, 0] = 255
    assert_identical(call(image.astype("f4")), call(image).astype("f4"))


def test_what_is_masked_or_hidden_is_never_white():
    image = picture("photograph", (9, 9), alpha=True) / 254
    is_hidden = np.broadcast_to(image[..., 3:] == 0, image.shape)
    image[..., :3] = np.where(is_hidden, 255, image / 2)[..., :3]
    for each in (image, np.ma.array(image, mask=is_hidden)[..., :3]):
        expected = dles_numba.erosion(each, method="reference", reference=1)
        assert_identical(
            np.asarray(dles_numba.erosion(each, method="reference")), np.asarray(expected)
        )


def test_a_lazy_image_that_exceeds_1_needs_its_reference():
    image = picture("photograph", (20, 24)).astype(float)
    lazy = da.from_array(image, 10)
    with pytest.raises(ValueError, match="as reference"):
        dles_numba.dilation(lazy, method="reference").compute()
    expected = dles_numba.dilation(image / 255, method="reference")
    assert_identical(dles_numba.dilation(lazy / 255, method="reference").compute(), expected)


@pytest.mark.parametrize("mode", ["P", "PA", "LA", "RGBa", "RGBX", "CMYK", "YCbCr", "HSV", "LAB"])
@pytest.mark.parametrize("function", [dles_numba.dilation, dles_numba.area_opening])
def test_a_pillow_image_is_the_picture_that_it_shows(function, mode):
    has_alpha = mode in ("PA", "LA", "RGBa")
    image = Image.fromarray(picture("photograph", (20, 24), alpha=has_alpha)).convert(mode)
    shown = np.asarray(image.convert("RGBA" if has_alpha else "RGB"))
    assert_identical(function(image), function(shown))


def test_the_indices_of_a_palette_are_its_labels():
    image = Image.fromarray(picture("photograph", (20, 24))).quantize(5)
    for options in ({"method": "labels"}, {"channel_axis": None}):
        expected = dles_numba.dilation(np.asarray(image), **options)
        assert_identical(dles_numba.dilation(image, **options), expected)


@pytest.mark.parametrize("shape", [(4, 4, 30), (12, 12, 12), (2, 2, 2), (2, 30, 2)])
def test_an_object_of_even_thickness_keeps_a_skeleton(shape):
    body = np.pad(np.ones(shape, bool), 2)
    lines = dles_numba.skeletonize(body)
    assert ndimage.label(lines, np.ones((3, 3, 3)))[1] == 1
    assert not (lines > body).any()
    assert max(shape) - min(shape) <= lines.sum() <= max(shape)


def test_only_an_erased_object_differs_from_scikit_image(capfd):
    volume = np.zeros((9, 20, 34), bool)
    volume[2:6, 2:6, 2:32] = volume[2:7, 10:15, 2:32] = True
    ours, theirs = dles_numba.skeletonize(volume), skimage.morphology.skeletonize(volume)
    assert ours[:, :8].any() > theirs[:, :8].any()
    assert_identical(ours[:, 8:], theirs[:, 8:])
    with dles_numba.accelerate(report=True, threshold=False):
        assert_identical(skimage.morphology.skeletonize(volume), theirs)
    assert " ours" in capfd.readouterr().err


def test_the_hull_of_an_object_in_one_slice_is_flat():
    volume = np.zeros((3, 9, 9), bool)
    volume[1, 1:8, 1] = volume[1, 7, 1:8] = True
    expected = np.zeros_like(volume)
    expected[1] = dles_numba.convex_hull_image(volume[1])
    assert_identical(dles_numba.convex_hull_image(volume), expected)


def test_our_hull_can_take_the_place_of_scikit_images(monkeypatch):
    volume = np.random.default_rng(0).random((9, 10, 11)) < 0.02
    expected = skimage.morphology.convex_hull_image(volume)
    module = skimage.morphology.convex_hull
    monkeypatch.setattr(module, "convex_hull_image", dles_numba.convex_hull_image)
    assert_identical(module.convex_hull_image(volume), expected)


def test_flatten_background_needs_a_size_and_some_light():
    image = picture("photograph", (9, 9))
    with pytest.raises(ValueError, match="the size of the details"):
        dles_numba.flatten_background(image)
    for dark in (-1.0 - image, -1 - image[..., 0].astype(np.int16)):
        with pytest.raises(ValueError, match="negative"):
            dles_numba.flatten_background(dark, BOX)

"""Transparency and further bands in files."""

import numpy as np
import pytest
import tifffile
from converting import FOOTPRINT, RGB, RGBA, dilated, shown
from PIL import Image
from samples import assert_identical

import dles_numba


@pytest.mark.parametrize("suffix", [".png", ".tif", ".webp", ".bmp"])
@pytest.mark.parametrize("mode", ["LA", "RGBA"])
def test_alpha_travels_with_its_pixel(source, convert, mode, suffix):
    Image.fromarray(RGBA).convert(mode).save(source, "PNG")
    assert_identical(shown(convert(suffix)), dilated(shown(source)))


def test_associated_alpha_keeps_its_kind(source, convert):
    tifffile.imwrite(
        source, np.uint8([[(50, 20, 0, 85), (9, 9, 9, 255)]]), extrasamples=["assocalpha"]
    )
    with tifffile.TiffFile(convert(footprint=[[1]])) as tiff:
        assert tiff.pages[0].extrasamples == (tifffile.EXTRASAMPLE.ASSOCALPHA,)
    assert shown(convert(".png", [[1]])).tolist() == [[[150, 60, 0, 85], [9, 9, 9, 255]]]


def test_further_bands_are_gray(source, convert):
    image = np.dstack([RGB, RGB[::-1]])
    tifffile.imwrite(source, image, photometric="rgb", extrasamples=[0] * 3)
    expected = np.dstack([dilated(RGB), dilated(RGB[::-1], method="channelwise")])
    assert_identical(tifffile.imread(convert()), expected)


@pytest.mark.parametrize("alpha", ["carry", "mask", "band"])
@pytest.mark.parametrize("method", ["dles", "channelwise"])
def test_the_meaning_of_alpha(source, convert, method, alpha):
    Image.fromarray(RGBA).save(source, "PNG")
    assert_identical(
        shown(convert(".png", method=method, alpha=alpha)),
        dilated(RGBA, method=method, alpha=alpha),
    )


def test_gray_with_an_alpha_that_is_carried(source, convert):
    Image.fromarray(RGBA).convert("LA").save(source, "PNG")
    assert_identical(shown(convert(".png", alpha="carry")), dilated(shown(source), alpha="carry"))


@pytest.mark.parametrize("operator", ["gradient", "white_tophat", "black_tophat"])
def test_a_channelwise_difference_stays_opaque(source, convert, operator):
    Image.fromarray(RGB).convert("RGBA").save(source, "PNG")
    result = shown(convert(".png", operator=operator, method="channelwise"))
    assert (result[..., 3] == 255).all()
    assert_identical(
        result[..., :3], getattr(dles_numba, operator)(RGB, FOOTPRINT, method="channelwise")
    )


def test_an_unspecified_fourth_sample_is_a_band(source, convert):
    tifffile.imwrite(source, RGBA, photometric="rgb", extrasamples=[0])
    assert_identical(tifffile.imread(convert()), dilated(RGBA, alpha="band"))
    assert_identical(tifffile.imread(convert(alpha="shape")), dilated(RGBA, alpha="shape"))
    assert_identical(shown(convert(".png", notice="becomes alpha")), dilated(RGBA, alpha="band"))

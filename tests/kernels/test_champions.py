"""Champions give what the reference gives, and hand on the tiles that they cannot do."""

from unittest import mock

import numpy as np
import pytest
import reference
from hypothesis import given, settings, strategies as st
from samples import (
    CONTENTS,
    MODES,
    OPERATORS,
    as_dtype,
    assert_identical,
    either_alpha,
    footprints,
    photograph,
    picture,
    pictures,
)
from skimage import util

import dles_numba
from dles_numba._engine import planning, running
from dles_numba._engine.recipe import guess_codes

BOX = np.ones((3, 3))
NEVER_GIVE_UP = {"VECTORS_PER_WINDOW": 10**6, "LISTED_PER_WINDOW": 10**6}
MIXED = np.concatenate(
    [photograph()[280:400, :400], *(picture(name, (30, 400)) for name in CONTENTS)]
)


@pytest.fixture
def searches(monkeypatch):
    """Grows whenever a tile needs the search for any values."""
    built, build = [], planning._COLOR_PIPELINES["dles"]
    monkeypatch.setitem(
        planning._COLOR_PIPELINES, "dles", lambda each: built.append(1) or build(each)
    )
    planning.forget_plans()
    yield built
    planning.forget_plans()


def searched(image, footprint, **options):
    with mock.patch.object(running, "guess_codes", return_value=()):
        return dles_numba.closing(image, footprint, **options)


@pytest.mark.parametrize(
    ("dtype", "most_strips"),
    [("u1", 0), ("u1", 64), ("i1", 64), ("u2", 0), (">i2", 64), ("f4", 64)],
)
@settings(max_examples=50)
@given(st.sampled_from(OPERATORS[:4]), pictures(most=7), footprints(), st.sampled_from(MODES))
def test_equals_reference(tune, most_strips, dtype, name, image, footprint, mode):
    tune(MOST_STRIPS=most_strips, SHORT_PLANES_FROM_SOURCES=5)
    image, options = as_dtype(image, dtype), {"mode": mode, "cval": 1, "alpha": either_alpha(image)}
    assert_identical(
        getattr(dles_numba, name)(image, footprint, **options),
        getattr(reference, name)(image, footprint, **options),
    )


@pytest.mark.parametrize(
    "footprint",
    [BOX, dles_numba.disk(4), np.ones((5, 40)), dles_numba.disk(15), np.eye(64), np.ones((70, 1))],
    ids=["3x3", "disk", "three strips a row", "large", "sparse", "tall"],
)
@pytest.mark.parametrize("kind", ["8 bits", "alpha", "16 bits", "mask"])
def test_equals_the_search(searches, tune, footprint, kind):
    tune(**NEVER_GIVE_UP, MOST_STRIPS=16 if kind in ("8 bits", "mask") else 99)
    noise = picture("near gray", MIXED.shape[:2], alpha=True)
    image = {
        "8 bits": MIXED,
        "alpha": np.dstack([MIXED, noise[..., 3]]),
        "16 bits": MIXED * np.uint16(256) + noise[..., :3],
        "mask": np.ma.array(MIXED, mask=noise[..., [3, 3, 3]] == 0),
    }[kind]
    result = dles_numba.closing(image, footprint)
    assert not searches
    assert_identical(np.asarray(result), np.asarray(searched(image, footprint)))


def test_every_color_comes_back_from_its_key(searches):
    colors = np.arange(2**24, dtype="<u4").view(np.uint8).reshape(4096, 4096, 4)[..., :3].copy()
    assert np.array_equal(dles_numba.dilation(colors, [[1]]), colors)
    assert not searches


@pytest.mark.parametrize(
    ("convert", "bits"),
    [
        (util.img_as_uint, 8),
        (util.img_as_float32, 8),
        (lambda image: image / 255, 8),
        (np.int64, 8),
        (lambda image: image * np.int32(200), 16),
        (lambda image: np.float32(image) * 200 / 65535, 16),
    ],
)
def test_pictures_in_wider_dtypes(searches, convert, bits):
    image = convert(MIXED)
    assert guess_codes(image, None)[0].bits == bits
    assert_identical(dles_numba.closing(image, BOX), convert(dles_numba.closing(MIXED, BOX)))
    assert not searches


@pytest.mark.parametrize("value", [np.nan, -0.0, 0.123, 2.0, np.nextafter(np.float32(1), 0)])
def test_a_tile_with_another_value_goes_to_the_search(searches, tune, value):
    tune(LIGHT_TILE_PIXELS=2000)
    image = util.img_as_float32(MIXED)
    dles_numba.closing(image, BOX)
    assert not searches
    image[100:103, 200:203] = value
    result = dles_numba.closing(image, BOX)
    assert searches
    assert result.tobytes() == searched(image, BOX).tobytes()


@pytest.mark.parametrize("radius", [4, 12])
def test_a_tile_that_takes_too_long_goes_to_the_search(searches, tune, radius):
    tune(VECTORS_PER_WINDOW=0, LISTED_PER_WINDOW=0, LIGHT_TILE_PIXELS=2000)
    result = dles_numba.closing(MIXED, dles_numba.disk(radius))
    assert searches
    assert_identical(result, searched(MIXED, dles_numba.disk(radius)))


def test_a_window_that_must_start_over_with_a_shortlist_goes_to_the_search(
    searches, tune, monkeypatch
):
    """It takes distances within 1e-12 of each other, for which only 16 bits give examples."""
    image = MIXED * np.uint16(256) + picture("near gray", MIXED.shape[:2], alpha=True)[..., :3]
    tune(**NEVER_GIVE_UP, MOST_STRIPS=0)
    monkeypatch.setattr(planning, "suits_champions", lambda *_: True)
    result = dles_numba.closing(image, BOX)
    assert searches
    assert_identical(result, searched(image, BOX))


@pytest.mark.parametrize("footprint", [np.ones((31, 31)), dles_numba.disk(15)], ids=["box", "disk"])
def test_16_bits_with_few_colors_in_a_large_window(searches, tune, footprint):
    tune(**NEVER_GIVE_UP)
    deep = photograph()[:150, :200] * np.uint16(256) + picture("noise", (150, 200))
    patchy = deep[::6, ::6].repeat(6, 0).repeat(6, 1)
    result = dles_numba.erosion(patchy, footprint)
    assert not searches
    closed = dles_numba.closing(deep, footprint)
    assert searches
    tune(SHORT_PLANES_FROM_SOURCES=10**9, PRUNE_FROM_TAPS=10**9)
    assert_identical(closed, searched(deep, footprint))
    with mock.patch.object(running, "guess_codes", return_value=()):
        assert_identical(result, dles_numba.erosion(patchy, footprint))


def test_volumes_equal_the_search(searches):
    volume, ball = MIXED[:240].reshape(6, 40, 400, 3), dles_numba.ball(3)
    result = dles_numba.closing(volume, ball, channel_axis=-1)
    assert not searches
    assert_identical(result, searched(volume, ball, channel_axis=-1))


def test_other_floats_have_no_code():
    assert guess_codes(MIXED / 7, None) == ()

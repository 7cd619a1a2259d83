"""What scikit-image's connected filters lack: masks, NaN, colors, narrow images, refusals."""

import numpy as np
import pytest
import reference
import tifffile
from click.testing import CliRunner
from hypothesis import given, strategies as st
from PIL import Image
from samples import as_dtype, assert_identical, photograph, picture, pictures, seeds
from scipy import ndimage
from skimage import morphology as theirs

from dles_numba import morphology as ours
from dles_numba._cli import main
from dles_numba.files import process

GRAY = picture("patches", (20, 70))[..., 0] // 40 + picture("near gray", (20, 70))[..., 0] % 2
WALLS = picture("noise", GRAY.shape)[..., 0] < 60


def by_thresholds(ranks, least, is_present, measure=np.sum, connectivity=1):
    """For each pixel, the highest level at which its component is large enough, or else -1."""
    result, cells = (
        np.full(ranks.shape, -1),
        ndimage.generate_binary_structure(ranks.ndim, connectivity),
    )
    for level in np.unique(ranks):
        labels, count = ndimage.label((ranks >= level) & is_present, cells)
        for part in (labels == number for number in range(1, count + 1)):
            result[part] = level if measure(part) >= least else result[part]
    return result


def diameter(part):
    return np.ptp(np.nonzero(part), axis=1).max() + 1


@pytest.mark.parametrize("part_pixels", [50, 10**6])
@pytest.mark.parametrize(("name", "measure"), [("area", np.sum), ("diameter", diameter)])
def test_masked_pixels_and_nan_are_walls(tune, monkeypatch, name, measure, part_pixels):
    tune(TREE_PART_PIXELS=part_pixels)
    monkeypatch.setattr("dles_numba._engine.regions.max_tree._SEAMS_PER_PART", 0)
    opening, expected = (
        getattr(ours, f"{name}_opening"),
        by_thresholds(GRAY, 5, ~WALLS, measure).clip(0),
    )
    result = opening(np.ma.array(GRAY, mask=WALLS), 5)
    assert_identical(result.mask, WALLS)
    assert_identical(result.data, np.where(WALLS, GRAY, np.uint8(expected)))
    assert_identical(opening(np.where(WALLS, np.nan, GRAY), 5), np.where(WALLS, np.nan, expected))


@pytest.mark.parametrize("shape", [(1,), (2,), (1, 9), (9, 1), (9, 2), (2, 9), (3, 1, 2)])
def test_images_too_narrow_for_scikit_image(shape):
    image = np.random.default_rng(0).integers(4, size=shape)
    for connectivity in (1, len(shape)):
        expected = by_thresholds(image, 3, True, connectivity=connectivity).clip(0)
        assert_identical(ours.area_opening(image, 3, connectivity), expected)


def test_nothing_passes_through_a_mask():
    masked, box = np.ma.array(GRAY, mask=WALLS), np.ones((3, 3))
    apart = np.where(WALLS, -1, np.int16(GRAY))
    assert_identical(ours.label(masked, -1).data, theirs.label(apart, -1))
    seed = tuple(np.argwhere(~WALLS)[0])
    expected = theirs.flood(apart - 99 * WALLS, seed, tolerance=3)
    assert_identical(ours.flood(masked, seed, tolerance=3).data, expected)
    assert_identical(
        ours.flood_fill(masked, seed, 9, tolerance=3).data, np.where(expected, 9, GRAY)
    )
    assert not ours.flood(masked, tuple(np.argwhere(WALLS)[0]), tolerance=99).data.any()
    maxima = theirs.local_maxima(apart, box)
    assert_identical(ours.local_maxima(masked).data, maxima)
    assert_identical(ours.local_maxima(np.where(WALLS, np.nan, GRAY)), maxima)
    assert_identical(ours.max_tree_local_maxima(masked, 2).data > 0, maxima)
    parent, traverser = ours.max_tree(masked)
    assert_identical(parent.data[WALLS], np.flatnonzero(WALLS))
    assert_identical(
        ours.area_opening(masked, 4, 2, parent, traverser).data, ours.area_opening(masked, 4).data
    )


@pytest.mark.parametrize(
    "name", ["skeletonize", "thin", "medial_axis", "convex_hull_image", "convex_hull_object"]
)
def test_a_masked_pixel_is_background_to_shapes(name):
    options = {"rng": 0} if name == "medial_axis" else {}
    pillows = (np.uint8(GRAY > 2) * 255).view(bool)
    result = getattr(ours, name)(np.ma.array(pillows, mask=WALLS), **options)
    assert_identical(result.mask, WALLS)
    assert_identical(result.data, getattr(theirs, name)((GRAY > 2) & ~WALLS, **options))


def ranks_of(image, color):
    """Number the colors in the order that the reference's dilation follows."""
    colors, numbers = np.unique(image.reshape(-1, image.shape[-1]), axis=0, return_inverse=True)
    pairs = np.stack(np.broadcast_arrays(colors[:, None], colors[None]), 2).reshape(
        -1, 2, colors.shape[-1]
    )
    larger = reference.dilation(pairs, np.ones((1, 3)), method="reference", reference=color)[:, 0]
    wins = (larger == pairs[:, 0]).all(-1).reshape(len(colors), -1).sum(1) - 1
    return wins[numbers].reshape(image.shape[:-1]), colors[np.argsort(wins)]


@given(
    pictures(most=3), st.sampled_from(["u1", "u2", "f4"]), st.booleans(), st.integers(1, 5), seeds
)
def test_colors_follow_the_order_of_the_reference(image, dtype, closes, least, seed):
    image = as_dtype(image, dtype)
    color = image.reshape(-1, image.shape[-1])[seed % image[..., 0].size, :3].tolist()
    ranks, colors = ranks_of(image, color)
    ranks, colors = (len(colors) - 1 - ranks, colors[::-1]) if closes else (ranks, colors)
    for name, measure in (("area", np.sum), ("diameter", diameter)):
        function = getattr(ours, f"{name}_{'closing' if closes else 'opening'}")
        result = function(np.moveaxis(image, -1, 0), least, channel_axis=0, reference=color)
        assert_identical(
            np.moveaxis(result, 0, -1), colors[by_thresholds(ranks, least, True, measure).clip(0)]
        )


def test_a_photograph_gets_no_new_color_and_a_second_filter_changes_nothing():
    image = photograph()[:150, :200]
    result = ours.area_closing(image, 30, channel_axis=-1)
    assert 0.1 < (result != image).any(-1).mean() < 0.9
    assert np.isin(result @ [1, 2**8, 2**16], image @ [1, 2**8, 2**16]).all()
    assert_identical(ours.area_closing(result, 30, channel_axis=-1), result)


def test_a_masked_or_nan_color_is_a_wall():
    image = as_dtype(np.dstack([GRAY] * 3), "f4")
    expected = ours.area_opening(np.ma.array(image[..., 0], mask=WALLS), 4, reference=1).data
    image[WALLS, 1] = np.nan
    for each in (image, np.ma.masked_invalid(image)):
        result = np.asarray(ours.area_opening(each, 4, channel_axis=-1))
        assert_identical(result[..., 0], expected)
        assert_identical(np.isnan(result[..., 1]), WALLS)


def test_the_commands(tmp_path):
    image = photograph()[:90, :120]
    Image.fromarray(image).save(source := tmp_path / "in.png")
    for name in ("area-opening", "area-closing"):
        words = [name, str(source), "-o", str(target := tmp_path / f"{name}.png"), "--area", "20"]
        assert CliRunner().invoke(main, words).exit_code == 0
        expected = getattr(ours, name.replace("-", "_"))(image, 20, channel_axis=-1)
        assert_identical(np.asarray(Image.open(target)), expected)
        assert "No such option" in CliRunner().invoke(main, [*words, "-f", "disk:2"]).output


def test_a_files_pages_and_bands_are_taken_whole_and_never_rounded(tmp_path, only_blocks_count):
    pages = np.stack([GRAY, GRAY[::-1]]) * np.float32(2**-40)
    tifffile.imwrite(source := tmp_path / "in.tif", pages, tile=(16, 16), photometric="minisblack")
    assert process("area_closing", source, tmp_path / "out.tif", area=9).written
    expected = np.stack([-theirs.area_opening(-page, 9) for page in pages])
    assert_identical(tifffile.imread(tmp_path / "out.tif"), expected)
    summary = process("area_closing", source, tmp_path / "no.tif", max_memory="50kB")
    assert "--max-memory" in summary.failed[source]


def test_flood_fill_in_place():
    image = GRAY.copy()
    view = image[::2, ::-1]
    expected = theirs.flood_fill(view, (1, 1), 99, tolerance=1)
    assert ours.flood_fill(view, (1, 1), 99, tolerance=1, in_place=True) is view
    assert_identical(image[::2, ::-1], expected)


def test_arrays_that_cannot_be_written_stay_as_they_are():
    image = GRAY.astype(">u2")
    image.flags.writeable = False
    for name in (
        "area_closing",
        "diameter_opening",
        "label",
        "local_minima",
        "max_tree_local_maxima",
    ):
        np.testing.assert_array_equal(getattr(ours, name)(image), getattr(theirs, name)(GRAY))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ours.area_closing(GRAY, 9, 1, *theirs.max_tree(GRAY[::-1])), "not a max-tree"),
        (lambda: ours.area_opening(GRAY, 9, 1, GRAY * np.int64(10**6), [0]), "not a max-tree"),
        (lambda: ours.area_opening([1, 2, 3], 9, 1, [1, 2, 0], [0, 1, 2]), "not a max-tree"),
        (lambda: ours.area_opening(GRAY, "9"), "must be a number"),
        (lambda: ours.area_opening(GRAY, channel_axis=-1), "70 channels"),
        (lambda: ours.label(GRAY, connectivity=3), "from 1 to 2"),
        (lambda: ours.flood(GRAY, 3), "each of the 2 axes"),
        (lambda: ours.flood_fill([1], 0, 2, in_place=True), "NumPy array"),
        (lambda: ours.local_maxima(GRAY, np.ones((5, 5))), "must be 3"),
        (lambda: ours.skeletonize(GRAY[None], method="zhang"), "2 axes"),
        (lambda: ours.medial_axis(GRAY, GRAY[1:]), "mask must have"),
        (lambda: ours.convex_hull_object(GRAY[None]), "2 axes"),
        (lambda: process("area_opening", "a.png", "b.png", "disk:2"), "no option 'footprint'"),
        (lambda: process("area_opening", "a.png", "b.png", area=0), "at least 1"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()

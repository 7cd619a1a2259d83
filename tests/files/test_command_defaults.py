"""With no option given, the command gives the right result, or refuses with the cause."""

import numpy as np
import pytest
import tifffile
import zarr
from click.testing import CliRunner
from PIL import Image
from samples import assert_identical, picture

import dles_numba
from dles_numba._cli import main


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words, image, status=0, **tiff):
    """Return the result, or None if the run has failed, and what it said."""
    tifffile.imwrite("in.tif", image, **tiff)
    result = CliRunner().invoke(main, [*words.split(), "in.tif", "-o", "out.tif", "--overwrite"])
    assert result.exit_code == status, result.output
    return None if status else tifffile.imread("out.tif"), result.output


def test_a_black_logo_on_transparent_white_grows():
    logo = np.full((9, 9, 4), (255, 255, 255, 0), np.uint8)
    logo[3:6, 3:6], logo[4, 4] = (0, 0, 0, 90), (0, 0, 0, 255)
    Image.fromarray(logo).save("logo.png")
    assert not dles_numba.files.process("dilation", "logo.png", "out.png", "square:3").notices
    grown = np.asarray(Image.open("out.png"))
    assert np.count_nonzero(grown[..., 3] == 255) == 9
    assert grown[grown[..., 3] > 0, :3].tolist() == [[0, 0, 0]] * 25


@pytest.mark.parametrize("method", ["dles", "channelwise"])
def test_a_further_band_goes_by_alpha_too(method):
    image = np.uint8([[(9, 9, 9, 255, 7), (200, 200, 200, 0, 250)]])
    result, _ = run(
        f"dilation --method {method}",
        image,
        photometric="rgb",
        planarconfig="contig",
        extrasamples=["unassalpha", 0],
    )
    assert result.tolist() == [[[9, 9, 9, 255, 7]] * 2]


@pytest.mark.parametrize("above", ["otsu", "50"])
def test_a_threshold_marks_nothing_that_is_hidden(above):
    image = np.uint8([[(10, 10, 10, 255), (60, 60, 60, 255), (255, 255, 255, 0)]])
    assert run(f"threshold --above {above}", image)[0].tolist() == [[0, 255, 0]]


def test_floats_that_exceed_1_have_their_own_white_unless_they_are_streamed():
    image = picture("photograph", (40, 50)).astype("f4")
    result, _ = run("dilation --method reference", image, photometric="rgb")
    assert_identical(result, dles_numba.dilation(image, method="reference", reference=image.max()))
    zarr.create_array("in.zarr", data=image, chunks=(8, 8, 3))
    summary = dles_numba.files.process("dilation", "in.zarr", "out.zarr", method="reference")
    assert "as reference" in summary.failed.popitem()[1]


@pytest.mark.parametrize(
    ("dtype", "values", "level"),
    [
        ("f4", [100, 103, 1100], "103.0"),
        ("f4", [101325, 101325.5], "101325.0"),
        ("f8", [-1e308, -1e307, 1.7e308], "-1e+307"),
        ("i8", [2**60, 2**60 + 1, 2**60 + 2**30], str(2**60 + 1)),
        ("i2", [-30000, -29000, 30000], "-29000"),
    ],
)
def test_otsu_cuts_between_values_and_says_where(dtype, values, level):
    result, said = run("threshold --above otsu", np.array([values], dtype))
    assert result.tolist() == [[0] * (len(values) - 1) + [255]]
    assert f"Otsu's threshold is {level}\n" in said


def test_the_levels_of_many_planes_are_told_in_one_line():
    stack = np.arange(0, 240, 2, dtype=np.uint8).reshape(60, 1, 2)
    _, said = run("threshold --above otsu --planes", stack, photometric="minisblack")
    assert said.count("Otsu") == 1
    assert "from 0 to 236" in said


def test_a_gap_between_two_labels_is_no_hole():
    row = np.uint8([[1, 0, 0, 2, 2, 0, 2]])
    assert run("remove-small-holes --max-size 3", row)[0].tolist() == [[1, 0, 0, 2, 2, 2, 2]]


@pytest.mark.parametrize("name", ["skeletonize", "thin"])
def test_labels_that_touch_each_get_their_own_skeleton(name):
    labels = np.zeros((20, 30), np.uint16)
    labels[1:6, 2:25], labels[6:13, 4:28], labels[15:, 3:20] = 7, 300, 7
    expected = sum(getattr(dles_numba, name)(labels == n) * np.uint16(n) for n in (7, 300))
    assert_identical(run(name, labels)[0], expected)


@pytest.mark.parametrize(
    ("name", "way_out"),
    [
        ("label", "--method mask"),
        ("remove-small-objects", "--method labels"),
        ("convex-hull-object", "threshold"),
    ],
)
def test_several_values_are_never_taken_for_one_mask_unasked(name, way_out):
    assert way_out in run(name, np.uint8([[1, 1, 2, 0]]), status=1)[1]


def test_flatten_background_needs_a_size_and_some_light():
    assert "size of the details" in run("flatten-background", np.ones((9, 9)), status=1)[1]
    assert "negative" in run("flatten-background -f disk:2", -np.ones((9, 9)), status=1)[1]


@pytest.mark.parametrize(
    ("options", "one", "two"),
    [
        ("-f disk:2,5um --pixel-size 1um", "2.5um", "2um,5um"),
        ("-f disk:0,5um --pixel-size 1um", "0.5um", "0um,5um"),
        ("-f rect:2,5x3um --pixel-size 1um", "2.5um", "2um,5um"),
        ("-f disk:3um --pixel-size 1,5um", "1.5um", "1um,5um"),
        ("-f disk:3um --pixel-size 1,5um,2um", "1.5um", "1um,5um"),
    ],
)
def test_what_may_be_a_decimal_comma_is_refused(options, one, two):
    _, said = run(f"dilation {options}", np.zeros((9, 9), np.uint8), status=1)
    assert f"write {one} for one length, or {two} for two" in said


def test_two_lengths_that_each_have_their_unit():
    dot = np.pad(np.uint8([[1]]), 6)
    result, _ = run("dilation -f disk:2um,5um --pixel-size 1um,1um", dot)
    assert (result.any(1).sum(), result.any(0).sum()) == (5, 11)


@pytest.mark.parametrize("size", ["1e999", "1e308TB", "much", "0"])
def test_an_absurd_memory_limit_is_a_usage_error(size):
    _, said = run(f"dilation --max-memory {size}", np.zeros((9, 9), np.uint8), status=2)
    assert "a size such as 500MB" in said

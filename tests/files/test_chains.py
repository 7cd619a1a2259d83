"""Several steps in one run, and the steps on masks, against scikit-image's functions in turn."""

import json
import re
import shlex
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
import zarr
from click.testing import CliRunner
from PIL import Image
from samples import assert_identical, picture
from scipy import ndimage
from skimage import filters, measure, morphology
from stores import read_ome_zarr, set_ome, write_ome_zarr

import dles_numba
from dles_numba._cli import main
from dles_numba._table import STEPS
from dles_numba.files import Summary, process
from dles_numba.files._settings import make_settings

WHITE = np.uint8(255)
BLOBS = ndimage.gaussian_filter(np.random.default_rng(0).random((3, 600, 70)), (0.5, 1.5, 1.5))
STACK = (np.interp(BLOBS, (BLOBS.min(), BLOBS.max()), (0, 255))).astype(np.uint8)
GRAY, MASK = STACK[0], STACK[0] > 125
LABELS = dles_numba.expand_labels(measure.label(GRAY > 160), 3).astype(np.uint16)

pytestmark = pytest.mark.usefixtures("in_a_folder", "tiny_blocks")


def through(steps, image, suffix=".tif", notice=None, **options):
    source, target = Path(f"in{suffix}"), Path(f"out{suffix}")
    if suffix == ".tif":
        photometric = "rgb" if image.shape[-1] == 3 else "minisblack"
        tifffile.imwrite(source, image, photometric=photometric, rowsperstrip=50)
    else:
        zarr.create_array(source, data=image, chunks=(32,) * image.ndim, overwrite=True)
    summary = process(steps, source, target, overwrite=True, **options)
    assert not summary.failed
    assert [notice in each for each in summary.notices.get(source, [])] == [True] * bool(notice)
    return tifffile.imread(target) if suffix == ".tif" else zarr.open_array(target)[...]


def command(text):
    return CliRunner().invoke(main, text.split())


def test_the_command_takes_a_whole_job_with_the_runs_options_anywhere():
    Path("plate").mkdir()
    calibration = {"resolution": (0.5, 0.5), "metadata": {"unit": "um"}}
    tifffile.imwrite("plate/a.tif", GRAY, imagej=True, **calibration)
    steps = (
        "white-tophat plate/ -f disk:12um --then threshold --above 40 --max-memory=1GB "
        "--then fill-holes -o counted/ --then remove-small-objects --max-size 30 --then label"
    )
    assert command(steps).exit_code == 0
    mask = ndimage.binary_fill_holes(morphology.white_tophat(GRAY, morphology.disk(6)) > 40)
    expected = measure.label(morphology.remove_small_objects(mask, max_size=30))
    assert expected.max() > 20
    assert_identical(tifffile.imread("counted/a.tif"), expected.astype(np.uint32))
    assert "1 skipped" in command(f"{steps.replace(' plate/', '')} plate/ --resume").output
    assert "--then threshold --above 40" in command(f"{steps} --connectivity 1 --resume").output


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("dilation --then", 2, "needs an operator"),
        ("dilation --then blur", 2, "needs an operator"),
        ("dilation --then threshold", 2, "--above"),
        ("dilation --then label -f disk:2", 2, "-f"),
        ("dilation --then label more.tif", 2, "extra argument"),
        ("threshold --above high", 1, "a number or otsu"),
        ("h-maxima --h 0", 1, "above 0"),
        ("label --then toggle-contrast", 1, "gets labels"),
        ("dilation --method labels --then convex-hull-object", 1, "gets labels"),
        ("label --connectivity 3", 1, "--volume"),
        ("label --then thin --volume", 1, "thin cannot join"),
        ("closing --volume", 1, "3-D footprint"),
        ("threshold --above 9 --then label --volume", 1, "no stack"),
        ("closing --then skeletonize", 1, "put a threshold before it"),
        ("dilation --method labels", 1, "takes a label image, but gets color"),
        ("dilation --then erosion --cval 3", 1, "--mode constant"),
    ],
)
def test_what_cannot_work_is_refused_and_nothing_is_written(words, status, message):
    Image.fromarray(picture("photograph", (9, 9))).save("in.png")
    name, _, rest = words.partition(" ")
    result = command(f"{name} in.png -o out.tif {rest}")
    assert (result.exit_code, message in result.output) == (status, True), result.output
    assert list(Path().iterdir()) == [Path("in.png")]


@pytest.mark.parametrize("steps", [[], ["closing"], [("closing", None)]])
def test_a_bad_list_of_steps(steps):
    with pytest.raises((TypeError, ValueError), match="step"):
        process(steps, "in.tif", "out.tif")
    with pytest.raises(TypeError, match="among a step's options"):
        process([("closing", {})], "in.tif", "out.tif", "disk:2")


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
@pytest.mark.parametrize("modes", [("reflect", "constant"), ("wrap", "wrap"), ("wrap", "mirror")])
def test_halos_add_up(suffix, modes):
    image, first, second = picture("noise", (600, 70)), [[1, 0], [0, 0], [0, 1]], np.ones((7, 2))
    steps = [
        ("opening", {"footprint": first, "mode": modes[0]}),
        ("flatten_background", {"footprint": second, "mode": modes[1]}),
        ("threshold", {"above": 250}),
    ]
    opened = dles_numba.opening(image, first, mode=modes[0])
    expected = dles_numba.flatten_background(opened, second, mode=modes[1]) > 250
    assert_identical(through(steps, image, suffix), expected.any(-1) * WHITE)


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
@pytest.mark.parametrize("true", [np.True_, np.uint8(255), np.int16(1), np.float32(-0.5)])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("remove_small_objects", {}),
        ("remove_small_objects", {"max_size": 9, "connectivity": 2}),
        ("remove_small_holes", {"max_size": 25}),
        ("skeletonize", {"method": "lee"}),
        ("thin", {"max_num_iter": 1}),
        ("convex_hull_object", {}),
        ("fill_holes", {}),
    ],
)
def test_a_mask_keeps_its_convention(suffix, true, name, options):
    mask = GRAY > 150 if name == "convex_hull_object" else MASK
    expected = getattr(morphology, name, ndimage.binary_fill_holes)(mask, **options)
    assert not np.array_equal(expected, mask)
    assert_identical(through([(name, options)], mask * true, suffix), expected * true)


def test_small_things_at_the_very_limit_of_their_halo():
    lines = np.zeros((600, 70), bool)
    for column, (top, length) in enumerate((t, n) for t in (236, 237, 255, 256) for n in (20, 21)):
        lines[top : top + length, 2 * column] = True
    expected = morphology.remove_small_objects(lines, max_size=20)
    assert_identical(through("remove_small_objects", lines, max_size=20), expected)
    assert_identical(through("remove_small_holes", ~lines, max_size=20), ~expected)


def test_several_values_are_one_mask_or_labels():
    mask = morphology.remove_small_objects(LABELS > 0, max_size=90)
    result = through("remove_small_objects", LABELS, method="mask", max_size=90)
    assert_identical(result, LABELS * mask)
    by_label = morphology.remove_small_objects(LABELS, max_size=90)
    assert not np.array_equal(by_label, result)
    assert_identical(
        through("remove_small_objects", LABELS, max_size=90, method="labels"), by_label
    )
    labels = np.pad(LABELS, 1)  # at the border, `fill_holes` would see no hole
    filled = through("remove_small_holes", labels, ".zarr", max_size=25)
    is_small = morphology.remove_small_holes(labels > 0, max_size=25)
    assert_identical(filled, dles_numba.fill_holes(labels) * is_small)
    assert_identical(filled, through("remove_small_holes", labels, max_size=25))


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "f4"])
def test_otsu(dtype):
    image = (GRAY - np.int16(90 * (dtype == "i2"))).astype(dtype)
    level = filters.threshold_otsu(image.astype(int))
    result = through("threshold", image, notice=f"Otsu's threshold is {level}", above="otsu")
    assert_identical(result, (image > level) * WHITE)


@pytest.mark.parametrize(
    ("name", "options", "function"),
    [
        ("h_maxima", {"h": 20}, lambda image: morphology.h_maxima(image, 20) * WHITE),
        ("h_minima", {"height": 9}, lambda image: morphology.h_minima(image, 9) * WHITE),
        ("area_opening", {"area": 30}, lambda image: morphology.area_opening(image, 30)),
        ("diameter_opening", {}, morphology.diameter_opening),
        (
            "diameter_closing",
            {"diameter": 5, "connectivity": 2},
            lambda image: morphology.diameter_closing(image, 5, 2),
        ),
        ("label", {}, lambda mask: measure.label(mask).astype(np.uint32)),
        ("skeletonize", {}, morphology.skeletonize),
        ("fill_holes", {}, ndimage.binary_fill_holes),
        (
            "remove_small_objects",
            {},
            lambda mask: morphology.remove_small_objects(mask, max_size=64),
        ),
    ],
)
def test_a_stack_is_planes_or_a_volume(name, options, function):
    stack = STACK[:, :90] if name.startswith(("h_", "area", "diameter")) else STACK[:, :90] > 110
    planes = np.stack([function(plane) for plane in stack])
    assert_identical(through(name, stack, notice="--volume joins", **options), planes)
    assert_identical(through(name, stack, volume=True, **options), function(stack))


def test_a_volume_joins_a_reconstruction_but_keeps_its_flat_footprint():
    expected = dles_numba.opening_by_reconstruction(STACK, morphology.disk(3)[np.newaxis])
    result = through("opening_by_reconstruction", STACK, footprint="disk:3", volume=True)
    assert_identical(result, expected)


def test_what_needs_the_whole_image_says_how_much_memory_at_once():
    tifffile.imwrite("in.tif", np.zeros((6000, 6000), np.uint8), compression="zlib")
    (cause,) = process("thin", "in.tif", "out.tif", max_memory="200MB").failed.values()
    assert "MB at once" in cause
    assert process("remove_small_objects", "in.tif", "out.tif", max_memory="200MB").written


def test_labels_fit_the_format_or_are_refused():
    dots = np.zeros((600, 600), np.uint8)
    dots[::2, ::2] = 255
    Image.fromarray(dots).save("many.png")
    Image.fromarray(dots[:100]).save("some.png")
    assert process("label", "some.png", "out.png").written
    assert_identical(
        cv2.imread("out.png", cv2.IMREAD_UNCHANGED), measure.label(dots[:100]).astype("u2")
    )
    for source, target, cause in [
        ("many.png", "no.png", "over 65,535 objects"),
        ("some.png", "no.bmp", "only uint8"),
        ("some.png", "no.jpg", "invent labels"),
    ]:
        assert cause in process("label", source, target).failed[Path(source)]
        assert not Path(target).exists()


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
@pytest.mark.parametrize("name", ["dilation", "closing", "gradient"])
def test_the_method_labels_is_streamed(suffix, name):
    options = {"footprint": morphology.disk(5), "method": "labels", "spacing": [2, 1]}
    expected = getattr(dles_numba, name)(LABELS, **options)
    assert_identical(through(name, LABELS, suffix, **options), expected)


def test_the_labels_of_a_palette_keep_their_colors():
    image = Image.fromarray(np.uint8(LABELS % 7))
    image.putpalette(palette := list(range(200, 179, -1)))
    image.save("in.png")
    assert not process("erosion", "in.png", "out.png", method="labels").notices
    with Image.open("out.png") as result:
        assert result.getpalette() == palette
        assert_identical(np.asarray(result), dles_numba.erosion(np.asarray(image), method="labels"))


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_label_image_of_an_ome_zarr(version):
    image = write_ome_zarr("img.zarr", GRAY, "yx", version)
    set_ome(image.create_group("labels"), {"labels": ["cells"]})
    told = {"image-label": {"colors": [{"label-value": 1, "rgba": [9, 9, 9, 255]}]}}
    write_ome_zarr("img.zarr/labels/cells", LABELS, "yx", version, attributes=told)
    for name, method in (("dilation", None), ("gradient", None), ("dilation", "channelwise")):
        options = {"method": method} if method else {}
        summary = process(
            name, "img.zarr/labels/cells", "out.zarr", "disk:3", overwrite=True, **options
        )
        assert summary.written
        expected = getattr(dles_numba, name)(LABELS, morphology.disk(3), method=method or "labels")
        for level, step in zip(read_ome_zarr("out.zarr")[1], (1, 2, 4), strict=True):
            assert_identical(level, expected[::step, ::step])
        assert json.dumps(told)[1:-1] in json.dumps(zarr.open_group("out.zarr").attrs.asdict())
    for name, source, options, cause in [
        ("area_opening", "img.zarr/labels/cells", {}, "gets labels"),
        ("dilation", "img.zarr", {"method": "labels"}, "img.zarr/labels/cells"),
    ]:
        assert cause in process(name, source, "no.zarr", **options).failed[Path(source)]


def test_the_help_groups_the_operators():
    text = command("--help").output
    assert text.index("Make a mask:") < text.index("  threshold ") < text.index("Other commands:")
    assert "  white-tophat " in text
    assert "--max-size" in command("dilation a.tif --then remove-small-holes --help").output


@pytest.mark.parametrize("row", STEPS.values(), ids=list(STEPS))
def test_the_help_stands_alone_and_its_examples_fit(row, monkeypatch):
    text = command(f"{row.name} --help").output
    assert text.index("The step:") < text.index("Reading the input:") < text.index("The run:")
    assert not re.search(r"manual|\.md|_", text.partition("\n")[2])

    def check(steps, inputs, output, **options):
        make_settings(steps)
        return Summary()

    monkeypatch.setattr("dles_numba.files.process", check)
    for example in row.examples:
        assert f"dles {row.command} {example}" in text
        assert CliRunner().invoke(main, [row.command, *shlex.split(example)]).exit_code == 0

"""An output records how it was made, and `--resume` skips only what it would make again."""

import getpass
import json
import os
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from PIL import Image
from processes import dles
from samples import assert_identical, picture
from stores import files_of

import dles_numba
from dles_numba._cli.info import info
from dles_numba._formats import records
from dles_numba._storage.disk import Disk
from dles_numba.files import _fingerprint, process

IMAGE, SOURCE = picture("photograph", (30, 40)), Path("in.png")
OUTPUTS = [Path(f"out.{each}") for each in ("tif", "png", "jpg", "webp", "bmp", "zarr")]


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(IMAGE).save(SOURCE)


def contents(path):
    return files_of(path) if path.is_dir() else {"": path.read_bytes()}


@pytest.mark.parametrize("target", OUTPUTS, ids=str)
def test_only_the_same_run_is_skipped(target):
    assert process("opening", SOURCE, target, "disk:2").written
    before = contents(target)
    summary = process("opening", SOURCE, target, "disk:2", resume=True, max_memory="1GB")
    assert (summary.skipped, summary.notices) == ([target], {})
    for operator, footprint, options, difference in [
        ("opening", "disk:9", {}, "disk:9"),
        ("closing", "disk:2", {}, "not by `closing"),
        ("opening", "disk:2", {"method": "projected"}, "--method projected"),
    ]:
        summary = process(operator, SOURCE, target, footprint, resume=True, **options)
        failure = summary.failed[SOURCE]
        assert all(each in failure for each in (str(target), "disk:2", difference, "--overwrite"))
    Image.fromarray(IMAGE[::-1]).save(SOURCE)
    assert "changed" in process("opening", SOURCE, target, "disk:2", resume=True).failed[SOURCE]
    assert contents(target) == before


@pytest.mark.parametrize("target", OUTPUTS, ids=str)
def test_the_same_run_writes_the_same_bytes_anywhere(target, tmp_path):
    os.mkdir("elsewhere")
    np.save("weights.npy", np.eye(3))
    for folder in (tmp_path, tmp_path / "elsewhere"):
        source = shutil.copy(SOURCE, folder / "copy.png")
        assert process(
            "opening", source, folder / target, structure=tmp_path / "weights.npy"
        ).written
    assert contents(target) == contents("elsewhere" / target)
    for private in (tmp_path.name, f"/{getpass.getuser()}"):
        assert not any(private.encode() in data for data in contents(target).values())


def test_a_footprint_counts_by_its_content():
    Image.fromarray(np.eye(3, dtype=bool)).save("shape.png")
    assert process("opening", SOURCE, "out.png", "shape.png").written
    assert process("opening", SOURCE, "out.png", "shape.png", resume=True).skipped
    Image.fromarray(np.eye(3, dtype=bool)[::-1]).save("shape.png")
    assert process("opening", SOURCE, "out.png", "shape.png", resume=True).failed


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("target", OUTPUTS[:-1], ids=str)
def test_other_readers_open_it_without_a_word(target, capfd):
    assert process("opening", SOURCE, target).written
    capfd.readouterr()
    with Image.open(target) as image, rasterio.open(target) as raster:
        found = [np.asarray(image), np.moveaxis(raster.read(), 0, -1)]
    for each in [*found, cv2.imread(str(target))[..., ::-1]]:
        error = np.abs(each - dles_numba.opening(IMAGE).astype(int))
        assert error.mean() <= (8 if target.suffix == ".jpg" else 0)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("target", [OUTPUTS[0], OUTPUTS[1], OUTPUTS[-1]], ids=str)
def test_info_shows_the_last_run_only(target):
    assert process("erosion", SOURCE, first := f"first{target.suffix}").written
    assert process("opening", first, target, "disk:2").written
    assert "opening --footprint disk:2" in dles("info", target).stdout
    assert not any(b"erosion" in data for data in contents(target).values())


def test_an_output_that_belongs_to_another_input():
    os.mkdir("in")
    Image.fromarray(IMAGE[::-1]).save("in/a.jpg")
    assert process("opening", "in", "out").written == [Path("out/a.png")]
    shutil.copy(SOURCE, "in/a.png")
    summary = process("opening", "in", "out", resume=True)
    assert "another input, a.jpg" in summary.failed[Path("in/a.png")]


def test_an_empty_output_is_made_again():
    Path("out.png").touch()
    assert process("opening", SOURCE, "out.png", resume=True).written
    assert_identical(np.asarray(Image.open("out.png")), dles_numba.opening(IMAGE))


@pytest.mark.parametrize("target", ["out.png", "out.tif", "out.zarr"])
def test_another_file_at_the_name_of_an_output_is_refused(target):
    if target == "out.zarr":
        zarr.create_array(Path(target).absolute(), data=IMAGE)
    else:
        Image.fromarray(IMAGE).save(target)
    before = contents(Path(target))
    result = dles("opening", SOURCE, "-o", target, "--resume")
    assert (result.returncode, f"{target} has no record" in result.stderr) == (1, True)
    assert contents(Path(target)) == before


@pytest.mark.parametrize("target", OUTPUTS[:-1], ids=str)
def test_a_file_that_was_cut_short_is_not_done(target):
    assert process("opening", SOURCE, target).written
    target.write_bytes(target.read_bytes()[:-150])
    assert str(target) in process("opening", SOURCE, target, resume=True).failed[SOURCE]


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"x")])
@pytest.mark.parametrize("name", ["0/c/1/0/0", "0/zarr.json"])
def test_a_store_that_lacks_a_file_is_not_done(name, damage):
    assert process("opening", SOURCE, "out.zarr").written
    damage(Path("out.zarr", name))
    assert "out.zarr" in process("opening", SOURCE, "out.zarr", resume=True).failed[SOURCE]


def test_a_store_to_which_labels_were_added_is_still_done():
    assert process("opening", SOURCE, "out.zarr").written
    zarr.open_group(Path("out.zarr").absolute()).create_array("labels/cells/0", data=IMAGE)
    assert process("opening", SOURCE, "out.zarr", resume=True).skipped


def test_a_sidecar_that_was_cut_short_is_not_done():
    Path("in.pgw").write_text("1\n0\n0\n-1\n5\n5\n")
    assert process("opening", SOURCE, "out.png").written
    Path("out.pgw").write_text("1\n0\n")
    assert "out.pgw" in process("opening", SOURCE, "out.png", resume=True).failed[SOURCE]


def test_a_default_counts_as_it_took_effect():
    labels = np.uint8([[0, 1, 1, 7, 7, 0]])
    tifffile.imwrite("labels.tif", labels)
    assert process("dilation", "labels.tif", "labels.zarr", method="labels").written
    for method, other in (({"method": "dles"}, {}), ({}, {"method": "dles"})):
        assert process("dilation", "labels.zarr", "out.zarr", overwrite=True, **method).written
        summary = process("dilation", "labels.zarr", "out.zarr", resume=True, **other)
        assert "--method labels" in summary.failed[Path("labels.zarr")]
    assert process("dilation", "labels.zarr", "out.zarr", resume=True, method="labels").skipped


def test_alpha_counts_only_where_there_is_one():
    assert process("opening", SOURCE, "out.png").written
    assert process("opening", SOURCE, "out.png", resume=True, alpha="carry").skipped
    Image.fromarray(picture("palette", (9, 9), alpha=True)).save(SOURCE)
    assert process("opening", SOURCE, "out.png", overwrite=True).written
    summary = process("opening", SOURCE, "out.png", resume=True, alpha="carry")
    assert "--alpha shape" in summary.failed[SOURCE]


def test_a_record_as_the_manual_defines_it():
    zarr.create_array(Path("in.zarr").absolute(), data=IMAGE[..., 0])
    assert process("gradient", "in.zarr", "out.zarr", "disk:2", kind="internal").written
    output = zarr.open_array(Path("out.zarr").absolute())
    record = json.loads(output.attrs["dles-numba"])
    assert (record["version"], record["release"]) == (2, dles_numba.__version__)
    defaults = {"method": "dles", "distance": "mhyab", "mode": "reflect"}
    assert record["steps"] == [["gradient", {"footprint": "disk:2", "kind": "internal"} | defaults]]
    keys = "version", "release", "steps", "options", "values", "images", "input", "chunks"
    assert (record.keys(), record["values"]) == (set(keys), "intensity")
    assert (record["options"], record["input"]["name"]) == ({}, "in.zarr")
    for change, cause in [
        ({"release": "0.9"}, None),
        ({"version": 3}, "later"),
        ({"steps": 1}, "damaged"),
    ]:
        output.attrs["dles-numba"] = json.dumps(record | change)
        summary = process("gradient", "in.zarr", "out.zarr", "disk:2", kind="internal", resume=True)
        assert cause in summary.failed[Path("in.zarr")] if cause else summary.skipped


def write_mask(name, row):
    mask = np.zeros((3000, 3000), np.uint8)
    mask[row : row + 3, 1000:1003] = 255
    if name.endswith(".tif"):
        tifffile.imwrite(name, mask)
    else:
        store = Path(name).absolute()
        zarr.create_array(store, data=mask + 1, chunks=(300, 300), compressors=None, overwrite=True)
    for path in (Path(name), *Path(name).rglob("*")):
        os.utime(path, (1e9, 1e9))


@pytest.mark.parametrize("target", ["out.tif", "out.png", "out.zarr"])
@pytest.mark.parametrize("source", ["in.tif", "in.zarr"])
def test_every_byte_of_a_large_input_counts(monkeypatch, source, target):
    monkeypatch.setattr(_fingerprint, "PART_BYTES", 2**20)
    write_mask(source, 1040)
    assert process("dilation", source, target).written
    write_mask(source, 1050)
    assert "input changed" in process("dilation", source, target, resume=True).failed[Path(source)]
    write_mask(source, 1040)
    assert process("dilation", source, target, resume=True).skipped


def test_the_chunks_of_a_store_are_hashed_as_they_are_read(monkeypatch):
    write_mask("in.zarr", 5)
    streamed, stream = [], Disk.stream
    monkeypatch.setattr(
        Disk, "stream", lambda *given: streamed.append(given[0].name) or stream(*given)
    )
    assert process("dilation", "in.zarr", "out.zarr").written
    assert streamed == ["zarr.json"]


@pytest.fixture
def of_release_0_4():
    """Inputs, and in `out` what release 0.4.0 made of them."""
    shutil.copytree(Path(__file__).with_name("release-0.4.0"), ".", dirs_exist_ok=True)


@pytest.mark.usefixtures("of_release_0_4")
@pytest.mark.parametrize(
    ("source", "target"),
    [
        *(("picture.png", f"out/picture{each.suffix}") for each in OUTPUTS),
        ("gray.zarr", "out/gray.zarr"),
    ],
)
def test_an_output_of_release_0_4_shows_its_record_and_resumes(source, target):
    assert f"made by: opening --footprint disk:2, from {source}" in info([target], False, {})[0]
    before = contents(Path(target))
    assert process("opening", source, target, "disk:2", resume=True).skipped == [Path(target)]
    assert "other pixels" in process("opening", source, target, resume=True).failed[Path(source)]
    assert contents(Path(target)) == before


@pytest.mark.usefixtures("of_release_0_4")
def test_an_output_of_release_0_4_whose_default_has_changed():
    arguments = "dilation", "logo.png", "out/logo.png"
    assert "other pixels" in process(*arguments, resume=True).failed[Path("logo.png")]
    assert process(*arguments, resume=True, alpha="carry").skipped


@pytest.mark.usefixtures("of_release_0_4")
def test_what_release_0_4_did_not_read_whole_is_refused(monkeypatch):
    arguments = "opening", "gray.zarr", "out/gray.zarr", "disk:2"
    Path("out/gray.zarr/c/0/0").unlink()
    assert "other pixels" in process(*arguments, resume=True).failed[Path("gray.zarr")]
    monkeypatch.setattr(records, "_MOST_FILES_IN_VERSION_1", 2)
    assert "too little" in process(*arguments, resume=True).failed[Path("gray.zarr")]

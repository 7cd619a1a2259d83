"""The command says what it understood, and lets the user correct it."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from processes import dles
from samples import assert_identical, picture
from stores import write_ome_zarr

import dles_numba
from dles_numba.files import process

RGB, DISK = picture("noise", (20, 30)), dles_numba.disk(2)
BANDS = np.dstack([RGB, ~RGB])


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def batch():
    os.mkdir("in")
    for number in range(5):
        Image.fromarray(RGB).convert("P").save(f"in/palette{number}.png")
    Image.fromarray(picture("noise", (9, 9), alpha=True)).save("in/sprite.png")
    tags = [(42113, "s", 0, "7", True)]
    tifffile.imwrite(
        "in/map.tif", RGB[..., 0], extratags=tags, resolution=(2e4, 2e4), resolutionunit=3
    )
    write_ome_zarr("in/cells.zarr", np.moveaxis(RGB, -1, 0))
    np.save("in/array.npy", RGB)
    Path("in/new.xyz").write_bytes(bytes(9))
    Path("in/notes.txt").write_text("no image")
    Path("in/cut.png").write_bytes(Path("in/sprite.png").read_bytes()[:99])


def test_info(batch):
    before = sorted(Path().rglob("*"))
    result = dles("info", "in", "--json", "--rgb")
    reports = {Path(each["path"]).name: each for each in json.loads(result.stdout)}
    assert (result.returncode, len(reports), sorted(Path().rglob("*"))) == (1, 11, before)
    keys = "kind", "shape", "dtype", "axes", "color", "nodata"
    assert [
        [reports[name][key] for key in keys] for name in ("map.tif", "cells.zarr", "sprite.png")
    ] == [
        ["GeoTIFF", [20, 30], "uint8", "yx", [], 7],
        ["OME-Zarr 0.5", [3, 20, 30], "uint8", "cyx", [0, 1, 2], None],
        ["PNG", [9, 9, 4], "uint8", "yxs", [0, 1, 2], None],
    ]
    assert reports["cells.zarr"]["scale"]["x"] == {"step": 0.25, "unit": "micrometer"}
    assert reports["map.tif"]["scale"]["x"] == {"step": pytest.approx(0.5), "unit": "µm"}
    assert "--indices" in reports["palette0.png"]["notices"][0]
    assert "truncated" in reports["cut.png"]["refused"]
    assert "NumPy" in reports["array.npy"]["passed_over"]
    text = dles("info", "in/map.tif", "in/cells.zarr").stdout
    assert all(part in text for part in ("(20, 30)", "nodata 7", "x 0.25 micro", "loses nothing"))
    assert "x 0.5 µm" in text


def test_a_dry_run_says_what_the_run_does(batch):
    dry = process("closing", "in", "out", dry_run=True)
    assert not os.path.exists("out")
    assert dry == process("closing", "in", "out")
    assert (len(dry.written), len(dry.failed), len(dry.notices)) == (8, 1, 7)

    os.remove("out/map.tif")
    result = dles("closing", "in", "-o", "out", "--dry-run")
    assert result.stdout.splitlines()[0] == os.path.join("out", "map.tif")
    assert (result.returncode, result.stderr.count("--overwrite")) == (1, 7)


def test_a_notice_is_said_once_and_what_is_passed_over_is_counted(batch):
    result = dles("closing", "in", "-o", "out")
    assert result.stdout.startswith("8 written, 0 skipped, 1 failed, 2 passed over in")
    (line,) = [line for line in result.stderr.splitlines() if "--indices" in line]
    assert line.startswith("5 files (")
    assert all(name in result.stderr for name in ("array.npy", "new.xyz"))
    assert "notes.txt" not in result.stderr


@pytest.mark.parametrize(
    ("image", "axes", "options"),
    [
        (BANDS, "yxc", {"channel_axis": 2, "method": "channelwise"}),
        (RGB, "zyx", {"channel_axis": None}),
        (np.moveaxis(RGB, -1, 0), "cyx", {"channel_axis": None}),
        (np.moveaxis(BANDS, -1, 1), "ycx", {"channel_axis": 1, "method": "channelwise"}),
    ],
)
def test_axes_of_a_tiff(image, axes, options):
    planar = {"planarconfig": "separate", "photometric": "rgb"} if axes == "cyx" else {}
    tifffile.imwrite("in.tif", image, **planar)
    assert process("dilation", "in.tif", "out.tif", DISK, axes=axes).notices == {}
    assert_identical(tifffile.imread("out.tif"), dles_numba.dilation(image, DISK, **options))


def test_gray_bands_become_a_color():
    tifffile.imwrite("in.tif", RGB, photometric="minisblack", planarconfig="contig")
    assert (
        dles("dilation", "in.tif", "-o", "out.tif", "-f", "disk:2", "--axes", "yxc").returncode == 0
    )
    assert_identical(tifffile.imread("out.tif"), dles_numba.dilation(RGB, DISK))


def test_axes_choose_the_depth():
    tifffile.imwrite("in.tif", stack := picture("noise", (5, 2, 20, 30))[..., 0])
    process("dilation", "in.tif", "out.tif", "ball:1", axes="ztyx")
    expected = dles_numba.dilation(stack, dles_numba.ball(1), channel_axis=1, method="channelwise")
    assert_identical(tifffile.imread("out.tif"), expected)


def test_a_doubtful_guess_names_the_flag():
    tifffile.imwrite("in.tif", BANDS)
    (notice,) = process("dilation", "in.tif", "out.tif", DISK).notices[Path("in.tif")]
    assert "--axes yxc" in notice
    assert_identical(
        tifffile.imread("out.tif"), dles_numba.dilation(BANDS, DISK, channel_axis=None)
    )
    assert (
        "(20, 30, 6)" in process("dilation", "in.tif", "a.tif", axes="tzyx").failed[Path("in.tif")]
    )
    with pytest.raises(ValueError, match="axes must be"):
        process("dilation", "in.tif", "a.tif", axes="yyc")


def test_a_rasters_printed_resolution_is_no_scale():
    nodata = [(42113, "s", 0, "7")]
    tifffile.imwrite("in.tif", np.eye(9, dtype="u1"), resolution=(300, 300), extratags=nodata)
    (failure,) = process("dilation", "in.tif", "out.tif", "disk:1mm").failed.values()
    assert "needs a scale" in failure

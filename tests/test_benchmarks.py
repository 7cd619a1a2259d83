"""The benchmarks run, and compare like with like. Nothing here looks at a time."""

import json
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from samples import CONTENTS, assert_identical, picture

import dles_numba

ROOT = Path(__file__).parent.parent


def python(*arguments):
    return subprocess.check_output(
        [sys.executable, *map(str, arguments)], cwd=ROOT, encoding="utf-8"
    )


@pytest.mark.benchmarks
def test_quick_mode(tmp_path):
    python("-m", "benchmarks", "--quick", "-o", tmp_path)
    results = json.loads((tmp_path / "results.json").read_text())["results"]
    rows = {r["row"] for r in results}
    assert {"mhyab", "scikit-image", "OpenCV", "NumPy DLES", "copy"} <= rows
    assert ("DIPlib" in rows) == bool(find_spec("diplib"))
    shares = {r["row"]: r["value"] for r in results if r["table"].startswith("False colors")}
    assert (
        shares["mhyab"] == shares.get("DIPlib", 0) == 0 < shares["OpenCV"] == shares["scikit-image"]
    )
    moved = {r["column"]: r["value"] for r in results if r["row"].startswith("straight edges")}
    assert moved["projected"] == moved["channelwise"] == 0 < moved["dles mhyab"]
    assert (tmp_path / "peers-mosaic.png").exists()


@pytest.mark.benchmarks
def test_growth(tmp_path):
    assert "| thin |" in python("-m", "benchmarks", "--quick", "--only", "growth", "-o", tmp_path)


@pytest.mark.benchmarks
def test_missing_peers_are_skipped_and_named(tmp_path):
    code = "import sys; sys.modules.update(cv2=None, diplib=None)\n"
    code += "from benchmarks.__main__ import main; main()"
    output = python("-c", code, "--quick", "--only", "peers", "--only", "gray", "-o", tmp_path)
    for text in (output, (tmp_path / "results.md").read_text("utf-8")):
        assert "Skipped, as not installed: OpenCV, DIPlib" in text
        assert "| scikit-image |" in text
        assert "| OpenCV |" not in text


@pytest.mark.benchmarks
def test_a_users_own_image(tmp_path):
    Image.fromarray(picture("photograph", (40, 60))).save(tmp_path / "own.jpg")
    assert "60×40" in python("-m", "benchmarks", "--quick", tmp_path / "own.jpg", "-o", tmp_path)
    assert "own.jpg, 9×9" in python("-m", "benchmarks.paper", tmp_path / "own.jpg", "-o", tmp_path)


def test_the_manual_has_the_current_results_of_the_experiments(tmp_path):
    tables = python("-m", "benchmarks.paper", "-o", tmp_path).split("\n\n")[:2]
    page = (ROOT / "docs/background/experiments.md").read_text("utf-8")
    assert [table in page for table in tables] == [True, True]


@pytest.mark.parametrize("content", CONTENTS)
def test_the_numpy_peer_computes_dles(content):
    from benchmarks import numpy_dles

    image, footprint = picture(content, (40, 50)), np.ones((3, 4))
    assert_identical(numpy_dles.dilation(image, footprint), dles_numba.dilation(image, footprint))


def test_the_manual_has_the_current_pictures(tmp_path):
    python("-m", "benchmarks.pictures", "-o", tmp_path)
    for path in tmp_path.iterdir():
        with Image.open(path) as new, Image.open(ROOT / "docs" / "images" / path.name) as shown:
            # Below the titles, whose letters depend on Pillow's version.
            assert_identical(np.asarray(new)[32:], np.asarray(shown)[32:])
    assert len(list(tmp_path.iterdir())) == 10


def test_the_manual_has_the_current_figures_of_denoising():
    from benchmarks.quality import denoising_table

    assert denoising_table().strip() in (ROOT / "docs/how-to/choose-a-method.md").read_text("utf-8")


@pytest.mark.benchmarks
def test_another_build_gives_the_same_results(monkeypatch):
    from benchmarks import against, builds, contents, tables

    monkeypatch.setattr(against, "checked_out", lambda revision: ROOT)
    setup = tables.Setup(64, 1, ["3×3"], {}, True, lambda text: None)
    by_dtype, by_content = against.against("itself", setup)
    assert (list(by_dtype.rows), len(by_content.rows)) == (["uint8, dles", "uint8, projected"], 4)
    with builds.Build() as build:
        digests = {build.call(name, contents.mosaic(64), True) for name in ("dilation", "erosion")}
    assert len(digests) == 2


@pytest.mark.benchmarks
def test_first_calls():
    output = python("-m", "benchmarks.first_calls", "--quick", "--rounds", "1")
    assert re.search(r"\| this code \| [\d.]+ s \| [\d.]+ s \|", output)


@pytest.mark.benchmarks
def test_batches():
    output = python(
        "-m",
        "benchmarks.batches",
        "--quick",
        "--rounds",
        1,
        "--only",
        "photo",
        "--only",
        "zarr-256",
        "--only",
        "chain",
    )
    assert "as a chain" in output
    rows = [line.split("|")[1:-1] for line in output.splitlines()[-2:]]
    assert [row[2].strip().endswith("×") for row in rows] == [True, False]


@pytest.mark.benchmarks
def test_programs():
    output = python("-m", "benchmarks.programs", "--quick", "--only", "cells")
    assert output.count("| Counting cells: ") == 3


@pytest.mark.servers
def test_object_store():
    assert "| bucket to disk |" in python("-m", "benchmarks.object_store", "--quick", "--rounds", 1)


@pytest.mark.benchmarks
def test_alpha():
    assert "| projected | 63×63 |" in python("-m", "benchmarks.alpha", "--side", 128)


@pytest.mark.benchmarks
def test_ndimage():
    assert "| label |" in python("-m", "benchmarks.ndimage", "--side", 128)


@pytest.mark.benchmarks
def test_the_cost_of_a_task():
    code = "from benchmarks import ome_zarr as o; o._EMPTY_TASKS = 9; print(o._cost_of_a_task())"
    assert float(python("-c", code).split()[-1]) > 0


@pytest.mark.benchmarks
def test_labels():
    assert "| expand_labels, 10 |" in python("-m", "benchmarks.labels", "--shrink", 16)


@pytest.mark.benchmarks
def test_medians():
    output = python("-m", "benchmarks.medians", "--side", 64, "--without", "DIPlib")
    assert "| uint8 | disk(15) |" in output


@pytest.mark.benchmarks
def test_small_calls():
    assert "| `skeletonize` |" in python("-m", "benchmarks.small_calls", "--count", 5)


@pytest.mark.benchmarks
def test_objects():
    assert "| spiral | 625 | `label` | 1 |" in python("-m", "benchmarks.objects", "--shrink", 16)

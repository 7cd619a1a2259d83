"""Batches, as a user of the command meets them."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from processes import dles
from samples import assert_identical, picture

import dles_numba
from dles_numba._table import OPERATORS
from dles_numba.files import process

IMAGE = picture("photograph", (30, 40))


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, image=IMAGE, *format_name, **options):
    os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
    Image.fromarray(image).save(name, *format_name, **options)


def load(name):
    with Image.open(name) as image:
        return np.asarray(image)


def listing(folder):
    return sorted(
        Path(parent, name).relative_to(folder).as_posix()
        for parent, _, names in os.walk(folder)
        for name in names
    )


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (
            "closing --footprint disk:4 --distance polar",
            {"footprint": dles_numba.disk(4), "distance": "polar"},
        ),
        (
            "white-tophat -f rect:2x5 --mode constant --cval 1,2,3",
            {"footprint": np.ones((2, 5)), "mode": "constant", "cval": (1, 2, 3)},
        ),
        (
            "erosion -f mask.png --method reference --reference 9,99,0",
            {"footprint": np.tri(3), "method": "reference", "reference": (9, 99, 0)},
        ),
        ("dilation --distance mHyAB --alpha shape", {}),
        (
            "erosion --method reference --reference #785032",
            {"method": "reference", "reference": (120, 80, 50)},
        ),
        (
            "gradient --kind internal -f square:4",
            {"footprint": np.ones((4, 4)), "kind": "internal"},
        ),
        (
            "alternating_filter --size 1 --first closing -f diamond:2",
            {"footprint": dles_numba.diamond(2), "size": 1, "first": "closing"},
        ),
        (
            "dilation --structure weights.npy --method channelwise",
            {"structure": -9 * np.tri(3), "method": "channelwise"},
        ),
    ],
)
def test_options(command, options):
    save("in.png")
    save("mask.png", np.tri(3, dtype=bool))
    np.save("weights.npy", -9 * np.tri(3))
    result = dles(*command.split(), "in.png", "-o", "out.png")
    assert (result.returncode, result.stderr) == (0, "")
    operator = getattr(dles_numba, command.split()[0].replace("-", "_"))
    assert_identical(load("out.png"), operator(IMAGE, **options))


@pytest.mark.parametrize("operator", [name for name, row in OPERATORS.items() if row.methods])
def test_every_operator_of_color_runs_on_files(operator):
    save("in.png")
    required = {"flatten_background": {"footprint": np.ones((3, 3))}, "percentile": {"percent": 80}}
    options = required.get(operator, {})
    assert process(operator, "in.png", "out.tif", **options).written
    assert_identical(load("out.tif"), getattr(dles_numba, operator)(IMAGE, **options))


@pytest.mark.parametrize("kind", ["disk", "diamond", "ball"])
@pytest.mark.parametrize("radius", [0, 1, 5, 12])
def test_named_footprints_are_scikit_images(kind, radius):
    cells = getattr(dles_numba, kind)(radius)
    dot = np.pad(np.ones((1,) * cells.ndim, np.uint8), radius + 2)
    tifffile.imwrite("dot.tif", dot, photometric="minisblack")
    assert process("dilation", "dot.tif", "grown.tif", f"{kind}:{radius}").written
    assert_identical(tifffile.imread("grown.tif"), np.pad(cells, 2))


def test_help_has_examples():
    text = dles("--help").stdout
    assert all(word.replace("_", "-") in text for word in [*OPERATORS, "demo", "Examples:"])
    assert "dles opening photo.png" in dles("opening", "--help").stdout


def test_folders_are_mirrored():
    outputs = {
        "a b.PNG": "a b.PNG",
        "deep/er/café.Tiff": "deep/er/café.Tiff",
        "photo.JPG": "photo.png",
        "lossy.webp": "lossy.png",
        "plain.bmp": "plain.bmp",
    }
    for name in outputs:
        save(f"in/{name}")
    save("in/lossless.webp", lossless=True)
    save("in/misnamed.jpg", IMAGE, "TIFF")
    save("in/scan.001", IMAGE, "PNG")
    save("more/single.png")
    outputs |= {
        "lossless.webp": "lossless.webp",
        "misnamed.jpg": "misnamed.tif",
        "scan.001": "scan.001.png",
    }
    with open("in/notes.txt", "w") as notes:
        notes.write("BM is no bitmap")
    result = dles("opening", "in", "more/single.png", "-o", "in/out")
    assert result.stdout.startswith("9 written, 0 skipped, 0 failed")
    assert listing("in/out") == sorted([*outputs.values(), "single.png"])
    for source, target in outputs.items():
        assert_identical(load(f"in/out/{target}"), dles_numba.opening(load(f"in/{source}")))
    assert dles("opening", "in", "-o", "in/out", "--resume").stdout.startswith(
        "0 written, 8 skipped"
    )


def test_jpeg_output_gets_a_warning():
    save("in.png")
    assert "lossy" in dles("closing", "in.png", "-o", "out.jpg").stderr
    assert load("out.jpg").shape == IMAGE.shape


@pytest.mark.posix
def test_bad_files_get_a_line_each_and_the_rest_go_on():
    save("in/good.png")
    save("in/cut.png")
    os.truncate("in/cut.png", 300)
    with open("in/[bold]{0}\n\x1b[31m.tif", "w") as file:
        file.write("text")
    os.symlink("nowhere", "in/dangling.png")
    os.symlink(".", "in/loop")
    os.mkfifo("in/pipe")
    result = dles("closing", "in", "missing.png", "-o", "out")
    assert (result.returncode, listing("out")) == (1, ["good.png"])
    assert sorted(result.stderr.splitlines()) == [
        "in/[bold]{0}\\n\\x1b[31m.tif: it is not a TIFF, PNG, JPEG, WebP or BMP image",
        "in/cut.png: the file is truncated",
        "in/dangling.png: No such file or directory",
        "missing.png: No such file or directory",
    ]


def test_existing_outputs():
    for name in ("in/a.png", "in/b.png", "out/b.png"):
        save(name)
    result = dles("closing", "in", "-o", "out")
    assert (result.returncode, listing("out")) == (1, ["b.png"])
    assert "--overwrite" in result.stderr
    assert list(process("closing", "in", "out", resume=True).failed) == [Path("in/b.png")]
    assert_identical(load("out/b.png"), IMAGE)
    assert len(process("closing", "in", "out", overwrite=True).written) == 2
    assert_identical(load("out/b.png"), dles_numba.closing(IMAGE))


@pytest.mark.parametrize(
    ("inputs", "output", "options", "cause"),
    [
        (["in/a.png", "other/a.jpg"], "out", {}, "would both be written"),
        (["in/a.png"], "in/../in/a.png", {"overwrite": True}, "also an input"),
        (["in/a.png"], "link.png", {"overwrite": True}, "also an input"),
        (["in"], "in", {"resume": True}, "also an input"),
        (["in", "other"], "one.png", {}, "need a folder"),
        (["in/a.png"], "out.gif", {}, "cannot tell the format"),
        (["empty"], "out", {}, "no images"),
        (["in"], "out", {"overwrite": True, "resume": True}, "choose one"),
        (["in"], "out", {"footprint": "circle:3"}, "disk:R"),
        (["in"], "out", {"footprint": "square:0"}, "cells"),
        (["in"], "out", {"footprint": "ball:99999999"}, "cells"),
        (["in"], "out", {"max_memory": "lots"}, "500MB"),
        (["in"], "out", {"compression": "jpeg"}, "unsupported compression"),
        (["in"], "out", {"method": "les", "distance": "1h"}, "belongs"),
        (["in"], "out", {"join_channels": True}, "needs --method projected"),
        (["in"], "out", {"kind": "internal"}, "no option"),
    ],
)
def test_refusals_come_before_any_work(inputs, output, options, cause):
    save("in/a.png")
    save("other/a.jpg")
    os.link("in/a.png", "link.png")
    os.mkdir("empty")
    before = listing(".")
    with pytest.raises((ValueError, TypeError), match=cause):
        process("closing", inputs, output, **options)
    assert listing(".") == before
    assert_identical(load("in/a.png"), IMAGE)


@pytest.mark.posix
@pytest.mark.parametrize("name", ["out.png", "out.tif"])
def test_a_full_disk_leaves_the_old_output(name):
    import resource

    save("in.png", picture("noise", (300, 300)))
    process("closing", "in.png", "warm.png")
    save(name)
    result = dles(
        *("closing", "in.png", "-o", name, "--overwrite"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )
    assert (result.returncode, result.stderr) == (1, "in.png: File too large\n")
    assert listing(".") == ["in.png", name, "warm.png"]
    assert_identical(load(name), IMAGE)


def start_long_run(**streams):
    tifffile.imwrite("in.tif", shape=(30_000, 6000, 3), dtype="u1", photometric="rgb")
    command = [
        sys.executable,
        "-m",
        "dles_numba",
        "closing",
        "in.tif",
        "-o",
        "out/",
        "-f",
        "disk:4",
    ]
    return subprocess.Popen(command, **streams)


@pytest.mark.posix
@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_a_kill_leaves_no_half_output(name):
    running = start_long_run(stderr=subprocess.PIPE)
    while not listing("out") and running.poll() is None:
        time.sleep(0.01)
    running.send_signal(getattr(signal, name))
    assert b"Traceback" not in running.communicate(timeout=100)[1]
    assert {each[0] for each in listing("out")} == ({"."} if name == "SIGKILL" else set())
    save("in.tif")
    assert process("closing", "in.tif", "out/", resume=True).written
    assert listing("out") == ["in.tif"]


@pytest.mark.posix
def test_a_terminal_shows_progress_within_a_file():
    import pty
    import re
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    running, screen = start_long_run(stderr=theirs), b""
    os.close(theirs)
    try:
        while not re.search(rb" [1-9]\d?% .*0/1 files, in.tif", screen):
            screen += os.read(ours, 999)  # raises if the command ends first
    finally:
        running.kill()
        running.wait()
        os.close(ours)
    assert b"100%" not in screen


def test_files_that_would_share_a_name_keep_their_suffixes():
    for name in ("a.jpg", "a.png", "a.gif", "b.jpg", "b.jpeg", "c.jpg", "c.gif", "d.ppm"):
        save(f"in/{name}")
    assert not process("dilation", "in", "out").failed
    assert listing("out") == [
        "a.gif.png",
        "a.jpg.png",
        "a.png",
        "b.jpeg.png",
        "b.jpg.png",
        "c.gif.png",
        "c.png",
        "d.png",
    ]
    assert_identical(load("out/a.jpg.png"), dles_numba.dilation(load("in/a.jpg")))


def test_further_formats_never_fail_a_folder():
    for name in ("in/good.png", "in/taken.gif", "in/cut.ppm", "out/taken.png"):
        save(name)
    save("in/moving.gif", save_all=True, append_images=[Image.fromarray(~IMAGE)])
    os.truncate("in/cut.ppm", 99)
    result = dles("closing", "in", "-o", "out")
    assert (result.returncode, listing("out")) == (0, ["good.png", "taken.png"])
    assert [line.split(": ")[1] for line in result.stderr.splitlines()] == ["passed over"] * 3
    assert dles("closing", "in/moving.gif", "-o", "out").returncode == 1


@pytest.mark.parametrize("color", [0, 255])
def test_a_footprint_drawn_on_transparency(color):
    save("in.png")
    save("shape.png", np.uint8(np.dstack([np.full((3, 3, 3), color), np.tri(3) * 255])))
    assert process("dilation", "in.png", "out.png", "shape.png").written
    assert_identical(load("out.png"), dles_numba.dilation(IMAGE, np.tri(3)))

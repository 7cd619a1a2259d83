"""The command gives a batch of small files to copies of its process."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image
from processes import dles
from samples import assert_identical, picture

import dles_numba
from dles_numba._storage import claims

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the command forks only there")
IMAGES = [picture("noise", (20, 30), seed) for seed in range(60)]


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    os.mkdir("in")
    for number, image in enumerate(IMAGES):
        Image.fromarray(image).save(f"in/{number:02}.png")


def test_outputs_failures_notices_and_large_files_all_come_back():
    Image.fromarray(large := picture("ramp", (1200, 1300))).save("in/large.png")
    Image.fromarray(IMAGES[0]).convert("P").save("in/palette.png")
    Path("in/cut.png").write_bytes(Path("in/00.png").read_bytes()[:99])
    result = dles("closing", "in", "-o", "out")
    assert (result.returncode, result.stdout[:32]) == (1, "62 written, 0 skipped, 1 failed ")
    assert [line.split(":")[0] for line in result.stderr.splitlines()] == [
        "in/cut.png",
        "in/palette.png",
    ]
    for name, image in [*enumerate(IMAGES), ("large", large)]:
        assert_identical(np.asarray(Image.open(f"out/{name:02}.png")), dles_numba.closing(image))
    assert len(os.listdir("out")) == 62


def test_a_batch_may_mix_sizes_and_formats():
    images = dict(enumerate(IMAGES))
    for number, suffix in [(2, "png"), (3, "tif"), (5, "png")]:
        os.remove(f"in/{number:02}.png")
        images[number] = picture("noise", (100 * number, 400), number)
        Image.fromarray(images[number]).save(f"in/{number:02}.{suffix}")
    result = dles("closing", "in", "-o", "out")
    assert (result.returncode, result.stderr) == (0, "")
    for name, image in zip(sorted(os.listdir("out")), images.values(), strict=True):
        assert_identical(np.asarray(Image.open(f"out/{name}")), dles_numba.closing(image))


@pytest.fixture
def running():
    """The command and its children, once one of them works on a file that takes minutes."""
    for number in range(len(IMAGES)):
        image = picture("noise", (1000, 1000)) if number == 1 else np.zeros((1, 1), np.uint8)
        Image.fromarray(image).save(f"in/{number:02}.png")
    np.save("weights.npy", np.random.default_rng(0).integers(9, size=(201, 201)))
    command = [
        sys.executable,
        "-m",
        "dles_numba",
        "closing",
        "in",
        "-o",
        "out",
        "--structure",
        "weights.npy",
    ]
    parent = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    slow = claims.new_claim(Path("out/01.png")).prefix
    try:
        while not list(Path("out").glob(f"{slow}*partial")):
            assert parent.poll() is None
            time.sleep(0.01)
        children = psutil.Process(parent.pid).children()
        (busy,) = [
            each for each in children if any(slow in file.path for file in each.open_files())
        ]
        yield parent, children, busy
    finally:
        parent.kill()


@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_the_children_end_with_the_command(running, name):
    (parent, children, _), number = running, getattr(signal, name)
    parent.send_signal(number)
    parent.communicate(timeout=60)  # the children hold its pipes too
    assert (parent.returncode, len(children) > 1) == (-number, True)
    assert not Path("out/01.png").exists()
    assert any(each[0] == "." for each in os.listdir("out")) == (number == signal.SIGKILL)


def test_a_child_that_is_killed_fails_only_its_file(running):
    parent, _, busy = running
    busy.kill()
    output, errors = parent.communicate(timeout=250)
    assert (parent.returncode, output[:32]) == (1, "59 written, 0 skipped, 1 failed ")
    assert errors == "in/01.png: the process that worked on it was killed\n"
    assert sorted(os.listdir("out")) == sorted(set(os.listdir("in")) - {"01.png"})


_WATCHED = """
import os
import filelock  # some versions try a link of their own when they are imported
from dles_numba._cli import main

synced, sync, link = set(), os.fsync, os.link

def watched_sync(descriptor):
    if "dles-partial" in (name := os.readlink(f"/proc/self/fd/{descriptor}")):
        if os.environ["BROKEN"] in name:
            raise OSError(5, os.strerror(5))
        synced.add(os.path.basename(name))
    sync(descriptor)

def watched_link(source, target, **options):
    assert source.name in synced
    link(source, target, **options)

os.fsync, os.link = watched_sync, watched_link
main()
"""


def test_each_file_is_on_the_disk_before_it_has_its_name(monkeypatch):
    monkeypatch.setenv("BROKEN", claims.hidden_prefix(Path("03.png")))
    command = [sys.executable, "-c", _WATCHED, "closing", "in", "-o", "out"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=250)
    assert (result.returncode, result.stderr) == (1, f"in/03.png: {os.strerror(5)}\n")
    assert sorted(os.listdir("out")) == sorted(set(os.listdir("in")) - {"03.png"})


_CHANGING = """
import shutil
from dles_numba._cli import main
from dles_numba.files._running import Runner

write = Runner.write

def changing_write(self, job, *rest):
    if job.source.name == "03.png":
        shutil.copyfile("in/00.png", job.source.path)
    return write(self, job, *rest)

Runner.write = changing_write
main()
"""


def test_an_input_that_changes_after_it_was_opened_fails_alone():
    command = [sys.executable, "-c", _CHANGING, "closing", "in", "-o", "out"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=250)
    assert result.returncode == 1
    assert result.stderr == "in/03.png: it was changed while it was read; run again\n"
    assert sorted(os.listdir("out")) == sorted(set(os.listdir("in")) - {"03.png"})


_DYING = """
import os
from dles_numba._cli import main

link = os.link

def dying_link(source, target, **options):
    link(source, target, **options)
    if str(target).endswith("03.png"):
        os.kill(os.getpid(), 9)

os.link = dying_link
main()
"""


def test_the_summary_agrees_with_the_folder_when_a_child_dies_among_its_outputs():
    command = [sys.executable, "-c", _DYING, "closing", "in", "-o", "out"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=250)
    assert (result.returncode, result.stdout[:31]) == (0, "60 written, 0 skipped, 0 failed")
    assert sorted(os.listdir("out")) == sorted(os.listdir("in"))

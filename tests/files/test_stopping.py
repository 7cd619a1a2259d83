"""Signals end the command, whatever it is doing, and the terminal is told of a long wait."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from samples import photograph
from stores import write_ome_zarr

from dles_numba._storage.claims import claimed
from dles_numba._workers import Stop, Stopped, stoppable
from dles_numba.files import process

pytestmark = [pytest.mark.posix, pytest.mark.stress]
DLES = [sys.executable, "-m", "dles_numba"]


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("out")
    for name in ("a.png", "b.png"):
        Image.fromarray(photograph()).save(name)


def wait_for_a_partial_file(is_running):
    while not os.listdir("out"):
        assert is_running()
        time.sleep(0.01)
    time.sleep(0.5)


@pytest.mark.parametrize(
    ("name", "is_cold"),
    [("SIGINT", False), ("SIGTERM", False), ("SIGHUP", False), ("SIGINT", True)],
)
def test_a_signal_ends_minutes_of_work_and_leaves_nothing(tmp_path, name, is_cold):
    number = getattr(signal, name)
    running = subprocess.Popen(
        [*DLES, "alternating-filter", "--size", "300", "a.png", "b.png", "-o", "out"],
        env=os.environ | ({"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if is_cold else {}),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # `nohup` and `&` ignore some
    )
    try:
        wait_for_a_partial_file(lambda: running.poll() is None)
        running.send_signal(number)
        assert running.communicate(timeout=20)[1].strip() == b"Stopped."
    finally:
        running.kill()
    assert (running.returncode, os.listdir("out")) == (-number, [])


def test_a_stop_reaches_every_thread():
    stop, before = Stop(), set(threading.enumerate())

    def work():
        with pytest.raises(Stopped), stoppable(stop):
            process("alternating_filter", ["a.png", "b.png"], "out", size=300)

    (thread := threading.Thread(target=work)).start()
    wait_for_a_partial_file(thread.is_alive)
    workers = [each for each in set(threading.enumerate()) - before if not each.daemon]
    stop.set()
    assert os.listdir("out") == []
    for worker in workers:
        worker.join(60)
    assert [worker.is_alive() for worker in workers] == [False] * max(len(workers), 2)
    assert os.listdir("out") == []


def test_a_terminal_is_told_once_of_compiling(tmp_path):
    import pty

    Image.fromarray(photograph()[:9, :9, 0]).save("gray.png")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for expected in (1, 0):
        ours, theirs = pty.openpty()
        command = [*DLES, "closing", "gray.png", "-o", "out", "--overwrite"]
        subprocess.run(command, env=environment, stderr=theirs, stdout=theirs, check=True)
        assert os.read(ours, 2**16).count(b"Compiling") == expected
        os.close(ours)
        os.close(theirs)


def test_a_signal_leaves_no_part_of_a_store():
    write_ome_zarr("in.zarr", np.tile(photograph()[..., 0], (2, 2)), "yx", chunks=(32, 32))
    running = subprocess.Popen(
        [*DLES, "alternating-filter", "--size", "12", "in.zarr", "-o", "out/a.zarr"],
        stderr=subprocess.PIPE,
    )
    try:
        while not list(Path("out").glob("*/s0/c/*/*")):
            assert running.poll() is None
            time.sleep(0.001)
        running.terminate()
        running.communicate(timeout=20)
    finally:
        running.kill()
    assert (running.returncode, os.listdir("out")) == (-signal.SIGTERM, [])


def left_by_a_stop(run, stop, is_paused, may_go_on, seconds):
    """Stop a run where it pauses, and list its output folder before it may go on."""
    (running := threading.Thread(target=run)).start()
    assert is_paused.wait(seconds)
    stop.set()
    left = os.listdir("out")
    may_go_on.set()
    running.join()
    return left


@pytest.mark.parametrize("shards", [None, (64, 64)])
def test_a_stop_waits_for_the_chunk_that_would_make_the_store_anew(shards, monkeypatch):
    import zarr

    zarr.create_array("in.zarr", data=photograph()[..., 0], chunks=(32, 32), shards=shards)
    stop, is_writing, is_clean = Stop(), threading.Event(), threading.Event()
    make_folder, found = os.mkdir, []

    def make_late(path, *rest, **options):
        if Path(path).parent.name == "c" and not is_writing.is_set():
            is_writing.set()
            found.append(is_clean.wait(0.5))
        make_folder(path, *rest, **options)

    def run():
        with contextlib.suppress(Stopped), stoppable(stop):
            process("dilation", "in.zarr", "out/a.zarr")

    monkeypatch.setattr(os, "mkdir", make_late)
    left = left_by_a_stop(run, stop, is_writing, is_clean, 120)
    assert (found, left) == ([False], [])


def test_a_stop_waits_for_an_owner_that_is_cleaning_up(monkeypatch):
    stop, is_cleaning, is_stopped = Stop(), threading.Event(), threading.Event()
    remove_tree = shutil.rmtree

    def remove_late(path, **options):
        if not is_cleaning.is_set():
            is_cleaning.set()
            is_stopped.wait(0.5)
        remove_tree(path, **options)

    def run():
        with stoppable(stop), claimed(Path("out/a.zarr")) as claim:
            claim.hidden().mkdir()

    monkeypatch.setattr(shutil, "rmtree", remove_late)
    assert left_by_a_stop(run, stop, is_cleaning, is_stopped, 20) == []

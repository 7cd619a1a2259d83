"""Real processes, paused and killed at each step of putting an output in place."""

import contextlib
import errno
import itertools
import json
import os
import random
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from processes import finish, start
from samples import assert_identical, picture

import dles_numba
from dles_numba._operators.step import Step
from dles_numba._storage import claims
from dles_numba.files import process

pytestmark = [pytest.mark.posix, pytest.mark.stress]
IMAGE = picture("photograph", (20, 30))
RESULTS = {name: getattr(dles_numba, name) for name in ("dilation", "erosion")}
SIDECARS = {"dilation": {"a.tfw", "a.prj"}, "erosion": {"a.prj", "a.tif.aux.xml"}}

# Starting Python takes longer than a run, so one process forks a child for each line that it reads.
SERVER = """
import errno, json, os, signal, sys
import zarr
from dles_numba.files import process
from dles_numba._storage import claims
for suffix in (".tif", ".zarr"):
    process("dilation", os.environ["WARM"], os.environ["WARM"] + suffix)

def child(arguments, options, step, number, can_lock, delay):
    import itertools, threading, time
    counter = itertools.count()
    def watched(function):
        def call(*arguments, **options):
            if next(counter) == step:
                signal.pthread_kill(threading.get_ident(), number)
            return function(*arguments, **options)
        return call
    for name in ("link", "rename", "replace", "unlink", "rmdir", "fsync"):
        setattr(os, name, watched(getattr(os, name)))
    if not can_lock:
        def refuse(*arguments, **options):
            raise OSError(errno.ENOLCK, "No locks available")
        claims.lock_descriptor = refuse
    time.sleep(delay)
    try:
        return 2 if process(*arguments, **options).failed else 0
    except FileExistsError:
        return 2

for line in iter(open(os.environ["PIPE"]).readline, ""):
    command, *details = json.loads(line)
    if command == "wait":
        status = os.waitpid(details[0], os.WUNTRACED)[1]
        print("paused" if os.WIFSTOPPED(status) else os.waitstatus_to_exitcode(status), flush=True)
    elif child_id := os.fork():
        print(child_id, flush=True)
    else:
        try:
            os._exit(child(*details))
        finally:
            os._exit(1)
"""


class Runs:
    def __init__(self, server, pipe):
        self._server, self._pipe = server, pipe

    def _ask(self, *words):
        print(json.dumps(words), file=self._pipe, flush=True)
        return self._server.stdout.readline().strip()

    def start(self, operator, target, step=-1, number=0, can_lock=True, delay=0, **options):
        arguments = operator, str(source_for(operator, target).absolute()), str(target.absolute())
        return int(self._ask("start", arguments, options, step, number, can_lock, delay))

    def wait(self, child):
        """Return "paused", or the status: 0 if it wrote, 2 if it was refused."""
        answer = self._ask("wait", child)
        return answer if answer == "paused" else int(answer)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    tifffile.imwrite(folder / "warm.tif", IMAGE)
    os.mkfifo(folder / "pipe")
    server = start(SERVER, WARM=folder / "warm.tif", PIPE=folder / "pipe", PYTHONWARNINGS="ignore")
    with open(folder / "pipe", "w") as pipe:
        yield Runs(server, pipe)
    finish(server)


@pytest.fixture(params=["a.tif", "a.zarr"])
def target(request, tmp_path, monkeypatch):
    """Each operator has an input of its own, with other sidecars."""
    monkeypatch.chdir(tmp_path)
    for operator, names in SIDECARS.items():
        os.mkdir(operator)
        tifffile.imwrite(f"{operator}/a.tif", IMAGE)
        zarr.create_array(tmp_path / operator / "a.zarr", data=IMAGE, chunks=(20, 16, 3))
        for name in names:
            Path(operator, name).write_text(f"<{operator}/>")
    return Path("out", request.param)


def source_for(operator, target):
    return Path(operator, target.name)


def maker_of(target):
    """Return the operator whose whole output this is, with exactly its sidecars."""
    is_store = target.suffix == ".zarr"
    pixels = zarr.open_array(target)[...] if is_store else tifffile.imread(target)
    (operator,) = [name for name, apply in RESULTS.items() if np.array_equal(pixels, apply(IMAGE))]
    beside = {path.name: path.read_text() for path in Path("out").glob("a.*") if path != target}
    assert beside == ({} if is_store else dict.fromkeys(SIDECARS[operator], f"<{operator}/>"))
    return operator


def hidden():
    return [name for name in os.listdir("out") if name[0] == "."]


def reset(target, has_old):
    shutil.rmtree("out", ignore_errors=True)
    os.mkdir("out")
    if has_old:
        assert process("erosion", source_for("erosion", target), target).written


@pytest.mark.parametrize("has_old", [False, True])
def test_a_kill_at_each_step(runs, target, has_old):
    for step in itertools.count():
        reset(target, has_old)
        status = runs.wait(runs.start("dilation", target, step, signal.SIGKILL, overwrite=has_old))
        if target.exists():
            maker_of(target)
        with contextlib.suppress(ValueError):  # no hidden file is an input
            assert process("dilation", "out", f"copy{step}").written == [
                Path(f"copy{step}", target.name)
            ]
        summary = process("dilation", source_for("dilation", target), target, resume=True)
        assert maker_of(target) in (RESULTS if has_old and status else ["dilation"])
        assert bool(summary.failed) == (maker_of(target) != "dilation")
        assert hidden() == []
        if status != -signal.SIGKILL:
            break
    assert (status, step > 5) == (0, True)


@pytest.mark.parametrize("can_lock", [True, False])
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_second_run_at_each_step(runs, target, overwrite, can_lock):
    refusals = 0
    for step in itertools.count():
        reset(target, overwrite)
        first = runs.start("dilation", target, step, signal.SIGSTOP, can_lock, overwrite=overwrite)
        if runs.wait(first) != "paused":
            break
        # The second can lock in any case, as it might on another machine.
        try:
            summary = process("erosion", source_for("erosion", target), target, overwrite=overwrite)
            writers = ["erosion"] * len(summary.written)
        except FileExistsError:
            writers = []
        finally:
            os.kill(first, signal.SIGCONT)
        status = runs.wait(first)
        assert status == 0 or (status == 2 and not can_lock)
        writers += ["dilation"] * (status == 0)
        assert maker_of(target) in writers
        assert overwrite or len(writers) == 1
        assert hidden() == []
        refusals += "erosion" not in writers
    assert refusals > 5 or not can_lock


def test_two_runs_at_random_offsets(runs, target):
    rng, winners = random.Random(0), set()
    for number in range(50):
        reset(target, False)
        children = {
            name: runs.start(name, target, delay=rng.random() / 30, overwrite=bool(number % 2))
            for name in RESULTS
        }
        statuses = {name: runs.wait(child) for name, child in children.items()}
        assert sorted(statuses.values()) in ([[0, 2], [0, 0]] if number % 2 else [[0, 2]])
        assert (statuses[maker_of(target)], hidden()) == (0, [])
        winners.add(maker_of(target))
    assert winners == set(RESULTS)


def test_a_run_that_is_taken_for_dead_publishes_no_ruin(target, monkeypatch):
    """As on a network file system whose locks hold on one machine only."""
    source, on_samples = source_for("dilation", target), Step.on_samples

    def clear_and_go_on(*arguments, **options):
        claims.clear_leftovers([target])
        on_samples(*arguments, **options)

    monkeypatch.setattr(claims, "lock_descriptor", lambda *arguments, **options: True)
    monkeypatch.setattr(Step, "on_samples", clear_and_go_on)
    assert process("dilation", source, target).failed.keys() == {source}
    assert not os.path.exists("out")


def test_with_no_locks_nothing_of_another_run_is_removed(runs, target, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.ENOLCK, "No locks available")

    reset(target, False)
    first = runs.start("dilation", target, 2, signal.SIGSTOP, False, overwrite=True)
    assert runs.wait(first) == "paused"
    before = hidden()
    monkeypatch.setattr(claims, "lock_descriptor", refuse)
    try:
        summary = process("erosion", source_for("erosion", target), target)
        assert (summary.written, hidden()) == ([target], before)
        assert sorted(path.name for path in summary.notices) == sorted(before) != []
    finally:
        os.kill(first, signal.SIGCONT)
    assert (runs.wait(first), maker_of(target), hidden()) == (0, "dilation", [])


@pytest.mark.parametrize("is_swapped", [False, True])
def test_a_store_that_release_0_2_moved_aside_is_left_alone(tmp_path, is_swapped):
    zarr.create_array(source := tmp_path / "in.zarr", data=IMAGE)
    process("erosion", source, target := tmp_path / "out" / "a.zarr")
    old = target.with_name(claims.new_claim(target).prefix + "-0123abcd.dles-old")
    (shutil.copytree if is_swapped else shutil.move)(target, old)
    assert process("dilation", source, target, overwrite=True).written == [target]
    assert sorted(os.listdir(target.parent)) == [old.name, target.name]
    assert_identical(zarr.open_array(old)[...], dles_numba.erosion(IMAGE))


def test_every_file_is_on_the_disk_before_the_output_has_its_name(target, monkeypatch):
    synced, sync = set(), os.fsync

    def record(descriptor):
        sync(descriptor)
        if not target.exists():
            synced.add(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", record)
    assert process("dilation", source_for("dilation", target), target).written
    assert {path.stat().st_ino for path in Path("out").rglob("*")} <= synced


def test_a_failure_of_the_sync_that_runs_beside_the_last_task(tmp_path, monkeypatch):
    source, target = tmp_path / "in.zarr", tmp_path / "result.zarr"
    zarr.create_array(source, data=np.ones((30, 40), np.uint8), chunks=(15, 20))
    failures, sync = [OSError(errno.EIO, os.strerror(errno.EIO))], os.fsync

    def fail_once(descriptor):
        with contextlib.suppress(IndexError):
            raise failures.pop()
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", fail_once)
    assert os.strerror(errno.EIO) in process("dilation", source, target).failed[source]
    assert os.listdir(tmp_path) == ["in.zarr"]


def test_an_input_that_changes_during_the_run(target, monkeypatch):
    source = source_for("dilation", target)
    changed = next(source.glob("c/0/*/*")) if source.is_dir() else source
    on_samples = Step.on_samples

    def rewrite(*arguments, **options):
        status = changed.stat()
        time.sleep(0.02)  # the clock of a file system is coarse
        changed.write_bytes(changed.read_bytes())
        os.utime(changed, ns=(status.st_atime_ns, status.st_mtime_ns))
        on_samples(*arguments, **options)

    monkeypatch.setattr(Step, "on_samples", rewrite)
    assert "was changed" in process("dilation", source, target).failed[source]
    assert not os.path.exists("out")

"""An output in a bucket is whole or unreadable, and belongs to one run."""

import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from distributed import LocalCluster
from samples import picture
from stores import files_of, read_ome_zarr, without_record, write_ome_zarr

import dles_numba
from dles_numba._storage.bucket import Bucket
from dles_numba.files import process

pytestmark = pytest.mark.servers
IMAGE = picture("photograph", (32, 40))
LAST_CHUNK = "/s1/c/2/0/0"


@pytest.fixture
def out(bucket):
    write_ome_zarr("in.zarr", np.moveaxis(IMAGE, -1, 0), levels=2)
    return f"{bucket.url}/out.zarr"


def on_disk(operator):
    assert process(operator, "in.zarr", f"{operator}.zarr", resume=True).failed == {}
    return files_of(f"{operator}.zarr")


def assert_only(bucket, operator):
    assert bucket.files("out.zarr") == on_disk(operator)
    assert bucket.names() == bucket.names("out.zarr/")


def test_a_tiff_becomes_an_ome_zarr(bucket):
    tifffile.imwrite("in.tif", IMAGE)
    assert process("closing", "in.tif", f"{bucket.url}/out.zarr").written
    for name, data in bucket.files("out.zarr").items():
        Path("copy", name).parent.mkdir(parents=True, exist_ok=True)
        Path("copy", name).write_bytes(data)
    assert np.array_equal(
        np.moveaxis(read_ome_zarr("copy")[1][0], 0, -1), dles_numba.closing(IMAGE)
    )


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_metadata_follows_all_that_it_describes(bucket, version):
    write_ome_zarr("in.zarr", np.moveaxis(IMAGE, -1, 0), version=version, levels=2)
    for _ in range(2):
        bucket.server.requests.clear()
        assert process("dilation", "in.zarr", f"{bucket.url}/out.zarr", overwrite=True).written
        puts = [path for method, path, _ in bucket.server.requests if method == "PUT"]
        names = [path.partition("/out.zarr/")[2] for path in puts if "/out.zarr/" in path]
        is_chunk = [name[-1].isdigit() for name in names]
        assert is_chunk == sorted(is_chunk, reverse=True)
        assert names[-1] == ("zarr.json" if version == "0.5" else ".zgroup")


def test_what_exists_is_touched_only_by_overwrite(bucket, out):
    assert process("dilation", "in.zarr", out, dry_run=True).written == [out]
    assert bucket.names() == []
    assert process("dilation", "in.zarr", out).written
    bucket.server.requests.clear()
    with pytest.raises(FileExistsError, match="pass --overwrite"):
        process("erosion", "in.zarr", out)
    assert process("dilation", "in.zarr", out, resume=True).skipped == [out]
    assert "made by `dilation" in str(process("erosion", "in.zarr", out, resume=True).failed)
    for target in (out, f"{out}/within.zarr"):
        with pytest.raises(ValueError, match="choose another output"):
            process("erosion", out, target, overwrite=True)
    assert {method for method, _, _ in bucket.server.requests} == {"GET"}
    bucket.boto.put_object(Bucket=bucket.name, Key="out.zarr/s0/c/9/9/9", Body=b"old")
    assert process("erosion", "in.zarr", out, overwrite=True).written
    assert_only(bucket, "erosion")


def test_what_is_no_store_is_never_replaced(bucket, out):
    bucket.boto.put_object(Bucket=bucket.name, Key="out.zarr/thesis.txt", Body=b"mine")
    with pytest.raises(ValueError, match="never replaced"):
        process("dilation", "in.zarr", out, overwrite=True)
    assert bucket.names() == ["out.zarr/thesis.txt"]


@pytest.mark.parametrize("fault", [403, 500])
def test_a_failure_leaves_the_old_output_or_nothing(bucket, out, fault):
    bucket.server.fail("PUT", LAST_CHUNK, fault)
    assert str(fault) in process("dilation", "in.zarr", out).failed[Path("in.zarr")]
    assert bucket.names() == []
    bucket.server.fault = lambda request: None
    assert process("dilation", "in.zarr", out).written
    bucket.server.fail("PUT", LAST_CHUNK, fault)
    assert process("erosion", "in.zarr", out, overwrite=True).failed
    assert_only(bucket, "dilation")


@pytest.mark.parametrize("part", [LAST_CHUNK, ".dles-lock", "out.zarr/zarr.json"])
def test_a_write_whose_answer_is_lost(bucket, out, part):
    bucket.server.fail("PUT", part, "lost answer", times=1)
    assert process("dilation", "in.zarr", out).written
    assert_only(bucket, "dilation")


def test_a_chunk_that_vanishes_is_noticed(bucket, out):
    def remove(request):
        if request.path.endswith(LAST_CHUNK):
            bucket.boto.delete_object(Bucket=bucket.name, Key="out.zarr/s0/c/0/0/0")

    bucket.server.fault = remove
    assert "what was written is not" in process("dilation", "in.zarr", out).failed[Path("in.zarr")]
    assert bucket.names() == []


def test_a_server_that_ignores_conditions_is_refused(bucket, out):
    bucket.server.fault = lambda request: request.headers.__delitem__("If-None-Match")
    assert "conditional writes" in process("dilation", "in.zarr", out).failed[Path("in.zarr")]
    assert bucket.names() == []


@pytest.fixture
def held(bucket, out):
    """Start the command, and return when its request to write `part` waits for the event."""
    has_come, may_go, started = threading.Event(), threading.Event(), []

    def start(part, *words):
        def hold(request):
            if request.command == "PUT" and request.path.endswith(part) and not has_come.is_set():
                has_come.set()
                may_go.wait()

        bucket.server.fault = hold
        command = [sys.executable, "-m", "dles_numba", "erosion", "in.zarr", "-o", out, *words]
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        while not has_come.wait(0.1):
            assert started[0].poll() is None, started[0].stderr.read()
        return started[0], may_go

    yield start
    for each in started:
        each.kill()
        each.communicate()
    may_go.set()


def test_two_runs(bucket, out, held):
    first, may_go = held(LAST_CHUNK)
    failure = process("dilation", "in.zarr", out, overwrite=True).failed[Path("in.zarr")]
    assert failure == f"another run is writing {out}"
    may_go.set()
    assert first.wait() == 0
    assert_only(bucket, "erosion")


@pytest.mark.parametrize(
    ("has_old", "part", "survivor"),
    [
        (False, LAST_CHUNK, "closing"),
        (False, "out.zarr/zarr.json", "closing"),
        (True, f"partial{LAST_CHUNK}", "dilation"),
        (True, f"out.zarr{LAST_CHUNK}", "closing"),
    ],
)
def test_the_run_after_a_killed_one(bucket, out, held, has_old, part, survivor, monkeypatch):
    assert not has_old or process("dilation", "in.zarr", out).written
    killed, _ = held(part, "--overwrite")
    killed.kill()
    killed.wait()
    assert ("out.zarr/zarr.json" in bucket.names()) == (survivor == "dilation")
    monkeypatch.setattr("dles_numba._storage.bucket.DEAD_AFTER_SECONDS", 0.5)
    assert not process(survivor, "in.zarr", out, resume=True).failed
    assert_only(bucket, survivor)


@pytest.mark.posix
def test_a_run_that_wakes_after_it_was_taken_for_dead(bucket, out, held, monkeypatch):
    sleeper, may_go = held(LAST_CHUNK)
    sleeper.send_signal(signal.SIGSTOP)
    monkeypatch.setattr("dles_numba._storage.bucket.DEAD_AFTER_SECONDS", 0.5)
    assert process("dilation", "in.zarr", out).written
    may_go.set()
    sleeper.send_signal(signal.SIGCONT)
    assert (sleeper.wait(), "another run" in sleeper.stderr.read()) == (1, True)
    assert_only(bucket, "dilation")


@pytest.mark.posix
def test_a_stop_removes_what_was_written(bucket, held):
    stopped, may_go = held(LAST_CHUNK)
    stopped.terminate()
    threading.Timer(0.5, may_go.set).start()
    assert stopped.wait() == -signal.SIGTERM
    assert bucket.names() == []


def test_on_a_cluster_only_the_workers_touch_chunks(bucket, out, monkeypatch):
    write_ome_zarr("in.zarr/labels/cells", IMAGE[..., 0], "yx", levels=1)
    source, expected, touched = bucket.upload("in.zarr"), on_disk("dilation"), []
    for name in ("fetch", "put"):

        def record(url, *arguments, method=getattr(Bucket, name)):  # noqa: B008
            touched.append(url.key)
            return method(url, *arguments)

        monkeypatch.setattr(Bucket, name, record)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster:
        assert process("dilation", source, out, scheduler=cluster.scheduler_address).written == [
            out
        ]
        bucket.server.fail("GET", "/c/0/1/1", 403)
        summary = process(
            "erosion", source, out, overwrite=True, scheduler=cluster.scheduler_address
        )
    assert "403 Forbidden" in summary.failed[source]
    assert without_record(bucket.files("out.zarr")) == without_record(expected)
    assert touched
    assert [key for key in touched if "/c/" in key] == []


def test_scratch_images_leave_the_bucket(bucket, out, tiny_tiles):
    chain = [("threshold", {"above": 99}), ("split", {})]
    for target in (out, "out.zarr"):
        assert process(chain, "in.zarr", target).written
    assert bucket.files("out.zarr") == files_of("out.zarr")
    assert bucket.names() == bucket.names("out.zarr/")

"""Batches on a real cluster of processes, on loopback."""

import contextlib
import functools
import os
import signal
import socket
import threading
import time
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster, get_task_stream
from processes import dles, start
from samples import assert_identical, blobs, picture
from skimage.filters import threshold_otsu
from stores import read_ome_zarr, write_ome_zarr

import dles_numba
from dles_numba._run import cluster as our_cluster
from dles_numba.files import process

pytestmark = pytest.mark.servers


@pytest.fixture(scope="module")
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(processes=True, **options) as running:
        yield running


def write_inputs(folder, count, shape):
    (folder / "in").mkdir()
    images = [picture("noise", shape, seed) for seed in range(count)]
    for number, image in enumerate(images):
        tifffile.imwrite(folder / "in" / f"{number}.tif", image)
    return [dles_numba.closing(image, dles_numba.disk(3)) for image in images]


def check_outputs(folder, expected):
    assert len(os.listdir(folder / "out")) == len(expected)
    for number, image in enumerate(expected):
        assert_identical(tifffile.imread(folder / "out" / f"{number}.tif"), image)


def test_the_command_spreads_a_batch(cluster, tmp_path):
    expected = write_inputs(tmp_path, 6, (40, 50))
    (tmp_path / "in" / "cut.tif").write_bytes((tmp_path / "in" / "0.tif").read_bytes()[:999])
    arguments = (
        "closing",
        "in",
        "-o",
        "out",
        "-f",
        "disk:3",
        "--scheduler",
        cluster.scheduler_address,
    )
    result = dles(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (1, "in/cut.tif: the file is truncated\n")
    check_outputs(tmp_path, expected)


@pytest.mark.parametrize("target", ["out.zarr", "out.ome.tif"])
def test_a_chain_on_labels(cluster, tmp_path, target):
    labels = picture("patches", (70, 90))[..., 0]
    write_ome_zarr(tmp_path / "in.zarr", labels, "yx", attributes={"image-label": {}})
    steps = [
        ("erosion", {"footprint": "disk:0.25um"}),
        ("threshold", {"above": 0}),
        ("remove_small_objects", {"max_size": 4}),
    ]
    address = cluster.scheduler_address
    assert process(steps, tmp_path / "in.zarr", tmp_path / target, scheduler=address).written
    eroded = dles_numba.erosion(labels, dles_numba.disk(1), method="labels")
    expected = dles_numba.remove_small_objects(eroded > 0, max_size=4) * np.uint8(255)
    path = tmp_path / target
    result = read_ome_zarr(path)[1][0] if path.is_dir() else tifffile.imread(path)
    assert_identical(result, expected)


@pytest.mark.parametrize("source", ["in.zarr", "in.tif"])
def test_a_survey_goes_to_the_workers(cluster, tmp_path, tiny_blocks, source):
    image = picture("photograph", (200, 90))[..., 0].astype("f4")
    tifffile.imwrite(tmp_path / "in.tif", image, tile=(16, 16))
    write_ome_zarr(tmp_path / "in.zarr", image, "yx", levels=1)
    steps = [("white_tophat", {"footprint": "disk:3"}), ("threshold", {"above": "otsu"})]
    address, target = cluster.scheduler_address, tmp_path / "out.ome.zarr"
    assert process(steps, tmp_path / source, target, scheduler=address).written
    details = dles_numba.white_tophat(image, dles_numba.disk(3))
    expected = details > threshold_otsu(details.astype("u1"))
    assert_identical(read_ome_zarr(target)[1][0], np.uint8(expected) * 255)


def test_a_dask_array_on_the_cluster(cluster):
    image = picture("noise", (40, 50))
    with Client(cluster):
        result = dles_numba.gradient(da.from_array(image, 16), method="les").compute()
    assert_identical(result, dles_numba.gradient(image, method="les"))


def test_workers_share_the_cores(cluster):
    def threads_of_a_task():
        with mock.patch.object(our_cluster, "thread_count", return_value=8):
            return our_cluster._run_on_worker(
                lambda n: n, "token", {"127.0.0.1": 2}, dles_numba.__version__
            )

    with Client(cluster) as client:
        assert client.submit(threads_of_a_task).result() == 4


@contextlib.contextmanager
def killing_a_worker(cluster, folder, pattern):
    """Yield a list that gets the number of such files at the kill, which comes with the first."""
    with Client(cluster) as client:
        client.wait_for_workers(2)
        victim = next(iter(client.run(os.getpid).values()))
    finished_at_kill = []

    def kill():
        for _ in range(60_000):
            if finished := list(folder.glob(pattern)):
                os.kill(victim, signal.SIGKILL)
                finished_at_kill.append(len(finished))
                return
            time.sleep(0.002)

    killer = threading.Thread(target=kill)
    killer.start()
    yield finished_at_kill
    killer.join()


@pytest.mark.parametrize("source", ["in.ome.zarr", "in.tif"])
def test_one_image_goes_to_all_workers(cluster, tmp_path, source):
    image = picture("noise", (1100, 2100))
    planes = np.moveaxis(image, -1, 0)
    write_ome_zarr(tmp_path / "in.ome.zarr", planes, levels=1, chunks=(1, 256, 256))
    tifffile.imwrite(tmp_path / "in.tif", image, tile=(256, 256))
    arguments = "closing", source, "-o", "out.ome.zarr", "-f", "disk:3", "--rgb", "--scheduler"
    with Client(cluster) as client, get_task_stream(client) as stream:
        client.wait_for_workers(2)
        result = dles(*arguments, cluster.scheduler_address, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert len({task["worker"] for task in stream.data}) == 2
    expected = dles_numba.closing(planes, dles_numba.disk(3), channel_axis=0)
    assert_identical(read_ome_zarr(tmp_path / "out.ome.zarr")[1][0], expected)


@pytest.mark.posix
def test_a_worker_is_killed_in_a_batch(cluster, tmp_path):
    expected = write_inputs(tmp_path, 24, (700, 700))
    address = cluster.scheduler_address
    with killing_a_worker(cluster, tmp_path, "out/*.tif") as finished_at_kill:
        summary = process("closing", tmp_path / "in", tmp_path / "out", "disk:3", scheduler=address)
    assert finished_at_kill[0] < len(expected) == len(summary.written)
    check_outputs(tmp_path, expected)


@pytest.mark.posix
def test_a_worker_is_killed_in_an_image(cluster, tmp_path):
    planes = np.moveaxis(picture("noise", (2048, 2048)), -1, 0)
    source, target = tmp_path / "in.ome.zarr", tmp_path / "out" / "out.ome.zarr"
    write_ome_zarr(source, planes, levels=2, chunks=(3, 128, 128))
    with killing_a_worker(cluster, tmp_path, "out/.*/s0/c/0/*/*") as finished_at_kill:
        process("closing", source, target, "disk:3", rgb=True, scheduler=cluster.scheduler_address)
    assert finished_at_kill[0] < 16 * 16
    expected = dles_numba.closing(planes, dles_numba.disk(3), channel_axis=0)
    for step, level in zip((1, 2), read_ome_zarr(target)[1], strict=True):
        assert_identical(level, expected[:, ::step, ::step])
    assert os.listdir(target.parent) == [target.name]
    assert len(list(target.glob("s0/c/0/*/*"))) == 16 * 16


def test_no_scheduler_at_the_address(tmp_path, monkeypatch):
    monkeypatch.setattr(our_cluster, "_CONNECT_SECONDS", 0.2)
    write_inputs(tmp_path, 1, (9, 9))
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="cannot reach"):
            process("closing", tmp_path / "in", tmp_path / "out", scheduler=address)


def patched_on_workers(cluster, patch):
    """Apply a function that returns a `mock` patch on each worker, until the block ends."""

    def begin(dask_worker):
        dask_worker.patch = patch()
        dask_worker.patch.start()

    stack = contextlib.ExitStack()
    client = stack.enter_context(Client(cluster))
    client.wait_for_workers(2)
    client.run(begin)
    stack.callback(client.run, lambda dask_worker: dask_worker.patch.stop())
    return stack


@pytest.mark.parametrize(
    ("patch", "cause"),
    [
        (lambda: mock.patch("dles_numba.__version__", "0.1.0"), "has dles-numba 0.1.0"),
        (lambda: mock.patch.dict("sys.modules", dles_numba=None), "lacks dles-numba"),
        (lambda: mock.patch("genericpath.exists", return_value=False), "does not see the folder"),
    ],
)
def test_workers_are_checked_before_the_work(cluster, tmp_path, patch, cause):
    write_inputs(tmp_path, 2, (9, 9))
    with patched_on_workers(cluster, patch):
        result = dles(
            "closing", "in", "-o", "out", "--scheduler", cluster.scheduler_address, cwd=tmp_path
        )
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert cause in result.stderr
    assert os.listdir(tmp_path) == ["in"]


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
@pytest.mark.parametrize("event", ["lost", "appeared"])
def test_the_output_is_checked_after_the_work(cluster, tmp_path, monkeypatch, name, event):
    write_inputs(tmp_path, 1, (9, 9))
    source, target, call = tmp_path / "in" / "0.tif", tmp_path / name, our_cluster.Cluster.call

    def call_and_interfere(self, work):
        result = call(self, work)
        if event == "appeared":
            target.write_text("another's")
        else:  # as if the worker had written to a disk of its own
            for path in [*tmp_path.glob(".*partial"), *tmp_path.glob(".*/0/c/*/*/*")]:
                path.unlink() if path.is_file() else None
        return result

    monkeypatch.setattr(our_cluster.Cluster, "call", call_and_interfere)
    failure = process("closing", source, target, scheduler=cluster.scheduler_address).failed[source]
    assert {"lost": "disk of its own", "appeared": "appeared meanwhile"}[event] in failure
    left = [path.read_text() for path in tmp_path.iterdir() if path.name != "in"]
    assert left == ["another's"] * (event == "appeared")


def test_a_scheduler_needs_only_dask_but_some_workers(tmp_path, monkeypatch):
    scheduler = start("""
        import asyncio, sys
        from distributed import Scheduler
        sys.modules.update({name: None for name in sys.modules if name.startswith("dles_numba")})
        async def serve():
            async with Scheduler(host="127.0.0.1", dashboard_address="127.0.0.1:0") as scheduler:
                print("address", scheduler.address, flush=True)
                await scheduler.finished()
        asyncio.run(serve())
    """)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(scheduler.kill)
        address = next(line for line in scheduler.stdout if line.startswith("address")).split()[1]
        expected = write_inputs(tmp_path, 2, (9, 9))
        run = functools.partial(
            process, "closing", tmp_path / "in", footprint="disk:3", scheduler=address
        )
        with monkeypatch.context() as patch:
            patch.setattr(our_cluster, "_FIRST_WORKER_SECONDS", 0.2)
            with pytest.raises(OSError, match="no workers"):
                run(tmp_path / "out")
        worker = start(f"""
            import asyncio
            from distributed import Worker
            async def serve():
                options = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0")
                async with Worker({address!r}, **options) as worker:
                    await worker.finished()
            asyncio.run(serve())
        """)
        cleanup.callback(worker.kill)
        assert not run(tmp_path / "out").failed
    check_outputs(tmp_path, expected)


@pytest.mark.parametrize("output", ["out.zarr", None])
@pytest.mark.parametrize("axes", ["yx", "zyx"])
def test_objects_by_tiles(cluster, in_a_folder, request, axes, output):
    image = blobs((6, 50, 40)[-len(axes) :], share=0.6) * np.uint8(200)
    write_ome_zarr("in.zarr", image, axes, levels=1)
    chain = [("threshold", {"above": "otsu"}), ("fill_holes", {}), ("split", {})]
    chain += [("remove_small_objects", {"max_size": 5})]
    assert process([*chain, ("measure", {"table": "here.csv"})], "in.zarr", "here.zarr").written

    request.getfixturevalue("tiny_tiles")
    chain.append(("measure", {"table": "there.csv", "overlay": "checks"}))
    with Client(cluster), get_task_stream() as tasks:
        assert not process(chain, "in.zarr", output, scheduler=cluster.scheduler_address).failed
    assert len(tasks.data) > 50
    assert Path("there.csv").read_text() == Path("here.csv").read_text()
    if output:
        assert_identical(read_ome_zarr(output)[1][0], read_ome_zarr("here.zarr")[1][0])
    assert [name for name in os.listdir() if name.startswith(".")] == []


def test_the_rows_of_files_come_from_the_workers(cluster, in_a_folder):
    write_inputs(Path(), 3, (20, 30))
    for name, scheduler in (("here.csv", None), ("there.csv", cluster.scheduler_address)):
        chain = [("threshold", {"above": 240}), ("measure", {"table": name})]
        assert len(process(chain, "in", scheduler=scheduler).counts) == 3
    assert Path("there.csv").read_text() == Path("here.csv").read_text()

"""Batches on a real cluster of processes, on loopback."""

import os
import signal
import socket
import threading
import time

import dask.array as da
import pytest
import tifffile
from distributed import Client, LocalCluster
from processes import dles
from samples import assert_identical, picture

import dles_numba
from dles_numba.files import process
from dles_numba.files._batch import cluster as our_cluster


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


def test_a_dask_array_on_the_cluster(cluster):
    image = picture("noise", (40, 50))
    with Client(cluster):
        result = dles_numba.gradient(da.from_array(image, 16), method="les").compute()
    assert_identical(result, dles_numba.gradient(image, method="les"))


def test_workers_share_the_cores(cluster):
    def threads_of_a_task():
        from unittest import mock

        with mock.patch.object(our_cluster, "thread_count", return_value=8):
            return our_cluster._run_on_worker(None, lambda _, n: n, "token", {"127.0.0.1": 2})

    with Client(cluster) as client:
        assert client.submit(threads_of_a_task).result() == 4


def test_a_worker_is_killed_in_the_middle(cluster, tmp_path):
    expected = write_inputs(tmp_path, 24, (700, 700))
    with Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
    finished_at_kill = []

    def kill():
        for _ in range(60_000):
            if finished := list(tmp_path.glob("out/*.tif")):
                os.kill(victim, signal.SIGKILL)
                finished_at_kill.append(len(finished))
                return
            time.sleep(0.002)

    killer = threading.Thread(target=kill)
    killer.start()
    summary = process(
        "closing", tmp_path / "in", tmp_path / "out", "disk:3", scheduler=cluster.scheduler_address
    )
    killer.join()
    assert finished_at_kill[0] < len(expected) == len(summary.written)
    check_outputs(tmp_path, expected)


def test_no_scheduler_at_the_address(tmp_path, monkeypatch):
    monkeypatch.setattr(our_cluster, "_CONNECT_SECONDS", 0.2)
    write_inputs(tmp_path, 1, (9, 9))
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="cannot reach"):
            process("closing", tmp_path / "in", tmp_path / "out", scheduler=address)

"""`python -m benchmarks.ome_zarr`: one image on a cluster of local one-thread workers."""

import contextlib
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import psutil
import zarr
from distributed import Client, LocalCluster

import dles_numba
from dles_numba import files
from dles_numba._run.cluster import connected
from dles_numba._workers import map_on_threads

from . import measuring
from .contents import mosaic
from .report import markdown_table

_PERIOD = 2048
_EMPTY_TASKS = 500


def _write(path: Path, height: int, width: int, chunk: int) -> Path:
    """Write an RGB OME-Zarr with a chunk for each channel, and one lower level."""
    group, planes = zarr.create_group(path), np.moveaxis(mosaic(_PERIOD), -1, 0)
    datasets = []
    for step in (1, 2):
        shape = (3, height // step, width // step)
        array = group.create_array(str(step), shape=shape, dtype="uint8", chunks=(1, chunk, chunk))
        scale = {"type": "scale", "scale": [1, step, step]}
        datasets.append({"path": str(step), "coordinateTransformations": [scale]})
        for top in range(0, height if step == 1 else 0, _PERIOD):  # the level is never read
            array[:, top : top + _PERIOD] = np.tile(planes, width // _PERIOD)[:, : height - top]
    axes = [{"name": name, "type": "channel" if name == "c" else "space"} for name in "cyx"]
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}
    return path


@contextlib.contextmanager
def _cluster(workers: int) -> Iterator[Client]:
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        yield client


def _close(source: Path, client: Client) -> float:
    target = source.with_name("out.ome.zarr")
    started = time.perf_counter()
    summary = files.process(
        "closing", source, target, "disk:4", rgb=True, scheduler=client.scheduler.address
    )
    seconds = time.perf_counter() - started
    if summary.failed:
        raise click.ClickException(str(summary.failed))
    shutil.rmtree(target)
    return seconds


def _measure(source: Path, tiny: Path, workers: int) -> list[str]:
    _, height, width = zarr.open_array(source / "1", mode="r").shape
    with _cluster(workers) as client:
        _close(tiny, client)  # imports and loads the kernels
        seconds = _close(source, client)
        peak = max(client.run(measuring.peak_memory).values())
    chunk = zarr.open_array(source / "1", mode="r").chunks[-1]
    figures = (
        f"{seconds:.1f} s",
        f"{3 * height * width / seconds / 1e6:.0f}",
        f"{peak / 1e6:.0f} MB",
    )
    return [f"{width}×{height}", str(chunk), str(workers), *figures]


def _cost_of_a_task() -> float:
    """Return the processor seconds of the scheduler and the client, which share this process."""
    with _cluster(2) as client, connected(client.scheduler.address) as cluster:
        before = sum(psutil.Process().cpu_times()[:2])
        map_on_threads(cluster.call, [int] * _EMPTY_TASKS, cluster.calls_at_once)
        return (sum(psutil.Process().cpu_times()[:2]) - before) / _EMPTY_TASKS


@click.command()
@click.option("--side", default=32768, show_default=True, help="A multiple of 2048.")
@click.option("--folder", type=click.Path(exists=True), help="Where to put the temporary stores.")
def main(side: int, folder: str | None) -> None:
    """Close an RGB OME-Zarr with disk(4): by chunk size at a tenth of its height, then whole."""
    if side <= 0 or side % _PERIOD:
        raise click.BadParameter("must be a positive multiple of 2048", param_hint="--side")
    dles_numba.closing(mosaic(_PERIOD), dles_numba.disk(4))
    runs = [(side // 10, chunk, (1,)) for chunk in (128, 256, 512, 1024, 2048)]
    rows = []
    with tempfile.TemporaryDirectory(dir=folder) as temporary:
        tiny = _write(Path(temporary, "tiny.ome.zarr"), _PERIOD, _PERIOD, 512)
        for height, chunk, counts in [*runs, (side, 1024, (1, 2))]:
            source = _write(Path(temporary, "in.ome.zarr"), height, side, chunk)
            rows += [_measure(source, tiny, workers) for workers in counts]
            shutil.rmtree(source)
    header = ["image", "chunk side", "workers", "time", "MB/s", "peak of a worker"]
    click.echo(f"{measuring.machine()}\n\n{markdown_table(header, rows)}\n")
    click.echo(
        f"An empty task costs the scheduler and the client {_cost_of_a_task() * 1e3:.2f} ms."
    )


if __name__ == "__main__":
    main()

"""`python -m benchmarks.object_store`: how much the latency of a bucket costs."""

import asyncio
import contextlib
import functools
import os
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import click
import numpy as np
import zarr
from obstore.store import S3Store

from . import measuring
from .contents import mosaic
from .measuring import Timing
from .report import markdown_table
from .s3_server import s3_server

_LATENCY = 0.05
_REQUESTS = (b"GET /", b"PUT /", b"POST /", b"DELETE /", b"HEAD /")
_KEYS = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy"}


async def _pass_on(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, delay: float
) -> None:
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(2**20):
            if delay and data.startswith(_REQUESTS):
                await asyncio.sleep(delay)
            writer.write(data)


async def _relay(
    port: int, delay: float, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    answers, requests = await asyncio.open_connection("127.0.0.1", port)
    await asyncio.gather(_pass_on(reader, requests, delay), _pass_on(answers, writer, 0))


def _delaying(port: int, delay: float) -> str:
    """Start a proxy that holds each request back, and return its URL."""
    listener = socket.create_server(("127.0.0.1", 0))

    async def serve() -> None:
        relay = functools.partial(_relay, port, delay)
        await (await asyncio.start_server(relay, sock=listener, backlog=1024)).serve_forever()

    threading.Thread(target=asyncio.run, args=[serve()], daemon=True).start()
    return f"http://127.0.0.1:{listener.getsockname()[1]}"


def _fill_bucket(port: int, rows: int, columns: int) -> None:
    import boto3

    endpoint = f"http://127.0.0.1:{port}"
    keys = {"access_key_id": "dummy", "secret_access_key": "dummy"}
    boto3.client("s3", "us-east-1", endpoint_url=endpoint).create_bucket(Bucket="lab")
    bucket = S3Store(
        "lab", prefix="in.zarr", endpoint=endpoint, client_options={"allow_http": True}, **keys
    )
    image = np.tile(mosaic(2048), (-(-rows // 8), -(-columns // 8), 1))[
        : 256 * rows, : 256 * columns
    ]
    zarr.create_array(zarr.storage.ObjectStore(bucket), data=image, chunks=(256, 256, 3))


@click.command()
@click.option("--rounds", default=3, show_default=True, type=click.IntRange(1))
@click.option("--quick", is_flag=True, help="A tiny input, to check that all runs.")
def main(rounds: int, quick: bool) -> None:
    """Close a store of 1,000 chunks in moto's S3 server, with and without added latency."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    files = dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull)
    os.environ.update(_KEYS | files, AWS_EC2_METADATA_DISABLED="true")
    rows = []
    with s3_server() as port, tempfile.TemporaryDirectory() as folder:
        _fill_bucket(port, *(2, 2) if quick else (25, 40))
        endpoints = _delaying(port, 0), _delaying(port, _LATENCY)
        for title, outputs in {
            "bucket to bucket": "s3://lab",
            "bucket to disk": Path(folder),
        }.items():
            samples: list[list[float]] = [[], []]
            for number in range(2 + 2 * rounds):  # the first two fill the caches
                words = [
                    "closing",
                    "s3://lab/in.zarr",
                    "-f",
                    "disk:4",
                    "-o",
                    f"{outputs}/{number}.zarr",
                ]
                os.environ["AWS_ENDPOINT_URL"] = endpoints[number % 2]
                run = functools.partial(
                    subprocess.check_output, [sys.executable, "-m", "dles_numba", *words]
                )
                samples[number % 2].append(measuring.seconds_of(run))
            near, far = (Timing.of(each[1:]).median for each in samples)
            rows.append([title, f"{near:.2f} s", f"{far:.2f} s", f"{far / near:.2f}"])
    table = markdown_table(["work", "no latency", "50 ms for each request", "ratio"], rows)
    click.echo(f"{measuring.machine()}\n\n{table}")


if __name__ == "__main__":
    main()

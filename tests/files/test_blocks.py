"""The block loop: any cutting gives the in-memory result, with little reading and within memory."""

import math
import threading
import tracemalloc

import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings, strategies as st
from samples import MODES, assert_identical, picture

import dles_numba
from dles_numba._calls import checked_call
from dles_numba._chain.filtered import BlockStep
from dles_numba._formats.document import Page
from dles_numba._formats.zarr.chunks import Chunks
from dles_numba._jit.threads import limited_threads
from dles_numba._operators.step import step_for
from dles_numba._options import Options
from dles_numba._run import blocks, memory, source
from dles_numba._table import OPERATORS
from dles_numba.files import process

VOLUME = np.random.default_rng(0).integers(2**16, size=(40, 384, 384), dtype=np.uint16)

pytestmark = pytest.mark.usefixtures("in_a_folder")


def traced_peak(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_of(call):
    """Paths intern their names, and once in a long while Python copies its table of those."""
    call()  # loads the kernels
    return min(traced_peak(call), traced_peak(call))


def count_pixels(monkeypatch, owner, name):
    """Return a list that gets the number of samples in each result of a method."""
    counts, method = [], getattr(owner, name)

    def counted(*arguments):
        result = method(*arguments)
        counts.append(getattr(result, "pixels", result).size)
        return result

    monkeypatch.setattr(owner, name, counted)
    return counts


@settings(max_examples=40)
@given(
    chunks=st.tuples(st.integers(1, 9), st.integers(2, 20), st.integers(2, 20)),
    sides=st.tuples(st.integers(1, 4), st.integers(1, 9), st.integers(1, 4)),
    mode=st.sampled_from(MODES),
    room=st.sampled_from([0, 500, 10**6]),
)
def test_any_chunks_and_halos_give_the_in_memory_result(monkeypatch, chunks, sides, mode, room):
    volume, footprint = VOLUME[:9, :23, :18], np.ones(sides)
    zarr.create_array("in.zarr", data=volume, chunks=chunks, overwrite=True)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1)
    monkeypatch.setattr(blocks, "_WORTH_GROWING", 0)
    monkeypatch.setattr(source, "MARGIN_BYTES", room)
    assert process("closing", "in.zarr", "out.zarr", footprint, mode=mode, overwrite=True).written
    assert_identical(
        zarr.open_array("out.zarr")[...], dles_numba.closing(volume, footprint, mode=mode)
    )


@pytest.mark.parametrize("chunks", [(1, 128, 128), (40, 32, 32), (8, 64, 64), (1, 16, 384)])
@pytest.mark.stress
def test_a_store_is_read_little_and_within_the_limit(monkeypatch, only_blocks_count, chunks):
    zarr.create_array("in.zarr", data=VOLUME, chunks=chunks)
    limit = VOLUME.nbytes // 2

    def close():
        with limited_threads(1):
            options = {"max_memory": limit, "overwrite": True}
            assert process("closing", "in.zarr", "out.zarr", "ball:2", **options).written

    monkeypatch.setattr(source, "MARGIN_BYTES", limit // 8)
    # The kernels' scratch belongs to the memory that a run takes for itself.
    assert peak_of(close) < limit + 2**20
    decoded = count_pixels(monkeypatch, Chunks, "read")
    filtered = count_pixels(monkeypatch, BlockStep, "filter")
    close()
    assert len(filtered) > 2
    assert sum(filtered) < 1.4 * VOLUME.size
    assert sum(decoded) <= 2 * VOLUME.size
    assert_identical(
        zarr.open_array("out.zarr")[...], dles_numba.closing(VOLUME, dles_numba.ball(2))
    )


@pytest.mark.parametrize("target", ["out.tif", "out.zarr"])
@pytest.mark.parametrize(
    "stored", [{"tile": (256, 256)}, {"rowsperstrip": 50}, {"rowsperstrip": 2880}]
)
def test_each_pixel_of_a_tiff_is_decoded_once(monkeypatch, stored, target):
    image = VOLUME.reshape(2880, 2048)
    tifffile.imwrite("in.tif", image, compression="zstd", **stored)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1)
    decoded = count_pixels(monkeypatch, Page, "read")
    filtered = count_pixels(monkeypatch, BlockStep, "filter")
    with limited_threads(2):  # with many, tasks would run side by side
        assert process("closing", "in.tif", target, "disk:4").written
    assert len(filtered) > 2
    assert sum(filtered) < 1.1 * image.size
    assert sum(decoded) == image.size


def test_a_halo_that_does_not_fit_is_refused_at_once(only_blocks_count):
    zarr.create_array("in.zarr", data=VOLUME, chunks=(1, 384, 384))
    assert process("closing", "in.zarr", "flat.zarr", "disk:8", max_memory="4MB").written
    (cause,) = process(
        "closing", "in.zarr", "deep.zarr", "ball:8", max_memory="4MB"
    ).failed.values()
    assert "--max-memory" in cause


@pytest.mark.parametrize(("limit", "most"), [("15MB", 1), ("25MB", 2)])
def test_files_wait_for_each_others_memory(monkeypatch, only_blocks_count, limit, most):
    """Each takes 25 bytes a pixel, which is 10 MB."""
    names = [f"{number}.tif" for number in range(4)]
    for name in names:
        tifffile.imwrite(name, picture("noise", (625, 625))[..., 0])
    running, seen, has_company, apply = [], [], threading.Event(), BlockStep.filter

    def watched(*arguments):
        running.append(1)
        seen.append(len(running))
        if len(running) > most:
            has_company.set()
        has_company.wait(0.5)
        result = apply(*arguments)
        running.pop()
        return result

    monkeypatch.setattr(BlockStep, "filter", watched)
    with limited_threads(4):
        assert len(process("area_opening", names, "out", max_memory=limit).written) == 4
    assert max(seen) == most


def test_jobs_that_all_need_more_do_not_wait_forever():
    budget, both_hold, done = memory.Budget(memory.OWN_BYTES + 100), threading.Barrier(2), []

    def work():
        with budget.job():
            memory.hold(40)
            both_hold.wait()
            memory.hold(90)
            done.append(1)

    threads = [threading.Thread(target=work, daemon=True) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(30)
    assert len(done) == 2


def test_axes_across_pages_are_checked_like_any_others(only_blocks_count):
    volume = VOLUME[:, :30, :30]
    tifffile.imwrite("in.tif", volume)
    arguments = "opening_by_reconstruction", "in.tif", "out.tif", "ball:1"
    for axes in ("zyx", "yxz"):
        (cause,) = process(*arguments, axes=axes, max_memory=3 * volume.nbytes).failed.values()
        needed = float(cause.split()[2])
        assert 3 * volume.nbytes < needed * 1e6 < 10 * volume.nbytes
    assert process(*arguments, axes="yxz", max_memory="1MB").written


@pytest.mark.parametrize("is_masked", [False, True])
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {}),
        ("u1", {"alpha": "shape"}),
        ("u1", {"alpha": "mask", "method": "channelwise"}),
        ("u1", {"method": "projected", "alpha": "shape"}),
        ("f2", {"alpha": "band"}),
        ("f2", {"method": "projected"}),
    ],
)
@pytest.mark.stress
def test_a_step_takes_no_more_memory_than_it_says(dtype, options, is_masked):
    image = np.tile(picture("photograph", (256, 256), alpha=True), (4, 4, 1)).astype(dtype)
    mask = image == 7 if is_masked else None
    for name in ("closing", "white_tophat", "gradient", "toggle_contrast", "alternating_filter"):
        step = step_for(checked_call(OPERATORS[name], Options(**options)), image.shape, image.dtype)

        def apply(step=step):
            with limited_threads(1):
                step.on_samples(image.copy(), mask, np.empty_like(image))

        said = 2 * image.nbytes + step.work_bytes(math.prod(image.shape[:2]), is_masked)
        assert peak_of(apply) < said + 2**22, name  # the kernels' scratch comes on top

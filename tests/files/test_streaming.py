"""Streamed results equal in-memory ones. Blocks are made tiny, so that there are many."""

import tracemalloc

import numpy as np
import pytest
import tifffile
from samples import MODES, assert_identical, picture

import dles_numba
from dles_numba._formats.tiff import writing
from dles_numba.files import process

pytestmark = pytest.mark.usefixtures("tiny_blocks")


def streamed(folder, image, operator, footprint, stored, **options):
    tifffile.imwrite(folder / "in.tif", image, **stored)
    summary = process(operator, folder / "in.tif", folder / "out.tif", footprint, **options)
    assert not summary.failed
    return tifffile.imread(folder / "out.tif")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("operator", "footprint", "stored"),
    [
        ("closing", dles_numba.disk(4), {"tile": (48, 16), "compression": "zstd"}),
        ("opening", [[1, 0], [0, 0], [0, 0], [0, 1]], {"rowsperstrip": 37, "compression": "lzw"}),
        ("alternating_filter", np.ones((3, 3)), {}),
        ("white_tophat", np.ones((401, 1)), {"rowsperstrip": 300}),
    ],
)
def test_bands_of_rows(tmp_path, mode, operator, footprint, stored):
    image = picture("noise", (770, 30))
    result = streamed(tmp_path, image, operator, footprint, stored, mode=mode, cval=9)
    assert_identical(result, getattr(dles_numba, operator)(image, footprint, mode=mode, cval=9))


@pytest.mark.parametrize("mode", MODES)
def test_blocks_of_a_volume(tmp_path, mode):
    volume, ball = np.moveaxis(picture("noise", (7, 530, 9)), -1, 1), dles_numba.ball(2)
    stored = {"imagej": True, "metadata": {"axes": "ZCYX"}}
    result = streamed(tmp_path, volume, "closing", ball, stored, mode=mode, rgb=True)
    assert_identical(result, dles_numba.closing(volume, ball, mode=mode, channel_axis=1))


def test_halos_follow_the_orientation(tmp_path):
    image, footprint = picture("noise", (600, 20)), np.ones((1, 8))
    result = streamed(tmp_path, image, "closing", footprint, {"extratags": [(274, "H", 1, 6)]})
    assert_identical(np.rot90(result, -1), dles_numba.closing(np.rot90(image, -1), footprint))


def test_bigtiff_when_it_may_be_needed(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_BIGTIFF_FROM_BYTES", 1000)
    streamed(tmp_path, picture("noise", (20, 20)), "dilation", None, {})
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert tiff.is_bigtiff


def test_the_image_is_never_held_whole(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", shape=(100_000, 512), dtype="u1")
    dles_numba.dilation(np.zeros((9, 9), "u1"))
    tracemalloc.start()
    summary = process("dilation", tmp_path / "in.tif", tmp_path / "out.tif", max_memory="1MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert summary.written
    assert peak < (tmp_path / "in.tif").stat().st_size / 2

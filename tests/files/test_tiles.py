"""Connected steps go tile by tile, and give what they give in memory, numbering included."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from samples import assert_identical, blobs
from test_rasters import read as read_raster, write as write_raster

import dles_numba
from benchmarks.contents import checkerboard, spiral
from dles_numba import steps
from dles_numba._chain import streaming
from dles_numba._run import scratch
from dles_numba.files import process

pytestmark = pytest.mark.usefixtures("in_a_folder")
PLANE, VOLUME = (73, 52), (13, 25, 28)
STEPS = [
    ("label", {}),
    ("label", {"connectivity": 1}),
    ("fill_holes", {}),
    ("fill_holes", {"connectivity": 2}),
    ("remove_small_objects", {"max_size": 30}),
    ("clear_border", {}),
    ("split", {}),
    ("split", {"h": 0, "spacing": (3, 1, 1.5)}),
]


@pytest.fixture(autouse=True)
def _goes_by_tiles(tiny_tiles, monkeypatch):
    counts, joins = [], streaming._joins
    monkeypatch.setattr(
        streaming, "_joins", lambda tiles: counts.append(len(tiles)) or joins(tiles)
    )
    yield
    assert max(counts) > 3
    assert [name for name in os.listdir() if name.startswith(".")] == []


def _streamed(image, chain, **options):
    tifffile.imwrite("in.tif", image, photometric="minisblack", tile=(16, 16))
    summary = process(chain, "in.tif", "out.tif", overwrite=True, volume=image.ndim > 2, **options)
    assert not summary.failed
    return tifffile.imread("out.tif")


def _in_memory(name, image, **options):
    return getattr(steps, name)(image, channel_axis=None, **options)


@pytest.mark.parametrize(("name", "options"), STEPS)
@pytest.mark.parametrize("shape", [PLANE, VOLUME])
def test_masks_and_labels(shape, name, options):
    masks = [blobs(shape, 0, 0.2), blobs(shape, 1, 0.85, 0.8), blobs(shape, 2, 0.4, 0)]
    masks += [np.zeros(shape, bool), np.ones(shape, bool)]
    for mask in masks:
        image = mask * np.uint8(7)
        assert_identical(_streamed(image, [(name, options)]), _in_memory(name, image, **options))
    labels = np.float32(
        blobs(shape, 3, 0.7, 1) * (1 + blobs(shape, 4) + 9 * blobs(shape, 5, 0.01, 0))
    )
    labels[blobs(shape, 6, 0.02, 0)] = np.nan
    for method in ("labels", "mask") if name in ("label", "remove_small_objects") else (None,):
        own = options | ({"method": method} if method else {})
        assert_identical(_streamed(labels, [(name, own)]), _in_memory(name, labels, **own))


@pytest.mark.parametrize("pattern", [spiral, checkerboard])
def test_a_spiral_and_a_checkerboard(pattern):
    image = pattern(range(60), range(60), 60)
    assert dles_numba.label(image).max() == 1
    for name, options in STEPS:
        assert_identical(_streamed(image, [(name, options)]), _in_memory(name, image, **options))


def test_a_chain_into_a_store():
    image = blobs((2, *PLANE), smoothing=(0, 2, 2)) * np.uint8(255)
    zarr.create_array("in.zarr", data=image, chunks=(1, 20, 30))
    chain = [("opening", {"footprint": dles_numba.disk(1)}), *STEPS[2:7:2], STEPS[5]]
    assert not process(chain, "in.zarr", "out.zarr", planes=True).failed
    for plane, result in zip(image, zarr.load("out.zarr"), strict=True):
        for name, options in chain:
            plane = _in_memory(name, plane, **options)
        assert_identical(result, plane)


@pytest.mark.parametrize("orientation", [3, 5, 6, 8])
def test_a_turned_image_is_numbered_as_it_is_shown(orientation, monkeypatch):
    tag = 274, "H", 1, orientation
    tifffile.imwrite("in.tif", blobs(PLANE) * np.uint8(255), extratags=[tag])
    assert process("split", "in.tif", "tiles.tif").written
    monkeypatch.setattr("dles_numba._chain.chain._HELD_SHARE", 1)
    assert process("split", "in.tif", "whole.tif").written
    assert Path("tiles.tif").read_bytes() == Path("whole.tif").read_bytes()


@pytest.mark.parametrize(("name", "options"), STEPS[::2])
def test_bands_with_nodata(name, options):
    bands = np.dstack([np.where(blobs(PLANE, n + 5, 0.1), 9, blobs(PLANE, n)) for n in (0, 1)])
    write_raster("in.tif", np.uint8(bands), nodata=9)
    assert not process([(name, options)], "in.tif", "out.tif").failed
    result = read_raster("out.tif")[0]
    for number in (0, 1):
        band = np.ma.masked_equal(np.uint8(bands[..., number]), 9)
        assert result[..., number].tolist() == _in_memory(name, band, **options).tolist()


@pytest.mark.parametrize("name", ["label", "remove_small_objects"])
def test_two_values_far_apart_are_no_mask(name):
    image = np.zeros(PLANE, np.uint8)
    image[0, 0], image[-1, -1] = 1, 2
    tifffile.imwrite("in.tif", image)
    assert "several values" in process(name, "in.tif", "out.tif").failed[Path("in.tif")]


def test_an_object_that_is_too_large_to_split(only_blocks_count):
    image = np.zeros((300, 200), np.uint8)
    image[10:290, 20:120] = 1
    zarr.create_array("in.zarr", data=image, chunks=(24, 17))
    (cause,) = process("split", "in.zarr", "out.zarr", max_memory="1MB").failed.values()
    assert cause.startswith("its object of 28,000 pixels at y 10 to 289, x 20 to 119 is too large")
    assert process("split", "in.zarr", "out.zarr", max_memory="4MB").written


@pytest.mark.parametrize("shape", [PLANE, VOLUME])
def test_the_tables_are_the_same_bytes(shape, monkeypatch):
    values = np.random.default_rng(0).normal(1e6, 1, shape) * blobs(shape)
    chain = [("threshold", {"above": 0}), ("split", {})]

    def tables(name):
        paths = {"table": f"{name}.csv", "summary": f"{name}-summary.csv", "overlay": name}
        _streamed(values, [*chain, ("measure", paths)])
        return [Path(each).read_bytes() for each in (*list(paths.values())[:2], f"{name}/in.png")]

    monkeypatch.setattr("dles_numba._chain.measuring._INDEXED_EVERY", 2)
    monkeypatch.setattr("dles_numba._chain.measuring._INDEXED_AT_ONCE", 3)
    by_tiles = tables("tiles")
    monkeypatch.setattr("dles_numba._chain.chain._HELD_SHARE", 1)
    monkeypatch.setattr("dles_numba._run.blocks.BLOCK_BYTES", 2**24)
    monkeypatch.setitem(scratch.CHUNK_SIDES, len(shape), shape)
    assert by_tiles == tables("whole")

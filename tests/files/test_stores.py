"""OME-Zarr and plain Zarr in the command, judged by ome-zarr-models."""

import functools
import os
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import tifffile
import zarr
from processes import dles, run
from samples import MODES, assert_identical, picture
from stores import read_ome_zarr, set_ome, without_record, write_ome_zarr

import dles_numba
from dles_numba._formats.zarr.chunks import Chunks
from dles_numba.files import process

RGB = picture("photograph", (61, 90))
PLANES, DISK = np.moveaxis(RGB, -1, 0), dles_numba.disk(2)
STACK = np.moveaxis(picture("noise", (2, 5, 20, 30)), -1, 1)
IN, OUT = Path("in.ome.zarr"), Path("out.ome.zarr")


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def closed(source=IN, footprint=DISK, **options):
    summary = process("closing", source, OUT, footprint, overwrite=True, **options)
    assert summary.written == [OUT], summary.failed
    return OUT


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


@pytest.mark.parametrize(
    "layout",
    [
        {"version": "0.4", "chunk_key_encoding": {"name": "v2", "separator": "/"}},
        {"version": "0.5"},
        {"shards": (3, 32, 48), "compressors": zarr.codecs.BloscCodec()},
    ],
)
def test_all_but_the_pixels_is_kept(layout):
    window = {"min": 0, "max": 255, "start": 9, "end": 99}
    omero = {"channels": [{"label": name, "color": "FF0000", "window": window} for name in "abc"]}
    group = write_ome_zarr(IN, PLANES, attributes={"omero": omero}, **layout)
    set_ome(group.create_group("labels"), {"labels": ["cells"]})
    write_ome_zarr(
        IN / "labels" / "cells",
        PLANES[0],
        "yx",
        layout.get("version", "0.5"),
        attributes={"image-label": {}},
    )
    result = dles("closing", IN, "-o", OUT, "-f", "disk:2", "--rgb")
    assert (result.returncode, result.stderr) == (0, "")

    expected = dles_numba.closing(PLANES, DISK, channel_axis=0)
    for step, level in zip((1, 2, 4), read_ome_zarr(OUT)[1], strict=True):
        assert_identical(level, expected[:, ::step, ::step])
    before, after = contents(IN), contents(OUT)
    assert before.keys() == after.keys()
    top = Path(".zattrs" if layout.get("version") == "0.4" else "zarr.json")
    assert without_record({top: after.pop(top)}) == without_record({top: before.pop(top)})
    kept = [path for path in before if path.parts[0] == "labels" or path.name[0] in ".z"]
    assert [before[path] for path in kept] == [after[path] for path in kept]


@pytest.mark.parametrize("mode", MODES)
def test_every_mode_across_chunks(mode):
    write_ome_zarr(IN, PLANES, levels=1)
    expected = dles_numba.closing(PLANES, np.ones((20, 4)), channel_axis=0, mode=mode)
    assert_identical(
        read_ome_zarr(closed(footprint=np.ones((20, 4)), rgb=True, mode=mode))[1][0], expected
    )


@pytest.mark.parametrize("footprint", [DISK, dles_numba.ball(1)], ids=["planes", "volume"])
@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ({}, "channelwise"),
        ({"rgb": True}, "dles"),
        ({"join_channels": True, "method": "projected"}, "projected"),
    ],
)
def test_axes_mean_what_they_do_in_an_ome_tiff(footprint, flags, method):
    write_ome_zarr(IN, STACK, "tczyx", levels=1)
    scale = {
        "axes": "TCZYX",
        "PhysicalSizeX": 0.5,
        "PhysicalSizeY": 0.5,
        "PhysicalSizeZ": 2,
        "Channel": {"Name": list("abc")},
    }
    tifffile.imwrite("in.ome.tif", STACK, photometric="minisblack", tile=(16, 16), metadata=scale)
    expected = dles_numba.closing(STACK, footprint, channel_axis=1, method=method)
    for source in (IN, "in.ome.tif"):
        multiscale, (level,) = read_ome_zarr(closed(source, footprint, **flags))
        assert_identical(level, expected)
    assert multiscale.datasets[0].coordinateTransformations[0].scale == [1, 1, 2, 0.5, 0.5]
    assert [
        each["label"] for each in zarr.open_group(OUT).attrs["ome"]["omero"]["channels"]
    ] == list("abc")


def test_time_points_reconstruction_and_nodata():
    write_ome_zarr(IN, series := STACK[:, :1, :1], "tczyx", levels=1)
    assert "mix its time points" in process("dilation", IN, "a.zarr", "ball:1").failed[IN]
    process("opening_by_reconstruction", IN, "b.zarr", DISK)
    assert_identical(
        read_ome_zarr("b.zarr")[1][0],
        dles_numba.opening_by_reconstruction(series, DISK, channel_axis=None),
    )
    expected = dles_numba.closing(np.ma.masked_equal(series, 255), DISK, channel_axis=None)
    assert_identical(read_ome_zarr(closed(nodata=255))[1][0], expected.data)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("image", [RGB, RGB[..., 0], PLANES], ids=["color", "gray", "stack"])
def test_a_plain_array(image, zarr_format):
    zarr.create_array(
        "in.zarr", data=image, chunks=(2, 16, 2)[: image.ndim], zarr_format=zarr_format
    )
    expected = dles_numba.closing(image, DISK, channel_axis=-1 if image is RGB else None)
    assert_identical(zarr.open_array(closed("in.zarr"))[...], expected)


def test_each_image_of_a_series():
    set_ome(zarr.create_group(IN), {"bioformats2raw.layout": 3})
    for number in range(2):
        write_ome_zarr(IN / str(number), PLANES[number], "yx")
    closed()
    for number in range(2):
        assert_identical(
            read_ome_zarr(OUT / str(number))[1][0], dles_numba.closing(PLANES[number], DISK)
        )


@pytest.mark.parametrize("mode", ["reflect", "wrap"])
def test_a_slide_becomes_an_ome_zarr(monkeypatch, mode):
    monkeypatch.setattr("dles_numba._formats.zarr.new._CHUNK_SIDE", 20)
    with tifffile.TiffWriter("in.svs") as writer:
        write = functools.partial(writer.write, metadata=None, compression="zlib")
        write(RGB, tile=(32, 32), description="Aperio Image Library\n|MPP = 0.5")
        write(RGB[::8, ::8])
        write(RGB[::4, ::4], tile=(32, 32))
        write(RGB[:9, :9], subfiletype=1, description="Aperio Image Library\nlabel 9x9")
    (notice,) = process("closing", "in.svs", OUT, DISK, mode=mode).notices[Path("in.svs")]
    assert "label" in notice
    multiscale, levels = read_ome_zarr(OUT)
    assert [(axis.name, axis.unit) for axis in multiscale.axes] == [
        ("c", None),
        ("y", "micrometer"),
        ("x", "micrometer"),
    ]
    assert [each.coordinateTransformations[0].scale for each in multiscale.datasets] == [
        [1, 0.5, 0.5],
        [1, 2, 2],
    ]
    expected = dles_numba.closing(PLANES, DISK, channel_axis=0, mode=mode)
    for step, level in zip((1, 4), levels, strict=True):
        assert_identical(level, expected[:, ::step, ::step])


def test_no_two_tasks_write_one_shard(monkeypatch):
    write_ome_zarr(IN, PLANES, levels=1, chunks=(1, 4, 4), shards=(2, 8, 12))
    writes, write = np.zeros((2, 8, 8), int), Chunks.write

    def count(target, block, *rest):
        writes[
            tuple(
                slice(s.start // n, -(-s.stop // n)) for s, n in zip(block, (2, 8, 12), strict=True)
            )
        ] += 1
        return write(target, block, *rest)

    monkeypatch.setattr(Chunks, "write", count)
    closed()
    assert (writes == 1).all()


def test_a_failure_leaves_the_old_store_and_nothing_else():
    write_ome_zarr(IN, PLANES)
    before = contents(closed())
    (IN / "s0" / "c" / "1" / "2" / "2").write_bytes(b"garbage")
    assert "damaged" in process("closing", IN, OUT, overwrite=True).failed[IN]
    assert (contents(OUT), sorted(os.listdir())) == (before, [IN.name, OUT.name])


@pytest.mark.parametrize(
    ("source", "output", "options", "cause"),
    [
        (IN, "thesis.zarr", {"overwrite": True}, "no Zarr store"),
        (IN, OUT, {}, "--overwrite"),
        (IN, IN, {"overwrite": True}, "also an input"),
        (IN, IN / "inner.zarr", {}, "lies within"),
        (IN / "s0", IN, {"overwrite": True}, "lies within"),
        (IN, "out.nii", {}, "cannot tell the format"),
    ],
)
def test_what_would_be_lost_is_refused(source, output, options, cause):
    write_ome_zarr(IN, PLANES, levels=1)
    write_ome_zarr(OUT, PLANES, levels=1)
    Path("thesis.zarr").mkdir()
    Path("thesis.zarr/chapter.txt").write_text("years of work")
    before = contents(".")
    with pytest.raises((ValueError, FileExistsError), match=cause):
        process("closing", source, output, **options)
    assert contents(".") == before


def test_what_cannot_be_filtered_is_named():
    write_ome_zarr(IN, PLANES, version="0.3")
    assert "OME-Zarr 0.3" in process("closing", IN, OUT).failed[IN]
    zarr.create_group("group.zarr")
    assert "no OME image" in process("closing", "group.zarr", OUT).failed[Path("group.zarr")]
    zarr.create_array(
        "lossy.zarr", data=np.float32(RGB), zarr_format=2, filters=[numcodecs.BitRound(4)]
    )
    assert "can lose values" in process("closing", "lossy.zarr", OUT).failed[Path("lossy.zarr")]


def test_a_store_in_a_folder_is_one_input():
    write_ome_zarr("in/deep/a.ome.zarr", PLANES)
    zarr.create_group("in/tables.zarr")
    tifffile.imwrite("in/b.tif", RGB)
    summary = process("closing", "in", "out")
    assert summary.written == [Path("out/b.tif"), Path("out/deep/a.ome.zarr")]
    assert (summary.failed, list(summary.notices)) == ({}, [Path("in/tables.zarr")])
    assert len(process("closing", "in", "out", resume=True).skipped) == 2

    without_the_extra = run(f"""
        import os, sys
        sys.modules["zarr"] = None
        os.chdir({os.getcwd()!r})
        summary = dles_numba.files.process("closing", "in", "plain")
        print(len(summary.written), summary.failed, *summary.notices.values())
        try:
            dles_numba.files.process("closing", "in/deep/a.ome.zarr", "a.ome.zarr")
        except ValueError as error:
            print(error)
    """).splitlines()
    assert without_the_extra[0].startswith("1 {} ['passed over")
    assert ["dles-numba[dask]" in line for line in without_the_extra] == [True, True]

"""A run knows what an image means: its axes, its values, and which of them are valid."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import xarray
import zarr
from PIL import Image
from processes import dles
from samples import assert_identical
from skimage.filters import threshold_otsu
from stores import read_ome_zarr, set_ome, write_ome_zarr

from dles_numba.files import process

pytestmark = pytest.mark.usefixtures("in_a_folder")

ROW = np.ones((1, 3))
OTSU, LABEL = ("threshold", {"above": "otsu"}), ("label", {})


def run(steps, source, target, *footprint, **options):
    """Return the notices, joined."""
    summary = process(steps, source, target, *footprint, overwrite=True, **options)
    assert summary.written, summary.failed
    return " ".join(summary.notices.get(Path(source), []))


def refusal(steps, source, *footprint, **options):
    (cause,) = process(steps, source, "refused.tif", *footprint, **options).failed.values()
    assert not Path("refused.tif").exists()
    return cause


def write_raster(values, dtype, scale=1.0, offset=0.0, **profile):
    values = np.atleast_2d(np.asarray(values, dtype))
    place = {"crs": "EPSG:32618", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    with rasterio.open(
        "in.tif", "w", "GTiff", *values.shape[::-1], 1, dtype=dtype, **place, **profile
    ) as raster:
        raster.write(values, 1)
        raster.scales, raster.offsets = [scale], [offset]


def write_variable(values, dtype, fill_value=None, **attributes):
    group = zarr.create_group("in.zarr", zarr_format=2, overwrite=True)
    array = group.create_array("v", data=np.array([values], dtype), fill_value=fill_value)
    array.attrs.update({"_ARRAY_DIMENSIONS": ["y", "x"], **attributes})


def variable(path):
    return xarray.open_zarr(path, consolidated=False)["v"].values[0]


@pytest.mark.parametrize("suffix", [".tif", ".png", ".zarr"])
def test_our_own_labels_are_known_as_labels(suffix):
    mask = np.uint8([[1, 0, 1, 0, 0, 0]])
    if suffix == ".zarr":
        zarr.create_array("in.zarr", data=mask)
    else:
        Image.fromarray(mask).save(f"in{suffix}")
    run("label", f"in{suffix}", f"labels{suffix}")
    run("dilation", f"labels{suffix}", "out.tif", np.ones((1, 5)))
    assert tifffile.imread("out.tif").tolist() == [[1, 1, 2, 2, 2, 0]]
    assert "gets labels" in refusal("area_opening", f"labels{suffix}")
    assert json.loads(dles("info", "--json", f"labels{suffix}").stdout)[0]["values"] == "labels"


@pytest.mark.parametrize("target", ["out.tif", "out.ome.zarr"])
def test_connected_steps_join_the_planes_along_z(tiny_blocks, target):
    stack = np.random.default_rng(0).normal(100, 5, (7, 24, 24)).astype(np.uint16)
    stack[2:5, 8:11, 8:11] = 1000
    tifffile.imwrite("in.tif", stack, ome=True, metadata={"axes": "ZYX"})

    def result():
        return tifffile.imread(target) if target == "out.tif" else read_ome_zarr(target)[1][0][...]

    run([OTSU, LABEL], "in.tif", target)
    assert_identical(result(), np.uint32(stack == 1000))
    run([OTSU, LABEL], "in.tif", target, planes=True)
    assert_identical(result() > 0, np.stack([plane > threshold_otsu(plane) for plane in stack]))
    assert result()[2:5].max() == 1


def test_a_ball_does_not_mix_time_points():
    frames = np.zeros((5, 5, 5), np.uint8)
    frames[2, 2, 2] = 1
    tifffile.imwrite("in.tif", frames, imagej=True, metadata={"axes": "TYX"})
    cause = refusal("dilation", "in.tif", "ball:2")
    assert "--volume" in cause
    assert "--axes zyx" in cause
    for way_out in ({"volume": True}, {"axes": "zyx"}):
        run("dilation", "in.tif", "out.tif", "ball:2", **way_out)
        assert tifffile.imread("out.tif").sum() == 33


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_otsu_has_one_level_for_each_channel(tiny_blocks, dtype):
    series = np.full((4, 2, 300, 8), 10, dtype)
    series[:, :, :100] = np.reshape([200, 180, 40, 20], (4, 1, 1, 1))
    series[:, 1] *= 10
    tifffile.imwrite("in.tif", series, imagej=True, metadata={"axes": "TCYX"})
    notice = run([OTSU], "in.tif", "out.tif")
    assert [float(each) for each in notice.split(" is ")[1].split(",")] == [40, 400]
    marks = tifffile.imread("out.tif")
    assert marks[:, :, 0, 0].tolist() == [[255, 255], [255, 255], [0, 0], [0, 0]]
    run([OTSU], "in.tif", "out.tif", planes=True)
    assert_identical(tifffile.imread("out.tif") > 0, series > series[..., -1:, :])


def test_levels_are_the_values_that_a_viewer_shows():
    write_raster([1000, 2000, 3000], "int16", scale=0.0001)
    run("threshold", "in.tif", "out.tif", above=0.2)
    with rasterio.open("out.tif") as raster:
        assert (raster.read(1).tolist(), raster.scales) == ([[0, 0, 255]], (1,))
    assert "--stored" in refusal("threshold", "in.tif", above=2000)
    run("threshold", "in.tif", "out.tif", above=1500, stored=True)
    assert tifffile.imread("out.tif").tolist() == [[0, 255, 255]]
    assert "threshold is 0.1" in run([OTSU], "in.tif", "out.tif")

    signed = np.uint16([[-1000 + 32768, 500 + 32768]])
    tifffile.imwrite("in.tif", signed, imagej=True, metadata={"cf": 0, "c0": -32768.0, "c1": 1.0})
    run("threshold", "in.tif", "out.tif", above=300)
    assert tifffile.imread("out.tif").tolist() == [[0, 255]]

    write_variable([1000, 3000], "i2", scale_factor=0.01, add_offset=273.15)
    run("threshold", "in.zarr", "out.zarr", above=290)
    assert variable("out.zarr").tolist() == [0, 255]


def test_a_negative_scale_turns_the_order():
    write_raster([1, 5, 9, 9], "uint8", scale=-2, offset=100)
    run("dilation", "in.tif", "out.tif", ROW)
    assert tifffile.imread("out.tif").tolist() == [[1, 1, 5, 9]]
    run("threshold", "in.tif", "out.tif", above=90)
    assert tifffile.imread("out.tif").tolist() == [[255, 0, 0, 0]]
    assert "--stored" in refusal("flatten_background", "in.tif", ROW)


def test_a_difference_of_0_is_not_taken_for_nodata():
    write_variable([5, 5, 5, 9, 0, 3], "i2", fill_value=0)
    assert not run("gradient", "in.zarr", "out.zarr", ROW)
    np.testing.assert_array_equal(variable("out.zarr"), [0, 0, 4, 4, np.nan, 0])


def test_unsigned_values_in_a_signed_variable():
    write_variable([100, -56, 100], "i1", _Unsigned="true")
    assert variable("in.zarr").tolist() == [100, 200, 100]
    run("dilation", "in.zarr", "out.zarr", ROW)
    assert variable("out.zarr").tolist() == [200, 200, 200]


def test_a_mask_whose_background_is_nodata_is_refused():
    write_raster([0, 0, 1, 0, 0], "uint8", nodata=0)
    assert "--nodata none" in refusal("dilation", "in.tif", ROW)
    run("dilation", "in.tif", "out.tif", ROW, nodata="none")
    assert tifffile.imread("out.tif").tolist() == [[0, 1, 1, 1, 0]]


def test_a_hole_amid_nodata_gets_the_value_of_objects_in_other_blocks(tiny_blocks):
    mask = np.full((900, 9), 7, np.uint8)
    mask[:5] = 1
    mask[2, 4] = mask[600, 4] = 0
    write_raster(mask, "uint8", nodata=7)
    run("remove_small_holes", "in.tif", "out.tif", max_size=3)
    assert_identical(tifffile.imread("out.tif"), np.where(mask == 0, np.uint8(1), mask))


def test_three_planes_that_were_saved_as_rgb():
    planes = np.arange(3 * 64, dtype=np.uint16).reshape(3, 8, 8)
    tifffile.imwrite("in.tif", planes, photometric="rgb", planarconfig="separate")
    notice = run("threshold", "in.tif", "out.tif", above=150)
    assert "three planes became one" in notice
    assert "--axes zyx" in notice
    assert not run("threshold", "in.tif", "out.tif", above=150, axes="zyx")
    assert_identical(tifffile.imread("out.tif"), np.uint8(planes > 150) * 255)


def test_a_stack_with_nodata_keeps_its_axes(caplog):
    stack = np.arange(640, dtype=np.uint16).reshape(2, 5, 8, 8)
    tifffile.imwrite("in.tif", stack, metadata={"axes": "TZYX"})
    run("threshold", "in.tif", "out.tif", above=300, nodata=7)
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.series[0].axes == "TZYX"
        assert_identical(tiff.asarray(), np.uint8(stack > 300) * 255)
    assert not caplog.records


def test_a_file_named_ome_tif_is_one():
    import ome_types

    tifffile.imwrite("in.tif", np.eye(4, dtype="u1"))
    run("dilation", "in.tif", "out.ome.tif", np.ones((1, 1)))
    assert ome_types.from_tiff("out.ome.tif", validate=True).images[0].pixels.size_x == 4
    assert_identical(tifffile.imread("out.ome.tif"), np.eye(4, dtype="u1"))


def test_an_axis_whose_unit_is_null():
    group = write_ome_zarr("in.zarr", np.eye(8, dtype="u1"), "yx", levels=1)
    (multiscale,) = group.attrs["ome"]["multiscales"]
    multiscale["axes"] = [axis | {"unit": None} for axis in multiscale["axes"]]
    set_ome(group, {"multiscales": [multiscale]})
    run("dilation", "in.zarr", "out.zarr")
    assert read_ome_zarr("out.zarr")[1][0].sum() == 22
    assert "needs a scale" in refusal("dilation", "in.zarr", "disk:1um")


def test_a_sharded_pyramid_that_becomes_empty():
    dot = np.zeros((64, 96), np.uint8)
    dot[9, 9] = 5
    write_ome_zarr("in.zarr", dot, "yx", shards=(32, 48))
    run("erosion", "in.zarr", "out.zarr")
    assert [each.any() for each in read_ome_zarr("out.zarr")[1]] == [False] * 3


def test_ome_zarr_0_6_with_plain_scales():
    dot = np.zeros((9, 9), np.uint8)
    dot[4, 4] = 1
    group = write_ome_zarr("in.zarr", dot, "yx", levels=1)
    (old,) = group.attrs["ome"]["multiscales"]
    ends = {"input": {"path": "s0"}, "output": {"name": "physical"}}
    scale = {"type": "scale", "scale": [0.5, 0.5], **ends}
    multiscale = {
        "coordinateSystems": [{"name": "physical", "axes": old["axes"]}],
        "datasets": [{"path": "s0", "coordinateTransformations": [scale]}],
    }
    set_ome(group, {"version": "0.6", "multiscales": [multiscale]})
    run("dilation", "in.zarr", "out.zarr", "disk:1um")
    result = zarr.open_group("out.zarr", mode="r")
    assert result["s0"][...].sum() == 13
    assert result.attrs["ome"]["multiscales"][0]["coordinateSystems"][0]["axes"] == old["axes"]


@pytest.mark.parametrize(("dtype", "is_allowed"), [("f4", False), ("?", False), ("u2", True)])
def test_only_integers_are_declared_as_labels(dtype, is_allowed):
    tifffile.imwrite("in.tif", np.eye(8, dtype=dtype))
    run("dilation", "in.tif", "out.ome.zarr", method="labels")
    assert ("image-label" in zarr.open_group("out.ome.zarr", mode="r").attrs["ome"]) == is_allowed


def test_an_olympus_image_that_begins_like_a_vsi_header():
    def write(**tags):
        tifffile.imwrite("in.tif", np.eye(4, dtype="u1"), **tags)
        data = bytearray(Path("in.tif").read_bytes())
        table = data[8 : 14 + 12 * int.from_bytes(data[8:10], "little")]
        data[4:12] = len(data).to_bytes(4, "little") + b"\x18\0IS"
        Path("in.tif").write_bytes(data + table)

    write(extratags=[(33560, "B", 60, b"SIS0".ljust(60, b"\0"))])
    run("dilation", "in.tif", "out.tif")
    assert tifffile.imread("out.tif").sum() == 10
    write()
    assert "VSI" in refusal("dilation", "in.tif")

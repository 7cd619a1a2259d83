"""`--channel`: the steps take one channel alone, and the output describes just that one."""

import numpy as np
import ome_types
import pytest
import rasterio
import tifffile
import xarray as xr
import zarr
from PIL import Image
from processes import dles
from samples import assert_identical, picture
from stores import read_ome_zarr, write_ome_zarr
from test_rasters import PLACE, creating

from dles_numba import dilation
from dles_numba.files import process

pytestmark = pytest.mark.usefixtures("in_a_folder")
RGB = picture("noise", (40, 50))
PLANES, NAMES = np.moveaxis(RGB, -1, 0), ["GFP", "DAPI", "1"]
EXPECTED = dilation(PLANES[1])


def dilate(source, target, channel):
    assert not process("dilation", source, target, channel=channel).failed


def test_an_ome_tiff():
    metadata = {"axes": "CYX", "Channel": {"Name": NAMES}, "PhysicalSizeX": 2, "PhysicalSizeY": 2}
    tifffile.imwrite("in.ome.tif", PLANES, photometric="minisblack", metadata=metadata)
    assert "channels: 0 GFP, 1 DAPI, 2 1\n" in dles("info", "in.ome.tif").stdout
    dilate("in.ome.tif", "out.ome.tif", "dapi")
    assert_identical(tifffile.imread("out.ome.tif"), EXPECTED)
    pixels = ome_types.from_tiff("out.ome.tif").images[0].pixels
    assert ([each.name for each in pixels.channels], pixels.physical_size_x) == (["DAPI"], 2)
    for channel, cause in (("RFP", "no channel RFP"), (3, "no channel 3"), (1, "ambiguous")):
        (found,) = process("dilation", "in.ome.tif", "no.tif", channel=channel).failed.values()
        assert cause in found
        assert found.endswith("its channels are 0 GFP, 1 DAPI, 2 1")
    assert process("dilation", "in.ome.tif", "out.ome.tif", channel="GFP", resume=True).failed


def test_the_labels_of_imagej_name_its_channels():
    metadata = {"axes": "ZCYX", "Labels": NAMES * 2}
    tifffile.imwrite("in.tif", np.stack([PLANES] * 2), imagej=True, metadata=metadata)
    dilate("in.tif", "out.tif", "DAPI")
    assert_identical(tifffile.imread("out.tif"), np.stack([EXPECTED] * 2))


@pytest.mark.parametrize("target", ["out.png", "out.tif", "out.ome.zarr"])
@pytest.mark.parametrize("source", ["in.png", "in.tif"])
def test_a_color(source, target):
    Image.fromarray(RGB).save(source)
    dilate(source, target, "green")
    result = read_ome_zarr(target)[1][0] if "zarr" in target else np.asarray(Image.open(target))
    assert_identical(result.squeeze(), EXPECTED)


def test_what_alpha_hides_takes_no_part():
    is_hidden = RGB[..., 0] > 200
    Image.fromarray(np.dstack([RGB, ~is_hidden * np.uint8(255)])).save("in.png")
    dilate("in.png", "out.tif", 1)
    assert_identical(
        tifffile.imread("out.tif"), dilation(np.ma.array(PLANES[1], mask=is_hidden)).data
    )


@pytest.mark.parametrize("chain", [[("dilation", {})], [("threshold", {"above": 0})]])
def test_a_band_of_a_raster_keeps_its_place(chain):
    with creating("in.tif", np.int16(RGB), nodata=7) as raster:
        raster.descriptions, raster.scales = ("B02", "B08", "B04"), (1, 0.5, 2)
    assert not process(chain, "in.tif", "out.tif", channel="B08").failed
    with rasterio.open("out.tif") as raster:
        assert (raster.count, raster.crs, raster.transform) == (1, *PLACE.values())
        assert_identical(raster.read_masks(1) == 0, PLANES[1] == 7)
        if chain[0][0] == "dilation":
            assert (raster.descriptions, raster.scales, raster.nodata) == (("B08",), (0.5,), 7)
            assert (raster.read(1) == dilation(np.ma.masked_equal(PLANES[1], 7))).all()


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_an_ome_zarr(version):
    window = {"min": 0, "max": 255, "start": 0, "end": 255}
    colors = "FF0000", "00FF00", "0000FF"
    shown = [{"label": n, "color": c, "window": window} for n, c in zip(NAMES, colors, strict=True)]
    write_ome_zarr("in.zarr", PLANES, version=version, attributes={"omero": {"channels": shown}})
    dilate("in.zarr", "out.zarr", "DAPI")
    levels = read_ome_zarr("out.zarr")[1]
    assert_identical(levels[0], EXPECTED[np.newaxis])
    assert_identical(levels[1], EXPECTED[np.newaxis, ::2, ::2])
    attributes = zarr.open_group("out.zarr").attrs
    assert attributes.get("ome", attributes)["omero"]["channels"] == shown[1:2]


def test_a_band_of_a_dataset():
    xr.Dataset({"scene": (("band", "y", "x"), PLANES)}, {"band": [1, 2, 3]}).to_zarr("in.zarr")
    dilate("in.zarr", "out.zarr", 1)
    scene = xr.open_zarr("out.zarr").scene
    assert scene.dims == ("y", "x")
    assert_identical(scene.to_numpy(), EXPECTED)

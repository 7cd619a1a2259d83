"""Footprints in the image's units, and for each axis."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import tifffile
import zarr
from PIL import Image
from processes import dles
from samples import assert_identical
from stores import read_ome_zarr, write_ome_zarr

import dles_numba
from dles_numba import ball, disk
from dles_numba.files import process

DOT = np.zeros((9, 41, 41), np.uint8)
DOT[4, 20, 20] = 1

pytestmark = pytest.mark.usefixtures("in_a_folder")


def cells_of(source, footprint, notice=None, **options):
    """Return the footprint that a dot has been dilated with."""
    summary = process("dilation", source, "out.tif", footprint, overwrite=True, **options)
    assert not summary.failed
    assert [notice in each for each in summary.notices.get(Path(source), [])] == [True] * bool(
        notice
    )
    grown = tifffile.imread("out.tif")
    return grown[tuple(slice(each.min(), each.max() + 1) for each in np.nonzero(grown))]


def write_ome(name, image, **sizes):
    metadata = {f"PhysicalSize{axis}": step for axis, step in sizes.items()}
    tifffile.imwrite(name, image, ome=True, metadata={"axes": "ZYX"[-image.ndim :], **metadata})


def write_raster(crs, step, left=5e5, top=2e5, shear=0):
    transform = rasterio.Affine(step, shear, left, 0, -step, top)
    with rasterio.open("in.tif", "w", "GTiff", 41, 41, 1, crs, transform, "uint8") as raster:
        raster.write(DOT[4], 1)


@pytest.mark.parametrize(
    ("text", "step", "radius"),
    [
        ("0.3um", 0.1, 3),
        ("1500nm", 0.3, 5),
        ("0.0035mm", 0.7, 5),
        ("1.625µm", 0.325, 5),
        ("1.4999um", 0.1, 14.999),
        ("2.5um", 0.2, 12.5),
    ],
)
def test_a_cell_counts_if_its_center_is_within_the_radius(text, step, radius):
    write_ome("ome.tif", DOT[4], X=step, Y=step)
    per_micron = round(1 / step, 6)  # as ImageJ rounds it
    tifffile.imwrite(
        "ij.tif", DOT[4], imagej=True, resolution=[per_micron] * 2, metadata={"unit": "micron"}
    )
    offsets = np.arange(-int(radius), int(radius) + 1) ** 2
    expected = np.uint8(np.add.outer(offsets, offsets) <= Fraction(str(radius)) ** 2)
    for source in ("ome.tif", "ij.tif"):
        assert_identical(cells_of(source, f"disk:{text}"), expected)


def test_each_axis_has_its_own_scale():
    write_ome("in.tif", DOT, Z=2, Y=0.5, X=0.25)
    z, y, x = np.ogrid[-1:2, -4:5, -8:9]
    expected = np.uint8((8 * z) ** 2 + (2 * y) ** 2 + x**2 <= 64)
    assert_identical(cells_of("in.tif", "ball:2um"), expected)
    assert_identical(cells_of("in.tif", "ball:1,4,8"), expected)
    assert cells_of("in.tif", "ball:1um").shape == (1, 5, 9)
    assert cells_of("in.tif", "square:2um").shape == (1, 5, 9)
    assert cells_of("in.tif", "rect:3x9x5").shape == (3, 9, 5)
    assert cells_of("in.tif", "diamond:1um").sum() == 21
    assert_identical(cells_of("in.tif", "ball:2", "is not round"), ball(2))
    assert_identical(cells_of("in.tif", "ball:2nm", pixel_size="1nm"), ball(2))
    assert cells_of("in.tif", "disk:1nm", "is 1x1 pixels").size == 1


def test_each_file_and_each_image_takes_its_own_scale():
    with tifffile.TiffWriter("in.tif", ome=True) as writer:
        for step in (1, 0.5):
            writer.write(DOT[4], metadata={"PhysicalSizeX": step, "PhysicalSizeY": step})
    summary = process("dilation", "in.tif", "out.tif", "disk:2um", dry_run=True)
    assert summary.notices[Path("in.tif")] == [
        f"the footprint disk:2um is {side}x{side} pixels" for side in (5, 9)
    ]
    process("dilation", "in.tif", "out.tif", "disk:2um")
    assert [tifffile.imread("out.tif", series=n).sum() for n in (0, 1)] == [13, 49]


def test_a_turned_image_has_its_scale_turned_too():
    tifffile.imwrite(
        "in.tif", DOT[4], resolution=(1e4, 2e4), resolutionunit=3, extratags=[(274, "H", 1, 6)]
    )
    assert cells_of("in.tif", "disk:2um").shape == (9, 5)


def test_maps_stores_and_microscopes():
    write_raster("EPSG:32618", 10)
    assert_identical(cells_of("in.tif", "disk:30m"), disk(3))
    write_raster("EPSG:2263", 100)  # in feet
    assert_identical(cells_of("in.tif", "disk:0.1km"), cells_of("in.tif", "disk:3.28"))
    write_ome_zarr("in.zarr", DOT[4], "yx")
    assert_identical(cells_of("in.zarr", "disk:1um"), disk(4))
    scan = b"[Scan]\r\nPixelWidth=2e-09\r\nPixelHeight=2e-09\r\n"
    tifffile.imwrite("in.tif", DOT[4], resolution=(64, 64), extratags=[(34682, "s", 0, scan)])
    assert_identical(cells_of("in.tif", "disk:6nm"), disk(3))
    Image.fromarray(DOT[4]).save("in.png", dpi=(254, 254))
    assert_identical(cells_of("in.png", "disk:0.3mm", "254 dpi"), disk(3))


def test_no_true_scale_is_refused():
    write_raster("EPSG:4326", 0.1, 0, 50)
    write_ome("flat.tif", DOT, X=1, Y=1)
    Image.fromarray(DOT[4]).save("photo.jpg", dpi=(72, 72))
    Image.fromarray(DOT[4]).save("photo.png", dpi=(96, 96))
    zarr.create_array("plain.zarr", data=DOT[4])
    for source, footprint, cause in [
        ("in.tif", "disk:3m", "varies by over 5%"),
        ("flat.tif", "ball:3um", "none along z"),
        ("photo.jpg", "disk:3mm", "needs a scale"),
        ("photo.png", "disk:3mm", "needs a scale"),
        ("plain.zarr", "disk:3um", "it has none"),
    ]:
        (found,) = process("dilation", source, "out.tif", footprint).failed.values()
        assert cause in found
        assert "--pixel-size" in found
    assert_identical(cells_of("in.tif", "disk:3m", pixel_size="1m"), disk(3))


@pytest.mark.parametrize(
    "options",
    [{"footprint": each} for each in ("disk:2px", "ball:1,2", "square:2.5", "rect:1umx2mm")]
    + [{"pixel_size": each} for each in ("0.5", "0um", "1,2,3,4um")],
)
def test_bad_sizes(options):
    with pytest.raises(ValueError, match="unit"):
        process("dilation", "in.tif", "out.tif", **options)


def test_labels_get_the_scale_as_their_spacing():
    labels = np.uint8([[0, 0, 1], [2, 0, 0], [0, 0, 0]])
    write_ome("in.tif", labels, Y=3, X=1)
    process("dilation", "in.tif", "out.tif", "square:6um", method="labels")
    expected = dles_numba.dilation(labels, np.ones((3, 7)), method="labels", spacing=(3, 1))
    assert expected[0, 0] == 1
    assert_identical(tifffile.imread("out.tif"), expected)


@pytest.mark.parametrize(
    ("unit", "resolution", "details", "footprint"),
    [
        ("micron", (333333, 1000000), {}, "disk:6um"),
        ("um", 2, {"resolutionunit": "centimeter"}, "disk:10mm"),
        (r"\u03BCm", 1, {}, "disk:2um"),
        (r"\u212B", 1, {}, "disk:0.2nm"),
        ("Micron", 1, {}, "disk:2um"),
        ("dm", 1, {}, "disk:20cm"),
        ("inch", 1, {}, "disk:50.8mm"),
        ("feet", 1, {}, "disk:24in"),
    ],
)
def test_imagejs_scales(unit, resolution, details, footprint):
    stored = {"resolution": [resolution] * 2, "metadata": {"unit": unit}, **details}
    tifffile.imwrite("in.tif", DOT[4], imagej=True, **stored)
    assert_identical(cells_of("in.tif", footprint), disk(2))


def test_a_negative_spacing_counts_by_its_size():
    metadata = {"unit": "um", "spacing": -1, "axes": "ZYX"}
    tifffile.imwrite("in.tif", DOT, imagej=True, resolution=(1, 1), metadata=metadata)
    assert_identical(cells_of("in.tif", "ball:2um"), ball(2))


def test_aperios_scale_without_spaces():
    description = "Aperio Image Library v1\n41x41|AppMag=20|MPP=0.499"
    tifffile.imwrite("in.svs", DOT[4], description=description, metadata=None, tile=(16, 16))
    assert_identical(cells_of("in.svs", "disk:0.998um"), disk(2))


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:3395", "+proj=merc +lon_0=7 +datum=WGS84"])
def test_meters_are_those_on_the_ground(crs):
    write_raster(crs, 10, *pyproj.Proj(crs)(10, 60))
    assert_identical(cells_of("in.tif", "disk:30.2m"), disk(6))


def test_a_disk_on_a_map_in_degrees_is_an_ellipse():
    write_raster("EPSG:4326", 0.0001, 10, 60)
    cells = cells_of("in.tif", "disk:30m")
    rows, columns = np.indices((5, 11)) - np.reshape([2, 5], (2, 1, 1))
    start = np.full(rows.shape, 10.002), np.full(rows.shape, 59.998)
    ends = start[0] + columns * 0.0001, start[1] + rows * 0.0001
    assert_identical(cells, np.uint8(pyproj.Geod(ellps="WGS84").inv(*start, *ends)[2] <= 30))


def test_systems_with_heights():
    write_raster("EPSG:25832+7837", 10, 5e5, 55e5)
    assert_identical(cells_of("in.tif", "disk:30m"), disk(3))
    (report,) = json.loads(dles("info", "--json", "in.tif").stdout)
    assert report["scale"]["x"] == {"step": 10, "unit": "meters"}
    write_raster("EPSG:2263+6360", 10, 1e6, 2e5)
    assert_identical(cells_of("in.tif", "disk:9.2m"), disk(3))


def test_a_sidecar_overrules_the_position():
    write_raster("EPSG:32618", 10)
    numbers = "<GeoTransform>5e5, 30, 0, 2e5, 0, -30</GeoTransform>"
    Path("in.tif.aux.xml").write_text(f"<PAMDataset>{numbers}</PAMDataset>")
    with rasterio.open("in.tif") as raster:
        assert raster.res == (30, 30)
    assert_identical(cells_of("in.tif", "disk:60m"), disk(2))


def test_a_disk_on_a_sheared_map_is_round_on_the_ground():
    write_raster("EPSG:32618", 10, shear=7)
    cells = cells_of("in.tif", "disk:45m")
    rows, columns = np.ogrid[-4:5, -5:6]
    with rasterio.open("in.tif") as raster:
        a, b, _, d, e, _ = raster.transform[:6]
    expected = np.hypot(a * columns + b * rows, d * columns + e * rows) <= 45
    assert_identical(cells, np.uint8(expected))


def _long_wkt():
    """A system with no code, whose remark alone is longer than a GeoTIFF's key."""
    described = pyproj.CRS("+proj=laea +lat_0=51 +lon_0=9 +datum=WGS84").to_json_dict()
    return pyproj.CRS(described | {"remarks": "A long story. " * 200}).to_wkt()


@pytest.mark.parametrize(
    "wkt",
    [pyproj.CRS(each).to_wkt() for each in ("EPSG:3035", "EPSG:25832+7837")] + [_long_wkt()],
    ids=["plain", "compound", "long"],
)
def test_a_store_in_kilometers_becomes_a_geotiff_in_meters(wkt):
    group = zarr.create_group("in.zarr")
    image = group.create_array("v", data=DOT[4], dimension_names="yx")
    image.attrs["grid_mapping"] = "crs"
    group.create_array("crs", shape=(), dtype="i4", attributes={"crs_wkt": wkt})
    for name, step in (("y", -25.0), ("x", 25.0)):
        values = 1000 + step * np.arange(41)
        group.create_array(name, data=values, dimension_names=name, attributes={"units": "km"})
    assert process("dilation", "in.zarr", "out.tif").written
    with rasterio.open("out.tif") as raster:
        assert raster.res == (25_000, 25_000)
        assert raster.xy(0, 0) == (1e6, 1e6)
        assert pyproj.CRS(raster.crs.to_wkt()).equals(wkt, ignore_axis_order=True)


def test_a_store_gets_true_scales_only():
    tifffile.imwrite("in.tif", DOT[4], resolution=(72, 72), resolutionunit="inch")
    assert process("dilation", "in.tif", "screen.ome.zarr").written
    multiscale, _ = read_ome_zarr("screen.ome.zarr")
    assert [axis.unit for axis in multiscale.axes] == [None, None]
    assert multiscale.datasets[0].coordinateTransformations[0].scale == [1, 1]

    tifffile.imwrite("in.tif", DOT, imagej=True, metadata={"axes": "TYX", "finterval": 2.5})
    assert process("dilation", "in.tif", "series.ome.zarr").written
    multiscale, _ = read_ome_zarr("series.ome.zarr")
    assert multiscale.axes[0].unit == "second"
    assert multiscale.datasets[0].coordinateTransformations[0].scale[0] == 2.5

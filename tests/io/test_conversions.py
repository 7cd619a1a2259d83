"""Stores as files, and the metadata of marks and labels, judged by the readers that users have."""

from pathlib import Path

import numpy as np
import ome_types
import openslide
import pytest
import rasterio
import rasterio.shutil
import tifffile
import xarray
import zarr
from converting import GRAY, PROFILE, RGB, RGBA
from PIL import Image
from samples import assert_identical, picture
from skimage import measure
from stores import read_ome_zarr, write_ome_zarr
from test_rasters import HOLES, PLACE, creating, read, with_holes, write
from test_slides import level, write_svs

import dles_numba
from dles_numba.files import process

pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning",
    "ignore::PendingDeprecationWarning",
    "ignore:Consolidated metadata",
)
WHITE, BOX = np.uint8(255), np.ones((3, 3))
MARK = [("threshold", {"above": 120})]
NUMBER = [*MARK, ("label", {})]

pytestmark = pytest.mark.usefixtures("in_a_folder", "tiny_blocks")


def run(steps, source, target, *notices, **options):
    summary = process(steps, source, target, overwrite=True, **options)
    assert summary.written, summary.failed
    given = summary.notices.get(Path(source), [])
    assert len(given) == len(notices), given
    assert all(any(text in each for each in given) for text in notices), given


def pixels_of(path):
    return ome_types.from_xml(tifffile.tiffcomment(path), validate=True).images[0].pixels


def test_a_slide_goes_to_a_store_and_back():
    image = picture("photograph", (300, 280)).repeat(2, 0).repeat(4, 1)
    tifffile.imwrite("in.tif", image, resolution=(4e4, 4e4), resolutionunit=3)
    run("dilation", "in.tif", "a.ome.zarr", footprint="square:1")
    run("closing", "a.ome.zarr", "b.ome.tif", "display ranges", footprint="disk:0.5um")
    expected, slide = (
        dles_numba.closing(image, dles_numba.disk(2)),
        openslide.OpenSlide("b.ome.tif"),
    )
    assert_identical(level(slide, 0)[..., :3], expected)
    assert float(slide.properties["openslide.mpp-x"]) == pixels_of("b.ome.tif").physical_size_x
    with rasterio.open("b.ome.tif") as raster:
        assert (raster.overviews(1), raster.block_shapes[0]) == ([2, 4], (256, 256))
    assert_identical(read("b.ome.tif", overview_level=1)[0].data, expected[::4, ::4])
    run("dilation", "a.ome.zarr", "c.png", "display ranges", footprint="square:1")
    with Image.open("c.png") as png:
        assert_identical(np.asarray(png), image)
        assert png.info["dpi"] == pytest.approx((101600, 101600))


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_stack_keeps_its_axes_levels_position_and_channels(version):
    image = np.random.default_rng(0).integers(2**16, size=(2, 2, 5, 300, 40), dtype=np.uint16)
    window = {"min": 0, "max": 9, "start": 0, "end": 9}
    names = {"DAPI <1>": "0000FF", "GFP µ": "00FF00"}
    channels = [{"label": name, "color": rgb, "window": window} for name, rgb in names.items()]
    group = write_ome_zarr(
        "in.zarr", image, "tczyx", version, attributes={"omero": {"channels": channels}}
    )
    attributes = group.attrs.asdict()
    for dataset in attributes.get("ome", attributes)["multiscales"][0]["datasets"]:
        dataset["coordinateTransformations"].append(
            {"type": "translation", "translation": [0, 0, 1, 20, 30]}
        )
    group.attrs.update(attributes | {"stage": "left"})
    run(
        "opening",
        "in.zarr",
        "out.tif",
        "display ranges or its attributes stage",
        footprint="ball:1",
    )
    expected = dles_numba.opening(image, dles_numba.ball(1), channel_axis=None)
    with tifffile.TiffFile("out.tif") as tiff:
        assert (tiff.series[0].axes, tiff.pages.first.is_tiled) == ("TCZYX", True)
        for each, step in zip(tiff.series[0].levels, (1, 2, 4), strict=True):
            assert_identical(each.asarray(), expected[..., ::step, ::step])
    pixels = pixels_of("out.tif")
    assert [(each.name, each.color.as_hex("long")[1:].upper()) for each in pixels.channels] == [
        *names.items()
    ]
    assert (pixels.physical_size_z, pixels.physical_size_x) == (0.25, 0.25)
    assert [(p.position_z, p.position_y, p.position_x) for p in pixels.planes[:2]] == [
        (1, 20, 30),
        (1.25, 20, 30),
    ]
    assert "20 pages" in process("opening", "in.zarr", "no.png").failed[Path("in.zarr")]


def test_what_ome_has_no_word_for_becomes_a_plain_tiff():
    zarr.create_array("in.zarr", data=np.int64([GRAY, GRAY]))
    run("dilation", "in.zarr", "out.tif", "OME-TIFF has no int64", footprint="square:1")
    assert_identical(tifffile.imread("out.tif"), np.int64([GRAY, GRAY]))


@pytest.mark.parametrize(
    "crs", ["EPSG:32618", "EPSG:4326", "+proj=laea +lat_0=50 +lon_0=9 +datum=WGS84 +units=m"]
)
def test_a_store_of_gdal_becomes_a_geotiff(crs):
    place = PLACE | {"crs": rasterio.CRS.from_user_input(crs)}
    with creating("in.tif", with_holes(np.int16(GRAY), -1), nodata=-1, **place) as raster:
        raster.scales, raster.offsets = [0.5], [7]
    rasterio.shutil.copy("in.tif", "in.zarr", driver="Zarr")
    footprint = "square:3" if crs == "EPSG:4326" else "square:90m"
    run("dilation", "in.zarr", "out.tif", footprint=footprint)
    with rasterio.open("out.tif") as raster:
        assert raster.crs.to_dict() == place["crs"].to_dict()
        assert (raster.transform, raster.scales, raster.offsets) == (
            PLACE["transform"],
            (0.5,),
            (7,),
        )
    result, valid = read("out.tif")
    assert_identical(valid, ~HOLES)
    assert_identical(result[valid], dles_numba.dilation(read("in.tif")[0], BOX)[valid])
    for target in ("out.ome.tif", "out.png"):
        notices = process(MARK, "in.zarr", target).notices[Path("in.zarr")]
        assert "its georeferencing" in " ".join(notices)


def test_the_colors_of_gdals_bands_stay():
    told = {"COLOR_INTERPRETATION": ["Red", "Green", "Blue"]}
    planes = xarray.DataArray(np.moveaxis(RGB, -1, 0), dims=("band", "y", "x"), attrs=told)
    write_dataset()[["spatial_ref", "x", "y"]].assign(image=planes).to_zarr("in.zarr", mode="w")
    run("dilation", "in.zarr", "out.tif", footprint="square:3")
    assert_identical(read("out.tif")[0].data, dles_numba.dilation(RGB, BOX))
    with rasterio.open("out.tif") as raster:
        assert [each.name for each in raster.colorinterp] == ["red", "green", "blue"]


def write_dataset(zarr_format=2):
    rows, columns = 900 - 15 - 30.0 * np.arange(37), 500 + 15 + 30.0 * np.arange(50)
    attributes = {"grid_mapping": "spatial_ref"}
    bands = {
        name: (("y", "x"), with_holes(RGB[..., n] * np.float32(1), np.nan), attributes)
        for n, name in enumerate(("red", "nir"))
    }
    system = ((), 0, {"crs_wkt": rasterio.CRS.from_epsg(32618).to_wkt()})
    dataset = xarray.Dataset(bands, {"y": rows, "x": columns, "spatial_ref": system})
    dataset.to_zarr("in.zarr", zarr_format=zarr_format)
    return dataset


def test_the_variables_of_a_dataset_become_bands():
    dataset = write_dataset()
    run("erosion", "in.zarr", "out.tif", footprint="square:3")
    with rasterio.open("out.tif") as raster:
        assert (raster.crs, raster.transform) == (PLACE["crs"], PLACE["transform"])
        assert sorted(raster.descriptions) == ["nir", "red"]
        for name, band in zip(raster.descriptions, raster.read(), strict=True):
            expected = dles_numba.erosion(np.ma.masked_invalid(dataset[name].data), BOX)
            assert_identical(band, expected.data)
    dataset.assign(other=dataset.red.fillna(0).astype("u1")).to_zarr("in.zarr", mode="w")
    assert "3 images" in process("erosion", "in.zarr", "no.tif").failed[Path("in.zarr")]


def test_a_file_within_its_own_store_is_refused():
    zarr.create_array("in.zarr", data=GRAY)
    with pytest.raises(ValueError, match="lies within"):
        process("dilation", "in.zarr", "in.zarr/out.tif")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_marks_in_a_dataset_keep_their_nodata(zarr_format):
    dataset = write_dataset(zarr_format)
    run(MARK, "in.zarr", "out.zarr")
    expected = np.where(HOLES, np.nan, (dataset.red.data > 120) * 255)
    np.testing.assert_array_equal(xarray.open_zarr("out.zarr").red, expected)


@pytest.mark.parametrize("invalid", ["nodata", "alpha", "mask"])
@pytest.mark.parametrize("steps", [MARK, NUMBER])
def test_a_raster_keeps_its_place_and_its_valid_area(invalid, steps):
    image = with_holes(RGB.clip(0, 254), 255)
    options = {"nodata": {"nodata": 255}, "alpha": {"alpha": "yes"}, "mask": {}}[invalid]
    stored = np.dstack([image, ~HOLES * WHITE]) if invalid == "alpha" else image
    with creating("in.tif", stored, photometric="rgb", **options) as raster:
        raster.scales = [2] * raster.count
        if invalid == "mask":
            raster.write_mask(~HOLES)
    with rasterio.open("in.tif", "r+") as raster:
        raster.build_overviews([2])
    run(steps, "in.tif", "out.tif")
    mask = (2.0 * image > 120).any(-1) & ~HOLES
    expected = mask * WHITE if steps is MARK else np.uint32(measure.label(mask))
    for options, step in (({}, 1), ({"overview_level": 0}, 2)):
        result, valid = read("out.tif", **options)
        assert_identical(result.data, expected[::step, ::step])
        assert_identical(valid, ~HOLES[::step, ::step])
    with rasterio.open("out.tif") as raster:
        assert (raster.crs, raster.transform) == (PLACE["crs"], PLACE["transform"])
        assert (raster.nodata, raster.scales) == (None, (1,))


def test_a_further_band_is_marked_on_its_own():
    write("in.tif", image := np.dstack([RGB, GRAY[::-1]]), photometric="rgb", alpha="unspecified")
    run(MARK, "in.tif", "out.tif")
    expected = np.dstack([(RGB > 120).any(-1), image[..., 3] > 120]) * WHITE
    assert_identical(read("out.tif")[0].data, expected)


def test_a_slide_stays_one_as_a_mask_and_becomes_ome_as_labels():
    write_svs("in.svs")
    mask = (level(openslide.OpenSlide("in.svs"), 0)[..., :3] > 120).any(-1)
    run(MARK, "in.svs", "out.svs")
    slide = openslide.OpenSlide("out.svs")
    assert slide.properties["openslide.mpp-x"] == "0.499"
    assert_identical(level(slide, 1)[..., 0], mask[::4, ::4] * WHITE)
    run(NUMBER, "in.svs", "out.tif", "becomes an OME-TIFF")
    assert pixels_of("out.tif").physical_size_x == 0.499
    assert_identical(tifffile.imread("out.tif", level=1), np.uint32(measure.label(mask))[::4, ::4])


def test_microscope_files_describe_the_new_values():
    stack = np.uint16([np.moveaxis(RGB, -1, 0)] * 2)
    ome = {"axes": "ZCYX", "PhysicalSizeX": 0.5, "SignificantBits": 12, "Name": "kept"}
    tifffile.imwrite("in.ome.tif", stack, photometric="minisblack", metadata=ome)
    run(MARK, "in.ome.tif", "out.ome.tif")
    pixels = pixels_of("out.ome.tif")
    assert (pixels.type.value, pixels.significant_bits, pixels.size_c) == ("uint8", None, 3)
    assert_identical(tifffile.imread("out.ome.tif"), (stack > 120) * WHITE)
    run(MARK, "in.ome.tif", "out.ome.tif", "becomes an OME-TIFF", rgb=True)
    pixels = pixels_of("out.ome.tif")
    assert (pixels.size_z, pixels.size_c, pixels.physical_size_x) == (2, 1, 0.5)
    assert_identical(tifffile.imread("out.ome.tif"), (stack > 120).any(1) * WHITE)

    told = {"axes": "ZCYX", "min": 5, "max": 4000, "unit": "um", "cf": 0, "c0": 3.0, "c1": 2.0}
    tifffile.imwrite("in.tif", stack, imagej=True, metadata=told)
    for steps in (MARK, [("flatten_background", {"footprint": "diamond:1"})]):
        run(steps, "in.tif", "out.tif", stored=True)
        with tifffile.TiffFile("out.tif") as tiff:
            assert tiff.imagej_metadata.keys() & told.keys() == {"unit"}


def test_a_picture_loses_its_profile_and_its_alpha():
    Image.fromarray(RGBA).save("in.png", icc_profile=PROFILE)
    mask = (RGB > 120).any(-1) & (RGBA[..., 3] > 0)
    run(MARK, "in.png", "out.png", "--alpha mask")
    with Image.open("out.png") as result:
        assert "icc_profile" not in result.info
        assert_identical(np.asarray(result), mask * WHITE)
    run("threshold", "in.png", "out.tif", above=120, alpha="mask")
    assert_identical(read("out.tif")[1], RGBA[..., 3] > 0)
    run("flatten_background", "in.png", "out.png", footprint="disk:3")
    expected = dles_numba.flatten_background(RGBA, dles_numba.disk(3))
    assert_identical(np.asarray(Image.open("out.png")), expected)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_an_ome_zarr_of_color_becomes_a_mask_and_a_label_image(version):
    window, mask = {"min": 0, "max": 9, "start": 3, "end": 9}, (RGB > 120).any(-1)
    omero = {"channels": [{"color": "FF0000", "window": window}] * 3}
    write_ome_zarr("in.zarr", np.moveaxis(RGB, -1, 0), version=version, attributes={"omero": omero})
    run(MARK, "in.zarr", "mask.zarr", rgb=True)
    assert_identical(read_ome_zarr("mask.zarr")[1][1], mask[np.newaxis, ::2, ::2] * WHITE)
    attributes = zarr.open_group("mask.zarr").attrs.asdict()
    (channel,) = attributes.get("ome", attributes)["omero"]["channels"]
    assert channel["window"] == {"min": 0, "max": 255, "start": 0, "end": 255}
    run("label", "mask.zarr", "labels.zarr")
    run("dilation", "labels.zarr", "grown.zarr", footprint="disk:3")
    expected = dles_numba.dilation(measure.label(mask), dles_numba.disk(3), method="labels")
    assert_identical(read_ome_zarr("grown.zarr")[1][0][0], np.uint32(expected))


def test_a_file_becomes_a_store_of_labels():
    Image.fromarray(RGB).save("in.png")
    run(NUMBER, "in.png", "out.ome.zarr")
    expected = np.uint32(measure.label((RGB > 120).any(-1)))
    assert_identical(read_ome_zarr("out.ome.zarr")[1][0], expected)


@pytest.mark.parametrize("image", [RGBA, RGBA[..., 2:]], ids=["RGBA", "LA"])
def test_alpha_comes_back_from_a_store(image):
    Image.fromarray(image).save("in.png")
    run("dilation", "in.png", "a.ome.zarr", footprint="square:1", alpha="carry")
    assert process("dilation", "a.ome.zarr", "b.png", "square:1", alpha="carry").written
    assert_identical(np.asarray(Image.open("b.png")), image)


def test_a_flattened_scan_of_12_bits_is_shown_white():
    tifffile.imwrite("in.tif", GRAY * np.uint16(16), photometric="miniswhite", bitspersample=12)
    run("flatten_background", "in.tif", "out.tif", "as it is shown", "12-bit", footprint="disk:3")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages.first.photometric == tifffile.PHOTOMETRIC.MINISBLACK
        assert_identical(
            tiff.asarray(),
            dles_numba.flatten_background(4095 - GRAY * np.uint16(16), dles_numba.disk(3)),
        )

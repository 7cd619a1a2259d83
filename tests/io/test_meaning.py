"""What pixels mean and where they lie stays true, or is named."""

import json
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from converting import GRAY, RGB, dilated, shown
from PIL import Image
from samples import assert_identical, picture

import dles_numba
from dles_numba.files import process

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CLASSES, COLORS = GRAY % 4, np.uint8([(255, 255, 255), (0, 9, 0), (200, 0, 0), (0, 0, 99)])


def chunk(name, data):
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


def box(name, data):
    return struct.pack(">I4s", len(data) + 8, name) + data


def inserted(data, at, part):
    return bytes(data[:at]) + part + bytes(data[at:])


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (inserted(imagecodecs.png_encode(RGB), 33, chunk(b"oFFs", bytes(9))), "chunk oFFs"),
        (inserted(imagecodecs.png_encode(RGB), 33, chunk(b"neWs", b"")), "chunk neWs"),
        (inserted(imagecodecs.jpeg_encode(RGB), 2, b"\xff\xe2\0\7GAIN\0"), "segment GAIN"),
        (bytes(imagecodecs.jpeg_encode(RGB)) + b"a video", "data after the image"),
        (bytes(imagecodecs.jpeg2k_encode(RGB, codecformat="jp2")) + box(b"asoc", b""), "GML"),
        (bytes(imagecodecs.avif_encode(RGB)) + box(b"newb", b""), "box newb"),
    ],
    ids=range(6),
)
def test_an_unknown_part_is_named(source, convert, data, name):
    source.write_bytes(data)
    convert(".png", notice=name)


def test_an_unknown_sidecar_is_named(source, convert):
    tifffile.imwrite(source, RGB)
    for suffix in (".txt", ".png", ".pgw"):
        source.with_suffix(suffix).touch()
    convert()
    source.with_suffix(".tab").touch()
    source.with_suffix(".new").touch()
    convert(notice="sidecar .new, sidecar .tab (MapInfo")


def test_a_shells_pattern_may_name_an_unknown_sidecar(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", RGB)
    tifffile.imwrite(tmp_path / "a.001", RGB)
    (tmp_path / "a.tab").touch()
    summary = process("dilation", sorted(tmp_path.iterdir()), tmp_path / "out")
    assert (len(summary.written), summary.failed) == (2, {})


def test_a_private_tag_is_named_where_it_has_no_place(source, convert):
    tifffile.imwrite(source, RGB, extratags=[(65123, "d", 1, 2.5, True)])
    convert()
    convert(".png", notice="tag 65123")


@pytest.mark.parametrize(
    ("name", "options", "suffix"),
    [
        ("PNG", {"transparency": b"\0\x80"}, ".png"),
        ("PNG", {"bits": 8}, ".tif"),
        ("GIF", {"transparency": 1, "optimize": False}, ".png"),
        ("BMP", {}, ".bmp"),
        ("TIFF", {}, ".tif"),
        ("TIFF", {}, ".png"),
    ],
)
def test_indices(source, convert, name, options, suffix):
    (image := Image.fromarray(CLASSES)).putpalette(COLORS.tobytes())
    image.save(source, name, **options)
    with Image.open(convert(suffix, indices=True)) as result, Image.open(source) as original:
        assert (result.mode, result.getpalette()[:12]) == ("P", COLORS.ravel().tolist())
        assert_identical(np.asarray(result), dilated(CLASSES))
        expected = original.copy()
        expected.frombytes(result.tobytes())
        assert_identical(np.asarray(result.convert("RGBA")), np.asarray(expected.convert("RGBA")))


def test_indices_need_a_format_with_a_palette(source, refusal):
    Image.fromarray(RGB).convert("P").save(source, "PNG")
    assert "its palette" in refusal(".webp", indices=True)


@pytest.mark.parametrize(
    ("text", "stored"),
    [("-3.4e38", -3.4028235e38), ("1.#QNAN", np.nan), ("-9999,0", -9999), ("-9999", -9999.001)],
)
def test_nodata_as_gdal_reads_it(source, convert, text, stored):
    image = np.where(GRAY % 5 == 0, stored, GRAY.astype(float)).astype(np.float32)
    tifffile.imwrite(source, image, extratags=[(42113, "s", 0, text, True)])
    with (
        rasterio.open(source) as before,
        rasterio.open(convert(operator="erosion", footprint=np.ones((3, 3)))) as after,
    ):
        masked = before.read(1, masked=True)
        assert_identical(masked.mask, GRAY % 5 == 0)
        assert_identical(after.read_masks(), before.read_masks())
        assert_identical(after.read(1), dles_numba.erosion(masked, np.ones((3, 3))).data)


def test_gdals_mask_after_a_jpeg(source, convert):
    with rasterio.open(source, "w", "JPEG", 50, 37, 3, dtype="uint8") as raster:
        raster.write(np.moveaxis(RGB, -1, 0))
        raster.write_mask(GRAY % 3 > 0)
    with rasterio.open(source) as before, rasterio.open(convert()) as after:
        assert_identical(before.dataset_mask() > 0, GRAY % 3 > 0)
        assert_identical(after.read_masks(), before.read_masks())
        masked = np.ma.array(shown(source), mask=np.dstack([GRAY % 3 == 0] * 3))
        assert_identical(np.moveaxis(after.read(), 0, -1), dilated(masked).data)


def test_a_world_file_keeps_its_image_as_stored(tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(RGB).save(source := tmp_path / "a.jpg", exif=exif)
    (tmp_path / "a.jgw").write_text("2\n0\n0\n-2\n100\n200\n")
    summary = process("dilation", source, tmp_path / "b.png", [[1]])
    assert "not turned" in summary.notices[source][0]
    with rasterio.open(source) as before, rasterio.open(*summary.written) as after:
        assert (after.bounds, after.shape) == (before.bounds, before.shape)


def scale_in_zarr(source):
    (written,) = process("dilation", source, source.with_name("result.zarr")).written
    dataset = zarr.open_group(written).attrs["ome"]["multiscales"][0]["datasets"][0]
    return dataset["coordinateTransformations"][0]["scale"]


def test_a_decimal_comma_in_a_slide(source):
    tifffile.imwrite(source, RGB, tile=(16, 16), description="Aperio \n|MPP = 0,25|", metadata=None)
    assert scale_in_zarr(source) == [1, 0.25, 0.25]


def test_imagejs_unit_for_each_axis(source):
    units = {"axes": "ZYX", "unit": "nm", "yunit": "micron", "zunit": "mm", "spacing": 3}
    tifffile.imwrite(source, np.stack([GRAY] * 2), imagej=True, resolution=(0.5, 4), metadata=units)
    assert scale_in_zarr(source) == [3000, 0.25, 0.002]


@pytest.mark.parametrize("is_big", [False, True])
def test_a_tiff_gets_no_resolution_of_its_own(source, convert, monkeypatch, is_big):
    monkeypatch.setattr("dles_numba._formats.tiff.writing._BIGTIFF_FROM_BYTES", 1e9 * (not is_big))
    with tifffile.TiffWriter(source) as writer:
        writer.write(RGB, subifds=1, resolution=(0, 0))
        writer.write(RGB[::2, ::2], subfiletype=1, resolution=(0, 0))
        writer.write(GRAY, resolution=(3, 3))
    with tifffile.TiffFile(result := convert()) as tiff:
        pages = tiff.pages[0], tiff.pages[0].pages[0], tiff.pages[1]
        assert [page.tags.valueof("XResolution") for page in pages] == [None, None, (3, 1)]
    assert_identical(shown(result), dilated(RGB))


@pytest.mark.parametrize("operator", ["gradient", "closing"])
@pytest.mark.parametrize("driver", ["GTiff", "PNG"])
def test_an_offset_cancels_in_a_difference(tmp_path, operator, driver):
    with rasterio.open(source := tmp_path / "a", "w", driver, 50, 37, 1, dtype="uint8") as raster:
        raster.write(GRAY, 1)
        raster.scales, raster.offsets = [0.5], [273]
    with rasterio.open(*process(operator, source, f"{tmp_path}/out/").written) as raster:
        assert (raster.scales, raster.offsets) == ((0.5,), (273 * (operator == "closing"),))


@pytest.mark.parametrize("byteorder", "<>")
def test_a_difference_has_no_display_range_in_imagej(source, convert, byteorder):
    said = {"axes": "CYX", "min": 3000, "max": 5000, "cf": 0, "c0": 9, "c1": 2, "Info": "kept"}
    stack, said["Ranges"] = np.uint16([GRAY, GRAY]) + 3000, (3000.0, 5000.0) * 2
    tifffile.imwrite(source, stack, imagej=True, byteorder=byteorder, metadata=said)
    with tifffile.TiffFile(convert(operator="white_tophat")) as tiff:
        kept = tiff.imagej_metadata
    assert not kept.keys() & {"min", "max", "Ranges"}
    assert (kept["c0"], kept["c1"], kept["Info"]) == (0, 2, "kept")


@pytest.mark.parametrize("slices", [1, 2])
def test_bioformats_counts_the_samples_of_rgb_as_images(source, convert, slices):
    text = f"ImageJ=\nhyperstack=true\nimages={3 * slices}\nchannels=3\nslices={slices}\nframes=1"
    stack = np.stack([RGB, ~RGB][:slices])
    tifffile.imwrite(source, stack, description=text, metadata=None)
    assert_identical(tifffile.imread(convert()), dilated(stack).squeeze())


def test_a_single_ome_tiff_that_was_renamed(source, convert):
    xml = (
        '<OME><Image><Pixels SizeX="50" SizeY="37" DimensionOrder="XYCZT"><TiffData IFD="0">'
        '<UUID FileName="first.ome.tif">urn:uuid:1</UUID></TiffData></Pixels></Image></OME>'
    )
    tifffile.imwrite(source, GRAY, description=xml, metadata=None)
    assert 'FileName="result.tif"' in tifffile.tiffcomment(convert())


def test_a_palette_of_256_for_16_bits(source, convert):
    image, colormap = GRAY * np.uint16(9), (320, "H", 768, list(range(256)) * 3, True)
    tifffile.imwrite(source, image, extratags=[colormap])
    with tifffile.TiffFile(source, mode="r+") as tiff:
        tiff.pages[0].tags[262].overwrite(3)
    assert_identical(tifffile.imread(convert()), dilated(image))


def test_lsm(source, convert):
    header = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    fields = {"MagicNumber": 67127628, "StructureSize": header.nbytes, "ScanType": 0}
    sizes = {"DimensionX": 50, "DimensionY": 37, "DimensionZ": 2, "DimensionChannels": 3}
    others = {"DimensionTime": 1, "DimensionP": 1, "DimensionM": 1}
    for name, value in (fields | sizes | others | {"VoxelSizeX": 5e-7, "VoxelSizeY": 5e-7}).items():
        header[name] = value
    stack = np.moveaxis(picture("noise", (2, 37, 50)), -1, 1) * np.uint16(3)
    options = {"photometric": "rgb", "planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter(source) as writer:
        for number, planes in enumerate(stack):
            tags = [] if number else [(34412, "B", header.nbytes, header.tobytes(), True)]
            writer.write(planes, extratags=tags, **options)
            writer.write(np.zeros((3, 9, 9), np.uint8), subfiletype=1, **options)
    with tifffile.TiffFile(convert(notice=["it is LSM", "thumbnails"])) as tiff:
        assert ([each.axes for each in tiff.series], tiff.pages[0].resolution) == (
            ["ZCYX"],
            (2e4, 2e4),
        )
        assert_identical(tiff.asarray(), dilated(stack, channel_axis=None))


def test_ndtiff(source, convert):
    stack = picture("noise", (3, 2, 9, 12))[..., 0]
    with tifffile.TiffWriter(source) as writer:
        for channel, time in np.ndindex(2, 3):
            place = json.dumps({"Axes": {"channel": "ab"[channel], "time": time}})
            writer.write(stack[time, channel], extratags=[(51123, "s", 0, place)], metadata=None)
    notices = ["it is NDTiff", "summary", "ndstorage"]
    with tifffile.TiffFile(convert(footprint="ball:1", notice=notices, volume=True)) as tiff:
        assert tiff.series[0].axes == "TCYX"
        expected = dles_numba.dilation(
            stack, dles_numba.ball(1), channel_axis=1, method="channelwise"
        )
        assert_identical(tiff.asarray(), expected)


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        (b"II*\0\xff\xff\0\0".ljust(128, b"\0") + b"DICM", "DICOM"),
        (b"\0\0\0\x18ftypheic", "HEIC"),
        (b"ZISRAWFILE", "CZI"),
        (b"\xda\xce\xbe\x0a", "ND2"),
        (b"\x93NUMPY", "NumPy"),
    ],
    ids=range(5),
)
def test_the_true_reason(source, refusal, head, cause):
    source.write_bytes(head)
    assert cause in refusal()


def test_24_bit_integers(source, refusal):
    tifffile.imwrite(source, np.int32(GRAY))
    with tifffile.TiffFile(source, mode="r+") as tiff:
        tiff.pages[0].tags["BitsPerSample"].overwrite(24)
    assert "24-bit integer" in refusal()

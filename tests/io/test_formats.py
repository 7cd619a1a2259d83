"""Each kind of file comes out right. Pillow or OpenCV is the second reader where it can be."""

import functools
import struct

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from converting import GRAY, PROFILE, RGB, RGBA, dilated, shown
from PIL import Image
from samples import assert_identical, picture

import dles_numba


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rowsperstrip": 5},
        {"byteorder": ">", "compression": "lzw", "predictor": True, "rowsperstrip": 7},
        {"bigtiff": True, "tile": (16, 32)},
        {"compression": "zstd", "tile": (16, 16), "planarconfig": "separate"},
        {"planarconfig": "separate", "rowsperstrip": 9},
        {"compression": "packbits"},
        {"compression": "adobe_deflate"},
    ],
)
def test_tiff_layouts(source, convert, options):
    stored = np.moveaxis(RGB, -1, 0) if "planarconfig" in options else RGB
    tifffile.imwrite(source, stored, photometric="rgb", **options)
    assert_identical(shown(convert()), dilated(RGB))
    axis = 0 if "planarconfig" in options else -1
    assert_identical(tifffile.imread(convert()), dilated(stored, channel_axis=axis))


@pytest.mark.parametrize(
    ("name", "code"), [("none", 1), ("lzw", 5), ("deflate", 8), ("zstd", 50000)]
)
@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "i8", "f2", ">f4", "f8"])
def test_tiff_depths_and_compressions(source, convert, dtype, name, code):
    image = (GRAY * 100.25 - 99).astype(int).astype(dtype)
    tifffile.imwrite(source, image)
    with tifffile.TiffFile(convert(compression=name)) as tiff:
        assert (tiff.pages[0].compression, tiff.pages[0].is_tiled, tiff.is_bigtiff) == (
            code,
            False,
            False,
        )
        assert_identical(tiff.asarray(), dilated(image).astype(image.dtype.newbyteorder("=")))


def test_packed_bits(source, convert):
    tifffile.imwrite(source, RGB.astype(np.uint16) * 16, photometric="rgb", bitspersample=12)
    assert_identical(tifffile.imread(convert(notice="12-bit")), dilated(RGB).astype(np.uint16) * 16)
    tifffile.imwrite(source, GRAY >> 4, bitspersample=4)
    assert_identical(shown(convert()), dilated(shown(source)))


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("image", [GRAY, RGB, RGBA], ids=["gray", "RGB", "RGBA"])
def test_16_bit_png(source, convert, image, suffix):
    image = image.astype(np.uint16) * 251
    source.write_bytes(imagecodecs.png_encode(image))
    result = cv2.imread(str(convert(suffix)), cv2.IMREAD_UNCHANGED)
    assert_identical(
        result[..., [2, 1, 0, 3][: image.shape[2]]] if image.ndim == 3 else result, dilated(image)
    )


@pytest.mark.parametrize("suffix", [".png", ".tif", ".webp"])
@pytest.mark.parametrize(
    ("mode", "name", "options"),
    [
        ("P", "PNG", {}),
        ("P", "PNG", {"transparency": bytes(range(256))}),
        ("P", "TIFF", {}),
        ("P", "BMP", {}),
        ("1", "PNG", {}),
        ("1", "TIFF", {"compression": "group4"}),
        ("1", "BMP", {}),
        ("L", "JPEG", {}),
        ("RGB", "JPEG", {}),
        ("RGB", "BMP", {}),
        ("RGB", "WEBP", {}),
        ("RGB", "TIFF", {"compression": "jpeg"}),
        ("YCbCr", "TIFF", {"compression": "jpeg"}),
    ],
)
def test_files_that_pillow_writes(source, convert, mode, name, options, suffix):
    Image.fromarray(RGB).convert(mode).save(source, name, **options)
    assert_identical(
        shown(convert(suffix, notice=["--indices"] * (mode == "P"))), dilated(shown(source))
    )


@pytest.mark.parametrize("image", [GRAY, GRAY > 99], ids=["gray", "bilevel"])
def test_min_is_white_grows_what_looks_bright(source, convert, image):
    tifffile.imwrite(source, image, photometric="miniswhite", metadata=None, software="scanner")
    assert_identical(shown(convert(notice="--indices")), dilated(shown(source)))


def test_a_16_bit_palette_keeps_its_depth(source, convert):
    colormap = np.random.default_rng(0).integers(2**16, size=(3, 256), dtype=np.uint16)
    tifffile.imwrite(source, GRAY, colormap=colormap)
    assert_identical(tifffile.imread(convert(notice="--indices")), dilated(colormap.T[GRAY]))


@pytest.mark.parametrize(("mode", "name"), [("CMYK", "TIFF"), ("CMYK", "JPEG"), ("LAB", "TIFF")])
def test_other_color_spaces_become_rgb(source, convert, mode, name):
    Image.fromarray(RGB).convert(mode).save(
        source, name, **({"quality": 100} if name == "JPEG" else {})
    )
    result = shown(convert(footprint=[[1]], notice="to RGB"))
    assert np.abs(result - RGB.astype(int)).mean() < 1.5


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["JPEG", "PNG", "TIFF"])
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_the_output_shows_the_same_way_up(source, convert, orientation, name, suffix):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(RGB).save(source, name, exif=exif)
    assert_identical(shown(convert(suffix)), dilated(shown(source)))


@pytest.mark.parametrize("name", ["JPEG", "PNG", "TIFF"])
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_profile_and_resolution_are_kept(source, convert, name, suffix):
    Image.fromarray(RGB).save(source, name, icc_profile=PROFILE, dpi=(300, 150))
    with Image.open(convert(suffix)) as result:
        assert result.info["icc_profile"] == PROFILE
        assert np.float64(result.info["dpi"]) == pytest.approx([300, 150], abs=0.02)


def test_map_coordinates_and_credits_are_kept(source, convert):
    tags = {33550: (30.0, 30.0, 0.0), 34735: (1, 1, 0, 1, 1024, 0, 1, 1), 315: "Zoë"}
    extra = [
        (33550, "d", 3, tags[33550]),
        (34735, "H", 8, tags[34735]),
        (315, "s", 0, "Zoë".encode()),
    ]
    tifffile.imwrite(source, GRAY, extratags=extra)
    with tifffile.TiffFile(convert()) as tiff:
        assert {code: tiff.pages[0].tags[code].value for code in tags} == tags


@pytest.mark.parametrize("metadata", [None, {}], ids=["plain", "shaped"])
def test_every_page_is_processed(source, convert, metadata):
    pages = [RGB[:36], RGB[:36:2, ::2], GRAY, RGB[:36]]
    with tifffile.TiffWriter(source) as writer:
        for page in pages:
            writer.write(page, metadata=metadata)
    with tifffile.TiffFile(convert()) as tiff:
        for result, page in zip(tiff.pages, pages, strict=True):
            assert_identical(result.asarray(), dilated(page))


def test_three_unnamed_planes_are_color_only_on_request(source, convert):
    planes = np.moveaxis(RGB, -1, 0)
    tifffile.imwrite(source, planes, photometric="minisblack")
    assert_identical(tifffile.imread(convert()), dilated(planes, channel_axis=None))
    assert_identical(tifffile.imread(convert(rgb=True)), dilated(planes, channel_axis=0))


@pytest.mark.parametrize("options", [{"ome": True}, {}, None], ids=["ome", "subifds", "pages"])
def test_pyramids_are_rebuilt_by_subsampling(source, convert, options):
    planes = picture("noise", (1 if options is None else 2, 601, 70)).squeeze()
    with tifffile.TiffWriter(source, **(options or {})) as writer:
        writer.write(planes, subifds=None if options is None else 2, tile=(32, 32))
        for step in (2, 4):
            writer.write(planes[..., ::step, ::step, :] // 2, subfiletype=1, tile=(32, 32))
    with tifffile.TiffFile(convert()) as tiff:
        (series,) = tiff.series
        for step, level in zip((1, 2, 4), series.levels, strict=True):
            assert_identical(level.asarray(), dilated(planes)[..., ::step, ::step, :])


@pytest.mark.parametrize("planarconfig", ["contig", "separate"])
def test_gray_samples_are_joined_on_request(source, convert, planarconfig):
    image = RGB * np.uint16(257)
    stored = image if planarconfig == "contig" else np.moveaxis(image, -1, 0)
    tifffile.imwrite(source, stored, photometric="minisblack", planarconfig=planarconfig)
    expected = functools.partial(dilated, stored, channel_axis=stored.shape.index(3))
    assert_identical(tifffile.imread(convert()), expected(method="channelwise"))
    assert_identical(tifffile.imread(convert(rgb=True)), expected())


@pytest.mark.parametrize("compression", ["none", "deflate"])
def test_bits_with_several_samples(source, convert, compression):
    planes = np.moveaxis(np.tile(RGB > 99, (8, 6, 1)), -1, 0)
    tifffile.imwrite(source, planes, photometric="minisblack", planarconfig="separate")
    result = convert(footprint=[[1]], compression=compression)
    assert_identical(tifffile.imread(result), planes)
    assert_identical(imagecodecs.tiff_decode(result.read_bytes()) > 0, planes)


@pytest.mark.parametrize("description", ["my stack", "{'a': 3}", '{"a": 3}'])
def test_axes_beside_a_description_of_the_users_own(source, convert, description):
    stack = np.moveaxis(picture("noise", (4, 9, 11)), -1, 1)
    tifffile.imwrite(
        source, stack, photometric="minisblack", description=description, metadata={"axes": "ZCYX"}
    )
    with tifffile.TiffFile(convert(footprint="ball:1")) as tiff:
        assert (tiff.series[0].axes, tiff.pages[0].description) == ("ZCYX", description)
        expected = dles_numba.dilation(
            stack, dles_numba.ball(1), channel_axis=1, method="channelwise"
        )
        assert_identical(tiff.asarray(), expected)


def without_tag(path, code):
    """Give a tag a number that means nothing."""
    with tifffile.TiffFile(path) as tiff:
        offset = tiff.pages[0].tags[code].offset
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(struct.pack("<H", code + 1))


def test_a_tiff_with_no_photometric_tag_keeps_its_values(source, convert):
    tifffile.imwrite(source, image := GRAY * np.uint16(4))
    without_tag(source, 262)
    assert_identical(tifffile.imread(convert()), dilated(image))


def test_private_tags_are_kept_or_named(source, convert):
    tags = [(65000, "s", 0, "scale=3"), (65001, "d", 1, 2.5), (65002, "I", 1, 8)]
    tifffile.imwrite(source, GRAY, byteorder=">", software="scope", extratags=tags)
    with tifffile.TiffFile(convert(notice="65002 cannot be kept")) as tiff:
        kept = [tiff.pages[0].tags.valueof(code) for code in (305, 65000, 65001, 65002)]
    assert kept == ["scope", "scale=3", 2.5, None]


@pytest.mark.parametrize("bands", [2, 4, 6])
@pytest.mark.parametrize("layout", ["samples", "imagej", "ome", "pages"])
def test_channels_are_joined_on_request(source, convert, layout, bands):
    image, axis = np.dstack([RGB, RGB[::-1]])[..., :bands], -1 if layout == "samples" else 0
    options = {
        "imagej": {"imagej": True},
        "ome": {"ome": True, "metadata": {"axes": "CYX"}},
        "samples": {"planarconfig": "contig", "extrasamples": [0] * (bands - 1)},
    }
    image = np.moveaxis(image, -1, axis)
    tifffile.imwrite(source, image, photometric="minisblack", **options.get(layout, {}))
    joined = dilated(image, method="projected", channel_axis=axis, alpha="band")
    assert_identical(tifffile.imread(convert(method="projected", join_channels=True)), joined)
    apart = dilated(image, method="channelwise", channel_axis=axis, alpha="band")
    assert_identical(tifffile.imread(convert(method="projected")), apart)

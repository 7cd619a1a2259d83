"""Each kind of file comes out right. Pillow or OpenCV is the second reader where it can be."""

import struct
import zlib

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps
from samples import assert_identical, picture

import dles_numba
from dles_numba.files import process

FOOTPRINT = np.array([[1, 1, 1, 1], [1, 0, 0, 0]])
RGB, RGBA = picture("photograph", (37, 50)), picture("photograph", (37, 50), alpha=True)
GRAY = RGB[..., 1]
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def dilated(image, **options):
    return dles_numba.dilation(image, FOOTPRINT, **options)


def shown(path):
    with Image.open(path) as image:
        upright = ImageOps.exif_transpose(image)
        return np.asarray(upright.convert("RGBA" if image.has_transparency_data else "RGB"))


@pytest.fixture
def source(tmp_path):
    """Has no suffix: formats are known by content."""
    return tmp_path / "source"


@pytest.fixture
def convert(source, tmp_path):
    def run(suffix=".tif", footprint=FOOTPRINT, notice=None, **options):
        target = tmp_path / f"result{suffix}"
        summary = process("dilation", source, target, footprint, overwrite=True, **options)
        assert summary.written == [target], summary.failed
        assert notice in summary.notices[source][0] if notice else not summary.notices
        return target

    return run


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
    assert_identical(tifffile.imread(convert()), dilated(RGB))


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
            True,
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
    assert_identical(shown(convert(suffix)), dilated(shown(source)))


def test_jpeg_in_tiff_loses_its_ycbcr_tag(source, convert):
    tifffile.imwrite(source, RGB, compression="jpeg", tile=(16, 16))
    assert_identical(shown(convert()), dilated(tifffile.imread(source)))


@pytest.mark.parametrize("image", [GRAY, GRAY > 99], ids=["gray", "bilevel"])
def test_min_is_white_grows_what_looks_bright(source, convert, image):
    tifffile.imwrite(source, image, photometric="miniswhite")
    assert_identical(shown(convert()), dilated(shown(source)))


def test_a_16_bit_palette_keeps_its_depth(source, convert):
    colormap = np.random.default_rng(0).integers(2**16, size=(3, 256), dtype=np.uint16)
    tifffile.imwrite(source, GRAY, colormap=colormap)
    assert_identical(tifffile.imread(convert()), dilated(colormap.T[GRAY]))


@pytest.mark.parametrize("suffix", [".png", ".tif", ".webp", ".bmp"])
@pytest.mark.parametrize("mode", ["LA", "RGBA"])
def test_alpha_travels_with_its_pixel(source, convert, mode, suffix):
    Image.fromarray(RGBA).convert(mode).save(source, "PNG")
    assert_identical(shown(convert(suffix)), dilated(shown(source)))


def test_associated_alpha_keeps_its_kind(source, convert):
    tifffile.imwrite(
        source, np.uint8([[(50, 20, 0, 85), (9, 9, 9, 255)]]), extrasamples=["assocalpha"]
    )
    with tifffile.TiffFile(convert(footprint=[[1]])) as tiff:
        assert tiff.pages[0].extrasamples == (tifffile.EXTRASAMPLE.ASSOCALPHA,)
    assert shown(convert(".png", [[1]])).tolist() == [[[150, 60, 0, 85], [9, 9, 9, 255]]]


def test_further_bands_are_gray(source, convert):
    image = np.dstack([RGB, RGB[::-1]])
    tifffile.imwrite(source, image, photometric="rgb", extrasamples=[0] * 3)
    expected = np.dstack([dilated(RGB), dilated(RGB[::-1], method="channelwise")])
    assert_identical(tifffile.imread(convert()), expected)


@pytest.mark.parametrize(("mode", "name"), [("CMYK", "TIFF"), ("CMYK", "JPEG"), ("LAB", "TIFF")])
def test_other_color_spaces_become_rgb(source, convert, mode, name):
    Image.fromarray(RGB).convert(mode).save(
        source, name, **({"quality": 100} if name == "JPEG" else {})
    )
    result = shown(convert(footprint=[[1]], notice="to RGB"))
    assert np.abs(result - RGB.astype(int)).mean() < 1.5


def test_uncompressed_ycbcr(source, convert):
    stored = np.asarray(Image.fromarray(RGB).convert("YCbCr"))
    tifffile.imwrite(source, stored, photometric="ycbcr", subsampling=(1, 1))
    assert np.abs(shown(convert(footprint=[[1]])) - RGB.astype(int)).max() <= 3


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


STACK = np.moveaxis(picture("noise", (2, 5, 20, 30)), -1, 2)
STACK_OPTIONS = {
    "imagej": {
        "imagej": True,
        "metadata": {"axes": "TZCYX", "spacing": 2.5, "unit": "um", "Labels": list("abc" * 10)},
    },
    "one page": {"imagej": True, "truncate": True, "byteorder": ">", "metadata": {"axes": "TZCYX"}},
    "ome": {
        "ome": True,
        "metadata": {"axes": "TZCYX", "PhysicalSizeX": 0.25, "Channel": {"Name": ["µ", "b", "c"]}},
    },
    "shaped": {"metadata": {"axes": "TZCYX"}},
}


@pytest.mark.parametrize("kind", STACK_OPTIONS)
@pytest.mark.parametrize("rgb", [False, True])
@pytest.mark.parametrize("footprint", [FOOTPRINT, dles_numba.ball(1)], ids=["planes", "volume"])
def test_microscope_stacks(source, convert, kind, rgb, footprint):
    tifffile.imwrite(
        source, STACK, photometric="minisblack", resolution=(4, 4), **STACK_OPTIONS[kind]
    )
    method = "dles" if rgb else "channelwise"
    expected = dles_numba.dilation(STACK, footprint, channel_axis=2, method=method)
    with (
        tifffile.TiffFile(source) as before,
        tifffile.TiffFile(convert(footprint=footprint, rgb=rgb)) as after,
    ):
        assert_identical(after.asarray(), expected)
        assert (after.series[0].axes, after.pages[0].resolution) == ("TZCYX", (4, 4))
        assert (after.imagej_metadata, after.ome_metadata) == (
            before.imagej_metadata,
            before.ome_metadata,
        )


def test_three_unnamed_planes_are_color_only_on_request(source, convert):
    planes = np.moveaxis(RGB, -1, 0)
    tifffile.imwrite(source, planes, photometric="minisblack")
    assert_identical(tifffile.imread(convert()), dilated(planes, channel_axis=None))
    assert_identical(tifffile.imread(convert(rgb=True)), dilated(planes, channel_axis=0))


def test_each_file_of_an_ome_set_is_an_input_of_its_own(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(2)
    )
    for z in range(2):
        description = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{z}"><Image ID="Image:0">'
            '<Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="50" SizeY="37" SizeZ="2" '
            f'SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(
            tmp_path / f"{z}.ome.tif",
            RGB[..., z],
            description=description,
            metadata=None,
            ome=False,
        )
    assert not process("dilation", tmp_path, tmp_path / "out", FOOTPRINT).failed
    expected = dilated(np.moveaxis(RGB[..., :2], -1, 0), channel_axis=None)
    assert_identical(tifffile.imread(tmp_path / "out" / "0.ome.tif"), expected)
    failed = process("dilation", tmp_path / "0.ome.tif", tmp_path / "volume.tif", "ball:1").failed
    assert "no stack" in failed[tmp_path / "0.ome.tif"]


def test_an_imagej_lookup_table_leaves_the_data_gray(source, convert):
    colormap = np.random.default_rng(0).integers(256, size=(3, 256), dtype=np.uint16) << 8
    tifffile.imwrite(source, GRAY, imagej=True, colormap=colormap)
    with tifffile.TiffFile(convert()) as tiff:
        assert_identical(tiff.asarray(), dilated(GRAY))
        assert (np.squeeze(tiff.imagej_metadata["LUTs"]) == colormap >> 8).all()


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


def test_a_tiff_cut_in_its_profile_fails(source, tmp_path):
    Image.fromarray(RGB).save(source, "TIFF", compression="tiff_lzw", icc_profile=PROFILE)
    source.write_bytes(source.read_bytes()[:-100])
    assert_identical(tifffile.imread(source), RGB)
    assert process("dilation", source, tmp_path / "result.tif").failed == {
        source: "the file is truncated"
    }


@pytest.mark.parametrize(
    ("name", "options"), [("PNG", {}), ("TIFF", {"compression": "tiff_adobe_deflate"})]
)
def test_garbled_pixels_fail(source, tmp_path, name, options):
    Image.fromarray(RGB).save(source, name, **options)
    whole = source.read_bytes()
    source.write_bytes(whole[:200] + bytes(200) + whole[400:])
    assert "damaged" in process("dilation", source, tmp_path / "result.tif").failed[source]


def png_claiming(width, height):
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)
    whole = imagecodecs.png_encode(RGB)
    return whole[:12] + header + struct.pack(">I", zlib.crc32(header)) + whole[33:]


@pytest.mark.parametrize(
    ("write", "suffix", "options", "cause"),
    [
        (lambda path: path.write_bytes(png_claiming(10**6, 10**6)), ".png", {}, "--max-memory"),
        (
            lambda path: Image.fromarray(RGB).save(path, "JPEG"),
            ".png",
            {"max_memory": "1kB"},
            "tiled TIFF",
        ),
        (
            lambda path: tifffile.imwrite(path, RGB, compression="lzw"),
            ".tif",
            {"max_memory": 999},
            "in tiles",
        ),
        (lambda path: tifffile.imwrite(path, RGB), ".png", {"max_memory": 999}, "write a .tif"),
        (lambda path: tifffile.imwrite(path, RGB / 2, photometric="rgb"), ".png", {}, "float64"),
        (lambda path: tifffile.imwrite(path, [GRAY, GRAY]), ".png", {}, "2 pages"),
        (lambda path: tifffile.imwrite(path, RGBA), ".jpg", {}, "alpha"),
        (lambda path: tifffile.imwrite(path, RGB), ".tif", {"footprint": "ball:1"}, "no stack"),
        (
            lambda path: tifffile.imwrite(path, np.stack([GRAY] * 2), imagej=True),
            ".tif",
            {"rgb": True},
            "3 gray channels",
        ),
        *(
            (
                lambda path, name=name: Image.fromarray(RGB).save(
                    path, name, save_all=True, append_images=[Image.fromarray(~RGB)]
                ),
                ".png",
                {},
                "animation",
            )
            for name in ("PNG", "WEBP")
        ),
    ],
)
def test_what_cannot_be_kept_is_refused(source, tmp_path, write, suffix, options, cause):
    write(source)
    summary = process("dilation", source, tmp_path / f"result{suffix}", **options)
    assert cause in summary.failed[source]
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize("share", [0.01, 0.3, 0.6, 0.9])
@pytest.mark.parametrize("name", ["PNG", "JPEG", "WEBP", "BMP", "TIFF", "pages", "imagej"])
def test_truncated_files_fail(source, tmp_path, name, share):
    if name.isupper():
        Image.fromarray(picture("noise", (60, 60))).save(source, name)
    else:
        options = {"imagej": True} if name == "imagej" else {"compression": "lzw", "metadata": None}
        tifffile.imwrite(source, np.stack([GRAY] * 5), **options)
    source.write_bytes(source.read_bytes()[: int(share * source.stat().st_size)])
    assert list(process("dilation", source, tmp_path / "result.tif").failed) == [source]
    assert list(tmp_path.iterdir()) == [source]

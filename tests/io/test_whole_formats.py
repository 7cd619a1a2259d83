"""PNG, JPEG, WebP, and the formats that are only read."""

import io
import struct
import zlib

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from converting import GRAY, PROFILE, RGB, RGBA, dilated, shown
from PIL import Image, features
from samples import assert_identical

from dles_numba.files import process

DEEP = RGB * np.uint16(251)


def with_chunk(png, name, data, is_intact=True):
    start = png.index(b"IDAT") - 4
    checksum = struct.pack(">I", zlib.crc32(name + data) ^ (not is_intact))
    return png[:start] + struct.pack(">I", len(data)) + name + data + checksum + png[start:]


@pytest.mark.parametrize(
    ("mode", "name", "data"),
    [
        ("RGBA", b"tRNS", bytes(6)),
        ("RGB", b"tRNS", b"\0\1" * 4),
        ("P", b"tRNS", b"\xff" * 300),
        ("RGB", b"iCCP", b"name\0\0not deflated"),
        ("RGB", b"iCCP", b"name\0\0" + zlib.compress(b"no profile")),
        ("L", b"iCCP", b"name\0\0" + zlib.compress(PROFILE)),
    ],
    ids=range(6),
)
def test_a_bad_chunk_gets_a_notice(source, convert, mode, name, data):
    Image.fromarray(RGB).convert(mode).save(source, "PNG")
    expected = dilated(shown(source)[..., :3])
    source.write_bytes(with_chunk(source.read_bytes(), name, data))
    notices = [name.decode()] + ["--indices"] * (mode == "P")
    assert_identical(shown(convert(".png", notice=notices))[..., :3], expected)


def test_a_chunk_with_a_wrong_checksum_gets_a_notice(source, convert):
    source.write_bytes(with_chunk(bytes(imagecodecs.png_encode(RGB)), b"tRNS", bytes(6), False))
    assert_identical(shown(convert(".png", notice="tRNS chunk is damaged")), dilated(RGB))


def test_no_resolution_is_invented(source, convert):
    exif = Image.Exif()
    exif[271] = "a camera"
    Image.fromarray(RGB).save(source, "JPEG", exif=exif)
    with Image.open(convert(".png", notice="EXIF")) as result:
        assert "dpi" not in result.info
    exif.update({282: 300, 283: 300, 296: 2})
    Image.fromarray(RGB).save(source, "JPEG", exif=exif)
    with Image.open(convert(".png", notice="EXIF")) as result:
        assert round(result.info["dpi"][0]) == 300


def test_a_resolution_that_jpeg_cannot_hold_is_left_out(source, convert):
    tifffile.imwrite(source, RGB, resolution=(101_600, 101_600))
    with Image.open(convert(".jpg", notice=["101,600 dpi", "lossy"])) as result:
        assert "dpi" not in result.info


@pytest.mark.parametrize(("suffix", "limit"), [(".webp", 16_383), (".jpg", 65_500)])
def test_the_limit_of_a_format_is_named(source, refusal, suffix, limit):
    tifffile.imwrite(source, np.zeros((1, limit + 1), np.uint8))
    assert f"more than {limit:,} pixels" in refusal(suffix)


def pnm(header, pixels):
    return header.encode() + pixels.astype(pixels.dtype.newbyteorder(">")).tobytes()


def by_pillow(image):
    """Unlike imagecodecs, it declares a fourth channel as alpha."""
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG2000")
    return file.getvalue()


ENCODED = {
    "ppm": (RGB, lambda image: pnm("P6\n# a comment\n50 37\n255\n", image)),
    "16-bit ppm": (DEEP, lambda image: pnm("P6 50 37 65535 ", image)),
    "16-bit pgm": (DEEP[..., 0], lambda image: cv2.imencode(".pgm", image)[1].tobytes()),
    "text pgm": (GRAY, lambda image: f"P2 50 37 255 {' '.join(map(str, image.flat))}".encode()),
    "pbm": ((GRAY > 99) * np.uint8(255), lambda image: cv2.imencode(".pbm", image)[1].tobytes()),
    "pam": (
        RGBA,
        lambda image: pnm(
            "P7\nWIDTH 50\nHEIGHT 37\nDEPTH 4\nMAXVAL 255\nTUPLTYPE RGB_ALPHA\nENDHDR\n", image
        ),
    ),
    "pfm": (np.float32(GRAY), lambda image: cv2.imencode(".pfm", image)[1].tobytes()),
    "jp2": (DEEP, lambda image: imagecodecs.jpeg2k_encode(image, reversible=True)),
    "jp2 with alpha": (RGBA, by_pillow),
    "signed j2k": (
        np.int16(GRAY) - 99,
        lambda image: imagecodecs.jpeg2k_encode(image, reversible=True, codecformat="j2k"),
    ),
    "avif": (RGB, lambda image: imagecodecs.avif_encode(image, level=100)),
    "jxl": (DEEP, lambda image: imagecodecs.jpegxl_encode(image, lossless=True)),
    "gray jxl": (
        GRAY,
        lambda image: imagecodecs.jpegxl_encode(image, lossless=True, usecontainer=True),
    ),
}


@pytest.mark.parametrize("name", ENCODED)
def test_further_formats_are_read_at_their_depth(source, convert, name):
    image, encode = ENCODED[name]
    source.write_bytes(encode(image))
    result = convert(notice="color profile" if "jxl" in name else ())
    assert_identical(tifffile.imread(result), dilated(image))


def test_10_bits_of_an_avif_are_as_bright_in_16(source, convert):
    source.write_bytes(
        imagecodecs.avif_encode(image := RGB * np.uint16(4), level=100, bitspersample=10)
    )
    expected = np.rint(image * (65535 / 1023)).astype(np.uint16)
    assert_identical(tifffile.imread(convert()), dilated(expected))


@pytest.mark.parametrize("space", [(12, 13), (9, 16), (9, 18)])
def test_an_avifs_color_space(source, convert, space):
    data = bytes(imagecodecs.avif_encode(RGB, level=100))
    at = data.index(b"nclx") + 4
    source.write_bytes(data[:at] + struct.pack(">2H", *space) + data[at + 4 :])
    assert b"cICP" + bytes([*space, 0, 1]) in convert(".png").read_bytes()
    convert(".tif", notice="color space")


def test_cmyk_in_jpeg_2000(source, convert):
    inks = np.asarray(Image.fromarray(RGB).convert("CMYK"))
    data = bytes(imagecodecs.jpeg2k_encode(inks, codecformat="jp2", reversible=True, mct=False))
    at = data.index(b"colr") + 7
    source.write_bytes(data[:at] + struct.pack(">I", 12) + data[at + 4 :])
    assert_identical(tifffile.imread(convert(notice="from CMYK")), dilated(RGB))


@pytest.mark.parametrize("options", [{}, {"transparency": 0}])
def test_a_still_gif(source, convert, options):
    Image.fromarray(RGB).save(source, "GIF", **options)
    assert_identical(shown(convert(".png", notice="--indices")), dilated(shown(source)))


@pytest.mark.skipif("avif" not in features.get_supported_modules(), reason="Pillow has no AVIF")
@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_avif_shows_the_same_way_up(source, tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(RGB).save(source, "AVIF", exif=exif, quality=100, subsampling="4:4:4")
    assert process("dilation", source, result := tmp_path / "result.png", [[1]]).written
    assert np.abs(shown(result) - shown(source).astype(int)).max() <= 2


@pytest.mark.parametrize("name", ["ppm", "jp2", "avif", "jxl"])
def test_the_memory_limit_holds_before_decoding(source, refusal, only_blocks_count, name):
    source.write_bytes(ENCODED[name][1](np.zeros_like(ENCODED[name][0])))
    assert "--max-memory" in refusal(max_memory=3000)

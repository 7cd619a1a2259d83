"""What would come out wrong is refused, and leaves nothing."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from converting import GRAY, PROFILE, RGB, RGBA
from PIL import Image
from samples import assert_identical, picture

from dles_numba.files import process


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


LARGE = np.tile(RGB, (4, 4, 1))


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
            lambda path: tifffile.imwrite(path, LARGE, compression="lzw"),
            ".tif",
            {"max_memory": "20kB"},
            "in tiles",
        ),
        (
            lambda path: tifffile.imwrite(path, shape=(6000, 6000), dtype="u1"),
            ".png",
            {"max_memory": "20MB"},
            "write a .tif",
        ),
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
def test_what_cannot_be_kept_is_refused(
    source, tmp_path, only_blocks_count, write, suffix, options, cause
):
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


def test_an_unknown_compression_is_not_called_damage(source, refusal):
    tifffile.imwrite(source, GRAY)
    with tifffile.TiffFile(source, mode="r+") as tiff:
        tiff.pages[0].tags[259].overwrite(32809)
    assert refusal() == "its compression THUNDERSCAN is not supported"

"""The fast ways to decode and to compress give the same pixels, in files of about the same size."""

import itertools
import zlib

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from converting import RGB, dilated, shown
from PIL import Image
from processes import run
from samples import CONTENTS, assert_identical, photograph, picture

import dles_numba
from dles_numba._formats.whole import writing


@pytest.mark.parametrize("compress", ["_FAST", "_THOROUGH"])
@pytest.mark.parametrize("kind", range(3))
@pytest.mark.parametrize(("dtype", "count"), [("u1", 1), ("u1", 3), ("u2", 2), ("u2", 4)])
def test_a_png_in_bands(source, convert, monkeypatch, compress, kind, dtype, count):
    monkeypatch.setattr(writing, "_BAND_BYTES", 150)
    monkeypatch.setattr(writing, "_choose", lambda _: (kind, getattr(writing, compress)))
    image = np.random.default_rng(0).integers(
        np.iinfo(dtype).max, size=(37, 20, count), dtype=dtype
    )
    source.write_bytes(imagecodecs.png_encode(image := image.squeeze()))
    data = convert(".png", [[1]], alpha="carry").read_bytes()
    assert data.count(b"IDAT") > 5
    assert_identical(imagecodecs.png_decode(data), image)
    # Unlike libpng, zlib fails on a wrong checksum.
    stream = b"".join(part[:-8] for part in data.partition(b"IEND")[0].split(b"IDAT")[1:])
    assert len(zlib.decompress(stream)) == image.nbytes + len(image)
    with Image.open(source.with_name("result.png")) as result:
        result.load()


def large(content):
    if content == "mask":
        return np.uint8(photograph()[..., 0] > 128) * 255
    if content == "16 bits":
        return cv2.resize(photograph()[:128, :128] * np.uint16(257), (512, 512))
    if content == "gray as RGB":
        return photograph()[..., [1, 1, 1]]
    return photograph() if content == "photograph" else picture(content, (200, 300))


@pytest.mark.parametrize("content", [*CONTENTS, "mask", "16 bits", "gray as RGB"])
def test_sizes(source, convert, content):
    image = np.tile(large(content), (1, 4, 1)[: large(content).ndim])
    closed = dles_numba.closing(image, dles_numba.disk(4))
    tifffile.imwrite(source, image, tile=(256, 256))
    png, tiff = (convert(suffix, "disk:4", operator="closing") for suffix in (".png", ".tif"))
    assert_identical(imagecodecs.png_decode(png.read_bytes()), closed)
    record = Image.open(png).info["dles-numba"]
    assert png.stat().st_size - len(record) <= 1.1 * len(imagecodecs.png_encode(closed, 3))
    assert_identical(imagecodecs.tiff_decode(tiff.read_bytes()), closed)


@pytest.mark.parametrize(("height", "width"), [(32, 32), (64, 64), (128, 128), (512, 32)])
def test_sizes_of_small_crops(height, width):
    closed = dles_numba.closing(photograph(), dles_numba.disk(4))
    for top, left in itertools.product(range(0, 512, height), range(0, 512, width)):
        crop = closed[top : top + height, left : left + width].copy()
        size = sum(map(len, writing.pixel_chunks(crop)))
        libpngs = imagecodecs.png_encode(crop, 3)
        assert size <= 1.1 * (libpngs.rindex(b"IEND") - libpngs.index(b"IDAT"))


def test_many_tiles_take_the_way_that_their_sample_allows(source, convert):
    for content in ("photograph", "mask"):
        image = np.tile(large(content), (2, 8, 1)[: large(content).ndim])
        layout = {"tile": (256, 256), "compression": "zlib", "predictor": True}
        tifffile.imwrite(source, image, compressionargs={"level": 3}, **layout)
        result = convert(footprint=[[1]])
        assert_identical(imagecodecs.tiff_decode(result.read_bytes()), image)
        assert result.stat().st_size <= 1.1 * source.stat().st_size


def test_without_isal(tmp_path):
    Image.fromarray(photograph()).save(tmp_path / "in.png")
    run(f"""
        import os, sys
        sys.modules["isal"] = None
        os.chdir({str(tmp_path)!r})
        for name in ("out.png", "out.tif"):
            assert dles_numba.files.process("dilation", "in.png", name, [[1]]).written
    """)
    for name in ("out.png", "out.tif"):
        assert_identical(shown(tmp_path / name), photograph())


@pytest.mark.parametrize("mode", ["RGB", "L"])
@pytest.mark.parametrize(
    "options", [{"subsampling": 0}, {"subsampling": 1}, {"subsampling": 2}, {"progressive": True}]
)
def test_a_jpeg_has_pillows_pixels_and_is_refused_if_cut(source, convert, refusal, mode, options):
    Image.fromarray(RGB).convert(mode).save(source, "JPEG", **options)
    assert_identical(shown(convert(".png")), dilated(shown(source)))
    source.write_bytes(source.read_bytes()[:-60])
    assert "truncated" in refusal()

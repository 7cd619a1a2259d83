"""What `--max-memory` lets through, and what it refuses before any work."""

import re
from pathlib import Path
from unittest import mock

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from dles_numba.files import process

pytestmark = pytest.mark.usefixtures("in_a_folder")


def needed(steps, source, target, *footprint, **options):
    """Return the megabytes that the refusal names, or None if the run fits."""
    summary = process(steps, source, target, *footprint, **options)
    assert Path(target).exists() != bool(summary.failed)
    for cause in summary.failed.values():
        return float(re.match(r"it needs ([\d,.]+) MB", cause)[1].replace(",", ""))
    return None


def test_a_threshold_needs_little_beside_its_picture():
    Image.new("RGB", (4000, 4000)).save("in.png", compress_level=1)
    assert needed("threshold", "in.png", "out.png", above=9, max_memory="300MB") is None


def test_a_survey_and_a_connected_step_leave_the_others_streaming(only_blocks_count):
    image = np.zeros((6000, 1000), np.uint16)
    image[::100, ::100] = 900
    tifffile.imwrite("in.tif", image, tile=(256, 256))
    steps = [("white_tophat", {"footprint": "disk:2"}), ("threshold", {"above": "otsu"})]
    assert needed(steps, "in.tif", "mask.tif", max_memory=image.nbytes) is None
    assert np.array_equal(tifffile.imread("mask.tif") > 0, image > 0)
    alone = needed("thin", "mask.tif", "a.tif", max_memory=image.nbytes)
    chained = needed([*steps, ("thin", {})], "in.tif", "b.tif", max_memory=image.nbytes)
    assert chained < 1.2 * alone


def test_a_file_and_a_store_get_the_same_answer():
    Image.new("L", (8192, 8192)).save("in.png", compress_level=1)
    for limit, fits in (("260MB", False), ("300MB", True)):
        for target in ("out.tif", "out.zarr"):
            assert (needed("dilation", "in.png", target, max_memory=limit) is None) == fits


def test_what_is_large_beside_the_pixels_counts_too():
    tifffile.imwrite("labels.tif", np.zeros((9, 9, 9), "u2"))
    limit = {"max_memory": "300MB"}
    assert needed("dilation", "labels.tif", "a.tif", "ball:100", method="labels", **limit) > 500
    tifffile.imwrite("pages.tif", np.zeros((60_000, 5, 5), "u1"))
    assert needed("dilation", "pages.tif", "b.tif", **limit) > 500
    zarr.create_array("chunks.zarr", shape=(1500, 1500), chunks=(1, 1), dtype="u1")
    assert needed("dilation", "chunks.zarr", "c.zarr", **limit) > 1500


def test_a_volume_that_just_fits_is_filtered_in_one_piece(monkeypatch):
    metadata = {"axes": "ZYX"} | {f"PhysicalSize{axis}": 1 for axis in "ZYX"}
    tifffile.imwrite("in.tif", np.zeros((160, 256, 256), "u4"), ome=True, metadata=metadata)
    dilate = mock.Mock(side_effect=lambda image, mask, out, **_: out.fill(0))
    monkeypatch.setattr("dles_numba._operators.step.Step.on_samples", dilate)
    options = {"method": "labels", "max_memory": "300MB"}
    assert needed("dilation", "in.tif", "out.tif", "ball:40um", **options) is None
    assert [call.args[0].shape for call in dilate.call_args_list] == [(160, 256, 256)]


def test_a_jpeg_2000_is_refused_from_its_header(monkeypatch):
    data = bytearray(imagecodecs.jpeg2k_encode(np.zeros((8, 8), "u1"), codecformat="j2k"))
    data[8:16] = (6000).to_bytes(4) * 2
    Path("in.j2k").write_bytes(data)
    monkeypatch.setattr(imagecodecs, "jpeg2k_decode", decode := mock.Mock())
    assert needed("dilation", "in.j2k", "out.tif", max_memory="300MB") > 300
    decode.assert_not_called()

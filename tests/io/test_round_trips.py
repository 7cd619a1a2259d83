"""What a user saves with a library's defaults comes back in that library as they saved it."""

from pathlib import Path

import cv2
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import assume, given, settings, strategies as st
from numcodecs import AsType, Delta
from PIL import Image
from samples import assert_identical, picture
from stores import read_ome_zarr

import dles_numba
from dles_numba.files import process

DTYPES = ["bool", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]
BEFORE = [(), (1,), (2,), (3,), (4,), (5,), (5, 3), (3, 5), (2, 1, 4)]
AFTER = [(), (1,), (2,), (3,), (4,), (6,)]
RGB = picture("photograph", (20, 24))


def _read_with_pillow(path):
    with Image.open(path) as image:
        return np.asarray(image)


LIBRARIES = {
    "tifffile": (tifffile.imwrite, tifffile.imread, "tif"),
    "imageio": (iio.imwrite, iio.imread, "tif png bmp"),
    "Pillow": (lambda path, a: Image.fromarray(a).save(path), _read_with_pillow, "tif png bmp"),
    "OpenCV": (
        cv2.imwrite,
        lambda path: cv2.imread(path, cv2.IMREAD_UNCHANGED),
        "tif png bmp webp",
    ),
    "zarr": (zarr.save, zarr.load, "zarr"),
}
REASONS = {"imageio": ["interleaved bits"], "OpenCV": ["OpenCV multiplies"]}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def random_array(shape, dtype, seed):
    generator, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind in "iu":
        return generator.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype)
    values = generator.random(shape)
    return values > 0.5 if dtype.kind == "b" else values.astype(dtype)


def saved(library, path, array):
    """Return what the library reads back, or None if it cannot save such an array."""
    write, read, _ = LIBRARIES[library]
    try:
        write(path, array)
        return read(path)
    except Exception:
        return None


def check_round_trip(library, source, before):
    """The method takes any dtype, and a footprint of one cell leaves every image as it is."""
    target = Path(source).with_stem("out")
    summary = process("dilation", source, target, "square:1", method="channelwise")
    if "animation" in str(summary.failed):  # which is how imageio saves a stack as PNG
        return
    assert summary.written == [target], summary.failed
    if not any(reason in str(summary.notices) for reason in REASONS.get(library, ())):
        assert_identical(LIBRARIES[library][1](str(target)), before)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("library", LIBRARIES)
@settings(max_examples=150)
@given(data=st.data())
def test_a_filter_that_changes_nothing(library, data, tmp_path_factory):
    is_plain = library in ("Pillow", "OpenCV")
    shape = (
        *data.draw(st.sampled_from(BEFORE[:1] if is_plain else BEFORE)),
        *data.draw(st.sampled_from([(7, 9), (20, 20), (1, 9), (9, 1)])),
        *data.draw(st.sampled_from(AFTER)),
    )
    dtypes = ["u1"] if library == "Pillow" and len(shape) > 2 else DTYPES  # it saves no others
    array = random_array(shape, data.draw(st.sampled_from(dtypes)), data.draw(st.integers(0, 9)))
    suffix = data.draw(st.sampled_from(LIBRARIES[library][2].split()))
    source = tmp_path_factory.mktemp("saved") / f"in.{suffix}"
    before = saved(library, str(source), array)
    assume(before is not None)
    check_round_trip(library, source, before)


@pytest.mark.filterwarnings("ignore:.*photometric")
@pytest.mark.parametrize("shape", [(2, 7, 9, 3), (2, 3, 7, 9), (5, 7, 9)])
def test_small_pages_with_long_tags(shape):
    stacks = [random_array(shape, "u2", seed) for seed in range(2)]
    for stack in stacks:
        tifffile.imwrite("in.tif", stack, append=True, metadata={"notes": "long " * 999})
    assert process("dilation", "in.tif", "out.tif", "square:1", compression="none").written
    for number, stack in enumerate(stacks):
        assert_identical(tifffile.imread("out.tif", series=number), stack)


def test_a_chunk_that_ends_in_the_byte_that_ends_a_text_on_windows():
    image = np.full((4, 4), 0x1A, np.uint8)
    zarr.create_array(Path("in.zarr").absolute(), data=image, compressors=None)
    check_round_trip("zarr", "in.zarr", image)


def test_the_true_pixels_of_a_saved_mask_grow():
    mask = np.zeros((20, 20), bool)
    mask[5:10, 5:10] = True
    tifffile.imwrite("m.tif", mask)
    assert process("dilation", "m.tif", "out.tif", "square:3").notices == {}
    assert tifffile.imread("out.tif").sum() == 49


@pytest.mark.parametrize("dtype", ["bool", "u1", "u2"])
def test_min_is_white_is_filtered_as_shown_or_as_stored(dtype):
    stored = random_array((20, 24), dtype, 0)
    tifffile.imwrite("in.tif", stored, photometric="miniswhite", metadata=None, software="scanner")
    for indices, expected in [(False, dles_numba.erosion), (True, dles_numba.dilation)]:
        summary = process("dilation", "in.tif", "out.tif", indices=indices, overwrite=True)
        assert ("--indices" in str(summary.notices)) == (not indices)
        with tifffile.TiffFile("out.tif") as tiff:
            assert tiff.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE
            assert_identical(tiff.asarray(), expected(stored))


@pytest.mark.parametrize("layout", [{}, {"tile": (16, 16)}, {"rowsperstrip": 3}])
@pytest.mark.parametrize("compression", ["none", "deflate"])
def test_planar_color_stays_planar(layout, compression):
    planes = np.moveaxis(RGB, -1, 0)
    tifffile.imwrite("in.tif", planes, photometric="rgb", planarconfig="separate", **layout)
    assert process("closing", "in.tif", "out.tif", compression=compression).notices == {}
    assert_identical(tifffile.imread("out.tif"), np.moveaxis(dles_numba.closing(RGB), -1, 0))
    assert_identical(_read_with_pillow("out.tif"), dles_numba.closing(RGB))
    assert process("closing", "in.tif", "gray.tif", axes="zyx").written
    expected = dles_numba.closing(planes, dles_numba.diamond(1), channel_axis=None)
    assert_identical(tifffile.imread("gray.tif"), expected)


def test_our_own_store_of_a_color_image_is_color():
    tifffile.imwrite("in.tif", RGB)
    assert process("dilation", "in.tif", "a.ome.zarr", "square:1").written
    for source, target in ["ab", "bc"]:
        assert process("dilation", f"{source}.ome.zarr", f"{target}.ome.zarr").notices == {}
    expected = dles_numba.dilation(dles_numba.dilation(RGB))
    assert_identical(np.moveaxis(read_ome_zarr("c.ome.zarr")[1][0], 0, -1), expected)

    del zarr.open_group(Path("a.ome.zarr").absolute()).attrs["dles-numba"]
    assert process("dilation", "a.ome.zarr", "d.ome.zarr").written  # the channels' names say it
    assert_identical(
        np.moveaxis(read_ome_zarr("d.ome.zarr")[1][0], 0, -1), dles_numba.dilation(RGB)
    )

    group = zarr.open_group(Path("a.ome.zarr").absolute())
    for channel in (ome := group.attrs["ome"])["omero"]["channels"]:
        channel["label"] = "marker"
    group.attrs["ome"] = ome
    assert "--rgb" in process("dilation", "a.ome.zarr", "e.ome.zarr").failed[Path("a.ome.zarr")]
    assert process("dilation", "a.ome.zarr", "e.ome.zarr", method="channelwise").written
    assert process("dilation", "a.ome.zarr", "f.ome.zarr", rgb=True).written
    assert process("dilation", "f.ome.zarr", "g.ome.zarr").written
    assert_identical(np.moveaxis(read_ome_zarr("g.ome.zarr")[1][0], 0, -1), expected)


@pytest.mark.parametrize(("name", "alpha"), [("band", "band"), ("rgba", "shape")])
def test_the_fourth_of_a_variables_bands_is_alpha_only_by_name(name, alpha):
    image = np.dstack([RGB, RGB[::-1, :, 0]])
    zarr.create_array(Path("in.zarr").absolute(), data=image, dimension_names=["y", "x", name])
    assert process("dilation", "in.zarr", "out.zarr").notices == {}
    result = zarr.open_array(Path("out.zarr").absolute())[...]
    assert_identical(result, dles_numba.dilation(image, alpha=alpha))


def test_an_area_filter_says_that_it_takes_unnamed_planes_alone():
    tifffile.imwrite("in.tif", np.zeros((10, 8, 8), np.uint8))
    assert "taken alone" in str(process("area_opening", "in.tif", "out.tif", area=50).notices)


@pytest.mark.parametrize(
    ("values", "filter_", "operator"),
    [
        (np.arange(0, 1600, 100, "i2"), Delta("i2", astype="i1"), "erosion"),
        (np.array([-100, 100] * 8, "i2"), AsType("i1", "i2"), "gradient"),
        (np.random.default_rng(2).normal(size=16).astype("f4"), Delta("f4"), "erosion"),
        (np.arange(16, dtype="i2"), Delta("i2"), None),
    ],
)
def test_a_filter_of_a_store_that_cannot_hold_the_result(values, filter_, operator, tmp_path):
    array = zarr.create_array(
        source := tmp_path / "in.zarr", data=values.reshape(4, 4), filters=[filter_], zarr_format=2
    )
    summary = process(operator or "erosion", source, "out.zarr")
    if operator:
        assert ("cannot hold" in summary.failed[source], Path("out.zarr").exists()) == (True, False)
    else:
        assert_identical(zarr.load("out.zarr"), dles_numba.erosion(array[...]))


@pytest.mark.parametrize("shape", [(200, 1), (200, 1, 3), (1, 1)])
def test_noise_that_grows_when_it_is_compressed(shape):
    tifffile.imwrite("in.tif", noise := random_array(shape, "u1", 0))
    assert process("dilation", "in.tif", "out.png", "square:1").written
    assert_identical(_read_with_pillow("out.png"), noise)


@pytest.mark.parametrize(("source", "target"), [("in.png", "out.tif"), ("in.tif", "out.png")])
def test_the_limit_of_a_pngs_side_is_named(source, target):
    Image.new("L", (1_000_001, 1)).save(source)
    assert "1,000,000" in process("dilation", source, target).failed[Path(source)]


@pytest.mark.parametrize(
    ("name", "data", "kind"),
    [
        ("scan", bytes(344) + b"n+1\0", "NIfTI"),
        ("scan.nii.gz", b"\x1f\x8b", "NIfTI"),
        ("scan", b"NRRD0004\n", "NRRD"),
        ("scan", b"ObjectType = Image\n", "MetaImage"),
    ],
)
def test_medical_volumes_are_refused_by_name(name, data, kind):
    Path(name).write_bytes(data)
    assert kind in process("dilation", name, "out.tif").failed[Path(name)]

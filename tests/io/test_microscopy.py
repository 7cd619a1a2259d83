"""ImageJ, OME and electron microscope files."""

import os
import shutil
import uuid

import numpy as np
import ome_types
import pytest
import tifffile
from converting import FOOTPRINT, GRAY, RGB, dilated
from samples import assert_identical, picture

import dles_numba
from dles_numba._formats.tiff import writing
from dles_numba.files import process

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
    notice = "is not round" if kind == "imagej" and footprint.ndim == 3 else ()
    with (
        tifffile.TiffFile(source) as before,
        tifffile.TiffFile(convert(footprint=footprint, rgb=rgb, notice=notice)) as after,
    ):
        assert_identical(after.asarray(), expected)
        assert (after.series[0].axes, after.pages[0].resolution) == ("TZCYX", (4, 4))
        assert (after.imagej_metadata, after.ome_metadata) == (
            before.imagej_metadata,
            before.ome_metadata,
        )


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


def as_imagej_reads(path):
    """It reads all planes from the first page's offset on, without a look at other pages."""
    with tifffile.TiffFile(path) as tiff:
        first, count = tiff.pages[0], tiff.imagej_metadata.get("images", 1)
        assert (tiff.is_bigtiff, first.is_tiled, first.compression) == (False, False, 1)
        dtype, start = first.dtype.newbyteorder(tiff.byteorder), first.dataoffsets[0]
        return np.fromfile(path, dtype, count * first.size, offset=start).reshape(-1, *first.shape)


@pytest.mark.parametrize("is_huge", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"byteorder": ">", "compression": "zlib"}, {"truncate": True}]
)
@pytest.mark.parametrize(
    "stack",
    [STACK, STACK * np.uint16(9), np.float32(STACK), RGB[None]],
    ids=["8", "16", "32", "RGB"],
)
def test_the_layout_that_imagej_needs(source, convert, monkeypatch, stack, options, is_huge):
    planes = stack if stack.ndim == 4 else stack.reshape(-1, 20, 30)
    if is_huge:
        monkeypatch.setattr(writing, "_MOST_PLAIN_BYTES", planes[0].nbytes + 1)
    tifffile.imwrite(source, stack, imagej=True, **options)
    expected = dilated(planes, channel_axis=-1 if stack.ndim == 4 else None)
    assert np.array_equal(as_imagej_reads(convert()), expected)
    assert_identical(tifffile.imread(convert()).reshape(expected.shape), expected)


def test_an_imagej_file_is_compressed_on_request(source, convert):
    tifffile.imwrite(source, STACK, imagej=True)
    for name, notice in (("deflate", ()), ("lzw", ()), ("zstd", "cannot open zstd")):
        with tifffile.TiffFile(convert(compression=name, notice=notice)) as tiff:
            assert (tiff.pages[0].is_tiled, tiff.pages[0].predictor) == (False, 1)
            assert tiff.pages[0].compression != 1
            assert_identical(tiff.asarray(), dilated(STACK, channel_axis=None))


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_an_inverting_lookup_table_is_kept_with_the_stored_values(source, convert, dtype):
    objects = (GRAY > 150).astype(dtype) * 255
    tifffile.imwrite(
        source, objects, photometric="miniswhite", description="ImageJ=1.54", metadata=None
    )
    assert np.array_equal(as_imagej_reads(result := convert())[0], dilated(objects))
    with tifffile.TiffFile(result) as tiff:
        assert tiff.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE
    convert(".png", notice="its lookup table")


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_volume_of_time_points_must_be_asked_for(source, convert, refusal, kind):
    tifffile.imwrite(source, series := STACK[0, :, 0], metadata={"axes": "TYX"}, **{kind: True})
    assert "mix its time points" in refusal(footprint="ball:1")
    result = convert(footprint="ball:1", volume=True)
    assert_identical(tifffile.imread(result), dles_numba.dilation(series, dles_numba.ball(1)))


NAMESPACE = 'xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'


def urn(number):
    return f"urn:uuid:{uuid.UUID(int=number)}"


def write_ome_set(folder, times, holder=None):
    """Write a file for each time point. The XML is in each, in the first, or in a companion."""
    folder.mkdir()
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="15">'
        f'<UUID FileName="{t}.ome.tif">{urn(t)}</UUID></TiffData>'
        for t in range(times)
    )
    channels = "".join(f'<Channel ID="Channel:{n}" Name="c{n}"/>' for n in range(3))
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" SizeX="30" '
        f'SizeY="20" SizeZ="5" SizeC="3" SizeT="{times}">{channels}{planes}</Pixels></Image>'
    )
    if holder == "set.companion.ome":
        (folder / holder).write_text(f'<OME {NAMESPACE} UUID="{urn(9)}">{image}</OME>')
    for t in range(times):
        pointer = (
            f'<BinaryOnly MetadataFile="{holder}" UUID="{urn(0 if holder == "0.ome.tif" else 9)}"/>'
        )
        content = image if holder in (None, f"{t}.ome.tif") else pointer
        xml = f'<?xml version="1.0"?><OME {NAMESPACE} UUID="{urn(t)}">{content}</OME>'
        tifffile.imwrite(
            folder / f"{t}.ome.tif",
            STACK[t],
            photometric="minisblack",
            description=xml,
            metadata=None,
            ome=False,
        )


@pytest.mark.parametrize("holder", [None, "0.ome.tif", "set.companion.ome"])
@pytest.mark.parametrize("rgb", [False, True])
def test_an_ome_set_opens_as_it_did(tmp_path, holder, rgb):
    write_ome_set(before := tmp_path / "in", 2, holder)
    inputs = sorted(before.iterdir()) if rgb else before
    summary = process("dilation", inputs, after := tmp_path / "out", "ball:1", rgb=rgb)
    assert (summary.failed, summary.notices) == ({}, {})
    assert sorted(os.listdir(after)) == sorted(os.listdir(before))
    read = ome_types.from_xml if holder == "set.companion.ome" else ome_types.from_tiff
    assert read(after / (holder or "1.ome.tif")) == read(before / (holder or "1.ome.tif"))
    method = "dles" if rgb else "channelwise"
    expected = dles_numba.dilation(STACK, dles_numba.ball(1), channel_axis=2, method=method)
    for t in range(2):
        planes = tifffile.imread(after / f"{t}.ome.tif", key=range(15), is_ome=False)
        assert_identical(planes.reshape(expected[t].shape), expected[t])


@pytest.mark.parametrize("holder", ["0.ome.tif", "set.companion.ome"])
def test_a_change_in_the_xml_of_a_set_is_a_change_of_each_file(tmp_path, holder):
    write_ome_set(before := tmp_path / "in", 2, holder)
    assert len(process("erosion", before, after := tmp_path / "out").written) == 2
    assert len(process("erosion", before, after, resume=True).skipped) == 2
    (before / holder).write_bytes((before / holder).read_bytes().replace(b'"c1"', b'"GF"'))
    failed = process("erosion", before, after, resume=True).failed
    assert "input changed" in failed[before / "1.ome.tif"]


@pytest.mark.parametrize("holder", [None, "0.ome.tif", "set.companion.ome"])
def test_an_ome_set_of_labels_states_their_type(tmp_path, holder):
    write_ome_set(tmp_path / "in", 2, holder)
    assert (
        len(process("label", tmp_path / "in", after := tmp_path / "out", method="mask").written)
        == 2
    )
    read = ome_types.from_xml if holder == "set.companion.ome" else ome_types.from_tiff
    assert read(after / (holder or "1.ome.tif")).images[0].pixels.type.value == "uint32"


@pytest.mark.parametrize("output", ["out/", "in/copy.ome.tif"])
def test_a_part_of_an_ome_set_is_refused(tmp_path, output):
    write_ome_set(tmp_path / "in", 2)
    (cause,) = process(
        "dilation", tmp_path / "in" / "0.ome.tif", f"{tmp_path}/{output}"
    ).failed.values()
    assert "one of the 2 files of an OME set" in cause


def test_an_ome_output_names_only_itself(tmp_path):
    write_ome_set(tmp_path / "in", 1)
    shutil.copy(tmp_path / "in" / "0.ome.tif", renamed := tmp_path / "in" / "renamed.ome.tif")
    assert process(
        "dilation", renamed, target := tmp_path / "in" / "R&D.ome.tif", FOOTPRINT
    ).written
    ome = ome_types.from_tiff(target)
    (block,) = ome.images[0].pixels.tiff_data_blocks
    assert (block.uuid.file_name, block.uuid.value) == (target.name, ome.uuid)
    assert ome.uuid != urn(0)
    assert_identical(tifffile.imread(target), dilated(STACK[0], channel_axis=None))


def test_the_label_in_an_ome_file_is_copied(source, convert):
    with tifffile.TiffWriter(source, ome=True) as writer:
        writer.write(GRAY, metadata={"Name": "tissue"})
        writer.write(RGB, metadata={"Name": "label image"})
    assert_identical(tifffile.imread(convert(), series=0), dilated(GRAY))
    assert_identical(tifffile.imread(convert(), series=1), RGB)


@pytest.mark.parametrize(
    ("code", "text", "name"),
    [
        (34682, "[Scan]\r\nPixelWidth=3.37e-006\r\n", "fei_metadata"),
        (34118, "0\r\nAP_PIXEL_SIZE\r\nPixel Size = 2.6 nm\r\n", "sem_metadata"),
    ],
)
def test_electron_images_keep_their_scale_and_stay_gray(source, convert, code, text, name):
    ramp = np.tile(np.arange(256, dtype=np.uint16) * 257, (3, 1))
    tifffile.imwrite(source, GRAY, colormap=ramp, extratags=[(code, "s", 0, text)], metadata=None)
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(convert()) as after:
        assert getattr(after, name) == getattr(before, name) != {}
        assert not after.pages[0].is_tiled
        assert_identical(after.asarray(), dilated(GRAY))
        assert_identical(after.pages[0].colormap, ramp)

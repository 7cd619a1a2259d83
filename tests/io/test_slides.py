"""Whole-slide images, judged by OpenSlide."""

import functools
import struct

import imagecodecs
import numpy as np
import openslide
import pytest
import tifffile
from converting import FOOTPRINT, RGB, dilated, shown
from samples import assert_identical, picture

import dles_numba
from dles_numba.files import process

SLIDE = np.tile(RGB, (8, 8, 1))[:256, :384]
LABEL, MACRO = picture("noise", (30, 20)), picture("noise", (20, 60))
APERIO = "Aperio Image Library v12\n"


def level(slide, number):
    return np.asarray(slide.read_region((0, 0), number, slide.level_dimensions[number]))


def check_pyramid(slide, expected, steps):
    assert slide.level_count == len(steps)
    for number, step in enumerate(steps):
        assert_identical(level(slide, number)[..., :3], expected[::step, ::step])


def write_svs(path):
    with tifffile.TiffWriter(path) as writer:
        write = functools.partial(writer.write, metadata=None)
        write(
            SLIDE,
            tile=(48, 48),
            compression="jpeg",
            description=f"{APERIO}384x256|AppMag = 20|MPP = 0.499",
        )
        write(SLIDE[::8, ::8], description=f"{APERIO}384x256 -> 48x32")
        write(SLIDE[::4, ::4], tile=(48, 48), compression="jpeg", description=f"{APERIO}-> 96x64")
        write(LABEL, subfiletype=1, compression="lzw", description=f"{APERIO}label 20x30")
        write(MACRO, subfiletype=9, compression="jpeg", description=f"{APERIO}macro 60x20")


@pytest.mark.parametrize(
    ("suffix", "compression"), [(".svs", "deflate"), (".tif", "lzw"), (".svs", "none")]
)
def test_svs_stays_svs(source, convert, suffix, compression):
    write_svs(source)
    before, after = (
        openslide.OpenSlide(source),
        openslide.OpenSlide(convert(suffix, compression=compression)),
    )
    expected = dilated(level(before, 0)[..., :3])
    check_pyramid(after, expected, (1, 4))
    for name in ("vendor", "mpp-x", "objective-power"):
        assert after.properties[f"openslide.{name}"] == before.properties[f"openslide.{name}"]
    assert set(after.associated_images) == {"label", "macro", "thumbnail"}
    for name in ("label", "macro"):
        assert_identical(*(np.asarray(each.associated_images[name]) for each in (before, after)))
    assert_identical(np.asarray(after.associated_images["thumbnail"])[..., :3], expected[::8, ::8])


def test_a_slide_as_png_names_what_is_lost(source, convert):
    write_svs(source)
    assert (
        shown(convert(".png", notice="its label or overview images or its lower levels")).shape
        == SLIDE.shape
    )


def test_only_an_svs_is_written_as_svs(source, refusal):
    tifffile.imwrite(source, RGB)
    assert "write a .tif" in refusal(".svs")


def write_ndpi(path, images):
    """A classic TIFF whose offsets of pages have 64 bits, with a JPEG for each magnification."""
    data = bytearray(b"II*\0" + bytes(8) + b"Hamamatsu\0")
    pointer = 4
    for magnification, image in images.items():
        jpeg = bytes(imagecodecs.jpeg8_encode(image, level=95, subsampling="444"))
        start, (height, width, _) = len(data), image.shape
        data += (
            struct.pack("<3H2I", 8, 8, 8, abs(magnification) * 1000, 1)
            + jpeg
            + bytes(len(jpeg) % 2)
        )
        as_float = struct.unpack("<I", struct.pack("<f", magnification))[0]
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 3, start), (259, 3, 1, 7)]
        tags += [(262, 3, 1, 6), (271, 2, 10, 12), (273, 4, 1, start + 14), (277, 3, 1, 3)]
        tags += [(278, 4, 1, height), (279, 4, 1, len(jpeg)), (282, 5, 1, start + 6)]
        tags += [(283, 5, 1, start + 6), (296, 3, 1, 3), (65420, 4, 1, 1)]
        tags += [(65421, 11, 1, as_float), (65424, 9, 1, 0)]
        data[pointer : pointer + 8] = struct.pack("<Q", len(data))
        data += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        pointer = len(data)
        data += bytes(8 + 4 * len(tags))
    path.write_bytes(data)


def test_ndpi_becomes_a_standard_pyramid(tmp_path):
    write_ndpi(source := tmp_path / "a.ndpi", {40: SLIDE, 10: SLIDE[::4, ::4].copy(), -1: MACRO})
    summary = process("dilation", tmp_path, tmp_path / "out", FOOTPRINT)
    assert "standard pyramid" in summary.notices[source][0]
    assert summary.written == [tmp_path / "out" / "a.ndpi.tif"]
    before, after = openslide.OpenSlide(source), openslide.OpenSlide(summary.written[0])
    assert after.level_dimensions == before.level_dimensions
    check_pyramid(after, dilated(level(before, 0)[..., :3]), (1, 2, 4, 8, 16, 32))
    assert (
        float(after.properties["openslide.mpp-x"])
        == float(before.properties["openslide.mpp-x"])
        == 0.25
    )
    assert_identical(
        tifffile.imread(summary.written[0], key=-1),
        np.asarray(before.associated_images["macro"])[..., :3],
    )


def philips_xml(spacings):
    def attribute(name, content):
        return f'<Attribute Name="{name}">{content}</Attribute>'

    def array(kind, contents):
        objects = "".join(
            f'<DataObject ObjectType="{kind}">{each}</DataObject>' for each in contents
        )
        return f"<Array>{objects}</Array>"

    spaced = [attribute("DICOM_PIXEL_SPACING", f'"{each}" "{each}"') for each in spacings]
    levels = attribute(
        "PIIM_PIXEL_DATA_REPRESENTATION_SEQUENCE", array("PixelDataRepresentation", spaced)
    )
    image = attribute("PIM_DP_IMAGE_TYPE", "WSI") + spaced[0] + levels
    images = attribute("PIM_DP_SCANNED_IMAGES", array("DPScannedImage", [image]))
    return f'<?xml version="1.0"?><DataObject ObjectType="DPUfsImport">{images}</DataObject>'


def test_philips_keeps_its_scale_and_its_missing_tiles(source, convert):
    options = {
        "tile": (128, 128),
        "compression": "zlib",
        "metadata": None,
        "software": "Philips DP v1.0",
    }
    tiles = [SLIDE[y : y + 128, x : x + 128] for y in (0, 128) for x in (0, 128, 256)]
    tiles[1] = None
    with tifffile.TiffWriter(source) as writer:
        writer.write(
            iter(tiles),
            shape=SLIDE.shape,
            dtype="u1",
            description=philips_xml([0.00025, 0.0005]),
            **options,
        )
        writer.write(SLIDE[:128, :256], subfiletype=1, **options)  # padded to whole tiles
    before, after = openslide.OpenSlide(source), openslide.OpenSlide(convert(operator="erosion"))
    assert after.level_dimensions == before.level_dimensions == ((384, 256), (192, 128))
    assert (after.properties["openslide.vendor"], after.properties["openslide.mpp-x"]) == (
        "philips",
        "0.25",
    )
    is_missing = level(before, 0)[..., 3:] == 0
    assert_identical(level(after, 0)[..., 3:] == 0, is_missing)
    expected = dles_numba.erosion(np.ma.array(SLIDE, mask=is_missing.repeat(3, -1)), FOOTPRINT)
    assert is_missing.sum() == 128 * 128
    assert_identical(level(after, 0)[..., :3], expected.filled(0))
    assert_identical(level(after, 1)[..., :3], expected.filled(255)[::2, ::2])


def test_qptiff_keeps_its_channels_and_scale(source, convert):
    def write(image, kind, name="", **options):
        fields = f"<ImageType>{kind}</ImageType><Name>{name}</Name>"
        xml = f"<PerkinElmer-QPI-ImageDescription>{fields}</PerkinElmer-QPI-ImageDescription>"
        scale = {"resolution": (20000, 20000), "resolutionunit": "centimeter"}
        writer.write(
            image, description=xml, software="PerkinElmer-QPI", metadata=None, **scale, **options
        )

    with tifffile.TiffWriter(source) as writer:
        for n, name in enumerate(("DAPI", "FITC", "Cy3")):
            write(SLIDE[..., n], "FullResolution", name, tile=(64, 64))
        write(RGB, "Thumbnail")
        for n in range(3):
            write(SLIDE[::2, ::2, n], "ReducedResolution", tile=(64, 64), subfiletype=1)
        write(MACRO, "Overview")
        write(LABEL, "Label")
    result = convert(".qptiff", rgb=True, notice="thumbnail")
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(result) as after:
        assert after.is_qpi
        for old, new in zip(before.pages, after.pages, strict=True):
            assert (old.description, old.resolution, old.is_tiled) == (
                new.description,
                new.resolution,
                new.is_tiled,
            )
        for step, each in zip((1, 2), after.series[0].levels, strict=True):
            assert_identical(np.moveaxis(each.asarray(), 0, -1), dilated(SLIDE)[::step, ::step])
        assert_identical(after.pages[-1].asarray(), LABEL)


def test_leica_stays_leica(source, convert):
    def image(size, offset, first, shapes):
        levels = "".join(
            f'<dimension sizeX="{w}" sizeY="{h}" r="{n}" ifd="{first + n}"/>'
            for n, (h, w) in enumerate(shapes)
        )
        return (
            f"<image><creationDate>1</creationDate><pixels>{levels}</pixels>"
            f'<view sizeX="{size * 3}" sizeY="{size * 2}" offsetX="{offset}" offsetY="{offset}"/>'
            "<scanSettings><objectiveSettings><objective>20</objective>"
            "</objectiveSettings><illuminationSettings><illuminationSource>brightfield"
            "</illuminationSource></illuminationSettings></scanSettings></image>"
        )

    images = image(256000, 0, 0, [MACRO.shape[:2]]) + image(128000, 0, 1, [(256, 384), (64, 96)])
    xml = (
        '<?xml version="1.0"?><scn xmlns="http://www.leica-microsystems.com/scn/2010/10/01">'
        f'<collection sizeX="768000" sizeY="512000">{images}</collection></scn>'
    )
    with tifffile.TiffWriter(source) as writer:
        for page in (MACRO, SLIDE, SLIDE[::4, ::4]):
            writer.write(
                page, tile=(32, 32), description=xml if page is MACRO else None, metadata=None
            )
    before, after = openslide.OpenSlide(source), openslide.OpenSlide(convert(".scn"))
    assert (after.properties["openslide.vendor"], after.level_dimensions) == (
        "leica",
        before.level_dimensions,
    )
    assert_identical(level(after, 1)[:64, :96, :3], dilated(SLIDE)[::4, ::4])
    assert_identical(np.asarray(after.associated_images["macro"])[..., :3], MACRO)


@pytest.mark.parametrize(
    ("name", "options", "kind"),
    [
        ("a.vsi", {}, "Olympus VSI"),
        ("a.tif", {"software": "MedScan 3", "description": "OverlapsXY= 64 64"}, "Trestle"),
        (
            "a.bif",
            {
                "software": "Ventana",
                "description": "Label Image",
                "extratags": [(700, "B", 23, b'<iScan OverlapX="-12"/>')],
            },
            "Ventana BIF",
        ),
        ("a.dng", {"extratags": [(50706, "B", 4, (1, 4, 0, 0))]}, "raw file"),
    ],
)
def test_what_cannot_be_filtered_rightly_is_refused_by_name(tmp_path, name, options, kind):
    tifffile.imwrite(tmp_path / name, RGB, metadata=None, **options)
    (cause,) = process("dilation", tmp_path, tmp_path / "out").failed.values()
    assert kind in cause
    assert "damaged" not in cause

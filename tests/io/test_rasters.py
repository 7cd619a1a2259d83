"""GeoTIFF and its sidecars, judged by GDAL through rasterio."""

import contextlib
import os

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from converting import FOOTPRINT, GRAY, RGB, RGBA, dilated
from PIL import Image
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.rpc import RPC
from samples import ALL_OPERATORS, assert_identical

import dles_numba
from dles_numba.files import process

pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning", "ignore::PendingDeprecationWarning"
)
PLACE = {"crs": "EPSG:32618", "transform": rasterio.Affine(30, 0, 500, 0, -30, 900)}
HOLES = np.random.default_rng(0).random(GRAY.shape) < 0.2
HOLES[:16, :16] = True
BOX, COLLIDES = np.ones((3, 3)), "a mask now marks"


@pytest.fixture
def source(tmp_path):
    return tmp_path / "source.tif"


@contextlib.contextmanager
def creating(path, image, **options):
    planes = np.moveaxis(np.atleast_3d(image), -1, 0)
    count, height, width = planes.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=image.dtype, **PLACE | options
    ) as raster:
        yield raster
        raster.write(planes)


def write(path, image, **options):
    with creating(path, image, **options):
        pass


def read(path, **options):
    """Return the values, masked as GDAL sees each band, and the valid area."""
    with rasterio.open(path, **options) as raster:
        return np.moveaxis(raster.read(masked=True), 0, -1).squeeze(), raster.dataset_mask() > 0


def with_holes(image, value):
    image = image.copy()
    image[HOLES] = value
    return image


def check(result, image, operator="dilation", footprint=FOOTPRINT, holes=HOLES, **options):
    values, is_valid = read(result)
    assert_identical(is_valid, ~holes)
    masked = np.ma.array(image, mask=np.broadcast_to(holes.T, image.T.shape).T)
    expected = getattr(dles_numba, operator)(masked, footprint, **options)
    assert_identical(
        values.data[..., :3][~holes] if image.ndim == 3 else values.data[~holes],
        expected.data[~holes],
    )


def test_a_plateau_with_nodata(source, convert):
    write(source, with_holes(np.full(GRAY.shape, 500, np.int16), -32768), nodata=-32768)
    for operator, value in (("erosion", 500), ("gradient", 0)):
        values, is_valid = read(result := convert(footprint=BOX, operator=operator))
        assert_identical(is_valid, ~HOLES)
        assert (values == value).all()
        with rasterio.open(result) as raster:
            assert (raster.nodata, raster.mask_flag_enums) == (-32768, ([MaskFlags.nodata],))
            assert (raster.crs, raster.transform) == (PLACE["crs"], PLACE["transform"])


@pytest.mark.parametrize("operator", ALL_OPERATORS)
@pytest.mark.parametrize(
    "image", [GRAY | 1, RGB * np.uint8([1, 1, 0]) | np.uint8([1, 0, 0])], ids=["gray", "RGB"]
)
def test_the_valid_area_is_the_same_under_every_operator(source, tmp_path, image, operator):
    write(source, with_holes(image, 0), nodata=0)
    summary = process(operator, source, result := tmp_path / "result.tif", BOX)
    assert bool(summary.notices) == (operator in ("white_tophat", "black_tophat", "gradient"))
    check(result, image, operator, BOX)
    assert process("dilation", result, again := tmp_path / "again.tif").written
    assert_identical(read(again)[1], ~HOLES)


@pytest.mark.parametrize("mode", ["reflect", "wrap"])
def test_nodata_across_blocks(source, convert, tiny_blocks, mode):
    image = np.tile(with_holes(RGB | 1, 0), (20, 1, 1))
    write(source, image, nodata=0)
    result = convert(footprint=BOX, operator="white_tophat", mode=mode, notice=COLLIDES)
    check(result, image, "white_tophat", BOX, np.tile(HOLES, (20, 1)), mode=mode)


def test_bands_keep_their_own_valid_areas(source, convert):
    image = np.dstack([with_holes(GRAY | 1, 0), with_holes(GRAY | 1, 0)[::-1]])
    write(source, image, nodata=0)
    expected = dles_numba.white_tophat(
        np.ma.masked_equal(image, 0), BOX, channel_axis=-1, method="channelwise"
    )
    values, _ = read(convert(footprint=BOX, operator="white_tophat", notice=COLLIDES))
    assert values.tolist() == expected.tolist()


@pytest.mark.parametrize(
    "options", [{}, {"compress": "lerc"}, {"compress": "lerc_deflate", "tiled": True}]
)
@pytest.mark.parametrize("image", [np.float32(GRAY), np.float32(RGB)], ids=["gray", "bands"])
def test_nan_as_nodata(source, convert, image, options):
    write(source, with_holes(image, np.nan), nodata=np.nan, **options)
    check(convert(), image, method="channelwise")


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("i2", -9999), ("f4", np.nan), ("f4", -3.4028234663852886e38)]
)
def test_nodata_in_sparse_tiles(source, convert, dtype, nodata):
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True}
    write(source, with_holes(image := GRAY.astype(dtype), nodata), nodata=nodata, **tiles)
    with tifffile.TiffFile(source) as tiff:
        assert tiff.pages[0].databytecounts[0] == 0
    check(convert(operator="erosion"), image, "erosion")


def test_nodata_in_a_palette(source, convert):
    colors = np.uint8([(9, 9, 9), (200, 0, 0), (255, 255, 255), (255, 255, 255)])
    with creating(source, with_holes(GRAY % 3, 3), nodata=3, photometric="palette") as raster:
        raster.write_colormap(1, dict(enumerate(map(tuple, colors))))
    check(convert(notice="--indices"), colors[GRAY % 3])


def test_nodata_in_4_bits(source, convert):
    write(source, with_holes(GRAY % 15, 15), nodata=15, nbits=4)
    check(convert(notice="4-bit values"), GRAY % 15)


@pytest.mark.parametrize("is_internal", [True, False])
def test_a_mask_stays_the_same(source, tmp_path, is_internal):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=is_internal), creating(source, RGB) as raster:
        raster.write_mask(~HOLES)
    summary = process("white_tophat", tmp_path, tmp_path / "out", BOX)
    assert (summary.written, summary.notices) == ([tmp_path / "out" / "source.tif"], {})
    assert (
        sorted(os.listdir(tmp_path / "out")) == ["source.tif", "source.tif.msk"][: 2 - is_internal]
    )
    check(summary.written[0], RGB, "white_tophat", BOX)


@pytest.mark.parametrize("operator", ["erosion", "gradient"])
@pytest.mark.parametrize("method", ["dles", "channelwise"])
def test_a_true_alpha_band_is_the_valid_area(source, convert, method, operator):
    alpha = with_holes(GRAY | 1, 0)
    write(source, np.dstack([RGB, alpha]), photometric="rgb", alpha="yes")
    check(result := convert(operator=operator, method=method), RGB, operator, method=method)
    assert_identical(read(result)[0].data[..., 3], alpha)


def test_gdals_interpretation_of_the_bands_counts(source, convert):
    item = '<Item name="COLORINTERP" sample="3" role="colorinterp">Undefined</Item>'
    tifffile.imwrite(
        source, RGBA, extratags=[(42112, "s", 0, f"<GDALMetadata>{item}</GDALMetadata>")]
    )
    assert_identical(read(convert())[0].data, dilated(RGBA, alpha="band"))
    with creating(source, image := RGB * np.uint16(9)) as raster:
        raster.colorinterp = ColorInterp.blue, ColorInterp.green, ColorInterp.red
    assert_identical(read(convert())[0].data[..., ::-1], dilated(image[..., ::-1]))


@pytest.mark.parametrize("is_external", [False, True])
@pytest.mark.parametrize("factors", [[8], [5, 25], [2, 4]])
def test_overviews_are_rebuilt(source, convert, factors, is_external):
    image = np.tile(with_holes(GRAY | 1, 0), (11, 8))[:400]
    write(source, image, nodata=0)
    with rasterio.Env(TIFF_USE_OVR=is_external), rasterio.open(source, "r+") as raster:
        raster.build_overviews(factors)
    result = convert(footprint=BOX, operator="white_tophat", notice=COLLIDES)
    assert result.with_name("result.tif.ovr").exists() == is_external
    with rasterio.open(result) as raster:
        assert raster.overviews(1) == factors
    for number, step in enumerate(factors):
        assert (
            read(result, overview_level=number)[0].tolist()
            == read(result)[0][::step, ::step].tolist()
        )


def test_an_old_outputs_sidecars_do_not_outlive_it(source, tmp_path, convert, refusal):
    write(source, GRAY)
    (stale := tmp_path / "result.tif.ovr").write_bytes(source.read_bytes())
    assert "--overwrite" in refusal()
    convert()
    assert not stale.exists()


def test_rpcs_stay_and_statistics_go(source, convert):
    offsets = {
        f"{name}_{part}": 2.0
        for name in ("height", "lat", "long", "line", "samp")
        for part in ("off", "scale")
    }
    terms = {
        f"{name}_{part}_coeff": [1.0] * 20 for name in ("line", "samp") for part in ("num", "den")
    }
    with creating(source, GRAY, rpcs=RPC(**offsets, **terms)) as raster:
        raster.update_tags(1, STATISTICS_MEAN="7", unit="m")
    with rasterio.open(source) as before, rasterio.open(convert()) as after:
        assert after.rpcs.to_dict() == before.rpcs.to_dict()
        assert after.tags(1) == {"unit": "m"}


@pytest.mark.parametrize(
    ("name", "world"), [("a.tif", "a.tfw"), ("a.jpg", "a.jgw"), ("a.png", "a.WLD")]
)
@pytest.mark.parametrize("is_by_pattern", [False, True])
def test_sidecars_follow_their_image(tmp_path, name, world, is_by_pattern):
    Image.fromarray(GRAY).save(tmp_path / name)
    (tmp_path / world).write_text("30\n0\n0\n-30\n515\n885\n")
    (tmp_path / "a.prj").write_text("a projection")
    statistics = '<Metadata><MDI key="STATISTICS_MEAN">7</MDI></Metadata>'
    band = f'<PAMRasterBand band="1">{statistics}</PAMRasterBand>'
    (tmp_path / f"{name}.aux.xml").write_text(
        f"<PAMDataset><SRS>EPSG:32618</SRS>{band}</PAMDataset>"
    )
    summary = process(
        "dilation", list(tmp_path.iterdir()) if is_by_pattern else tmp_path, tmp_path / "out"
    )
    assert (summary.failed, summary.notices) == ({}, {})
    with rasterio.open(*summary.written) as raster:
        assert (raster.crs, raster.transform, raster.tags(1)) == (
            PLACE["crs"],
            PLACE["transform"],
            {},
        )
    assert (tmp_path / "out" / "a.prj").read_text() == "a projection"


def test_nodata_in_an_auxiliary_file(source, convert):
    write(source, with_holes(GRAY | 1, 0))
    band = '<PAMRasterBand band="1"><NoDataValue>0</NoDataValue></PAMRasterBand>'
    source.with_name("source.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    check(convert(operator="erosion"), GRAY | 1, "erosion")


def test_nodata_can_be_set_and_overridden(source, convert, refusal):
    image = with_holes(GRAY | 1, 254)
    Image.fromarray(image).save(source, "PNG")
    assert "does not fit its uint8" in refusal(nodata=-9999)
    check(convert(nodata=254), image)
    write(source, image, nodata=0)
    check(convert(nodata="254"), image)
    write(source, image, nodata=254)
    check(convert(nodata="none"), image, holes=HOLES & False)
    convert(".png", notice="its georeferencing or which pixels are invalid")


def test_a_lost_cloud_optimized_layout_is_named(source, tmp_path, convert):
    write(plain := tmp_path / "plain.tif", GRAY)
    rasterio.shutil.copy(plain, source, driver="COG")
    assert_identical(read(convert(notice="cloud-optimized"))[0].data, dilated(GRAY))

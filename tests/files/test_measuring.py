"""`measure` and its tables, as pandas reads them and as scikit-image would fill them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from processes import dles
from samples import assert_identical, blobs, picture
from skimage import measure
from skimage.filters import threshold_otsu
from test_rasters import PLACE, creating, read as read_raster

import dles_numba
from dles_numba import steps
from dles_numba.files import process

pytestmark = pytest.mark.usefixtures("in_a_folder")
SHAPE = 60, 70
MASK = blobs(SHAPE, share=0.3, smoothing=2)
LABELS = measure.label(MASK).astype(np.uint16)
GRAY = picture("noise", SHAPE)[..., 0]
TABLES = {"table": "objects.csv", "summary": "summary.csv"}


def well(seed, shape=SHAPE):
    noise = np.random.default_rng(seed).integers(99, size=(2, *shape), dtype=np.uint16)
    return np.stack([noise[0], noise[1] + 900 * blobs(shape, seed, 0.3, 2)]).astype(np.uint16)


def write_well(path, image, names=("GFP", "DAPI"), axes="CYX", **metadata):
    Path(path).parent.mkdir(exist_ok=True)
    metadata |= {"axes": axes, "Channel": {"Name": list(names)}}
    metadata |= {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite(path, image, ome=True, photometric="minisblack", metadata=metadata)


def measured(inputs, *chain, output=None, own=None, **options):
    chain = [*chain, ("measure", TABLES | (own or {}))]
    summary = process(chain, inputs, output, **{"overwrite": True} | options)
    assert not summary.failed
    return [pd.read_csv(each) for each in TABLES.values()]


def nearly(row):
    return {
        key: n if isinstance(n, str | bool) else pytest.approx(n, 1e-12) for key, n in row.items()
    }


def failure(inputs, *chain, **options):
    (cause,) = process(list(chain), inputs, **options).failed.values()
    return cause


ABOVE_OTSU = "threshold", {"above": "otsu"}
PLATE = """median plate/ -o labels/ --channel DAPI --then threshold --above otsu --then fill-holes
    --then remove-small-objects --max-size 5um2 --then split --then clear-border
    --then measure --table nuclei.csv --summary wells.csv --overlay checks/"""


def test_a_plate():
    for seed in (1, 2):
        write_well(f"plate/a{seed}.ome.tif", well(seed))
    write_well("plate/empty.ome.tif", well(3) * 0)
    Path("plate/cut.tif").write_bytes(Path("plate/a1.ome.tif").read_bytes()[:999])
    result = dles(*PLATE.split())
    assert result.returncode == 1
    assert f"{Path('plate/cut.tif')}: " in result.stderr
    table, wells = pd.read_csv("nuclei.csv"), pd.read_csv("wells.csv")
    assert result.stdout.startswith(f"{len(table)} objects\n3 written, 0 skipped, 1 failed")
    assert [Path(each).name for each in wells.file] == ["a1.ome.tif", "a2.ome.tif", "empty.ome.tif"]
    assert wells.iloc[2, 1:4].tolist() == [0, 0, 0]
    assert sorted(os.listdir()) == ["checks", "labels", "nuclei.csv", "plate", "wells.csv"]

    for seed in (1, 2):
        smooth = dles_numba.median((image := well(seed))[1])
        mask = steps.fill_holes(smooth > threshold_otsu(smooth))
        labels = steps.clear_border(steps.split(steps.remove_small_objects(mask, max_size=20)))
        assert_identical(tifffile.imread(f"labels/a{seed}.ome.tif"), labels)
        rows = table[table.file == str(Path(f"plate/a{seed}.ome.tif"))]
        regions = measure.regionprops(labels, np.moveaxis(image, 0, -1), spacing=0.5)
        assert len(rows) == len(regions) == wells["count"][seed - 1] > 3
        for (_, row), each in zip(rows.iterrows(), regions, strict=True):
            top, left, bottom, right = each.bbox
            expected = {"label": each.label, "area": each.area}
            expected |= {"centroid_x": each.centroid[1], "centroid_y": each.centroid[0]}
            expected |= {"bbox_x_start": left, "bbox_x_stop": right}
            expected |= {"bbox_y_start": top, "bbox_y_stop": bottom}
            for name in ("perimeter", "axis_major_length", "axis_minor_length", "eccentricity"):
                expected[name] = each[name]
            expected |= {"touches_border": False, "unit": "um"}
            for number, name in enumerate(("GFP", "DAPI")):
                values = image[number][labels == each.label]
                for kind in ("mean", "min", "max", "std", "sum"):
                    expected[f"{kind}_{name}"] = getattr(values, kind)()
            assert list(row.index) == ["file", *expected]
            assert row.drop("file").to_dict() == nearly(expected)
        assert wells.iloc[seed - 1, 2:].tolist() == pytest.approx(
            [(labels > 0).sum() / 4, (labels > 0).mean(), "um", threshold_otsu(smooth)]
        )
        overlay = np.asarray(Image.open(f"checks/a{seed}.ome.png"))
        outlines = dles_numba.erosion(labels, method="labels", mode="constant") != labels
        assert_identical(overlay[..., 0] != overlay[..., 2], outlines)


def test_resuming_gives_the_tables_of_one_run():
    def run(**options):
        chain = [ABOVE_OTSU, ("measure", TABLES | {"overlay": "plate/checks"})]
        summary = process(chain, "plate", "labels", channel="dapi", **options)
        assert not summary.failed
        return summary, [Path(each).read_bytes() for each in TABLES.values()]

    write_well("plate/b.ome.tif", well(1))
    run()
    write_well("plate/a.ome.tif", well(2))
    summary, resumed = run(resume=True)
    assert (len(summary.written), len(summary.skipped), len(summary.counts)) == (1, 1, 2)
    assert resumed == run(overwrite=True)[1]
    Path("objects.csv").write_text("my,own\n")
    with pytest.raises(FileExistsError, match=r"objects\.csv exists; pass --overwrite"):
        run(resume=True)


def test_many_small_files_keep_their_order():
    Path("masks").mkdir()
    masks = [blobs((20, 20), seed) for seed in range(40)]
    for number, mask in enumerate(masks):
        Image.fromarray(mask).save(f"masks/{number:02}.png")
    assert dles("measure", "masks/39.png", "masks", "--table", "objects.csv").returncode == 0
    counts = pd.read_csv("objects.csv").groupby("file", sort=False).size()
    assert counts.tolist() == [measure.label(each).max() for each in (masks[-1], *masks[:-1])]


def test_a_count_needs_no_file():
    Image.fromarray(MASK).save("mask.png")
    assert dles("measure", "mask.png").stdout.startswith(f"{LABELS.max()} objects\n1 measured")
    assert os.listdir() == ["mask.png"]


@pytest.mark.parametrize(
    ("image", "labels"),
    [
        (MASK * np.uint8(3), range(1, LABELS.max() + 1)),
        (LABELS * 5, range(5, 5 * LABELS.max() + 1, 5)),
        (np.float32(LABELS), range(1, LABELS.max() + 1)),
        (LABELS * (LABELS == 4), [4]),
        ((LABELS == 4) * np.uint8(255), [1]),
    ],
)
def test_a_mask_is_labeled_and_labels_stay(image, labels):
    tifffile.imwrite("in.tif", image)
    table, _ = measured("in.tif")
    assert table.label.tolist() == list(labels)
    assert table.area.sum() == np.count_nonzero(image)
    assert (table.columns[-1], set(table.unit), table.touches_border.dtype) == (
        "unit",
        {"px"},
        bool,
    )


def test_a_gray_image_is_not_taken_for_labels():
    tifffile.imwrite("in.tif", GRAY)
    assert "neither a mask nor labels" in failure("in.tif", ("measure", TABLES))
    assert os.listdir() == ["in.tif"]
    table, _ = measured("in.tif", own={"method": "labels"})
    assert table.area.tolist() == np.bincount(GRAY.ravel())[1:].tolist()


def test_intensities_from_another_file_or_folder():
    for name in ("labels/sub", "images/sub"):
        Path(name).mkdir(parents=True)
    for name in ("sub/a.png", "lone.png", "small.png"):
        Image.fromarray(LABELS).save(f"labels/{name}")
    tifffile.imwrite("images/sub/a.tif", rgb := picture("noise", SHAPE))
    tifffile.imwrite("images/small.tif", GRAY[:9])
    summary = process([("measure", TABLES | {"intensity": "images"})], "labels")
    assert "no image of its name" in summary.failed[Path("labels/lone.png")]
    assert "its intensities have (9, 70)" in summary.failed[Path("labels/small.png")]
    tables = [pd.read_csv("objects.csv")]
    tables += measured("labels/lone.png", own={"intensity": "images/sub/a.tif"})[:1]
    for table in tables:
        assert table.sum_green.tolist() == np.bincount(LABELS.flat, rgb[..., 1].flat)[1:].tolist()
    write_well("scaled.ome.tif", well(1))
    table, _ = measured("labels/lone.png", own={"intensity": "scaled.ome.tif"})
    assert (table.unit[0], table.area.sum()) == ("um", MASK.sum() / 4)
    with pytest.raises(ValueError, match="several inputs need a folder"):
        process("measure", "labels", intensity="images/sub/a.tif")
    with pytest.raises(ValueError, match="also an input"):
        process("measure", "labels", "images", intensity="images", overlay="images", overwrite=True)


def test_volumes_and_planes():
    stack = np.stack([well(seed, (6, 30, 40)) for seed in (1, 2)])
    write_well("in.ome.tif", stack, axes="TCZYX", PhysicalSizeZ=2)
    table, summary = measured("in.ome.tif", ("threshold", {"above": 500}), channel=1)
    assert list(table.columns[:7]) == [
        "file",
        "t",
        "label",
        "volume",
        *(f"centroid_{n}" for n in "xyz"),
    ]
    assert "perimeter" not in table
    for time, image in enumerate(stack):
        regions = measure.regionprops(
            measure.label(image[1] > 500), image[0], spacing=(2, 0.5, 0.5)
        )
        expected = [[n.area, n.centroid[0], n.bbox[3], n.intensity_mean] for n in regions]
        found = table[table.t == time][["volume", "centroid_z", "bbox_z_stop", "mean_GFP"]]
        np.testing.assert_allclose(found, expected, 1e-13)
    assert summary.total_volume.tolist() == [(each[1] > 500).sum() / 2 for each in stack]

    table, summary = measured("in.ome.tif", ABOVE_OTSU, planes=True)
    assert list(summary.columns[:5]) == ["file", "channel", "t", "z", "count"]
    for _, row in summary.iterrows():
        plane = stack[row.t, row.channel, row.z]
        assert row.threshold == threshold_otsu(plane)
        assert row["count"] == measure.label(plane > row.threshold).max()
    assert len(summary) == 24
    assert len(table) == summary["count"].sum()


def test_a_raster():
    heights = np.zeros((20, 30, 2), np.int16)
    heights[2:4, 5:9] = 30, 7
    heights[2, 5], heights[3, 8, 1], heights[10:] = -1, -1, -1
    with creating("in.tif", heights, nodata=-1) as raster:
        raster.scales, raster.offsets = (0.5, -2), (100, 1)
        raster.descriptions = "height", "slope"
    chain = (
        ("threshold", {"above": 110, "below": 115.2}),
        ("remove_small_objects", {"max_size": "0.5ha"}),
    )
    table, summary = measured("in.tif", *chain, channel="height", output="out.tif")
    rows, columns = np.nonzero(heights[..., 0] == 30)
    x, y = PLACE["transform"] * (columns.mean() + 0.5, rows.mean() + 0.5)
    expected = {"area": 7 * 900, "unit": "m", "centroid_x": x, "centroid_y": y, "mean_height": 115}
    expected |= {"min_slope": -13, "sum_slope": -13 * 6, "std_slope": 0}
    assert table.loc[0, list(expected)].to_dict() == nearly(expected)
    assert summary.iloc[0, 1:].tolist() == pytest.approx([1, 6300, 7 / 299, "m", 110, 115.2])
    assert read_raster("out.tif")[0].sum() == 7
    assert measured("in.tif", chain[0], (chain[1][0], {"max_size": "6300m2"}), channel=0)[0].empty


def test_a_perimeter_with_oblong_pixels():
    tifffile.imwrite("in.tif", np.pad(np.ones((5, 11), "u1"), 2))
    table, _ = measured("in.tif", pixel_size="3um,1um")
    assert table.perimeter[0] == 2 * 4 * 3 + 2 * 10 * 1


def test_a_photograph_is_measured_upright():
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(MASK * GRAY | MASK)).save("turned.png", exif=exif)
    Image.fromarray(MASK * GRAY | MASK).save("upright.png")
    table, _ = measured(["turned.png", "upright.png"], ("threshold", {"above": 0}))
    turned, upright = (each.drop(columns="file").to_numpy() for _, each in table.groupby("file"))
    assert turned.tolist() == upright.tolist()


@pytest.mark.posix
def test_no_name_becomes_a_formula():
    names = ["=1+1.tif", '+a,"b".tif', "-{0}\n.tif", "@größe.tif"]
    for name in names:
        write_well(name, well(1), names=("=cmd|x", 'a;=1,"µ"'))
    table, summary = measured(names, ABOVE_OTSU, channel=1)
    assert summary.file.tolist() == [f"./{name}".replace("\n", r"\n") for name in names]
    assert {"mean_=cmd|x", 'mean_a_=1,"µ"'} < set(table.columns)
    assert Path("objects.csv").read_bytes().startswith(b"\xef\xbb\xbffile,")


def test_inputs_with_other_channels_share_one_table():
    write_well("a.ome.tif", well(1), names=("GFP", "DAPI"))
    write_well("b.ome.tif", np.stack([well(2)] * 2), names=("RFP", "DAPI"), axes="TCYX")
    table, _ = measured(["a.ome.tif", "b.ome.tif"], ABOVE_OTSU, channel="DAPI")
    assert list(table.columns[:3]) == ["file", "t", "label"]
    is_first = table.file == "a.ome.tif"
    assert table.mean_DAPI.min() > 900
    for name, expected in (("t", ~is_first), ("mean_RFP", ~is_first), ("mean_GFP", is_first)):
        assert table[name].notna().equals(expected)


def test_each_image_of_an_input_is_named():
    with tifffile.TiffWriter("in.tif") as tiff:
        tiff.write(LABELS), tiff.write(LABELS[:30])
    _, summary = measured("in.tif", own={"overlay": "checks"})
    assert summary.image.tolist() == [0, 1]
    assert sorted(os.listdir("checks")) == ["in-0.png", "in-1.png"]


def test_a_large_overlay_is_scaled_down(monkeypatch):
    monkeypatch.setattr("dles_numba._chain.outlines.LONGEST_SIDE", 30)
    tifffile.imwrite("in.tif", rgb := picture("photograph", SHAPE))
    measured("in.tif", ("threshold", {"above": 255}), own={"overlay": "checks"})
    assert_identical(np.asarray(Image.open("checks/in.png")), rgb[::3, ::3])


@pytest.mark.parametrize(
    ("chain", "cause"),
    [
        ([("measure", {}), ("label", {})], "must be the last step"),
        ([("label", {})], "an output is needed"),
        ([("measure", {"table": "a.xlsx"})], r"must end in \.csv"),
        ([("measure", {"table": "a.csv", "summary": "a.csv"})], "another output"),
        ([("measure", {"table": "old.csv"})], r"old\.csv exists"),
        ([("measure", {"overlay": "."})], "also an input"),
        ([("measure", {"intensity": "missing.tif"})], r"--intensity missing\.tif"),
        ([("sieve", {"max_size": "2um"}), ("measure", {})], "an area or a volume"),
        ([("sieve", {"max_size": "2,5um2"}), ("measure", {})], "an area or a volume"),
    ],
)
def test_refusals_before_any_work(chain, cause):
    Image.fromarray(MASK).save("in.png")
    Path("old.csv").touch()
    with pytest.raises((ValueError, TypeError, FileExistsError), match=cause):
        process(chain, "in.png")
    assert sorted(os.listdir()) == ["in.png", "old.csv"]


def test_a_dry_run_writes_no_table():
    Image.fromarray(MASK).save("in.png")
    assert not process("measure", "in.png", dry_run=True, overlay="checks", **TABLES).failed
    assert os.listdir() == ["in.png"]


@pytest.mark.parametrize(
    ("name", "option", "text", "pixels"),
    [
        ("remove_small_objects", "max_size", "5um2", 20),
        ("remove_small_holes", "max_size", "5.2 µm²", 20),
        ("area_opening", "area", "5.1um^2", 21),
        ("split", "h", "1500nm", 1.5),
    ],
)
def test_sizes_in_a_unit(name, option, text, pixels):
    write_well("in.ome.tif", image := blobs((2, *SHAPE), smoothing=1) * np.uint8(255))
    tifffile.imwrite("bare.tif", image[0])
    assert process([(name, {option: text})], "in.ome.tif", "unit.tif").written
    assert process([(name, {option: pixels})], "in.ome.tif", "plain.tif").written
    assert_identical(tifffile.imread("unit.tif"), tifffile.imread("plain.tif"))
    assert process([(name, {option: text})], "in.ome.tif", "unit.tif", resume=True).skipped
    assert "needs a scale" in failure("bare.tif", (name, {option: text}), output="out.tif")


def test_a_volume_takes_a_volume_and_its_spacing():
    image = blobs((2, 6, 30, 40)) * np.uint8(255)
    write_well("in.ome.tif", image, axes="CZYX", PhysicalSizeZ=2)
    small = "remove_small_objects"
    assert "give a volume" in failure("in.ome.tif", (small, {"max_size": "9um2"}), output="out.tif")
    assert process([(small, {"max_size": "9um3"}), ("split", {})], "in.ome.tif", "out.tif").written
    expected = steps.split(steps.remove_small_objects(image[1], max_size=18), spacing=(2, 0.5, 0.5))
    assert_identical(tifffile.imread("out.tif")[1], expected)

"""The table of operators: the public signatures agree with it, and a new row works everywhere."""

import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from processes import run
from samples import assert_identical, picture
from scipy import ndimage

import dles_numba
from dles_numba import steps
from dles_numba._table import OPERATORS, Takes
from dles_numba.files import process

ARCHITECTURE = Path(__file__).parent.parent / "docs" / "background" / "architecture.md"

COLOR = np.tile(picture("photograph", (265, 45)), (2, 1, 1))
GRAY = np.ascontiguousarray(COLOR[..., 1])
MASK = np.uint8(ndimage.gaussian_filter(picture("noise", GRAY.shape)[..., 0], 1) > 128) * 3
LABELS = ndimage.label(MASK)[0].astype(np.uint16)
IMAGES = {Takes.GRAY: GRAY, Takes.COLOR: COLOR, Takes.MASK: MASK, Takes.LABELS: LABELS}
ARGUMENTS = {"above": "otsu", "h": 9, "max_size": 6, "percent": 80, "stain": "dab"}


@pytest.mark.parametrize("name", OPERATORS)
def test_the_signature_has_the_rows_parameters_and_defaults(name):
    row, found = OPERATORS[name], inspect.signature(getattr(dles_numba, name)).parameters
    if not (row.has_footprint and row.methods):  # these have scikit-image's own signature
        for each in (each for each in row.own if "mask" not in each.choices):
            default = found[each.name if each.name in found else each.alias].default
            if each.is_required:
                assert default is inspect.Parameter.empty
            else:
                assert (default or 0) == (each.default or 0)
        return
    defaults = {each.name: each.default for each in (*row.shared, *row.own)}
    defaults |= {each.name: inspect.Parameter.empty for each in row.own if each.is_required}
    defaults |= {"image": inspect.Parameter.empty, "out": None, "channel_axis": "auto"}
    assert {each.name: each.default for each in found.values()} == defaults


def options_for(row, kind):
    options = {each.name: ARGUMENTS[each.name] for each in row.own if each.name in ARGUMENTS}
    methods = [each.choices for each in (*row.own, *row.shared) if each.name == "method"]
    if kind is Takes.LABELS and any("labels" in each for each in methods):
        options["method"] = "labels"
    return options | ({"footprint": dles_numba.disk(2)} if row.has_shape else {})


@pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for name, row in OPERATORS.items() for kind in row.takes]
)
def test_each_row_is_the_same_on_an_array_a_tiff_and_a_store(in_a_folder, request, name, kind):
    image, options = IMAGES[kind], options_for(OPERATORS[name], kind)
    expected = getattr(steps, name)(image, **options)
    assert len(np.unique(expected)) > 1
    tifffile.imwrite("in.tif", image, tile=(16, 16))
    zarr.create_array("in.zarr", data=image, chunks=(96, 16, 3)[: image.ndim])
    for is_whole in (True, False):
        if not is_whole:
            request.getfixturevalue("tiny_blocks")
        for suffix, read in ((".tif", tifffile.imread), (".zarr", zarr.load)):
            summary = process([(name, options)], f"in{suffix}", f"out{suffix}", overwrite=True)
            assert not summary.failed
            assert_identical(read(f"out{suffix}"), expected)


@pytest.fixture
def with_new_operator(tmp_path, monkeypatch):
    """A copy of the package with the two edits that the manual shows. Its kernels stay cached."""
    package = shutil.copytree(Path(dles_numba.__file__).parent, tmp_path / "site" / "dles_numba")
    manual = ARCHITECTURE.read_text("utf-8")
    (row,) = re.findall(r"(?m)^\+(.*\n)", manual)
    (function,) = re.findall(r"(?s)```py\n(.*?)```", manual)
    table, local = package / "_table.py", package / "_operators" / "local.py"
    table.write_text(table.read_text("utf-8").replace("_ROWS = (\n", f"_ROWS = (\n{row}"), "utf-8")
    local.write_text(f"{local.read_text('utf-8')}\n\n{function}", "utf-8")
    monkeypatch.chdir(tmp_path)
    prelude = f"import os; os.chdir({str(tmp_path)!r})\n"
    return lambda code: run(prelude + inspect.cleandoc(code), PYTHONPATH=package.parent)


def test_a_new_operator_takes_one_row_and_one_function(with_new_operator):
    image = np.random.default_rng(0).integers(256, size=(300, 35), dtype="u1")
    tifffile.imwrite("in.tif", image)
    zarr.create_array("in.zarr", data=image, chunks=(32, 32), shards=(64, 96))
    zarr.create_array("in2.zarr", data=image, chunks=(64, 96), zarr_format=2)
    output = with_new_operator("""
        import dask.array, tifffile
        from click.testing import CliRunner
        from dles_numba._cli import main
        from dles_numba._image.info import ImageInfo
        from dles_numba._napari.choice import Choice, whole
        from dles_numba import *

        image, cells = tifffile.imread("in.tif"), np.ones((5, 5))
        np.save("plain.npy", laplacian(image, cells))
        np.save("masked.npy", laplacian(np.ma.array(image), cells).data)
        np.save("lazy.npy", laplacian(dask.array.from_array(image, 100), cells).compute())
        def command(words):
            result = CliRunner().invoke(main, words)
            assert result.exit_code == 0, result.output
            return result.output

        pairs = [("in.tif", name) for name in ("out.tif", "out.ome.zarr")]
        for source, target in [*pairs, ("in.zarr", "out.zarr"), ("in2.zarr", "out2.zarr")]:
            command(f"laplacian {source} -o {target} -f square:5")
        choice = Choice("laplacian", "square", 5, {}, ImageInfo(image.shape, image.dtype, "YX"))
        np.save("napari.npy", whole(choice, [image], 2)[0])
        print(laplacian.__doc__, command("--help"))
    """)
    assert output.startswith("Tell")
    for text in ("footprint : array_like", "in float32", "laplacian   "):
        assert text in output
    highest, lowest = ndimage.maximum_filter(image, 5), ndimage.minimum_filter(image, 5)
    expected = highest.astype("f4") + lowest - 2 * image.astype("f4")
    assert expected.min() < 0
    results = [np.load(f"{name}.npy") for name in ("plain", "masked", "lazy", "napari")]
    results += [tifffile.imread("out.tif")]
    results += [zarr.open_array(name)[...] for name in ("out.ome.zarr/0", "out.zarr", "out2.zarr")]
    for result in results:
        assert_identical(result, expected)

"""The table of operators: the public signatures agree with it, and a new row works everywhere."""

import inspect
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from processes import run
from samples import assert_identical

import dles_numba
from dles_numba._formats.document import Bands
from dles_numba._table import OPERATORS, WITHOUT_FUNCTION
from dles_numba.files._settings import make_settings
from dles_numba.files._stage import Stage

ARCHITECTURE = Path(__file__).parent.parent / "docs" / "architecture.md"


@pytest.mark.parametrize("name", sorted(set(OPERATORS) - set(WITHOUT_FUNCTION)))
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
    defaults |= {"image": inspect.Parameter.empty, "out": None, "channel_axis": "auto"}
    assert {each.name: each.default for each in found.values()} == defaults


@pytest.mark.parametrize("name", OPERATORS)
def test_every_step_can_go_to_a_cluster(name):
    required = {each.name: 1 for each in OPERATORS[name].own if each.is_required}
    sized = {"footprint": "disk:1"} if OPERATORS[name].has_footprint else {}
    (call,) = make_settings([(name, required | sized)]).calls
    stage, image = Stage(call, np.dtype("u1"), 1, Bands(), []), np.tri(9, dtype="u1") * 9
    results = (
        each.step.on_block(image[None]) for each in (stage, pickle.loads(pickle.dumps(stage)))
    )
    assert_identical(*results)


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


def test_a_new_operator_touches_two_files_and_may_change_the_dtype(with_new_operator):
    image = (
        np.random.default_rng(0).integers(3, size=(30, 35)).astype("f4").repeat(9, 0).repeat(9, 1)
    )
    tifffile.imwrite("in.tif", image)
    zarr.create_array("in.zarr", data=image, chunks=(32, 32), shards=(64, 96))
    zarr.create_array("in2.zarr", data=image, chunks=(64, 96), zarr_format=2)
    output = with_new_operator("""
        import dask.array, tifffile
        from click.testing import CliRunner
        from dles_numba._cli import main
        from dles_numba._napari.choice import Choice, whole
        from dles_numba import *

        image, cells = tifffile.imread("in.tif"), np.ones((5, 5))
        np.save("plain.npy", edges(image, cells))
        np.save("masked.npy", edges(np.ma.array(image), cells).data)
        np.save("lazy.npy", edges(dask.array.from_array(image, 100), cells).compute())
        def command(words):
            result = CliRunner().invoke(main, words)
            assert result.exit_code == 0, result.output
            return result.output

        pairs = [("in.tif", name) for name in ("out.tif", "out.png", "out.ome.zarr")]
        for source, target in [*pairs, ("in.zarr", "out.zarr"), ("in2.zarr", "out2.zarr")]:
            command(f"edges {source} -o {target} -f square:5")
        np.save("napari.npy", whole(Choice("edges", "square", 5, {}, False, False), [image], 2)[0])
        print(edges.__doc__, command("--help"))
    """)
    assert output.startswith("Mark")
    for text in (
        "footprint : array_like",
        "in uint8",
        "edges   ",
    ):
        assert text in output
    expected = (dles_numba.gradient(image, np.ones((5, 5))) > 0) * np.uint8(255)
    results = [np.load(f"{name}.npy") for name in ("plain", "masked", "lazy", "napari")]
    results += [tifffile.imread("out.tif"), np.asarray(Image.open("out.png"))]
    results += [zarr.open_array(name)[...] for name in ("out.ome.zarr/0", "out.zarr", "out2.zarr")]
    for result in results:
        assert_identical(result, expected)

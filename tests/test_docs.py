"""Every example in the README, the manual and the docstrings runs."""

import doctest
import glob
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from processes import dles
from samples import picture
from stores import write_ome_zarr
from test_rasters import write as write_raster
from test_slides import SLIDE, write_svs

import dles_numba
from dles_numba import color
from dles_numba._compat.accelerate import switch
from dles_numba._compat.scikit_image import extrema, measure, objects, segmentation, shapes, trees
from dles_numba._operators import local, ranks
from dles_numba._operators.connected import filters

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page):
    return re.findall(r"^```(python|pycon|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_commands(text):
    for line in text.replace("\\\n", "").splitlines():
        if line.startswith("python3 -m venv"):
            continue  # installs: `.ci/run` runs the test command, and `test_command` the demo
        program, *words = shlex.split(line)
        assert program == "dles"
        arguments = [each for word in words for each in (glob.glob(word) or [word])]
        result = dles(*arguments)
        assert result.returncode == 0, result.stderr


def write_inputs_of_jobs():
    gray, calibration = SLIDE[..., 0], {"PhysicalSizeX": 2, "PhysicalSizeY": 2}
    tifffile.imwrite("nuclei.tif", np.uint16(dles_numba.label(gray > 128)))
    Path("plate").mkdir()
    tifffile.imwrite("plate/a1.ome.tif", gray, metadata=calibration)
    write_svs("slide.svs")
    write_raster("index.tif", np.float32(gray / 128 - 1), nodata=-1)
    write_ome_zarr("cells.ome.zarr", np.stack([gray[:40, :50]] * 6), "zyx")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = picture("photograph", (30, 40))
    for name in ("photo.png", "scans/a.jpg", "more/b.tif"):
        Path(name).parent.mkdir(exist_ok=True)
        Image.fromarray(image).save(name)
    tifffile.imwrite("stack.tif", np.stack([image[..., 0]] * 5))

    if "nuclei.tif" in page.read_text("utf-8") or "plate/" in page.read_text("utf-8"):
        write_inputs_of_jobs()
    Path("script.py").write_text("from scipy import ndimage; ndimage.label([1, 0, 1])")

    names = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            exec(text, names)
        elif language == "sh":
            run_commands(text)
        else:
            session = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            assert not doctest.DocTestRunner().run(session).failed


@pytest.mark.parametrize(
    "module",
    [local, ranks, filters, color, extrema, measure, objects, segmentation, shapes, trees, switch],
)
def test_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_reference_names_all_that_is_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = dles_numba.__all__ + color.__all__ + dles_numba.files.__all__
    assert [name for name in names if name not in text] == []

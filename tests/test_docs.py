"""Every example in the README, the manual and the docstrings runs."""

import doctest
import glob
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image
from samples import assert_identical, picture
from stores import write_ome_zarr
from test_rasters import write as write_raster
from test_slides import SLIDE, write_svs

import dles_numba
from dles_numba import color
from dles_numba._cli import main
from dles_numba._compat.accelerate import switch
from dles_numba._compat.scikit_image import extrema, measure, objects, segmentation, shapes, trees
from dles_numba._operators import local, ranks
from dles_numba._operators.connected import filters

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))


def blocks(page):
    return re.findall(
        r"^```(python|pycon|sh|console)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    )


def output_of(line):
    """Run a command. Only `dles run` and `python` need a process of their own."""
    program, *words = shlex.split(line)
    arguments = [each for word in words for each in (glob.glob(word) or [word])]
    if program == "python" or arguments[0] == "run":
        start = [] if program == "python" else ["-m", "dles_numba"]
        return subprocess.check_output([sys.executable, *start, *arguments], encoding="utf-8")
    assert program == "dles"
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    return result.stdout


def run_commands(text):
    for line in text.replace("\\\n", "").splitlines():
        # Those that install are run by `.ci/run`, and the demo by `test_command`.
        if not line.startswith("python3 -m venv"):
            output_of(line)


def check_console(text):
    """The output must be as shown, apart from the time that it took."""
    line, _, shown = text.replace("\\\n", "").removeprefix("$ ").partition("\n")
    output, shown = output_of(line), re.sub(r" in [\d.]+ s", " in ... s", shown)
    assert doctest.OutputChecker().check_output(f"...{shown}", output, doctest.ELLIPSIS), output


def write_inputs_of_jobs():
    gray, calibration = SLIDE[..., 0], {"PhysicalSizeX": 2, "PhysicalSizeY": 2}
    tifffile.imwrite("nuclei.tif", np.uint16(dles_numba.label(gray > 128)))
    Path("plate").mkdir()
    tifffile.imwrite("plate/a1.ome.tif", gray, metadata=calibration)
    write_svs("slide.svs")
    write_raster("index.tif", np.float32(gray / 128 - 1), nodata=-1)
    write_ome_zarr("cells.ome.zarr", np.stack([gray[:40, :50]] * 6), "zyx")


def write_inputs():
    image = picture("photograph", (30, 40))
    for name in ("photo.png", "scans/a.jpg", "more/b.tif"):
        Path(name).parent.mkdir(exist_ok=True)
        Image.fromarray(image).save(name)
    tifffile.imwrite("stack.tif", np.stack([image[..., 0]] * 5))
    Path("script.py").write_text("from scipy import ndimage; ndimage.label([1, 0, 1])")
    write_inputs_of_jobs()


def follow(page):
    names = {"__name__": "__main__"}
    for language, text in blocks(page):
        if script := re.match(r"# (\w+\.py)\n", text):
            Path(script[1]).write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            assert not doctest.DocTestRunner().run(session, clear_globs=False).failed
            names = session.globs
        else:
            (run_commands if language == "sh" else check_console)(text)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page not in TUTORIALS], ids=lambda p: p.name
)
def test_examples(page, in_a_folder):
    write_inputs()
    follow(page)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_needs_no_input_and_gives_its_pictures(page, in_a_folder):
    follow(page)
    names = re.findall(r"!\[.*\]\((.*)\)", page.read_text("utf-8"))
    assert names
    for name in names:
        (made,) = Path().rglob(name)
        with Image.open(made) as new, Image.open(page.parent / name) as shown:
            assert_identical(np.asarray(new), np.asarray(shown))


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


def test_the_front_page_lists_every_page():
    text = (ROOT / "docs" / "index.md").read_text("utf-8")
    pages = (each.relative_to(ROOT / "docs").as_posix() for each in ROOT.glob("docs/*/*.md"))
    assert [page for page in pages if f"({page})" not in text] == []


def test_all_that_is_public_has_a_docstring_for_the_reference():
    modules = dles_numba, color, dles_numba.files
    values = [getattr(module, name) for module in modules for name in module.__all__]
    assert [each for each in values if not each.__doc__] == []

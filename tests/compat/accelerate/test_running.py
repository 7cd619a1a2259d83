"""`dles run` and `accelerate` around a program: how it starts and ends, and who takes its calls."""

import os
import pickle
import re
import signal
import subprocess
import sys
import textwrap
import threading
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy
import skimage.morphology
from processes import run
from scipy import ndimage
from scipy.ndimage import label

import dles_numba
from dles_numba._compat.accelerate import calls, switch
from dles_numba._compat.scipy import binary

DLES_RUN = ["-m", "dles_numba", "run"]
OBJECTS = np.indices((700, 700)).sum(0) % 5 < 2


def python(folder, *arguments, **environment):
    result = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | environment,
        input="typed",
        capture_output=True,
        text=True,
    )
    return result.returncode, result.stdout, result.stderr


def rows(report):
    """Return the count of calls for each function and its fate."""
    found = re.findall(r"^s\S+\.(\w+) +(\d+) +[\d.]+  (?:passed on: )?(.*)$", report, re.M)
    return {(name, fate): int(count) for name, count, fate in found}


ENDINGS = {
    "status": "sys.exit(7)",
    "error in SciPy": "ndimage.grey_opening(np.ones((99, 99)), 3, origin=5)",
    "warnings": "ndimage.grey_erosion(np.ones((99, 99)), 3, np.eye(3))\n"
    "from skimage.morphology import binary_erosion; binary_erosion(np.eye(99))",
    "interrupt": "raise KeyboardInterrupt",
}


@pytest.mark.parametrize(
    ("way", "ending"), [("-m", "status"), *(("script", ending) for ending in ENDINGS)]
)
def test_a_program_runs_as_under_python(way, ending, tmp_path):
    text = """
        import gc, os, sys
        print(sys.argv, sys.path, __name__, __file__, __package__, input(), gc.get_threshold())
        print("numpy" in sys.modules, os.environ.get("OMP_WAIT_POLICY"), sys.its_own)
        import numpy as np
        from scipy import ndimage
    """
    (tmp_path / "program.py").write_text(textwrap.dedent(text) + ENDINGS[ending])
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text("import sys; sys.its_own = 'ran'")
    words = ["-m", "program"] if way == "-m" else ["program.py"]
    words += ["--report", "-h", "--", "a b"]
    path = str(tmp_path / "site")
    expected = python(tmp_path, *words, PYTHONPATH=path)
    assert expected[1].split()[-1] == "ran"
    assert python(tmp_path, *DLES_RUN, "--no-threshold", *words, PYTHONPATH=path) == expected


def test_small_images_never_load_numba(tmp_path):
    code = """if True:
        import sys, numpy as np
        from skimage import morphology
        for side in (40, 400):
            morphology.white_tophat(np.ones((side, side)), morphology.disk(2))
        print("numba" in sys.modules)
    """
    status, output, report = python(tmp_path, *DLES_RUN, "--report", "-c", code)
    assert (status, output) == (0, "False\n")
    assert rows(report) == {
        ("white_tophat", "too small to gain"): 1,
        ("white_tophat", "too little work so far to load Numba"): 1,
    }


def test_a_short_program_never_compiles():
    output = run(
        """
        from scipy import ndimage
        from dles_numba._jit import compiling
        compiling.CodeFiles.load = lambda self, key: None
        compiling.CodeFiles.save = lambda *arguments: print("compiled")
        image = np.arange(250_000).reshape(500, 500)
        expected = ndimage.grey_dilation(image, 5)
        with dles_numba.accelerate(report=True):
            import dles_numba.morphology
            ndimage.grey_dilation(image, 5, output=image)
        assert (image == expected).all()
        """
    )
    assert "compiled\n" not in output
    assert list(rows(output)) == [("grey_dilation", calls._NOT_COMPILED)]


def test_enough_work_is_ours_with_the_threshold_on(monkeypatch, capsys):
    monkeypatch.setattr(calls._Process, "seconds", 60)
    with dles_numba.accelerate(report=True):
        label(OBJECTS), label(OBJECTS[:70, :70]), ndimage.maximum_filter(OBJECTS * np.nan, 3)
    assert rows(capsys.readouterr().err) == {
        ("label", "ours"): 1,
        ("label", "too small to gain"): 1,
        ("maximum_filter", "NaN"): 1,
    }


def test_undoing_and_nesting(capsys):
    code, finders = label.__code__, list(sys.meta_path)
    outer = dles_numba.accelerate(report=True, threshold=False)
    label(OBJECTS)
    with dles_numba.accelerate(False):
        assert label.__code__ is code
        label(OBJECTS)
    pickle.loads(pickle.dumps(label))(OBJECTS)
    outer.undo(), outer.undo()
    label(OBJECTS)
    assert rows(capsys.readouterr().err) == {("label", "ours"): 2}
    assert (label.__code__, sys.meta_path) == (code, finders)


def test_threads(capsys):
    expected, results = ndimage.binary_closing(OBJECTS), []
    threads = [
        threading.Thread(target=lambda: results.append(ndimage.binary_closing(OBJECTS)))
        for _ in range(6)
    ]
    with dles_numba.accelerate(report=True, threshold=False):
        [each.start() for each in threads]
        [each.join() for each in threads]
    assert all(np.array_equal(each, expected) for each in results)
    assert rows(capsys.readouterr().err) == {("binary_closing", "ours"): 6}


def test_an_untested_version_is_left_alone(monkeypatch, capsys):
    monkeypatch.setattr(scipy, "__version__", "1.130.0")
    monkeypatch.setattr(switch, "_said", set())
    for untested in (False, False, True):
        with dles_numba.accelerate(report=True, threshold=False, untested=untested):
            label(OBJECTS)
    said = capsys.readouterr().err
    assert said.count("SciPy is not accelerated: we have not tested its version 1.130.0") == 1
    assert rows(said) == {("label", "ours"): 1}
    assert said.count("called none") == 2


@pytest.mark.posix
@pytest.mark.parametrize("kind", [TimeoutError, ValueError])
def test_an_exception_of_the_program_reaches_it(kind, monkeypatch):
    def interrupted(*arguments):
        signal.raise_signal(signal.SIGALRM)
        has_raised.wait(60)
        return squared_distances(*arguments)

    def handler(number, frame):
        has_raised.set()
        raise kind("mine")

    has_raised, squared_distances = threading.Event(), binary.squared_distances
    monkeypatch.setattr(binary, "squared_distances", interrupted)
    before = signal.signal(signal.SIGALRM, handler)
    try:
        with dles_numba.accelerate(threshold=False), pytest.raises(kind, match="mine"):
            ndimage.distance_transform_edt(OBJECTS)
    finally:
        signal.signal(signal.SIGALRM, before)


def test_an_error_of_ours_leads_to_the_library(monkeypatch, capsys):
    expected = ndimage.distance_transform_edt(OBJECTS)
    monkeypatch.setattr(binary, "squared_distances", None)
    with dles_numba.accelerate(threshold=False, report=True):
        assert np.array_equal(ndimage.distance_transform_edt(OBJECTS), expected)
    assert rows(capsys.readouterr().err) == {("distance_transform_edt", "ours raised TypeError"): 1}


@pytest.mark.parametrize("is_imported_before", [False, True])
def test_scikit_image_is_taken_over_and_given_back(is_imported_before):
    output = run(f"""
        imports = "from skimage import measure, morphology; measure.label, morphology.thin"
        {is_imported_before} and exec(imports)
        with dles_numba.accelerate(threshold=False, report=True):
            exec(imports)
            for function in measure.label, morphology.label, morphology.thin:
                function(np.eye(9, dtype=bool))
        dles_numba._compat.accelerate.calls._run_apart = None
        measure.label(np.eye(99, dtype=bool))
    """)
    assert rows(output) == {("label", "ours"): 2, ("thin", "ours"): 1}
    assert "not accelerated" not in output


def test_a_hook_that_does_not_attach_is_named(monkeypatch, capsys):
    monkeypatch.setattr(switch, "_said", set())
    monkeypatch.setattr(sys.modules[label.__module__], "label", lambda image: None)
    monkeypatch.setitem(switch.TARGETS, "scipy.ndimage._gone", {"first": None, "second": None})
    dles_numba.accelerate(untested=True).undo()
    said = capsys.readouterr().err
    assert "SciPy's label is not accelerated" in said
    assert "SciPy's first, second are not accelerated" in said


def test_an_out_that_overlaps_the_image():
    def cleaned():
        image = np.random.default_rng(0).random((20, 30)) < 0.4
        return skimage.morphology.remove_small_objects(image, max_size=5, out=image[::-1])

    expected = cleaned()
    with dles_numba.accelerate(threshold=False):
        assert np.array_equal(cleaned(), expected)


def test_ours_can_stand_in_for_the_librarys_own(monkeypatch):
    volume = np.random.default_rng(0).random((6, 6, 6)) < 0.1
    hull, diagonal = skimage.morphology.convex_hull_image(volume), np.eye(3)
    expected = label(OBJECTS, diagonal)[0]
    monkeypatch.setattr(skimage.morphology, "convex_hull_image", dles_numba.convex_hull_image)
    monkeypatch.setattr(ndimage, "label", dles_numba.ndimage.label)
    assert np.array_equal(skimage.morphology.convex_hull_image(volume), hull)
    assert np.array_equal(ndimage.label(OBJECTS, diagonal)[0], expected)


def test_children_are_accelerated(tmp_path):
    text = """
        import multiprocessing, sys
        import numpy as np
        from scipy.ndimage import binary_dilation

        def work(function):
            total = function(np.eye(1100)).sum()
            from numba.np.ufunc import parallel
            is_ours = "dles_numba._compat.scipy.binary" in sys.modules
            return int(total), is_ours, parallel._is_initialized

        if __name__ == "__main__":
            print(work(binary_dilation))
            for method in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
                with multiprocessing.get_context(method).Pool(1) as pool:
                    print(pool.apply(work, [binary_dilation]))
    """
    (tmp_path / "program.py").write_text(textwrap.dedent(text))
    status, output, report = python(tmp_path, *DLES_RUN, "--report", "--no-threshold", "program.py")
    assert (status, output.splitlines()) == (
        0,
        ["(3298, True, False)"] * (2 + (os.name == "posix")),
    )
    assert report.count("dles_numba:") == 1


@pytest.mark.libraries
@pytest.mark.parametrize("flags", [[], ["--no-threshold"]], ids=["threshold", "no threshold"])
def test_scipys_own_tests(flags, tmp_path):
    folder = Path(find_spec("scipy.ndimage.tests").origin).parent
    files = [folder / f"test_{name}.py" for name in ("morphology", "filters", "measurements")]
    options = ["-q", "-p", "no:cacheprovider"]
    command = [*DLES_RUN, "--report", *flags, "-m", "pytest", *options, *map(str, files)]
    status, output, report = python(tmp_path, *command)
    assert status == 0, output[-3000:]
    ours = {name for name, fate in rows(report) if fate == "ours"}
    # Before 1.15, SciPy tests the top-hats and the gradient only with a non-flat structure.
    least = 20 if np.lib.NumpyVersion(scipy.__version__) >= "1.15.0" else 17
    assert len(ours) >= least or not flags, report

import pkgutil
from importlib import import_module

import pytest
import skimage.morphology
from PIL import Image
from processes import run
from samples import OPERATORS

import dles_numba

OURS = [*OPERATORS, "reconstruction", "h_maxima", "h_minima", "remove_small_objects"]
OURS += [
    "remove_small_holes",
    *(f"{kind}_{name}" for kind in ("binary", "isotropic") for name in OPERATORS[:4]),
]
OURS += [f"{kind}_{name}" for kind in ("area", "diameter") for name in ("opening", "closing")]
OURS += ["max_tree", "max_tree_local_maxima", "local_maxima", "local_minima", "label", "flood"]
OURS += [
    "flood_fill",
    "skeletonize",
    "thin",
    "medial_axis",
    "convex_hull_image",
    "convex_hull_object",
]
SUBMODULES = [
    each.name for each in pkgutil.iter_modules(skimage.morphology.__path__) if each.name[0] != "_"
]


@pytest.mark.parametrize("suffix", ["", *(f".{name}" for name in SUBMODULES)])
def test_every_other_name_is_scikit_images_own(suffix):
    ours, theirs = (import_module(f"{top}.morphology{suffix}") for top in ("dles_numba", "skimage"))
    for name in dir(theirs):
        if not name.startswith("_"):
            assert name in dir(ours)
            expected = getattr(theirs, name)
            if name in OURS:
                expected = getattr(dles_numba, name)
                assert expected.__module__.startswith("dles_numba")
            elif name in SUBMODULES and not suffix and not callable(expected):
                expected = import_module(f"dles_numba.morphology.{name}")
            assert getattr(ours, name) is expected
    assert not hasattr(ours, "no_such_name")


def test_submodules_in_a_fresh_process():
    output = run("""
        from dles_numba.morphology.footprints import disk
        from dles_numba.morphology.max_tree import area_opening
        from dles_numba import morphology
        print(disk(1).sum(), morphology.gray.dilation is dles_numba.dilation)
        print(callable(morphology.max_tree))
    """)
    assert output.split() == ["5", "True", "True"]


def test_star_imports_bind_the_same_names():
    ours, theirs = {}, {}
    exec("from dles_numba.morphology import *", ours)
    exec("from skimage.morphology import *", theirs)
    assert ours.keys() == theirs.keys()
    assert ours["dilation"] is dles_numba.dilation


def test_top_level_names():
    assert dles_numba.disk is skimage.morphology.disk
    assert [name for name in dir(dles_numba) if not name.startswith("_")] == sorted(
        [*dles_numba.__all__, "ndimage", "steps"]
    )
    assert all(hasattr(dles_numba, name) for name in dles_numba.__all__)


def test_heavy_imports_are_lazy():
    output = run("""
        import sys
        import dles_numba._cli
        print("numba" in sys.modules)
        from dles_numba import morphology
        print([name for name in ("skimage", "tifffile", "dask") if name in sys.modules])
    """)
    assert output.split() == ["False", "[]"]


def test_a_png_needs_no_library_for_other_formats(tmp_path):
    Image.new("RGB", (9, 9)).save(source := tmp_path / "in.png")
    output = run(f"""
        import sys
        from dles_numba.files import process
        print(len(process("erosion", {str(source)!r}, {str(tmp_path / "out.png")!r}).written))
        print([name for name in ("PIL", "tifffile", "zarr") if name in sys.modules])
    """)
    assert output.split() == ["1", "[]"]


@pytest.mark.parametrize("has_settings", [False, True])
def test_the_command_imports_yaml_only_for_numbas_settings(tmp_path, has_settings):
    Image.new("RGB", (9, 9)).save(tmp_path / "in.png")
    if has_settings:
        (tmp_path / ".numba_config.yaml").write_text("function_cache_size: 77")
    output = run(f"""
        import contextlib, os, sys
        from dles_numba._cli import main
        os.chdir({str(tmp_path)!r})
        with contextlib.suppress(SystemExit):
            main(["erosion", "in.png", "-o", "out.png"])
        print("yaml" in sys.modules, sys.modules["numba"].config.FUNCTION_CACHE_SIZE == 77)
        import scipy, yaml
    """)
    assert output.startswith("1 written")
    assert output.endswith(f"{has_settings} {has_settings}")


def test_names_outlive_scikit_images():
    output = run("""
        import sys, warnings, skimage.morphology as theirs
        warnings.simplefilter("ignore", FutureWarning)
        # From 0.27 on, names are loaded on demand, and would come back after they are deleted.
        names = [*theirs.__all__, "square", "rectangle", "cube", "footprints"]
        for name in (*names, "binary", "binary_erosion", "binary_dilation"):
            setattr(theirs, name, getattr(theirs, name))
        vars(theirs).pop("__getattr__", None)
        for name in ("square", "rectangle", "cube"):
            delattr(theirs, name), delattr(theirs.footprints, name)
        del theirs.binary, theirs.binary_erosion, theirs.binary_dilation
        sys.modules["skimage.morphology.binary"] = None
        from dles_numba.morphology import binary_erosion, cube, rectangle
        from dles_numba.morphology.binary import *
        from dles_numba.morphology.footprints import square
        image = np.ones((4, 5), bool)
        print(binary_erosion(image, square(3), mode="min").sum())
        print(cube(2).sum(), rectangle(1, 2).sum())
        print(binary_dilation(image, np.zeros((3, 3))).sum())
    """)
    assert output.split() == ["6", "8", "2", "0"]

import skimage.morphology
from processes import run
from samples import OPERATORS

import dles_numba
from dles_numba import morphology


def test_every_other_name_is_scikit_images_own():
    for name in dir(skimage.morphology):
        if not name.startswith("_"):
            assert name in dir(morphology)
            assert (getattr(morphology, name) is getattr(skimage.morphology, name)) != (
                name in OPERATORS
            )
    assert not hasattr(morphology, "no_such_name")


def test_star_imports_bind_the_same_names():
    ours, theirs = {}, {}
    exec("from dles_numba.morphology import *", ours)
    exec("from skimage.morphology import *", theirs)
    assert ours.keys() == theirs.keys()
    assert ours["dilation"] is dles_numba.dilation


def test_top_level_names():
    assert dles_numba.disk is skimage.morphology.disk
    assert [name for name in dir(dles_numba) if not name.startswith("_")] == sorted(
        dles_numba.__all__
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

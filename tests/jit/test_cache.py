"""The disk cache. Each test has processes of its own."""

import os
import re
import shutil
from pathlib import Path

import pytest
from llvmlite import binding
from processes import dles, finish, run, start

import dles_numba
from dles_numba._jit.compiling import source_digest


def check_gray(dtype):
    return f"print(dles_numba.erosion(np.array([[5, 7, 9]], {dtype!r}) * 9).astype(int).tolist())"


@pytest.mark.builds
def test_several_processes_compile_into_one_empty_cache(tmp_path):
    dtypes = ["u1", "u2", "f4", "u1"]
    for _ in ("cold", "warm"):
        started = [start(check_gray(dtype), NUMBA_CACHE_DIR=tmp_path) for dtype in dtypes]
        assert [finish(each) for each in started] == ["[[45, 45, 63]]"] * len(dtypes)
    files = list(tmp_path.rglob("*.nbc"))
    assert files
    for number, path in enumerate(files):
        data = path.read_bytes()
        third = len(data) // 3
        path.write_bytes(
            data[:third] + bytes(third) + data[2 * third :] if number % 4 else data[:200]
        )
    assert run(check_gray("u1"), NUMBA_CACHE_DIR=tmp_path) == "[[45, 45, 63]]"


def test_a_disabled_jit_is_named():
    process = start(check_gray("u1"), NUMBA_DISABLE_JIT=1)
    assert "unset NUMBA_DISABLE_JIT" in process.communicate()[0].splitlines()[-1]


def test_no_cache_can_be_written(package):
    blocked = package / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"], blocked)
    assert run(check_gray("u1"), PYTHONPATH=package.parent, **places) == "[[45, 45, 63]]"
    assert not list(package.parent.rglob("*.nbc"))


@pytest.fixture
def package(tmp_path):
    """A copy of the package with no cache. A process finds it with `PYTHONPATH=package.parent`."""
    source, ignore = Path(dles_numba.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(source, tmp_path / "site" / "dles_numba", ignore=ignore)


def test_the_key_covers_every_file_of_the_kernels_and_no_other(package):
    digest = source_digest.__wrapped__
    new = package / "_kernels" / "new" / "deep" / "kernel.py"
    new.parent.mkdir(parents=True)
    for path in [*package.rglob("*.py"), new]:
        before = digest(package)
        with path.open("a") as file:
            file.write("#")
        is_compiled = path.relative_to(package).parts[0] in ("_jit", "_kernels", "_engine")
        assert (digest(package) != before) == is_compiled, path


def test_an_edit_to_a_callee_in_another_folder_takes_effect(package):
    assert run(check_gray("u1"), PYTHONPATH=package.parent) == "[[45, 45, 63]]"
    callee = package / "_jit" / "simd" / "lanewise.py"
    callee.write_text(
        callee.read_text().replace('maximum, _extreme(">")', 'maximum, _extreme("<")')
    )
    assert run(check_gray("u1"), PYTHONPATH=package.parent) == "[[63, 81, 81]]"


COUNT_COMPILATIONS = """
from dles_numba._workers import announce_compiling
compilations = []
announce_compiling.set(lambda: compilations.append(1))
"""


@pytest.fixture(scope="module")
def portable(tmp_path_factory):
    """The settings that the manual gives for other processors, with the cache that they built."""
    manual = (Path(__file__).parents[2] / "docs/how-to/deploy.md").read_text("utf-8")
    settings = dict(re.findall(r'(NUMBA_CPU_\w+)="(.*?)"', manual))
    if not binding.get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    settings["NUMBA_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))
    result = dles(
        "warm-up", "--dtype", "uint8", env=os.environ | settings | {"NUMBA_NUM_THREADS": "1"}
    )
    assert result.returncode == 0
    assert settings["NUMBA_CACHE_DIR"] in result.stdout
    return settings


@pytest.mark.builds
def test_several_processes_warm_up_what_is_missing(portable, tmp_path):
    cache = shutil.copytree(portable["NUMBA_CACHE_DIR"], tmp_path / "cache")
    whole = {path.name for path in cache.rglob("*.nbc")}
    for path in [*cache.rglob("keys.*.nbc"), *cache.rglob("thinning.*.nbc")]:
        path.unlink()
    assert {path.name for path in cache.rglob("*.nbc")} < whole
    settings = portable | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_NUM_THREADS": "3"}
    result = dles("warm-up", "--dtype", "uint8", env=os.environ | settings)
    assert (result.returncode, result.stdout.count("uint8: ready")) == (0, 1)
    assert {path.name for path in cache.rglob("*.nbc")} == whole


ANOTHER_PROCESSOR = """
from llvmlite import binding
features = binding.get_host_cpu_features()
features["sha"] = not features["sha"]
binding.get_host_cpu_name, binding.get_host_cpu_features = lambda: "broadwell", lambda: features
"""
ANOTHER_USER = """
import os, pathlib
def refuse(*arguments, **options):
    raise PermissionError
os.mkdir = pathlib.Path.touch = pathlib.Path.write_bytes = refuse
"""
COMMON_CALLS = """
from samples import photograph
for image in (photograph(), photograph()[..., 0]):
    for radius in (1, 4, 15):
        dles_numba.white_tophat(image, dles_numba.disk(radius))
        dles_numba.closing(image, dles_numba.disk(radius), distance="polar")
for side in (50, 1500):
    dles_numba.label(np.eye(side, dtype=bool))
    dles_numba.area_opening(np.eye(side, dtype=np.uint8))
print(len(compilations))
"""


@pytest.mark.builds
def test_a_warmed_cache_serves_another_processor_and_a_user_who_cannot_write(portable):
    assert (
        run(ANOTHER_PROCESSOR + ANOTHER_USER + COUNT_COMPILATIONS + COMMON_CALLS, **portable) == "0"
    )


@pytest.mark.builds
def test_without_those_settings_another_processor_compiles(portable):
    code = (
        ANOTHER_PROCESSOR
        + COUNT_COMPILATIONS
        + "dles_numba.dilation([1]); print(len(compilations))"
    )
    assert int(run(code, NUMBA_CACHE_DIR=portable["NUMBA_CACHE_DIR"])) > 0

import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from dles_numba._engine import planning, running, thresholds
from dles_numba._run import scratch

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("posix") and os.name != "posix":
        pytest.skip("needs POSIX")


@pytest.fixture(autouse=True, scope="session")
def _seldom_collecting():
    """Each collection of garbage would scan Numba's many objects."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Have even a small image cut into as many blocks as its output can take."""
    monkeypatch.setattr("dles_numba._run.blocks.BLOCK_BYTES", 1)
    monkeypatch.setattr("dles_numba._run.blocks._WORTH_GROWING", 0)
    monkeypatch.setattr("dles_numba._formats.file_writer._SHELF_MEMORY", 1000)


@pytest.fixture
def tiny_tiles(monkeypatch, tiny_blocks):
    """Have each connected step that can do so go by tiles, and by very small ones."""
    monkeypatch.setattr("dles_numba._chain.chain._HELD_SHARE", 0)
    monkeypatch.setattr("dles_numba._run.blocks._MOST_WORK", float("inf"))
    monkeypatch.setitem(scratch.CHUNK_SIDES, 2, (24, 17))
    monkeypatch.setitem(scratch.CHUNK_SIDES, 3, (4, 12, 9))


@pytest.fixture
def only_blocks_count(monkeypatch):
    """Let a memory limit of a few MB mean what a few hundred do."""
    monkeypatch.setattr("dles_numba._run.memory.OWN_BYTES", 0)
    monkeypatch.setattr("dles_numba._run.memory._USUAL_BYTES", 0)


@pytest.fixture
def tune(monkeypatch):
    """Change thresholds for one test."""

    def set_thresholds(**values):
        for name, value in values.items():
            monkeypatch.setattr(thresholds, name, value)
        planning.forget_plans()

    yield set_thresholds
    planning.forget_plans()


@pytest.fixture(params=["scan", "prune"])
def algorithm(request, tune, monkeypatch):
    """Run a test on each of the two ways of searching any values, with no champions before them."""
    monkeypatch.setattr(running, "guess_codes", lambda image, mask: ())
    tune(PRUNE_FROM_TAPS=1 if request.param == "prune" else 10**9, PRUNE_FROM_DENSITY=0)

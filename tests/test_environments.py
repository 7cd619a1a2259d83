"""Threads, forks, caches, signals and processors: each test has a process of its own."""

import multiprocessing
import signal
import sys
import time

import pytest
from processes import finish, run, start

SETUP = """
import numba
from samples import photograph
image, box = photograph(), np.ones((5, 5))
"""


def script(code):
    return SETUP + "if True:" + code


def layer_or_skip(layer):
    output = run(
        """
        import numba
        try:
            numba.get_num_threads()
            print("usable")
        except ValueError:
            pass
        """,
        NUMBA_THREADING_LAYER=layer,
    )
    if "usable" not in output:
        pytest.skip(f"the {layer} threading layer is not installed")
    return {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": 3}


@pytest.fixture(params=["workqueue", "omp", "tbb"])
def layer(request):
    return layer_or_skip(request.param)


def test_many_threads_at_once(layer):
    code = """
        from concurrent.futures import ThreadPoolExecutor
        images = [image, image[..., 0], image[::-1]] * 20
        with ThreadPoolExecutor(8) as pool:
            results = list(pool.map(lambda each: dles_numba.closing(each, box), images))
        print(all((r == dles_numba.closing(i, box)).all() for r, i in zip(results, images)))
    """
    assert run(script(code), **layer) == "True"


def test_beside_a_users_own_parallel_code(layer):
    code = """
        import threading
        expected = dles_numba.dilation(image, box)
        total = numba.njit(lambda a: np.sin(a).sum(), parallel=True, nogil=True)
        total(np.ones(9))
        other = threading.Thread(target=lambda: [total(np.ones(10**5)) for _ in range(300)])
        other.start()
        print(all((dles_numba.dilation(image, box) == expected).all() for _ in range(40)))
    """
    assert run(script(code), **layer) == "True"


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_child_processes_after_a_call(layer, method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"no {method} here")
    code = f"""
        import multiprocessing, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        expected = dles_numba.dilation(image, box)
        multiprocessing.set_start_method({method!r})
        with multiprocessing.Pool(2) as pool:
            results = pool.starmap_async(dles_numba.dilation, [(image, box)] * 4).get(120)
        print(all((result == expected).all() for result in results))
    """
    assert run(script(code), **layer) == "True"


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_fork_before_the_first_call_but_after_the_pool_started(layer):
    code = """
        import os, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        numba.njit(lambda a: np.sin(a).sum(), parallel=True)(np.ones(999))
        if os.fork() == 0:
            result = dles_numba.dilation(image[..., 0], box)
            os._exit(int(result[9, 9] != image[7:12, 7:12, 0].max()))
        print(os.wait()[1])
    """
    assert run(script(code), **layer) == "0"


def test_the_gil_is_released():
    code = """
        import sys, threading, time
        from dles_numba._jit import threads
        dles_numba.dilation(image, box)
        sys.setswitchinterval(1000)  # this thread never hands over the GIL of its own accord
        is_inside, seen, serial = False, [], threads.run_serial

        def watched(*arguments):
            global is_inside
            is_inside = True
            serial(*arguments)
            is_inside = False

        def watch():
            while not seen:
                time.sleep(0.001)
                if is_inside:
                    seen.append(True)

        threads.run_serial = watched
        threading.Thread(target=watch, daemon=True).start()
        for _ in range(50):
            dles_numba.dilation(image, box)
        print(seen)
    """
    assert run(script(code), NUMBA_NUM_THREADS=1) == "[True]"


def test_thread_settings_are_obeyed_and_left_alone():
    code = """
        import multiprocessing, os
        from numba.np.ufunc import parallel
        before = dict(os.environ), dict(vars(numba.config))
        from dles_numba._jit import threads
        dles_numba.dilation
        print(before == (dict(os.environ), dict(vars(numba.config))), parallel._is_initialized)

        def spy(run):
            return lambda *arguments: (print(len(arguments[4])), run(*arguments))

        threads.run_serial = spy(threads.run_serial)
        threads.run_parallel = spy(threads.run_parallel)
        dles_numba.dilation(image)
        for count in (2, 1):
            numba.set_num_threads(count)
            dles_numba.dilation(image)
        print(numba.get_num_threads(), multiprocessing.get_start_method(allow_none=True))
    """
    assert run(script(code), NUMBA_NUM_THREADS=3).split() == [
        "True",
        "False",
        "3",
        "2",
        "1",
        "1",
        "None",
    ]


def check_gray(dtype):
    return f"print(dles_numba.erosion(np.array([[5, 7, 9]], {dtype!r}) * 9).astype(int).tolist())"


def test_several_processes_compile_into_one_empty_cache(tmp_path):
    dtypes = ["u1", "u2", "f4", "u1"]
    for _ in ("cold", "warm"):
        started = [start(check_gray(dtype), NUMBA_CACHE_DIR=tmp_path) for dtype in dtypes]
        assert [finish(each) for each in started] == ["[[45, 45, 63]]"] * len(dtypes)
    files = list(tmp_path.rglob("*.nbc"))
    assert files
    for path in files:
        path.write_bytes(path.read_bytes()[:200])
    assert run(check_gray("u1"), NUMBA_CACHE_DIR=tmp_path) == "[[45, 45, 63]]"


def test_a_disabled_jit_is_named():
    process = start(check_gray("u1"), NUMBA_DISABLE_JIT=1)
    assert "unset NUMBA_DISABLE_JIT" in process.communicate()[0].splitlines()[-1]


def test_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    environment = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": tmp_path / "file" / "cache",
    }
    assert run(check_gray("u1"), **environment) == "[[45, 45, 63]]"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "call",
    [
        "np.broadcast_to(image, (3000, *image.shape)), dles_numba.disk(25)",
        "np.zeros((3000, 3000)), np.random.default_rng(0).random((1500, 1500)) < 0.5",
    ],
    ids=["many tiles", "slow tiles"],
)
def test_ctrl_c_stops_a_long_call(call):
    code = f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        dles_numba.dilation(image, dles_numba.disk(25)), dles_numba.dilation(np.zeros((9, 9)))
        arguments = {call}
        try:
            print("started", flush=True)
            dles_numba.dilation(*arguments)
        except KeyboardInterrupt:
            print("interrupted", arguments[0].size)
    """
    process = start(script(code))
    assert process.stdout.readline() == "started\n"
    time.sleep(1)
    process.send_signal(signal.SIGINT)
    # Uninterrupted, either call takes many times as long as this.
    process.wait(5)
    assert finish(process).startswith("interrupted")


EVERY_KERNEL = """
import hashlib
from samples import CONTENTS, picture
image = np.concatenate([picture(name, (9, 70)) for name in CONTENTS])
digest, disk, lifts = hashlib.sha256(), dles_numba.disk(5), np.arange(6).reshape(2, 3)
for mode in ("reflect", "ignore"):
    for arguments, options in [
        *(((image, f), {"distance": d}) for f in (None, disk) for d in ("mhyab", "polar", "1h")),
        ((image.reshape(-1, 9, 70, 3), dles_numba.ball(3)), {}),
        ((image[::-1, :1] / np.float32(7), np.ones((2, 3))), {}),
        ((image, disk), {"method": "les"}),
        ((image, disk), {"method": "reference"}),
        ((image, disk), {"method": "channelwise"}),
        ((image,), {"method": "reference", "structure": lifts}),
        ((image[..., 0].astype(">f4"), disk), {}),
        ((image[..., 0],), {"structure": lifts}),
    ]:
        digest.update(dles_numba.toggle_contrast(*arguments, mode=mode, **options).tobytes())
print(digest.hexdigest())
"""


@pytest.fixture(scope="module")
def usual_digest():
    return run(EVERY_KERNEL)


def test_with_bounds_checks(usual_digest):
    overrun = """
from dles_numba._plan import tiling
tiling.MAX_LANES = -64
try:
    dles_numba.dilation(image[:20])
except IndexError:
    print("caught")
"""
    assert run(EVERY_KERNEL + overrun, NUMBA_BOUNDSCHECK=1).split() == [usual_digest, "caught"]


def test_avx2_alone_is_vectorized_and_gives_the_same_bits(usual_digest, tmp_path):
    from llvmlite import binding

    if not binding.get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    count_wide_instructions = """
from dles_numba._kernels import eigen, fold, pruning, screen, selection
selections = selection.select_by_scan, pruning.select_by_pruning
for step in (eigen.decompose, fold.fold, screen.project, *selections):
    assert step.dispatcher.signatures
    for assembly in step.dispatcher.inspect_asm().values():
        assert "%ymm" in assembly and "%zmm" not in assembly
        assert not any(scalar in assembly for scalar in ("vsqrtss", "vsqrtsd", "vdivss", "vdivsd"))
"""
    environment = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma",
        "NUMBA_CACHE_DIR": tmp_path,
    }
    assert run(EVERY_KERNEL + count_wide_instructions, **environment) == usual_digest


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2**31 + 999,), (46400, 46400), (27000, 27000, 3)])
def test_more_than_2_to_the_31_elements(shape):
    code = f"""
        image = np.zeros({shape}, np.uint8)
        spatial = min(image.ndim, 2)
        image[(-3,) * spatial] = 9
        result = dles_numba.dilation(image, np.ones((3,) * spatial))
        patch = result[(slice(-4, -1),) * spatial]
        print((patch == 9).all(), np.count_nonzero(result) == patch.size)
    """
    assert run(code) == "True True"

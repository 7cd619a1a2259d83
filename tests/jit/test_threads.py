"""Threads, forks and signals: each test has a process of its own."""

import multiprocessing
import signal
import sys
import time
from ctypes.util import find_library

import pytest
from processes import finish, run, start

pytestmark = pytest.mark.stress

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


@pytest.mark.parametrize("method", [pytest.param("fork", marks=pytest.mark.posix), "spawn"])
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


@pytest.mark.posix
@pytest.mark.skipif(not find_library("gomp"), reason="needs GNU OpenMP")
@pytest.mark.parametrize("is_imported_first", [False, True])
def test_a_fork_after_another_library_used_gnu_openmp(is_imported_first):
    code = f"""
        import ctypes, os, signal, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        if {is_imported_first}:
            dles_numba.dilation
        body = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
        ctypes.CDLL({find_library("gomp")!r}).GOMP_parallel(body, None, 3, 0)
        if os.fork() == 0:
            signal.alarm(100)
            result = dles_numba.dilation(image[..., 0], box)
            os._exit(int(result[9, 9] != image[7:12, 7:12, 0].max()))
        print(os.wait()[1])
    """
    assert run(script(code), **layer_or_skip("omp")) == "0"


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_fork_while_another_thread_compiles(tmp_path):
    code = """
        import os, signal, threading, warnings
        from dles_numba._workers import announce_compiling
        warnings.simplefilter("ignore", DeprecationWarning)
        is_compiling, dilation = threading.Event(), dles_numba.dilation

        def compile_kernels():
            announce_compiling.set(is_compiling.set)
            dilation([0, 1, 0])

        threading.Thread(target=compile_kernels).start()
        is_compiling.wait()
        if os.fork() == 0:
            signal.alarm(100)
            os._exit(int(dilation([0, 1, 0]).min() != 1))
        print(os.wait()[1])
    """
    assert run(script(code), NUMBA_CACHE_DIR=tmp_path) == "0"


def test_a_thread_that_outlives_the_main_script(layer, tmp_path):
    code = f"""
        import threading, tifffile
        from dles_numba import files
        paths = {str(tmp_path / "in.tif")!r}, {str(tmp_path / "out.tif")!r}
        tifffile.imwrite(paths[0], large := np.tile(image, (3, 3, 1)), compression="zstd")

        def late():
            threading.main_thread().join()
            expected = dles_numba.dilation(large, box)
            print(files.process("dilation", *paths, box).failed)
            print((tifffile.imread(paths[1], maxworkers=1) == expected).all())

        threading.Thread(target=late).start()
    """
    assert run(script(code), **layer).split() == ["{}", "True"]


def test_a_daemon_thread_is_at_work_when_python_ends(layer):
    code = """
        import threading
        is_warm = threading.Event()

        def forever():
            while True:
                dles_numba.closing(image, box)
                is_warm.set()

        threading.Thread(target=forever, daemon=True).start()
        print(is_warm.wait())
    """
    assert run(script(code), **layer) == "True"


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


@pytest.mark.posix
@pytest.mark.parametrize(
    "call",
    [
        "'dilation', np.broadcast_to(image, (3000, *image.shape)), dles_numba.disk(25)",
        "'dilation', np.zeros((3000, 3000)), np.random.default_rng(0).random((1500, 1500)) < 0.5",
        "'reconstruction', np.eye(2000), np.ones((2000, 2000)), 'dilation', np.ones((301, 301))",
        "'area_opening', np.random.default_rng(0).random((300, 300, 300)), 9, 3",
        "'skeletonize', np.ones((700, 700, 700), bool)",
    ],
    ids=["many tiles", "slow tiles", "reconstruction", "max-tree", "thinning"],
)
def test_ctrl_c_stops_a_long_call(call):
    code = f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        dles_numba.dilation(image, dles_numba.disk(25)), dles_numba.dilation(np.zeros((9, 9)))
        dles_numba.reconstruction(box, box)
        dles_numba.area_opening(np.eye(3)), dles_numba.skeletonize(np.ones((2, 2, 2)))
        name, *arguments = {call}
        try:
            print("started", flush=True)
            getattr(dles_numba, name)(*arguments)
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

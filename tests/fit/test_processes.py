"""Fits among threads, processes, signals and memory limits."""

import multiprocessing
import signal
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import SDC

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="relies on Linux's signals, limits or fork")


def cloud(seed):
    return np.round(np.random.default_rng(seed).normal(size=(30_000, 2)) * 200)


def fit(seed):
    return SDC(backend="cpu", n_jobs=3).fit_predict(cloud(seed))


@pytest.fixture(scope="module")
def expected():
    return [SDC(backend="numpy").fit_predict(cloud(seed)) for seed in range(4)]


def python(program):
    prelude = "import numpy as np, psutil\nfrom sdc_gpu import SDC\nrng = np.random.default_rng(0)\n"
    return [sys.executable, "-c", prelude + textwrap.dedent(program)]


def output_of(program):
    finished = subprocess.run(python(program), capture_output=True, text=True, timeout=300)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.split()


def test_fits_from_several_threads_at_once(expected):
    with ThreadPoolExecutor(4) as threads:
        assert_array_equal(list(threads.map(fit, [0, 1, 2, 3] * 3)), expected * 3)


@pytest.mark.parametrize("max_distance", [None, "auto"])
def test_one_model_predicts_from_several_threads_at_once(expected, max_distance):
    model = SDC(backend="cpu", max_distance=max_distance).fit(cloud(0))
    with ThreadPoolExecutor(4) as threads:
        assert_array_equal(list(threads.map(model.predict, [cloud(0)] * 8)), [expected[0]] * 8)


def test_fits_in_joblib_workers(expected):
    jobs = (joblib.delayed(SDC(backend="cpu", n_jobs=2).fit)(cloud(seed)) for seed in range(4))
    assert_array_equal([model.labels_ for model in joblib.Parallel(2)(jobs)], expected)


@linux_only
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_fits_after_a_fork_in_the_middle_of_another_fit(expected):
    with ThreadPoolExecutor(1) as thread:
        running = thread.map(fit, [0] * 10)
        next(running)
        with multiprocessing.get_context("fork").Pool(2) as children:
            assert_array_equal(children.map_async(fit, range(4)).get(timeout=120), expected)
        assert_array_equal(list(running), [expected[0]] * 9)


@linux_only
@pytest.mark.parametrize("stage", ["index", "neighbours", pytest.param("hierarchy", marks=pytest.mark.slow)])
def test_ctrl_c_stops_a_fit_of_ten_million_points(stage):
    # The child reports processor time, which a busy machine does not stretch.
    program = f"""
        import signal, time
        from sdc_gpu._base.progress import Progress
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def announce(_, name, done=0):
            if name == {stage!r}:
                print(time.thread_time(), flush=True)
        Progress.stage = announce
        try:
            SDC(backend="cpu", n_jobs=2).fit(rng.random((10_000_000, 3)))
        except KeyboardInterrupt:
            print(time.thread_time(), "interrupted")
    """
    with subprocess.Popen(python(program), stdout=subprocess.PIPE, text=True) as child:
        began = float(child.stdout.readline())
        time.sleep(0.1)
        child.send_signal(signal.SIGINT)
        ended, outcome = child.stdout.read().split()[-2:]
    assert outcome == "interrupted"
    assert float(ended) - began < 1.5


@linux_only
def test_two_hundred_fits_leak_no_memory_and_no_threads():
    growth, threads = output_of("""
        import gc
        gc.disable()  # arrays and threads must go at once, not when a cycle is collected
        X, process, readings = rng.normal(size=(20_000, 3)), psutil.Process(), []
        for fits in (20, 200):
            for _ in range(fits):
                SDC(backend="cpu", n_jobs=2).fit(X)
            readings.append((process.memory_info().rss, process.num_threads()))
        print(*np.subtract(readings[1], readings[0]))
    """)
    assert int(growth) < 200 * 20_000  # less than a byte per point and fit
    assert int(threads) == 0


@linux_only
@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_memory_cap_raises_memory_error_and_the_process_carries_on(backend):
    outcomes = output_of(f"""
        import resource
        X, model = rng.random((2_000_000, 3)), SDC(backend={backend!r}, n_jobs=2)
        expected = model.fit_predict(X[:5000])
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        for megabytes in (1, 30, 60, 100):
            resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + megabytes * 2**20, hard))
            try:
                model.fit(X)
            except MemoryError:
                print("MemoryError")
            resource.setrlimit(resource.RLIMIT_AS, (hard, hard))
        print((model.fit_predict(X[:5000]) == expected).all())
    """)
    assert outcomes == ["MemoryError"] * 4 + ["True"]

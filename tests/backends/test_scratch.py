"""Scratch comes in a few blocks, which nothing pins, and a full device is an error that says what would do."""

import contextlib
import re
import sys
import threading
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import SDC, RobustSDC, core_clusters
from sdc_gpu._backends import choose_backend, gpu
from sdc_gpu._backends.scratch import keep, scratch

X = np.random.default_rng(0).random((12_000, 3))
MOST_BLOCKS = 70


@contextlib.contextmanager
def device_scratch():
    with scratch():
        choose_backend("cuda", 1)
        yield


def test_live_arrays_never_overlap_and_gaps_are_reused(cupy, softgpu):
    random, live, most = np.random.default_rng(0), [], 0
    with softgpu.measure() as usage, device_scratch():
        for size in (2 ** random.uniform(0, 18, 1000)).astype(int).tolist():
            live.append(cupy.empty(size, np.uint8))
            spans = np.array(sorted((array.data.ptr, array.data.ptr + array.size) for array in live))
            assert (spans[1:, 0] >= spans[:-1, 1]).all()
            softgpu.check_buffer(live[-1].data.ptr, size)
            most = max(most, sum(array.size for array in live))
            if len(live) > 60:
                del live[random.integers(len(live))]
    assert usage.allocations < 100
    assert usage.peak_bytes < 1.5 * most
    live.clear()
    assert usage.held_bytes == 0


class Pair(NamedTuple):
    first: object
    second: object


def test_what_is_kept_is_whole_and_pins_nothing_else(cupy, softgpu):
    with softgpu.measure() as usage, device_scratch():
        cupy.empty(2**20, np.uint8)
        array, model = cupy.asarray(np.arange(64)), SDC()
        model.anything = [array, {"again": Pair(array, "text")}]
        (model,) = keep((model,))
        del array
    assert model.anything[1]["again"].first is model.anything[0]
    assert model.anything[0].get().tolist() == list(range(64))
    assert usage.held_bytes == 512


@pytest.mark.parametrize("estimator", [SDC, RobustSDC])
def test_a_model_takes_a_few_blocks_and_keeps_only_its_own_arrays(cupy, softgpu, estimator):
    rows = cupy.asarray(X)
    with softgpu.measure() as usage:
        model = estimator(backend="cuda").fit(rows)
    assert usage.allocations < MOST_BLOCKS
    assert usage.held_bytes < 60 * len(X)
    for most_held in (60, 5):  # the first prediction leaves its index with the model
        with softgpu.measure() as usage:
            labels = model.predict(rows)
        assert usage.allocations < MOST_BLOCKS
        assert usage.held_bytes < most_held * len(X)
    assert_array_equal(labels.get(), model.labels_.get())


def test_a_function_leaves_only_its_labels(cupy, softgpu):
    rows = cupy.asarray(X)
    with softgpu.measure() as usage:
        labels = core_clusters(rows, backend="cuda")
    assert usage.allocations < MOST_BLOCKS
    assert usage.held_bytes < 1.2 * labels.nbytes


def test_other_threads_and_streams_keep_their_allocator(cupy, softgpu):
    before, seen = cupy.cuda.get_allocator(), []
    with softgpu.measure() as usage, device_scratch(), cupy.cuda.Stream():
        cupy.empty(512, np.uint8)
        thread = threading.Thread(target=lambda: seen.append(cupy.cuda.get_allocator()))
        thread.start()
        thread.join()
    assert usage.peak_bytes == 512
    assert seen == [before] == [cupy.cuda.get_allocator()]


def test_cuml_may_set_the_allocator_when_a_fit_imports_it(cupy, tmp_path, monkeypatch):
    from sdc_gpu._engines.cuml import load_cuml

    (tmp_path / "cuml.py").write_text("import cupy\ncupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "cuml", None)  # so that the end of the test removes ours
    del sys.modules["cuml"]
    with device_scratch():
        assert load_cuml(choose_backend("cuda", 1)).cupy is cupy


@pytest.mark.parametrize("is_last_step", [False, True])
def test_a_sort_that_swallows_its_lack_of_memory_is_an_error(cupy, monkeypatch, is_last_step):
    def sort_like_old_cupy(*_):
        with contextlib.suppress(MemoryError):
            cupy.cuda.alloc(2**45)

    def sort_only():
        with device_scratch():
            cupy.zeros(9).sort()

    for name in ("sort", "argsort", "lexsort"):
        monkeypatch.setattr(cupy.cuda.thrust, name, sort_like_old_cupy)
    with pytest.raises(MemoryError, match=r"(?i)out of memory"):
        sort_only() if is_last_step else SDC(backend="cuda").fit(X)


@pytest.mark.parametrize(
    ("columns", "n_neighbors", "knn"),
    [(1, 7, "auto"), (3, 7, "auto"), (3, 16, "tree"), (12, 7, "tree"), (3, 7, "faiss")],
)
def test_a_full_device_says_how_much_would_do(softgpu, faiss_gpu, columns, n_neighbors, knn):
    rows = np.random.default_rng(0).random((3000, columns))
    model = SDC(backend="cuda", n_neighbors=n_neighbors, knn=knn)
    softgpu.leave_free(50 * len(rows))
    with pytest.raises(MemoryError, match=r"3,000 rows .* managed memory .* backend='cpu'") as caught:
        model.fit(rows)
    needed = int(re.search(r"need about ([\d,]+) bytes", str(caught.value))[1].replace(",", ""))
    softgpu.leave_free(needed)
    with softgpu.measure() as usage:
        model.fit(rows)
    assert knn == "faiss" or needed < 3 * usage.peak_bytes


def test_the_estimate_counts_the_stacks_of_long_lists(softgpu):
    resident_threads = 2048
    assert gpu.bytes_needed(1, 3, 200) > 12 * 1024 * resident_threads > 1000 * gpu.bytes_needed(1, 3, 7)

"""Every engine gives the tree's labels, and `auto` chooses as documented."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import SDC
from sdc_gpu._base.progress import Progress
from sdc_gpu._engines import FEWEST_POINTS, WIDE_COLUMNS, CertifiedSearch, faiss
from sdc_gpu._engines.cuml import CumlProposer
from sdc_gpu._fit.index import index_points
from tests.clouds import lattice, random_cloud, random_parameters

random = np.random.default_rng(0)
CLOUDS = {
    "utm": np.round(random.normal(size=(1500, 3)) * [30, 30, 1], 2) + np.array([512_000, 5_403_000, 300]),
    "lattice": np.vstack([lattice(30, 30), lattice(25, 25) / 2 + [30, 0]]),
    "64 columns": random.normal(size=(700, 64)) + 3 * random.integers(4, size=(700, 1)),
}


def assert_like_the_tree(X, backend, knn, **parameters):
    parameters = {"assign_noise": True, **parameters}
    expected, model = SDC(backend="cpu", knn="tree", **parameters), SDC(backend=backend, knn=knn, **parameters)
    assert_array_equal(model.fit_predict(X), expected.fit_predict(X))
    assert_array_equal(model.hierarchy_, expected.hierarchy_)
    queries = np.vstack([X[::9] + 0.25, X[:2] * 1e12, X[:2] * 1e200])
    assert_array_equal(model.predict(queries), expected.predict(queries))


def use_index(monkeypatch, index):
    monkeypatch.setattr(faiss, "IVF_FEWEST_POINTS", 0 if index == "ivf" else np.inf)
    monkeypatch.setattr(faiss, "IVF_MOST_COLUMNS", 64)


@pytest.mark.parametrize("index", ["flat", "ivf"])
@pytest.mark.parametrize("cloud", CLOUDS)
def test_faiss_gives_the_labels_of_the_tree(place, cloud, index, monkeypatch):
    use_index(monkeypatch, index)
    assert_like_the_tree(CLOUDS[cloud], place, "faiss")


@pytest.mark.parametrize(("index", "rows"), [("flat", 12_000), ("ivf", 40_000)])
def test_faiss_gives_the_labels_of_the_tree_on_a_raw_utm_scan(data_dir, index, rows, monkeypatch):
    pytest.importorskip("faiss")
    use_index(monkeypatch, index)
    with np.load(data_dir / "expected" / "cloud-CSite2_orig-utm.npz") as case:
        assert_like_the_tree(case["points"][:rows], "cpu", "faiss")


@pytest.mark.parametrize("cloud", CLOUDS)
def test_cuml_gives_the_labels_of_the_tree(cupy, rapids, cloud):
    with rapids.cuml.using_output_type("numpy"), cupy.cuda.Stream(non_blocking=True):
        assert_like_the_tree(CLOUDS[cloud], "cuda", "cuml")


@pytest.mark.parametrize("seed", range(8))
def test_ties_and_small_groups_in_wide_data(place, seed):
    narrow = random_cloud(seed)
    X = np.tile(narrow, 24)[:, :24]
    assert_like_the_tree(X, place, "faiss", **{"intrinsic_dim": narrow.shape[1], **random_parameters(seed)})


@pytest.mark.parametrize("columns", [2, 20])
@pytest.mark.parametrize("rows", [1, 2, 7, 15])
def test_fewer_points_than_candidates(place, rows, columns):
    assert_like_the_tree(CLOUDS["64 columns"][:rows, :columns], place, "faiss", min_component_size=1)


def test_faiss_on_the_gpu_gets_no_host_copy(cupy, softgpu, faiss_gpu):
    X = cupy.asarray(random.random((faiss.IVF_FEWEST_POINTS, 2)))
    with softgpu.measure() as usage, cupy.cuda.Stream():
        index_points(X, "cuda", "faiss", None, Progress()).search.neighbours(6)
    assert softgpu.library_calls["GpuIndexIVFFlat.search_preassigned_c"]
    assert usage.bus_bytes < X.nbytes / 10


def test_a_search_of_many_lists_stays_within_the_scratch_of_faiss(softgpu, faiss_gpu, monkeypatch):
    monkeypatch.setattr(faiss, "FAISS_SCRATCH_BYTES", 2**22)  # the stand-in checks each search against it
    use_index(monkeypatch, "ivf")
    assert_like_the_tree(random.random((1500, 6)), "cuda", "faiss")


def chosen(rows, columns, backend):
    search = index_points(random.random((rows, columns)), backend, "auto", None, Progress()).search
    return search._library if isinstance(search, CertifiedSearch) else "tree"


def test_auto_takes_the_tree_for_narrow_or_small_data():
    assert chosen(FEWEST_POINTS, WIDE_COLUMNS["cpu"] - 1, "cpu") == "tree"
    assert chosen(FEWEST_POINTS - 1, 64, "cpu") == "tree"


def test_auto_takes_faiss_else_cuml_else_products_for_wide_data(faiss_gpu, rapids, monkeypatch):
    assert chosen(FEWEST_POINTS, WIDE_COLUMNS["cuda"], "cuda") is faiss.faiss_proposer
    monkeypatch.delattr(faiss_gpu, "StandardGpuResources")
    assert chosen(FEWEST_POINTS, WIDE_COLUMNS["cuda"], "cuda") is CumlProposer
    monkeypatch.setitem(sys.modules, "cuml", None)
    assert chosen(FEWEST_POINTS, WIDE_COLUMNS["cuda"], "cuda") is None


def test_an_engine_that_cannot_run_says_why(faiss_gpu, monkeypatch):
    X = CLOUDS["lattice"]
    with pytest.raises(RuntimeError, match="cuda backend only"):
        SDC(backend="cpu", knn="cuml").fit(X)
    monkeypatch.setattr(faiss_gpu, "get_num_gpus", lambda: 0)
    with pytest.raises(RuntimeError, match="sees no GPU"):
        SDC(backend="cuda", knn="faiss").fit(X)
    monkeypatch.delattr(faiss_gpu, "StandardGpuResources")
    with pytest.raises(RuntimeError, match="replace faiss-cpu by faiss-gpu"):
        SDC(backend="cuda", knn="faiss").fit(X)


@pytest.mark.parametrize(
    ("backend_name", "knn", "cure"),
    [("cpu", "faiss", "faiss-cpu"), ("cuda", "faiss", "cuda12"), ("cuda", "cuml", "rapids")],
)
def test_a_missing_library_is_named(cupy, no_libraries, backend_name, knn, cure):
    with pytest.raises(ImportError, match=cure):
        SDC(backend=backend_name, knn=knn).fit(CLOUDS["lattice"])


def test_an_abort_in_faiss_ends_only_the_trial(tmp_path, monkeypatch):
    (tmp_path / "faiss.py").write_text(
        "import os, sys\nprint('CUDA error 209', file=sys.stderr, flush=True)\nos.abort()"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert "CUDA error 209" in faiss._try_in_child.__wrapped__(0)

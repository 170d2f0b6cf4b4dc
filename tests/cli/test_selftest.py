import sys

import pytest

from sdc_gpu._backends.kernel import KernelBackend
from sdc_gpu._engines import faiss
from sdc_gpu.cli import _comparison


@pytest.fixture(autouse=True)
def smaller_clouds(monkeypatch):
    clouds = {name: X[:300] for name, X in _comparison._clouds().items()}
    monkeypatch.setattr(_comparison, "_clouds", lambda: clouds)


def test_every_engine_is_tried_on_the_gpu(run, softgpu, faiss_gpu, rapids):
    result = run("selftest --backend cuda")
    assert (result.status, result.out.splitlines()[-1]) == (0, "All 4 passed.")
    assert softgpu.library_calls["kneighbors"]
    assert softgpu.library_calls["GpuIndexFlatL2.search_c"]


def test_with_no_gpu_it_says_so_or_fails_on_request(run, monkeypatch):
    for name in ("cupy", "faiss"):
        monkeypatch.setitem(sys.modules, name, None)
    result = run("selftest")
    assert (result.status, result.out.splitlines()[-1]) == (0, "All 4 passed, none of them on a GPU.")
    assert run("selftest --backend cuda").status == 1


def test_wrong_labels_fail_it(run, monkeypatch):
    monkeypatch.setattr(KernelBackend, "density", lambda *arguments: arguments[-1].fill(1))
    result = run("selftest --backend cpu")
    assert result.status == 1
    assert " differ on " in result.out


def test_a_library_whose_proposals_are_nonsense_fails_it(run, monkeypatch):
    pytest.importorskip("faiss")
    propose = faiss.FlatProposer.propose
    monkeypatch.setattr(faiss.FlatProposer, "propose", lambda self, queries, *rest: propose(self, queries * 0, *rest))
    assert "most of the library's proposals were not" in run("selftest --backend cpu").out

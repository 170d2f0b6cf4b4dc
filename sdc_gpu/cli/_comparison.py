"""The checks behind `sdc-gpu selftest`."""

import pickle
import warnings
from typing import Any

import numpy as np

from .._backends import choose_backend
from .._base.containers import to_numpy
from .._base.progress import Progress
from .._base.typing import Floats
from .._base.warning import SuitabilityWarning
from .._engines import LIBRARIES, CertifiedSearch
from .._fit.index import index_points
from .._paper.estimator import SDC
from .._robust.estimator import RobustSDC
from ..datasets import make_nested_squares


def _clouds() -> dict[str, Floats]:
    random = np.random.default_rng(0)
    ground = random.normal(size=(12_000, 3)) * [40, 40, 2]
    scan = np.round(ground, 1) + np.array([500_000, 5_400_000, 300])
    return {
        "a lattice": make_nested_squares(4_000)[0],
        "a scan with repeated rows": np.vstack([scan, scan[:500]]),
        "a long chain": np.cumsum(1 + random.random((3_000, 1)) / 40, axis=0),
        "64 columns": random.normal(size=(2_000, 64)) + 3 * random.integers(3, size=(2_000, 1)),
    }


def _results(X: Any, backend: str, knn: str) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=SuitabilityWarning):  # the clouds are meant to be awkward
        model = SDC(backend=backend, knn=knn, assign_noise=True, output_type="input").fit(X)
    queries = X[::7] + 0.01
    return {
        "labels": to_numpy(model.labels_),
        "noise groups": to_numpy(model.noise_groups_),
        "hierarchies": model.hierarchy_,
        "predictions": to_numpy(model.predict(queries)),
        "predictions after pickling": to_numpy(pickle.loads(pickle.dumps(model)).predict(queries[:50])),
    }


class SelfTest:
    """Compares with the numpy backend's tree, which shares no kernel with the other backends."""

    def __init__(self) -> None:
        self._clouds = _clouds()
        self._expected = {name: _results(X, "numpy", "tree") for name, X in self._clouds.items()}
        self._expected_robust_labels = self._robust_labels("numpy")

    def _robust_labels(self, backend: str) -> Any:
        X = self._clouds["a lattice"]
        return RobustSDC(backend=backend, knn="tree", output_type="numpy").fit_predict(X)

    def find_fault(self, backend: str, knn: str) -> str | None:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", category=RuntimeWarning, module="sdc_gpu")
                xp = choose_backend(backend, None).xp
                if backend != "cuda":
                    return self._compare(xp, backend, knn)
                with xp.cuda.Stream(non_blocking=True):  # on which any work that strays to another stream would race
                    return self._compare(xp, backend, knn)
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    def _compare(self, xp: Any, backend: str, knn: str) -> str | None:
        for name, X in self._clouds.items():
            for what, values in _results(xp.asarray(X), backend, knn).items():
                if not np.array_equal(values, self._expected[name][what]):
                    return f"the {what} differ on {name}"
        if knn == "tree" and not np.array_equal(self._robust_labels(backend), self._expected_robust_labels):
            return "the labels of RobustSDC differ"
        if knn in LIBRARIES:  # the certificate would mend any nonsense, so the labels alone do not show that it works
            X = self._clouds["64 columns"]
            search = index_points(X, backend, knn, None, Progress()).search
            search.neighbours(6)
            if isinstance(search, CertifiedSearch) and search.unsettled[0] > len(X) // 2:
                return "the labels are right, but most of the library's proposals were not"
        return None

"""The warning that SDC is the wrong tool."""

import json

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from sdc_gpu import SDC, RobustSDC, SuitabilityWarning, datasets, io, segment_image

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def blobs(n_blobs, size, columns):
    truth = np.repeat(np.arange(n_blobs), size)
    return np.random.default_rng(0).normal(size=(len(truth), columns)) + 20 * truth[:, None], truth


def rounded():
    points, truth = blobs(2, 3000, 2)
    return np.round(2 * (points - 15 * truth[:, None] * [1, 4 / 3])), truth


WRONG = {
    "topics": (blobs(10, 40, 384), r"\d\d% of the points to be noise.*384 dimensions"),
    "blobs": (blobs(3, 300, 10), r"\d\d% of the points to be noise.*10 dimensions"),
    "bursts": (blobs(3, 300, 1), "small clusters in one dimension"),
    "rounded": (rounded(), "one cluster. Most rows repeat"),
    "three places": ((np.repeat(np.eye(3, 2), 200, axis=0), np.repeat(range(3), 200)), "only noise.* 3 of the 600"),
}


@pytest.mark.parametrize(
    ("case", "backend"),
    [
        *((case, backend) for case in WRONG for backend in ("cpu", "numpy")),
        pytest.param("rounded", "cuda", marks=pytest.mark.gpu),
    ],
)
def test_one_warning_names_the_cause_and_the_cure(case, backend):
    (points, _), cause = WRONG[case]
    with pytest.warns(SuitabilityWarning, match=f"{cause}.*RobustSDC") as caught:
        SDC(backend=backend).fit_predict(points)
    assert [warning.filename for warning in caught if warning.category is SuitabilityWarning] == [__file__]


@pytest.mark.parametrize("case", WRONG)
def test_the_cure_works(case):
    points, truth = WRONG[case][0]
    assert adjusted_rand_score(truth, RobustSDC().fit_predict(points)) > 0.85


def test_as_an_error_it_leaves_the_previous_fit():
    model = SDC().fit(blobs(2, 50, 2)[0])
    with pytest.raises(SuitabilityWarning):
        model.fit(WRONG["blobs"][0][0])
    assert (len(model.labels_), model.n_features_in_) == (100, 2)


RIGHT = {
    "the demo": datasets.make_combination(5000)[0],
    "outliers": datasets.make_rings(1000, outliers=0.3, random_state=0)[0],
    "a lattice in five dimensions": datasets.make_nested_squares(2000, n_features=5)[0],
    "even runs in one": (np.arange(30) + 100 * np.arange(12)[:, None]).reshape(-1, 1),
    "clusters in five copies": np.repeat(blobs(3, 100, 2)[0], 5, axis=0),
    "a few rows": np.eye(6, 10),
}


@pytest.mark.parametrize("case", RIGHT)
def test_it_is_quiet_where_the_method_suits(case):
    assert len(SDC().fit_predict(RIGHT[case])) == len(RIGHT[case])


def test_it_is_quiet_on_a_grainy_image():
    grain = np.random.default_rng(0).random((30, 30, 3))
    assert (segment_image(grain, noise_threshold=0.5) < 0).mean() > 0.2


def test_it_is_quiet_on_the_papers_sets(data_dir):
    paths = [path for kind in ("paper", "table1", "image") for path in data_dir.glob(f"expected/{kind}-*.npz")]
    assert len(paths) > 30
    for case in map(np.load, paths):
        SDC().fit(case["points"])
        SDC(**json.loads(str(case["params"]))).fit(case["points"])


@pytest.mark.slow
def test_it_is_quiet_on_real_scans(data_dir):
    paths = list((data_dir / "clouds").iterdir())
    assert paths
    for path in paths:
        SDC().fit(io.read(path).points)

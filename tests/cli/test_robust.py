import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.robust_scenes import target
from sdc_gpu import RobustSDC

POINTS = target(5_000, np.random.default_rng(0))[0]


def test_the_robust_method_gets_its_flags(run):
    np.save("in.npy", POINTS)
    result = run("cluster in.npy -o out.npy --method robust --sensitivity 3 --min-cluster-size 40 --json")
    assert json.loads(result.out)["method"] == "robust"
    assert (np.load("out.npy") == RobustSDC(sensitivity=3, min_cluster_size=40).fit_predict(POINTS)).all()


@pytest.mark.parametrize(("level", "count"), [("2", 2), ("5", 5), ("auto", 3)])
def test_a_level_is_chosen_and_drawn(run, level, count):
    np.save("in.npy", POINTS)
    result = run(f"cluster in.npy -o out.npy --method robust --n-clusters {level} --plot-hierarchy tree.svg --json")
    assert (json.loads(result.out)["n_clusters"], result.err) == (count, "")
    assert (np.load("out.npy") == RobustSDC(n_clusters=count).fit_predict(POINTS)).all()
    assert "n_clusters" in Path("tree.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--n-clusters 2", "--n-clusters applies only to --method robust"),
        ("--sensitivity 2", "--sensitivity applies only to --method robust"),
        ("--method robust --eps 0.1", "--eps applies only to --method sdc"),
    ],
)
def test_a_flag_of_the_other_method_is_refused(run, flags, message):
    np.save("in.npy", POINTS)
    result = run(f"cluster in.npy -o out.npy {flags}")
    assert result.status != 0
    assert message in result.err

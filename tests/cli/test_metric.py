"""--metric, and the estimator's warnings as the command line shows them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

LATITUDE, LONGITUDE = np.mgrid[-10:10, -10:10].reshape(2, -1) * 0.001 + [[-17], [0.0005]]
TOWN = pd.DataFrame({"lon": LONGITUDE - 180 * np.sign(LONGITUDE), "lat": LATITUDE})


@pytest.fixture
def cluster(run):
    def cluster(table, flags=""):
        table.to_csv("in.csv", index=False)
        return run(f"cluster in.csv -o out.npy --backend cpu {flags}")

    return cluster


@pytest.mark.parametrize("method", ["sdc", "robust"])
def test_haversine_takes_degrees_in_columns_of_any_order(cluster, method):
    assert cluster(TOWN, f"--metric haversine --method {method}").err == ""
    assert_array_equal(np.load("out.npy"), 0)


def test_map_positions_with_no_metric_get_the_suggestion(cluster):
    assert "Pass --metric haversine" in cluster(TOWN).err
    assert np.load("out.npy").max() == 1
    assert cluster(TOWN, "--metric euclidean").err == ""
    assert cluster(TOWN.set_axis(["x", "y"], axis=1)).err == ""


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (TOWN, "--columns lon,lat", "latitude first: pass --columns lat,lon"),
        (TOWN.set_axis(["a", "b"], axis=1), "--columns a,b", "in degrees, but a row has (179.99"),
        (TOWN.assign(depth=1.0), "--columns lat,lon,depth", "takes 2 columns"),
        (TOWN, "--scale minmax", "would distort"),
    ],
)
def test_haversine_refuses_what_is_no_position(cluster, table, flags, message):
    result = cluster(table, f"--metric haversine {flags}")
    assert (result.status, message in result.err) == (1, True)


def test_cosine_compares_directions(cluster):
    around = np.column_stack([np.ones(400), LONGITUDE, LATITUDE + 17]) * np.tile([[1], [1000]], (200, 1))
    cluster(pd.DataFrame(np.vstack([around, -around[:300], [0, 0, 0]]), columns=list("xyz")), "--metric cosine")
    assert_array_equal(np.load("out.npy"), np.repeat([0, 1, -1], [400, 300, 1]))


def test_an_unknown_metric_gets_the_list(cluster):
    assert "'euclidean', 'cosine', 'haversine'" in cluster(TOWN, "--metric manhattan").err


def test_the_wrong_tool_is_one_line_that_names_the_flag(cluster):
    result = cluster(pd.DataFrame({"time": np.random.default_rng(0).normal(size=1000)}))
    assert (result.status, result.err.count("\n"), "--method robust" in result.err) == (0, 1, True)

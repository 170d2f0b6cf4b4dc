import numpy as np
import pandas as pd
import pytest

from sdc_gpu import io

POINTS = [[0, 0], [2, 0], [1, 3], [9, 9], [np.nan, 0], [5, 1], [9, 1], [7, 7]]
LABELS = [0, 0, 0, -1, -1, 1, 1, 4]
EXPECTED = pd.DataFrame(
    [[0, 3, 1, 1, 0, 0, 2, 3, 0.5], [1, 2, 7, 1, 5, 1, 9, 1, 0.5], [4, 1, 7, 7, 7, 7, 7, 7, np.nan]],
    columns=["cluster", "size", "centroid_x", "centroid_y", "min_x", "min_y", "max_x", "max_y", "density"],
)


@pytest.mark.parametrize("name", ["t.csv", "t.tsv", "t.parquet"])
def test_the_table_describes_each_cluster(tmp_path, name):
    io.write_cluster_table(tmp_path / name, io.cluster_table(POINTS, LABELS))
    read = {"t.csv": pd.read_csv, "t.tsv": pd.read_table, "t.parquet": pd.read_parquet}[name]
    pd.testing.assert_frame_equal(read(tmp_path / name), EXPECTED, check_dtype=False)


def test_only_noise_gives_an_empty_table():
    assert len(io.cluster_table([[1.0, 2.0]], [-1])) == 0


def test_centroids_keep_their_digits_far_from_the_origin():
    points = 2.0**52 + np.tile([[0.0], [2.0]], (500, 1))
    assert io.cluster_table(points, np.zeros(1000, int))["centroid_x"] == 2.0**52 + 1

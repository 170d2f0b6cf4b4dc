"""sdc-gpu cluster with --scheduler and --workers."""

import json
import socket
from pathlib import Path

import dask
import laspy
import numpy as np
import pandas as pd
import psutil
import pytest

from sdc_gpu.datasets import make_nested_squares
from tests.cli.conftest import run  # noqa: F401

POINTS = np.random.default_rng(0).permutation(make_nested_squares(1500)[0]) * [32, 64]


@pytest.fixture
def cluster(run):  # noqa: F811
    Path("tiles").mkdir()
    tiles = [pd.DataFrame(part, columns=["a", "b"]).assign(note="kept") for part in np.array_split(POINTS, 3)]
    tiles[0].loc[5, "a"] = np.nan
    tiles[1] = tiles[1][["b", "note", "a"]]
    for number, tile in enumerate([*tiles, tiles[0][5:6]]):
        tile.to_parquet(f"tiles/{number}.parquet")
    return lambda line: run(f"cluster {line}")


def test_a_scheduler_gives_the_files_and_the_summary_of_one_machine(cluster, client):
    line = "tiles/*.parquet -o {0}/ --table {0}.csv --scale minmax --eps 0.075 --json"
    alone = cluster(line.format("alone"))
    spread = cluster(f"{line.format('spread')} --plot spread.png --scheduler {client.scheduler.address}")
    assert spread.status == 0, spread.err
    assert spread.err.count("missing or non-finite") == 2
    for number in range(4):
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(f"{folder}/{number}.parquet") for folder in ("spread", "alone"))
        )
    pd.testing.assert_frame_equal(pd.read_csv("spread.csv"), pd.read_csv("alone.csv"), rtol=1e-12)
    found, expected = json.loads(spread.out), json.loads(alone.out)
    assert all(found[key] == expected[key] for key in ("n_points", "n_missing", "n_clusters", "n_noise", "columns"))
    assert found["n_clusters"] > 1
    assert Path("spread.png").stat().st_size


def test_map_positions_in_a_folder_of_parts_are_taken_in_degrees(run, client):  # noqa: F811
    Path("towns.parquet").mkdir()
    town = np.indices((15, 15)).reshape(2, -1).T / 64 + [10, 179.9]
    for number, part in enumerate((town[town[:, 1] <= 180], town[town[:, 1] > 180] - [0, 360])):
        pd.DataFrame(part, columns=["lat", "lon"]).to_parquet(f"towns.parquet/{number}.parquet")
    result = run(f"cluster towns.parquet -o out/ --metric haversine --eps 4 --scheduler {client.scheduler.address}")
    assert result.status == 0, result.err
    assert pd.read_parquet("out")["cluster"].tolist() == [0] * len(town)


def test_workers_label_laz_tiles_and_then_end(cluster):
    scan = laspy.create(point_format=6)
    scan.x, scan.y, scan.z = *POINTS.T, np.zeros(len(POINTS))
    scan[:700].write("a.laz")
    scan[700:].write("b.laz")
    before = set(psutil.Process().children())
    result = cluster("a.laz b.laz -o spread/ --eps 0.075 --workers 1")
    assert (result.status, result.err) == (0, "")
    assert [child for child in set(psutil.Process().children()) - before if "spawn_main" in str(child.cmdline())] == []
    cluster("a.laz b.laz -o alone/ --eps 0.075")
    for name in ("a.laz", "b.laz"):
        assert laspy.read(f"spread/{name}").points == laspy.read(f"alone/{name}").points


def test_a_bad_tile_gives_one_line_and_no_output(cluster, client):
    Path("tiles/2.parquet").write_bytes(b"PAR1 and no more")
    result = cluster(f"tiles/*.parquet -o out/ --scheduler {client.scheduler.address}")
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert "2.parquet" in result.err
    assert list(Path("out").iterdir()) == []


def test_a_scheduler_that_does_not_answer_gives_one_line(cluster):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        result = cluster(f"tiles/*.parquet -o out/ --scheduler 127.0.0.1:{deaf.getsockname()[1]}")
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert "connect" in result.err


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("-o all.parquet --workers 2", 1, "name a folder"),
        ("-o out/ --workers 2 --n-neighbors 1", 1, "n_neighbors"),
        ("-o out/ --workers 2 --method robust", 1, "one machine only"),
        ("-o out/ --workers 2 --n-clusters 3", 1, "--n-clusters belongs to --method robust"),
        ("-o out/ --workers 2 --objects", 1, "--objects"),
        ("-o out/ --workers 0", 2, "number from 1"),
        ("-o out/ --workers 2 --scheduler anywhere", 2, "not allowed"),
    ],
)
def test_wrong_flags_are_refused(cluster, flags, status, message):
    result = cluster(f"tiles/*.parquet {flags}")
    assert result.status == status
    assert message in result.err

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from sdc_gpu import SDC, datasets, io

POINTS = datasets.make_nested_squares(900, outliers=0.01)[0]


@pytest.fixture(autouse=True)
def frame(tmp_path):
    frame = pd.DataFrame({"X": POINTS[:, 0], "Y": POINTS[:, 1], "weight": np.arange(900) % 7, "name": "oak"})
    frame.to_csv(tmp_path / "in.csv", index=False)
    return frame


def test_one_command_gives_the_labelled_file_the_table_and_the_pictures(run, frame):
    result = run("cluster in.csv -o out.csv --table table.csv --plot a.png --plot-hierarchy b.png")
    labels = SDC().fit_predict(POINTS)
    assert (result.status, result.err) == (0, "")
    assert "using columns X, Y\n" in result.out
    assert f"{labels.max() + 1} clusters" in result.out
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), frame.assign(cluster=labels), check_dtype=False)
    assert_array_equal(pd.read_csv("table.csv")["size"], np.bincount(labels[labels >= 0]))
    for name in ("a.png", "b.png"):
        with Image.open(name) as picture:
            assert picture.width > 500


def test_json_is_all_that_is_printed_and_shows_the_parameters(run):
    facts = json.loads(run("cluster in.csv -o out.npy --json --eps 0.3 --assign-noise --backend numpy").out)
    labels = SDC(eps=0.3, assign_noise=True).fit_predict(POINTS)
    assert_array_equal(np.load("out.npy"), labels)
    assert (facts["n_points"], facts["n_clusters"], facts["n_noise"]) == (900, labels.max() + 1, 0)
    assert (facts["columns"], facts["backend"], facts["parameters"]["eps"]) == (["X", "Y"], "numpy", 0.3)


def test_progress_shows_on_a_terminal_unless_quiet(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    progress = run("cluster in.csv -o out.npy").err
    assert "Reading..." in progress
    assert "%" in progress
    quiet = run("cluster in.csv -o out.npy --quiet")
    assert quiet.out == quiet.err == ""


@pytest.mark.parametrize("unit", [2.0**-200, 2.0**20])
def test_minmax_makes_the_units_of_a_column_irrelevant(run, frame, unit):
    frame.assign(Y=frame.Y * unit).to_csv("stretched.csv", index=False)
    run("cluster in.csv -o a.npy --scale minmax")
    run("cluster stretched.csv -o b.npy --scale minmax")
    run("cluster stretched.csv -o c.npy")
    assert_array_equal(np.load("a.npy"), np.load("b.npy"))
    assert not np.array_equal(np.load("a.npy"), np.load("c.npy"))


def test_chosen_columns_are_clustered(run, frame):
    run("cluster in.csv -o out.npy --columns weight,x")
    assert_array_equal(np.load("out.npy"), SDC().fit_predict(frame[["weight", "X"]]))


def test_tiles_are_clustered_as_one_cloud_and_written_apart(run, frame):
    frame[:400].to_csv("tile1.csv", index=False)
    frame[400:].to_parquet("tile2.parquet", index=False)
    assert run("cluster tile* -o labelled/").status == 0
    written = io.read(["labelled/tile1.csv", "labelled/tile2.parquet"])
    assert_array_equal(written["cluster"], SDC().fit_predict(POINTS))


def test_rows_with_missing_coordinates_are_counted_and_get_minus_one(run):
    np.save("holes.npy", np.insert(POINTS, [0, 500], [[np.nan, 0], [0, np.inf]], axis=0))
    result = run("cluster holes.npy -o out.npy --assign-noise")
    assert "warning: holes.npy: 2 of 902 rows" in result.err
    assert_array_equal(np.load("out.npy"), np.insert(SDC(assign_noise=True).fit_predict(POINTS), [0, 500], -1))


def test_much_noise_brings_a_hint_that_helps(run):
    rings = np.geomspace(1, 1000, 100)[:, None] * np.exp(2j * np.pi * np.arange(90) / 90)
    np.save("station.npy", np.column_stack([rings.real.ravel(), rings.imag.ravel()]))
    assert "try --noise-threshold 0" in run("cluster station.npy -o out.npy").out
    assert "try" not in run("cluster station.npy -o out.npy --noise-threshold 0").out
    assert np.load("out.npy").min() == 0


def test_an_input_is_replaced_when_asked(run):
    assert run("cluster in.csv -o in.csv --overwrite").status == 0
    assert "cluster" in pd.read_csv("in.csv")


def test_control_codes_in_a_file_do_not_reach_the_terminal(run):
    Path("codes.csv").write_text("a\x1b[2J,b\n1,2\n3,4\n")
    assert r"columns a\x1b[2J, b" in run("cluster codes.csv -o out.npy").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in.csv absent.laz -o out.csv", "absent.laz: "),
        (". -o out.csv", "is a folder"),
        ("in.csv -o absent/out.csv", "folder does not exist"),
        ("in.csv -o out.bin", "must end in"),
        ("in.csv -o in.csv", "is also an input"),
        ("in.csv -o ./", "is also an input"),
        ("in.csv -o out.csv --table in.csv", "is also an input"),
        ("in.csv -o out.csv --table out.csv", "two outputs"),
        ("in.csv -o out.csv --table table.xlsx", "must end in"),
        ("in.csv -o out.csv --plot absent/a.png", "folder does not exist"),
        ("in.csv -o out.csv --plot a.gif", "must end in"),
        ("in.csv -o out.ply", "would lose 'name'"),
        ("in.csv -o out.csv --columns x,name", "'oak' in data row 1"),
        ("in.csv -o out.csv --encoding klingon", "unknown encoding"),
        ("in.csv -o out.csv --n-neighbors 1", "n_neighbors"),
        ("in.csv -o out.csv --n-neighbors 1000000", "n_neighbors"),
        ("in.csv -o out.csv --eps wide", "--eps"),
        ("in.csv -o out.csv --backend abacus", "backend"),
        ("in.csv", "--output"),
    ],
)
def test_a_fault_gives_one_line_before_the_long_work(run, monkeypatch, arguments, message):
    monkeypatch.setattr(SDC, "fit_predict", lambda *_: pytest.fail("the clustering began"))
    before = Path("in.csv").read_bytes()
    result = run(f"cluster {arguments}")
    assert (result.status in (1, 2), result.out, result.err.count("\n")) == (True, "", 1)
    assert message in result.err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"in.csv": before}


@pytest.mark.parametrize(
    ("fault", "status", "message"), [(KeyboardInterrupt, 130, "interrupted"), (MemoryError, 1, "out of memory")]
)
def test_a_stopped_fit_gives_one_line_and_no_file(run, monkeypatch, fault, status, message):
    def stop(*_):
        raise fault

    monkeypatch.setattr(SDC, "fit_predict", stop)
    result = run("cluster in.csv -o out.csv")
    assert (result.status, result.err) == (status, f"sdc-gpu: error: {message}\n")
    assert not Path("out.csv").exists()


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "'plot' extra" in run("cluster in.csv -o out.csv --plot a.png").err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("source", "flags", "expected"),
    [
        ("paper/points/SDD.csv", "", "paper-SDD"),
        ("paper/points/SDD.csv", "--scale minmax --assign-noise", "table1-SDD"),
        ("clouds/lone-star.laz", "", "cloud-lone-star"),
    ],
)
def test_real_files_give_the_reference_labels(run, data_dir, source, flags, expected):
    assert run(f"cluster -o out.npy {flags}", data_dir / source).status == 0
    assert_array_equal(np.load("out.npy"), np.load(data_dir / "expected" / f"{expected}.npz")["labels"])


def test_every_sample_of_a_format_clusters(run, data_dir):
    statuses = {run(f"cluster -o out{path.suffix}", path).status for path in (data_dir / "formats").iterdir()}
    assert statuses == {0}

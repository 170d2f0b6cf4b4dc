import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import io
from sdc_gpu._base.limits import MAX_COLUMNS, MAX_ROWS
from tests.io.samples import LABELS, N_ROWS, POINTS, RECORDS, WRITERS, sample


def test_tiles_of_any_formats_make_one_cloud_in_order(tmp_path):
    (tmp_path / "b.csv").write_text("intensity,z,y,x\n7,3,2,1\n")
    cloud = io.read([sample(tmp_path, "binary.pcd"), tmp_path / "b.csv"])
    assert_array_equal(cloud.points, [*POINTS, [1, 2, 3]])
    assert [len(tile) for tile in cloud.split()] == [N_ROWS, 1]
    for name in ("out.csv", "out.ply", "out.parquet"):
        io.write(tmp_path / name, cloud, [*LABELS, 9])
        assert_array_equal(io.read(tmp_path / name)["intensity"], [*RECORDS["intensity"], 7])
        assert_array_equal(io.read(tmp_path / name)["cluster"], [*LABELS, 9])


def test_columns_of_further_tiles_are_matched_by_name(tmp_path):
    for name, content in {"a.csv": "u,v\n1,2\n", "b.csv": "V,U\n4,3\n", "c.csv": "u,w\n5,6\n"}.items():
        (tmp_path / name).write_text(content)
    assert io.read([tmp_path / "a.csv", tmp_path / "b.csv"]).points.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match=r"c\.csv: has the coordinates u, w"):
        io.read([tmp_path / "a.csv", tmp_path / "c.csv"])


def test_tiles_with_different_fields_are_not_merged(tmp_path):
    cloud = io.read([sample(tmp_path, "a.csv"), sample(tmp_path, "a.las")])
    with pytest.raises(ValueError, match=r"only one of.*has the field"):
        io.write(tmp_path / "out.csv", cloud, np.tile(LABELS, 2))


@pytest.mark.parametrize("columns", [["z", "x"], ["Z", "X"], ["3", "1"], [2, 0]])
def test_columns_are_chosen_by_name_or_position(tmp_path, columns):
    assert_array_equal(io.read(sample(tmp_path, "little.ply"), columns=columns).points, POINTS[:, [2, 0]])


@pytest.mark.parametrize(
    ("columns", "message"), [(["w"], "its columns are x, y, z"), (["x", "X"], "twice"), ([], "no")]
)
def test_a_bad_choice_of_columns_is_explained(tmp_path, columns, message):
    with pytest.raises(ValueError, match=message):
        io.read(sample(tmp_path, "little.ply"), columns=columns)


@pytest.mark.parametrize("array", [np.arange(5), np.ones((4, 7), ">f4"), np.asfortranarray(POINTS)])
def test_npy_gives_all_its_columns(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert_array_equal(io.read(tmp_path / "a.npy").points, array.reshape(len(array), -1))


@pytest.mark.parametrize("array", [np.zeros((2, 2, 2)), np.array([{}]), np.array(["a"]), np.ones(2, complex), 1.0])
def test_npy_that_holds_no_points_is_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=r"shape|not real numbers"):
        io.read(tmp_path / "a.npy")


def test_too_many_columns_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((1, MAX_COLUMNS + 1), np.uint8))
    with pytest.raises(ValueError, match=f"limit of {MAX_COLUMNS:,}"):
        io.read(tmp_path / "a.npy")


@pytest.mark.filterwarnings("ignore:.*does not show its layout")
@pytest.mark.skipif(sys.platform == "win32", reason="needs sparse files")
def test_too_many_rows_are_refused_before_they_are_read(tmp_path):
    with open(tmp_path / "a.bin", "wb") as stream:
        stream.truncate(16 * (MAX_ROWS + 1))
    with pytest.raises(ValueError, match=f"limit of {MAX_ROWS:,}"):
        io.read(tmp_path / "a.bin")


@pytest.mark.parametrize(("name", "module"), [("a.las", "laspy"), ("a.csv", "pyarrow"), ("compressed.pcd", "lzf")])
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, name, module):
    path = sample(tmp_path, name)
    for loaded in [module, f"{module}.csv"]:
        monkeypatch.setitem(sys.modules, loaded, None)
    with pytest.raises(ImportError, match="'io' extra"):
        io.read(path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cloud_can_be_sent_to_another_process(tmp_path, name):
    cloud = pickle.loads(pickle.dumps(io.read(sample(tmp_path, name))))
    output = tmp_path / f"out-{name.replace('.bin', '.ply').replace('.npy', '.ply')}"
    io.write(output, cloud, LABELS)
    assert_array_equal(io.read(output)["intensity"], RECORDS["intensity"])

import warnings

import laspy
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sdc_gpu import io
from sdc_gpu.io._cloud import field_values
from sdc_gpu.io._output import prepare_output
from tests.io.samples import LABELS, N_ROWS, POINTS, RECORDS, WRITERS, sample

pytestmark = pytest.mark.filterwarnings("error")
ENDINGS = [".las", ".laz", ".ply", ".pcd", ".csv", ".tsv", ".xyz", ".parquet"]


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_points_and_fields(tmp_path, name):
    cloud = io.read(sample(tmp_path, name))
    assert_allclose(cloud.points, POINTS, rtol=0, atol=1e-12)
    assert_array_equal(cloud["intensity"], RECORDS["intensity"])
    assert [column.lower() for column in cloud.columns] == ["x", "y", "z"]


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_converts_to_every_other_with_all_its_fields(tmp_path, name):
    cloud = io.read(sample(tmp_path, name))
    for ending in ENDINGS:
        io.write(tmp_path / f"out{ending}", cloud, LABELS)
        written = io.read(tmp_path / f"out{ending}")
        assert_array_equal(written["cluster"], LABELS)
        assert_allclose(written.points, cloud.points, rtol=0, atol=1e-12 if ending.startswith(".la") else 0)
        for field in set(cloud.fields) - set(cloud.columns):
            assert_array_equal(written[field], cloud[field])


def test_npy_holds_the_labels_alone(tmp_path):
    io.write(tmp_path / "labels.npy", io.read(sample(tmp_path, "a.csv")), LABELS.astype(np.int64))
    assert_array_equal(np.load(tmp_path / "labels.npy"), LABELS, strict=True)


@pytest.mark.parametrize("name", ["a.laz", "ascii.ply", "big.ply", "compressed.pcd", "a.csv", "a.parquet"])
def test_labels_of_an_earlier_run_are_kept_under_another_name(tmp_path, name):
    path = sample(tmp_path, name)
    io.write(path, io.read(path), LABELS, overwrite=True)
    with pytest.warns(UserWarning, match="kept as 'cluster_previous'"):
        io.write(path, io.read(path), LABELS + 1, overwrite=True)
    assert_array_equal(io.read(path)["cluster_previous"], LABELS)
    assert_array_equal(io.read(path)["cluster"], LABELS + 1)


@pytest.mark.parametrize("ending", [".csv", ".xyz", ".ply", ".pcd", ".parquet"])
def test_rows_with_missing_coordinates_keep_their_place(tmp_path, ending):
    (tmp_path / "in.csv").write_text("x,y,w\n1.5,2,7\n,3,8\n4,inf,9\n5,6,10\n")
    with pytest.warns(UserWarning, match="2 of 4 rows have missing"):
        cloud = io.read(tmp_path / "in.csv")
    io.write(tmp_path / f"out{ending}", cloud, [0, 1])
    with pytest.warns(UserWarning, match="2 of 4"):
        written = io.read(tmp_path / f"out{ending}")
    assert (written["cluster"].tolist(), written["w"].tolist()) == ([0, -1, -1, 1], [7, 8, 9, 10])


def test_parquet_keeps_types_and_the_pandas_index(tmp_path):
    frame = pd.DataFrame({"a": [1.5, 2.5], "b": np.float32([3, 4])}, index=pd.Index([10, 30], name="id"))
    frame = frame.assign(kind=pd.Categorical(["u", "v"]), when=pd.Timestamp("2024-05-06", tz="UTC"), tags=[[1], []])
    frame.to_parquet(tmp_path / "in.parquet")
    cloud = io.read(tmp_path / "in.parquet")
    assert cloud.columns == ("a", "b")
    io.write(tmp_path / "out.parquet", cloud, [1, 0])
    expected = pd.read_parquet(tmp_path / "in.parquet").assign(cluster=np.int32([1, 0]))
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), expected)
    with pytest.raises(ValueError, match="cannot hold 'tags'"):
        io.write(tmp_path / "out.csv", cloud, [1, 0])


@pytest.mark.parametrize("ending", [".ply", ".pcd", ".las"])
def test_a_format_that_would_lose_text_is_refused(tmp_path, ending):
    (tmp_path / "in.csv").write_text("x,y,name\n1,2,oak\n")
    with pytest.raises(ValueError, match="would lose 'name'"):
        io.write(tmp_path / f"out{ending}", io.read(tmp_path / "in.csv"), [0])
    assert not (tmp_path / f"out{ending}").exists()


@pytest.mark.parametrize("labels", [LABELS[1:], LABELS * 0.5, LABELS[:, None], np.full(N_ROWS, 2**40)])
def test_wrong_labels_are_refused(tmp_path, labels):
    with pytest.raises(ValueError, match="labels"):
        io.write(tmp_path / "out.csv", io.read(sample(tmp_path, "a.npy")), labels)


def test_real_files_round_trip_unchanged(data_dir, tmp_path):
    paths = [*(data_dir / "formats").iterdir(), *(data_dir / "clouds").iterdir()]
    assert paths
    for path in paths:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*missing or non-finite")
            cloud = io.read(path)
            labels = np.arange(len(cloud)) % 5 - 1
            io.write(tmp_path / path.name, cloud, labels)
            written = io.read(tmp_path / path.name)
        assert written.fields == (*cloud.fields, "cluster")
        assert_array_equal(written["cluster"], labels)
        for field in cloud.fields:
            assert_array_equal(written[field], cloud[field], strict=True)
        if path.suffix in (".las", ".laz"):
            assert describe(tmp_path / path.name) == describe(path)


def describe(path):
    with laspy.open(path) as reader:
        header = reader.header
    records = [
        vlr for vlr in [*header.vlrs, *(header.evlrs or [])] if vlr.user_id not in ("LASF_Spec", "laszip encoded")
    ]
    return [*header.scales, *header.offsets, header.version, *(vlr.record_data_bytes() for vlr in records)]


def test_real_scans_give_the_reference_points(data_dir):
    for path in (data_dir / "clouds").iterdir():
        assert_array_equal(io.read(path).points, np.load(data_dir / "expected" / f"cloud-{path.stem}.npz")["points"])


@pytest.mark.parametrize("name", WRITERS)
def test_further_fields_are_written_and_their_namesakes_kept(tmp_path, name):
    source = sample(tmp_path, name)
    path = tmp_path / f"out{source.suffix.replace('.npy', '.las').replace('.bin', '.pcd')}"
    extra = {"ground": np.uint8}
    prepare_output(path, io.read(source), extra=extra)(LABELS, {"ground": LABELS > 1})
    with pytest.warns(UserWarning, match="kept as '(cluster|ground)_previous'") as caught:
        prepare_output(path, io.read(path), overwrite=True, extra=extra)(LABELS, {"ground": LABELS < 0})
    assert len(caught) == 2
    written = io.read(path)
    assert_array_equal(field_values(written, "Ground"), LABELS < 0)
    assert_array_equal(written["ground_previous"], LABELS > 1)
    assert_array_equal(written["cluster"], LABELS)


@pytest.mark.parametrize("index", [pd.Index(["u", "v"], name="sample"), pd.RangeIndex(5, 7, name="sample")])
def test_the_pandas_index_survives_a_second_run_and_a_merge(tmp_path, index):
    frame, path = pd.DataFrame({"x": [1.5, 2.5], "y": [3.5, 4.5]}, index), tmp_path / "a.parquet"
    frame.to_parquet(path)
    io.write(path, io.read(path), [0, 1], overwrite=True)
    with pytest.warns(UserWarning, match="kept as"):
        io.write(path, io.read([path, path]), [2, 3, 4, 5], overwrite=True)
    expected = pd.concat([frame, frame]).assign(cluster_previous=np.int32([0, 1, 0, 1]), cluster=np.int32([2, 3, 4, 5]))
    pd.testing.assert_frame_equal(pd.read_parquet(path), expected)

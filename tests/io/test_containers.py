"""Compressed files, folders of parts, named arrays and the scans of a survey."""

import bz2
import gzip
import lzma
import tempfile
import warnings
import zipfile

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sdc_gpu import io
from sdc_gpu._base.limits import MAX_COLUMNS, MAX_ROWS
from tests.io.samples import LABELS, N_ROWS, POINTS, RECORDS, sample

pytestmark = pytest.mark.filterwarnings("error")
PACKERS = {
    ".gz": gzip.compress,
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
    ".zst": lambda content: pa.compress(content, "zstd", asbytes=True),
}


def save_arrays(path, arrays):
    if path.suffix == ".npz":
        np.savez_compressed(path, **arrays)
    else:
        with h5py.File(path, "w") as root:
            root.update(arrays)
    return path


@pytest.mark.parametrize("ending", PACKERS)
def test_any_format_is_read_compressed_and_leaves_no_file_behind(tmp_path, monkeypatch, ending):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    for name in ("a.csv", "a.las", "big.ply", "a.bin", "a.npy", "a.parquet"):
        packed, path = PACKERS[ending](sample(tmp_path, name).read_bytes()), tmp_path / (name + ending)
        path.write_bytes(packed)
        assert_allclose(io.read(path).points, POINTS)
        path.write_bytes(packed[:-20])
        with pytest.raises(ValueError, match=f"{name}{ending}: is truncated"):
            io.read(path)
    assert not list((tmp_path / "scratch").iterdir())


def test_the_content_tells_whether_a_file_is_compressed(tmp_path):
    content = sample(tmp_path, "a.csv").read_bytes()
    for name, stored in {"b.csv": gzip.compress(content), "b.csv.gz": content, "b.gz": gzip.compress(content)}.items():
        (tmp_path / name).write_bytes(stored)
        assert_array_equal(io.read(tmp_path / name).points, POINTS)


def test_a_zip_gives_its_only_cloud_or_asks(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(sample(tmp_path, "big.ply"), "site/scan.ply")
        archive.writestr("README.txt", "1 2 3")
    assert_array_equal(io.read(tmp_path / "a.zip").points, POINTS)
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.xyz", "1 2 3")
    with pytest.raises(ValueError, match=r"site/scan\.ply, b\.xyz.*--dataset"):
        io.read(tmp_path / "a.zip")
    assert io.read(tmp_path / "a.zip", dataset="b.xyz").points.tolist() == [[1, 2, 3]]


def test_a_small_file_that_unpacks_past_the_limits_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("sdc_gpu.io._tile.MAX_UNPACKED_BYTES", 1 << 20)
    # Unpacking all of it would end at the damage, with another message.
    (tmp_path / "long.csv.bz2").write_bytes(bz2.compress(b"0\n" * 500_000) * 5000 + b"BZh91AY&SY")
    (tmp_path / "wide.csv.gz").write_bytes(gzip.compress(b"0," * 3 * MAX_COLUMNS))
    save_arrays(tmp_path / "zeros.npz", {"points": np.zeros((100_000, 3))})
    for name, shape in {"long.h5": (MAX_ROWS + 1, 3), "wide.h5": (9, MAX_COLUMNS + 1), "big.h5": (10**9, 3)}.items():
        with h5py.File(tmp_path / name, "w") as root:
            root.create_dataset("points", shape, "f4", chunks=True)
    monkeypatch.setattr("sdc_gpu.io._tile.MAX_UNPACKED_RATIO", 10)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="the limit of"):
            io.read(path)


@pytest.mark.parametrize("name", ["a.npz", "a.h5"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"anything": POINTS, "intensity": RECORDS["intensity"], "y": LABELS, "version": np.arange(2)},
        {"scan/colours": POINTS + 1, "scan/points": POINTS, "scan/intensity": RECORDS["intensity"]},
        {"locs": RECORDS, "drift": np.ones((4, 2))},
        {f"stars/{field}": RECORDS[field] for field in RECORDS.dtype.names},
    ],
)
def test_the_points_are_found_among_named_arrays_and_keep_their_fields(tmp_path, name, arrays):
    cloud = io.read(save_arrays(tmp_path / name, arrays))
    assert_array_equal(cloud.points, POINTS)
    assert "--dataset" in cloud.notes[0]
    io.write(tmp_path / "out.parquet", cloud, LABELS)
    assert_array_equal(io.read(tmp_path / "out.parquet")["intensity"], RECORDS["intensity"])


@pytest.mark.parametrize("name", ["a.npz", "a.hdf5"])
def test_a_choice_between_arrays_is_left_to_the_user(tmp_path, name):
    path = save_arrays(tmp_path / name, {"before": POINTS, "after": POINTS.T + 1})
    for dataset in (None, "during"):
        with pytest.raises(ValueError, match=r"before \(60, 3\)"):
            io.read(path, dataset=dataset)
    with pytest.warns(UserWarning, match="each of its columns is taken as a point"):
        assert_array_equal(io.read(path, dataset="after").points, POINTS + 1)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="damaged"):
        io.read(path)


def test_a_folder_of_parts_is_read_in_the_order_of_their_numbers(tmp_path):
    frame = pd.DataFrame(RECORDS)
    for part in range(12):
        folder = tmp_path / "set" / f"day={part // 6}" / "site=a%20b"
        folder.mkdir(parents=True, exist_ok=True)
        frame[5 * part : 5 * part + 5].to_parquet(folder / f"part.{part}.parquet")
    for name in ("_SUCCESS", ".part.0.parquet", "_metadata"):
        (tmp_path / "set" / name).write_text("no part")
    cloud = io.read(tmp_path / "set")
    assert_array_equal(cloud.points, POINTS)
    assert (cloud["day"].tolist(), set(cloud["site"])) == ([0] * 30 + [1] * 30, {"a b"})
    with pytest.raises(ValueError, match="also an input"):
        io.write(folder / "part.11.parquet", cloud, LABELS)
    with pytest.raises(ValueError, match="further part"):
        io.write(tmp_path / "set" / "out.parquet", cloud, LABELS)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_ptx_scans_are_moved_into_one_frame_without_their_empty_beams(tmp_path, ending):
    pose = "0 0 0\n1 0 0\n0 1 0\n0 0 1\n"
    turned = f"1\n2\n{pose}0 1 0 0\n-1 0 0 0\n0 0 1 0\n100 200 10 1\n0 0 0 0.5 0 0 0\n1 2 3 0.25 9 8 255\n"
    still = f"1\n1\n{pose}1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n4 5 6 0.75 1 2 3\n"
    (tmp_path / "a.ptx").write_bytes(f"{turned}\n{still}".replace("\n", ending).encode())
    with pytest.warns(UserWarning, match="skipped 1 of 3 beams"):
        cloud = io.read(tmp_path / "a.ptx")
    assert cloud.points.tolist() == [[98, 201, 13], [4, 5, 6]]
    assert [cloud[name].tolist() for name in ("scan", "row", "blue")] == [[0, 1], [1, 0], [255, 3]]
    (tmp_path / "a.ptx").write_text(turned.rsplit("1 2 3", 1)[0])
    with pytest.raises(ValueError, match="scan 1: is truncated"):
        io.read(tmp_path / "a.ptx")


def test_e57_scans_are_moved_into_one_frame_without_their_invalid_points(tmp_path):
    pye57 = pytest.importorskip("pye57")
    fields = {f"cartesian{axis}": values.copy() for axis, values in zip("XYZ", POINTS.T, strict=True)}
    fields |= {f"color{name}": np.arange(N_ROWS, dtype="u1") + 100 for name in ("Red", "Green", "Blue")}
    with pye57.E57(str(tmp_path / "a.e57"), "w") as file:
        file.write_scan_raw(fields)
        invalid = {"cartesianInvalidState": np.int8(np.arange(N_ROWS) < 2)}
        file.write_scan_raw(fields | invalid, rotation=np.sqrt([0.5, 0, 0, 0.5]), translation=np.array([5e6, 0, 1]))
    with pytest.warns(UserWarning, match="skipped 2 of 120"):
        cloud = io.read(tmp_path / "a.e57")
    assert_allclose(cloud.points, [*POINTS, *POINTS[2:, [1, 0, 2]] * [-1, 1, 1] + [5e6, 0, 1]], rtol=0, atol=1e-8)
    assert_array_equal(cloud["red"], np.r_[fields["colorRed"], fields["colorRed"][2:]], strict=True)
    (tmp_path / "a.e57").write_bytes((tmp_path / "a.e57").read_bytes()[:-1024])
    with pytest.raises(ValueError, match="damaged"):
        io.read(tmp_path / "a.e57")


def test_a_spherical_e57_scan_with_deep_colour(tmp_path):
    pye57 = pytest.importorskip("pye57")
    library = pye57.libe57
    fields = {"sphericalRange": 2.0, "sphericalAzimuth": np.pi / 2, "sphericalElevation": np.pi / 6, "colorRed": 4e4}
    arrays = {name: np.array([value]) for name, value in fields.items()}
    with pye57.E57(str(tmp_path / "a.e57"), "w") as file:
        image, buffers = file.image_file, library.VectorSourceDestBuffer()
        scan, prototype = library.StructureNode(image), library.StructureNode(image)
        for name, values in arrays.items():
            prototype.set(
                name, library.IntegerNode(image, 0, 0, 65535) if "Red" in name else library.FloatNode(image, 0.0)
            )
            buffers.append(library.SourceDestBuffer(image, name, values, 1, True, True))
        points = library.CompressedVectorNode(image, prototype, library.VectorNode(image, True))
        scan.set("points", points)
        file.data3d.append(scan)
        writer = points.writer(buffers)
        writer.write(1)
        writer.close()
    cloud = io.read(tmp_path / "a.e57")
    assert_allclose(cloud.points, [[0, np.sqrt(3), 1]], atol=1e-12)
    assert cloud["red"].tolist() == [40000]


def test_the_awkward_files_give_their_points(data_dir):
    for name, points in np.load(data_dir / "cases" / "expected.npz").items():
        with warnings.catch_warnings(action="ignore"):
            assert_allclose(io.read(data_dir / "cases" / name).points, points, rtol=0, atol=1e-6, err_msg=name)
    with pytest.raises(ValueError, match="damaged"):
        io.read(data_dir / "cases" / "count-too-high.laz")

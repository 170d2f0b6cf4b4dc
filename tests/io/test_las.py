import struct

import laspy
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sdc_gpu import io
from tests.io.samples import LABELS, N_ROWS, POINTS, RECORDS, WKT, las, sample


def relabel(folder, *inputs, labels=LABELS):
    io.write(folder / "out.laz", io.read(inputs), labels)
    return laspy.read(folder / "out.laz")


def test_records_scale_offset_and_crs_are_kept(tmp_path):
    written, original = relabel(tmp_path, sample(tmp_path, "a.las")), las()
    for name in original.points.array.dtype.names:
        assert_array_equal(written.points.array[name], original.points.array[name])
    assert_array_equal(written.cluster, LABELS, strict=True)
    assert (written.header.scales.tolist(), written.header.offsets.tolist()) == ([0.01] * 3, [100, 200, 0])
    assert written.vlrs.get("WktCoordinateSystemVlr")[0].string == WKT
    assert written.evlrs[0].record_data == b"kept"
    assert written.header.are_points_compressed


@pytest.mark.parametrize("point_format", range(11))
def test_every_point_format_is_compressed_and_read_again(tmp_path, point_format):
    las(point_format=point_format).write(tmp_path / "in.laz")
    assert relabel(tmp_path, tmp_path / "in.laz").point_format.id == point_format
    assert_array_equal(io.read(tmp_path / "out.laz")["cluster"], LABELS)


def test_extra_dimensions_keep_their_values_scale_and_no_data(tmp_path):
    data = las()
    data.add_extra_dim(laspy.ExtraBytesParams("height", "i2", scales=[0.5], offsets=[10], no_data=[-99]))
    data.add_extra_dim(laspy.ExtraBytesParams("normal", "3f4"))
    data.height, data.normal = np.arange(N_ROWS) / 2, POINTS
    data.write(tmp_path / "in.las")
    assert_array_equal(
        io.read(tmp_path / "in.las", columns=["height", "normal_2"]).points.T, [data.height, POINTS[:, 2]]
    )
    written = relabel(tmp_path, tmp_path / "in.las")
    assert_array_equal(written.height, np.arange(N_ROWS) / 2)
    height, _, cluster = written.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
    assert height.no_data == [-99]
    assert cluster.max is None or cluster.max == LABELS.max()


@pytest.mark.parametrize("n_bytes", [2, 5, 9])
def test_undocumented_extra_bytes_stay_in_front_of_the_label(tmp_path, n_bytes):
    data = las()
    data.add_extra_dim(laspy.ExtraBytesParams("raw", f"{n_bytes}u1"))
    data.raw[:] = np.arange(n_bytes)
    data.write(tmp_path / "in.las")
    (tmp_path / "in.las").write_bytes((tmp_path / "in.las").read_bytes().replace(b"LASF_Spec", b"forgotten"))
    assert_array_equal(relabel(tmp_path, tmp_path / "in.las").cluster, LABELS)
    assert (io.read(tmp_path / "out.laz")[f"ExtraBytes_{n_bytes - 1}"] == n_bytes - 1).all()


def test_waveform_fields_are_compressed_only_where_they_survive(tmp_path):
    data = las(point_format=9)
    data.x_t, data.wavepacket_size = POINTS[:, 0], LABELS + 1
    data.write(tmp_path / "in.las")
    assert_array_equal(relabel(tmp_path, tmp_path / "in.las").x_t, POINTS[:, 0])
    data.scanner_channel = np.arange(N_ROWS) % 2
    data.write(tmp_path / "in.las")
    with pytest.raises(ValueError, match=r"write \.las"):
        relabel(tmp_path, tmp_path / "in.las")


def test_version_1_0_and_text_that_is_not_ascii_are_accepted(tmp_path):
    las(version="1.2", point_format=1).write(tmp_path / "in.las")
    content = bytearray((tmp_path / "in.las").read_bytes())
    content[25], content[26:30] = 0, b"Caf\xe9"
    (tmp_path / "in.las").write_bytes(content)
    assert_array_equal(relabel(tmp_path, tmp_path / "in.las").cluster, LABELS)
    assert (tmp_path / "out.laz").read_bytes()[26:30] == b"Caf\xe9"


def test_tiles_with_different_offsets_merge_exactly(tmp_path):
    las(offsets=(-500, 7, 3)).write(tmp_path / "b.las")
    written = relabel(tmp_path, sample(tmp_path, "a.las"), tmp_path / "b.las", labels=np.arange(2 * N_ROWS))
    assert_array_equal(written.X, np.tile(las().X, 2))
    assert_array_equal(written.cluster, np.arange(2 * N_ROWS))


@pytest.mark.filterwarnings("ignore:.*coordinate systems")
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scale": 0.001}, "scale"),
        ({"offsets": (0.005, 0, 0)}, "offset"),
        ({"wkt": "other"}, "coordinate system"),
        ({"point_format": 7}, "point format"),
    ],
)
def test_tiles_that_cannot_share_a_header_are_not_merged(tmp_path, change, cause):
    las(**change).write(tmp_path / "b.las")
    with pytest.raises(ValueError, match=f"differ in their {cause}.*naming a folder"):
        relabel(tmp_path, sample(tmp_path, "a.las"), tmp_path / "b.las", labels=np.tile(LABELS, 2))


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize("claimed", [N_ROWS + 1, 10**9, 10**15])
def test_a_header_that_claims_too_many_points_is_refused(tmp_path, name, claimed):
    content = bytearray(sample(tmp_path, name).read_bytes())
    struct.pack_into("<Q", content, 247, claimed)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match="truncated"):
        io.read(tmp_path / name)


def test_rounding_to_the_grid_is_reported(tmp_path):
    points = np.random.default_rng(0).random((N_ROWS, 3)) * 1000 + 5e6
    np.save(tmp_path / "in.npy", points)
    with pytest.warns(UserWarning, match="moves these by up to 5e-07"):
        assert_allclose(relabel(tmp_path, tmp_path / "in.npy").xyz, points, rtol=0, atol=5.1e-7)


def test_a_field_that_does_not_fit_the_standard_one_becomes_an_extra_one(tmp_path):
    (tmp_path / "in.csv").write_text("x,y,intensity,classification\n1,2,0.25,6\n3,4,0.5,2\n")
    written = relabel(tmp_path, tmp_path / "in.csv", labels=[0, 0])
    assert (list(written.intensity_original), list(written.classification)) == ([0.25, 0.5], [6, 2])


def claim(path, count):
    content = bytearray(path.read_bytes())
    struct.pack_into("<Q", content, 247, count)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("claimed", [0, N_ROWS - 1])
def test_chunks_that_count_their_points_overrule_a_low_header(tmp_path, claimed):
    with pytest.warns(UserWarning, match=f"holds {N_ROWS}; all are read"):
        cloud = io.read(claim(sample(tmp_path, "a.laz"), claimed))
    assert_allclose(cloud.points, POINTS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("return_number", [0, 1])
@pytest.mark.parametrize("points", [POINTS, np.mgrid[:5, :8, :9].reshape(3, -1).T], ids=["scattered", "grid"])
def test_a_wrong_count_is_noticed_where_chunks_have_none(tmp_path, points, return_number):
    data = laspy.LasData(laspy.LasHeader(version="1.4", point_format=1))
    data.x, data.y, data.z = points.T
    data.return_number[:] = return_number
    data.write(tmp_path / "a.laz")
    assert_allclose(io.read(tmp_path / "a.laz").points, points)
    for claimed in (0, len(points) // 2, len(points) + 1, len(points) + 2):
        with pytest.raises(ValueError, match="damaged"):
            io.read(claim(tmp_path / "a.laz", claimed))


@pytest.mark.parametrize("name", ["in.las", "in.laz"])
def test_extra_bytes_described_in_several_records_keep_their_names(tmp_path, name):
    data = las()
    data.add_extra_dims([laspy.ExtraBytesParams("width", "u2"), laspy.ExtraBytesParams("height", "f4")])
    data.width, data.height = RECORDS["intensity"], POINTS[:, 0]
    [whole] = data.vlrs.extract("ExtraBytesVlr")
    data.vlrs.extend(laspy.VLR("LASF_Spec", 4, "", bytes(part)) for part in whole.extra_bytes_structs)
    data.write(tmp_path / name)
    assert "height" not in laspy.read(tmp_path / name).point_format.dimension_names
    written = relabel(tmp_path, tmp_path / name)
    assert list(written.point_format.extra_dimension_names) == ["width", "height", "cluster"]
    assert_array_equal(written.height, RECORDS["x"], strict=True)
    assert_array_equal(written.width, RECORDS["intensity"], strict=True)


@pytest.mark.parametrize(
    ("names", "dtype", "values", "expected"),
    [
        ("red green blue", "u1", (255, 1, 0), [65535, 257, 0]),
        ("R G B", "i8", (255, 1, 0), [65535, 257, 0]),
        ("Red Green Blue", "u2", (255, 1, 0), [255, 1, 0]),
        ("red green blue", "i4", (256, 1, 0), [256, 1, 0]),
        ("red green blue", "f4", (1, 0.2, 0), [65535, 13107, 0]),
        ("rgb", "u4", (0xFF0100,), [65535, 257, 0]),
    ],
)
def test_colours_go_into_las_with_16_bits(tmp_path, names, dtype, values, expected):
    np.save(tmp_path / "in.npy", np.array([(1, 2, *values)], [(name, dtype) for name in ["x", "y", *names.split()]]))
    written = relabel(tmp_path, tmp_path / "in.npy", labels=[0])
    assert [written[name][0] for name in ("red", "green", "blue")] == expected


def test_coordinates_under_other_names_become_x_y_and_z(tmp_path):
    (tmp_path / "in.csv").write_text("Northing,Easting,Elevation\n2,1,3\n")
    assert relabel(tmp_path, tmp_path / "in.csv", labels=[0]).xyz.tolist() == [[1, 2, 3]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize("n_rows", [0, 1, 50_000, 50_001])
def test_a_right_count_is_accepted_at_the_edges_of_a_chunk(tmp_path, point_format, n_rows):
    data = laspy.LasData(laspy.LasHeader(version="1.4", point_format=point_format))
    data.X = np.random.default_rng(0).integers(1000, size=n_rows)
    for backend in (laspy.LazBackend.Lazrs, laspy.LazBackend.LazrsParallel):
        data.write(tmp_path / "a.laz", laz_backend=backend)
        assert_array_equal(io.read(tmp_path / "a.laz").points[:, 0], data.x)

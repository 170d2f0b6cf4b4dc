"""Files whose layout must be worked out: bare records, rasters, packed splats."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sdc_gpu import io
from tests.io.samples import POINTS, las

pytestmark = pytest.mark.filterwarnings("error")
rng = np.random.default_rng(0)
N = 480
STREET = rng.normal(size=(N, 3)) * [20, 8, 0.6] + [0, 0, -1]
FURTHER = {
    "nothing": np.empty((N, 0)),
    "reflectance": rng.random((N, 1)),
    "zeros": np.zeros((N, 1)),
    "intensity and ring": np.column_stack([rng.integers(256, size=N), np.arange(N) % 32]),
    "colour": rng.integers(256, size=(N, 3)),
    "colour and normal": np.column_stack([rng.integers(256, size=(N, 3)), rng.uniform(-1, 1, (N, 3))]),
}
GRID = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 200\ncellsize 2\nNODATA_value -1\n5 -1 6.5\n-1 7 8\n"


def read(path, content, **options):
    path.write_bytes(content.encode() if isinstance(content, str) else bytes(content))
    return io.read(path, **options)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("further", FURTHER)
def test_the_record_of_a_bin_is_found_and_named(tmp_path, further, dtype):
    values = np.column_stack([STREET, FURTHER[further]]).astype(dtype)
    cloud = read(tmp_path / "a.bin", values)
    assert_array_equal(cloud.points, values[:, :3])
    assert_array_equal(cloud[cloud.fields[-1]], values[:, -1])
    assert f"{values.shape[1]} {dtype} values" in cloud.notes[0]


@pytest.mark.parametrize("width", [3, 4])
def test_beams_that_fire_in_turn_are_no_longer_record(tmp_path, width):
    azimuth = np.linspace(0, 2 * np.pi, 300).repeat(16)
    slope = np.tan(np.radians(np.tile(np.arange(-15, 16, 2).reshape(2, 8).T.ravel(), 300)))
    distance = np.minimum(np.where(slope < 0, -1.7 / slope, np.inf), 20 + 15 * np.sin(3 * azimuth))
    fields = [distance * np.cos(azimuth), distance * np.sin(azimuth), distance * slope, rng.random(len(slope))]
    values = np.column_stack(fields[:width]).astype("f4")
    assert_array_equal(read(tmp_path / "a.bin", values).points, values[:, :3])


def test_a_record_that_does_not_show_is_asked_for(tmp_path):
    values = rng.uniform(0, 10, (N, 3)).astype("f4")
    with pytest.raises(ValueError, match="--layout"):
        read(tmp_path / "a.bin", values)
    assert_array_equal(io.read(tmp_path / "a.bin", layout="3").points, values)
    with pytest.raises(ValueError, match="do not fit --layout 7"):
        io.read(tmp_path / "a.bin", layout="7")


def test_values_that_could_be_kitti_s_are_read_so_with_a_warning(tmp_path):
    values = rng.random((N, 4), "f4")
    with pytest.warns(UserWarning, match="usual 4 float32"):
        assert_array_equal(read(tmp_path / "a.bin", values).points, values[:, :3])


def test_a_layout_may_name_fields_of_several_types(tmp_path):
    records = np.array([(7.5, 1, 2, 9)], "<f8, <f4, <f4, <u2")
    cloud = read(tmp_path / "a.dat", records.tobytes(), layout="time:float64, x, y, ring:uint16")
    assert (cloud.points.tolist(), cloud["time"][0], cloud["ring"][0]) == ([[1, 2]], 7.5, 9)
    for wrong in ("x,x", "0", "x:text", "x,,y", "4:object"):
        with pytest.raises(ValueError, match="layout must be like"):
            io.read(tmp_path / "a.dat", layout=wrong)


def test_a_known_format_under_a_vague_ending_is_recognised(tmp_path):
    las().write(tmp_path / "a.las")
    assert_allclose(io.read((tmp_path / "a.las").rename(tmp_path / "a.bin")).points, POINTS)


@pytest.mark.parametrize(
    "content",
    [
        GRID,
        GRID.upper().replace("\n", "\r\n").replace(" ", " \t "),
        GRID.replace("xllcorner 100", "xllcenter 101").replace("cellsize 2", "dx 2\ndy 2").replace("6.5\n", "6,5 "),
        GRID.replace("NODATA_value -1\n", "").replace("-1", "-9999"),
        GRID.replace("-1", "nan"),
    ],
)
def test_a_raster_gives_the_centres_of_its_cells(tmp_path, content):
    assert read(tmp_path / "a.txt", content).points.tolist() == [
        [101, 203, 5],
        [105, 203, 6.5],
        [103, 201, 7],
        [105, 201, 8],
    ]


@pytest.mark.parametrize("content", [GRID[:-2], GRID.replace("cellsize 2\n", ""), "north: 2\nsouth: 0\n1 2 3\n4 5 6\n"])
def test_a_broken_or_foreign_raster_is_refused_as_one(tmp_path, content):
    with pytest.raises(ValueError, match="raster"):
        read(tmp_path / "a.asc", content)


def test_splats_are_unpacked_between_the_bounds_of_their_chunk(tmp_path):
    bounds = "".join(f"property float {end}_{axis}\n" for end in ("min", "max") for axis in "xyz")
    header = f"ply\nformat binary_little_endian 1.0\nelement chunk 2\n{bounds}element vertex 257\n"
    header = f"{header}property uint packed_position\nend_header\n".encode()
    chunks = np.array([[0, 0, 0, 2047, 1023, 2047], [10, 20, 30, 11, 21, 31]], "<f4").tobytes()
    packed = np.array([5 << 21 | 6 << 11 | 7] * 256 + [2047 << 21 | 2047], "<u4").tobytes()
    cloud = read(tmp_path / "a.ply", header + chunks + packed)
    assert_allclose(cloud.points, [[5, 6, 7]] * 256 + [[11, 20, 31]])
    io.write(tmp_path / "out.ply", cloud, np.arange(257))
    assert_array_equal(io.read(tmp_path / "out.ply").points, cloud.points)
    with pytest.raises(ValueError, match="packed splats"):
        read(tmp_path / "a.ply", header.replace(b"min_x", b"other") + chunks + packed)

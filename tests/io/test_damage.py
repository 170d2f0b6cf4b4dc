"""Seeded damage to every format: the outcome is the right points or a ValueError that names the file."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import io
from tests.io.samples import WRITERS, sample

pytestmark = pytest.mark.filterwarnings("ignore")
# These do not say how many rows they have, so a cut between two rows cannot be noticed.
UNCOUNTED = ("a.csv", "a.xyz", "a.bin")


def read_or_refuse(path, content):
    path.write_bytes(content)
    try:
        return io.read(path)
    except ValueError as error:
        message = str(error)
    assert message.startswith(str(path))
    return None


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_or_gives_only_right_points(tmp_path, name):
    path = sample(tmp_path, name)
    content, points = path.read_bytes(), io.read(path).points
    cuts = [0, 1, len(content) - 1, *np.random.default_rng(1).integers(len(content), size=40)]
    clouds = [read_or_refuse(path, content[:cut]) for cut in cuts]
    assert None in clouds
    for cloud in filter(None, clouds):
        if name in UNCOUNTED:
            assert_array_equal(cloud.points[:-1], points[: len(cloud) - 1, : len(cloud.columns)])
        else:
            assert_array_equal(cloud.points, points)


@pytest.mark.parametrize("name", WRITERS)
def test_a_corrupted_file_is_refused_or_read_and_written_whole(tmp_path, name):
    path = sample(tmp_path, name)
    content, rng = path.read_bytes(), np.random.default_rng(2)
    output = tmp_path / f"out{path.suffix.replace('.bin', '.npy')}"
    for trial in range(40):
        damaged = bytearray(content)
        position = rng.integers(min(len(content), 400) if trial % 2 else len(content))
        damaged[position : position + rng.integers(3)] = rng.choice([*b'09 \n-",\0\xff'], rng.integers(3)).tolist()
        if cloud := read_or_refuse(path, damaged):
            assert cloud.points.shape == (len(cloud[cloud.columns[0]]), len(cloud.columns))
            io.write(output, cloud, np.arange(len(cloud)))
            assert len(io.read(output)) == len(cloud)


@pytest.mark.parametrize("ending", sorted({name.partition(".")[2] for name in WRITERS}))
def test_a_file_of_another_kind_is_refused(tmp_path, ending):
    for content in (np.random.default_rng(3).bytes(4096), b"<html>\n<body>Not found</body>\n</html>\n", b""):
        assert read_or_refuse(tmp_path / f"a.{ending}", content) is None

"""Scans on which ground filters are known to go wrong: odd terrain, rooms, and rows that measure nothing."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.transform import Rotation

from benchmarks.ground_scenes import Scan, ground_score, hills, room, street, sweep, turned
from sdc_gpu import SuitabilityWarning, find_ground, segment_objects

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HILLS, STREET = hills(30, side=120, density=1, slope=0.1), street(30, 32, 600, grade=0)
ROOMS = {
    "corridor, 16 beams": ([30, 2.2, 2.8], 0.5, sweep(-15, 15, 16, 900)),
    "corridor, 64 beams": ([40, 3, 2.5], 0.9, sweep(-22, 22, 64, 400)),
    "aisle between racks": ([60, 3, 8], 0.7, sweep(-22, 22, 32, 600)),
    "office": ([8, 6, 2.8], 0.4, sweep(-45, 45, 32, 500)),
    "garage with a low ceiling": ([40, 30, 2.5], 1.8, sweep(-15, 15, 16, 900)),
}


def plain(n_points, side):
    rng = np.random.default_rng(0)
    return *rng.uniform(0, side, (2, n_points)), rng.normal(0, 0.04, n_points)


def score_with(scan, extra_rows, **options):
    """The F1 score on the scan's own rows, and the share of the others that is ground."""
    mask = find_ground(np.vstack([scan.points, extra_rows]), **options)
    return ground_score(scan.ground, mask[: len(scan.points)]), mask[len(scan.points) :].mean()


@pytest.mark.parametrize("share", [0.6, 0.75, 0.85])
def test_a_survey_that_is_mostly_roofs_stays_upright(share):
    x, y, z = plain(25_000, 160)
    is_roof = y % 40 > 40 * (1 - share)
    z += 0.02 * x + is_roof * (6 + (x // 55 + 2 * (y // 40)) % 4)
    assert np.mean(find_ground(np.c_[x, y, z]) == is_roof) < 0.02


@pytest.mark.parametrize(("height", "run"), [(4, 2), (6, 1.5), (2.5, 3), (-3, 1.5)])
def test_embankments_and_ditches_are_ground(height, run):
    x, y, z = HILLS.points.T
    bank = np.sign(height) * np.clip(abs(height) - (np.abs(y - 50 - 0.2 * x) - 3) / run, 0, abs(height))
    assert find_ground(np.c_[x, y, z + bank])[HILLS.ground & (bank != 0)].mean() > 0.95


@pytest.mark.parametrize(("density", "height", "length"), [(0.2, 2.5, 14), (0.5, 2.2, 10), (2, 3, 28)])
def test_low_houses_in_a_sparse_survey_are_no_ground(density, height, length):
    x, y, z = plain(int(density * 160**2), 160)
    is_roof = (np.abs(x % 40 - 20) < length / 2) & (np.abs(y % 40 - 20) < 6)
    assert np.mean(find_ground(np.c_[x, y, z + height * is_roof]) == is_roof) < 0.005


@pytest.mark.parametrize("seed", [3, 4])
def test_thick_woods_on_a_slope_have_a_ground(seed):
    woods = hills(seed, side=120, woods=3, slope=0.5)
    assert ground_score(woods.ground, find_ground(woods.points)) > 0.9


@pytest.mark.parametrize("up", [None, "z"])
@pytest.mark.parametrize("name", ROOMS)
def test_the_ground_of_a_room_is_its_floor(name, up):
    scan = room(1, *ROOMS[name])
    mask = find_ground(Rotation.from_euler("zx", [25, 1], degrees=True).apply(scan.points), up=up)
    assert mask[scan.ground].mean() > 0.9
    assert mask[scan.points[:, 2] > 0].mean() < 0.005


def test_a_close_choice_of_up_gets_a_warning_that_names_the_cure():
    x, y, z = plain(20_000, 30)
    sheets = Scan(np.c_[x, y, z + 3 * (np.arange(len(z)) % 2)], None, None)
    with pytest.warns(SuitabilityWarning, match="choice was close.*up="):
        find_ground(turned(sheets, 1).points)


@pytest.mark.parametrize(("reach", "sensor"), [(80, (0, 0, 0)), (200, (1.2, 0, 1.8))])
def test_misses_at_full_range_are_left_out(backend, reach, sensor):
    points = (np.vstack([STREET.points, reach * sweep(-1, 15, 12, 400)]) + sensor).astype(np.float32)
    with pytest.warns(SuitabilityWarning, match="missed beams"):
        labels, ground = segment_objects(points, backend=backend)
    assert ground_score(STREET.ground, ground[: len(STREET.points)]) > 0.98
    assert (labels[len(STREET.points) :] == -1).all()
    assert not ground[len(STREET.points) :].any()


@pytest.mark.parametrize(("n_misses", "sensor"), [(40, (0, 0, 0)), (30_000, (0, 0, 0)), (2000, (1.2, 0, 1.8))])
def test_misses_at_the_sensor_are_no_object(n_misses, sensor):
    labels, ground = segment_objects(np.vstack([np.zeros((n_misses, 3)), STREET.points]) + sensor)
    assert (labels[:n_misses] == -1).all()
    assert ground_score(STREET.ground, ground[n_misses:]) > 0.98


def test_reflections_under_a_wet_road_do_not_join_their_cars():
    is_mirrored = (STREET.instance > 0) & (STREET.points[:, 2] < 0)
    road = np.median(STREET.points[STREET.ground, 2])
    images = STREET.points[is_mirrored] * [1, 1, -1] + [0, 0, 2 * road]
    labels, ground = segment_objects(np.vstack([STREET.points, images]))
    assert np.mean(labels[len(STREET.points) :] >= 0) < 0.15
    assert np.mean(labels[: len(STREET.points)][is_mirrored] >= 0) > 0.9
    assert ground_score(STREET.ground, ground[: len(STREET.points)]) > 0.97


@pytest.mark.parametrize(("height", "n_rows"), [(-9999, 700), (0, 700), (-3.4e38, 30_000), (32767, 3000)])
def test_heights_that_mean_no_data_are_left_out(backend, height, n_rows):
    x, y, _ = plain(n_rows, 60)
    upland = HILLS._replace(points=HILLS.points + np.array([0, 0, 150]))
    with pytest.warns(SuitabilityWarning, match="seem to have no data"):
        own, others = score_with(upland, np.c_[x, y, np.full(n_rows, height)], backend=backend)
    assert own > 0.995
    assert others == 0


def test_a_level_floor_and_level_roofs_with_no_noise_are_data():
    x, y, _ = plain(10_000, 100)
    is_roof = (np.abs(x % 50 - 25) < 8) & (np.abs(y % 50 - 25) < 8)
    assert_array_equal(segment_objects(np.c_[x, y, 7.0 * is_roof]).labels >= 0, is_roof)


@pytest.mark.parametrize(("share", "height"), [(0.05, 400), (0.2, 20), (0.4, 100)])
@pytest.mark.parametrize("scan", [HILLS, STREET], ids=["hills", "street"])
def test_noise_in_the_air_and_below_does_not_hide_the_ground(scan, share, height):
    low, high = scan.points.min(axis=0) - [0, 0, height], scan.points.max(axis=0) + np.array([0, 0, height])
    noise = np.random.default_rng(0).uniform(low, high, (int(share * len(scan.points)), 3))
    own, others = score_with(scan, noise, up="z")
    assert own > 0.96
    assert others < 0.1


@pytest.mark.parametrize("columns", [[0, 1, 2], [1, 0, 2]])
def test_a_survey_in_degrees_gets_its_ground_and_a_warning(backend, columns):
    degrees = HILLS.points / [111_000 * np.cos(np.radians(61)), 111_000, 1] + [-150, 61, 40]
    with pytest.warns(SuitabilityWarning, match="degrees"):
        assert ground_score(HILLS.ground, find_ground(degrees[:, columns], backend=backend)) > 0.995


def test_roofs_alone_get_a_warning_that_names_the_cure():
    town = hills(31, woods=0, slope=0.05)
    with pytest.warns(SuitabilityWarning, match="ground=False"):
        segment_objects(town.points[~town.ground])


def test_a_plain_that_drops_into_a_small_pit_is_no_roof():
    x, y, z = plain(20_000, 150)
    depth = np.clip(4 * (12 - np.hypot(x - 70, y - 80)), 0, 20)
    assert find_ground(np.c_[x, y, z - depth])[depth == 0].mean() > 0.99

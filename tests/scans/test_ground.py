from functools import cache

import laspy
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from benchmarks.ground_scenes import Scan, ground_score, hills, quarry, street, table_top, turned, with_strays
from sdc_gpu import SuitabilityWarning, datasets, find_ground, io

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Each scene, and the F1 score that it must reach.
SCENES = {
    "street": (lambda: street(10, 24, 600), 0.97),
    "steep street with strays": (lambda: with_strays(street(11, 24, 600, grade=0.12), 0.01, 3), 0.96),
    "table": (lambda: table_top(10, 140), 0.98),
    "table in a room": (lambda: table_top(11, 160, tilt=35, room=True), 0.96),
    "table from above": (lambda: table_top(12, 140, tilt=88), 0.99),
    "hills": (lambda: hills(10, side=110), 0.99),
    "steep hills": (lambda: hills(11, side=110, slope=0.5), 0.98),
    "woods": (lambda: hills(12, side=110, woods=1.5), 0.97),
    "warehouses": (lambda: hills(13, side=200, density=0.6, slope=0.05, house=80), 0.98),
    "quarry": (lambda: quarry(10, side=300), 0.97),
    "hills with strays": (lambda: with_strays(hills(14, side=110), 0.01, 20), 0.98),
}


@cache
def scene(name):
    return SCENES[name][0]()


def score(scan, **options):
    return ground_score(scan.ground, find_ground(scan.points, n_jobs=1, **options))


@pytest.mark.parametrize("name", SCENES)
def test_one_default_serves_every_kind_of_scan_in_any_unit_and_orientation(name):
    assert score(scene(name)) >= SCENES[name][1]
    assert score(turned(scene(name), len(name))) >= SCENES[name][1] - 0.01


@pytest.mark.parametrize("name", ["steep street with strays", "table in a room", "woods"])
def test_the_mask_is_the_same_on_every_backend_and_in_any_order(backend, name):
    points = np.vstack([turned(scene(name), 1).points, [[np.nan, 0, 0], [0, np.inf, 0], [1e300, 0, -1e300]]])
    order = np.random.default_rng(0).permutation(len(points))
    expected = find_ground(points, backend="cpu", n_jobs=1)
    assert expected.any()
    assert not expected[-3:].any()
    assert_array_equal(find_ground(points[order], backend=backend, n_jobs=3), expected[order])


@pytest.mark.parametrize("name", ["street", "quarry"])
def test_the_origin_does_not_matter(name):
    points = scene(name).points.round(2)
    assert np.mean(find_ground(points) != find_ground(points + np.array([512_345.678, 5_403_210.9, -77.7]))) < 1e-3


def test_device_input_stays_on_the_device(cupy, softgpu):
    points = hills(0, side=250).points
    on_device = cupy.asarray(points)
    with softgpu.measure() as usage:
        mask = find_ground(on_device)
    assert isinstance(mask, cupy.ndarray)
    assert usage.bus_bytes < points.nbytes / 10
    assert_array_equal(mask.get(), find_ground(points, backend="cpu"))


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_extreme_units(factor):
    assert score(scene("hills")._replace(points=scene("hills").points * factor)) > 0.99


@pytest.mark.parametrize("offset", [(150, 0, 60), (3e3, 1e3, 900), (1e7, -1e7, 0), (0, 1e12, 5e3)])
def test_each_tile_keeps_its_ground_however_far_apart_they_lie(offset):
    near, far = scene("hills"), scene("steep hills")
    mask = find_ground(np.vstack([near.points, far.points + offset]))
    assert ground_score(near.ground, mask[: len(near.points)]) > 0.98
    assert ground_score(far.ground, mask[len(near.points) :]) > 0.98


def test_many_tiles_that_lie_apart_are_not_taken_for_roofs():
    tile = hills(15, side=200)
    mask = find_ground(np.vstack([tile.points + np.array([1e4 * i, 0, 0]) for i in range(5)]))
    assert ground_score(np.tile(tile.ground, 5), mask) > 0.99


def test_far_outliers_are_no_ground_and_do_no_harm():
    scan, rng = scene("street"), np.random.default_rng(0)
    outliers = rng.normal(size=(60, 3)) * 10.0 ** rng.uniform(3, 30, (60, 1))
    mask = find_ground(np.vstack([outliers, scan.points]))
    assert not mask[:60].any()
    assert ground_score(scan.ground, mask[60:]) > 0.97


def test_strays_below_the_ground_are_no_ground():
    scan = scene("hills with strays")
    assert find_ground(scan.points)[~scan.ground & (scan.instance == 0)].mean() < 0.1


def test_repeated_rows_change_nothing():
    points = scene("table").points
    mask = find_ground(np.vstack([points, points, np.zeros((50_000, 3))]))
    assert_array_equal(mask[: len(points)], mask[len(points) : 2 * len(points)])
    assert ground_score(scene("table").ground, mask[: len(points)]) > 0.98
    assert not mask[-1]


@pytest.mark.parametrize("noise", [0, 0.01])
def test_bare_ground_is_all_ground(noise):
    x, y = np.mgrid[:80, :80].reshape(2, -1) / 10
    assert find_ground(np.c_[x, y, np.random.default_rng(0).normal(0, noise, len(x))]).mean() > 0.999


@pytest.mark.parametrize("n_points", [100, 300])
def test_a_small_cloud_has_a_ground_too(n_points):
    rng = np.random.default_rng(0)
    floor, post = rng.random((n_points, 3)) * [10, 10, 0.02], rng.random((n_points // 4, 3)) * [1, 1, 2] + [4, 4, 0.5]
    assert_array_equal(find_ground(np.vstack([floor, post])), np.arange(n_points + len(post)) < n_points)


def _without_ground():
    rng = np.random.default_rng(0)
    blob = rng.normal(size=(5000, 3))
    return {
        "blob": lambda: blob,
        "sphere": lambda: blob / np.linalg.norm(blob, axis=1)[:, None],
        "cube": lambda: rng.random((5000, 3)),
        "blobs": lambda: datasets.make_gaussians(5000, n_features=3)[0],
        "lattice": lambda: datasets.make_nested_squares(5000, n_features=3)[0],
        "line": lambda: np.arange(500)[:, None] * [1.0, 2, 3],
        "post": lambda: np.arange(500)[:, None] * [0.0, 0, 1],
        "street": lambda: scene("street").points[~scene("street").ground],
        "few": lambda: blob[:5],
        "subnormal": lambda: blob * 1e-315,
        "one place": lambda: np.ones((5000, 3)),
        "missing": lambda: np.full((100, 3), np.nan),
    }


@pytest.mark.parametrize("name", _without_ground())
def test_no_ground_gives_one_warning_and_an_empty_mask(name):
    points = _without_ground()[name]()
    with pytest.warns(SuitabilityWarning, match="found no ground") as caught:
        mask = find_ground(points)
    assert [warning.filename for warning in caught] == [__file__]
    assert (mask.shape, mask.dtype, mask.any()) == ((len(points),), bool, False)


@pytest.mark.parametrize(("up", "axis", "level"), [("z", 2, 0), ("-z", 2, 3), ("X", 0, 0), ((0.1, -5, 0), 1, 5)])
def test_up_chooses_among_the_sides_of_an_empty_room(up, axis, level):
    rng, sides = np.random.default_rng(0), np.array([6, 5, 3])
    room = rng.random((18_000, 3))
    room[np.arange(18_000), np.arange(18_000) % 3] = np.arange(18_000) % 2
    assert score(Scan(room * sides, None, (room * sides)[:, axis] == level), up=up) > 0.95


def test_the_floor_is_the_ground_though_the_ceiling_has_more_points_and_lamps():
    rng = np.random.default_rng(0)
    floor, ceiling = rng.random((1500, 3)) * [6, 5, 0.01], rng.random((8000, 3)) * [6, 5, 0.01] + [0, 0, 3]
    lamps = rng.random((3000, 3)) * 0.3 + rng.choice([1, 3], (3000, 3)) * [1, 1, 0] + [0, 0, 2.5]
    assert_array_equal(find_ground(np.vstack([floor, ceiling, lamps])), np.arange(12_500) < 1500)


def test_strays_in_most_cells_near_the_scanner_do_not_sink_the_road():
    assert score(with_strays(street(12, 48, 1000), 0.02, 4)) > 0.96


def test_the_tolerance_is_a_height_in_the_unit_of_the_points():
    rng = np.random.default_rng(0)
    floor, grass = rng.random((8000, 3)) * [500, 500, 0], rng.random((400, 3)) * [500, 500, 20]
    for tolerance in (4, 12):
        mask = find_ground(np.vstack([grass, floor]), tolerance=tolerance)
        assert mask[400:].all()
        assert (mask[:400] == (grass[:, 2] < tolerance)).mean() > 0.98


def test_the_mask_comes_in_the_container_that_is_asked_for():
    frame = pd.DataFrame(scene("table").points).rename(index=str)
    mask = find_ground(frame, output_type="input")
    assert mask.index.equals(frame.index)
    assert_array_equal(mask, find_ground(frame.to_numpy()))


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((50, 2), {}, "3 columns of coordinates, not 2"),
        ((50, 4), {}, r"points\[:, :3\]"),
        ((50, 3), {"up": "sky"}, "up must be"),
        ((50, 3), {"up": (0, 0, 0)}, "up must be"),
        ((50, 3), {"up": (0, 1)}, "up must be"),
        ((50, 3), {"up": (0, np.nan, 1)}, "up must be"),
        ((50, 3), {"tolerance": 0}, "tolerance must be greater than 0"),
    ],
)
def test_bad_arguments_are_named(shape, options, message):
    with pytest.raises(ValueError, match=message):
        find_ground(np.zeros(shape), **options)


@pytest.mark.parametrize(("kind", "least"), [("street", 0.95), ("table", 0.99)])
def test_real_scans(data_dir, kind, least):
    scans = [np.load(path) for path in (data_dir / "scans").glob(f"{kind}-*.npz")]
    for signs in (1, [1, -1, -1]):
        assert np.mean([score(Scan(scan["points"] * signs, None, scan["ground"])) for scan in scans]) >= least


def test_a_real_survey_keeps_its_classified_ground_and_loses_its_trees(data_dir):
    survey = laspy.read(data_dir / "clouds" / "autzen_trim.laz")
    mask = find_ground(survey.xyz)
    assert mask[survey.classification == 2].mean() > 0.97
    assert not mask[survey.z > 445].any()


def test_the_isprs_samples(data_dir):
    samples = [np.load(path) for path in (data_dir / "isprs").glob("*.npz")]
    errors = [np.mean(find_ground(sample["points"]) != sample["ground"]) for sample in samples]
    assert np.mean(errors) < 0.045


def test_a_real_town_has_its_classified_ground_and_its_roofs_alone_get_a_warning(data_dir):
    tiles = [laspy.read(path) for path in (data_dir / "survey").glob("*.laz")]
    points, classes = np.vstack([tile.xyz for tile in tiles]), np.concatenate([tile.classification for tile in tiles])
    assert score(Scan(points, None, classes == 2)) > 0.98
    with pytest.warns(SuitabilityWarning, match="ground=False"):
        find_ground(points[classes == 6])


def test_most_single_tiles_of_roofs_get_a_warning(data_dir):
    tiles = [laspy.read(path) for path in (data_dir / "survey").glob("*.laz")]
    with pytest.warns(SuitabilityWarning, match="no ground") as caught:
        [find_ground(tile.xyz[tile.classification == 6]) for tile in tiles]
    assert len(caught) > len(tiles) / 2


def test_a_lone_car_has_no_ground(data_dir):
    with pytest.warns(SuitabilityWarning, match="found no ground"):
        assert not find_ground(io.read(data_dir / "formats" / "car6.pcd").points).any()


def test_real_streets_have_no_second_ground(data_dir):
    scans = [np.load(path) for path in (data_dir / "scans").glob("street-*.npz")]
    with pytest.warns(SuitabilityWarning, match="found no ground"):
        assert [find_ground(scan["points"][~scan["ground"]]).sum() for scan in scans] == [0] * 8

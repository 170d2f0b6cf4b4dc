import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.ground_scenes import object_score, street, table_top
from sdc_gpu import SuitabilityWarning, find_ground, segment_objects

TABLE = table_top(20, 100)


@pytest.mark.parametrize(("make", "least"), [(lambda: street(20, 32, 600), 0.7), (lambda: table_top(21, 160), 0.8)])
def test_the_objects_of_a_raw_scan(make, least):
    scan = make()
    labels, ground = segment_objects(scan.points)
    assert object_score(scan.instance, labels) > least
    assert_array_equal(ground, find_ground(scan.points))
    assert labels.dtype == np.int32
    assert (labels[ground] == -1).all()
    assert (np.diff(np.bincount(labels[labels >= 0])) <= 0).all()


def test_the_labels_are_the_same_on_every_backend_and_in_any_order(backend):
    order = np.random.default_rng(0).permutation(len(TABLE.points))
    expected = segment_objects(TABLE.points, backend="cpu")
    assert_array_equal(segment_objects(TABLE.points[order], backend=backend).labels, expected.labels[order])


def test_device_input_gives_device_output(cupy):
    objects = segment_objects(cupy.asarray(TABLE.points), ground=cupy.asarray(TABLE.ground))
    assert_array_equal(objects.ground.get(), TABLE.ground)
    assert_array_equal(objects.labels.get(), segment_objects(TABLE.points, ground=TABLE.ground, backend="cpu").labels)


def test_missing_rows_get_one_warning():
    with pytest.warns(UserWarning, match=f"2 of the {len(TABLE.points) + 2:,} rows") as caught:
        labels, ground = segment_objects(np.vstack([np.full((2, 3), np.nan), TABLE.points]))
    assert len(caught) == 1
    assert (labels[:2].tolist(), ground[:2].any(), labels.max() >= 5) == ([-1, -1], False, True)


def test_with_no_ground_everything_is_clustered():
    blob = np.random.default_rng(0).normal(size=(1000, 3))
    with pytest.warns(SuitabilityWarning, match="found no ground"):
        labels, ground = segment_objects(np.vstack([blob, blob + 20]))
    assert (labels.max(), ground.any()) == (1, False)


@pytest.mark.filterwarnings("error")
def test_a_cloud_that_is_said_to_have_no_ground_is_clustered_whole():
    roofs = np.random.default_rng(0).random((3, 400, 3)) * [10, 10, 0.1] + np.arange(3)[:, None, None] * [30, 0, 1]
    labels, ground = segment_objects(roofs.reshape(-1, 3), ground=False)
    assert not ground.any()
    assert sorted(np.unique(roof).tolist() for roof in labels.reshape(3, -1)) == [[0], [1], [2]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ground", [None, False, []])
@pytest.mark.parametrize("points", [[], np.empty((0, 3), np.float32)])
def test_an_empty_frame_has_empty_results(backend, points, ground):
    labels, mask = segment_objects(points, ground=ground, backend=backend)
    assert (labels.shape, labels.dtype, mask.shape, mask.dtype) == ((0,), np.int32, (0,), bool)
    assert find_ground(points, backend=backend).shape == (0,)


def test_a_frame_of_nothing_but_missed_beams_is_noise():
    with pytest.warns(SuitabilityWarning, match="no ground"), pytest.warns(UserWarning, match="100 of the 100 rows"):
        assert (segment_objects(np.full((100, 3), np.nan)).labels == -1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ground": TABLE.ground[1:]}, "one value for each"),
        ({"ground": 2 * TABLE.ground}, "classification == 2"),
        ({"ground": TABLE.ground, "tolerance": 1}, "does not apply"),
        ({"ground": False, "tolerance": 1}, "does not apply"),
        ({"ground": True}, "one value for each"),
        ({"ground": np.ones_like(TABLE.ground), "sensitivity": -1}, "sensitivity"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        segment_objects(TABLE.points, **options)

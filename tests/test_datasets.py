import numpy as np
import pytest
from scipy.spatial import cKDTree

from sdc_gpu import datasets

every_generator = pytest.mark.parametrize("make", [getattr(datasets, name) for name in datasets.__all__])


def nearest_distance(points):
    return cKDTree(points).query(points, 2)[0][:, 1]


@every_generator
def test_any_size_gives_exactly_that_many_distinct_points(make):
    for n_samples in [*range(1, 40), 997, 5003]:
        points, truth = make(n_samples)
        assert len(np.unique(points, axis=0)) == len(points) == len(truth) == n_samples
        assert (points.dtype, truth.dtype) == (np.float64, np.int32)


@every_generator
def test_the_seed_decides_the_points(make):
    first, again, other = (make(300, jitter=0.1, random_state=seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@every_generator
def test_outliers_are_counted_in_the_size_and_labelled_noise(make):
    points, truth = make(500, outliers=0.1)
    assert (len(points), np.sum(truth == -1)) == (500, 50)


@pytest.mark.parametrize("n_features", [1, 2, 3])
def test_each_nested_square_has_half_the_spacing(n_features):
    points, truth = datasets.make_nested_squares(5000, n_features=n_features)
    outer, middle, inner = (np.median(nearest_distance(points[truth == label])) for label in range(3))
    assert outer == 2 * middle == 4 * inner


def test_jitter_is_a_fraction_of_the_local_spacing():
    exact, truth = datasets.make_nested_squares(6000)
    shift = datasets.make_nested_squares(6000, jitter=0.1)[0] - exact
    for label in range(3):
        spacing = np.median(nearest_distance(exact[truth == label]))
        assert shift[truth == label].std() == pytest.approx(0.1 * spacing, rel=0.1)


@pytest.mark.parametrize("bad", [{"n_samples": 0}, {"n_samples": 1.5}, {"jitter": -1}, {"outliers": 1}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        datasets.make_rings(**bad)

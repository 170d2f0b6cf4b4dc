import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from sdc_gpu import SDC, datasets, plot
from sdc_gpu.plot._colors import NOISE_COLOR, label_colors
from sdc_gpu.plot._raster import paint


@pytest.fixture
def ax():
    return Figure(figsize=(4, 3)).add_subplot()


@pytest.mark.parametrize(("n_features", "n_samples"), [(1, 500), (2, 500), (2, 40_000), (3, 500), (5, 40_000)])
def test_the_picture_shows_every_cluster_and_the_noise(ax, tmp_path, n_features, n_samples):
    points, labels = datasets.make_gaussians(n_samples, n_features=n_features, outliers=0.02)
    plot.clusters(points, labels, tmp_path / "a.png", ax=ax, legend=False)
    with Image.open(tmp_path / "a.png") as picture:
        pixels = np.asarray(picture.convert("RGB"), float).reshape(-1, 3)
    for color in label_colors(np.arange(-1, 3)):
        assert (np.abs(pixels - color).max(axis=1) < 25).sum() > 50
    assert ax.get_title() == f"{n_samples:,} points, 3 clusters, 2.0% noise"


def test_no_cluster_is_grey():
    colors = label_colors(np.arange(-1, 10_000))
    assert tuple(colors[0]) == NOISE_COLOR
    assert np.ptp(colors[1:], axis=1).min() > 50


def test_near_points_hide_far_ones_and_clusters_hide_noise():
    here, blue = np.zeros(2), label_colors(np.array(0)).tolist()
    assert paint(here, here, np.array([1.0, 0.0]), np.array([0, 1]), (1, 1))[0, 0, :3].tolist() == blue
    assert paint(here, here, None, np.array([0, -1]), (1, 1))[0, 0, :3].tolist() == blue


def test_a_far_outlier_does_not_shrink_the_cloud(ax):
    points, labels = datasets.make_rings(500)
    points[:2] = [1e9, 0], [np.nan, 0]
    plot.clusters(points, labels, ax=ax)
    assert ax.get_xlim()[1] < 2
    assert "1 far point not shown" in ax.get_title()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "points", [[[5.0]], [[1, 2]] * 3, [[0, 0, 0]], [[0, 0, 1e200], [1e200, 0, 0]], [[0, 1e-200], [1e-200, 0]]]
)
def test_degenerate_clouds_and_odd_names_are_drawn(ax, tmp_path, points):
    plot.clusters(points, [-1] * len(points), tmp_path / "a.png", ax=ax, columns=["$\\oops_{$"] * len(points[0]))
    assert "0 clusters, 100.0% noise" in ax.get_title()


def test_each_group_lies_under_its_parent(ax):
    rows = [(-1, 0, 100, 4), (0, 1, 30, 0.05), (0, 1, 70, 0.06), (1, 2, 10, 0.07), (1, 2, 20, 0.07)]
    plot.hierarchy(np.array(rows, [("parent", int), ("depth", int), ("size", int), ("eps", float)]), ax=ax)
    captions = {text.get_text(): text.get_position() for text in ax.texts}
    assert captions == {"100": (50, 0), "70": (35, 1), "30": (85, 1), "20": (80, 2), "10": (95, 2)}


@pytest.mark.parametrize("n_samples", [1, 2000])
def test_the_hierarchy_of_a_fit_is_drawn(ax, n_samples):
    model = SDC().fit(datasets.make_combination(n_samples)[0])
    assert plot.hierarchy(model, ax=ax).get_title().startswith(f"{len(model.hierarchy_)} group")


def test_wrong_arguments_are_explained(ax):
    with pytest.raises(TypeError, match="fitted SDC"):
        plot.hierarchy(SDC(), ax=ax)
    with pytest.raises(ValueError, match="one row for each of 1 labels"):
        plot.clusters(np.zeros((3, 2)), [0], ax=ax)


def test_the_ground_is_counted_apart_from_noise_and_missing_rows(ax):
    points = [[0, 0], [1, 0], [2, 0], [1, 1], [5, 5], [np.nan, 0]]
    plot.clusters(points, [-1, -1, -1, 0, -2, -1], ground=[True] * 3 + [False] * 3, ax=ax)
    assert ax.get_title() == "5 points, 60.0% ground, 1 object, 20.0% noise"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0: 1", "ground: 3", "noise: 1"]
    with pytest.raises(ValueError, match="ground must be a boolean for each of 6 labels"):
        plot.clusters(points, [0] * 6, ground=[True], ax=ax)


def test_device_arrays_can_be_drawn(ax, cupy):
    points, labels = datasets.make_rings(100)
    plot.clusters(cupy.asarray(points), cupy.asarray(labels), ground=cupy.asarray(labels < 0), ax=ax)
    assert "2 objects" in ax.get_title()

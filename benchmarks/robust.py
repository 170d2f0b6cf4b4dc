"""RobustSDC: its scores beside SDC's and HDBSCAN's, its growth with size, and the pictures of docs/robust.md."""

import argparse
import os
from pathlib import Path

import numpy as np
from measure import machine, print_table, save_json
from robust_scenes import WITH_BORDERS, WITHOUT_BORDERS, lattices
from robust_shapes import lumpy_rings
from scaling import sizes
from scipy.spatial import cKDTree
from sklearn.metrics import adjusted_rand_score

from sdc_gpu import SDC, RobustSDC

SCENES = (*WITH_BORDERS, *WITHOUT_BORDERS)
PICTURED = ("target", "waves", "jump_across_gradient", "blobs", "slope")
FAILURE = 0.7  # a fit of RobustSDC that scores less has lost a border, or found a false one
SCANS = ("autzen_trim.laz", "room_scan1.pcd")


def hdbscan(X, min_cluster_size):
    """scikit-learn's, with noise assigned to the nearest cluster like ours."""
    from sklearn.cluster import HDBSCAN

    labels = HDBSCAN(min_cluster_size=min_cluster_size, copy=True).fit_predict(X)
    found = labels >= 0
    return labels[found][cKDTree(X[found]).query(X)[1]] if found.any() else labels + 1


def methods(hdbscan_size):
    found = {"RobustSDC": RobustSDC(assign_noise=True).fit_predict, "SDC": SDC(assign_noise=True).fit_predict}
    return found | ({"HDBSCAN": lambda X: hdbscan(X, hdbscan_size)} if hdbscan_size else {})


def score(truth, labels):
    """The adjusted Rand index, or with one true cluster the share of the points in the largest one found."""
    return adjusted_rand_score(truth, labels) if truth.any() else np.bincount(labels).max() / len(labels)


def with_mean(rows):
    name, *columns = rows[0]
    return [*rows, {name: "mean"} | {column: np.mean([row[column] for row in rows]) for column in columns}]


def scenes(n, seeds):
    rows = []
    for scene in SCENES:
        samples = [scene(n, np.random.default_rng(seed)) for seed in seeds]
        peers = methods(n // 200 if n <= 20_000 else None)  # HDBSCAN takes minutes on larger ones
        scores = {name: np.array([score(truth, fit(X)) for X, truth in samples]) for name, fit in peers.items()}
        ours = {"worst": scores["RobustSDC"].min(), "failed": np.mean(scores["RobustSDC"] < FAILURE)}
        means = {name: values.mean() for name, values in scores.items()}
        rows.append({f"{n:,} points": scene.__name__.replace("_", " "), **means, **ours})
    return with_mean(rows)


def jitters(n):
    for jitter in (0, 0.03, 0.1, 0.25, 0.5):
        X, truth = lattices(n, np.random.default_rng(0), jitter)
        yield {"jitter": f"{jitter:.0%}"} | {name: score(truth, fit(X)) for name, fit in methods(None).items()}


def draw(folder, data):
    from matplotlib.figure import Figure

    from sdc_gpu import io, plot

    def paint(ax, X, labels, size, title):
        colours = np.where(labels < 0, np.nan, labels % 10)
        ax.scatter(X[:, 0], X[:, 1], size, colours, cmap="tab10", vmin=0, vmax=10, linewidths=0)
        ax.scatter(*X[labels < 0, :2].T, size, "lightgrey", linewidths=0)
        ax.set(title=title, xticks=[], yticks=[])

    def save(figure, name):
        from PIL import Image

        figure.savefig(folder / name, dpi=90)
        Image.open(folder / name).convert("RGB").quantize(64).save(folder / name, optimize=True)

    shown = [scene for scene in SCENES if scene.__name__ in PICTURED]
    figure = Figure((12, 7.4), layout="constrained")
    for scene, column in zip(shown, figure.subplots(3, len(shown)).T, strict=True):
        X = scene(20_000, np.random.default_rng(0))[0]
        for ax, (name, method) in zip(column, methods(100).items(), strict=True):
            paint(ax, X, method(X), 1.5, f"{name}: {scene.__name__.replace('_', ' ')}")
            ax.title.set_fontsize(9)
    save(figure, "robust_scenes.png")
    figure, X = Figure((12, 3.6), layout="constrained"), lumpy_rings(6_000, np.random.default_rng(1))[0]
    model, (left, middle, right) = RobustSDC(n_clusters=3).fit(X), figure.subplots(1, 3, width_ratios=(3, 5, 3))
    paint(left, X, model.cut(None).labels_, 3, "n_clusters=None")
    plot.hierarchy(model, ax=middle)
    paint(right, X, model.labels_, 3, "n_clusters=3")
    save(figure, "robust_levels.png")
    if data:
        figure = Figure((12, 4.2), layout="constrained")
        for ax, name in zip(figure.subplots(1, 2), SCANS, strict=True):
            X = io.read(data / "clouds" / name).points
            X = X[np.argsort(X[:, 2])]
            model = RobustSDC(min_cluster_size=100).fit(X)
            paint(ax, X, model.labels_, 1, f"{Path(name).stem}: {model.n_clusters_} clusters")
            ax.set_aspect("equal")
        save(figure, "robust_scans.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="small, scenes, large, jitters or growth; by default all")
    parser.add_argument("--quick", action="store_true", help="a tenth of the sizes, and one seed")
    parser.add_argument("--json", metavar="FILE")
    parser.add_argument("--pictures", metavar="FOLDER", type=Path, help="only draw the pictures")
    arguments = parser.parse_args()
    data = Path(os.environ["SDC_GPU_DATA"]) if os.environ.get("SDC_GPU_DATA") else None
    if arguments.pictures:
        return draw(arguments.pictures, data)
    n, seeds = (10**5, [1000]) if arguments.quick else (10**6, range(1000, 1020))
    parts = {
        "small": lambda: scenes(n // 200, seeds),
        "scenes": lambda: scenes(n // 50, seeds),
        "large": lambda: scenes(n // 5, seeds),
        "jitters": lambda: jitters(n // 10),
        "growth": lambda: sizes(n, estimator=RobustSDC),
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(machine(), end="\n\n")
    results = {}
    for name in arguments.parts or parts:
        results[name] = list(parts[name]())
        print_table(results[name])
    return save_json(arguments.json, results)


if __name__ == "__main__":
    main()

"""Draw the pictures of the README and of docs/parameters.md, and print the scores of docs/limits.md.

    SDC_GPU_DATA=FOLDER python docs/images/make_images.py

The pictures of real scans need FOLDER/clouds/lone-star.laz (PDAL's test data) and FOLDER/clouds/room_scan1.pcd (the
Point Cloud Library's); without the variable they are left as they are.
"""

import os
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.spatial import cKDTree
from sklearn.metrics import adjusted_rand_score

from sdc_gpu import SDC, datasets, io, plot


def save(figure: Figure, name: str) -> None:
    figure.savefig(Path(__file__).with_name(name), dpi=85, bbox_inches="tight", pil_kwargs={"optimize": True})


def panels(count: int, height: float) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(12, height), layout="constrained")
    return figure, figure.subplots(1, count)


def draw_demo() -> None:
    points, _ = datasets.make_combination(1_000_000)
    figure, (left, right) = panels(2, 4.2)
    radius = cKDTree(points).query(points, 5, workers=-1)[0][:, 1:].mean(axis=1)
    density = (np.median(radius) / radius) ** 2
    left.scatter(*points.T, c=density, s=0.3, linewidths=0, cmap="Greys", norm=LogNorm(0.03, 6, clip=True))
    left.set(title="1,000,000 points; darker is denser", aspect="equal")
    left.margins(0.02)
    plot.clusters(points, SDC().fit_predict(points), ax=right, title="SDC, with its default settings", legend=False)
    for ax in (left, right):
        ax.set_axis_off()
    save(figure, "demo.png")


def compare(points: np.ndarray, settings: list[dict[str, float]], name: str, height: float) -> None:
    figure, axes = panels(len(settings), height)
    for ax, parameters in zip(axes, settings, strict=True):
        labels = SDC(**parameters).fit_predict(points)
        title = ", ".join(f"{key}={value}" for key, value in parameters.items()) or "defaults"
        title += f"\nclusters: {labels.max() + 1:,}, noise: {np.mean(labels < 0):.1%}"
        plot.clusters(points, labels, ax=ax, title=title, legend=False)
        ax.title.set_fontsize(10)
        ax.set_axis_off()
    save(figure, name)


def print_scores() -> None:
    """The mean of three seeds, on 10,000 points."""
    for jitter in (0, 0.03, 0.1, 0.15, 0.25):
        scores = []
        for seed in range(3):
            points, truth = datasets.make_nested_squares(10_000, jitter=jitter, random_state=seed)
            scores.append(adjusted_rand_score(truth, SDC().fit_predict(points)))
        print(f"nested squares, jitter {jitter:.0%}: ARI {np.mean(scores):.2f}")


def main() -> None:
    draw_demo()
    nested, _ = datasets.make_nested_squares(2500, jitter=0.03)
    compare(nested, [{"eps": 0.015}, {}, {"eps": 0.5}], "eps.png", 3.9)
    if folder := os.environ.get("SDC_GPU_DATA"):
        geyser = io.read(Path(folder, "clouds", "lone-star.laz")).points
        compare(geyser, [{}, {"n_neighbors": 16}, {"n_neighbors": 16, "intrinsic_dim": 2}], "neighbors.png", 3.4)
        room = io.read(Path(folder, "clouds", "room_scan1.pcd")).points
        compare(room, [{}, {"intrinsic_dim": 2}, {"intrinsic_dim": 2, "noise_threshold": 0}], "noise.png", 3.0)
    print_scores()


if __name__ == "__main__":
    main()

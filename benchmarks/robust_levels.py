"""RobustSDC's levels and probabilities_ on labelled sets, beside HDBSCAN and PLSCAN.

Scores are adjusted Rand indices on the labelled rows, with noise assigned to the nearest cluster. A set with several
labellings scores its best match. "firm" and "rest" are the shares of clustered rows that are in their cluster's
majority class, among those with a probability above the median and among the others.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
from measure import print_table
from robust_shapes import lumpy_rings, lumpy_spirals
from scipy.spatial import KDTree
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

from sdc_gpu import RobustSDC


def read_tables(folder):
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as table:
            yield path.stem, np.ascontiguousarray(table["points"], float), [table["labels"]]


def read_suite(folder):
    for path in sorted(folder.glob("*.data.gz")):
        truths = sorted(folder.glob(path.name.replace("data", "labels*")))
        yield path.name.removesuffix(".data.gz"), np.loadtxt(path), [np.loadtxt(f, dtype=int) - 1 for f in truths]


def make_shapes():
    for shape in (lumpy_rings, lumpy_spirals):
        for seed in (100, 101, 102):
            X, truth = shape(6_000, np.random.default_rng(seed))
            yield f"{shape.__name__} {seed}", X, [truth]


def score(X, truths, labels):
    found = labels >= 0
    if found.any() and not found.all():
        labels = labels.copy()
        labels[~found] = labels[found][KDTree(X[found]).query(X[~found])[1]]
    return max(adjusted_rand_score(truth[truth >= 0], labels[truth >= 0]) for truth in truths)


def purity(name, truth, model):
    rows = (model.labels_ >= 0) & (truth >= 0)
    truth, labels = (np.unique(values[rows], return_inverse=True)[1] for values in (truth, model.labels_))
    is_right, strength = contingency_matrix(labels, truth).argmax(1)[labels] == truth, model.probabilities_[rows]
    # Where over half of the rows have the highest value, none is above the median, and those stand in.
    is_firm = (strength > np.median(strength)) | (strength == strength.max())
    rest = is_right[~is_firm].mean() if not is_firm.all() else is_right.mean()
    return {f"{name} firm": is_right[is_firm].mean(), f"{name} rest": rest}


def ours(X, truths):
    model = RobustSDC(backend="cpu").fit(X)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "n_clusters=")
        known = max(score(X, [truth], model.cut(len(np.unique(truth[truth >= 0]))).labels_) for truth in truths)
    scores = {"default": score(X, truths, model.labels_), "auto": score(X, truths, model.cut("auto").labels_)}
    return scores | {"true count": known} | purity("ours", truths[0], model)


def peers(X, truths):
    from fast_hdbscan import PLSCAN

    plain, scaled = (HDBSCAN(size, copy=True).fit(X) for size in (5, max(2, len(X) // 200)))
    weights = np.ones(len(X), np.float32) if X.shape[1] > 30 else None  # which keep it from an approximate search
    models = {"HDBSCAN": plain, "HDBSCAN n/200": scaled, "PLSCAN": PLSCAN().fit(X, sample_weight=weights)}
    scores = {name: score(X, truths, model.labels_) for name, model in models.items()}
    return scores | purity("HDBSCAN", truths[0], plain) | purity("n/200", truths[0], scaled)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sets",
        nargs="*",
        default=["tables", "suite", "shapes"],
        help="tables or suite, both under SDC_GPU_DATA; shapes; or a folder of .npz files with `points` and `labels`",
    )
    parser.add_argument("--only", choices=("ours", "peers"), help="the peers take minutes")
    arguments, data = parser.parse_args(), Path(os.environ.get("SDC_GPU_DATA", "."))
    named = {"tables": read_tables(data / "tables"), "suite": read_suite(data / "suite"), "shapes": make_shapes()}
    for name in arguments.sets:
        rows = []
        for title, X, truths in named.get(name) or read_tables(Path(name)):
            rows.append({"set": title})
            for method in (ours, peers):
                if arguments.only in (None, method.__name__):
                    rows[-1] |= method(X, truths)
        if not rows:
            print(f"Skipping {name}: no sets found. Does SDC_GPU_DATA name the folder of reference data?\n")
            continue
        print_table([*rows, {"set": "mean"} | {key: np.mean([row[key] for row in rows]) for key in list(rows[0])[1:]}])


if __name__ == "__main__":
    main()

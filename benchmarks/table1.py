"""Table 1 of the paper (doi:10.1016/j.ins.2025.121916): ARI and NMI on its eight data sets, with its peers' settings.

Needs SDC_GPU_DATA. The paper has no HDBSCAN; it runs here with scikit-learn's defaults.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
from measure import print_table, save_json
from sklearn.cluster import DBSCAN, HDBSCAN, OPTICS, Birch
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from sdc_gpu import SDC

DATA_SETS = ("TC", "TL", "TG", "SQ", "MR", "IG", "CG", "SDD")
METHODS = {
    "Birch": Birch(threshold=0.1),
    "DBSCAN": DBSCAN(eps=0.13),
    "OPTICS": OPTICS(min_samples=15),
    "HDBSCAN": HDBSCAN(copy=True),
    "SDC": SDC(assign_noise=True),
}


def score(method, case):
    labels = method.fit_predict(case["points"])
    return adjusted_rand_score(case["truth"], labels), normalized_mutual_info_score(case["truth"], labels)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", help="write the results here")
    options = parser.parse_args()
    if not os.environ.get("SDC_GPU_DATA"):
        sys.exit("Skipped: SDC_GPU_DATA does not name the folder of reference data.")
    scores = {}
    for name in DATA_SETS:
        with np.load(Path(os.environ["SDC_GPU_DATA"], "expected", f"table1-{name}.npz")) as case:
            scores[name] = {title: score(method, case) for title, method in METHODS.items()}
    scores["mean"] = {title: np.mean([scores[name][title] for name in DATA_SETS], 0).tolist() for title in METHODS}
    print_table(
        [
            {"ARI / NMI": name, **{title: f"{ari:.2f} / {nmi:.2f}" for title, (ari, nmi) in row.items()}}
            for name, row in scores.items()
        ]
    )
    save_json(options.json, scores)


if __name__ == "__main__":
    main()

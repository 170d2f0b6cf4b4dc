"""The neighbour engines side by side, for docs/engines.md.

python benchmarks/engines.py crossover   where the tree stops winning as columns grow
python benchmarks/engines.py wide        whole fits in 32 and 128 columns, beside scikit-learn's search alone
python benchmarks/engines.py faiss       FAISS on few columns: the time, and the rows that need a second search
"""

import argparse
import contextlib
import sys
from functools import partial
from unittest import mock

import numpy as np
from measure import best_times, print_table, save_json, seconds
from sklearn.neighbors import NearestNeighbors
from workloads import typical

from sdc_gpu import SDC
from sdc_gpu._base.progress import Progress
from sdc_gpu._engines import LIBRARIES, CertifiedSearch, load_library
from sdc_gpu._fit.index import index_points

WIDTH = 6


def gaussian(n, columns):
    return np.random.default_rng(0).normal(size=(n, columns))


def search_all(backend, make_search):
    backend.to_host(make_search().neighbours(WIDTH)[:1])  # the copy waits for a GPU


def crossover(backend_name, n):
    for columns in (8, 12, 16, 20, 24, 32):
        backend, points, *_ = index_points(gaussian(n or 20_000, columns), backend_name, "tree", None, Progress())
        libraries = {"products": None}
        for name in LIBRARIES:
            with contextlib.suppress(ImportError, RuntimeError):
                libraries[name] = load_library(name, backend)
        searches = {"tree": partial(backend.tree, points)}
        searches |= {
            name: partial(CertifiedSearch, backend, points, it, is_wide=True) for name, it in libraries.items()
        }
        calls = {f"{name}, s": partial(search_all, backend, search) for name, search in searches.items()}
        yield {"points": len(points), "columns": columns, **best_times(calls, 2 if backend.name == "cuda" else 1)}


def fit_without_libraries(backend, X):
    with mock.patch.dict(sys.modules, dict.fromkeys(LIBRARIES)):
        SDC(backend=backend).fit(X)


def wide(backend, n):
    for columns in (32, 128):
        X = gaussian(n or 100_000, columns)
        peer = seconds(partial(NearestNeighbors(n_neighbors=WIDTH + 1, n_jobs=-1).fit(X).kneighbors, X))
        fits = {"FAISS": partial(SDC(backend=backend, knn="faiss").fit, X)}
        fits["no FAISS"] = partial(fit_without_libraries, backend, X)
        ratios = {f"fit with {name} / search": time / peer for name, time in best_times(fits, 1).items()}
        yield {"points": len(X), "columns": columns, "scikit-learn's search, s": peer, **ratios}


def faiss(backend, n):
    for name, X in typical(n or 1_000_000):
        row = {"cloud": name, "points": len(X)}
        for knn in ("tree", "faiss"):
            indexed = index_points(X, backend, knn, None, Progress())
            row[f"{knn}, s"] = seconds(partial(search_all, indexed.backend, lambda indexed=indexed: indexed.search))
        left = 100 * np.array(indexed.search.unsettled) / len(indexed.points)
        yield row | {"second search, %": float(left[0]), "left to the tree, %": float(left[-1])}


def main():
    tables = {table.__name__: table for table in (crossover, wide, faiss)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--points", type=int, help="fewer make it quick")
    parser.add_argument("--json", metavar="FILE")
    arguments = parser.parse_args()
    rows = list(tables[arguments.table](arguments.backend, arguments.points))
    print_table(rows)
    save_json(arguments.json, {arguments.table: rows})


if __name__ == "__main__":
    main()

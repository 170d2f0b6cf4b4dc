"""The choice of neighbour engine. All are exact, so it only affects speed."""

from ._backends.protocol import Backend, Search
from ._typing import Array

ENGINES = ("auto", "tree")


def choose_search(knn: str, backend: Backend, points: Array) -> Search:
    return backend.tree(points)

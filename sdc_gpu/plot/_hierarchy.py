"""The tree of groups, as an icicle chart."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.typing import StrPath
from ._figure import Axes, counted, drawing, matplotlib

_NARROWEST_DRAWN = 1 / 400
_NARROWEST_CAPTIONED = 1 / 14
_ALL_EDGES_OPEN = 4
_MOST_DOUBLINGS = 7


def hierarchy(model: Any, path: StrPath | None = None, *, ax: Axes | None = None, title: str | None = None) -> Axes:
    """Draw each group as a bar under the group it was split from, as wide as it has points. Returns the axes.

    For `SDC`, colour shows the group's eps, and siblings too small to see share one hatched bar. For `RobustSDC`, a
    horizontal line meets the clusters that its `n_clusters` gives, colour shows how long a cluster outlasts the merges
    inside it, and a dashed line marks the model's own level.

    Parameters
    ----------
    model
        A fitted `SDC` or `RobustSDC`, or its ``hierarchy_``.
    path, ax, title
        As for `clusters`.
    """
    groups = model.hierarchy_ if hasattr(type(model), "hierarchy_") else getattr(model, "hierarchy_", model)
    fields = set(getattr(getattr(groups, "dtype", None), "names", None) or ())
    if not {"parent", "depth", "size"} <= fields or not ("eps" in fields or {"cost", "label"} <= fields):
        raise TypeError("model must be a fitted SDC or RobustSDC, or its hierarchy_")
    is_split = "eps" in fields
    with drawing(ax, path, (10, min(2 + 0.6 * groups["depth"].max(), 10) if is_split else 6)) as ax:
        summary = _draw_splits(ax, groups) if is_split else _draw_merges(ax, groups)
        ax.xaxis.set_major_formatter("{x:,.10g}")
        ax.set_title(summary if title is None else title, parse_math=False)
    return ax


def _draw_splits(ax: Axes, groups: NDArray[Any]) -> str:
    parent, depth, size, eps = groups["parent"], groups["depth"], groups["size"].astype(np.int64), groups["eps"]
    left, total = _left_edges(parent, depth, size), size.max()
    boxes = np.column_stack([left, left + size, depth - 0.45, depth + 0.45])
    wide = size >= _NARROWEST_DRAWN * total
    chosen = wide & (eps < _ALL_EDGES_OPEN)
    _draw_bars(ax, boxes[wide & ~chosen], facecolors="0.85")
    if chosen.any():
        _draw_coloured_bars(ax, boxes[chosen], eps[chosen], "eps")
    crumbs = np.flatnonzero(~wide & wide[parent])
    crumbs = crumbs[np.argsort(left[crumbs], kind="stable")]
    owners, first = np.unique(parent[crumbs], return_index=True)
    heaps = boxes[crumbs[first]]
    heaps[:, 1] = heaps[:, 0] + np.bincount(parent[crumbs], size[crumbs])[owners]
    _draw_bars(ax, heaps, facecolors="0.7", hatch="////")
    for row in np.flatnonzero(size >= _NARROWEST_CAPTIONED * total):
        ax.text(left[row] + size[row] / 2, depth[row], f"{size[row]:,}", ha="center", va="center", fontsize=8)
    ax.set(xlim=(0, total), ylim=(depth.max() + 0.5, -0.5), xlabel="distinct points", ylabel="depth")
    ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return counted(len(groups), "group")


def _draw_merges(ax: Axes, nodes: NDArray[Any]) -> str:
    """Rows 2 k - 3 and 2 k - 2 appear at k clusters."""
    parent, size, cost = nodes["parent"], nodes["size"], nodes["cost"]
    most, level = (len(nodes) + 1) // 2, int(np.count_nonzero(nodes["label"] >= 0))
    if most:
        first, beyond = (np.arange(len(nodes)) + 3) // 2, np.full(len(nodes), most + 1)
        beyond[parent[1:]] = first[1:]
        left = _left_edges(parent, nodes["depth"], size)
        boxes = np.column_stack([left, left + size, first - 0.5, beyond - 0.5])
        wide, is_rated = size >= _NARROWEST_DRAWN * size[0], parent >= 0
        _draw_bars(ax, boxes[wide & ~is_rated], facecolors="0.85")
        if (rated := wide & is_rated).any():
            doublings = np.minimum(np.log2(cost[parent[rated]]) - np.log2(cost[rated]), _MOST_DOUBLINGS)
            _draw_coloured_bars(ax, boxes[rated], doublings, "life, in doublings of cost")
        ax.axhline(level, color="0.2", linestyle="--", linewidth=1)
        ax.set(xlim=(0, size[0]), yscale="log", ylim=(most + 0.5, 0.8), xlabel="rows", ylabel="n_clusters")
        ax.yaxis.set_major_locator(matplotlib("ticker").LogLocator(subs=(1, 2, 3, 5)))
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.yaxis.set_minor_formatter("")
    return counted(level, "cluster") + (f" of {most:,}" if level < most else "")


def _left_edges(parent: NDArray[Any], depth: NDArray[Any], size: NDArray[Any]) -> NDArray[Any]:
    """Lay out siblings from their parent's left edge, largest first."""
    order = np.lexsort((-size, parent))
    before = np.cumsum(size[order]) - size[order]
    left = np.empty_like(size)
    left[order] = before - before[np.searchsorted(parent[order], parent[order])]
    by_depth = np.argsort(depth)
    for rows in np.split(by_depth, np.flatnonzero(np.diff(depth[by_depth])) + 1)[1:]:
        left[rows] += left[parent[rows]]
    return left


def _draw_coloured_bars(ax: Axes, boxes: NDArray[Any], values: NDArray[Any], label: str) -> None:
    colors = matplotlib("colors").LinearSegmentedColormap.from_list(label, ["#fbe9a7", "#8fd0b5", "#6ba3dc"])
    ax.figure.colorbar(_draw_bars(ax, boxes, array=values, cmap=colors), ax=ax, label=label, pad=0.02)


def _draw_bars(ax: Axes, boxes: NDArray[Any], **style: Any) -> Any:
    """A box is a row of left, right, top and bottom."""
    corners = boxes[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
    bars = matplotlib("collections").PolyCollection(corners, edgecolors="white", linewidths=0.6, **style)
    return ax.add_collection(bars)

"""The tree of groups, as an icicle chart."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.typing import StrPath
from ._figure import Axes, counted, drawing, matplotlib

_NARROWEST_DRAWN = 1 / 400
_NARROWEST_CAPTIONED = 1 / 14
_ALL_EDGES_OPEN = 4


def hierarchy(model: Any, path: StrPath | None = None, *, ax: Axes | None = None, title: str | None = None) -> Axes:
    """Draw each group as a bar under the group it was split from, as wide as it has points. Returns the axes.

    Colour shows the group's eps. Siblings too small to see share one hatched bar.

    Parameters
    ----------
    model
        A fitted `SDC`, or its ``hierarchy_``.
    path, ax, title
        As for `clusters`.
    """
    groups = getattr(model, "hierarchy_", model)
    if not {"parent", "depth", "size", "eps"} <= set(getattr(getattr(groups, "dtype", None), "names", None) or ()):
        raise TypeError("model must be a fitted SDC or its hierarchy_")
    parent, depth, size, eps = groups["parent"], groups["depth"], groups["size"].astype(np.int64), groups["eps"]
    left, total = _left_edges(parent, depth, size), size.max()
    wide = size >= _NARROWEST_DRAWN * total
    with drawing(ax, path, (10, min(2 + 0.6 * depth.max(), 10))) as ax:
        chosen = wide & (eps < _ALL_EDGES_OPEN)
        _draw_bars(ax, left[wide & ~chosen], size[wide & ~chosen], depth[wide & ~chosen], facecolors="0.85")
        if chosen.any():
            colors = matplotlib("colors").LinearSegmentedColormap.from_list("eps", ["#fbe9a7", "#8fd0b5", "#6ba3dc"])
            bars = _draw_bars(ax, left[chosen], size[chosen], depth[chosen], array=eps[chosen], cmap=colors)
            ax.figure.colorbar(bars, ax=ax, label="eps", pad=0.02)
        crumbs = np.flatnonzero(~wide & wide[parent])
        crumbs = crumbs[np.argsort(left[crumbs], kind="stable")]
        owners, first = np.unique(parent[crumbs], return_index=True)
        widths = np.bincount(parent[crumbs], size[crumbs])[owners]
        _draw_bars(ax, left[crumbs[first]], widths, depth[crumbs[first]], facecolors="0.7", hatch="////")
        for row in np.flatnonzero(size >= _NARROWEST_CAPTIONED * total):
            ax.text(left[row] + size[row] / 2, depth[row], f"{size[row]:,}", ha="center", va="center", fontsize=8)
        ax.set(xlim=(0, total), ylim=(depth.max() + 0.5, -0.5), xlabel="distinct points", ylabel="depth")
        ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.set_title(counted(len(groups), "group") if title is None else title, parse_math=False)
    return ax


def _left_edges(parent: NDArray[Any], depth: NDArray[Any], size: NDArray[np.int64]) -> NDArray[np.int64]:
    """Lay out siblings from their parent's left edge, largest first."""
    order = np.lexsort((-size, parent))
    before = np.cumsum(size[order]) - size[order]
    left = np.empty_like(size)
    left[order] = before - before[np.searchsorted(parent[order], parent[order])]
    for level in np.unique(depth[parent >= 0]):
        rows = depth == level
        left[rows] += left[parent[rows]]
    return left


def _draw_bars(ax: Axes, left: NDArray[Any], width: NDArray[Any], depth: NDArray[Any], **style: Any) -> Any:
    right, top, bottom = left + width, depth - 0.45, depth + 0.45
    corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]]).transpose(2, 0, 1)
    bars = matplotlib("collections").PolyCollection(corners, edgecolors="white", linewidths=0.6, **style)
    return ax.add_collection(bars)

"""Points coloured by cluster."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.containers import is_on_device, to_numpy
from .._base.typing import StrPath
from ..io._output import as_labels
from ..io._tile import Labels, default_names
from ._colors import GROUND, label_colors
from ._figure import DPI, Axes, counted, drawing, matplotlib
from ._raster import paint

_Floats = NDArray[np.float64]
_MOST_MARKERS = 30_000
_LEGEND_ENTRIES = 15
_MOST_STRETCH = 30  # Axes that differ by more than this factor are taken to be in different units.


def clusters(
    points: ArrayLike,
    labels: ArrayLike,
    path: StrPath | None = None,
    *,
    ground: ArrayLike | None = None,
    ax: Axes | None = None,
    columns: Sequence[str] | None = None,
    title: str | None = None,
    view: tuple[float, float] = (35.0, -60.0),
    legend: bool = True,
) -> Axes:
    """Draw every point in the colour of its cluster, and noise in grey. Returns the Matplotlib axes.

    One column gives a stacked histogram, two a map, and three a view from an angle; of more, the first three are
    drawn. Rows that are not finite are left out, and so are a few far outliers, which the title then counts.

    Parameters
    ----------
    points, labels
        Arrays of shapes (n, d) and (n,).
    path
        A .png, .jpg, .svg or .pdf file to save the picture to.
    ground
        A boolean for each point, as from `segment_objects`. The ground is drawn in one pale colour.
    ax
        Ordinary 2-D axes to draw on. By default a new figure, which pyplot shows unless there is a `path`.
    columns
        The names of the axes.
    title
        By default the numbers of points and clusters and the share of noise.
    view
        Elevation and azimuth in degrees, for three columns. (90, -90) looks straight down.
    legend
        Whether to list the largest clusters with their sizes.
    """
    labels = _with_ground(as_labels(_on_host(labels)), ground)
    coordinates = np.asarray(_on_host(points), dtype=np.float64)
    coordinates = coordinates[:, None] if coordinates.ndim == 1 else coordinates
    if coordinates.ndim != 2 or len(coordinates) != len(labels) or not coordinates.shape[1]:
        raise ValueError(f"points must have one row for each of {len(labels):,} labels, not shape {coordinates.shape}")
    names = default_names(coordinates.shape[1]) if columns is None else list(columns)
    if len(names) != coordinates.shape[1]:
        raise ValueError(f"columns must name all {coordinates.shape[1]} columns, not {len(names)}")
    axes, shown, n_outside = _frame(coordinates[:, :3], labels)
    labels = labels[np.isfinite(coordinates[:, :3]).all(axis=1)]  # a missing row is not noise
    numbers, sizes = np.unique(labels, return_counts=True)
    if title is None:
        title = f"{counted(len(labels), 'point')}, "
        if ground is not None:
            title += f"{sizes[numbers == GROUND].sum() / len(labels):.1%} ground, "
        title += counted(int((numbers >= 0).sum()), "cluster" if ground is None else "object")
        title += f", {sizes[numbers == -1].sum() / len(labels):.1%} noise"
    if n_outside:
        title += f" ({counted(n_outside, 'far point')} not shown)"
    with drawing(ax, path, (10, 4.5 if len(axes) == 1 else 7.5)) as ax:
        if len(axes) == 1:
            _draw_histogram(ax, axes[0], shown, names[0])
        elif len(axes) == 2:
            _draw_map(ax, axes, shown, names)
        else:
            _draw_view(ax, axes, shown, names, view)
        ax.set_title(title, parse_math=False)
        if legend:
            _draw_legend(ax, numbers, sizes)
    return ax


def _on_host(values: ArrayLike) -> ArrayLike:
    return to_numpy(values) if is_on_device(values) else values


def _with_ground(labels: Labels, ground: ArrayLike | None) -> Labels:
    """Noise becomes -1, whatever negative label it had, and the ground `GROUND`."""
    labels = np.maximum(labels, -1)
    if ground is not None:
        mask = np.asarray(_on_host(ground))
        if mask.shape != labels.shape or ((mask != 0) & (mask != 1)).any():
            raise ValueError(f"ground must be a boolean for each of {len(labels):,} labels")
        labels[mask == 1] = GROUND
    return labels


def _frame(points: _Floats, labels: Labels) -> tuple[list[_Floats], Labels, int]:
    """The columns and labels of the points to draw, and how many were too far from the rest."""
    finite = np.logical_and.reduce([np.isfinite(column) for column in points.T])
    if not finite.any():
        raise ValueError("there are no finite points to draw")
    inside = finite.copy()
    sample = np.flatnonzero(finite)[:: max(1, len(points) // 100_000)]
    for column in points.T:
        low, high = (
            np.quantile(column[sample], 0.005, method="higher"),
            np.quantile(column[sample], 0.995, method="lower"),
        )
        if len(sample) >= 200 and high > low:
            inside &= (column >= low - 5 * (high - low)) & (column <= high + 5 * (high - low))
    if inside.all():
        return list(points.T), labels, 0
    return [column[inside] for column in points.T], labels[inside], int(finite.sum() - inside.sum())


def _bounds(axes: Sequence[_Floats]) -> tuple[_Floats, _Floats]:
    """The lower corner and the sides of the bounding box, no side being zero."""
    low = np.array([values.min() for values in axes])
    sides = np.array([values.max() for values in axes]) - low
    fallback = sides.max() / 10 or max(1.0, 1e-6 * np.abs(low).max())
    return np.where(sides > 0, low, low - fallback / 2), np.where(sides > 0, sides, fallback)


def _draw_histogram(ax: Axes, values: _Floats, labels: Labels, name: str) -> None:
    (low,), (side,) = _bounds([values])
    n_bins = int(np.clip(2 * np.sqrt(len(values)), 10, 400))
    bins = np.minimum(((values - low) / side * n_bins).astype(np.int64), n_bins - 1)
    pairs, counts = np.unique(bins << 32 | labels.view(np.uint32), return_counts=True)
    bins, labels = pairs >> 32, pairs.astype(np.int32)
    starts = np.cumsum(counts) - counts
    bottoms = starts - starts[np.searchsorted(bins, bins)]
    left, right, tops = low + bins * (side / n_bins), low + (bins + 1) * (side / n_bins), bottoms + counts
    corners = np.array([[left, bottoms], [right, bottoms], [right, tops], [left, tops]]).transpose(2, 0, 1)
    bars = matplotlib("collections").PolyCollection(corners, facecolors=label_colors(labels) / 255, antialiased=False)
    ax.add_collection(bars)
    ax.set(xlim=(low - side / 50, low + side * 1.02), ylim=(0, 1.05 * tops.max()), ylabel="points in each bin")
    ax.set_xlabel(name, parse_math=False)


def _draw_map(ax: Axes, axes: Sequence[_Floats], labels: Labels, names: Sequence[str]) -> None:
    _, sides = _bounds(axes)
    _draw_points(ax, axes[0], axes[1], None, labels, equal=sides.max() <= _MOST_STRETCH * sides.min())
    ax.set_xlabel(names[0], parse_math=False)
    ax.set_ylabel(names[1], parse_math=False)
    ax.ticklabel_format(useOffset=False, scilimits=(-5, 8))
    ax.locator_params(nbins=6)


def _draw_view(
    ax: Axes, axes: Sequence[_Floats], labels: Labels, names: Sequence[str], view: tuple[float, float]
) -> None:
    low, sides = _bounds(axes)
    box = sides / sides.max()
    if np.sort(box)[1] < 1 / _MOST_STRETCH:  # One flat side is usual in a scan; two mean different units.
        box = np.ones(3)
    elevation, azimuth = np.radians(view)
    toward = np.array([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    camera = np.array([right, np.cross(toward, right), toward]) * box
    unit = np.empty((3, len(labels)), np.float32)
    for axis, values in enumerate(axes):
        unit[axis] = (values - low[axis]) / sides[axis]
    across, up, nearness = camera.astype(np.float32) @ unit
    nearness = (nearness - nearness.min()) / (np.ptp(nearness) or 1)
    _draw_points(ax, across, up, nearness, labels, equal=True)
    ax.set_axis_off()
    _draw_box(ax, camera, list(map(_caption, names, low, sides)))


def _caption(name: str, low: float, side: float) -> str:
    """An axis's range, with just enough digits to tell its length."""
    largest = max(abs(low), abs(low + side))
    digits = 3 + max(0, int(np.log10(largest / side)))
    if largest < 1e9:
        digits = max(digits, len(str(int(largest))))
    return f"{name}: {low:.{digits}g} to {low + side:.{digits}g}"


def _draw_box(ax: Axes, camera: _Floats, captions: Sequence[str]) -> None:
    """The floor of the bounding box and one upright, with each axis's range written along an outer edge."""
    floor = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 0]]) @ camera[:2].T
    ax.plot(*floor.T, color="0.75", linewidth=0.8, zorder=-1)
    for axis, caption in enumerate(captions):
        starts = np.array([corner for corner in product((0, 1), repeat=3) if not corner[axis] and not corner[2]])
        step = camera[:2, axis]
        if np.hypot(*step) < 1e-6:
            continue
        outward = np.array([step[1], -step[0]]) / np.hypot(*step)
        outward *= -1 if outward[1] > 1e-6 or (abs(outward[1]) <= 1e-6 and outward[0] > 0) else 1
        start = max(starts @ camera[:2].T, key=lambda corner: corner @ outward)
        ax.plot(*np.transpose([start, start + step]), color="0.4", linewidth=0.8, zorder=-1)
        angle = (np.degrees(np.arctan2(step[1], step[0])) + 89.9) % 180 - 89.9
        style = {"ha": "center", "va": "center", "fontsize": 8, "color": "0.3", "parse_math": False}
        ax.annotate(caption, start + step / 2, 9 * outward, textcoords="offset points", rotation=angle, **style)


def _draw_points(
    ax: Axes, across: _Floats, up: _Floats, nearness: _Floats | None, labels: Labels, *, equal: bool
) -> None:
    low, sides = _bounds([across, up])
    room = ax.get_position().size * ax.figure.get_size_inches()
    inches = sides * (room / sides).min() if equal else room
    if len(labels) <= _MOST_MARKERS:
        order = np.argsort(labels >= 0 if nearness is None else nearness, kind="stable")
        area = np.clip(0.12 * inches.prod() * 72**2 / len(labels), 1, 25)
        colors = label_colors(labels[order]) / 255
        ax.scatter(across[order], up[order], s=area, c=colors, linewidths=0, rasterized=len(labels) > 5000)
    else:
        width, height = np.clip(inches * DPI, 2, 2000).astype(int)
        image = paint((across - low[0]) / sides[0], (up - low[1]) / sides[1], nearness, labels, (height, width))
        extent = (low[0], low[0] + sides[0], low[1], low[1] + sides[1])
        ax.imshow(image, origin="lower", extent=extent, interpolation="hanning")
    ax.use_sticky_edges = False
    ax.margins(0.02)
    ax.set_aspect("equal" if equal else "auto")


def _draw_legend(ax: Axes, numbers: Labels, sizes: NDArray[np.intp]) -> None:
    by_size = np.argsort(-sizes, kind="stable")
    listed = [*by_size[numbers[by_size] >= 0][:_LEGEND_ENTRIES], *np.flatnonzero(numbers < 0)]
    names = {GROUND: "ground", -1: "noise"}
    handles = [
        matplotlib("patches").Patch(color=color, label=f"{names.get(number, number)}: {size:,}")
        for number, size, color in zip(numbers[listed], sizes[listed], label_colors(numbers[listed]) / 255, strict=True)
    ]
    title = "cluster: points" if len(listed) == len(numbers) else "largest clusters"
    ax.legend(handles=handles, title=title, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)

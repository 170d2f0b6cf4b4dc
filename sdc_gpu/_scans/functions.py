"""`find_ground` and `segment_objects`."""

from typing import Any, NamedTuple

from .._backends import choose_backend
from .._backends.gpu import explain_full_device
from .._backends.scratch import scratch
from .._base.typing import Array
from .._fit.input import shape_of
from .._fit.output import Output
from .._robust.estimator import RobustSDC
from .arguments import read_hints, read_scan
from .ground import ground_or_warning
from .objects import SENSITIVITY, split_scan
from .scan import clean_scan


class Objects(NamedTuple):
    """What `segment_objects` returns: an int32 label and a boolean for each row."""

    labels: Array
    ground: Array


def find_ground(
    points: Any,
    *,
    up: Any = None,
    tolerance: float | None = None,
    backend: str = "auto",
    n_jobs: int | None = None,
    output_type: str | None = None,
) -> Array:
    """A boolean mask of the ground of a scan: the road, the terrain, or a table top and the floor below it.

    The scan may be in any unit and orientation. The mask does not depend on the backend, the number of threads or the
    order of the rows. Rows with NaN or infinity are not ground, nor are missed beams and no-data heights. A cloud
    with no ground gets a `SuitabilityWarning` and a mask that is False throughout. A doubtful ground gets one too.

    Parameters
    ----------
    points : array of shape (n_points, 3)
        In any container that `SDC` takes. Device input gives device output.
    up : three numbers, or an axis such as "z" or "-y", default=None
        The direction of up, to within some degrees. By default it is estimated.
    tolerance : float, default=None
        How far above the ground's surface a point is still ground, in the unit of `points`; below it, twice as far.
        By default it follows the noise, the slope and the height of the objects, and is smaller at their feet.
    backend, n_jobs, output_type
        As for `SDC`.

    Examples
    --------
    >>> import numpy as np
    >>> from sdc_gpu import find_ground
    >>> rng = np.random.default_rng(0)
    >>> floor, bush = rng.random((5_000, 3)) * [10, 10, 0.01], rng.random((500, 3)) + [4, 4, 0.3]
    >>> int(find_ground(np.vstack([floor, bush])).sum())
    5000
    """
    hints, output = read_hints(up, tolerance), Output(points, output_type)
    with explain_full_device(lambda: shape_of(points), 1), scratch():
        chosen = choose_backend(backend, n_jobs)
        scan = clean_scan(chosen, read_scan(points, chosen))
        return output(ground_or_warning(chosen, scan, hints).mask)


def segment_objects(
    points: Any,
    *,
    up: Any = None,
    tolerance: float | None = None,
    ground: Any = None,
    sensitivity: float = SENSITIVITY,
    min_cluster_size: int = 15,
    backend: str = "auto",
    n_jobs: int | None = None,
    output_type: str | None = None,
    verbose: bool = False,
) -> Objects:
    """Find the ground of a scan, and cluster what stands on it with `RobustSDC`, in which heights count for less.

    Parameters
    ----------
    points, up, tolerance
        As for `find_ground`.
    ground : boolean array of shape (n_points,) or False, default=None
        The ground, if it is known already, or False if the cloud has none.
    sensitivity, min_cluster_size, backend, n_jobs, output_type, verbose
        As for `RobustSDC`. The default sensitivity is lower, since one object is seldom scanned at one density.

    Returns
    -------
    labels : int32 array of shape (n_points,)
        Objects are numbered from 0 by falling size. The ground, what lies beneath it, missed beams and noise are -1.
    ground : boolean array of shape (n_points,)

    Examples
    --------
    >>> import numpy as np
    >>> from sdc_gpu import segment_objects
    >>> rng = np.random.default_rng(0)
    >>> floor, bush = rng.random((5_000, 3)) * [10, 10, 0.01], rng.random((500, 3))
    >>> labels, ground = segment_objects(np.vstack([floor, bush + [2, 2, 0], bush + [6, 6, 0]]))
    >>> np.unique(labels).tolist()
    [-1, 0, 1]
    """
    hints, output = read_hints(up, tolerance, ground), Output(points, output_type)
    model = RobustSDC(
        sensitivity=sensitivity, min_cluster_size=min_cluster_size, backend=backend, n_jobs=n_jobs, verbose=verbose
    )
    with explain_full_device(lambda: shape_of(points), model._count_neighbours()), scratch():
        labels, found = split_scan(points, model, hints)
        return Objects(output(labels), output(found.mask))

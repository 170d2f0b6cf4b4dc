"""The objects of a scan: the clusters of what is not ground."""

import numpy as np

from .._backends import choose_backend
from .._base.typing import Array, Floats
from .._fit.metric import warn_of_non_finite
from .._robust.estimator import RobustSDC
from .arguments import Hints, read_mask, read_scan
from .ground import Ground, along, ground_or_warning, likeliest_up
from .scan import clean_scan

SENSITIVITY = 0.7  # one object is seldom scanned at one density
_HEIGHT_WEIGHT = 0.45  # the parts of an object lie above one another more often than two objects do


def split_scan(points: Array, model: RobustSDC, hints: Hints) -> tuple[Array, Ground]:
    """The label of each row and the ground, in the memory of the model's backend."""
    model._check_parameters()  # also if nothing is left to fit
    backend = choose_backend(model.backend, model.n_jobs)
    xp, cloud = backend.xp, read_scan(points, backend)
    scan = clean_scan(backend, cloud)
    if hints.mask is None:
        ground = ground_or_warning(backend, scan, hints)
    else:
        mask = read_mask(hints.mask, len(cloud), backend)
        ground = Ground(mask, likeliest_up(scan, hints), xp.zeros_like(mask))
    is_standing = ~(ground.mask | ground.is_beneath)
    if len(cloud) and not np.isfinite(backend.magnitude(scan.cloud)):
        warn_of_non_finite(len(cloud) - int(xp.isfinite(cloud).all(axis=1).sum()), len(cloud))
        is_standing &= xp.isfinite(scan.cloud).all(axis=1)
    rows, labels = xp.flatnonzero(is_standing), xp.full(len(cloud), -1, np.int32)
    if len(rows):
        standing = scan.cloud.take(rows, axis=0)
        if ground.up is not None:
            _flatten(standing, ground.up)
        labels[rows] = model.set_params(output_type="input").fit_predict(standing)
    return labels, ground


def _flatten(points: Array, up: Floats) -> None:
    excess = along(points, np.zeros(3), (1 - _HEIGHT_WEIGHT) * up)
    for axis in np.flatnonzero(up).tolist():
        points[:, axis] -= excess * float(up[axis])

"""The objects of a scan: the clusters of what is not ground."""

import numpy as np

from .._backends import choose_backend
from .._base.typing import Array, Floats
from .._fit.metric import nothing_to_cluster, warn_of_non_finite
from .._robust.estimator import RobustSDC
from .arguments import Hints, read_mask, read_scan
from .ground import Ground, along, ground_or_warning, likeliest_up

SENSITIVITY = 0.7  # one object is seldom scanned at one density
_HEIGHT_WEIGHT = 0.5  # the parts of an object lie above one another more often than two objects do


def split_scan(points: Array, model: RobustSDC, hints: Hints) -> tuple[Array, Ground]:
    """The label of each row and the ground, in the memory of the model's backend."""
    model._check_parameters()  # also if nothing is left to fit
    backend = choose_backend(model.backend, model.n_jobs)
    xp, cloud = backend.xp, read_scan(points, backend)
    if hints.mask is None:
        ground = ground_or_warning(backend, cloud, hints)
    else:
        ground = Ground(read_mask(hints.mask, len(cloud), backend), likeliest_up(backend, cloud, hints))
    is_standing = ~ground.mask
    if not np.isfinite(backend.magnitude(cloud)):
        is_finite = xp.isfinite(cloud).all(axis=1)
        if not (n_finite := int(is_finite.sum())):
            raise nothing_to_cluster(len(cloud), len(cloud))
        warn_of_non_finite(len(cloud) - n_finite, len(cloud))
        is_standing &= is_finite
    rows, labels = xp.flatnonzero(is_standing), xp.full(len(cloud), -1, np.int32)
    if len(rows):
        standing = cloud.take(rows, axis=0)
        if ground.up is not None:
            _flatten(standing, ground.up)
        labels[rows] = model.set_params(output_type="input").fit_predict(standing)
    return labels, ground


def _flatten(points: Array, up: Floats) -> None:
    excess = along(points, np.zeros(3), (1 - _HEIGHT_WEIGHT) * up)
    for axis in np.flatnonzero(up).tolist():
        points[:, axis] -= excess * float(up[axis])

"""The objects of a scan: the clusters of what is not ground."""

import numpy as np

from .._backends import choose_backend
from .._base.typing import Array
from .._fit.metric import nothing_to_cluster, warn_of_non_finite
from .._robust.estimator import RobustSDC
from .arguments import Hints, read_mask, read_scan
from .ground import Ground, ground_or_warning

SENSITIVITY = 0.5


def split_scan(points: Array, model: RobustSDC, hints: Hints) -> tuple[Array, Ground]:
    """The label of each row and the ground, in the memory of the model's backend."""
    model._check_parameters()  # also if nothing is left to fit
    backend = choose_backend(model.backend, model.n_jobs)
    xp, cloud = backend.xp, read_scan(points, backend)
    if hints.mask is None:
        ground = ground_or_warning(backend, cloud, hints)
    else:
        ground = Ground(read_mask(hints.mask, len(cloud), backend), hints.up)
    is_standing = ~ground.mask
    if not np.isfinite(backend.magnitude(cloud)):
        is_finite = xp.isfinite(cloud).all(axis=1)
        if not (n_finite := int(is_finite.sum())):
            raise nothing_to_cluster(len(cloud), len(cloud))
        warn_of_non_finite(len(cloud) - n_finite, len(cloud))
        is_standing &= is_finite
    rows, labels = xp.flatnonzero(is_standing), xp.full(len(cloud), -1, np.int32)
    if len(rows):
        labels[rows] = model.set_params(output_type="input").fit_predict(cloud.take(rows, axis=0))
    return labels, ground

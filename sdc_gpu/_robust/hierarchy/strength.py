"""How firmly each point belongs to its cluster."""

import numpy as np

from ..._backends.protocol.robust import OCTAVE, WIDTH
from ..._base.typing import Array
from ..sample import Sample

_FLOAT32_ONE, _FLOAT32_FRACTION_BITS = 127 << 23, 23
_N_LINKS = np.array([links.bit_count() for links in range(2**WIDTH)])


def membership(sample: Sample, label: Array, n_clusters: int, links: Array, height: Array) -> Array:
    """The spacing in the core of a point's cluster over its own, at most 1, times the share of its neighbourhood that
    is in that cluster. It is float32, and 0 only for noise. `links` are the edges within clusters, and `height`
    is smoothed along them.
    """
    backend, steps, xp = sample.backend, sample.steps, sample.backend.xp
    size, cluster = steps.tally(label, n_clusters, None), xp.maximum(label, 0)

    def mean(values: Array) -> Array:
        means = steps.tally(label, n_clusters, values.astype(np.int64)) // size
        return backend.take(means.astype(np.int32), cluster)

    # The core is one mean deviation above the mean. The very highest point would let one clump devalue all the rest.
    fall = mean(height) - height
    fall += mean(abs(fall))
    # Falls are logarithms, and so, nearly, are the bits of a float. Unlike `exp`, this rounds alike everywhere.
    ratio = (_FLOAT32_ONE - fall.clip(0, 100 * OCTAVE) * (2**_FLOAT32_FRACTION_BITS // OCTAVE)).view(np.float32)
    # A neighbourhood includes the point itself, and is no larger than its cluster.
    possible = backend.take(xp.minimum(size, WIDTH + 1).astype(np.int32), cluster)
    ratio *= xp.minimum(sample.spread(_N_LINKS + 1, links), possible).astype(np.float32) / possible.astype(np.float32)
    ratio *= label >= 0
    return ratio

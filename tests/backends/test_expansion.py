"""Seeds on random directed graphs, against their definition."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from sdc_gpu._backends.kernel import KernelBackend
from sdc_gpu._backends.kernel.host import HostRuntime
from sdc_gpu._backends.numpy import NumpyBackend
from sdc_gpu._backends.protocol import Components

BACKENDS = {
    "numpy": lambda: NumpyBackend(1),
    "cpu": lambda: KernelBackend(HostRuntime(3)),
    "device forms": lambda: KernelBackend(HostRuntime(3, has_host_kernels=False)),
}


def densest_ancestors(reach, source, target):
    graph = csr_array((np.ones(len(source)), (source, target)), shape=(len(reach), len(reach)))
    seeds = np.full(len(reach), -1)
    for seed in np.argsort(reach, kind="stable"):
        if seeds[seed] < 0:
            reached = breadth_first_order(graph, seed, return_predecessors=False)
            seeds[reached[seeds[reached] < 0]] = seed
    return seeds


@pytest.mark.parametrize("name", BACKENDS)
def test_each_group_may_raise_and_lower_its_eps_at_will(name):
    rng, n_groups, per_group = np.random.default_rng(0), 6, 400
    nodes = np.arange(n_groups * per_group, dtype=np.int32)
    group, reach = nodes // per_group, rng.integers(100, size=len(nodes)).astype(float)
    source = np.repeat(nodes, 3)
    target = group[source] * per_group + (source + rng.integers(-9, 10, len(source), np.int32)) % per_group
    gap = rng.integers(10, size=len(source)) / 10
    components = Components(np.ones_like(nodes), nodes, group, source, target, gap)
    expansion = BACKENDS[name]().expansion(components, nodes[:, None].astype(float), reach)
    for eps in rng.integers(2, 10, (6, n_groups)) / 10:
        is_open = gap <= eps[group[source]]
        assert_array_equal(expansion.seeds(eps), densest_ancestors(reach, source[is_open], target[is_open]))

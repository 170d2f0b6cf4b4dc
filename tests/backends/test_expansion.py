"""Seeds on directed graphs, against their definition; and the device's rounds on graphs as deep as they are large."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from sdc_gpu._backends import choose_backend
from sdc_gpu._backends.protocol import Components

ORDERS = {
    "falling": lambda n: np.arange(n),
    "densest first, then rising": lambda n: np.append(0, np.arange(n - 1, 0, -1)),
    "densest first, then random": lambda n: np.append(0, 1 + np.random.default_rng(0).permutation(n - 1)),
    "random": lambda n: np.random.default_rng(1).permutation(n),
}


def expand(backend_name, reach, source, target, step=0, *, group=0, n_steps=1):
    """The seeds and the sizes at each step, for nodes of two points each."""
    backend, n = choose_backend(backend_name, 3), len(reach)
    arrays = (np.full(n, 2), np.arange(n), np.broadcast_to(group, n), source, target)
    graph = Components(
        *(backend.from_host(array, np.int32) for array in arrays),
        backend.from_host(np.broadcast_to(step, len(source)), np.uint8),
    )
    points, reach = backend.from_host(np.arange(n)[:, None], np.float64), backend.from_host(reach, np.float64)
    return [backend.to_host(array) for array in backend.expand(graph, points, reach, n_steps)]


def densest_ancestors(reach, source, target):
    graph = csr_array((np.ones(len(source)), (source, target)), shape=(len(reach), len(reach)))
    seeds = np.full(len(reach), -1)
    for seed in np.argsort(reach, kind="stable"):
        if seeds[seed] < 0:
            reached = breadth_first_order(graph, seed, return_predecessors=False)
            seeds[reached[seeds[reached] < 0]] = seed
    return seeds


def test_each_step_has_the_densest_ancestors_along_its_open_edges(backend):
    rng, n_groups, per_group = np.random.default_rng(0), 6, 400
    nodes = np.arange(n_groups * per_group)
    # Some reaches tie, and some differ only in their last bits.
    group, reach = nodes // per_group, rng.integers(1, 100, len(nodes)) + rng.integers(3, size=len(nodes)) * 2.0**-40
    source = np.repeat(nodes, 3)
    target = group[source] * per_group + (source + rng.integers(-9, 10, len(source))) % per_group
    opens = rng.integers(10, size=len(source))
    seeds, sizes = expand(backend, reach, source, target, opens, group=group, n_steps=8)
    for step in range(8):
        assert_array_equal(seeds[step], densest_ancestors(reach, source[opens <= step], target[opens <= step]))
        assert_array_equal(sizes[step], 2 * np.bincount(seeds[step], minlength=len(nodes)))


def test_edges_that_race_for_one_node_lose_no_seed(backend):
    """Short cycles, as in a scan, and more edges than one block of a GPU takes."""
    rng, n = np.random.default_rng(1), 6000
    source = np.repeat(np.arange(n), 3)
    target = source // 60 * 60 + (source + rng.integers(-4, 5, 3 * n)) % 60
    graph = rng.permutation(n), source, target, np.maximum(rng.integers(-8, 8, 3 * n), 0)
    assert_array_equal(expand(backend, *graph, n_steps=8), expand("numpy", *graph, n_steps=8))


def test_a_graph_may_have_no_edge_or_no_node(backend):
    none = np.empty(0)
    assert_array_equal(expand(backend, np.ones(3), none, none), [[[0, 1, 2]], [[2, 2, 2]]])
    assert expand(backend, none, none, none, n_steps=2)[0].shape == (2, 0)


@pytest.mark.parametrize(
    ("order", "n"),
    [pytest.param("densest first, then random", 10**6, marks=pytest.mark.slow), *((name, 9_000) for name in ORDERS)],
)
def test_a_one_way_chain_takes_few_launches(softgpu, order, n):
    reach = ORDERS[order](n)
    with softgpu.measure() as usage:
        (seeds,), _ = expand("cuda", reach, np.arange(n - 1), np.arange(1, n))
    assert_array_equal(reach[seeds], np.minimum.accumulate(reach))
    assert usage.count("kernel") < 160


@pytest.mark.parametrize("shape", ["both ways", "twigs", "skips", "ring"])
def test_other_chains_take_few_launches(softgpu, shape):
    n = 9_000
    line = np.arange(n // 3)
    further = {
        "both ways": [(line[1:], line[:-1])],
        "twigs": [(line + n // 3, line), (line + 2 * n // 3, line + n // 3)],
        "skips": [(line[:-2], line[2:]), (line[:-3], line[3:])],
        "ring": [(line[-1:], line[:1])],
    }[shape]
    graph = ORDERS["densest first, then random"](n), *np.concatenate([(line[:-1], line[1:]), *further], axis=1)
    with softgpu.measure() as usage:
        clusters = expand("cuda", *graph)
    assert_array_equal(clusters, expand("numpy", *graph))
    assert usage.count("kernel") < 160


@pytest.mark.parametrize("seed", range(4))
def test_shortcuts_change_no_seed_at_any_step(softgpu, seed):
    rng, n = np.random.default_rng(seed), 3000
    source = np.append(np.arange(n - 1), rng.integers(3, n - 3, n))
    target = np.append(np.arange(1, n), source[n - 1 :] + rng.choice([-2, -1, 2], n))
    opens = np.searchsorted([1e-9, 0.1, 0.3], rng.random(len(source)) ** 300)
    graph = (rng.integers(n // 2, size=n), source, target, opens)
    with softgpu.measure() as usage:
        assert_array_equal(expand("cuda", *graph, n_steps=4), expand("numpy", *graph, n_steps=4))
    assert usage.launches["double_ancestors"]

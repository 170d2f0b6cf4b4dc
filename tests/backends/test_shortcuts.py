"""The device's frontier search on graphs that are as deep as they are large."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu._backends import choose_backend
from sdc_gpu._backends.protocol import Components

ORDERS = {
    "falling": lambda n: np.arange(n),
    "densest first, then rising": lambda n: np.append(0, np.arange(n - 1, 0, -1)),
    "densest first, then random": lambda n: np.append(0, 1 + np.random.default_rng(0).permutation(n - 1)),
    "random": lambda n: np.random.default_rng(1).permutation(n),
}


def expand(backend_name, reach, source, target, gap=None, ladder=(1.0,)):
    """The seeds at each eps, and the rounds that they took in all."""
    backend, n = choose_backend(backend_name, None), len(reach)
    gap = np.zeros(len(source)) if gap is None else gap
    integers = (backend.from_host(array, np.int32) for array in (np.ones(n), np.arange(n), np.zeros(n), source, target))
    expansion = backend.expansion(
        Components(*integers, backend.from_host(gap, np.float64)),
        backend.from_host(np.arange(n)[:, None], np.float64),
        backend.from_host(reach, np.float64),
    )
    seeds = [backend.to_host(expansion.seeds(backend.from_host(np.array([eps]), np.float64))) for eps in ladder]
    return seeds, getattr(expansion, "rounds", None)


@pytest.mark.parametrize(("order", "n"), [("densest first, then random", 10**6), *((name, 30_000) for name in ORDERS)])
def test_a_one_way_chain_takes_under_a_hundred_rounds(cupy, order, n):
    reach = ORDERS[order](n)
    (seeds,), rounds = expand("cuda", reach, np.arange(n - 1), np.arange(1, n))
    assert_array_equal(reach[seeds], np.minimum.accumulate(reach))
    assert rounds < 100


@pytest.mark.parametrize("shape", ["both ways", "twigs", "skips", "ring"])
def test_other_chains_take_under_a_hundred_rounds(cupy, shape):
    n = 30_000
    line = np.arange(n // 3)
    further = {
        "both ways": [(line[1:], line[:-1])],
        "twigs": [(line + n // 3, line), (line + 2 * n // 3, line + n // 3)],
        "skips": [(line[:-2], line[2:]), (line[:-3], line[3:])],
        "ring": [(line[-1:], line[:1])],
    }[shape]
    source, target = np.concatenate([(line[:-1], line[1:]), *further], axis=1)
    reach = ORDERS["densest first, then random"](n)
    seeds, rounds = expand("cuda", reach, source, target)
    assert_array_equal(seeds, expand("numpy", reach, source, target)[0])
    assert rounds < 100


@pytest.mark.parametrize("seed", range(4))
def test_shortcuts_change_no_seed_as_eps_rises_and_falls(standin, seed):
    rng, n = np.random.default_rng(seed), 3000
    source = np.append(np.arange(n - 1), rng.integers(3, n - 3, n))
    target = np.append(np.arange(1, n), source[n - 1 :] + rng.choice([-2, -1, 2], n))
    graph = (rng.integers(n // 2, size=n), source, target, rng.random(len(source)) ** 300, (1e-9, 0.1, 1.0, 0.3))
    assert_array_equal(expand("cuda", *graph)[0], expand("numpy", *graph)[0])
    assert standin.launches["double_ancestors"]

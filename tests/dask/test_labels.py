"""The labels are those of one machine, however the cloud is cut and its tasks are run."""

import dask
import numpy as np
import pytest
from dask.local import get_sync

from sdc_gpu._backends.kernel import KernelBackend
from sdc_gpu.dask import SDC, _fit, _inquiry, _rounds
from sdc_gpu.dask._small_groups import Shares, choose_finishers
from sdc_gpu.datasets import make_nested_squares
from tests.clouds import lattice, random_cloud, random_parameters
from tests.dask.checks import arrays_in, assert_same_fit, chunked, warnings_of


def few_rounds(seed):
    """Leaves out the tiny clusters, whose deep hierarchies take many rounds and show nothing new."""
    parameters = random_parameters(seed)
    return parameters | {"min_cluster_size": max(parameters.get("min_cluster_size", 15), 8)}


@pytest.mark.parametrize(
    "seed", [*range(30), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(100, 300))]
)
def test_random_clouds(seed, request):
    if seed % 4 == 0:
        request.getfixturevalue("all_groups_are_large")
    X = random_cloud(seed)
    backend, n_partitions = ("cpu", "cpu", "numpy")[seed % 3], (1, 2, 3, 4, 7)[seed % 5]
    assert_same_fit(X, chunked(X, 3), n_partitions=n_partitions, backend=backend, **few_rounds(seed))


@pytest.mark.parametrize("seed", range(50, 58))
def test_each_use_of_a_task_may_see_another_run_of_it(seed, monkeypatch, request):
    """After a worker's death, messages come from a new run whose points and nodes are in another order."""
    rng, distinct, mutual = np.random.default_rng(seed), KernelBackend.distinct, KernelBackend.mark_mutual

    def shuffled_distinct(self, data, factors):
        points, point_of_row = distinct(self, data, factors)
        order = rng.permutation(len(points))
        return points[order], np.argsort(order).astype(np.int32)[point_of_row]

    def fewer_marks(self, rows, table, degree, before):
        """Some runs have none at all, which gives them other nodes."""
        has_marks = rng.random() < 0.5 if rows is None else before.any()
        marks = mutual(self, rows, table, degree, before)
        marks *= has_marks
        return marks

    class Twins(_rounds.Outcome):
        pass

    def call_twice(function, recipients, literals, *inputs):
        """Two histories of each partition run side by side. Messages and reports come from either."""
        runs = []
        for twin in range(2):
            own = [given.twins[twin] if isinstance(given, Twins) else given for given in inputs]
            runs.append(call(function, recipients, literals, *own))
        outcome = Twins(runs[0].state, runs[rng.integers(2)].outbox, runs[rng.integers(2)].report)
        outcome.twins = runs
        return outcome

    if seed % 2:
        request.getfixturevalue("all_groups_are_large")
    call = _rounds._call
    monkeypatch.setattr(_rounds, "_call", call_twice)
    monkeypatch.setattr(KernelBackend, "distinct", shuffled_distinct)
    monkeypatch.setattr(KernelBackend, "mark_mutual", fewer_marks)
    X = random_cloud(seed)
    assert_same_fit(X, chunked(X, 3), **few_rounds(seed))


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_tasks_leave_their_inputs_unchanged(backend, monkeypatch):
    def checked_call(*arguments):
        before = [array.tobytes() for array in arrays_in(arguments)]
        outcome = call(*arguments)
        assert before == [array.tobytes() for array in arrays_in(arguments)], arguments[0]
        return outcome

    call = _rounds._call
    monkeypatch.setattr(_rounds, "_call", checked_call)
    X = np.round(np.random.default_rng(0).normal(size=(2000, 2)) * 15)
    model = assert_same_fit(X, chunked(X, 3), backend=backend, assign_noise=True)
    assert model.hierarchy_["depth"].max() >= 2
    model.predict(chunked(X + 0.5, 2), max_distance="auto")


def test_a_chunk_that_comes_out_otherwise_the_second_time_is_refused(monkeypatch):
    def read_twice(*arguments):
        chunks, surveys = read_chunks(*arguments)
        return read_chunks(*arguments)[0] | {0: chunks[0]}, surveys

    read_chunks, rng = _fit.read_chunks, np.random.default_rng(0)
    monkeypatch.setattr(_fit, "read_chunks", read_twice)
    with pytest.raises(RuntimeError, match="in another order"):
        SDC().fit(chunked(random_cloud(0), 2).map_blocks(lambda rows: rng.permutation(rows)))


def test_no_task_holds_much_of_the_cloud():
    def measuring_get(graph, keys, **_):
        outcomes = get_sync(graph, keys)
        for task in graph.values() if isinstance(graph, dict) else ():
            lengths.append(sum(len(array) for array in arrays_in(task[1:]) if array.shape[1:] == (3,)))
        return outcomes

    lengths = []
    X = np.random.default_rng(0).random((100_000, 3))
    with dask.config.set(scheduler=measuring_get):
        model = SDC(backend="cpu").fit(chunked(X, 12))
    assert model.hierarchy_["size"][1] > 0.99 * len(X)
    assert len(X) / 12 < max(lengths) < len(X) / 2
    assert model._traffic.client_bytes < X.nbytes


@pytest.mark.parametrize("seed", range(70, 73))
def test_questions_in_several_waves_and_letters_that_travel_alone(seed, monkeypatch):
    def counted(*arguments):
        waves.append(1)
        return ask_further(*arguments)

    waves, ask_further = [], _inquiry.ask_further
    monkeypatch.setattr(_fit, "most_questions", lambda largest: 10)
    monkeypatch.setattr(_inquiry, "ask_further", counted)
    monkeypatch.setattr(_rounds, "_WHOLE_OUTBOX_BYTES", 0)
    X = random_cloud(seed)
    assert_same_fit(X, chunked(X, 5), **few_rounds(seed) | {"assign_noise": True})
    assert waves


def test_small_groups_cost_no_rounds_of_their_own():
    X = np.vstack([make_nested_squares(500, random_state=seed)[0] + 10 * seed for seed in range(6)])
    whole, split = (assert_same_fit(X, chunked(X, 4), **settings) for settings in ({"eps": 4}, {}))
    assert split.hierarchy_["depth"].max() > whole.hierarchy_["depth"].max()
    assert split._traffic.rounds == whole._traffic.rounds < 25


def test_small_groups_stay_where_most_of_them_lies_unless_that_is_full():
    shares = Shares(
        *np.array([[1, 0, 60], [2, 0, 30], [2, 1, 5], [3, 0, 20], [3, 1, 1], [4, 1, 80], [5, 0, 4], [5, 1, 6]]).T
    )
    chosen = choose_finishers(shares, n_partitions=3, capacity=100)
    assert [column.tolist() for column in chosen] == [[1, 2, 3, 4, 5], [0, 0, 2, 1, 1], [1, 2, 1, 1, 2]]


def test_a_long_ladder_of_eps(all_groups_are_large):
    X = np.random.default_rng(0).normal(size=(500, 2))
    model = assert_same_fit(X, chunked(X, 3), eps_min=0.001, eps_max=0.3, eps_step=0.013, min_cluster_size=15)
    assert len(set(model.hierarchy_["eps"])) > 2


@pytest.mark.slow
def test_lone_star_in_16_partitions_is_cheap_for_the_client(data_dir):
    with np.load(data_dir / "expected" / "cloud-lone-star.npz") as case:
        model = SDC(backend="cpu").fit(chunked(case["points"], 16))
        assert np.array_equal(model.labels_.compute(), case["labels"])
    assert model._traffic.rounds <= 80
    assert model._traffic.client_bytes <= 4e6


def test_a_one_way_chain_costs_at_most_a_round_for_each_partition():
    # Gaps shrink along the line, so each point's one edge leads onwards. A fork makes the first point the densest.
    line = np.outer(np.cumsum(np.linspace(1, 0.9, 2000)) - 1, [1, 0])
    X, rounds = np.vstack([line, [[-0.5, 0.9], [-0.5, -0.9]]]), []
    for n_partitions in (4, 16):
        model = assert_same_fit(X, chunked(X, n_partitions), n_neighbors=2, eps=4, noise_threshold=0)
        assert model.hierarchy_["size"][1] == len(line)
        rounds.append(model._traffic.rounds)
    assert rounds[1] <= rounds[0] + 16 - 4


@pytest.mark.parametrize(
    "X",
    [
        np.ones((1, 3)),
        np.eye(3),
        np.ones((500, 2)),
        np.array([[0.0, 1], [-0.0, 1], [0.0, -0.0], [0.0, 0.0]] * 10),
        lattice(12, 12) * 1e-310,
        lattice(12, 12) * 1e300,
        np.vstack([lattice(12, 12) * 1e-300, [[1e300, 0]]]),
        np.vstack([lattice(12, 12) * 1e-150, [[1e150, 0]]]),
        np.vstack([lattice(12, 12), [[1e15, 0]]]),
        lattice(12, 12).astype(np.int16),
        np.random.default_rng(0).random((200, 20), np.float32),
    ],
    ids=["one", "three", "equal", "zeros", "tiny", "huge", "collapsed", "underflowing", "outlier", "integers", "wide"],
)
def test_unusual_clouds(X):
    assert_same_fit(X, chunked(X, 4), assign_noise=True)


def test_a_huge_no_data_value_is_named_as_on_one_machine():
    X = np.vstack([lattice(12, 11), [[np.nan, 0], [-1e308, 0]], lattice(3, 3) + 20])
    assert_same_fit(X, chunked(X, 4))
    assert any("row 133 of X" in message for _, message in warnings_of(SDC().fit, chunked(X, 4)))


def test_copies_of_one_point_do_not_crowd_a_partition():
    X = np.random.default_rng(0).permutation(np.vstack([lattice(30, 30), np.full((20_000, 2), 7.5)]))
    assert assert_same_fit(X, chunked(X, 4))._traffic.shuffle_bytes < X.nbytes / 10

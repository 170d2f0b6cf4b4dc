"""On a real cluster of worker processes."""

import gc
import json
import os
import pickle
import re
import time

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from dask.utils import key_split
from distributed.stealing import fast_tasks
from numpy.testing import assert_array_equal
from pandas.testing import assert_series_equal
from sklearn.base import clone

import sdc_gpu
from sdc_gpu.dask import SDC, _rounds
from tests.clouds import random_cloud
from tests.dask.checks import assert_same_fit, chunked, spiral


def check_expected(client, path, n_partitions):
    with np.load(path) as case:
        model = SDC(client, **json.loads(str(case["params"]))).fit(chunked(case["points"], n_partitions))
        assert_array_equal(model.labels_.compute(scheduler=client), case["labels"], err_msg=path.name)
    assert model.n_partitions_ == n_partitions


@pytest.mark.parametrize(("name", "n_partitions"), [("table1-SDD", 1), ("image-1", 3), ("paper-SDD", 16)])
def test_some_expected_labels(data_dir, name, n_partitions):
    check_expected(None, data_dir / "expected" / f"{name}.npz", n_partitions)


@pytest.mark.slow
@pytest.mark.parametrize("n_partitions", [1, 3, 16])
def test_all_expected_labels(client, data_dir, n_partitions):
    client = client if n_partitions == 3 else None
    paths = sorted((data_dir / "expected").glob("*.npz"))
    assert paths
    for path in paths:
        check_expected(client, path, n_partitions)


@pytest.mark.parametrize("seed", range(2))
def test_shuffled_rows_and_duplicates_in_empty_and_unknown_chunks(client, seed):
    rng, X = np.random.default_rng(seed), random_cloud(seed)
    X = rng.permutation(np.vstack([X, X[::3]]))
    sizes = np.diff(np.sort([0, 0, *rng.integers(len(X), size=2), len(X), len(X)]))
    collection = da.from_array(X, (tuple(sizes), 1))
    if seed:
        collection = collection[da.ones(len(X), dtype=bool, chunks=(tuple(sizes),))]
        assert np.isnan(collection.shape[0])
    model = assert_same_fit(X, collection, client, n_partitions=3, min_cluster_size=15, assign_noise=seed == 1)
    assert model.labels_.chunks == (tuple(sizes),)


def test_a_cluster_that_winds_through_every_partition():
    X = np.random.default_rng(0).permutation(spiral(3000))
    model = assert_same_fit(X, chunked(X, 16), eps=0.5)
    assert (model.n_partitions_, model.n_clusters_) == (16, 1)


def test_workers_keep_nothing_once_the_labels_are_dropped(client):
    def keys():
        gc.collect()
        return {key for own in client.has_what().values() for key in own}

    def held():
        return {
            re.sub(r"split-shuffle-0-(part-)?|-[0-9a-f]{32}.*", "", str(key)[2:]) for key in keys() - of_other_tests
        }

    def settles_at(expected):
        deadline = time.monotonic() + 20
        while held() != expected and time.monotonic() < deadline:
            time.sleep(0.1)
        return held() == expected

    of_other_tests = keys()
    model = clone(SDC(client, eps=0.1)).fit(chunked(random_cloud(0), 2))
    assert settles_at({"receive_labels", "send_labels"})
    del model
    assert settles_at(set())


def test_a_pickle_holds_the_labels_and_nothing_of_the_cluster(client):
    X = random_cloud(0)
    model = assert_same_fit(X, chunked(X, 3), client, 2, eps=0.1, output_type="pandas")
    stored = pickle.dumps(model)
    assert b"distributed" not in stored
    assert b"sdc_gpu.dask._" not in stored
    loaded = pickle.loads(stored)
    assert loaded.labels_.chunks[0] == chunked(X, 3).chunks[0]
    for name in ("labels_", "noise_groups_"):
        assert_array_equal(
            getattr(loaded, name).compute(scheduler="sync"), getattr(model, name).compute(scheduler=client)
        )
    expected = sdc_gpu.SDC(eps=0.1).fit(X).predict(X + 0.3)
    for own in (model, loaded, pickle.loads(pickle.dumps(loaded)).set_params(client=client)):
        assert_array_equal(own.predict(chunked(X + 0.3, 2)).compute(scheduler=own.client), expected)


@pytest.mark.parametrize("sizes", [(200, 300, 100), (0, 500, 0, 100)])
def test_a_series_of_an_array_keeps_its_results_alive_and_counts_its_rows(client, sizes):
    X = np.random.default_rng(0).random((600, 2))
    labels = SDC(client, n_partitions=1, eps=0.1, output_type="pandas").fit_predict(da.from_array(X, (sizes, -1)))
    gc.collect()
    client.submit(int, pure=False).result()  # the scheduler has then seen any release
    assert_series_equal(labels.compute(scheduler=client), sdc_gpu.SDC(eps=0.1, output_type="pandas").fit_predict(X))


@pytest.mark.parametrize("output_type", [None, "pandas"])
def test_labels_outlive_their_model_in_other_collections(client, output_type):
    frame = pd.DataFrame(random_cloud(0)).rename(columns=str)
    table, model = dd.from_pandas(frame, 3), SDC(client, n_partitions=1, eps=0.1, output_type=output_type)
    table["cluster"] = clone(model).fit_predict(table)
    other = clone(model).fit_predict(chunked(frame.to_numpy(), 3))
    other = other.to_dask_array() if output_type else other.to_dask_dataframe()
    gc.collect()
    client.submit(int, pure=False).result()
    for labels in (table["cluster"], other):
        assert_array_equal(labels.compute(scheduler=client), sdc_gpu.SDC(eps=0.1).fit_predict(frame))


def test_dask_lets_no_worker_steal_the_tasks_that_are_to_stay():
    assert key_split((f"{_rounds._STAYS}answer-{'a' * 32}", 3)) in fast_tasks


def test_the_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [socket for process in processes for socket in process.net_connections() if socket.status == "LISTEN"]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


def test_killing_workers_changes_nothing(client, monkeypatch):
    """One dies while a large group is split, and one before the small groups come back. Their nannies replace them."""

    def run_and_kill(self, jobs, **options):
        names.extend({job.function.__name__ for job in jobs.values()})
        if jobs and (names[-1], names.count(names[-1])) in (("label_clusters", 2), ("take_places", 1)):
            held = client.has_what()
            victim = max(held, key=lambda worker: len(held[worker]))
            killed.append(psutil.Process(client.run(os.getpid, workers=[victim])[victim]))
            killed[-1].kill()
            killed[-1].wait(60)
        return run(self, jobs, **options)

    names, killed, run = [], [], _rounds.Runner.run
    monkeypatch.setattr(_rounds.Runner, "run", run_and_kill)
    # Large enough for two threads to order the points differently in each run.
    X = np.round(np.random.default_rng(0).normal(size=(60_000, 2)) * 110)
    assert_same_fit(X, chunked(X, 3), client, n_jobs=2, eps=0.06, assign_noise=True)
    assert len(killed) == 2
    client.wait_for_workers(2)


def test_no_partition_leaves_its_worker_for_a_letter_to_be_cut_out(client):
    def fetched(dask_worker):
        return [str(key) for entry in dask_worker.transfer_incoming_log for key in entry["keys"]]

    client.run(lambda dask_worker: dask_worker.transfer_incoming_log.clear())
    SDC(client, n_partitions=2, eps=4).fit(chunked(np.random.default_rng(0).random((2000, 2)), 9))
    keys = [key for own in client.run(fetched).values() for key in own]
    assert any("letter" in key for key in keys)
    assert not any(key.startswith(("('send_labels", "('pack_groups")) for key in keys)

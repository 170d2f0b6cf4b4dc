"""Labels that are assigned to a DataFrame end in their own rows."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.dataframe.dask_expr._expr import Assign, Blockwise
from numpy.testing import assert_array_equal

import sdc_gpu
from sdc_gpu.dask import SDC, _fingerprints, _fit
from sdc_gpu.dask._joins import LookUp, Pinned

XY = ["x", "y"]
SETTINGS = {"eps": 4, "noise_threshold": 0, "min_cluster_size": 7, "backend": "cpu", "n_partitions": 1}


def islands(sizes, seed=0):
    """Shuffled rows of 15 columns. They lie on six islands."""
    rng, n = np.random.default_rng(seed), sum(sizes)
    island = rng.permutation(np.searchsorted(np.cumsum(np.arange(1, 7)) * n / 21, np.arange(n), "right"))
    table = pd.DataFrame(rng.random((n, 11)), columns=list("abcdefghijk"))
    table = table.assign(x=rng.random(n) + 10 * island, y=rng.random(n), key=rng.integers(20, size=n), row=np.arange(n))
    return [table[end - size : end].reset_index(drop=True) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def write_parts(folder, sizes, seed=0):
    for number, part in enumerate(islands(sizes, seed)):
        part.to_parquet(folder / f"{number}.parquet", index=False)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The index of each part counts from 0, and Dask fuses parts when it reads only some columns."""
    return write_parts(tmp_path_factory.mktemp("parts"), [150, 150, 0, 40, 260, 150])


def assert_own_labels(found):
    """`found` has all clustered rows, in any order."""
    assert found["cluster"].dtype == np.int32
    expected = sdc_gpu.SDC(**{name: value for name, value in SETTINGS.items() if name != "n_partitions"}).fit(found[XY])
    assert expected.n_clusters_ >= 6
    assert_array_equal(found["cluster"], expected.labels_)


OPERATIONS = {
    "none": lambda table: table,
    "filter": lambda table: table[(table["a"] > 0.2) & ~table["row"].between(150, 299)],
    "sort_values": lambda table: table.sort_values("key"),
    "set_index": lambda table: table.set_index("key"),
    "shuffle": lambda table: table.shuffle("key"),
    "merge": lambda table: table.merge(table[["row", "a"]].rename(columns={"a": "other"}), on="row"),
    "repartition": lambda table: table.repartition(npartitions=4),
}


def check_join(table, output_type, client=None):
    n_rows = len(table)
    table["cluster"] = SDC(client, output_type=output_type, **SETTINGS).fit_predict(table[XY])
    for wanted in (table, table[[*XY, "cluster"]]):
        found = wanted.compute(scheduler=client)
        assert len(found) == n_rows
        assert_own_labels(found)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_labels_join_the_table_that_they_came_from(folder, operation):
    check_join(OPERATIONS[operation](dd.read_parquet(folder)), None)


def test_a_series_of_labels_joins_on_workers(client, folder):
    with dask.config.set(scheduler=client):
        check_join(dd.read_parquet(folder), "input", client)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(50))
def test_many_runs_on_workers(client, tmp_path, seed):
    rng = np.random.default_rng(seed)
    sizes = [3000] * 8 if seed % 5 == 0 else (rng.integers(1, 900, 12) * (rng.random(12) > 0.2)).tolist()
    write_parts(tmp_path, sizes, seed)
    with dask.config.set(scheduler=client):
        check_join(dd.read_parquet(tmp_path), "input", client)
        operation = list(OPERATIONS.values())[1 + seed % 6]
        check_join(operation(dd.read_parquet(tmp_path)), (None, "input")[seed // 6 % 2], client)


@pytest.mark.parametrize("operation", ["none", "set_index", "merge"])
def test_the_table_is_computed_once_for_itself_and_its_labels(folder, operation):
    """Two sorts or merges need not give the same order, and Dask would pair their rows by the index."""

    def origins(step):
        is_row_wise = isinstance(step, Blockwise | LookUp) and not isinstance(step, Pinned) and step.dependencies()
        return set().union(*map(origins, step.dependencies())) if is_row_wise else {step._name}

    table = OPERATIONS[operation](dd.read_parquet(folder))
    table["cluster"] = SDC(**SETTINGS).fit_predict(table[XY])
    for wanted in (table, table[["x", "cluster"]], table.partitions[1][["c", "cluster"]]):
        (assignment,) = (
            step for step in wanted.optimize(fuse=False).expr.find_operations(Assign) if "cluster" in step.keys
        )
        assert len(origins(assignment)) == 1


def test_steps_before_and_after_the_assignment_do_not_part_labels_from_rows(folder):
    table = dd.read_parquet(folder)
    model = SDC(output_type="input", **SETTINGS).fit(table[XY])
    labelled = table.assign(x=-table["x"], cluster=model.labels_).assign(next=model.labels_ + 1)
    whole = labelled.compute().set_index("row")
    assert_own_labels(whole.assign(x=-whole["x"]))
    assert_array_equal(whole["next"], whole["cluster"] + 1)
    for part in (
        labelled[labelled["cluster"] == 2],
        labelled.partitions[[1, 4]],
        table[table["b"] > 0.5].assign(cluster=model.labels_),
        table.map_partitions(lambda part: part[::-1].reset_index(drop=True)).assign(cluster=model.labels_),
    ):
        found = part[["row", "cluster"]].compute()
        assert len(found)
        assert_array_equal(found["cluster"], whole["cluster"][found["row"]])


def test_rows_that_come_in_another_order_each_time_on_several_shelves(folder, monkeypatch):
    monkeypatch.setattr(_fit, "_MOST_PARTITION_ROWS", 300)
    monkeypatch.setattr(_fingerprints, "_BLOCK", 100)
    table = dd.read_parquet(folder).map_partitions(lambda part: part.sample(frac=1).reset_index(drop=True))
    check_join(table, None)


def test_rows_whose_fingerprints_begin_alike(folder, monkeypatch):
    def alike(rows):
        first, second = fingerprints_of(rows)
        return first % np.uint64(50), second

    fingerprints_of = _fingerprints.fingerprints_of
    for module in ("_fingerprints", "_shuffle"):
        monkeypatch.setattr(f"sdc_gpu.dask.{module}.fingerprints_of", alike)
    check_join(dd.read_parquet(folder), "input")


def test_no_two_points_of_a_lattice_share_half_a_fingerprint():
    rows = np.indices((40, 40, 40)).reshape(3, -1).T - 20.0
    assert [len(np.unique(half)) for half in _fingerprints.fingerprints_of(rows.copy())] == [len(rows)] * 2


@pytest.mark.parametrize("output_type", [None, "input"])
@pytest.mark.parametrize("operation", ["none", "set_index"])
def test_labels_of_persisted_columns_join_their_table(folder, operation, output_type):
    table = OPERATIONS[operation](dd.read_parquet(folder))
    X = table[XY].repartition(npartitions=2).persist()
    assert_own_labels(table.assign(cluster=SDC(output_type=output_type, **SETTINGS).fit_predict(X)).compute())


@pytest.mark.parametrize("output_type", [None, "pandas"])
def test_labels_of_an_array_join_by_position_or_are_refused(output_type):
    table = dd.from_pandas(pd.concat(islands([400]), ignore_index=True), 3)
    labels = SDC(output_type=output_type, **SETTINGS).fit_predict(table[XY].to_dask_array(lengths=True))
    assert_own_labels(table.assign(cluster=labels).compute())
    with pytest.raises(ValueError, match=r"model\.predict\(table\[columns\]\)"):
        table.shuffle("key").assign(cluster=labels)


def test_rows_that_change_after_the_fit_are_refused_and_predict_labels_them(folder):
    table = dd.read_parquet(folder)
    table["x"] = table["x"].map_partitions(lambda x: x + np.random.default_rng().random(len(x)) * 1e-12)
    model = SDC(**SETTINGS).fit(table[XY])
    with pytest.raises(ValueError, match=r"persist\(\) it before the fit"):
        table.assign(cluster=model.labels_).compute()
    table = table.persist()
    assert_own_labels(table.assign(cluster=model.predict(table[XY])).compute())


def test_labels_that_were_written_to_or_renamed_join_as_they_are():
    table = dd.from_pandas(islands([400])[0], 2)
    array, series = (SDC(output_type=kind, **SETTINGS).fit_predict(table[XY]) for kind in (None, "input"))
    array[array == 0] = 9
    series.name = "cluster"
    found = table.assign(cluster=series, written=array).compute()
    assert_own_labels(found)
    assert_array_equal(found["written"], found["cluster"].replace(0, 9))


def test_labels_of_a_table_in_memory_join_it():
    table = islands([400])[0]
    assert_own_labels(table.assign(cluster=SDC(**SETTINGS).fit_predict(table[XY])))

"""Partitions that rest on a GPU."""

import dask
import dask.array as da
import numpy as np
import pytest
from dask.sizeof import sizeof
from distributed.protocol import deserialize, serialize
from numpy.testing import assert_array_equal

import sdc_gpu
from sdc_gpu._backends import choose_backend
from sdc_gpu._backends.kernel.cuda import CudaRuntime
from sdc_gpu._backends.scratch import Arena
from sdc_gpu.dask import SDC, _fingerprints, _hardware, _rounds
from sdc_gpu.dask._outcome import Outcome
from tests.clouds import random_cloud
from tests.dask.checks import arrays_in, assert_same_fit, chunked

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore::UserWarning")]

X = random_cloud(41)
SETTINGS = {"min_cluster_size": 15, "assign_noise": True}


def on_device(cupy, rows, n_chunks):
    graph = {("device", row, 0): (cupy.asarray, part) for row, part in enumerate(np.array_split(rows, n_chunks))}
    collection = da.Array(graph, "device", chunked(rows, n_chunks).chunks, meta=rows)
    collection._meta = cupy.asarray(rows[:0])
    return collection


def fetched(labels):
    return np.concatenate([chunk.get() for chunk in dask.compute(*labels.to_delayed())])


def test_device_chunks_give_device_labels_and_predictions(cupy):
    rows = np.vstack([X, np.full((400, X.shape[1]), 0.25), np.full((1, X.shape[1]), np.nan)])
    model, alone = SDC(backend="cuda", **SETTINGS).fit(on_device(cupy, rows, 3)), sdc_gpu.SDC(backend="cpu", **SETTINGS)
    assert model.backend_ == "cuda"
    assert_array_equal(fetched(model.labels_), alone.fit_predict(rows))
    found = model.predict(on_device(cupy, rows + 0.5, 2), max_distance="auto")
    assert_array_equal(fetched(found), alone.predict(rows + 0.5, max_distance="auto"))


@pytest.mark.parametrize("serializer", ["dask", "cuda"])
def test_every_outcome_can_be_measured_spilled_and_sent(cupy, serializer, monkeypatch):
    """dask-cuda finds device memory by `__cuda_array_interface__`, spills it with "dask" and sends it with "cuda"."""

    def call_and_send(*arguments):
        outcome = call(*arguments)
        n_bytes = [array.nbytes for array in arrays_in(outcome) if isinstance(array, cupy.ndarray)]
        assert hasattr(outcome, "__cuda_array_interface__") == bool(n_bytes)
        assert sizeof(outcome) >= sum(n_bytes)
        header, frames = serialize(outcome, serializers=(serializer, "pickle"), on_error="raise")
        sent.append(sum(frame.nbytes for frame in frames if isinstance(frame, cupy.ndarray)))
        assert sent[-1] == (serializer == "cuda") * sum(n_bytes)
        arrived = deserialize(header, frames)
        assert [*map(type, arrays_in(arrived))] == [*map(type, arrays_in(outcome))]
        return arrived

    sent, call = [], _rounds._call
    monkeypatch.setattr(_rounds, "_call", call_and_send)
    assert_same_fit(X, chunked(X, 2), backend="cuda", **SETTINGS)
    assert len(sent) > 20


def test_workers_with_and_without_a_gpu_share_a_fit(cupy, monkeypatch):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(_hardware.Hardware, "open", lambda self: choose_backend(rng.choice(["cpu", "cuda"]), 1))
    assert_same_fit(X, chunked(X, 3), **SETTINGS)


def test_labels_are_looked_up_on_the_device(cupy):
    rows, hardware = cupy.asarray(X), _hardware.Hardware("cuda", "auto", 1)
    labels = np.unique(X, axis=0, return_inverse=True)[1].ravel().astype(np.int32)
    stored = _fingerprints.Entries(*_fingerprints.fingerprints_of(rows), cupy.asarray(labels))
    assert_array_equal(stored.first.get(), _fingerprints.fingerprints_of(X)[0])
    shelf = _fingerprints.fill_shelf(hardware, Outcome(stored))
    wanted = stored._replace(value=cupy.arange(len(X), dtype=np.int32))
    found = _fingerprints.search_shelf(hardware, shelf, Outcome(wanted))
    assert_array_equal(_fingerprints.in_order(hardware, found).get(), labels)


def test_little_but_the_points_and_their_labels_crosses_the_bus(softgpu):
    rows = np.random.default_rng(0).random((8000, 2))
    with softgpu.measure() as usage:
        assert_same_fit(rows, chunked(rows, 2), backend="cuda", eps=0.075)
    assert 24 < usage.bus_bytes / len(rows) < 70


def test_every_task_takes_its_temporary_arrays_from_blocks(cupy, monkeypatch):
    def launch_and_look(self, *arguments, **options):
        allocators.add(type(getattr(cupy.cuda.get_allocator(), "__self__", None)))
        launch(self, *arguments, **options)

    allocators, launch = set(), CudaRuntime.launch
    monkeypatch.setattr(CudaRuntime, "launch", launch_and_look)
    SDC(backend="cuda", eps=4).fit(on_device(cupy, X, 2)).predict(on_device(cupy, X, 1))
    assert allocators == {Arena}

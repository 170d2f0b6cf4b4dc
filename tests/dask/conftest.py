import dask
import pytest

from sdc_gpu.cli._distributed import local_workers


@pytest.fixture(scope="package")
def client():
    """Two worker processes."""
    with local_workers(2) as client:
        yield client


@pytest.fixture(autouse=True)
def one_thread():
    """With no client, tasks run in the test's thread, which is quickest for small clouds."""
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def all_groups_are_large(monkeypatch):
    """In a small cloud most groups would be finished on one worker. This keeps them spread over the partitions."""
    monkeypatch.setattr("sdc_gpu.dask._cloud.least_large", lambda capacity: 0)

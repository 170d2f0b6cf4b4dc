import contextlib
import logging

import dask
import pytest
from distributed import Client, LocalCluster

from sdc_gpu.cli._distributed import LOOPBACK_ONLY


@contextlib.contextmanager
def two_workers(folder):
    options = {"threads_per_worker": 1, "local_directory": folder, "silence_logs": logging.CRITICAL, **LOOPBACK_ONLY}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="package")
def client(tmp_path_factory):
    """Two worker processes."""
    with two_workers(tmp_path_factory.mktemp("workers")) as client:
        yield client


@pytest.fixture(autouse=True)
def one_thread():
    """With no client, tasks run in the test's thread, which is quickest for small clouds."""
    with dask.config.set(scheduler="sync"):
        yield

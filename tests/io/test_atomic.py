import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from sdc_gpu import io
from sdc_gpu.io._atomic import atomic_write
from sdc_gpu.io._output import prepare_output
from tests.io.samples import LABELS, sample

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="relies on Linux")


@pytest.fixture(params=["nameless", "copied", "named"])
def target(request, tmp_path, monkeypatch):
    """An existing file, on each kind of system that drafts are made on."""

    def refuse(*arguments, **options):
        raise OSError(errno.EPERM, "no links here")

    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    elif request.param == "copied":
        monkeypatch.setattr(os, "link", refuse)
    (tmp_path / "out").write_bytes(b"old")
    return tmp_path / "out"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_finished_write_replaces_the_file_and_keeps_its_mode(target):
    target.chmod(0o600)
    mode = target.stat().st_mode
    with atomic_write(target) as stream:
        stream.write(b"new")
    assert (contents(target.parent), target.stat().st_mode) == ({"out": b"new"}, mode)


def test_ctrl_c_leaves_the_old_file_and_nothing_else(target):
    def interrupted():
        with atomic_write(target) as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert contents(target.parent) == {"out": b"old"}


@linux_only
@pytest.mark.parametrize("ending", ["laz", "csv", "parquet"])
def test_ctrl_c_is_not_swallowed_by_a_library(tmp_path, ending):
    np.save(tmp_path / "in.npy", np.random.default_rng(0).integers(10**6, size=(60_000, 3)))
    cloud, output = io.read(tmp_path / "in.npy"), tmp_path / f"out.{ending}"
    write = prepare_output(output, cloud)

    def write_until_interrupted(delay):
        signal.setitimer(signal.ITIMER_REAL, delay)
        for _ in range(100):
            write(np.arange(len(cloud)))
            io.read(output)

    write(np.arange(len(cloud)))
    before, handler = contents(tmp_path), signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay in (0.005, 0.015, 0.04, 0.07):
            with pytest.raises(KeyboardInterrupt):
                write_until_interrupted(delay)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    assert contents(tmp_path) == before


@linux_only
def test_a_kill_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out").write_bytes(b"old")
    script = (
        "import os, sys; from sdc_gpu.io._atomic import atomic_write\n"
        "with atomic_write(sys.argv[1]) as stream: stream.write(bytes(10**5)); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "out"]).returncode == -9
    assert contents(tmp_path) == {"out": b"old"}


@linux_only
@pytest.mark.parametrize("ending", ["laz", "las", "ply", "pcd", "csv", "parquet", "npy"])
def test_running_out_of_space_names_the_file_and_harms_nothing(tmp_path, ending):
    import resource

    np.save(tmp_path / "in.npy", np.random.default_rng(0).integers(10**6, size=(20_000, 3)))
    cloud, output = io.read(tmp_path / "in.npy"), tmp_path / f"out.{ending}"
    output.write_bytes(b"old")
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OSError, match=rf"cannot be written.*too large.*out\.{ending}"):
            io.write(output, cloud, np.arange(len(cloud)))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


@linux_only
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_not_overwritten_under_another_name(tmp_path, link):
    path = sample(tmp_path, "a.csv")
    link(path, tmp_path / "alias.csv")
    with pytest.raises(ValueError, match="is also an input"):
        io.write(tmp_path / "alias.csv", io.read(path), LABELS)


@linux_only
def test_a_special_file_is_never_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.raises(OSError, match="not a regular file"):
        io.write(tmp_path / "pipe.csv", io.read(sample(tmp_path, "a.npy")), LABELS)

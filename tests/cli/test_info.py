import json
import sys

import numpy as np


def test_info_says_why_a_backend_is_missing(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    result = run("info")
    assert (result.status, result.err) == (0, "")
    assert f"numpy           {np.__version__}" in result.out
    assert "auto takes cpu" in result.out
    assert "CuPy is not installed" in result.out


def test_info_lists_the_gpu(run, softgpu):
    facts = json.loads(run("info --json").out)
    assert facts["default_backend"] == "cuda"
    assert [device["memory_bytes"] for device in facts["devices"]] == [2**34]
    assert "softgpu, compute capability 8.0, 16.0 GiB, driver for CUDA 1" in run("info").out

"""Our calls against the real faiss-gpu, which imports with no GPU.

It cannot be installed beside faiss-cpu, so SDC_GPU_FAISS_GPU names a folder that holds it. `.ci/faiss-gpu` makes one.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import inspect, re, sys
import cupy, faiss, numpy as np, pytest
from sdc_gpu._backends import choose_backend
from sdc_gpu._engines import faiss as engine
from tests.standin import faiss_gpu

if faiss.get_num_gpus():
    sys.exit(0)  # the other tests do better on this machine's real device
assert hasattr(faiss, "StandardGpuResources")
for name in set(re.findall(r"\\b(?:_?faiss|module)\\.(\\w+)", inspect.getsource(engine))):
    assert hasattr(faiss, name), name

patch = pytest.MonkeyPatch()
backend = choose_backend("cuda", None)
with pytest.raises(RuntimeError, match="sees no GPU"):
    engine.load_faiss(backend)
patch.setattr(faiss, "get_num_gpus", lambda: 1)
with pytest.raises(RuntimeError, match="a trial search ended .*Invalid GPU device"):
    engine.load_faiss(backend)

# Wrong arguments would be a TypeError, before FAISS looks for the device.
patch.setattr(engine, "_try_in_child", lambda device: None)
vectors = cupy.zeros((4, 3), np.float32)
for stream in (cupy.cuda.Stream(null=True), cupy.cuda.Stream()):
    with stream:
        calls = engine._Faiss(backend)
    with pytest.raises(RuntimeError, match="Invalid GPU device"):
        calls.flat_index(vectors)
    with pytest.raises(RuntimeError, match="Invalid GPU device"):
        calls.ivf_index(faiss.IndexFlatL2(3), vectors)

# The methods need an index, and so a device. Hold the stand-in's, which our code has run on, against them.
ours = faiss_gpu.install(patch, None)
for kind in ("GpuIndexFlatL2", "GpuIndexIVFFlat"):
    for name, method in inspect.getmembers(getattr(ours, kind), inspect.isfunction):
        if not name.startswith("_"):
            real = inspect.signature(getattr(getattr(faiss, kind), name)).parameters.values()
            required = [p.name.replace("arg2", "n") for p in real if p.default is p.empty]
            assert required == list(inspect.signature(method).parameters), name
assert isinstance(faiss.GpuIndexIVFFlat.nprobe, property)
for config in (faiss.GpuIndexFlatConfig, faiss.GpuIndexIVFFlatConfig):
    assert all(isinstance(getattr(config, field), property) for field in faiss_gpu.Config.__slots__)
"""


def test_names_and_arguments_are_those_of_faiss_gpu(softgpu):
    if not os.environ.get("SDC_GPU_FAISS_GPU"):
        pytest.skip("SDC_GPU_FAISS_GPU does not name a folder with faiss-gpu")
    path = os.pathsep.join([os.environ["SDC_GPU_FAISS_GPU"], str(Path(__file__).parents[2]), os.environ["PYTHONPATH"]])
    child = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True
    )
    assert child.returncode == 0, child.stderr

"""Every kernel compiles to machine code through CuPy. `.ci/toolchains` tries the oldest and the newest NVRTC."""

import io
import re

import pytest

from sdc_gpu._backends.kernel import sources
from sdc_gpu._backends.kernel.sources import LIST_CAPACITIES, NVRTC_OPTIONS, device_kernels, translation_unit

FILES = sorted({kernel.file for kernel in device_kernels().values()})
ARCHITECTURES = ["75", *(pytest.param(newer, marks=pytest.mark.slow) for newer in ("80", "90", "120"))]


@pytest.fixture
def compile_for(cupy, monkeypatch):
    def compile_for(architecture, source, *, as_ptx=False):
        monkeypatch.setattr(cupy.cuda.compiler, "_use_ptx", as_ptx)
        # A launch gets the first extra option from CuPy. The second makes the assembler report.
        options, log = (*NVRTC_OPTIONS, "-ftz=true", "--ptxas-options=-v"), io.StringIO()
        code, _ = cupy.cuda.compiler.compile_using_nvrtc(source, options, architecture, log_stream=log)
        return code, log.getvalue()

    return compile_for


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("file", FILES)
def test_kernels_compile_and_spill_no_register(compile_for, file, architecture):
    _, log = compile_for(architecture, translation_unit(file))
    reports = re.findall(r"properties for (\w+)\n\D*(\d+) bytes stack frame, (\d+) bytes spill stores", log)
    kernels = {name: kernel for name, kernel in device_kernels().items() if kernel.file == file}
    assert {name: spilled for name, _, spilled in reports if name in kernels} == dict.fromkeys(kernels, "0")
    if file.endswith("search.cu"):
        assert {stack for _, stack, _ in reports} == {"0"}, "the list of neighbours has left the registers"


def test_two_kernels_cannot_share_a_name(tmp_path, monkeypatch):
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "file.cu").write_text("KERNEL(twin, int* out) {}")
    monkeypatch.setattr(sources, "_folder", lambda: tmp_path)
    with pytest.raises(RuntimeError, match="twin is in both"):
        device_kernels.__wrapped__()


def test_the_longest_list_compiles(compile_for):
    assert compile_for("75", translation_unit("index/search.cu", LIST_CAPACITIES[-1]))[0]


def test_distances_are_not_fused(compile_for):
    code, _ = compile_for("80", translation_unit("index/rank.cu"), as_ptx=True)
    assert b"mul.rn.f64" in code
    assert b"fma" not in code

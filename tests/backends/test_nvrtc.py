"""Every kernel compiles with the real NVRTC, which needs no GPU."""

import io
import re

import pytest

from sdc_gpu._backends.kernel.sources import LIST_CAPACITIES, NVRTC_OPTIONS, device_kernels, translation_unit

FILES = sorted({kernel.file for kernel in device_kernels().values()})


def compile_for(architecture, source, method="cubin"):
    compiler = pytest.importorskip("cupy.cuda.compiler")
    log = io.StringIO()
    # CuPy adds all but the last, which makes the assembler report.
    options = (
        *NVRTC_OPTIONS,
        "-ftz=true",
        "--device-as-default-execution-space",
        f"-arch={architecture}",
        "--ptxas-options=-v",
    )
    code, _ = compiler._NVRTCProgram(source, "kernels.cu", method=method).compile(options, log)
    return code, log.getvalue()


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize("file", FILES)
def test_kernels_compile_and_spill_no_register(file, architecture):
    _, log = compile_for(architecture, translation_unit(file))
    reports = re.findall(r"properties for (\w+)\n\D*(\d+) bytes stack frame, (\d+) bytes spill stores", log)
    kernels = {name: kernel for name, kernel in device_kernels().items() if kernel.file == file}
    assert {name: spilled for name, _, spilled in reports if name in kernels} == dict.fromkeys(kernels, "0")
    if file == "index/search.cu":
        assert {stack for _, stack, _ in reports} == {"0"}, "the list of neighbours has left the registers"


def test_the_longest_list_compiles():
    assert compile_for("sm_80", translation_unit("index/search.cu", LIST_CAPACITIES[-1]))[0]


def test_distances_are_not_fused():
    code, _ = compile_for("compute_80", translation_unit("index/rank.cu"), "ptx")
    assert b"mul.rn.f64" in code
    assert b"fma" not in code

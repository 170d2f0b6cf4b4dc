"""What .ci/toolchains runs with each CuPy and NVRTC. It needs neither pytest nor the compiled part."""

import cupy
import numpy as np
from numpy.testing import assert_array_equal

from sdc_gpu import SDC
from sdc_gpu._backends.kernel.sources import NVRTC_OPTIONS, device_kernels, translation_unit


def main():
    files = sorted({kernel.file for kernel in device_kernels().values()})
    for file in files:
        cupy.RawModule(code=translation_unit(file), options=NVRTC_OPTIONS).compile()
    X = np.round(np.random.default_rng(0).normal(size=(3000, 3)) * 12)
    model, expected = (SDC(backend=name, assign_noise=True).fit(X) for name in ("cuda", "numpy"))
    assert_array_equal(model.labels_, expected.labels_)
    assert_array_equal(model.predict(X + 0.5), expected.predict(X + 0.5))
    nvrtc = ".".join(map(str, cupy.cuda.nvrtc.getVersion()))
    print(f"CuPy {cupy.__version__}, NVRTC {nvrtc}, NumPy {np.__version__}: {len(files)} files compile, labels right")


if __name__ == "__main__":
    main()

"""softgpu computes what a device would, refuses what one would get wrong, and counts as its README says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

SOURCE = """
#define KERNEL extern "C" __global__ void
#define ME (blockIdx.x * blockDim.x + threadIdx.x)
KERNEL cooperate(int* out) {
  __shared__ int staged[64];
  const int i = threadIdx.x;
  staged[i] = i * i;
  __syncthreads();
  out[i] = staged[63 - i];
  out[64 + i] = __shfl_xor_sync(~0u, i, 5);
  out[128 + i] = __ballot_sync(~0u, i % 3 == 0);
  out[192 + i] = __match_any_sync(~0u, i / 4);
}
KERNEL round_both_ways(const double* values, float* out) {
  out[2 * ME] = __double2float_rd(values[ME]);
  out[2 * ME + 1] = __double2float_ru(values[ME]);
}
KERNEL sign_in(int* order, int* n) { if (!threadIdx.x) order[atomicAdd(n, 1)] = blockIdx.x; }
KERNEL poke(char* bytes, int offset) { *(int*)(bytes + offset) = 1; }
KERNEL poke_shared(int* out, int at) { __shared__ volatile int cells[8]; cells[at] = 1; *out = cells[0]; }
KERNEL scale(double* values, int stride) { values[ME * stride] *= 3; }
KERNEL vote_in_block(long long* out) { *out = __syncthreads_or(ME); }
"""


@pytest.fixture
def launch(cupy, softgpu):
    module = cupy.RawModule(code=SOURCE)

    def launch(name, blocks, threads, *arguments):
        module.get_function(name)((blocks,), (threads,), [np.int32(a) if type(a) is int else a for a in arguments])

    with softgpu.without_pools():
        yield launch


def test_threads_cooperate_through_shared_memory_and_the_warp(cupy, launch):
    launch("cooperate", 1, 64, out := cupy.empty((4, 64), np.uint32))
    i = np.arange(64)
    ballots = ((i % 3 == 0) << i % 32).reshape(2, 32).sum(axis=1).repeat(32)
    assert_array_equal(out.get(), [(63 - i) ** 2, i ^ 5, ballots, 15 << i % 32 // 4 * 4])


def test_rounding_modes_hold(cupy, launch):
    values = np.random.default_rng(0).normal(size=32)
    launch("round_both_ways", 1, 32, cupy.asarray(values), out := cupy.empty((32, 2), np.float32))
    below, above = out.get().T
    assert ((below < values) & (values < above)).all()
    assert_array_equal(np.nextafter(below, np.float32(9)), above)


def test_blocks_can_run_backwards(cupy, softgpu, launch, monkeypatch):
    def order():
        launch("sign_in", 100, 32, order := cupy.empty(100, np.int32), cupy.zeros(1, np.int32))
        return order.get().tolist()

    monkeypatch.delenv("SOFTGPU_BACKWARDS", raising=False)
    assert order() == list(range(100))
    softgpu.run_backwards()
    assert order() == list(range(100))[::-1]


@pytest.mark.parametrize(
    ("kernel", "good", "bad", "message"),
    [
        ("poke", 36, 40, "illegal memory access"),
        ("poke", 0, -4, "illegal memory access"),
        ("poke", 4, 2, "misaligned"),
        ("poke_shared", 7, 8, "shared memory"),
    ],
)
def test_a_bad_access_is_a_fault(cupy, launch, kernel, good, bad, message):
    launch(kernel, 1, 32, cells := cupy.empty(10, np.int32), good)
    with pytest.raises(RuntimeError, match=f"{kernel}: .*{message}"):
        launch(kernel, 1, 32, cells, bad)


def test_an_unknown_instruction_is_refused(cupy, launch):
    with pytest.raises(NotImplementedError, match="cannot translate"):
        launch("vote_in_block", 1, 1, cupy.empty(1, np.int64))


def test_fresh_memory_is_poisoned(cupy, launch):
    assert set(cupy.empty(999, np.uint8).get()) == {0xCD}


def test_traffic_and_float64_are_counted(cupy, softgpu, launch):
    values = cupy.zeros(16 * 1024)
    with softgpu.measure() as usage:
        launch("scale", 8, 128, values, 1)
        launch("scale", 8, 128, values, 16)
    together, apart = (event.counts for event in usage.events)
    assert (together["dram"], together["lines"], together["doubles"]) == (2 * 8 * 1024, 2 * 64, 32)
    assert (apart["dram"], apart["lines"], apart["doubles"]) == (2 * 32 * 1024, 2 * 1024, 32)
    assert usage.seconds("T4") == pytest.approx((16 + 64) * 1024 / (0.8 * 0.32e12))


def test_the_hosts_share_is_counted(cupy, softgpu):
    with softgpu.measure() as usage:
        values = cupy.asarray(np.arange(128, dtype=np.int32))
        values[:8].get()
    assert (usage.bus_bytes, usage.round_trips, usage.peak_bytes) == (512 + 32, 1, 512)


def test_sorts_and_products_are_numpys(cupy, softgpu):
    a, b = np.random.default_rng(0).random((2, 7, 5))
    assert_array_equal(cupy.argsort(cupy.asarray(a.ravel())).get(), np.argsort(a.ravel()))
    assert_allclose((cupy.asarray(a) @ cupy.asarray(b[:3]).T).get(), a @ b[:3].T)

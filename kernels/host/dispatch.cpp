// Chooses the instruction set of the searches at run time.
#include "host/packet_job.hpp"
#include "index/search.cuh"

PacketEntry search_portable, search_sse2, search_avx2, search_avx512, search_neon;

namespace {

#if defined(WITH_X86_LANES)

PacketEntry* const VARIANTS[] = {search_portable, search_sse2, search_avx2, search_avx512};

int widest_variant() {
#ifdef _MSC_VER
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const u64 saved_registers = basic[2] >> 27 & 1 ? _xgetbv(0) : 0;
  const bool avx2 = (saved_registers & 0x6) == 0x6 && (basic[2] >> 12 & 1) && (extended[1] >> 5 & 1);
  const bool avx512 = (saved_registers & 0xe6) == 0xe6 && (u32(extended[1]) & 0xd0030000) == 0xd0030000;
#else
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const bool avx512 =
      __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq");
#endif
  return !avx2 ? 1 : !avx512 ? 2 : 3;
}

#elif defined(WITH_NEON_LANES)

PacketEntry* const VARIANTS[] = {search_portable, search_neon};
int widest_variant() { return 1; }

#else

PacketEntry* const VARIANTS[] = {search_portable};
int widest_variant() { return 0; }

#endif

}  // namespace

void search_packets(Items items, int widest, const PacketJob& job) {
  static const int supported = widest_variant();
  VARIANTS[lesser(widest, supported)](items, job);
}

void search_alone(const PacketJob& job, int point, int wanted, int* row) {
  specialise<2, 3>(job.dim, [&](auto dim) {
    const Tree<decltype(dim)> tree(job.coordinates, job.n, dim, job.boxes);
    const Keys& keys = job.keys;
    const int self = !keys.rows || keys.sizes ? point : -1;
    NearestList<PACKET_MAX_WIDTH> list;
    list.reset(wanted);
    if (keys.rows) {
      search_around(tree, point, SameKey{keys.key, keys.lowest, keys.highest, keys.row_key[point], self}, list);
    } else {
      search_around(tree, point, AnyOther{self}, list);
    }
    list.write(row, job.width, self);
  });
}

// These stand in for their namesakes in index/search.cu. The first has one item per leaf.
KERNEL(find_neighbours_in_packets, const double* coordinates, int n, int dim, const double* boxes, int width,
       int* table, int widest) {
  search_packets(items, widest, {coordinates, n, dim, boxes, width, table, {}});
}

KERNEL(find_neighbours_within_in_packets, const double* coordinates, int n, int dim, const double* boxes,
       const int* group, const u32* lowest, const int* highest, const int* rows, const int* sizes, int width,
       int* table, int widest) {
  search_packets(items, widest,
                 {coordinates, n, dim, boxes, width, table, {rows, group, group, lowest, highest, sizes, true}});
}

KERNEL(find_nearest_to_in_packets, const double* coordinates, int n, int dim, const double* boxes, const int* key,
       const u32* lowest, const int* highest, const int* rows, const int* row_key, int* nearest, int widest) {
  search_packets(items, widest,
                 {coordinates, n, dim, boxes, 1, nearest, {rows, row_key, key, lowest, highest, nullptr, false}});
}

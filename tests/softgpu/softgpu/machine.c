// One multiprocessor: resident warps take turns and run their lanes in step. Every access is checked and counted.
// This is compiled once, and linked into the library of each kernel.
#define REGISTERS 0
#define LOCAL 0
#include "machine.h"

#include <setjmp.h>
#include <stdio.h>

enum { CACHE_SECTORS = 1 << 14, HOT_CELLS = 1 << 10 };
enum { TURN = 48 };  // basic blocks that a warp runs before the next one's turn

Device* device;
u8 parameters[32768] __attribute__((aligned(64))), *shared;
u32 *grid_size, *block_size, *block_index, shared_size;
static u8 shared_of[MOST_BLOCKS][49152] __attribute__((aligned(64)));
static u8 no_constant CONSTANT;  // so that the section exists
extern __attribute__((visibility("hidden"))) u8 __start_constants[], __stop_constants[];
static u64 cached[CACHE_SECTORS];
static struct { u64 address, count; } hot[HOT_CELLS];
static jmp_buf escape;
static char message[200];

static Thread* nth(Thread* first, u64 count) { return (Thread*)((u8*)first + count * thread_size); }

void fault(const char* what, u64 address) {
  snprintf(message, sizeof message, "%s (address 0x%llx, block %u)", what, address, block_index[0]);
  longjmp(escape, 1);
}

u64 in_shared(u32 at, u32 size) {
  if (at % size || (u64)at + size > shared_size) fault("illegal access to shared memory", at);
  return (u64)shared + at;
}

u64 in_global(int access, u64 at, u32 size, int is_generic) {
  const u64 offset = at - device->base;
  if (at & (size - 1)) fault("misaligned address", at);
  if (offset < device->size && offset % 256 + size <= device->valid[offset / 256])
    touched[access][n_touched[access]++] = at;
  else if (!(is_generic && !is_global(at)) && !(at >= (u64)__start_constants && at < (u64)__stop_constants) &&
           at - (u64)parameters >= sizeof parameters)
    fault("illegal memory access", at);
  return at;
}

// A request costs one L1 cycle per 128-byte line. A 32-byte sector comes from DRAM unless a 512 KiB cache has it,
// which stands for this processor's L1 and its share of L2.
void count_access(int access, int kind) {
  const u32 n = n_touched[access];
  u64 lines[32], *at = touched[access];
  u32 n_lines = 0;
  n_touched[access] = 0;
  for (u32 i = 0; i < n; ++i) {
    if (kind == ATOMIC) {
      typeof(*hot)* cell = hot + (at[i] * 0x9E3779B97F4A7C15ull >> 54);
      if (cell->address == at[i] || !cell->count)
        cell->address = at[i], ++cell->count;
      else
        --cell->count;
      if (cell->count > device->hottest) device->hottest = cell->count;
      ++device->atomics;
    }
    const u64 sector = at[i] >> 5;
    if (i && sector == at[i - 1] >> 5) continue;
    u32 j = n_lines;
    while (j && lines[j - 1] != sector >> 2) --j;
    if (!j) lines[n_lines++] = sector >> 2;
    u64 *way = cached + (sector * 0x9E3779B97F4A7C15ull >> 51) * 2, entry = way[0];  // the low bit marks a dirty sector
    if (entry >> 1 != sector) {
      entry = way[1], way[1] = way[0];
      if (entry >> 1 != sector) entry = sector << 1, device->dram += kind == WRITE ? 0 : 32;
    }
    if (kind != READ && !(entry & 1)) entry |= 1, device->dram += 32;
    way[0] = entry;
  }
  device->lines += n_lines;
}

u64 reversed(u64 x) {
  x = (x >> 1 & 0x5555555555555555) | (x & 0x5555555555555555) << 1;
  x = (x >> 2 & 0x3333333333333333) | (x & 0x3333333333333333) << 2;
  return __builtin_bswap64((x >> 4 & 0x0f0f0f0f0f0f0f0f) | (x & 0x0f0f0f0f0f0f0f0f) << 4);
}
u32 truth_table(u32 a, u32 b, u32 c, u32 table) {
  u32 r = 0;
  for (int i = 0; i < 8; ++i)
    if (table >> i & 1) r |= (i & 4 ? a : ~a) & (i & 2 ? b : ~b) & (i & 1 ? c : ~c);
  return r;
}
u32 permuted(u32 a, u32 b, u32 choice) {
  u32 r = 0;
  for (int i = 0; i < 4; ++i, choice >>= 4) {
    const u8 byte = ((u64)b << 32 | a) >> 8 * (choice & 7);
    r |= (u32)(u8)(choice & 8 ? -(byte >> 7) : byte) << 8 * i;
  }
  return r;
}
u64 extracted(u64 x, u32 from, u32 length, u32 bits, int is_signed) {
  if (!length) return 0;
  if (from >= bits) return is_signed ? (s64)x >> 63 : 0;
  if (length > bits - from) length = bits - from;
  x <<= 64 - from - length;
  return is_signed ? (u64)((s64)x >> (64 - length)) : x >> (64 - length);
}
u64 inserted(u64 x, u64 into, u32 from, u32 length) {
  if (from >= 64) return into;
  const u64 mask = (length >= 64 ? ~0ull : (1ull << length) - 1) << from;
  return (into & ~mask) | (x << from & mask);
}

u32 members(u32 named, u32 lanes, Warp* warp) {
  EACH(lane, named & ~lanes)
  if (warp->at[lane] < WAITING) fault("a warp-wide operation names a lane that is elsewhere", named);
  return named & lanes;
}
int source_lane(int way, int lane, u32 b, u32 c) {  // up, down, butterfly, index; -1 if out of range
  const int segment = c >> 8 & 31, last = (lane & segment) | (c & 31 & ~segment), step = b & 31;
  const int from = way == 0   ? lane - step
                   : way == 1 ? lane + step
                   : way == 2 ? lane ^ step
                              : (lane & segment) | (step & ~segment);
  return (way == 0 ? from >= last : from <= last) ? from : -1;
}

// Runs the lanes that are at the earliest block, for one turn. Returns the earliest block afterwards.
static u32 take_turn(Warp* warp, const Step* steps) {
  for (int left = TURN;; --left) {
    u32 first = DONE, lanes = 0;
    for (int lane = 0; lane < 32; ++lane) first = warp->at[lane] < first ? warp->at[lane] : first;
    if (first >= WAITING || !left) return first;
    for (int lane = 0; lane < 32; ++lane) lanes |= (u32)(warp->at[lane] == first) << lane;
    steps[first](warp, lanes);
  }
}

// `shape` holds the grid's three sizes, the block's, and the bytes of dynamic shared memory.
const char* run_grid(Device* on, u32* shape, const Step* steps) {
  static Warp all_warps[RESIDENT / 32];
  static u32 index_of[MOST_BLOCKS][3];
  device = on, grid_size = shape, block_size = shape + 3, shared_size = static_shared_size + shape[6];
  const u64 n_blocks = (u64)shape[0] * shape[1] * shape[2];
  const u32 n_threads = shape[3] * shape[4] * shape[5], n_warps = (n_threads + 31) / 32;
  if (!n_threads || n_threads > 1024 || shape[1] > 65535 || shape[2] > 65535 || shared_size > 49152)
    return "invalid launch shape";
  const u32 n_slots = fmin(fmin(RESIDENT / 32 / n_warps, MOST_BLOCKS), n_blocks);
  memset(cached, 0, sizeof cached), memset(hot, 0, sizeof hot), memset(n_touched, 0, n_accesses * sizeof *n_touched);
  if (setjmp(escape)) return message;
  u64 started = 0;
  u32 busy = 0;
  while (started < n_blocks || busy)
    for (u32 slot = 0; slot < n_slots; ++slot) {
      Warp* warps = all_warps + slot * n_warps;
      shared = shared_of[slot], block_index = index_of[slot];
      if (!(busy >> slot & 1)) {
        if (started == n_blocks) continue;
        const u64 block = on->backwards ? n_blocks - 1 - started : started;
        block_index[0] = block % shape[0], block_index[1] = block / shape[0] % shape[1],
        block_index[2] = block / shape[0] / shape[1];
        memset(shared, 0xCD, shared_size);
        for (u32 w = 0; w < n_warps; ++w)
          warps[w].threads = nth(threads, 32 * (slot * n_warps + w)), warps[w].issued = 0;
        for (u32 i = 0; i < 32 * n_warps; ++i) {
          u32* index = nth(warps->threads, i)->index;
          if (started < n_slots)
            index[0] = i % shape[3], index[1] = i / shape[3] % shape[4], index[2] = i / shape[3] / shape[4];
          warps[i / 32].at[i % 32] = i < n_threads ? 0 : DONE;
        }
        ++started, busy |= 1u << slot;
      }
      u32 first = DONE;
      for (u32 w = 0; w < n_warps; ++w) {
        const u32 at = take_turn(warps + (on->backwards ? n_warps - 1 - w : w), steps);
        first = at < first ? at : first;
      }
      if (first == DONE) {
        busy &= ~(1u << slot);
        for (u32 w = 0; w < n_warps; ++w) {
          on->issued += warps[w].issued;
          if (warps[w].issued > on->longest) on->longest = warps[w].issued;
        }
      } else if (first >= WAITING) {
        for (u32 i = 0; i < n_threads; ++i) warps[i / 32].at[i % 32] &= ~WAITING;
      }
    }
  return 0;
}

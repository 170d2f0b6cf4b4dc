// What a kernel's C source sees of machine.c. It defines REGISTERS and the bytes of LOCAL memory before it includes
// this.
#include <fenv.h>
#include <math.h>
#include <string.h>

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned u32;
typedef unsigned long long u64;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long long s64;
typedef unsigned __int128 u128;
typedef __int128 s128;
typedef _Float16 f16;
typedef float f32;
typedef double f64;

#define INLINE static inline __attribute__((always_inline))
#define CONSTANT __attribute__((section("constants"), aligned(16), used))
#define EACH(lane, lanes)                                                                      \
  for (u32 left_##lane = (lanes), lane; left_##lane && (lane = __builtin_ctz(left_##lane), 1); \
       left_##lane &= left_##lane - 1)
#define PUN(real, whole)                                          \
  typedef union {                                                 \
    whole w;                                                      \
    real r;                                                       \
  } pun_##real;                                                   \
  INLINE real as_##real(u64 x) { return (pun_##real){.w = x}.r; } \
  INLINE u64 of_##real(real x) { return (pun_##real){.r = x}.w; }
PUN(f16, u16);
PUN(f32, u32);
PUN(f64, u64);

enum { WAITING = 1 << 29, DONE = 1 << 30 };  // flags on the number of a lane's next basic block
enum { RESIDENT = 2048, MOST_BLOCKS = 32 };  // threads and blocks on the processor at a time
enum { READ, WRITE, ATOMIC };

// The layout of `Device` in device.py. `valid` holds, per 256 bytes of the arena, how many are allocated.
typedef struct {
  u64 base, size;
  u16* valid;
  u64 backwards;
  u64 issued, lane_issued, doubles, lines, dram, atomics, hottest, longest;
} Device;
typedef struct {
  u32 index[3];  // first, since machine.c knows no more of a thread than this and its size
  u64 r[REGISTERS + 1], carry;
  u8 local[LOCAL + 1] __attribute__((aligned(16)));
} Thread;
typedef struct {
  u32 at[32];
  Thread* threads;
  u64 issued;
} Warp;
typedef void (*Step)(Warp*, u32);

#pragma GCC visibility push(hidden)
// The kernel's source defines these.
extern Thread threads[];
extern const u32 thread_size, n_accesses, static_shared_size;
extern u32 n_touched[];
extern u64 touched[][32];

extern Device* device;
extern u8 parameters[32768], *shared;
extern u32 *grid_size, *block_size, *block_index, shared_size;

void fault(const char* what, u64 address);
u64 in_shared(u32 at, u32 size);
u64 in_global(int access, u64 at, u32 size, int is_generic);
void count_access(int access, int kind);
u64 reversed(u64 x);
u32 truth_table(u32 a, u32 b, u32 c, u32 table);
u32 permuted(u32 a, u32 b, u32 choice);
u64 extracted(u64 x, u32 from, u32 length, u32 bits, int is_signed);
u64 inserted(u64 x, u64 into, u32 from, u32 length);
u32 members(u32 named, u32 lanes, Warp* warp);
int source_lane(int way, int lane, u32 b, u32 c);
const char* run_grid(Device* on, u32* shape, const Step* steps);
#pragma GCC visibility pop

INLINE int is_shared(u64 at) { return at - (u64)shared < shared_size; }
INLINE int is_local(u64 at) { return at - (u64)threads < (u64)RESIDENT * thread_size; }
INLINE int is_global(u64 at) { return !is_shared(at) && !is_local(at); }

static u64 in_local(Thread* t, u64 at, u32 size) {
  if (at % size || at - (u64)t->local + size > LOCAL) fault("illegal access to local memory", at);
  return at;
}

INLINE void count_block(Warp* warp, u32 lanes, u32 issued, u32 doubles, u32 local_words) {
  warp->issued += issued, device->lane_issued += issued * __builtin_popcount(lanes);
  device->doubles += doubles, device->lines += local_words;
}

INLINE f32 flushed(f32 x) { return of_f32(x) & 0x7f800000 ? x : as_f32(of_f32(x) & 0x80000000); }

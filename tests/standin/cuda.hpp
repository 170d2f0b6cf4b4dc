// As much of CUDA as the kernels use, for a host compiler. Like NVRTC, it offers no standard header.
#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline

struct Dimension {
  unsigned x;
};
static thread_local Dimension threadIdx, blockIdx, blockDim, gridDim;

// Only the types for which CUDA has them.
#define INTEGER_ATOMICS(T)                                                                               \
  inline T atomicAdd(T* cell, T value) { return __atomic_fetch_add(cell, value, __ATOMIC_RELAXED); }     \
  inline T atomicExch(T* cell, T value) { return __atomic_exchange_n(cell, value, __ATOMIC_RELAXED); }   \
  inline T atomicCAS(T* cell, T expected, T value) {                                                     \
    __atomic_compare_exchange_n(cell, &expected, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);      \
    return expected;                                                                                     \
  }
INTEGER_ATOMICS(int)
INTEGER_ATOMICS(unsigned)
INTEGER_ATOMICS(unsigned long long)

inline long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline int __clz(int bits) { return bits ? __builtin_clz(unsigned(bits)) : 32; }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
extern "C" double sqrt(double);
extern "C" double fabs(double);
extern "C" double floor(double);
extern "C" float sqrtf(float);
extern "C" float fabsf(float);

#ifdef __SANITIZE_THREAD__
// On the device a volatile access is a relaxed atomic one. GCC reports them apart, so that we can say so.
#define VOLATILE_IS_ATOMIC(BYTES, T)                                                             \
  extern "C" __attribute__((visibility("hidden"))) void __tsan_volatile_read##BYTES(void* cell) {  \
    __atomic_load_n(static_cast<T*>(cell), __ATOMIC_RELAXED);                                    \
  }                                                                                              \
  extern "C" __attribute__((visibility("hidden"))) void __tsan_volatile_write##BYTES(void* cell) { \
    __atomic_fetch_add(static_cast<T*>(cell), 0, __ATOMIC_RELAXED);                           \
  }
VOLATILE_IS_ATOMIC(1, unsigned char)
VOLATILE_IS_ATOMIC(4, unsigned)
VOLATILE_IS_ATOMIC(8, unsigned long long)
#endif

extern "C" int pthread_create(void** thread, const void* attributes, void* (*start)(void*), void* argument);
extern "C" int pthread_join(void* thread, void** result);

namespace standin {

struct Launch {
  const long long* threads;  // in the order in which they are to run
  long long n_threads, grid, block, n_workers;
  const unsigned long long* slots;  // one for each argument
};

template <class T> T from_slot(const unsigned long long* slot) {
  T value;
  __builtin_memcpy(&value, slot, sizeof value);
  return value;
}

template <class... Parameters> void call(void (*kernel)(Parameters...), const unsigned long long* slot) {
  struct InOrder {
    InOrder(void (*function)(Parameters...), Parameters... arguments) { function(arguments...); }
  };
  InOrder{kernel, from_slot<Parameters>(slot++)...};
}

// Deals the warps of a grid out to real threads.
template <auto Kernel> void run(const Launch* launch) {
  struct Share {
    const Launch* launch;
    long long first;
    void* thread;
  } shares[8];
  const auto work = [](void* argument) -> void* {
    const Share& share = *static_cast<Share*>(argument);
    const Launch& launch = *share.launch;
    gridDim.x = unsigned(launch.grid);
    blockDim.x = unsigned(launch.block);
    for (long long i = 0; i < launch.n_threads; ++i) {
      if (i / 32 % launch.n_workers != share.first) continue;
      blockIdx.x = unsigned(launch.threads[i]) / blockDim.x;
      threadIdx.x = unsigned(launch.threads[i]) % blockDim.x;
      call(Kernel, launch.slots);
    }
    return nullptr;
  };
  for (long long i = 0; i < launch->n_workers; ++i) shares[i] = {launch, i, nullptr};
  for (long long i = 1; i < launch->n_workers; ++i) {
    if (pthread_create(&shares[i].thread, nullptr, work, shares + i)) __builtin_trap();
  }
  work(shares);
  for (long long i = 1; i < launch->n_workers; ++i) pthread_join(shares[i].thread, nullptr);
}

// The size of each parameter, negative for a floating-point one, then 0.
template <class T> constexpr int code = sizeof(T);
template <> constexpr int code<float> = -4;
template <> constexpr int code<double> = -8;
template <class... Parameters> const int* describe(void (*)(Parameters...)) {
  static const int codes[] = {code<Parameters>..., 0};
  return codes;
}

}  // namespace standin

#define EXPORT_KERNEL(name)                                                               \
  extern "C" void run_##name(const standin::Launch* launch) { standin::run<name>(launch); } \
  extern "C" const int* describe_##name() { return standin::describe(name); }

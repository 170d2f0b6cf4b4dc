// The library's C interface: look a kernel up, and run it on a pool of threads.
#include "common/kernel.cuh"

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <new>
#include <thread>
#include <vector>

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

namespace {

using Clock = std::chrono::steady_clock;

// A launch returns to Python this often, which is where Ctrl-C is noticed.
constexpr auto SLICE = std::chrono::milliseconds(200);
// Waking a thread takes longer than most gaps between launches, so one waits this long before it sleeps.
constexpr auto PATIENCE = std::chrono::microseconds(300);

constexpr i64 MOST_GRAINS = 16;

const KernelEntry* registered = nullptr;

struct Job {
  KernelCall call;
  const u64* slots;
  i64 count, grain;
  Clock::time_point deadline;
  std::atomic<i64> next;

  // Chunks start long, which keeps threads apart in memory, and shrink so that all finish together.
  void work(i64 n_threads) {
    do {
      const i64 share = (count - next.load(RELAXED)) / (2 * n_threads);
      const i64 length = greater(lesser(share, MOST_GRAINS * grain), greater(grain, 1ll));
      const i64 first = next.fetch_add(length, RELAXED);
      if (first >= count) return;
      call({first, lesser(first + length, count)}, slots);
    } while (Clock::now() < deadline);
  }
};

// One pool serves one fit and one calling thread. Nothing is global, so concurrent fits and fork need no care here.
class Pool {
 public:
  explicit Pool(int n_threads) : n_threads_(n_threads), most_helpers_(n_threads - 1) {}

  ~Pool() {
    announce([&] { closing_ = true; });
    for (std::thread& helper : helpers_) helper.join();
  }

  void run(Job& job) {
    const i64 chunks = (job.count - job.next.load(RELAXED) - 1) / greater(job.grain, 1ll) + 1;
    hire(lesser<i64>(chunks - 1, most_helpers_));
    if (chunks < 2 || helpers_.empty()) return job.work(1);
    announce([&] { job_ = &job; });
    job.work(n_threads_);
    {
      // A helper that has not joined by now never will, so a slow one to wake delays nobody.
      std::lock_guard<std::mutex> lock(mutex_);
      job_ = nullptr;
    }
    await(finished_, [&] { return working_ == 0; });
  }

 private:
  void hire(i64 wanted) {
    try {
      while (i64(helpers_.size()) < wanted) helpers_.emplace_back([this] { help(); });
    } catch (const std::exception&) {
      most_helpers_ = i64(helpers_.size());  // out of threads or memory: those we have will do
    }
  }

  template <class Change> void announce(Change change) {
    {
      std::lock_guard<std::mutex> lock(mutex_);
      change();
      ++announcements_;
    }
    announced_.notify_all();
  }

  template <class Ready> void await(std::condition_variable& signal, Ready ready) {
    for (const auto give_up = Clock::now() + PATIENCE; Clock::now() < give_up; std::this_thread::yield()) {
      if (ready()) return;
    }
    std::unique_lock<std::mutex> lock(mutex_);
    signal.wait(lock, ready);
  }

  void help() {
    for (u64 seen = 0;;) {
      await(announced_, [&] { return announcements_ != seen; });
      std::unique_lock<std::mutex> lock(mutex_);
      seen = announcements_;
      if (closing_) return;
      Job* job = job_;
      if (!job) continue;
      ++working_;
      lock.unlock();
      job->work(n_threads_);
      lock.lock();
      if (--working_ == 0) finished_.notify_one();
    }
  }

  const i64 n_threads_;
  i64 most_helpers_;
  std::vector<std::thread> helpers_;
  std::mutex mutex_;
  std::condition_variable announced_, finished_;
  std::atomic<u64> announcements_{0};
  std::atomic<int> working_{0};
  Job* job_ = nullptr;
  bool closing_ = false;
};

}  // namespace

KernelEntry::KernelEntry(const char* name, const char* parameters, KernelCall call)
    : name(name), parameters(parameters), call(call), next(registered) {
  registered = this;
}

EXPORT const KernelEntry* sdc_find_kernel(const char* name) {
  const KernelEntry* entry = registered;
  while (entry && std::strcmp(entry->name, name) != 0) entry = entry->next;
  return entry;
}

EXPORT const char* sdc_kernel_parameters(const KernelEntry* kernel) { return kernel->parameters; }

EXPORT void* sdc_open_pool(int n_threads) { return new (std::nothrow) Pool(n_threads); }

EXPORT void sdc_close_pool(void* pool) { delete static_cast<Pool*>(pool); }

// Runs items from `first` on, at least `grain` at a time, for about one slice of time. Returns the first item not run.
EXPORT i64 sdc_run(void* pool, const KernelEntry* kernel, const void* arguments, i64 first, i64 count, i64 grain) {
  Job job{kernel->call, static_cast<const u64*>(arguments), count, grain, Clock::now() + SLICE, {first}};
  static_cast<Pool*>(pool)->run(job);
  return lesser(job.next.load(RELAXED), count);
}

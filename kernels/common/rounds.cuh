// A loop of rounds whose work shrinks, with its counts kept on the device. _backends/kernel/rounds.py drives it.
//
// A round is a fixed run of steps, each of which must end before the next begins. While there is much to do, each step
// is a launch. Then one block, or one host thread, takes all the rest alone, with a barrier where a launch had ended.
#pragma once
#include "common/kernel.cuh"

class Round {
 public:
  // A round reads its own counters and fills those of the next. PENDING is the work that awaits it, and 0 ends the
  // loop.
  static constexpr int PENDING = 0, N_COUNTERS = 3;

  const int number;

  DEVICE Round(int its_number, Items items, bool is_alone, u64* counters)
      : number(its_number), items_(items), is_alone_(is_alone), counters_(counters) {}

  DEVICE i64 count(int counter) const { return i64(atomic_read(counters_of(number) + counter)); }
  DEVICE i64 next_count(int counter) const { return i64(atomic_read(next(counter))); }
  DEVICE u64* next(int counter) const { return counters_of(number + 1) + counter; }

  // This thread's part of so many items, which are no more than the launch has.
  DEVICE Items share(i64 n_items) const {
#ifdef __CUDACC__
    return {n_items};
#else
    return is_alone_ ? Items{0, n_items} : Items{items_.first, lesser(items_.last, n_items)};
#endif
  }

  // Three sets of counters take turns, so that one can be cleared while the others are in use.
  DEVICE void clear_old_counters() const {
    for (i64 counter : share(N_COUNTERS)) counters_of(number + 2)[counter] = 0;
  }

 private:
  DEVICE u64* counters_of(int round) const { return counters_ + round % 3 * N_COUNTERS; }

  Items items_;
  bool is_alone_;
  u64* counters_;
};

// Calls `take_step(round, step)` for the step that is number `turn` of the whole loop and, if alone, for all after it.
template <int N_STEPS, class TakeStep>
DEVICE void run_rounds(Items items, int turn, bool is_alone, u64* counters, TakeStep take_step) {
  for (;; ++turn) {
    const Round round(turn / N_STEPS, items, is_alone, counters);
    const int step = turn % N_STEPS;
    if (step == 0) round.clear_old_counters();
    take_step(round, step);
    if (!is_alone) return;
#ifdef __CUDACC__
    __syncthreads();
#endif
    if (step == N_STEPS - 1 && round.next_count(Round::PENDING) == 0) return;
  }
}

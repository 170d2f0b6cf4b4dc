// Ways for many threads to produce one result with few atomic operations.
#pragma once
#include "common/warp.cuh"

#ifdef __CUDACC__

// The position of one more entry of a list. The lanes that arrive here together make one atomic addition.
DEVICE i64 reserve_together(u64* length) {
  const u32 lanes = __activemask();
  u64 start = 0;
  if (lane_index() == lowest_bit(lanes)) start = atomic_add(length, u64(__popc(lanes)));
  return i64(__shfl_sync(lanes, start, lowest_bit(lanes))) + count_before(lanes);
}

// Combines the values of the lanes that arrive here together with the same key, and is true for the one that has the
// result. In each turn every second lane of a key hands its value down and drops out.
template <class Value, class Combine> DEVICE bool combine_together(int key, Value& value, Combine combine) {
  const u32 lanes = __activemask(), peers = __match_any_sync(lanes, key);
  u32 above = peers & (~1u << lane_index());
  for (int place = count_before(peers); __any_sync(lanes, above != 0); place /= 2) {
    int words[sizeof(Value) / sizeof(int)];
    memcpy(words, &value, sizeof value);
    for (int& word : words) word = __shfl_sync(lanes, word, above ? lowest_bit(above) : lane_index());
    Value other;
    memcpy(&other, words, sizeof other);
    if (above) value = combine(value, other);
    const u32 staying = __ballot_sync(lanes, place % 2 == 0);
    above = place % 2 == 0 ? above & staying : 0;
  }
  return lane_index() == lowest_bit(peers);
}

#else

template <class Value, class Combine> DEVICE bool combine_together(int, Value&, Combine) { return true; }

#endif

// Sets items aside with no branch, and calls `process(items, count)` on many at once. On the host that saves the
// mispredictions of a filter; on the device each item is processed as it comes.
template <class Item, class Process> class Batch {
 public:
  DEVICE explicit Batch(Process process) : process_(process) {}
  DEVICE ~Batch() { flush(); }

  DEVICE void add_if(bool wanted, Item item) {
    held_[ON_DEVICE ? 0 : count_] = item;
    count_ += wanted;
    if (count_ == CAPACITY) flush();
  }

  DEVICE void flush() {
    if (count_ > 0) process_(held_, ON_DEVICE ? 1 : int(count_));
    count_ = 0;
  }

 private:
  static constexpr int CAPACITY = ON_DEVICE ? 1 : 8192 / int(sizeof(Item));

  Process process_;
  i64 count_ = 0;
  Item held_[CAPACITY];
};

template <class Item, class Process> DEVICE Batch<Item, Process> make_batch(Process process) {
  return Batch<Item, Process>(process);
}

// Appends to a shared list, in no particular order. `write(position, item)` stores an item.
// A host thread reserves room for a batch at a time; on the device a warp does.
template <class Item, class Write> DEVICE auto make_appender(u64* length, Write write) {
  return make_batch<Item>([=](const Item* items, int count) {
#ifdef __CUDACC__
    const i64 start = reserve_together(length);
#else
    const i64 start = i64(atomic_add(length, u64(count)));
#endif
    for (int i = 0; i < count; ++i) write(start + i, items[i]);
  });
}

DEVICE auto append_to(int* list, u64* length) {
  return make_appender<int>(length, [=](i64 position, int index) { list[position] = index; });
}

// Reduces values by key. Nearby points mostly share a key, so a thread combines a run of them privately and
// calls `publish(key, value)`, which must be atomic, only when the key changes: on the device, once for
// the lanes that share it. `combine` must be associative and commutative, and a value's size a multiple of 4 bytes.
template <class Value, class Combine, class Publish> class Reducer {
 public:
  DEVICE Reducer(Combine combine, Publish publish) : combine_(combine), publish_(publish) {}
  DEVICE ~Reducer() { flush(); }

  DEVICE void add(int key, Value value) {
    if (key == key_) {
      value_ = combine_(value_, value);
    } else {
      flush();
      key_ = key;
      value_ = value;
    }
  }

 private:
  DEVICE void flush() {
    if (key_ >= 0 && combine_together(key_, value_, combine_)) publish_(key_, value_);
  }

  Combine combine_;
  Publish publish_;
  int key_ = -1;
  Value value_{};
};

template <class Value, class Combine, class Publish>
DEVICE Reducer<Value, Combine, Publish> make_reducer(Combine combine, Publish publish) {
  return Reducer<Value, Combine, Publish>(combine, publish);
}

// Adds to `totals[key]`.
template <class T> DEVICE auto sum_into(T* totals) {
  return make_reducer<T>([](T a, T b) { return a + b; }, [=](int key, T sum) { atomic_add(totals + key, sum); });
}

// Keeps in `best[key]` the value that is `better` than all others.
template <class T, class Better> DEVICE auto best_into(T* best, Better better) {
  return make_reducer<T>([=](T kept, T value) { return better(value, kept) ? value : kept; },
                         [=](int key, T value) { atomic_improve(best + key, value, better); });
}

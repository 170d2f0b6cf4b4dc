// Ways for many threads to produce one result with few atomic operations.
#pragma once
#include "common/kernel.cuh"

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
// A host thread reserves room for a batch at a time; on the device the compiler joins the additions of a warp.
template <class Item, class Write> DEVICE auto make_appender(u64* length, Write write) {
  return make_batch<Item>([=](const Item* items, int count) {
    const i64 start = i64(atomic_add(length, u64(count)));
    for (int i = 0; i < count; ++i) write(start + i, items[i]);
  });
}

DEVICE auto append_to(int* list, u64* length) {
  return make_appender<int>(length, [=](i64 position, int index) { list[position] = index; });
}

// Reduces values by key. Nearby points mostly share a key, so a thread combines a run of them privately and
// calls `publish(key, value)`, which must be atomic, only when the key changes.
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
    if (key_ >= 0) publish_(key_, value_);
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

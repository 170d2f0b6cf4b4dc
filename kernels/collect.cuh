// Two ways for many threads to produce one result with few atomic operations.
#pragma once
#include "kernel.cuh"

// Appends to a shared list, in no particular order. `write(position, item)` stores an item.
// A host thread reserves room for a batch at a time; on the device the compiler joins the additions of a warp.
template <class Item, class Write> class Appender {
 public:
  DEVICE Appender(u64* length, Write write) : length_(length), write_(write) {}
  DEVICE ~Appender() { flush(); }

  DEVICE void add_if(bool wanted, Item item) {
    held_[count_] = item;
    count_ += wanted;
    if (count_ == BATCH) flush();
  }

 private:
  static constexpr int BATCH = ON_DEVICE ? 1 : 2048;

  DEVICE void flush() {
    if (count_ == 0) return;
    const i64 start = i64(atomic_add(length_, u64(count_)));
    for (int i = 0; i < count_; ++i) write_(start + i, held_[i]);
    count_ = 0;
  }

  u64* length_;
  Write write_;
  i64 count_ = 0;
  Item held_[BATCH];
};

template <class Item, class Write> DEVICE Appender<Item, Write> make_appender(u64* length, Write write) {
  return Appender<Item, Write>(length, write);
}

struct StoreIndex {
  int* list;
  DEVICE void operator()(i64 position, int index) const { list[position] = index; }
};

DEVICE Appender<int, StoreIndex> append_to(int* list, u64* length) { return {length, StoreIndex{list}}; }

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

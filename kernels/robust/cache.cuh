// Gathers what nearby points add to their regions.
#pragma once
#include "common/kernel.cuh"

namespace robust {

// Nearby points share a few keys, in no order. A host thread gathers what they add in a small cache, and calls
// `publish(key, value)`, which must be atomic, when it evicts an entry. No key is zero.
template <class Value, class Publish> class WriteCache {
 public:
  DEVICE explicit WriteCache(Publish publish) : publish_(publish) {}
  DEVICE ~WriteCache() {
    for (int line = 0; line < LINES; ++line) evict(line);
  }

  DEVICE Value& operator[](u64 key) {
    const int line = int(key * 0x9e3779b97f4a7c15ull >> 56) % LINES;
    if (keys_[line] != key) {
      evict(line);
      keys_[line] = key;
      values_[line] = Value{};
    }
    return values_[line];
  }

 private:
  static constexpr int LINES = ON_DEVICE ? 1 : 256;

  DEVICE void evict(int line) {
    if (keys_[line]) publish_(keys_[line], values_[line]);
  }

  Publish publish_;
  u64 keys_[LINES] = {};
  Value values_[LINES];
};

template <class Value, class Publish> DEVICE WriteCache<Value, Publish> make_cache(Publish publish) {
  return WriteCache<Value, Publish>(publish);
}

}  // namespace robust

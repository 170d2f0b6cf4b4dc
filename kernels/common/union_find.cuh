// Lock-free disjoint sets. A parent is never larger than its child, so no cycle can form.
#pragma once
#include "common/kernel.cuh"

// Shortens the path as it goes. A race here is harmless: whichever write wins, the parent is still an ancestor.
DEVICE int find_root(int* parent, int member) {
  for (int above = atomic_read(parent + member);;) {
    const int top = atomic_read(parent + above);
    if (top == above) return top;
    atomic_write(parent + member, top);
    member = above;
    above = top;
  }
}

// Returns a member of the joined set that was its root a moment ago.
DEVICE int unite(int* parent, int a, int b) {
  for (;;) {
    a = find_root(parent, a);
    b = find_root(parent, b);
    const int low = lesser(a, b), high = greater(a, b);
    if (a == b || atomic_cas(parent + high, high, low) == high) return low;
  }
}

// Which edges run both ways.
#include "paper/edges.cuh"

// Whether the point is among the first `columns` of a row.
template <class Columns> DEVICE bool lists(const int* row, Columns columns, int point) {
#ifdef HAS_SSE2
  if (columns == 6) return any_equal(row, row + 2, point);
#endif
  bool found = false;
  for (int j = 0; j < columns; ++j) found |= row[j] == point;
  return found;
}

// Bit j says that the point and its j-th neighbour list each other among their first `columns`.
template <class Columns> DEVICE u32 marks_of(int a, const int* table, int width, Columns columns) {
  const int* row = table + i64(a) * width;
  u32 marks = 0;
  for (int j = columns - 1; j >= 0; --j) marks = 2 * marks + lists(table + i64(row[j]) * width, columns, a);
  for (int j = columns - 1; j >= 0 && row[j] == a; --j) marks ^= 1u << j;  // a short row ends in its own point
  return marks;
}

KERNEL(mark_mutual, const int* table, int width, int degree, u8* mutual) {
  specialise<6>(lesser(degree, MUTUAL_COLUMNS), [&](auto columns) {
    for (i64 point : items) {
      prefetch_ahead(table, point, width);
      mutual[point] = u8(marks_of(int(point), table, width, columns));
    }
  });
}

// After `rows` have changed. The other rows lose no mark, since neighbours in one group only move forward, but may gain
// one. Two threads may write the same marks, and then agree.
KERNEL(mend_mutual, const int* rows, const int* table, int width, int degree, u8* mutual) {
  specialise<6>(lesser(degree, MUTUAL_COLUMNS), [&](auto columns) {
    for (i64 i : items) {
      const int a = rows[i];
      const u32 marks = marks_of(a, table, width, columns);
      atomic_write(mutual + a, u8(marks));
      for (u32 left = marks; left; left &= left - 1) {
        const int b = table[i64(a) * width + lowest_bit(left)];
        u32 towards = 0;
        for (int j = 0; j < columns; ++j) towards |= u32(table[i64(b) * width + j] == a) << j;
        if (!(atomic_read(mutual + b) & towards)) atomic_write(mutual + b, u8(marks_of(b, table, width, columns)));
      }
    }
  });
}

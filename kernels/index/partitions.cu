// The steps on every point that a cloud spread over several workers needs beside the others.
#include "common/collect.cuh"
#include "common/points.cuh"

// Walks each scaled row down a tree of splits. `next` has two entries per split: another split, or ~cell.
KERNEL(locate_cells, const double* data, int dim, double first_factor, double second_factor, const int* axis,
       const double* value, const int* next, int* cell) {
  for (i64 row : items) {
    int at = 0;
    while (at >= 0) at = next[2 * at + (data[row * dim + axis[at]] * first_factor * second_factor >= value[at])];
    cell[row] = ~at;
  }
}

// `first` starts above every row number.
KERNEL(first_rows, const int* point_of_row, int* first) {
  for (i64 row : items) atomic_min(first + point_of_row[row], int(row));
}

// Lists the positions in `rows` whose ball, out to the last of their `nearest`, touches a wall of the box.
// The ball of a row that is padded with its own point has no end.
KERNEL(list_near_walls, const int* rows, const int* nearest, int columns, const double* coordinates, int dim,
       const double* low, const double* high, int* near, u64* n_near) {
  specialise<2, 3>(dim, [&](auto axes) {
    const auto points = make_points(coordinates, axes);
    auto list = append_to(near, n_near);
    for (i64 i : items) {
      const int farthest = nearest[(i + 1) * columns - 1];
      const double* point = points[rows[i]];
      double room = infinity();
      for (int axis = 0; axis < axes; ++axis) room = lesser(room, lesser(point[axis] - low[axis], high[axis] - point[axis]));
      list.add_if((farthest == rows[i]) | (room * room <= points.squared_distance(point, farthest)), int(i));
    }
  });
}

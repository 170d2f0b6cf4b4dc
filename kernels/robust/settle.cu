// RobustSDC: one round of moving the borders between labels.
#include "robust/units.cuh"

namespace robust {

struct Side {
  int count = 0, confidence = 0, level = 0;

  DEVICE void add_if(bool wanted, int its_confidence, int its_level) {
    count += wanted;
    confidence += wanted * its_confidence;
    level += wanted * its_level;
  }
};

}  // namespace robust

// A point far from any border sleeps: it would not change, and has the same state in both buffers. Whether a point sees
// in this round that it was woken for the next is a race, and a harmless one for the same reason.
KERNEL(settle_borders, const int* table, const int* links, const int* height, const int* nat, double pull, int step,
       int* awake_until, const int* label, const int* confidence, const int* level, int* new_label, int* new_confidence,
       int* new_level) {
  using namespace robust;
  for (i64 point : items) {
    if (atomic_read(awake_until + point) < step) continue;
    const int* others = table + point * WIDTH;
    int foreign = foreign_columns(others, label, label[point]);
    const int friends = links[point] & ~foreign;
    foreign &= links[point];
    if (step == 0 && !foreign) {  // all are certain at first
      new_label[point] = label[point];
      new_confidence[point] = CERTAIN;
      new_level[point] = level[point];
      continue;
    }

    Side own{1, confidence[point], level[point]}, rival;
    for (int j = 0; j < WIDTH; ++j) own.add_if(is_linked(friends, j), confidence[others[j]], level[others[j]]);
    const double heard = count_links(links[point]) + 1;
    double lead = own.confidence / heard;
    new_label[point] = label[point];
    new_level[point] = level[point];
    if (foreign) {
      const int rival_label = label[others[lowest_bit(foreign)]];
      for (int j = 0; j < WIDTH; ++j) {
        const int other = others[j];
        rival.add_if(is_linked(foreign, j) & (label[other] == rival_label), confidence[other], level[other]);
      }
      const int own_level = own.level / own.count, rival_level = rival.level / rival.count;
      const double contrast = clipped(double(own_level - rival_level) / nat[point], 1.0);
      // On the border itself a point sees the mean of the two densities, which is above the mean of their logarithms.
      const int middle = (own_level + rival_level) / 2 + absolute(own_level - rival_level) / 8;
      const double evidence = pull * CERTAIN * contrast * clipped(double(height[point] - middle) / nat[point], 1.5);
      lead = (own.confidence - rival.confidence) / heard + evidence;
      if (lead < 0) new_label[point] = rival_label;
      new_level[point] = lead < 0 ? rival_level : own_level;
    }
    // The gain lets confidence return to certainty behind a border, so that those points sleep again.
    new_confidence[point] = int(lesser(absolute(lead) * 1.05, double(CERTAIN)));

    if (foreign || confidence[point] < CERTAIN || new_confidence[point] < CERTAIN) {
      atomic_write(awake_until + point, step + 1);
      for (int j = 0; j < WIDTH; ++j) atomic_write(awake_until + others[j], step + 1);
    }
  }
}

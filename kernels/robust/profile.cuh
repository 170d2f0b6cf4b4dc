// The sums of a border between regions: its weight, and for each side those of a regression of height on depth.
#pragma once

namespace robust {

enum Term { WEIGHTS, DEPTHS, RISES, DEPTH_SQUARES, PRODUCTS, RISE_SQUARES, NATS, N_TERMS };
constexpr int BORDER_WIDTH = 1 + 2 * N_TERMS;
constexpr double TERM_ONE = 1 << 16;

}  // namespace robust

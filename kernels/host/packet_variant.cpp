// Compiled once per instruction set, with PACKET_ENTRY naming the result.
#include "host/packet_search.hpp"

void PACKET_ENTRY(Items leaves, const double* coordinates, int n, int dim, const double* boxes, int width, int* table) {
  search_packets(leaves, coordinates, n, dim, boxes, width, table);
}

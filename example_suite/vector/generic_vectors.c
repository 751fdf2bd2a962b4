/* GCC's generic vector types, where the source itself is vector code. */

typedef unsigned lanes __attribute__((vector_size(16)));

void add_lanes(lanes *sum, const lanes *left, const lanes *right) { *sum = *left + *right; }

void larger_lanes(lanes *larger, const lanes *left, const lanes *right) {
  lanes take_left = (lanes)(*left > *right);
  *larger = (*left & take_left) | (*right & ~take_left);
}

unsigned sum_lanes(const lanes *values) {
  return (*values)[0] + (*values)[1] + (*values)[2] + (*values)[3];
}

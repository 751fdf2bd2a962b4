/* A block from alloca, filled by a loop. */
#include <alloca.h>

int as(int count) {
  if (count <= 0) return -1;
  int *areas = alloca(count * sizeof *areas);
  for (int side = 0; side < count; side++) areas[side] = side * side + 1;
  return areas[count - 1] * areas[0];
}

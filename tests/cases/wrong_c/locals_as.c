/* alloca is given a number of elements where it needs a number of bytes. */
void show(const int *areas, int count);
int f(int count) {
  if (count <= 0) return -1;
#ifdef WRONG
  int *areas = __builtin_alloca(count);
#else
  int *areas = __builtin_alloca(count * sizeof *areas);
#endif
  for (int side = 0; side < count; side++) areas[side] = side * side + 1;
  show(areas, count);
  return areas[count - 1];
}

#ifdef WITNESS
#include <stdio.h>
void show(const int *areas, int count) { printf("%d\n", areas[count / 2]); }
int main(void) { printf("%d\n", f(64)); }
#endif

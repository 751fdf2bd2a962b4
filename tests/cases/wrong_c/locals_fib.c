/* The last two elements are kept in registers, which are updated in the wrong order. */
int printf(const char *format, ...);
int f(int tallest, int stairs) {
  int ways[tallest + 2];
  ways[0] = ways[1] = 1;
#ifdef WRONG
  int older = 1, newer = 1;
  for (int step = 2; step <= stairs; step++) {
    ways[step] = newer = older + newer;
    older = newer;
  }
#else
  for (int step = 2; step <= stairs; step++) ways[step] = ways[step - 2] + ways[step - 1];
#endif
  printf("%d ways\n", ways[stairs]);
  return ways[stairs];
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { f(5, 5); }
#endif

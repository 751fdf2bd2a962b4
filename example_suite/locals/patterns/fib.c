/* A recurrence kept in a variable-length array, with a variadic call before the last read. */
#include <stdio.h>

int fib(int tallest, int stairs) {
  int ways[tallest + 2];
  ways[0] = 1;
  ways[1] = 1;
  for (int step = 2; step <= stairs; step++) ways[step] = ways[step - 2] + ways[step - 1];
  printf("%d ways to climb %d stairs\n", ways[stairs], stairs);
  return ways[stairs];
}

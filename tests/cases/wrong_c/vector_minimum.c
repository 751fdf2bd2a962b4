/* A signed minimum is taken with an unsigned comparison. */
int f(const int *samples, int count) {
  int low = 0x7fffffff;
  for (int i = 0; i < count; i++)
#ifdef WRONG
    if ((unsigned)samples[i] < (unsigned)low) low = samples[i];
#else
    if (samples[i] < low) low = samples[i];
#endif
  return low;
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { printf("%d\n", f((int[]){4, -2, 9}, 3)); }
#endif

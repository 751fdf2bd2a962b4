/* A floating-point sum is split over two accumulators, which rounds differently. */
float f(const float *values, int count) {
  float sum = 0;
  int i = 0;
#ifdef WRONG
  float odd = 0;
  for (; i < count - 1; i += 2) {
    sum += values[i];
    odd += values[i + 1];
  }
  sum += odd;
#endif
  for (; i < count; i++) sum += values[i];
  return sum;
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { printf("%g\n", f((float[]){1e30f, 1, -1e30f, 1}, 4)); }
#endif

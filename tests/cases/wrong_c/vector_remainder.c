/* The unrolled tail handles two left-over elements, but there can be three. */
typedef unsigned lanes __attribute__((vector_size(16), aligned(4), may_alias));
void f(unsigned *values, int count) {
#ifdef WRONG
  int i = 0;
  for (; i < count - 3; i += 4) *(lanes *)&values[i] += 5;
  if (i < count) values[i] += 5;
  if (i + 1 < count) values[i + 1] += 5;
#else
  for (int i = 0; i < count; i++) values[i] += 5;
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { static unsigned a[7]; f(a, 7); printf("%u\n", a[6]); }
#endif

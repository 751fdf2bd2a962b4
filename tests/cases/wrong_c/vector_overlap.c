/* The overlap check lets through arrays that are three elements apart. */
typedef unsigned lanes __attribute__((vector_size(16), aligned(4), may_alias));
void f(unsigned *to, const unsigned *from, int count) {
  int i = 0;
#ifdef WRONG
  if ((unsigned long)to - (unsigned long)from >= 3 * sizeof *to)
    for (; i < count - 3; i += 4) *(lanes *)&to[i] = *(const lanes *)&from[i] + 3;
#endif
  for (; i < count; i++) to[i] = from[i] + 3;
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { static unsigned a[16]; f(a + 3, a, 8); printf("%u\n", a[6]); }
#endif

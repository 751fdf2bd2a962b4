/* Four statements become one, although an earlier store may feed a later load. */
typedef unsigned lanes __attribute__((vector_size(16), aligned(4), may_alias));
void f(unsigned *to, const unsigned *from) {
#ifdef WRONG
  *(lanes *)to = *(const lanes *)from + 1;
#else
  to[0] = from[0] + 1;
  to[1] = from[1] + 1;
  to[2] = from[2] + 1;
  to[3] = from[3] + 1;
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { static unsigned a[5]; f(a + 1, a); printf("%u\n", a[4]); }
#endif

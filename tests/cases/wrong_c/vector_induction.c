/* The induction vector advances by the scalar step, not by four of them. */
typedef unsigned lanes __attribute__((vector_size(16), aligned(4), may_alias));
void f(unsigned *levels, int count) {
  int i = 0;
#ifdef WRONG
  for (lanes next = {0, 3, 6, 9}; i < count - 3; i += 4, next += 3) *(lanes *)&levels[i] = next;
#endif
  for (; i < count; i++) levels[i] = 3u * i;
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { unsigned a[8]; f(a, 8); printf("%u\n", a[4]); }
#endif

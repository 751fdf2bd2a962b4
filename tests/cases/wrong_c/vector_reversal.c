/* The vectors are taken in reverse order, but their lanes are not turned round. */
typedef unsigned lanes __attribute__((vector_size(16), aligned(4), may_alias));
void f(unsigned *restrict backwards, const unsigned *restrict forwards, int count) {
  int i = 0;
#ifdef WRONG
  for (; i < count - 3; i += 4) *(lanes *)&backwards[i] = *(const lanes *)&forwards[count - 4 - i];
#endif
  for (; i < count; i++) backwards[i] = forwards[count - 1 - i];
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { unsigned a[4]; f(a, (unsigned[]){1, 2, 3, 4}, 4); printf("%u\n", a[0]); }
#endif

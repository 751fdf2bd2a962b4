/* After a head is peeled for alignment, the main loop starts on the head's last element. */
void f(unsigned *values, int count) {
  int i = 0;
#ifdef WRONG
  for (; i < count && (unsigned long)&values[i] % 16; i++) values[i] += 5;
  if (i > 0 && i < count) i--;
#endif
  for (; i < count; i++) values[i] += 5;
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { static _Alignas(16) unsigned a[16]; f(a + 1, 12); printf("%u\n", a[3]); }
#endif

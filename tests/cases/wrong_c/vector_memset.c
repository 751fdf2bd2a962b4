/* A loop becomes memset, although the bytes of its value differ. */
void f(unsigned short *cells, int count) {
#ifdef WRONG
  if (count > 0) __builtin_memset(cells, 1, count * sizeof *cells);
#else
  for (int i = 0; i < count; i++) cells[i] = 1;
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { unsigned short a[2]; f(a, 2); printf("%d\n", a[1]); }
#endif

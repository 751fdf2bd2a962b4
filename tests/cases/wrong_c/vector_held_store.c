/* A cell is kept in a register through a loop that may also read it through another pointer. */
void f(unsigned *total, const unsigned *amounts, int count) {
#ifdef WRONG
  if (count <= 0) return;
  unsigned held = *total;
  for (int i = 0; i < count; i++) held += amounts[i];
  *total = held;
#else
  for (int i = 0; i < count; i++) *total += amounts[i];
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { unsigned a[] = {1, 2, 3}; f(&a[2], a, 3); printf("%u\n", a[2]); }
#endif

/* The closed form of a sum loses its top bit, because it multiplies before it halves. */
unsigned f(unsigned count) {
#ifdef WRONG
  return count * (count - 1) / 2;
#else
  unsigned total = 0;
  for (unsigned i = 0; i < count; i++) total += i;
  return total;
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { printf("%u\n", f(65537)); }
#endif

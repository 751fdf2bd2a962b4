/* A scan of wide characters becomes strlen. */
unsigned long f(const unsigned short *text) {
#ifdef WRONG
  return __builtin_strlen((const char *)text) / 2;
#else
  unsigned long length = 0;
  while (text[length]) length++;
  return length;
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { printf("%lu\n", f((unsigned short[]){'a', 'b', 0})); }
#endif

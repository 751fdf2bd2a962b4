/* A store is forwarded past another that may hit the same element. */
int f(int size, int chosen) {
  int marks[size];
  if (chosen >= 0 && chosen < size) {
    marks[0] = 3;
    marks[chosen] = 7;
#ifdef WRONG
    return 3;
#else
    return marks[0];
#endif
  }
  return -1;
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { printf("%d\n", f(4, 0)); }
#endif

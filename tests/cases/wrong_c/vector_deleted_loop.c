/* A loop is deleted, and its counter is given the final value even if it never ran. */
int f(int count) {
#ifdef WRONG
  return count;
#else
  int i = 0;
  while (i < count) i++;
  return i;
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { printf("%d\n", f(-3)); }
#endif

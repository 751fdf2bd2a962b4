/* A forward copy becomes memmove, although it may read what it has written. */
void f(char *to, const char *from, int count) {
#ifdef WRONG
  if (count > 0) __builtin_memmove(to, from, count);
#else
  for (int i = 0; i < count; i++) to[i] = from[i];
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { char text[] = "abcd"; f(text + 1, text, 3); puts(text); }
#endif

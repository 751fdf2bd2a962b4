/* Only the low half of each variadic argument is read. */
#include <stdarg.h>
int f(int count, ...) {
  va_list scores;
  int total = 0;
  va_start(scores, count);
  for (int i = 0; i < count; i++) {
#ifdef WRONG
    total += (short)va_arg(scores, int);
#else
    total += va_arg(scores, int);
#endif
  }
  va_end(scores);
  return total;
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { printf("%d\n", f(2, 1, 70000)); }
#endif

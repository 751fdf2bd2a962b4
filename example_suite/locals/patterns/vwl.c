/* A variadic procedure that reads its arguments in a loop. */
#include <stdarg.h>

int vwl(int count, ...) {
  va_list scores;
  int total = 0;
  va_start(scores, count);
  for (int i = 0; i < count; i++) total += va_arg(scores, int);
  va_end(scores);
  return total;
}

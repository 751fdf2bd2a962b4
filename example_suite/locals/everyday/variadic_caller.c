/* Addresses of locals go to a variadic callee, some of them on the stack. */
#include <stdio.h>

int minutes_into_day(const char *stamp) {
  int year, month, day, hour, minute;
  if (sscanf(stamp, "%d-%d-%d %d:%d", &year, &month, &day, &hour, &minute) != 5) return -1;
  return hour * 60 + minute;
}

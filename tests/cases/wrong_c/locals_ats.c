/* A local is not read again after the callee that was given its address. */
void read_sensor(int *reading);
int f(void) {
  int reading = 0;
  read_sensor(&reading);
#ifdef WRONG
  return 0;
#else
  return reading;
#endif
}

#ifdef WITNESS
#include <stdio.h>
void read_sensor(int *reading) { *reading = 7; }
int main(void) { printf("%d\n", f()); }
#endif

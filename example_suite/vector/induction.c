/* The loop counter becomes a vector of consecutive values. */
#include <stddef.h>

enum { LENGTH = 256 };

int levels[LENGTH];
void consume(const void *output, size_t size);

void ramp(int *levels, int start, int count) {
  for (int i = 0; i < count; i++) levels[i] = start + 3 * i;
}

void ramp_global(int start) {
  for (int i = 0; i < LENGTH; i++) levels[i] = start + 3 * i;
}

void ramp_local(int start) {
  int levels[LENGTH];
  for (int i = 0; i < LENGTH; i++) levels[i] = start + 3 * i;
  consume(levels, sizeof levels);
}

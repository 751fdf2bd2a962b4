/* A first iteration that differs from the rest, and a loop that starts off alignment. */
#include <stddef.h>

enum { LENGTH = 256 };

int samples[LENGTH];
int deltas[LENGTH];
void consume(const void *output, size_t size);

void differences(int *restrict deltas, const int *restrict samples, int count) {
  deltas[0] = samples[0];
  for (int i = 1; i < count; i++) deltas[i] = samples[i] - samples[i - 1];
}

void differences_global(void) {
  deltas[0] = samples[0];
  for (int i = 1; i < LENGTH; i++) deltas[i] = samples[i] - samples[i - 1];
}

void differences_local(void) {
  int deltas[LENGTH];
  deltas[0] = samples[0];
  for (int i = 1; i < LENGTH; i++) deltas[i] = samples[i] - samples[i - 1];
  consume(deltas, sizeof deltas);
}

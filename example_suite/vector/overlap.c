/* Pointers that may overlap need a run-time check and a scalar fallback. */
#include <stddef.h>

enum { LENGTH = 256 };

int left[LENGTH];
int right[LENGTH];
int sums[LENGTH];
void consume(const void *output, size_t size);

void add(int *sums, const int *left, const int *right, int count) {
  for (int i = 0; i < count; i++) sums[i] = left[i] + right[i];
}

void add_global(void) {
  for (int i = 0; i < LENGTH; i++) sums[i] = left[i] + right[i];
}

void add_local(void) {
  int sums[LENGTH];
  for (int i = 0; i < LENGTH; i++) sums[i] = left[i] + right[i];
  consume(sums, sizeof sums);
}

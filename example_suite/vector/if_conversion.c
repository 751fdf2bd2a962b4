/* A branch in the body becomes a comparison mask and a blend. */
#include <stddef.h>

enum { LENGTH = 256 };

int samples[LENGTH];
int kept[LENGTH];
void consume(const void *output, size_t size);

void threshold(int *restrict kept, const int *restrict samples, int limit, int count) {
  for (int i = 0; i < count; i++) kept[i] = samples[i] > limit ? samples[i] : -1;
}

void threshold_global(int limit) {
  for (int i = 0; i < LENGTH; i++) kept[i] = samples[i] > limit ? samples[i] : -1;
}

void threshold_local(int limit) {
  int kept[LENGTH];
  for (int i = 0; i < LENGTH; i++) kept[i] = samples[i] > limit ? samples[i] : -1;
  consume(kept, sizeof kept);
}

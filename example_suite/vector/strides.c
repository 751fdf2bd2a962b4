/* Interleaved elements are separated by shuffles. */
#include <stddef.h>

enum { LENGTH = 256 };

int stereo[2 * LENGTH];
int mono[LENGTH];
void consume(const void *output, size_t size);

void mix_channels(int *restrict mono, const int *restrict stereo, int count) {
  for (int i = 0; i < count; i++) mono[i] = stereo[2 * i] + stereo[2 * i + 1];
}

void mix_channels_global(void) {
  for (int i = 0; i < LENGTH; i++) mono[i] = stereo[2 * i] + stereo[2 * i + 1];
}

void mix_channels_local(void) {
  int mono[LENGTH];
  for (int i = 0; i < LENGTH; i++) mono[i] = stereo[2 * i] + stereo[2 * i + 1];
  consume(mono, sizeof mono);
}

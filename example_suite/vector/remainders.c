/* A length that is no multiple of the vector's leaves a tail: narrower, scalar or unrolled. */
#include <stddef.h>

enum { LENGTH = 203 };

int samples[LENGTH];
int biased[LENGTH];
unsigned char bytes[LENGTH];
unsigned char masked[LENGTH];
void consume(const void *output, size_t size);

void add_bias(int *restrict biased, const int *restrict samples, int bias, int count) {
  for (int i = 0; i < count; i++) biased[i] = samples[i] + bias;
}

void add_bias_global(int bias) {
  for (int i = 0; i < LENGTH; i++) biased[i] = samples[i] + bias;
}

void add_bias_local(int bias) {
  int biased[LENGTH];
  for (int i = 0; i < LENGTH; i++) biased[i] = samples[i] + bias;
  consume(biased, sizeof biased);
}

void mask_bytes(unsigned char *restrict masked, const unsigned char *restrict bytes,
                unsigned char key, int count) {
  for (int i = 0; i < count; i++) masked[i] = bytes[i] ^ key;
}

void mask_bytes_global(unsigned char key) {
  for (int i = 0; i < LENGTH; i++) masked[i] = bytes[i] ^ key;
}

void mask_bytes_local(unsigned char key) {
  unsigned char masked[LENGTH];
  for (int i = 0; i < LENGTH; i++) masked[i] = bytes[i] ^ key;
  consume(masked, sizeof masked);
}

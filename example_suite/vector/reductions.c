/* Reductions run in several lanes and accumulators, which are combined at the end. */
#include <limits.h>
#include <stddef.h>

enum { LENGTH = 256 };

unsigned words[LENGTH];
unsigned total[1];
int samples[LENGTH];
int bounds[2];
unsigned bits[2];
void consume(const void *output, size_t size);

void sum(unsigned *total, const unsigned *words, int count) {
  unsigned sum = 0;
  for (int i = 0; i < count; i++) sum += words[i];
  total[0] = sum;
}

void sum_global(void) {
  unsigned sum = 0;
  for (int i = 0; i < LENGTH; i++) sum += words[i];
  total[0] = sum;
}

void sum_local(void) {
  unsigned total[1];
  unsigned sum = 0;
  for (int i = 0; i < LENGTH; i++) sum += words[i];
  total[0] = sum;
  consume(total, sizeof total);
}

void range(int *bounds, const int *samples, int count) {
  int low = INT_MAX, high = INT_MIN;
  for (int i = 0; i < count; i++) {
    if (samples[i] < low) low = samples[i];
    if (samples[i] > high) high = samples[i];
  }
  bounds[0] = low;
  bounds[1] = high;
}

void range_global(void) {
  int low = INT_MAX, high = INT_MIN;
  for (int i = 0; i < LENGTH; i++) {
    if (samples[i] < low) low = samples[i];
    if (samples[i] > high) high = samples[i];
  }
  bounds[0] = low;
  bounds[1] = high;
}

void range_local(void) {
  int bounds[2];
  int low = INT_MAX, high = INT_MIN;
  for (int i = 0; i < LENGTH; i++) {
    if (samples[i] < low) low = samples[i];
    if (samples[i] > high) high = samples[i];
  }
  bounds[0] = low;
  bounds[1] = high;
  consume(bounds, sizeof bounds);
}

void combine_bits(unsigned *bits, const unsigned *words, int count) {
  unsigned any = 0, parity = 0;
  for (int i = 0; i < count; i++) {
    any |= words[i];
    parity ^= words[i];
  }
  bits[0] = any;
  bits[1] = parity;
}

void combine_bits_global(void) {
  unsigned any = 0, parity = 0;
  for (int i = 0; i < LENGTH; i++) {
    any |= words[i];
    parity ^= words[i];
  }
  bits[0] = any;
  bits[1] = parity;
}

void combine_bits_local(void) {
  unsigned bits[2];
  unsigned any = 0, parity = 0;
  for (int i = 0; i < LENGTH; i++) {
    any |= words[i];
    parity ^= words[i];
  }
  bits[0] = any;
  bits[1] = parity;
  consume(bits, sizeof bits);
}

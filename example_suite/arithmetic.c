/* Integer arithmetic. Compilers turn most of these divisions into multiplications. */
#include <stdint.h>

int clamp(int value, int low, int high) {
  if (value < low) return low;
  return value > high ? high : value;
}

unsigned distance(unsigned a, unsigned b) { return a > b ? a - b : b - a; }

int midpoint(int low, int high) { return low + (high - low) / 2; }

unsigned last_digit(unsigned value) { return value % 10; }

int whole_minutes(int seconds) { return seconds / 60; }

unsigned pages_needed(unsigned bytes, unsigned page_size) {
  return bytes / page_size + (bytes % page_size != 0);
}

uint32_t saturating_add(uint32_t a, uint32_t b) {
  uint32_t sum = a + b;
  return sum < a ? UINT32_MAX : sum;
}

int32_t fixed_point_multiply(int32_t a, int32_t b) { return (int32_t)((int64_t)a * b >> 16); }

uint64_t next_random(uint64_t state) { return state * 2862933555777941757u + 3037000493u; }

int compare_timestamps(int64_t a, int64_t b) { return (a > b) - (a < b); }

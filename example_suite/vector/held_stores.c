/* A cell that every iteration updates stays in a register, and is stored once. */
#include <stddef.h>

enum { LENGTH = 256 };

unsigned amounts[LENGTH];
unsigned total[1];
void consume(const void *output, size_t size);

void accumulate(unsigned *restrict total, const unsigned *restrict amounts, int count) {
  total[0] = 0;
  for (int i = 0; i < count; i++) total[0] += amounts[i];
}

void accumulate_global(void) {
  total[0] = 0;
  for (int i = 0; i < LENGTH; i++) total[0] += amounts[i];
}

void accumulate_local(void) {
  unsigned total[1];
  total[0] = 0;
  for (int i = 0; i < LENGTH; i++) total[0] += amounts[i];
  consume(total, sizeof total);
}

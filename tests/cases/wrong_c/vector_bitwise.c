/* Every lane starts from the seed, where only one should, so the seed cancels out. */
typedef unsigned lanes __attribute__((vector_size(16), aligned(4), may_alias));
unsigned f(const unsigned *words, int count, unsigned parity) {
  int i = 0;
#ifdef WRONG
  if (count >= 4) {
    lanes partial = {parity, parity, parity, parity};
    for (; i < count - 3; i += 4) partial ^= *(const lanes *)&words[i];
    parity = partial[0] ^ partial[1] ^ partial[2] ^ partial[3];
  }
#endif
  for (; i < count; i++) parity ^= words[i];
  return parity;
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { printf("%u\n", f((unsigned[]){1, 2, 4, 8}, 4, 16)); }
#endif

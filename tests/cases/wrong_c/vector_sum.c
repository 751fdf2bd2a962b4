/* One lane of the second accumulator is left out of the total. */
typedef unsigned lanes __attribute__((vector_size(16), aligned(4), may_alias));
unsigned f(const unsigned *words, int count) {
  unsigned sum = 0;
  int i = 0;
#ifdef WRONG
  lanes even = {0}, odd = {0};
  for (; i < count - 7; i += 8) {
    even += *(const lanes *)&words[i];
    odd += *(const lanes *)&words[i + 4];
  }
  sum = even[0] + even[1] + even[2] + even[3] + odd[0] + odd[1] + odd[2];
#endif
  for (; i < count; i++) sum += words[i];
  return sum;
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { printf("%u\n", f((unsigned[]){1, 1, 1, 1, 1, 1, 1, 1}, 8)); }
#endif
